"""Link functions η = g(μ), which tie the mean μ of an outcome to its linear predictor η. R: `make.link`.

This module needs no compiled kernel, so stored models can be scored with it.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from estimation.numerics.arrays import Vector
from estimation.numerics.distributions import density_at


@dataclass(frozen=True)
class Link:
    """`link(mean)` is the linear predictor g(μ). The other functions take the linear predictor."""

    name: str
    function: Callable[[Vector], Vector]
    mean: Callable[[Vector], Vector]
    """The inverse link, μ = g⁻¹(η)."""
    slope: Callable[[Vector], Vector]
    """dμ/dη."""
    curvature: Callable[[Vector], Vector]
    """d²μ/dη²."""

    def __call__(self, mean: Vector) -> Vector:
        return self.function(mean)


def _logistic_density(eta: Vector) -> Vector:
    return special.expit(eta) * special.expit(-eta)


def _gumbel_density(eta: Vector) -> Vector:
    return np.exp(eta - np.exp(eta))


IDENTITY = Link("identity", lambda mean: mean, lambda eta: eta, np.ones_like, np.zeros_like)
LOG = Link("log", np.log, np.exp, np.exp, np.exp)
LOGIT_LINK = Link(
    "logit",
    lambda mean: np.log(mean / (1 - mean)),
    special.expit,
    _logistic_density,
    lambda eta: -_logistic_density(eta) * np.tanh(eta / 2),
)
PROBIT_LINK = Link(
    "probit", special.ndtri, special.ndtr, lambda eta: density_at(eta, None), lambda eta: -eta * density_at(eta, None)
)
CLOGLOG_LINK = Link(
    "cloglog",
    lambda mean: np.log(-np.log1p(-mean)),
    lambda eta: -np.expm1(-np.exp(eta)),
    _gumbel_density,
    lambda eta: _gumbel_density(eta) - np.exp(2 * eta - np.exp(eta)),
)

LINKS: dict[str, Link] = {link.name: link for link in (IDENTITY, LOG, LOGIT_LINK, PROBIT_LINK, CLOGLOG_LINK)}
