"""The likelihood-ratio test of a model against a larger one in which it is nested (Wilks, 1938).

    LR = 2(ℓ₁ − ℓ₀)

LR is χ²(q), where the larger model has q more parameters. R: `lmtest::lrtest`. Stata: `lrtest`.
"""

import numpy as np

from estimation.contract.fit import Fit
from estimation.contract.inference import chi2_test
from estimation.contract.result import Json
from estimation.errors import Problem
from estimation.models.timeseries.arima.method import ArimaFit
from estimation.postestimation.compare.nesting import require_nested

_OPTIMIZER_SLACK = 1e-9
"""The share by which a maximized log-likelihood may fall short of the true maximum."""


def likelihood_ratio_test(fits: list[Fit], statistics: list[Json]) -> Json:
    if len({_kind_of_likelihood(fit) for fit in fits}) > 1:
        raise Problem(
            "not_comparable",
            'The likelihoods are of different kinds. Fit both with one "estimator" and equal differences.',
        )
    sizes = [_free_parameters(fit, each) for fit, each in zip(fits, statistics, strict=True)]
    smaller, larger = np.argsort(sizes)
    q = sizes[larger] - sizes[smaller]
    require_nested(fits[smaller], fits[larger], q)
    gain = statistics[larger]["log_likelihood"] - statistics[smaller]["log_likelihood"]
    if gain < -_OPTIMIZER_SLACK * (1 + abs(statistics[larger]["log_likelihood"])):
        raise Problem(
            "not_comparable", "The fit with more parameters has the lower likelihood, so they are not nested."
        )
    return chi2_test("likelihood_ratio", 2 * max(gain, 0), q)


def _kind_of_likelihood(fit: Fit) -> object:
    """ARIMA likelihoods are comparable only for one estimator and the same differencing."""
    if not isinstance(fit, ArimaFit):
        return None
    return fit.specification.estimator, *fit.specification.orders.steps


def _free_parameters(fit: Fit, statistics: Json) -> int:
    """The count behind `aic`. It can differ from the number of terms, as when a mixture's shares add up to 1."""
    aic = statistics.get("aic")
    return len(fit.terms) if aic is None else round(aic / 2 + statistics["log_likelihood"])
