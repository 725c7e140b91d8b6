"""From the option that a request chose to its estimator."""

from collections.abc import Callable
from typing import Any

from estimation.covariance.clustered import clustered
from estimation.covariance.independent import classical, heteroskedastic, leverage_adjusted
from estimation.covariance.matrix import Covariance
from estimation.covariance.options import AnyVcov
from estimation.covariance.sandwich import Sandwich
from estimation.covariance.serial import driscoll_kraay, newey_west

_ESTIMATORS: dict[str, Callable[[Sandwich, Any], Covariance]] = {
    "iid": classical,
    "hc0": heteroskedastic,
    "hc1": heteroskedastic,
    "hc2": leverage_adjusted,
    "hc3": leverage_adjusted,
    "hc4": leverage_adjusted,
    "cluster": clustered,
    "newey_west": newey_west,
    "driscoll_kraay": driscoll_kraay,
}


def estimate_covariance(sandwich: Sandwich, option: AnyVcov) -> Covariance:
    return _ESTIMATORS[option.type](sandwich, option)
