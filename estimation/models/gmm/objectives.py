"""The GMM objective n·g′Wg/2, with a fixed or a continuously updated weight matrix W, and its minimization.

g is the mean of the moments, D its Jacobian and S their covariance.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from estimation.contract.parameters import ParameterSpace
from estimation.models.gmm.moments import Linearization, MomentConditions
from estimation.numerics.arrays import Mask, Matrix, Vector
from estimation.numerics.optimize.gauss_newton import gauss_newton, pseudo_inverse
from estimation.numerics.optimize.newton import minimize
from estimation.numerics.optimize.problem import OptimizeResult, Quadratic
from estimation.regression.gmm import efficient_weight_root

_BADLY_SCALED = 1e3
"""Where one moment is this much larger than another, their sum of squares hides the smaller."""

_DIFFERENCE_STEP = 1e-4
"""In standard errors: the step of the central difference, which balances truncation against rounding."""

_STILL_MOVING = 1e-4
"""A parameter that one more Gauss-Newton step would change by this share has not converged."""

_STEEP_RISE = 1e8
"""An objective that this step would multiply by so much is at a true minimum, at which D vanishes."""


@dataclass(frozen=True, eq=False)
class FixedWeights:
    """The objective with W = R′R held fixed, where R is `root`."""

    moments: MomentConditions
    root: Matrix

    def value(self, point: Vector) -> float:
        weighted = self.root @ self.moments.mean(self.moments.residuals(point))
        return float(self.moments.n * weighted @ weighted / 2)

    def expand(self, point: Vector) -> Quadratic:
        n, at = self.moments.n, self.moments.linearize(point)
        weighted, slopes = self.root @ at.mean, self.root @ at.jacobian
        hessian = slopes.T @ slopes + self.moments.curvature(point, self.root.T @ weighted)
        unit = np.square(np.linalg.norm(self.root, axis=0) * at.sizes).min()
        return Quadratic(float(n * weighted @ weighted / 2), n * weighted @ slopes, n * hessian, unit=min(1.0, unit))


@dataclass(frozen=True, eq=False)
class ContinuouslyUpdated:
    """The objective of the continuously updated estimator (CUE), W = S(θ)⁻¹ (Hansen, Heaton and Yaron, 1996).

    The gradient is exact. The Hessian only guides the search, and is the gradient's central difference.
    """

    moments: MomentConditions

    def value(self, point: Vector) -> float:
        residuals = self.moments.residuals(point)
        if (root := self.moments.whitening(residuals)) is None:
            return np.inf
        return float(self.moments.n * np.square(root @ self.moments.mean(residuals)).sum() / 2)

    def expand(self, point: Vector) -> Quadratic:
        moments = self.moments
        root = moments.whitening(moments.residuals(point))
        if root is None:
            return Quadratic(np.inf, np.full(len(point), np.nan), np.eye(len(point)))
        slopes = np.sqrt(moments.n) * root @ moments.linearize(point).jacobian
        hessian = slopes.T @ slopes
        if (errors := efficient_weight_root(hessian)) is not None:
            changes = [
                self._gradient(point + step) - self._gradient(point - step) for step in _DIFFERENCE_STEP * errors
            ]
            whitened, back = errors @ np.array(changes).T / (2 * _DIFFERENCE_STEP), errors @ hessian
            if np.isfinite(whitened).all():
                hessian = back.T @ (whitened + whitened.T) @ back / 2
        return Quadratic(self.value(point), self._gradient(point), hessian)

    def _gradient(self, point: Vector) -> Vector:
        """n·(λ′∂g − λ′∂S λ/2), with λ = S⁻¹g."""
        moments, residuals = self.moments, self.moments.residuals(point)
        if (root := moments.whitening(residuals)) is None:
            return np.full(len(point), np.nan)
        multipliers = moments.by_residual(root.T @ (root @ moments.mean(residuals)))
        residual_gradient = moments.moment_covariance.residual_gradient(residuals, moments.instruments, multipliers)
        weights = moments.instruments @ multipliers.T - moments.n * residual_gradient
        return np.sum([own @ f.gradients(point)[1] for f, own in zip(moments.functions, weights.T, strict=True)], 0)


@dataclass(frozen=True, eq=False)
class GmmOptimizer:
    """Minimizes under fixed weights: by Newton's method, or by Gauss-Newton where the moments are badly scaled."""

    moments: MomentConditions
    space: ParameterSpace
    max_iterations: int
    progress: Callable[[int], None]

    def unweighted(self, start: Vector) -> OptimizeResult:
        """Minimize with W = I.

        Moments of very different sizes make a narrow valley, so the search then starts from the estimate with all
        moments scaled to one size.
        """
        direct = None if _is_badly_scaled(self.moments.linearize(start)) else self._identity_weighted(start)
        if direct is not None and (direct.status == "minimum" or len(self.moments.functions) == 1):
            return direct
        equilibrated = self._equilibrated(start)
        if direct is None:
            return self._identity_weighted(equilibrated)
        return second if (second := self._identity_weighted(equilibrated)).status == "minimum" else direct

    def weighted(self, root: Matrix, start: Vector) -> OptimizeResult:
        objective = FixedWeights(self.moments, root)
        optimum = minimize(objective, start, self.space.box, self.max_iterations, self.progress)
        if optimum.status == "minimum" and (rechecked := self._recheck(root, optimum)) is not None:
            return self._gauss_newton(objective, optimum.point) or rechecked
        if optimum.status in ("singular", "stalled"):
            return self._gauss_newton(objective, optimum.point) or optimum
        return optimum

    def _recheck(self, root: Matrix, optimum: OptimizeResult) -> OptimizeResult | None:
        """A failed result in place of a minimum, if one more Gauss-Newton step would still move some parameters.

        A moment that tends to 0 as they diverge no longer shows in the objective, but it does in that step. Where the
        objective would rise steeply along the step, the minimum is real and D vanishes at it, as for 1 + a².
        """
        at, free = self.moments.linearize(optimum.point), ~optimum.at_bound
        if not np.isfinite(at.jacobian[:, free]).all() or at.unidentified(free).any():
            return None
        step = pseudo_inverse(root @ at.jacobian[:, free]) @ root @ at.mean
        drifting, quadratic = free.copy(), optimum.quadratic
        drifting[free] = np.abs(step) > _STILL_MOVING * np.maximum(np.abs(at.point[free]), self._rough_errors(at, free))
        if not drifting.any():
            return None
        is_steep = step @ quadratic.hessian[free][:, free] @ step > _STEEP_RISE * max(quadratic.value, quadratic.unit)
        return replace(optimum, status="singular" if is_steep else "diverged", flagged=drifting)

    def _rough_errors(self, at: Linearization, free: Mask) -> Vector:
        sensitivity = pseudo_inverse(at.jacobian[:, free] / at.sizes[:, None])
        return np.linalg.norm(sensitivity, axis=1) / np.sqrt(self.moments.n)

    def _identity_weighted(self, start: Vector) -> OptimizeResult:
        at = self.moments.linearize(start)
        root = np.eye(len(at.sizes)) / at.sizes.max()
        solved = self._gauss_newton(FixedWeights(self.moments, root), start) if _is_badly_scaled(at) else None
        return solved or self.weighted(root, start)

    def _equilibrated(self, start: Vector) -> Vector:
        """The estimate with each moment divided by its size, which is measured anew where it changes much."""
        sizes = self.moments.linearize(start).sizes
        for _ in range(5):
            if (optimum := self.weighted(np.diag(1 / sizes), start)).status == "exhausted":
                break
            start, before, sizes = optimum.point, sizes, self.moments.linearize(optimum.point).sizes
            if np.ptp(np.log10(sizes / before)) < 1:
                break
        return start

    def _gauss_newton(self, objective: FixedWeights, start: Vector) -> OptimizeResult | None:
        """Gauss-Newton steps by QR, for a D of full rank whose D′WD is singular in floating point."""
        at, root, every = self.moments.linearize(start), objective.root, np.ones(len(start), bool)
        if not np.isfinite(at.jacobian).all() or at.unidentified(every).any():
            return None

        def linearized(point: Vector) -> tuple[Vector, Matrix]:
            there = self.moments.linearize(point)
            return root @ there.mean, root @ there.jacobian

        errors = self._rough_errors(at, every)
        found = gauss_newton(linearized, start, self.space.box, errors, self.max_iterations, self.progress)
        if found is None:
            return None
        return OptimizeResult("minimum", found[0], objective.expand(found[0]), found[1], ~every)


def _is_badly_scaled(at: Linearization) -> bool:
    return bool(at.sizes.max() > _BADLY_SCALED * at.sizes.min())
