"""Least squares on the simplex, solved exactly.

    minimize mean of (Aω − b)² + ζ² Σ ω²,  over ω ≥ 0 with Σ ω = 1

As the weights sum to 1, the objective is ‖Pω‖² for the matrix P that stacks A − b1′ on a multiple of the identity.
That is homogeneous in ω, so the minimizer is proportional to the non-negative least-squares solution of Pv = 0 and
Σ v = 1, whatever the weight of that last equation. Lawson and Hanson's (1974) active-set method ends at that solution.
"""

import numpy as np

from estimation.errors import Problem
from estimation.numerics.arrays import Matrix, Vector
from estimation.numerics.tolerances import CANCELLATION


def simplex_weights(candidates: Matrix, target: Vector, zeta: float) -> Vector:
    """The weights on the rows of `candidates` whose mean is nearest to `target`."""
    from scipy.optimize import nnls  # It is slow to import, and the API process never needs it.

    gaps, count = (candidates - target).T, len(candidates)
    size = np.abs(gaps).max()
    if size == 0:
        return np.full(count, 1 / count)
    ridge = max(zeta * np.sqrt(len(target)) / size, CANCELLATION)
    if len(gaps) > count:
        gaps = np.asarray(np.linalg.qr(gaps, mode="r"))
    # The sum's equation weighs as little as the ridge, or rounding in it would hide the ridge's choice among ties.
    system = np.vstack([gaps / size, ridge * np.eye(count), np.full(count, ridge)])
    try:
        solution = nnls(system, np.eye(1, len(system), len(system) - 1)[0], maxiter=100 * count)[0]
    except RuntimeError:
        raise Problem("not_converged", "The search for the weights did not end. Leave out duplicate donors.") from None
    return solution / solution.sum()
