"""The families of generalized linear models (Nelder and Wedderburn, 1972). R: `family`.

A family is a distribution with a link. It gives the log-likelihood ℓ of a row as a function of the linear predictor η,
with its first two derivatives, and these stay accurate far into the tails.

| family | variance V(μ) | link |
| --- | --- | --- |
| `Logit`, `Probit`, `Cloglog` | μ(1 − μ) | as named |
| `Fractional` | μ(1 − μ), up to a dispersion | that of a binary family |
| `Poisson` | μ | log |
| `NegativeBinomial` | μ + αμ² | log |
| `GammaFamily` | μ², up to a dispersion | log |
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import special

from estimation.numerics.arrays import Matrix, Vector
from estimation.numerics.distributions import mills, mills_gap
from estimation.numerics.glm.links import CLOGLOG_LINK, LOG, LOGIT_LINK, PROBIT_LINK, Link
from estimation.numerics.jit import kernel

Support = Literal["binary", "fraction", "nonnegative", "positive"]

_LARGEST_POISSON_DRAW = 1e18
"""NumPy draws Poisson counts as 64-bit integers. Above this mean the normal distribution is exact enough."""

_STIRLING_FROM = 1e4
"""For larger counts the terms of log(y!) − y·log y + y cancel, and Stirling's series is more accurate."""

_LARGEST_HAZARD = 1e3
"""Above this hazard the log-likelihood of an event and its derivatives are exactly 0 in floating point."""

_SMALL_HAZARD = 1e-2
"""Below this hazard the second derivative is taken from its series, because the closed form cancels."""

_DIGAMMA_SERIES_FROM = 100.0
"""From here on four terms of the asymptotic series give ψ(x) − log x exactly, while the difference loses digits."""

_CANCELLED_DEVIANCE = 1e-10
"""A fractional row's deviance below this has lost a third of its digits to rounding."""


class RowDerivatives(NamedTuple):
    """Each row's log-likelihood and its derivatives with respect to η."""

    value: Vector
    """Up to a term that does not depend on η. For binary and fractional outcomes that term is 0."""
    score: Vector
    curvature: Vector
    """Minus the second derivative, which is never negative."""


class Family(ABC):
    name: str
    link: Link
    support: Support
    """The values that the outcome may take."""
    drops_separated_rows: bool = False
    """Whether the coefficients keep their meaning once rows that are predicted perfectly are dropped."""

    @property
    def is_binary(self) -> bool:
        return self.support == "binary"

    @property
    def ancillary(self) -> Mapping[str, float]:
        """The parameters of the distribution other than its mean, by name."""
        return {}

    @abstractmethod
    def derivatives(self, y: Vector, eta: Vector) -> RowDerivatives: ...

    @abstractmethod
    def variance(self, mean: Vector) -> Vector:
        """The variance function V(μ)."""

    @abstractmethod
    def expected_curvature(self, eta: Vector) -> Vector:
        """A row's Fisher information about η, (dμ/dη)² / V(μ)."""

    @abstractmethod
    def deviances(self, y: Vector, eta: Vector) -> Vector:
        """Twice the distance of each row's log-likelihood from that of the saturated model."""

    @abstractmethod
    def saturated(self, y: Vector) -> Vector:
        """Each row's log-likelihood at μ = y."""

    @abstractmethod
    def signs(self, y: Vector) -> Vector:
        """1 where ℓ always rises with η, −1 where it always falls, and 0 where it has a maximum.

        Only rows with a sign can be separated.
        """

    @abstractmethod
    def score_scale(self, mean: float) -> float:
        """The typical size of a row's score where the outcome has this mean. Convergence is judged against it."""

    def draw(self, eta: Vector, random: np.random.Generator) -> Vector:
        """Random outcomes. Only a family that fixes the whole distribution has them."""
        raise NotImplementedError

    def log_likelihoods(self, y: Vector, eta: Vector) -> Vector:
        return self.saturated(y) - self.deviances(y, eta) / 2

    def squared_pearson_residuals(self, y: Vector, eta: Vector) -> Vector:
        """(y − μ)² / V(μ), and 0 where both parts vanish."""
        mean = self.link.mean(eta)
        return np.where(y == mean, 0.0, np.square(y - mean) / self.variance(mean))


class Bernoulli(Family):
    """ℓ = y·log μ + (1 − y)·log(1 − μ)."""

    support: Support = "binary"

    def variance(self, mean: Vector) -> Vector:
        return mean * (1 - mean)

    def expected_curvature(self, eta: Vector) -> Vector:
        """Computed as minus the product of the two outcomes' scores, which does not underflow."""
        event, other = (self.derivatives(np.full(len(eta), y), eta).score for y in (1.0, 0.0))
        return np.where(event > 0, -event * other, 0.0)

    def deviances(self, y: Vector, eta: Vector) -> Vector:
        return -2 * self.derivatives(y, eta).value

    def saturated(self, y: Vector) -> Vector:
        return np.zeros(len(y))

    def signs(self, y: Vector) -> Vector:
        return 2 * y - 1

    def score_scale(self, mean: float) -> float:
        return min(mean, 1 - mean)

    def draw(self, eta: Vector, random: np.random.Generator) -> Vector:
        return (random.random(len(eta)) < self.link.mean(eta)).astype(float)


@kernel
def _logit_derivatives(y: Vector, eta: Vector, odds: Vector) -> tuple[Vector, Vector, Vector]:
    """`odds` are exp(−|η|). log(1 + odds) is the series of 2·artanh(s), s ≤ 1/3, which vector instructions can sum."""
    values, scores, curvatures = np.empty(len(y)), np.empty(len(y)), np.empty(len(y))
    for i in range(len(y)):
        s, likelier, sign = odds[i] / (2 + odds[i]), 1 / (1 + odds[i]), 2 * y[i] - 1
        margin, series = sign * eta[i], 0.0
        for k in range(17):
            series = series * (s * s) + 2 / (33 - 2 * k)
        values[i] = (margin if margin < 0 else 0.0) - s * series
        scores[i] = sign * (1.0 if margin < 0 else odds[i]) * likelier
        curvatures[i] = odds[i] * likelier * likelier
    return values, scores, curvatures


class Logit(Bernoulli):
    """μ = 1 / (1 + exp(−η))."""

    name, link = "logit", LOGIT_LINK

    def derivatives(self, y: Vector, eta: Vector) -> RowDerivatives:
        return RowDerivatives(*_logit_derivatives(y, eta, np.exp(-np.abs(eta))))


class Probit(Bernoulli):
    """μ = Φ(η)."""

    name, link = "probit", PROBIT_LINK

    def derivatives(self, y: Vector, eta: Vector) -> RowDerivatives:
        sign = self.signs(y)
        margin = sign * eta
        ratio = mills(margin)
        return RowDerivatives(special.log_ndtr(margin), sign * ratio, ratio * mills_gap(margin, ratio))


class Cloglog(Bernoulli):
    """μ = 1 − exp(−exp η), the complementary log-log model."""

    name, link = "cloglog", CLOGLOG_LINK

    def derivatives(self, y: Vector, eta: Vector) -> RowDerivatives:
        """Without the event ℓ is minus the hazard exp(η). With it ℓ is log(1 − exp(−hazard))."""
        hazard, event = np.exp(eta), y > 0
        value, score, curvature = -hazard, -hazard, hazard
        t = np.minimum(hazard[event], _LARGEST_HAZARD)
        value[event] = np.where(t < 1, eta[event] + np.log(special.exprel(-t)), np.log1p(-np.exp(-np.maximum(t, 1))))
        score[event] = ratio = 1 / special.exprel(t)
        series = t / 2 + t * t / 12 * (1 - t * t / 60)
        curvature[event] = ratio * np.where(t < _SMALL_HAZARD, series, t + ratio - 1)
        return RowDerivatives(value, score, curvature)


class Fractional(Family):
    """The Bernoulli quasi-likelihood for an outcome in [0, 1] (Papke and Wooldridge, 1996). R: `quasibinomial`."""

    support: Support = "fraction"

    def __init__(self, binary: Family) -> None:
        self.binary, self.name, self.link = binary, f"fractional {binary.name}", binary.link

    def derivatives(self, y: Vector, eta: Vector) -> RowDerivatives:
        event, other = (self.binary.derivatives(np.full(len(y), value), eta) for value in (1.0, 0.0))
        return RowDerivatives(*(y * one + (1 - y) * zero for one, zero in zip(event, other, strict=True)))

    def variance(self, mean: Vector) -> Vector:
        return self.binary.variance(mean)

    def expected_curvature(self, eta: Vector) -> Vector:
        return self.binary.expected_curvature(eta)

    def deviances(self, y: Vector, eta: Vector) -> Vector:
        """Near μ = y the two log-likelihoods cancel, so there the Pearson residual, their limit, is used."""
        deviances = 2 * (self.saturated(y) - self.derivatives(y, eta).value)
        return np.where(deviances < _CANCELLED_DEVIANCE, self.squared_pearson_residuals(y, eta), deviances)

    def saturated(self, y: Vector) -> Vector:
        return special.xlogy(y, y) + special.xlog1py(1 - y, -y)

    def signs(self, y: Vector) -> Vector:
        return (y == 1).astype(float) - (y == 0)

    def score_scale(self, mean: float) -> float:
        return self.binary.score_scale(mean)


class Poisson(Family):
    """ℓ = yη − exp η − log y!."""

    name, link = "poisson", LOG
    support: Support = "nonnegative"
    drops_separated_rows = True

    def derivatives(self, y: Vector, eta: Vector) -> RowDerivatives:
        mean = np.exp(eta)
        return RowDerivatives(y * eta - mean, y - mean, mean)

    def variance(self, mean: Vector) -> Vector:
        return mean

    def expected_curvature(self, eta: Vector) -> Vector:
        return np.exp(eta)

    def deviances(self, y: Vector, eta: Vector) -> Vector:
        excess = eta - np.log(y + (y == 0))
        change = np.expm1(excess)
        return 2 * np.where(y > 0, y * (change - excess), np.exp(eta))

    def saturated(self, y: Vector) -> Vector:
        values, large = special.xlogy(y, y) - y - special.gammaln(y + 1), y > _STIRLING_FROM
        values[large] = -np.log(2 * np.pi * y[large]) / 2 - 1 / (12 * y[large])
        return values

    def signs(self, y: Vector) -> Vector:
        return np.where(y > 0, 0.0, -1.0)

    def score_scale(self, mean: float) -> float:
        return mean

    def draw(self, eta: Vector, random: np.random.Generator) -> Vector:
        mean = np.exp(eta)
        counts = random.poisson(np.minimum(mean, _LARGEST_POISSON_DRAW)).astype(float)
        huge = mean > _LARGEST_POISSON_DRAW
        counts[huge] = random.normal(mean[huge], np.sqrt(mean[huge]))
        return counts


class NegativeBinomial(Family):
    """The NB2 model of Cameron and Trivedi (1986) at a given α > 0. With θ = 1/α,

    ℓ = yη − (y + θ)·log(1 + αμ) + log Γ(y + θ) − log Γ(θ) + y·log α − log y!.
    """

    name, link = "negative binomial", LOG
    support: Support = "nonnegative"
    drops_separated_rows = True

    def __init__(self, alpha: float) -> None:
        self.alpha = alpha

    @property
    def ancillary(self) -> Mapping[str, float]:
        return {"alpha": self.alpha}

    def derivatives(self, y: Vector, eta: Vector) -> RowDerivatives:
        mean = np.exp(eta)
        excess = self.alpha * mean
        shrinkage = 1 / (1 + excess)
        value = y * eta - (y + 1 / self.alpha) * np.log1p(excess)
        return RowDerivatives(value, (y - mean) * shrinkage, mean * shrinkage * (1 + self.alpha * y) * shrinkage)

    def variance(self, mean: Vector) -> Vector:
        return mean * (1 + self.alpha * mean)

    def expected_curvature(self, eta: Vector) -> Vector:
        return 1 / (np.exp(-eta) + self.alpha)

    def deviances(self, y: Vector, eta: Vector) -> Vector:
        mean, theta = np.exp(eta), 1 / self.alpha
        gap = _log_ratio(y + theta, mean + theta, y - mean)
        excess = np.log(y + (y == 0)) - eta
        # log(1 + θ/y) − log(1 + θ/μ) in place of log(y/μ) − log((y + θ)/(μ + θ)), which cancel for large counts
        by_counts = np.where(y > theta, np.log1p(theta / mean) - np.log1p(theta / (y + (y == 0))), excess - gap)
        return 2 * (y * by_counts - theta * gap)

    def saturated(self, y: Vector) -> Vector:
        """Written with the beta function, which keeps its digits where θ is large."""

        def at(y: Vector) -> Vector:
            theta, positive = 1 / self.alpha, y + (y == 0)
            combinations = -special.betaln(positive, theta) - np.log(positive)
            return np.where(y > 0, combinations - y * np.log1p(theta / positive) - theta * np.log1p(y / theta), 0.0)

        return _tabulated(at, y)

    def alpha_derivatives(self, y: Vector, eta: Vector) -> tuple[Vector, Vector, Vector]:
        """∂ℓ/∂α, −∂²ℓ/∂α², and ∂²ℓ/∂η∂α divided by the curvature in η.

        With P(x) = ψ(x) − log x and d = (y − μ)/(θ + μ), ∂ℓ/∂θ is P(y + θ) − P(θ) + log(1 + d) − d. Unlike the usual
        form, this keeps its digits both for large counts and for α near 0.
        """
        mean, theta = np.exp(eta), 1 / self.alpha
        d, at_theta = (y - mean) / (theta + mean), _digamma_less_log(np.array([theta]))
        first, second = _tabulated(lambda y: _digamma_less_log(y + theta) - at_theta, y)
        by_theta = first + (_log_ratio(y + theta, mean + theta, y - mean) - d)
        curvature = -(theta**3) * (theta * (second + np.square(d) / (theta + y)) + 2 * by_theta)
        return -(theta**2) * by_theta, curvature, (mean - y) / (1 + self.alpha * y)

    def signs(self, y: Vector) -> Vector:
        return POISSON.signs(y)

    def score_scale(self, mean: float) -> float:
        return mean / (1 + self.alpha * mean)


def _log_ratio(numerator: Vector, denominator: Vector, difference: Vector) -> Vector:
    """log(numerator/denominator), accurate near 1 and near 0. `difference` is the first minus the second."""
    return np.sign(difference) * np.log1p(np.abs(difference) / np.minimum(numerator, denominator))


def _digamma_less_log(x: Vector) -> Matrix:
    """ψ(x) − log x and its derivative, as two rows."""
    u, small = 1 / x, x < _DIGAMMA_SERIES_FROM
    values = -u / 2 - u**2 / 12 + u**4 / 120 - u**6 / 252
    slopes = u**2 / 2 + u**3 / 6 - u**5 / 30 + u**7 / 42
    values[small], slopes[small] = special.digamma(x[small]) - np.log(x[small]), special.zeta(2, x[small]) - u[small]
    return np.array([values, slopes])


def _tabulated(function: Callable[[Vector], Any], y: Vector) -> Any:
    """A costly function of counts, looked up in a table where they are small whole numbers."""
    if (largest := y.max()) < len(y) and ((counts := y.astype(np.int64)) == y).all():
        return function(np.arange(largest + 1)).take(counts, axis=-1)
    return function(y)


class GammaFamily(Family):
    """ℓ = −y/μ − η, over the dispersion (McCullagh and Nelder, 1989). R: `Gamma("log")`."""

    name, link = "gamma", LOG
    support: Support = "positive"

    def derivatives(self, y: Vector, eta: Vector) -> RowDerivatives:
        ratio = y * np.exp(-eta)
        return RowDerivatives(-ratio - eta, ratio - 1, ratio)

    def variance(self, mean: Vector) -> Vector:
        return np.square(mean)

    def expected_curvature(self, eta: Vector) -> Vector:
        return np.ones(len(eta))

    def deviances(self, y: Vector, eta: Vector) -> Vector:
        log_ratio = np.log(y) - eta
        return 2 * (np.expm1(log_ratio) - log_ratio)

    def saturated(self, y: Vector) -> Vector:
        return -1 - np.log(y)

    def signs(self, y: Vector) -> Vector:
        return np.zeros(len(y))

    def score_scale(self, mean: float) -> float:
        return 1.0


LOGIT, PROBIT, CLOGLOG, POISSON, GAMMA = Logit(), Probit(), Cloglog(), Poisson(), GammaFamily()

FAMILIES: dict[str, Family] = {family.name: family for family in (LOGIT, PROBIT, CLOGLOG, POISSON)}
"""The families that fix the outcome's whole distribution and have no parameter to estimate besides the mean."""
