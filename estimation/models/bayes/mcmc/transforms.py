"""Coordinates without bounds in which a posterior is about standard normal, in any units and at any correlation.

The parameters are made one after another, those nearest to a bound first. Each is its regression on the earlier ones
plus a coordinate, bent into its range by a soft clamp. The regression is on the parameters themselves, so a ridge
stays straight where one of them is bent. The clamp's knee is either about a standard deviation, which leaves it
linear away from the bound, or so wide that it is an exponential: whichever makes the density more nearly normal.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from estimation.models.bayes.mcmc.nuts import Density
from estimation.models.bayes.mcmc.posterior import Posterior
from estimation.numerics.arrays import Indices, Mask, Matrix, OutMatrix, Vector
from estimation.numerics.jit import kernel, unchecked
from estimation.numerics.linalg.least_squares import triangular_factor

_MOST_TRIED = 40
"""With more parameters than this, knees are not chosen by trial."""


@dataclass(frozen=True, eq=False)
class Chart:
    """Parameter `order[j]` is clamp(origin[j] + axes[j]·z + Σₖ shear[j, k]·(parameter order[k] − center[k]))."""

    posterior: Posterior
    order: Indices
    origin: Vector
    axes: Matrix
    shear: Matrix
    shapes: Matrix
    """For each parameter, in `order`: its center, lower bound, upper bound and knee."""

    @cached_property
    def density(self) -> Density:
        inner, place, pull = self.posterior.density, unchecked(_place), unchecked(_pull)
        order, origin, axes, shear, shapes = self.order, self.origin, self.axes, self.shear, self.shapes
        bends = np.empty((len(order), 2))

        def density(position: Vector) -> tuple[float, Vector]:
            point, log_jacobian = place(position, order, origin, axes, shear, shapes, bends)
            value, gradient = inner(point)
            return value + log_jacobian, pull(gradient, order, axes, shear, bends)

        return density

    def parameters(self, position: Vector) -> Vector:
        bends = np.empty((len(position), 2))
        return unchecked(_place)(position, self.order, self.origin, self.axes, self.shear, self.shapes, bends)[0]

    def moved(self, origin: Vector, axes: Matrix) -> "Chart":
        return replace(self, origin=self.origin + self.axes @ origin, axes=self.axes @ axes)


@dataclass(frozen=True, eq=False)
class Unbent:
    """The parameters as they are named, shifted and scaled. Outside their range the density is 0."""

    posterior: Posterior
    origin: Vector
    axes: Matrix

    def density(self, position: Vector) -> tuple[float, Vector]:
        point, box = self.parameters(position), self.posterior.box
        if not ((box.lower < point) & (point < box.upper)).all():
            return -np.inf, position
        value, gradient = self.posterior.density(point)
        return value, gradient @ self.axes

    def parameters(self, position: Vector) -> Vector:
        return self.origin + self.axes @ position

    def moved(self, origin: Vector, axes: Matrix) -> "Unbent":
        return Unbent(self.posterior, self.parameters(origin), self.axes @ axes)


def best_chart(posterior: Posterior, center: Vector, root: Matrix) -> Chart:
    """From the normal approximation, whose precision is `root` transposed times `root`."""
    room = np.minimum(center - posterior.box.lower, posterior.box.upper - center)
    room /= np.linalg.norm(solve_triangular(root, np.eye(len(root)), check_finite=False), axis=1)
    order, near = np.argsort(room, kind="stable"), np.sort(room) < 100
    lower_root = triangular_factor(root[:, order[::-1]])[::-1, ::-1]

    def tried(exponential: Mask) -> tuple[float, Mask, Chart]:
        chart = _chart(posterior, order, center[order], lower_root, exponential)
        return _nonlinearity(chart), exponential, chart

    if not near.any() or len(center) > _MOST_TRIED:
        return _chart(posterior, order, center[order], lower_root, np.zeros_like(near))
    best = min(tried(np.zeros_like(near)), tried(near), key=lambda trial: trial[0])
    for j in np.flatnonzero(near) if near.sum() > 1 else ():
        best = min(best, tried(best[1] ^ (np.arange(len(near)) == j)), key=lambda trial: trial[0])
    return best[2]


def _chart(posterior: Posterior, order: Indices, center: Vector, lower_root: Matrix, exponential: Mask) -> Chart:
    """An exponential parameter follows no regression: the axes carry its correlations, on its own scale."""
    lower, upper, own = posterior.box.lower[order], posterior.box.upper[order], lower_root.diagonal()
    gaps = np.array([center - lower, upper - center])
    knees = np.minimum(np.where(exponential, 1e6 * gaps.min(axis=0), np.abs(1 / own)), upper - lower)
    below, above = -np.expm1(-gaps / knees)
    slopes = below * above / -np.expm1((lower - upper) / knees)
    shear = np.where(exponential[:, None], 0, -np.tril(lower_root, -1) / own[:, None])
    spread = solve_triangular(lower_root, np.eye(len(own)), lower=True, check_finite=False)
    axes = spread * (1 / slopes - ~exponential)[:, None] + np.diag(~exponential / own)
    origin, shapes = center + knees * np.log(below / above), np.column_stack([center, lower, upper, knees])
    return Chart(posterior, order, origin, *map(np.ascontiguousarray, (axes, shear, shapes)))


def _nonlinearity(chart: Chart) -> float:
    """How much of the gradient no linear function explains, at fixed points about the origin."""
    size = len(chart.order)
    half = np.random.default_rng(0).normal(scale=1.3, size=(20 + 2 * size, size))
    positions = np.vstack([half, -half])
    gradients = np.array([chart.density(position)[1] for position in positions])
    gradients = np.nan_to_num(gradients, nan=1e6).clip(-1e6, 1e6)
    design = np.column_stack([np.ones(len(positions)), positions])
    return float(np.square(gradients - design @ np.linalg.lstsq(design, gradients)[0]).mean())


@kernel
def _place(
    position: Vector, order: Indices, origin: Vector, axes: Matrix, shear: Matrix, shapes: Matrix, bends: OutMatrix
) -> tuple[Vector, float]:
    """The parameters and the log Jacobian. `bends` gets each clamp's slope, and the derivative of its logarithm."""
    point, log_jacobian = np.empty(len(position)), 0.0
    for j in range(len(position)):
        v = 0.0
        for k in range(len(position)):
            v += axes[j, k] * position[k]
        for k in range(j):
            v += shear[j, k] * (point[order[k]] - shapes[k, 0])
        v += origin[j]
        lower, upper, knee = shapes[j, 1], shapes[j, 2], shapes[j, 3]
        value, slope, bend = min(max(v, lower), upper), 1.0, 0.0
        if upper - lower < np.inf:
            slope = -np.expm1((lower - upper) / knee)
        for side, bound in ((1.0, lower), (-1.0, upper)):
            inside = side * (v - bound) / knee
            if inside < 700:
                odds = np.exp(-abs(inside))
                share = (1.0 if inside > 0 else odds) / (1 + odds)
                value += side * knee * np.log1p(odds)
                slope *= share
                bend += side * (1 - share) / knee
                log_jacobian += min(inside, 0.0) - np.log1p(odds)
        point[order[j]], bends[j, 0], bends[j, 1] = value, slope, bend
        if not lower < value < upper:
            log_jacobian = -np.inf
    return point, log_jacobian


@kernel
def _pull(gradient: Vector, order: Indices, axes: Matrix, shear: Matrix, bends: Matrix) -> Vector:
    """From the gradient in the parameters to that in the coordinates, the log Jacobian's included."""
    carried, pulled = np.zeros(len(order)), np.zeros(len(order))
    for j in range(len(order) - 1, -1, -1):
        by_v = (gradient[order[j]] + carried[j]) * bends[j, 0] + bends[j, 1]
        for k in range(j):
            carried[k] += by_v * shear[j, k]
        for k in range(len(order)):
            pulled[k] += by_v * axes[j, k]
    return pulled
