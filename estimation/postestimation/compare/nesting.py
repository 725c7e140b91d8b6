"""The tests of a model against a larger one that holds it."""

import numpy as np

from estimation.contract.fit import Fit, IndexFit
from estimation.contract.inference import chi2_test, f_test
from estimation.contract.result import Json
from estimation.errors import Problem, quoted
from estimation.models.linear.ols import OlsFit
from estimation.models.timeseries.arima.method import ArimaFit
from estimation.numerics.arrays import Matrix, Vector, side_by_side
from estimation.numerics.linalg.least_squares import independent_columns
from estimation.regression.within import Within

_ROUNDING = 1e-9


def nested_f(first: OlsFit, second: OlsFit) -> Json:
    smaller, larger = sorted((first, second), key=lambda fit: fit.parameters)
    q, df2 = larger.parameters - smaller.parameters, larger.sample.n - larger.parameters
    _require_nested(smaller, larger, q)
    gain = np.square(smaller.regression.residuals - larger.regression.residuals).sum()  # RSS₀ − RSS₁, uncancelled
    return f_test("f", gain / q / (larger.regression.rss / df2), q, df2, why_not="the larger fit is perfect")


def likelihood_ratio(fits: list[Fit], statistics: list[Json]) -> Json:
    if len({_kind_of_likelihood(fit) for fit in fits}) > 1:
        raise Problem(
            "not_comparable",
            'The likelihoods are of different kinds. Fit both with one "estimator" and equal differences.',
        )
    sizes = [_parameters(fit, each) for fit, each in zip(fits, statistics, strict=True)]
    smaller, larger = np.argsort(sizes)
    q = sizes[larger] - sizes[smaller]
    _require_nested(fits[smaller], fits[larger], q)
    gain = statistics[larger]["log_likelihood"] - statistics[smaller]["log_likelihood"]
    if gain < -_ROUNDING * (1 + abs(statistics[larger]["log_likelihood"])):
        raise Problem(
            "not_comparable", "The fit with more parameters has the lower likelihood, so they are not nested."
        )
    return chi2_test("likelihood_ratio", 2 * max(gain, 0), q)


def _kind_of_likelihood(fit: Fit) -> object:
    if not isinstance(fit, ArimaFit):
        return None
    return fit.model.specification.estimator, *fit.model.specification.orders.steps


def _parameters(fit: Fit, statistics: Json) -> int:
    """What `aic` counts: the free parameters, which the terms of a mixture outnumber."""
    aic = statistics.get("aic")
    return len(fit.terms) if aic is None else round(aic / 2 + statistics["log_likelihood"])


def _require_nested(smaller: Fit, larger: Fit, q: int) -> None:
    if q == 0:
        raise Problem(
            "not_comparable",
            'The fits have equally many parameters, so neither is nested in the other. Go by "aic" or "bic", which '
            'come without a "test".',
        )
    if isinstance(smaller, IndexFit) and isinstance(larger, IndexFit) and (outside := _outside_span(smaller, larger)):
        raise Problem(
            "not_comparable",
            f"The fits are not nested: the larger cannot reproduce the smaller's {quoted(outside)}. Add what it lacks, "
            'or go by "aic" or "bic", which come without a "test".',
        )


def _outside_span(smaller: IndexFit, larger: IndexFit) -> list[str]:
    """What of the smaller model is no combination of the larger one's columns and fixed effects.

    One random combination of a set's dummies stands for them all: it lies in the span only if each does.
    """
    (x, fixed), (own_x, own_fixed) = _free_and_fixed(smaller), _free_and_fixed(larger)
    random, sets = np.random.default_rng(0), smaller.effects.sets if smaller.effects else ()
    effects = [random.normal(size=groups.count)[groups.codes] for groups in sets]
    names = smaller.terms if x.shape[1] == len(smaller.terms) else ["free coefficients"] * x.shape[1]
    names = [*names, *["fixed effects"] * len(sets), "offset or restrictions"]
    shift = np.where(np.isclose(fixed, own_fixed, rtol=1e-12, atol=0), 0, fixed - own_fixed)
    within = Within(larger.sample, larger.sample.weights, larger.effects)
    own = own_x.shape[1]
    (columns,) = within.prepare((["larger fit"] * own + names, side_by_side(own_x, x, *effects, shift)))
    kept = independent_columns(columns.values, columns.floors)
    return list(dict.fromkeys(names[j - own] for j in kept if j >= own))


def _free_and_fixed(fit: IndexFit) -> tuple[Matrix, Vector]:
    """The columns whose coefficients the fit chose, and the part of η that it did not choose."""
    x = fit.design.matrix(fit.sample)
    if isinstance(fit, OlsFit) and fit.restrictions is not None:
        return x @ fit.restrictions.basis, x @ fit.restrictions.origin
    return x, np.zeros(fit.sample.n) if fit.offset is None else fit.sample.numbers(fit.offset)
