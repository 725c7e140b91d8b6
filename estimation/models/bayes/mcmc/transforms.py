"""Transforms to unbounded coordinates in which a posterior is about standard normal.

The parameters are computed one after another, starting with those nearest to a bound. Each is its regression on the
earlier ones plus one coordinate, mapped into its range by a softplus clamp. The regression is on the parameters
themselves, so a ridge stays straight even where one of them is clamped. The clamp's softness is either about one
standard deviation, which leaves it linear away from the bound, or so large that the clamp is an exponential (Stan's log
transform). The one that makes the density more nearly normal is chosen.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from estimation.models.bayes.mcmc.posterior import Posterior
from estimation.models.bayes.mcmc.transition import Density
from estimation.numerics.arrays import Indices, Mask, Matrix, OutMatrix, Vector
from estimation.numerics.jit import kernel, unchecked
from estimation.numerics.linalg.least_squares import triangular_factor

_MOST_TRIED = 40
"""With more parameters than this, softnesses are not chosen by trial."""

_EXPONENTIAL_SOFTNESS = 1e6
"""With a softness of so many times the distance to the bound, the clamp is an exponential."""

_LARGEST_GRADIENT = 1e6
"""Larger or undefined gradients count as this much when transforms are compared."""


@dataclass(frozen=True, eq=False)
class BoundedTransform:
    """Parameter `order[j]` is clamp(origin[j] + axes[j]·z + Σₖ shear[j, k]·(parameter order[k] − center[k]))."""

    posterior: Posterior
    order: Indices
    origin: Vector
    axes: Matrix
    shear: Matrix
    shapes: Matrix
    """For each parameter, in `order`: its center, lower bound, upper bound and softness."""

    @cached_property
    def density(self) -> Density:
        inner, constrain, backpropagate = self.posterior.density, unchecked(_constrain), unchecked(_backpropagate)
        order, origin, axes, shear, shapes = self.order, self.origin, self.axes, self.shear, self.shapes
        clamp_slopes = np.empty((len(order), 2))

        def density(position: Vector) -> tuple[float, Vector]:
            point, log_jacobian = constrain(position, order, origin, axes, shear, shapes, clamp_slopes)
            value, gradient = inner(point)
            return value + log_jacobian, backpropagate(gradient, order, axes, shear, clamp_slopes)

        return density

    def parameters(self, position: Vector) -> Vector:
        clamp_slopes = np.empty((len(position), 2))
        return unchecked(_constrain)(
            position, self.order, self.origin, self.axes, self.shear, self.shapes, clamp_slopes
        )[0]

    def moved(self, origin: Vector, axes: Matrix) -> "BoundedTransform":
        return replace(self, origin=self.origin + self.axes @ origin, axes=self.axes @ axes)


@dataclass(frozen=True, eq=False)
class AffineTransform:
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

    def moved(self, origin: Vector, axes: Matrix) -> "AffineTransform":
        return AffineTransform(self.posterior, self.parameters(origin), self.axes @ axes)


def best_transform(posterior: Posterior, center: Vector, root: Matrix) -> BoundedTransform:
    """The transform chosen for the Laplace approximation with this center and the precision `root`′`root`."""
    room = np.minimum(center - posterior.box.lower, posterior.box.upper - center)
    room /= np.linalg.norm(solve_triangular(root, np.eye(len(root)), check_finite=False), axis=1)
    order, near = np.argsort(room, kind="stable"), np.sort(room) < 100
    lower_root = triangular_factor(root[:, order[::-1]])[::-1, ::-1]

    def tried(exponential: Mask) -> tuple[float, Mask, BoundedTransform]:
        transform = _build_transform(posterior, order, center[order], lower_root, exponential)
        return _nonlinearity(transform), exponential, transform

    if not near.any() or len(center) > _MOST_TRIED:
        return _build_transform(posterior, order, center[order], lower_root, np.zeros_like(near))
    best = min(tried(np.zeros_like(near)), tried(near), key=lambda trial: trial[0])
    for j in np.flatnonzero(near) if near.sum() > 1 else ():
        best = min(best, tried(best[1] ^ (np.arange(len(near)) == j)), key=lambda trial: trial[0])
    return best[2]


def _build_transform(
    posterior: Posterior, order: Indices, center: Vector, lower_root: Matrix, exponential: Mask
) -> BoundedTransform:
    """An exponential parameter follows no regression: the axes carry its correlations, on its own scale."""
    lower, upper, own = posterior.box.lower[order], posterior.box.upper[order], lower_root.diagonal()
    gaps = np.array([center - lower, upper - center])
    softnesses = np.minimum(
        np.where(exponential, _EXPONENTIAL_SOFTNESS * gaps.min(axis=0), np.abs(1 / own)), upper - lower
    )
    below, above = -np.expm1(-gaps / softnesses)
    slopes = below * above / -np.expm1((lower - upper) / softnesses)
    shear = np.where(exponential[:, None], 0, -np.tril(lower_root, -1) / own[:, None])
    spread = solve_triangular(lower_root, np.eye(len(own)), lower=True, check_finite=False)
    axes = spread * (1 / slopes - ~exponential)[:, None] + np.diag(~exponential / own)
    origin, shapes = center + softnesses * np.log(below / above), np.column_stack([center, lower, upper, softnesses])
    return BoundedTransform(posterior, order, origin, *map(np.ascontiguousarray, (axes, shear, shapes)))


def _nonlinearity(transform: BoundedTransform) -> float:
    """How much of the gradient no linear function explains, at fixed points about the origin."""
    size = len(transform.order)
    half = np.random.default_rng(0).normal(scale=1.3, size=(20 + 2 * size, size))
    positions = np.vstack([half, -half])
    gradients = np.array([transform.density(position)[1] for position in positions])
    gradients = np.nan_to_num(gradients, nan=_LARGEST_GRADIENT).clip(-_LARGEST_GRADIENT, _LARGEST_GRADIENT)
    design = np.column_stack([np.ones(len(positions)), positions])
    return float(np.square(gradients - design @ np.linalg.lstsq(design, gradients)[0]).mean())


@kernel
def _constrain(
    position: Vector,
    order: Indices,
    origin: Vector,
    axes: Matrix,
    shear: Matrix,
    shapes: Matrix,
    clamp_slopes: OutMatrix,
) -> tuple[Vector, float]:
    """The parameters and the log Jacobian. `clamp_slopes` is set to each slope and its logarithmic derivative."""
    point, log_jacobian = np.empty(len(position)), 0.0
    for j in range(len(position)):
        v = 0.0
        for k in range(len(position)):
            v += axes[j, k] * position[k]
        for k in range(j):
            v += shear[j, k] * (point[order[k]] - shapes[k, 0])
        v += origin[j]
        lower, upper, softness = shapes[j, 1], shapes[j, 2], shapes[j, 3]
        value, slope, curvature = min(max(v, lower), upper), 1.0, 0.0
        if upper - lower < np.inf:
            slope = -np.expm1((lower - upper) / softness)
        for side, bound in ((1.0, lower), (-1.0, upper)):
            inside = side * (v - bound) / softness
            if inside < 700:
                odds = np.exp(-abs(inside))
                share = (1.0 if inside > 0 else odds) / (1 + odds)
                value += side * softness * np.log1p(odds)
                slope *= share
                curvature += side * (1 - share) / softness
                log_jacobian += min(inside, 0.0) - np.log1p(odds)
        point[order[j]], clamp_slopes[j, 0], clamp_slopes[j, 1] = value, slope, curvature
        if not lower < value < upper:
            log_jacobian = -np.inf
    return point, log_jacobian


@kernel
def _backpropagate(gradient: Vector, order: Indices, axes: Matrix, shear: Matrix, clamp_slopes: Matrix) -> Vector:
    """From the gradient in the parameters to that in the coordinates, the log Jacobian's included."""
    carried, by_position = np.zeros(len(order)), np.zeros(len(order))
    for j in range(len(order) - 1, -1, -1):
        by_v = (gradient[order[j]] + carried[j]) * clamp_slopes[j, 0] + clamp_slopes[j, 1]
        for k in range(j):
            carried[k] += by_v * shear[j, k]
        for k in range(len(order)):
            by_position[k] += by_v * axes[j, k]
    return by_position
