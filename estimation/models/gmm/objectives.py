"""What GMM minimizes: n·g′Wg/2, with W fixed or moving with the parameters."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from estimation.contract.parameters import ParameterSpace
from estimation.models.gmm.moments import Linearization, Moments, inverse_root
from estimation.numerics.arrays import Mask, Matrix, Vector
from estimation.numerics.optimize.gauss_newton import gauss_newton, pseudo_inverse
from estimation.numerics.optimize.newton import minimize
from estimation.numerics.optimize.problem import OptimizeResult, Quadratic

_UNEVEN = 1e3
"""Where one moment is this much larger than another, their sum of squares hides the smaller."""


@dataclass(frozen=True, eq=False)
class FixedWeights:
    """W is `root` transposed times `root`."""

    moments: Moments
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
class MovingWeights:
    """W = S(θ)⁻¹. The gradient is exact; the Hessian, which only guides the search, is its central difference."""

    moments: Moments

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
        if (errors := inverse_root(hessian)) is not None:
            changes = [self._gradient(point + step) - self._gradient(point - step) for step in 1e-4 * errors]
            whitened, back = errors @ np.array(changes).T / 2e-4, errors @ hessian
            if np.isfinite(whitened).all():
                hessian = back.T @ (whitened + whitened.T) @ back / 2
        return Quadratic(self.value(point), self._gradient(point), hessian)

    def _gradient(self, point: Vector) -> Vector:
        """n·(λ′∂g − λ′∂S λ/2), with λ = S⁻¹g."""
        moments, residuals = self.moments, self.moments.residuals(point)
        if (root := moments.whitening(residuals)) is None:
            return np.full(len(point), np.nan)
        multipliers = moments.by_residual(root.T @ (root @ moments.mean(residuals)))
        pull = moments.spread.pull(residuals, moments.instruments, multipliers)
        weights = moments.instruments @ multipliers.T - moments.n * pull
        return np.sum([own @ f.gradients(point)[1] for f, own in zip(moments.functions, weights.T, strict=True)], 0)


@dataclass(frozen=True, eq=False)
class Search:
    moments: Moments
    space: ParameterSpace
    max_iterations: int
    progress: Callable[[int], None]

    def unweighted(self, start: Vector) -> OptimizeResult:
        """With W = I. Moments of uneven size make a narrow valley, which is best entered from the balanced estimate."""
        direct = None if _is_uneven(self.moments.linearize(start)) else self._plain(start)
        if direct is not None and (direct.status == "minimum" or len(self.moments.functions) == 1):
            return direct
        balanced = self._balanced(start)
        if direct is None:
            return self._plain(balanced)
        return second if (second := self._plain(balanced)).status == "minimum" else direct

    def weighted(self, root: Matrix, start: Vector) -> OptimizeResult:
        criterion = FixedWeights(self.moments, root)
        outcome = minimize(criterion, start, self.space.box, self.max_iterations, self.progress)
        if outcome.status == "minimum" and (doubted := self._doubted(root, outcome)) is not None:
            return self._without_squaring(criterion, outcome.point) or doubted
        if outcome.status in ("singular", "stalled"):
            return self._without_squaring(criterion, outcome.point) or outcome
        return outcome

    def _doubted(self, root: Matrix, outcome: OptimizeResult) -> OptimizeResult | None:
        """Another status on a minimum, if one more Gauss-Newton step would still move some parameters.

        A moment that fades away as they run off leaves no trace in the objective, but it does in that step. Where the
        objective would rise steeply along the step, the minimum is real and D vanishes at it, as for 1 + a².
        """
        at, free = self.moments.linearize(outcome.point), ~outcome.at_bound
        if not np.isfinite(at.jacobian[:, free]).all() or at.undetermined(free).any():
            return None
        step = pseudo_inverse(root @ at.jacobian[:, free]) @ root @ at.mean
        drifting, quadratic = free.copy(), outcome.quadratic
        drifting[free] = np.abs(step) > 1e-4 * np.maximum(np.abs(at.point[free]), self._rough_errors(at, free))
        if not drifting.any():
            return None
        is_steep = step @ quadratic.hessian[free][:, free] @ step > 1e8 * max(quadratic.value, quadratic.unit)
        return replace(outcome, status="singular" if is_steep else "diverged", flagged=drifting)

    def _rough_errors(self, at: Linearization, free: Mask) -> Vector:
        sensitivity = pseudo_inverse(at.jacobian[:, free] / at.sizes[:, None])
        return np.linalg.norm(sensitivity, axis=1) / np.sqrt(self.moments.n)

    def _plain(self, start: Vector) -> OptimizeResult:
        at = self.moments.linearize(start)
        root = np.eye(len(at.sizes)) / at.sizes.max()
        stiff = self._without_squaring(FixedWeights(self.moments, root), start) if _is_uneven(at) else None
        return stiff or self.weighted(root, start)

    def _balanced(self, start: Vector) -> Vector:
        """The estimate with each moment divided by its size, which is measured anew where it changes much."""
        sizes = self.moments.linearize(start).sizes
        for _ in range(5):
            if (outcome := self.weighted(np.diag(1 / sizes), start)).status == "exhausted":
                break
            start, before, sizes = outcome.point, sizes, self.moments.linearize(outcome.point).sizes
            if np.ptp(np.log10(sizes / before)) < 1:
                break
        return start

    def _without_squaring(self, criterion: FixedWeights, start: Vector) -> OptimizeResult | None:
        """Gauss-Newton steps by QR, for a D of full rank whose D′WD is singular in floating point."""
        at, root, every = self.moments.linearize(start), criterion.root, np.ones(len(start), bool)
        if not np.isfinite(at.jacobian).all() or at.undetermined(every).any():
            return None

        def linearized(point: Vector) -> tuple[Vector, Matrix]:
            there = self.moments.linearize(point)
            return root @ there.mean, root @ there.jacobian

        errors = self._rough_errors(at, every)
        found = gauss_newton(linearized, start, self.space.box, errors, self.max_iterations, self.progress)
        if found is None:
            return None
        return OptimizeResult("minimum", found[0], criterion.expand(found[0]), found[1], ~every)


def _is_uneven(at: Linearization) -> bool:
    return bool(at.sizes.max() > _UNEVEN * at.sizes.min())
