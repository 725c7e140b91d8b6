"""The quadratic model of the objective at one point, scaled to be free of units, and the steps that it suggests."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from estimation.numerics.arrays import Mask, Matrix, Vector
from estimation.numerics.optimize.problem import Box, Quadratic
from estimation.numerics.tolerances import CANCELLATION, ROUNDING, TINY

ZERO_CURVATURE = ROUNDING
"""An eigenvalue of the Hessian, scaled to a unit diagonal, that is only rounding error.

It is smaller than `tolerances.SINGULAR`, because a search can still move along a direction with so little curvature.
"""

_POINT_SPACING = 1e-15
"""The relative distance within which two values of a coordinate are the same floating-point number, or nearly."""

_NEGLIGIBLE_GAP = 1e-5
"""A coordinate within this many standard errors of a bound, with nothing left to gain, counts as on the bound."""

_MAX_DAMPINGS = 60


class QuadraticModel:
    """Coordinates that press against a bound are `active`. `gradient` and `hessian` are of the `free` rest, scaled."""

    def __init__(self, point: Vector, quadratic: Quadratic, box: Box, unit: float) -> None:
        self.point, self.quadratic, self.box, self.unit = point, quadratic, box, unit
        self.value, self.noise = quadratic.value, ROUNDING * max(quadratic.magnitude, abs(quadratic.value))
        curvatures = np.sqrt(np.abs(np.diag(quadratic.hessian)))
        self.scale = np.where(curvatures > 0, curvatures, np.sqrt(unit) / np.maximum(np.abs(point), 1))
        slopes = quadratic.gradient
        gaps = np.where(slopes > 0, point - box.lower, np.where(slopes < 0, box.upper - point, np.inf))
        touching = (gaps * np.abs(slopes) <= ROUNDING * unit) | (gaps <= _POINT_SPACING * np.abs(point))
        self.active: Mask = (gaps == 0) | (touching & (self.in_std_errors(gaps) <= _NEGLIGIBLE_GAP))
        self.free = np.flatnonzero(~self.active)
        self.gradient = slopes[self.free] / self.scale[self.free]
        self.hessian = self.scaled_hessian(~self.active)

    def in_std_errors(self, distances: Vector) -> Vector:
        """Each coordinate's distance in the standard error that it would have if the others were known."""
        return np.abs(distances) * self.scale / np.sqrt(self.unit)

    def scaled_hessian(self, among: Mask) -> Matrix:
        return self.quadratic.hessian[among][:, among] / self.scale[among] / self.scale[among, None]

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.value + self.gradient.sum() + self.hessian.sum()))

    @cached_property
    def spectrum(self) -> tuple[Vector, Matrix]:
        return np.linalg.eigh(self.hessian)

    @property
    def lowest_curvature(self) -> float:
        return float(self.spectrum[0].min(initial=np.inf))

    @cached_property
    def decrement(self) -> float:
        """The squared length of the Newton step in standard errors. A flat direction counts by its slope."""
        values, vectors = self.spectrum
        curvatures = np.where(np.abs(values) > ZERO_CURVATURE, np.abs(values), 1)
        return float(np.sum(np.square(vectors.T @ self.gradient) / curvatures) / self.unit)

    @cached_property
    def resolution(self) -> float:
        """The decrement that rounding the point itself can cause."""
        return float(np.sum(np.square(self.in_std_errors(_POINT_SPACING * self.point)[self.free])))

    def moved(self, step: Vector) -> Vector:
        """The point after a step in the scaled free coordinates."""
        point = self.point.copy()
        point[self.free] += step / self.scale[self.free]
        return point

    def trials(self) -> Iterator[tuple[Vector, float]]:
        """Trial points with their predicted decrease: the Newton step first, and then ever more damped steps."""
        values, vectors = self.spectrum
        convex = (vectors * self._positive_curvatures()) @ vectors.T
        has_no_slope = np.square(vectors.T @ self.gradient) < CANCELLATION * self.unit
        flat = vectors[:, (np.abs(values) < ZERO_CURVATURE) & has_no_slope]
        convex += flat @ flat.T
        damping, limits = 0.0, self.step_limits(may_reach_bound=True)
        for attempt in range(_MAX_DAMPINGS):
            point = self._minimum_within(limits, convex + damping * np.eye(len(convex)))
            step = ((point - self.point) * self.scale)[self.free]
            yield point, float(-self.gradient @ step - step @ convex @ step / 2)
            direction = step / np.abs(step).max(initial=TINY)
            curvature_along = direction @ convex @ direction / max(direction @ direction, 1)
            damping = max(damping * 4.0 ** max(1, attempt - 8), curvature_along)
            if attempt == 0:
                limits = self.step_limits(may_reach_bound=False)

    def step_limits(self, may_reach_bound: bool) -> Box:
        """A step covers at most 90% of the way to a bound, unless it starts near it (the fraction-to-boundary rule).

        On a bound some parameters often drop out of a model, as a component's mean does when its weight is 0.
        """

        def limits(bounds: Vector) -> Vector:
            gaps = bounds - self.point
            is_near = may_reach_bound & (self.in_std_errors(gaps) < 0.1)
            return np.where(is_near | np.isinf(gaps), bounds, self.point + 0.9 * gaps)

        return Box(limits(self.box.lower), limits(self.box.upper))

    def _positive_curvatures(self) -> Vector:
        """The absolute eigenvalues. Slightly negative ones are raised for as long as other directions still gain.

        Next to the ridge of a ratio a/b, the direction along the ridge has negative curvature without end.
        """
        values, vectors = self.spectrum
        sizes = np.maximum(np.abs(values), ZERO_CURVATURE * np.abs(values).max(initial=1))
        gains, slight = np.square(vectors.T @ self.gradient) / sizes, (values > -0.01) & (values < 0)
        return np.where(slight & (gains[~slight].sum() > 0.1 * gains), np.sqrt(sizes), sizes)

    def _minimum_within(self, limits: Box, curvature: Matrix) -> Vector:
        """The model's minimum. Coordinates that would pass a limit are fixed at it, and the rest are solved again."""
        step, unfixed = np.zeros(len(self.free)), np.ones(len(self.free), bool)
        point = self.point.copy()
        while unfixed.any():
            gradient = self.gradient[unfixed] + curvature[unfixed][:, ~unfixed] @ step[~unfixed]
            step[unfixed] = -np.linalg.solve(curvature[unfixed][:, unfixed], gradient)
            wanted = self.moved(step)
            point[self.free[unfixed]] = limits.clip(wanted)[self.free[unfixed]]
            stopped = unfixed & (point != wanted)[self.free]
            if not stopped.any():
                break
            step[stopped] = ((point - self.point) * self.scale)[self.free[stopped]]
            unfixed &= ~stopped
        return point
