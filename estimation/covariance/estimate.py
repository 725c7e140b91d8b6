"""From the option that a request chose to its estimator."""

from collections.abc import Callable
from typing import Any

from estimation.covariance.clustered import clustered
from estimation.covariance.conley import conley
from estimation.covariance.cr2 import bias_reduced
from estimation.covariance.cr3 import jackknife
from estimation.covariance.hac import driscoll_kraay, newey_west
from estimation.covariance.hc import classical, heteroskedastic, leverage_adjusted
from estimation.covariance.matrix import Covariance
from estimation.covariance.options import AnyVcov
from estimation.covariance.sandwich import Sandwich
from estimation.covariance.zero_variance import without_vanishing

_ESTIMATORS: dict[str, Callable[[Sandwich, Any], Covariance]] = {
    "iid": classical,
    "hc0": heteroskedastic,
    "hc1": heteroskedastic,
    "hc2": leverage_adjusted,
    "hc3": leverage_adjusted,
    "hc4": leverage_adjusted,
    "cluster": clustered,
    "cr2": bias_reduced,
    "cr3": jackknife,
    "newey_west": newey_west,
    "driscoll_kraay": driscoll_kraay,
    "conley": conley,
}


def estimate_covariance(sandwich: Sandwich, option: AnyVcov) -> Covariance:
    return without_vanishing(raw_covariance(sandwich, option), sandwich).repaired()


def raw_covariance(sandwich: Sandwich, option: AnyVcov) -> Covariance:
    """Before any repair, so that its meat is a quadratic form in the residuals."""
    return _ESTIMATORS[option.type](sandwich, option)
