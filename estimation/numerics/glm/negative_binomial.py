"""Joint maximum likelihood for the coefficients and α of a negative binomial regression (Lawless, 1987).

At a given α the model is a generalized linear model. α maximizes the resulting profile likelihood, by Newton's method
on log α within a bracket. With c a row's ∂²ℓ/∂η∂α, and η′ the rate at which its fitted η moves with α,

    profile score = Σ ∂ℓ/∂α,      profile information = −Σ ∂²ℓ/∂α² − Σ c·η′.

R: `MASS::glm.nb`, `fixest::fenegbin`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from estimation.numerics.arrays import Matrix, Vector, side_by_side
from estimation.numerics.glm.families import NegativeBinomial
from estimation.numerics.glm.maximum_likelihood import Maximum, maximize, not_converged, row_total
from estimation.numerics.glm.newton import Glm

_CONVERGED = 1e-14
"""The Newton decrement of a step of 1e-7 standard errors."""

_RESOLUTION = 1e-11
"""Where rounding keeps the decrement from falling, the search ends at this relative change in α."""

_NO_OVERDISPERSION = 1e-7
"""α counts as 0 where it adds less than this share to the Poisson variance at the largest count."""

_LONGEST_STEP = 2.0
"""In log α."""


@dataclass(frozen=True, eq=False)
class ProfilePoint:
    """The fit at one α, with the derivatives that account for α being estimated."""

    alpha: float
    model: Glm
    maximum: Maximum
    alpha_scores: Vector
    """Each row's weighted ∂ℓ/∂α."""
    information: float
    coefficient_slopes: Vector
    """db/dα."""
    effect_slopes: Vector
    """Each row's dη/dα through the fixed effects."""
    predictor_slopes: Vector
    """Each row's whole dη/dα."""

    @classmethod
    def of(cls, family: NegativeBinomial, model: Glm, maximum: Maximum) -> "ProfilePoint":
        scores, working = np.empty((2, len(model.y)))

        def curvatures(rows: slice) -> Vector:
            scores[rows], curvature, working[rows] = family.alpha_derivatives(
                model.y[rows], maximum.linear_predictor[rows]
            )
            return curvature

        curvature, cross = row_total(model, curvatures), working * maximum.curvatures
        if model.weights is not None:
            scores *= model.weights
        by_effects = 0 * working if maximum.projection is None else working - maximum.projection.residuals(working)
        slopes = maximum.root @ (cross @ maximum.within @ maximum.root)
        total = by_effects + maximum.within @ slopes
        return cls(
            family.alpha, model, maximum, scores, np.float64(curvature - cross @ total), slopes, by_effects, total
        )

    @property
    def root(self) -> Matrix:
        """This times its transpose is the inverse of the joint information about b and α."""
        root = np.pad(self.maximum.root, (0, 1))
        root[:, -1] = np.append(self.coefficient_slopes, 1) / np.sqrt(self.information)
        return root

    @property
    def scores(self) -> Matrix:
        """Each row's weighted gradient by b and α, with the fixed effects concentrated out."""
        at = self.maximum
        return side_by_side(at.within * at.scores[:, None], self.alpha_scores + at.scores * self.effect_slopes)


def maximize_negative_binomial(
    poisson: Glm, at: Maximum, max_iterations: int, progress: Callable[[int], None]
) -> ProfilePoint | None:
    """Continues from the Poisson fit `at`. Returns None where that fit, with α = 0, is the maximum."""
    with np.errstate(all="ignore"):
        alpha = _moment_estimate(poisson, at.linear_predictor)
        if alpha > 0:
            return _search(poisson, at, alpha, max_iterations, progress)
        # α = 0 is a local maximum. One large count that is fitted closely can make it so, and hide a higher one.
        for alpha in 10.0 ** np.arange(2, -3, -0.5) / np.sqrt(max(poisson.mean_outcome, 1)):
            if _partial_score(poisson, at.linear_predictor, NegativeBinomial(alpha)) > 0:
                found = _search(poisson, at, alpha, max_iterations, progress)
                is_higher = found and log_likelihood(found.model, found.maximum) > log_likelihood(poisson, at)
                return found if is_higher else None
        return None


def log_likelihood(model: Glm, maximum: Maximum) -> float:
    return row_total(model, lambda rows: model.family.log_likelihoods(model.y[rows], maximum.linear_predictor[rows]))


def _moment_estimate(poisson: Glm, eta: Vector) -> float:
    """Σ[(y − μ)² − y] / Σμ². Its numerator is twice the score of α at 0."""
    excess = row_total(poisson, lambda rows: np.square(poisson.y[rows] - np.exp(eta[rows])) - poisson.y[rows])
    return excess / row_total(poisson, lambda rows: np.exp(2 * eta[rows]))


def _partial_score(model: Glm, eta: Vector, family: NegativeBinomial) -> float:
    return row_total(model, lambda rows: family.alpha_derivatives(model.y[rows], eta[rows])[0])


def _search(
    poisson: Glm, at: Maximum, alpha: float, max_iterations: int, progress: Callable[[int], None]
) -> ProfilePoint | None:
    tolerance = _CONVERGED * (1.0 if poisson.weights is None else min(poisson.weights.mean(), 1.0))
    start, predictor, within = at.coefficients, at.linear_predictor, None if poisson.effects is None else at.within
    low, high, iterations, smallest = 0.0, np.inf, at.iterations, _NO_OVERDISPERSION / poisson.y.max()
    while iterations < max_iterations:
        if alpha < smallest:
            return None
        model = replace(poisson, family=(family := NegativeBinomial(alpha)))
        within = None if within is None else np.array(within, order="F")
        maximum = maximize(model, max_iterations, start, within, start_predictor=predictor, may_be_separated=False)
        progress(iterations := iterations + max(maximum.iterations, 1))
        point = ProfilePoint.of(family, model, maximum)
        score = float(point.alpha_scores.sum())
        low, high = (alpha, high) if score > 0 else (low, alpha)
        at_rounding = min(high - low, abs(score / point.information)) < _RESOLUTION * alpha
        if score**2 <= tolerance * point.information or at_rounding:
            if point.information > 0:
                return point
            break
        curvature = alpha * point.information - score  # that of the profile in log α, over α
        step = np.clip(score / curvature if curvature > 0 else np.sign(score), -_LONGEST_STEP, _LONGEST_STEP)
        if not np.isfinite(step):
            break
        following = alpha * np.exp(step) if low < alpha * np.exp(step) < high else np.sqrt(low * high)
        change = (following - alpha) * (abs(step) < 1)  # the linear prediction of the next fit holds only nearby
        start = maximum.coefficients + change * point.coefficient_slopes
        predictor, alpha = maximum.linear_predictor + change * point.predictor_slopes, float(following)
        within = None if within is None else maximum.within
    raise not_converged(min(iterations, max_iterations), max_iterations)
