"""The Gauss-Newton method under box constraints, with steps solved by QR.

It is for nonlinear least squares whose residuals differ so much in size that their sum of squares, and its Hessian,
hide the small ones. Steps are therefore accepted by the natural monotonicity test of Deuflhard (2004).
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import qr, solve_triangular

from estimation.numerics.arrays import Mask, Matrix, Vector
from estimation.numerics.optimize.problem import Box
from estimation.numerics.tolerances import ROUNDING

Linearized = Callable[[Vector], tuple[Vector, Matrix]]
"""The residuals at a point, and their Jacobian."""

_ACCEPTABLE_STEP = 1e-7
"""A relative step that counts as convergence once the steps have stopped shrinking."""


def pseudo_inverse(matrix: Matrix) -> Matrix:
    """The pseudo-inverse of a matrix of full column rank.

    Sorting the rows and pivoting the columns keeps it accurate for rows of any size.
    """
    inverse = np.zeros(matrix.shape[::-1])
    if matrix.size:
        lengths = np.linalg.norm(matrix, axis=0)
        rows = np.argsort(-np.abs(matrix / lengths).max(axis=1))
        q, r, columns = qr(matrix[rows] / lengths, mode="economic", pivoting=True, check_finite=False)
        inverse[np.ix_(columns, rows)] = solve_triangular(r, q.T, check_finite=False) if r.diagonal().all() else np.nan
        inverse /= lengths[:, None]
    return inverse


def gauss_newton(
    linearized: Linearized,
    start: Vector,
    box: Box,
    errors: Vector,
    max_iterations: int,
    progress: Callable[[int], None],
) -> tuple[Vector, Mask] | None:
    """The minimum and the coordinates held by a bound, or None. `errors` are rough standard errors of the coordinates.

    A step counts as progress if the next one, taken with the same Jacobian, would be shorter.
    """
    point, (residuals, jacobian), previous = start, linearized(start), np.inf
    for iteration in range(max_iterations + 1):
        progress(iteration)
        solver, held = _solver(point, residuals, jacobian, box)
        step, sizes = -solver @ residuals, np.maximum(errors, np.abs(point))
        length = np.linalg.norm(step / sizes)
        if length < ROUNDING or previous <= length < _ACCEPTABLE_STEP:
            return point, held
        room = np.where(step > 0, box.upper - point, box.lower - point) / step
        longest, previous = min(1.0, room[step != 0].min(initial=1.0)), float(length)
        for share in longest * 0.5 ** np.arange(40):
            trial = np.where(room == share, np.where(step > 0, box.upper, box.lower), box.clip(point + share * step))
            residuals, jacobian = linearized(trial)
            remaining = np.linalg.norm(solver @ residuals / sizes)
            if np.isfinite(jacobian).all() and remaining <= max((1 - share / 4) * length, _ACCEPTABLE_STEP):
                break
        else:
            return None
        point = trial
    return None


def _solver(point: Vector, residuals: Vector, jacobian: Matrix, box: Box) -> tuple[Matrix, Mask]:
    """The matrix that maps the residuals to minus the step, and the coordinates that are held at a bound.

    A coordinate is held if it would step outside the box once set free.
    """

    def holding(held: Mask) -> Matrix:
        solver = np.zeros(jacobian.shape[::-1])
        solver[~held] = pseudo_inverse(jacobian[:, ~held])
        return solver

    def leaving(held: Mask) -> Mask:
        step = -holding(held) @ residuals
        return (point == box.lower) & (step < 0) | (point == box.upper) & (step > 0)

    held = (point == box.lower) | (point == box.upper)
    for j in np.flatnonzero(held):
        held[j] = False
        held[j] = leaving(held)[j]
    while (more := leaving(held)).any():
        held |= more
    return holding(held), held
