"""The likelihoods of binary and count outcomes as functions of the index η, exact far into the tails."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy import special

from estimation.numerics.arrays import Vector
from estimation.numerics.distributions import density_at, mills, mills_gap
from estimation.numerics.glm.links import Link
from estimation.numerics.jit import kernel

_MOST_FOR_GENERATOR = 1e18


class Derivatives(NamedTuple):
    """Of each row's log-likelihood, by η."""

    value: Vector
    """Up to a term that does not depend on η; for binary outcomes, exactly."""
    score: Vector
    curvature: Vector
    """Minus the second derivative, which is never negative."""


class Family(ABC):
    name: str
    is_binary: bool
    link: Link

    @abstractmethod
    def derivatives(self, y: Vector, index: Vector) -> Derivatives: ...

    @abstractmethod
    def index_of(self, mean: Vector) -> Vector:
        """The η that gives this mean."""

    @abstractmethod
    def expected_curvature(self, index: Vector) -> Vector: ...

    @abstractmethod
    def deviances(self, y: Vector, index: Vector) -> Vector:
        """Twice what each row's log-likelihood falls short of the highest that it could be."""

    @abstractmethod
    def saturated(self, y: Vector) -> Vector:
        """The highest that each row's log-likelihood could be."""

    @abstractmethod
    def signs(self, y: Vector) -> Vector:
        """1 where a row's likelihood rises for ever with η, −1 where it falls for ever, and 0 where it has a peak."""

    @abstractmethod
    def draw(self, index: Vector, random: np.random.Generator) -> Vector: ...

    def log_likelihoods(self, y: Vector, index: Vector) -> Vector:
        return self.saturated(y) - self.deviances(y, index) / 2


class Binary(Family):
    is_binary = True

    def expected_curvature(self, index: Vector) -> Vector:
        """μ′²/(μ(1 − μ)), as the product of the two outcomes' scores."""
        event, other = (self.derivatives(np.full(len(index), y), index).score for y in (1.0, 0.0))
        return np.where(event > 0, -event * other, 0.0)

    def deviances(self, y: Vector, index: Vector) -> Vector:
        return -2 * self.derivatives(y, index).value

    def saturated(self, y: Vector) -> Vector:
        return np.zeros(len(y))

    def signs(self, y: Vector) -> Vector:
        return 2 * y - 1

    def draw(self, index: Vector, random: np.random.Generator) -> Vector:
        return (random.random(len(index)) < self.link.mean(index)).astype(float)


def _logistic_density(index: Vector) -> Vector:
    return special.expit(index) * special.expit(-index)


@kernel
def _logit_derivatives(y: Vector, index: Vector, odds: Vector) -> tuple[Vector, Vector, Vector]:
    """`odds` are exp(−|η|). log(1 + odds) is the series of 2·artanh(s), s ≤ 1/3, which vector instructions can sum."""
    values, scores, curvatures = np.empty(len(y)), np.empty(len(y)), np.empty(len(y))
    for i in range(len(y)):
        s, likelier, sign = odds[i] / (2 + odds[i]), 1 / (1 + odds[i]), 2 * y[i] - 1
        margin, series = sign * index[i], 0.0
        for k in range(17):
            series = series * (s * s) + 2 / (33 - 2 * k)
        values[i] = (margin if margin < 0 else 0.0) - s * series
        scores[i] = sign * (1.0 if margin < 0 else odds[i]) * likelier
        curvatures[i] = odds[i] * likelier * likelier
    return values, scores, curvatures


class Logit(Binary):
    name = "logit"
    link = Link(special.expit, _logistic_density, lambda index: -_logistic_density(index) * np.tanh(index / 2))

    def derivatives(self, y: Vector, index: Vector) -> Derivatives:
        return Derivatives(*_logit_derivatives(y, index, np.exp(-np.abs(index))))

    def index_of(self, mean: Vector) -> Vector:
        return np.log(mean / (1 - mean))


class Probit(Binary):
    name = "probit"
    link = Link(special.ndtr, lambda index: density_at(index, None), lambda index: -index * density_at(index, None))

    def derivatives(self, y: Vector, index: Vector) -> Derivatives:
        sign = self.signs(y)
        margin = sign * index
        ratio = mills(margin)
        return Derivatives(special.log_ndtr(margin), sign * ratio, ratio * mills_gap(margin, ratio))

    def index_of(self, mean: Vector) -> Vector:
        return special.ndtri(mean)


def _gumbel_density(index: Vector) -> Vector:
    return np.exp(index - np.exp(index))


class Cloglog(Binary):
    name = "cloglog"
    link = Link(
        lambda index: -np.expm1(-np.exp(index)),
        _gumbel_density,
        lambda index: _gumbel_density(index) - np.exp(2 * index - np.exp(index)),
    )

    def derivatives(self, y: Vector, index: Vector) -> Derivatives:
        """Without the event ℓ is minus the hazard exp(η). With it ℓ is log(1 − exp(−hazard))."""
        hazard, event = np.exp(index), y > 0
        value, score, curvature = -hazard, -hazard, hazard
        t = np.minimum(hazard[event], 1e3)  # beyond this all three are exactly 0 in floating point
        value[event] = np.where(t < 1, index[event] + np.log(special.exprel(-t)), np.log1p(-np.exp(-np.maximum(t, 1))))
        score[event] = ratio = 1 / special.exprel(t)
        curvature[event] = ratio * np.where(t < 1e-2, t / 2 + t * t / 12 * (1 - t * t / 60), t + ratio - 1)
        return Derivatives(value, score, curvature)

    def index_of(self, mean: Vector) -> Vector:
        return np.log(-np.log1p(-mean))


class Poisson(Family):
    name = "poisson"
    is_binary = False
    link = Link(np.exp, np.exp, np.exp)

    def derivatives(self, y: Vector, index: Vector) -> Derivatives:
        mean = np.exp(index)
        return Derivatives(y * index - mean, y - mean, mean)

    def index_of(self, mean: Vector) -> Vector:
        return np.log(mean)

    def expected_curvature(self, index: Vector) -> Vector:
        return np.exp(index)

    def deviances(self, y: Vector, index: Vector) -> Vector:
        excess = index - np.log(y + (y == 0))
        change = np.expm1(excess)
        return 2 * np.where(y > 0, y * (change - excess), np.exp(index))

    def saturated(self, y: Vector) -> Vector:
        """For large counts the terms cancel, so Stirling's series takes over."""
        values, large = special.xlogy(y, y) - y - special.gammaln(y + 1), y > 1e4
        values[large] = -np.log(2 * np.pi * y[large]) / 2 - 1 / (12 * y[large])
        return values

    def signs(self, y: Vector) -> Vector:
        return np.where(y > 0, 0.0, -1.0)

    def draw(self, index: Vector, random: np.random.Generator) -> Vector:
        mean = np.exp(index)
        counts, huge = random.poisson(np.minimum(mean, _MOST_FOR_GENERATOR)).astype(float), mean > _MOST_FOR_GENERATOR
        counts[huge] = random.normal(mean[huge], np.sqrt(mean[huge]))
        return counts


LOGIT, PROBIT, CLOGLOG, POISSON = Logit(), Probit(), Cloglog(), Poisson()

FAMILIES: dict[str, Family] = {family.name: family for family in (LOGIT, PROBIT, CLOGLOG, POISSON)}
