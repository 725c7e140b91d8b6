"""A quadratic model in coordinates that are free of units, and the steps that it suggests."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from estimation.numerics.arrays import Mask, Matrix, Vector
from estimation.numerics.optimize.problem import Box, Quadratic

SINGULAR = 1e-13
"""An eigenvalue of the Hessian, scaled to a unit diagonal, that is only rounding."""

_MOST_DAMPINGS = 60


class Local:
    """Coordinates that press against a bound are `held`; `gradient` and the eigenvalues are of the rest, scaled."""

    def __init__(self, point: Vector, quadratic: Quadratic, box: Box, unit: float) -> None:
        self.point, self.quadratic, self.box, self.unit = point, quadratic, box, unit
        self.value, self.noise = quadratic.value, 1e-13 * max(quadratic.magnitude, abs(quadratic.value))
        curvatures = np.sqrt(np.abs(np.diag(quadratic.hessian)))
        self.scale = np.where(curvatures > 0, curvatures, np.sqrt(unit) / np.maximum(np.abs(point), 1))
        slopes = quadratic.gradient
        room = np.where(slopes > 0, point - box.lower, np.where(slopes < 0, box.upper - point, np.inf))
        touching = (room * np.abs(slopes) <= 1e-13 * unit) | (room <= 1e-15 * np.abs(point))
        negligible = touching & (self.in_errors(room) <= 1e-5)
        self.held: Mask = (room == 0) | negligible
        self.free = np.flatnonzero(~self.held)
        self.gradient = slopes[self.free] / self.scale[self.free]
        self.hessian = self.scaled_hessian(~self.held)

    def in_errors(self, distances: Vector) -> Vector:
        """Each coordinate's distance in its standard error, were the others known."""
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
        """The squared length of Newton's step in standard errors. A flat direction counts by its slope."""
        values, vectors = self.spectrum
        curvatures = np.where(np.abs(values) > SINGULAR, np.abs(values), 1)
        return float(np.sum(np.square(vectors.T @ self.gradient) / curvatures) / self.unit)

    @cached_property
    def resolution(self) -> float:
        """The decrement that rounding the point itself can cause."""
        return float(np.sum(np.square(self.in_errors(1e-15 * self.point)[self.free])))

    def moved(self, step: Vector) -> Vector:
        """The point after a step in the scaled free coordinates."""
        point = self.point.copy()
        point[self.free] += step / self.scale[self.free]
        return point

    def trials(self) -> Iterator[tuple[Vector, float]]:
        """Points with the fall that the model expects: Newton's step, then ever more damped ones."""
        values, vectors = self.spectrum
        convex = (vectors * self._positive_curvatures()) @ vectors.T
        idle = vectors[:, (np.abs(values) < SINGULAR) & (np.square(vectors.T @ self.gradient) < 1e-14 * self.unit)]
        convex += idle @ idle.T
        damping, reach = 0.0, self.reach(may_land=True)
        for attempt in range(_MOST_DAMPINGS):
            point = self._within(reach, convex + damping * np.eye(len(convex)))
            step = ((point - self.point) * self.scale)[self.free]
            yield point, float(-self.gradient @ step - step @ convex @ step / 2)
            direction = step / np.abs(step).max(initial=1e-300)
            felt = direction @ convex @ direction / max(direction @ direction, 1)
            damping = max(damping * 4.0 ** max(1, attempt - 8), felt)
            if attempt == 0:
                reach = self.reach(may_land=False)

    def reach(self, may_land: bool) -> Box:
        """A step stops short of a bound unless it starts near it: there, parts of a model often cease to matter."""

        def limits(bounds: Vector) -> Vector:
            gaps = bounds - self.point
            return np.where(may_land & (self.in_errors(gaps) < 0.1) | np.isinf(gaps), bounds, self.point + 0.9 * gaps)

        return Box(limits(self.box.lower), limits(self.box.upper))

    def _positive_curvatures(self) -> Vector:
        """The eigenvalues' sizes. Slightly negative ones are raised for as long as the other directions gain too.

        Beside the ridge of a ratio a/b, the direction along it seems to bend down. Following that never ends.
        """
        values, vectors = self.spectrum
        sizes = np.maximum(np.abs(values), SINGULAR * np.abs(values).max(initial=1))
        gains, slight = np.square(vectors.T @ self.gradient) / sizes, (values > -0.01) & (values < 0)
        return np.where(slight & (gains[~slight].sum() > 0.1 * gains), np.sqrt(sizes), sizes)

    def _within(self, reach: Box, curvature: Matrix) -> Vector:
        """The model's lowest point. Coordinates that would leave the reach stop at it, and the rest adjust."""
        step, loose = np.zeros(len(self.free)), np.ones(len(self.free), bool)
        point = self.point.copy()
        while loose.any():
            pull = self.gradient[loose] + curvature[loose][:, ~loose] @ step[~loose]
            step[loose] = -np.linalg.solve(curvature[loose][:, loose], pull)
            wanted = self.moved(step)
            point[self.free[loose]] = reach.clip(wanted)[self.free[loose]]
            stopped = loose & (point != wanted)[self.free]
            if not stopped.any():
                break
            step[stopped] = ((point - self.point) * self.scale)[self.free[stopped]]
            loose &= ~stopped
        return point
