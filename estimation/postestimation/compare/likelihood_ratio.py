"""The likelihood-ratio test of a model against a larger one in which it is nested (Wilks, 1938).

    LR = 2(ℓ₁ − ℓ₀)

LR is χ²(q), where the larger model has q more parameters. R: `lmtest::lrtest`. Stata: `lrtest`.
"""

import numpy as np

from estimation.contract.fit import Fit
from estimation.contract.inference import chi2_test
from estimation.contract.request import Request
from estimation.contract.result import Json
from estimation.errors import Problem, quoted
from estimation.models.timeseries.arima.method import ArimaFit
from estimation.postestimation.compare.nesting import require_nested

_OPTIMIZER_SLACK = 1e-9
"""The share by which a maximized log-likelihood may fall short of the true maximum."""

_DEFINING_OPTIONS = {"estimator", "fractional", "group", "left", "link", "right", "start", "strata", "ties"}
"""The fields of a request that change what its likelihood is a likelihood of."""


def likelihood_ratio_test(fits: list[Fit], requests: list[Request], statistics: list[Json]) -> Json:
    _require_one_kind(fits, requests)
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


def _require_one_kind(fits: list[Fit], requests: list[Request]) -> None:
    """Refuse likelihoods that are not of the same data and model, or that are not true likelihoods."""
    first, second = (request.model_dump(include=_DEFINING_OPTIONS) for request in requests)
    differing = [name for name in first if first[name] != second[name]]
    if isinstance(fits[0], ArimaFit) and isinstance(fits[1], ArimaFit):
        differing += ["differences"] * (fits[0].specification.orders.steps != fits[1].specification.orders.steps)
    if differing:
        raise Problem(
            "not_comparable", f"The likelihoods are of different kinds, since the fits differ in {quoted(differing)}."
        )
    if first.get("fractional"):
        raise Problem(
            "not_comparable", 'A "fractional" fit has only a quasi-likelihood. Test its terms by "hypothesis".'
        )
    if first.get("estimator") == "reml" and fits[0].terms != fits[1].terms:
        raise Problem(
            "not_comparable",
            'Restricted likelihoods compare only fits with the same formula. Fit both with the estimator "ml".',
        )


def _free_parameters(fit: Fit, statistics: Json) -> int:
    """The count behind `aic`. It can differ from the number of terms, as when a mixture's shares add up to 1."""
    aic = statistics.get("aic")
    return len(fit.terms) if aic is None else round(aic / 2 + statistics["log_likelihood"])
