"""Dispatches the `vcov` option of a request to its estimator."""

from collections.abc import Callable
from typing import Any

from estimation.covariance.clustered import clustered
from estimation.covariance.conley import conley
from estimation.covariance.cr2 import cr2
from estimation.covariance.cr3 import cr3
from estimation.covariance.hac import driscoll_kraay, newey_west
from estimation.covariance.hc import classical, heteroskedastic, leverage_adjusted
from estimation.covariance.matrix import Covariance
from estimation.covariance.options import AnyVcov
from estimation.covariance.sandwich import Sandwich
from estimation.covariance.zero_variance import with_zero_variances

_ESTIMATORS: dict[str, Callable[[Sandwich, Any], Covariance]] = {
    "iid": classical,
    "hc0": heteroskedastic,
    "hc1": heteroskedastic,
    "hc2": leverage_adjusted,
    "hc3": leverage_adjusted,
    "hc4": leverage_adjusted,
    "cluster": clustered,
    "cr2": cr2,
    "cr3": cr3,
    "newey_west": newey_west,
    "driscoll_kraay": driscoll_kraay,
    "conley": conley,
}


def estimate_covariance(sandwich: Sandwich, option: AnyVcov) -> Covariance:
    """The covariance to report: variances that are only rounding are set to 0, and an indefinite matrix is repaired."""
    return with_zero_variances(raw_covariance(sandwich, option), sandwich).repaired()


def raw_covariance(sandwich: Sandwich, option: AnyVcov) -> Covariance:
    """The covariance before any repair. Without prewhitening, its meat is a quadratic form in the residuals."""
    return _ESTIMATORS[option.type](sandwich, option)
