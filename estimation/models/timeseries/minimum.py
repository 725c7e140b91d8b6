"""The last stage of the ARIMA and GARCH searches: Newton's method, and the covariance from its Hessian.

The function is minus a log-likelihood, so the tolerances do not depend on the parameters' units. Unlike `mle`, these
models report a minimum on a bound or on a ridge, and leave out only the standard errors that do not exist.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.linalg import lapack

from estimation.numerics.arrays import Mask, Matrix, Vector
from estimation.numerics.optimize.newton import minimize
from estimation.numerics.optimize.problem import Box, Objective, Quadratic
from estimation.numerics.tolerances import NULL_SPACE_LOADING, ROUNDING

SAME_LIKELIHOOD = 1e-6
"""Log-likelihoods that differ by less are equal: it is the order of the search's own error."""

_CONVERGED = 1e-10
"""The goal for g′H⁻¹g, the squared distance to the minimum in standard errors. Numerical derivatives allow no less."""
_STALLED = 1e-4
"""The largest such distance that counts as converged where rounding lets no step do better."""
_FLAT = 1e-7
"""A smaller eigenvalue of the scaled Hessian is within the error of its numerical differences."""
_MOST_STEPS, _MOST_RESTARTS = 40, 5


@dataclass(frozen=True, eq=False)
class Minimum:
    point: Vector
    value: float
    hessian: Matrix
    converged: bool

    def inverse_hessian(self, held: Mask) -> tuple[Matrix, Mask]:
        """The inverse with the `held` parameters fixed, and which parameters have no variance: held or undetermined."""
        diagonal = self.hessian.diagonal()
        inverse, unknown = np.zeros(self.hessian.shape), held | ~(diagonal > 0)
        free = np.flatnonzero(~unknown)
        scale = np.sqrt(diagonal[free])
        values, vectors = np.linalg.eigh(self.hessian[free[:, None], free] / scale / scale[:, None])
        curved = values > _FLAT
        root = vectors[:, curved] / np.sqrt(values[curved]) / scale[:, None]
        inverse[free[:, None], free] = root @ root.T
        unknown[free] = np.square(vectors[:, ~curved]).sum(axis=1) > NULL_SPACE_LOADING
        return inverse, unknown


def finish(objective: Objective, point: Vector, low: Vector, high: Vector) -> Minimum:
    """Newton's method within the bounds, from a point near the minimum."""
    if not len(point):
        value = objective.value(point)
        return Minimum(point, value, np.empty((0, 0)), converged=bool(np.isfinite(value)))
    box = Box(low, high)
    if _is_minimum(
        quadratic := objective.expand(point := box.clip(point))
    ):  # the usual case, and a third of a short fit
        return Minimum(point, quadratic.value, quadratic.hessian, converged=True)
    result = minimize(objective, point, box, _MOST_STEPS, tolerance=_CONVERGED)
    for _ in range(_MOST_RESTARTS):  # along a curved ridge the gradient stays small, yet each run still gains
        if result.decrement <= _CONVERGED:
            break
        before, result = result, minimize(objective, result.point, box, _MOST_STEPS, tolerance=_CONVERGED)
        if not result.quadratic.value < before.quadratic.value - SAME_LIKELIHOOD:
            break
    value, hessian = result.quadratic.value, result.quadratic.hessian
    if not np.isfinite(value + hessian.sum()):
        return Minimum(result.point, value, np.zeros_like(hessian), converged=False)
    return Minimum(result.point, value, hessian, converged=result.decrement < _STALLED)


def _is_minimum(quadratic: Quadratic) -> bool:
    """Whether the Hessian is positive definite and Newton's step is negligible."""
    _, step, failed = lapack.dposv(quadratic.hessian, quadratic.gradient)
    return not failed and bool(quadratic.gradient @ step <= _CONVERGED)


class CentralDifferences:
    """An objective with numerical derivatives, whose steps adapt to each coordinate's curvature and to rounding.

    `costs` takes a row for each point. `noise` is its rounding error, measured near `start` by a third difference over
    steps so short that the function itself is a straight line (Moré and Wild, 2011).
    """

    _FIRST_STEP, _LONGEST_STEP, _NOISE_STEP = 3e-5, 0.05, 1e-10
    _MOST_NOISE = 1e-5
    """With a larger rounding error, second differences say nothing about the curvature."""

    def __init__(self, costs: Callable[[Matrix], Vector], start: Vector) -> None:
        self.costs, self.steps = costs, np.full(len(start), self._FIRST_STEP)
        a, b, c, d = costs(start + self._NOISE_STEP * np.arange(4.0)[:, None]).tolist()
        self.noise = max(ROUNDING / 10, ROUNDING / 100 * abs(a), abs(d - 3 * c + 3 * b - a))

    @property
    def reliable(self) -> bool:
        return self.noise < self._MOST_NOISE

    def value(self, point: Vector) -> float:
        return float(self.costs(point[None].copy())[0])

    def expand(self, point: Vector) -> Quadratic:
        k, (axes, pairs, rows, columns) = len(point), _stencil(len(point))
        for attempt in range(6):  # each second difference should be about the square root of the noise
            values = self.costs(point + axes * self.steps)
            ups, downs = values[1 : k + 1] - values[0], values[k + 1 :] - values[0]
            bends = ups + downs
            excess = np.where(np.isfinite(bends), np.maximum(np.abs(bends), self.noise) / np.sqrt(self.noise), 1e3)
            wanted = np.minimum(self.steps / np.sqrt(np.minimum(excess, 1e4)), self._LONGEST_STEP)
            is_off = (wanted <= self.steps / 5) | (wanted >= 5 * self.steps)
            if attempt == 5 or not is_off.any():
                break
            self.steps = np.where(is_off, wanted, self.steps)
        hessian = np.diag(bends)
        if k > 1:
            corners = self.costs(point + pairs * self.steps) - values[0]
            crossed = (corners[: len(rows)] + corners[len(rows) :] - bends[rows] - bends[columns]) / 2
            hessian[rows, columns] = hessian[columns, rows] = crossed
        per_step = ~(np.abs(ups) + np.abs(downs) < 30 * self.noise) / self.steps  # 0 where only noise was seen
        gradient, hessian = (ups - downs) / 2 * per_step, hessian * per_step * per_step[:, None]
        return Quadratic(values[0], gradient, hessian, magnitude=self.noise / ROUNDING)


@cache
def _stencil(k: int) -> tuple[Matrix, Matrix, np.ndarray, np.ndarray]:
    """The moves 0 and ±eᵢ, the moves ±(eᵢ + eⱼ), and the i and j of those pairs."""
    unit, (rows, columns) = np.eye(k), np.tril_indices(k, -1)
    diagonals = unit[rows] + unit[columns]
    return np.vstack([np.zeros(k), unit, -unit]), np.vstack([diagonals, -diagonals]), rows, columns
