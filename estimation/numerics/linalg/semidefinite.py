"""Solving S a = b for a positive semidefinite S, such as the cross-products of dummies."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from estimation.numerics.arrays import Matrix, Vector

Operator = Callable[[Vector], Vector]

_RESTART = 1e-16
_ASTRAY = 1e6
_RIDGE = 1e-10
"""Where S is singular the rounding in b is divided by this, so it cannot be much smaller."""
_ZERO_PIVOT = 1e-11
_MOST_FACTOR_FLOPS = 2e10
_MOST_STEPS = 20_000
_IMPATIENT_STEPS = 40


def conjugate_gradients(
    product: Operator, approximate_inverse: Operator, b: Vector, enough: Callable[[float], float], patient: bool
) -> tuple[Vector, bool]:
    """Solve normal equations, and say whether that succeeded.

    `enough` takes the sum of squares explained so far, and gives how much may be left to explain. Unless `patient`, it
    gives up as soon as the recent rate of progress predicts many steps. If patient it stops where rounding takes over,
    so that the caller can go on from freshly computed residuals.
    """
    solution, gap = np.zeros(len(b)), b.copy()
    direction = approximate_inverse(gap)
    errors, explained = [float(gap @ direction)], 0.0
    least = errors[0]
    for steps in range(_MOST_STEPS):
        if errors[-1] <= enough(explained):
            return solution, True
        if patient and (errors[-1] < _RESTART * errors[0] or errors[-1] > _ASTRAY * least):
            break
        if not patient and steps >= 4:
            rate = min(errors[-1] / errors[-3], 1.0) ** 0.5
            if errors[-1] * rate ** max(_IMPATIENT_STEPS - steps, 0) > enough(explained):
                break
        pushed = product(direction)
        curvature = float(direction @ pushed)
        if not curvature > 0:
            break
        stride = errors[-1] / curvature
        solution += stride * direction
        gap -= stride * pushed
        explained += stride * errors[-1]
        guided = approximate_inverse(gap)
        errors.append(float(gap @ guided))
        least = min(least, errors[-1])
        direction = guided + errors[-1] / errors[-2] * direction
    return solution, False


def preconditioner(matrix: sparse.csr_array, scale: Vector) -> Operator:
    """Nearly the inverse where the matrix can be factored cheaply, and that of its diagonal otherwise.

    `scale` is the size of each diagonal entry before cancellation. A tiny share of it makes the matrix definite.
    """
    crowded = np.diff(matrix.indptr) > max(200, 10 * np.sqrt(len(scale)))
    thin = np.flatnonzero(~crowded)
    banded = thin[reverse_cuthill_mckee(matrix[thin][:, thin], symmetric_mode=True)] if len(thin) else thin
    order = np.concatenate([banded, np.flatnonzero(crowded)])
    ordered = (matrix + sparse.diags_array(_RIDGE * scale)).tocsr()[order][:, order]
    widths = np.arange(len(order)) - np.minimum.reduceat(ordered.indices, ordered.indptr[:-1])
    if widths.sum(dtype=float) ** 2 / len(order) > _MOST_FACTOR_FLOPS:
        diagonal = matrix.diagonal() + 1e-4 * scale
        return lambda values: values / diagonal
    factor = splu(ordered.tocsc(), permc_spec="NATURAL", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    back = np.argsort(order)
    return lambda values: factor.solve(values[order])[back]


def generalized_inverse(matrix: Matrix, scale: Vector) -> Matrix:
    """G with S G S = S, by pivoted Cholesky. A pivot counts as 0 where it is tiny beside its `scale`."""
    lengths = np.sqrt(scale)
    scaled, inverse = matrix / np.outer(lengths, lengths), np.zeros_like(matrix)
    if np.diag(scaled).max() > _ZERO_PIVOT:
        factor, pivots, rank, _ = lapack.dpstrf(scaled, tol=_ZERO_PIVOT)
        upper, kept = np.triu(lapack.dpotri(factor[:rank, :rank])[0]), pivots[:rank] - 1
        inverse[np.ix_(kept, kept)] = upper + np.triu(upper, 1).T
    return inverse / np.outer(lengths, lengths)
