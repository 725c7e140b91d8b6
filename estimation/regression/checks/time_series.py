"""Checks of a regression on time series.

Where the regressor a and the residual e are AR(1), their product, the score, has the autocorrelation ρ = ρₐρₑ, and the
true variance is (1 + ρ)/(1 − ρ) times the one that ignores it. That gives `serial_correlation`, and with the share of
this variance that the Bartlett kernel counts, `lags_too_short` and `few_periods`. No covariance corrects a spurious
regression (Granger and Newbold, 1974), which `unit_root` and `omitted_trend` look for.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from estimation.contract.request import DataRequest
from estimation.design.matrix import is_categorical
from estimation.errors import quoted
from estimation.language.formula import Term
from estimation.language.tree import Name, spell
from estimation.numerics.arrays import Indices, Mask, Matrix, Vector
from estimation.numerics.linalg.least_squares import least_squares
from estimation.regression.checks.checked_fit import CheckedFit
from estimation.regression.checks.ordering import OrderedRows, ordered_rows, time_values
from estimation.regression.checks.remedies import (
    PREWHITENED,
    Remedy,
    cluster_by,
    spell_formula,
    spell_term,
    warn_with_remedy,
)
from estimation.regression.checks.size import MOST_SIZE, MOST_VARIANCE_RATIO, expected_size

_MOST_SERIES = 3
"""With more entities, Wooldridge's test has enough clusters to take over."""
_PERSISTENT = 0.7
"""A lower autocorrelation is not taken for a unit root, however short the series."""
_DICKEY_FULLER, _NEAR_UNIT_ROOT = 14, 30
"""Values of n(1 − ρ): the 5% critical value for a unit root, and the most that is taken as close to one."""
_FEWEST_PERIODS = 20
"""Driscoll and Kraay's (1998) simulations find their errors too small with fewer periods."""
_FEWEST_OBSERVATIONS = 30
"""In a shorter series Newey-West errors are too small even without autocorrelation, which cannot be measured well."""
TRENDING = 0.25
"""A regressor trends if time explains this share of its variance."""
TREND_Z = 3
FEWEST_TRENDING_ROWS = 50
"""Where the rows may not be in time order, fewer of them too often trend by chance."""


def check_time_series(fit: CheckedFit) -> None:
    kind, index = fit.vcov["type"], fit.frame.index
    if kind == "driscoll_kraay":
        _check_driscoll_kraay(fit)
    if kind != "newey_west" and not fit.assumes_independence and (index.entity is not None or index.time is None):
        return
    if (ordered := ordered_rows(fit)) is None or len(ordered.later) < 3:
        return
    if kind != "newey_west" and ordered.entities.count > _MOST_SERIES:
        return
    of_regressors = autocorrelations(ordered.influence.a, ordered.earlier, ordered.later)
    of_errors = float(autocorrelations(ordered.influence.e[None], ordered.earlier, ordered.later)[0])
    if ordered.entities.count == 1:
        is_series = index.time is not None or kind == "newey_west"  # otherwise the rows may not be periods at all
        if is_series and _check_unit_root(fit, ordered, of_regressors, of_errors):
            return
        if not is_series and _is_sorted_by_outcome(fit):
            return
        if (is_series or fit.sandwich.n >= FEWEST_TRENDING_ROWS) and _check_trend(fit, of_errors):
            return
    if kind == "newey_west":
        periods = fit.sandwich.n if ordered.entities.count == 1 else len(ordered.order) / ordered.entities.count
        rho = _unbiased(of_regressors, periods) * _unbiased(of_errors, periods)
        _check_newey_west(fit, rho, ordered.entities.count)
    elif fit.assumes_independence:
        flagged = is_serially_correlated(of_regressors, of_errors, len(ordered.later), index.time is not None)
        if flagged.any():
            warn_serial_correlation(fit.request, fit.names(flagged), index.time is not None)


def autocorrelations(series: Matrix, earlier: Indices, later: Indices) -> Vector:
    """For each row of `series`, 1 − mean(Δz²)/(2·mean(z²)): one minus half the Durbin-Watson statistic."""
    changes = series.take(later, axis=1) - series.take(earlier, axis=1)
    return 1 - np.vecdot(changes, changes) / len(later) / (2 * np.vecdot(series, series) / series.shape[1])


def is_serially_correlated(of_regressor: Any, of_errors: Any, pairs: Any, has_times: bool = False) -> Any:
    """From the two autocorrelations, elementwise. More evidence is needed where the rows may not be in time order."""
    rho, weaker = of_regressor * of_errors, np.minimum(np.abs(of_regressor), np.abs(of_errors))
    return (1 + rho > MOST_VARIANCE_RATIO * (1 - rho)) & (weaker * np.sqrt(pairs) > (2 if has_times else 2.5))


def warn_serial_correlation(request: DataRequest, terms: list[str], has_times: bool = False) -> None:
    cause = "The errors are correlated over time" if has_times else "The errors of neighboring rows are correlated"
    advice = 'Use the vcov "newey_west".'
    if not has_times:
        advice = 'If the rows are periods, use the vcov "newey_west". If they come in groups, cluster by those.'
    warn_with_remedy(
        request,
        "serial_correlation",
        f"{cause}, so the standard error of {quoted(terms)} is too small.",
        terms,
        Remedy(advice, {"vcov": PREWHITENED}),
    )


def _is_sorted_by_outcome(fit: CheckedFit) -> bool:
    """Sorting a cross-section by its outcome makes neighboring residuals alike, and does no harm."""
    if fit.formula is None:
        return False
    changes = np.diff(fit.frame.evaluate(fit.formula.outcome).values[fit.frame_rows(fit.subsample.rows)])
    return bool((changes >= 0).all() or (changes <= 0).all())


def _check_unit_root(fit: CheckedFit, ordered: OrderedRows, of_regressors: Vector, of_errors: float) -> bool:
    """A regressor that may have a unit root misleads if the residuals may have one too, or if they move it.

    The first is a spurious regression. n(1 − ρ) is the Dickey-Fuller coefficient statistic, whose 5% critical value for
    residuals is about 14 plus 6 for each regressor (Phillips and Ouliaris, 1990). The second is the bias of a
    predictive regression (Stambaugh, 1999), or of an autoregression.
    """
    n, a, e = fit.sandwich.n, ordered.influence.a, ordered.influence.e
    statistics = n * (1 - of_regressors)
    persistent = (of_regressors > _PERSISTENT) & (statistics < _NEAR_UNIT_ROOT)
    flagged = persistent & (
        of_errors > _PERSISTENT and n * (1 - of_errors) < _DICKEY_FULLER + 6 * min(persistent.sum(), 5)
    )
    cause = "and the residuals behave like random walks, so the regression may be spurious"
    if not flagged.any() and fit.has_residuals:
        changes = a[:, ordered.later] - a[:, ordered.earlier]
        feedback = np.maximum(*(np.abs(_correlations(changes, e[rows])) for rows in (ordered.earlier, ordered.later)))
        flagged = persistent & (statistics < _DICKEY_FULLER) & (feedback > max(0.5, 3 / np.sqrt(len(e))))
        cause = "behaves like a random walk whose shocks are correlated with the errors"
    if flagged.any():
        terms = fit.names(flagged)
        message = f"{quoted(terms)} {cause}. The t statistic then rejects far too often, whatever the vcov."
        warn_with_remedy(fit.request, "unit_root", message, terms, *_in_differences(fit))
    return bool(flagged.any())


def _in_differences(fit: CheckedFit) -> list[Remedy]:
    if fit.formula is None or fit.formula.outcomes or not fit.is_least_squares:
        return []

    def differenced(term: Term) -> str:
        if any(is_categorical(node, fit.frame) for node in term):
            return spell_term(term)
        return f"diff({'*'.join(map(spell, term))})"

    formula = spell_formula(fit.formula, f"diff({spell(fit.formula.outcome)})", differenced)
    renamed = {"restrictions": None} if getattr(fit.request, "restrictions", None) else {}
    return [Remedy("Regress changes on changes.", {"formula": formula} | renamed)]


def _check_trend(fit: CheckedFit, of_errors: float) -> bool:
    """Whether a linear trend would take away a trending regressor's significance, or clearly move its estimate."""
    if fit.estimates is None or fit.sandwich.sample.weights is not None or not fit.is_least_squares:
        return False
    influence, times = fit.subsample, time_values(fit)
    trend = (influence.rows if times is None else times[fit.frame_rows(influence.rows)]).astype(float)
    trend -= trend.mean()
    if not (trending := np.square(_correlations(influence.a, trend)) > TRENDING).any():
        return False
    x = fit.regressors(influence.rows)
    solution = least_squares(x, trend)
    partial = trend - x[:, solution.kept] @ solution.coefficients
    if (unexplained := partial @ partial) < (trend @ trend) / len(trend):  # the model has a trend already
        return False
    slope = partial @ influence.e / unexplained
    remaining = influence.e - slope * partial
    z = slope * np.sqrt(unexplained / np.mean(remaining**2) * (1 - max(of_errors, 0)) / (1 + max(of_errors, 0)))
    exposure = influence.a @ trend / influence.share
    shift = slope * exposure / np.sqrt(fit.reported_variances)
    flagged = (abs(z) > TREND_Z) & (np.abs(shift) > 1)
    if influence.share == 1:
        before = fit.estimates[fit.positions] / fit.covariance.std_errors[fit.positions]
        after = (before - shift) / np.sqrt(1 + exposure**2 / unexplained)
        flagged |= (
            (np.abs(before) > 2.5) & (np.abs(after) < 2) & (times is not None or fit.vcov["type"] == "newey_west")
        )
    if (flagged := flagged & trending).any():
        terms, order = fit.names(flagged), "over time" if times is not None else "with the order of the rows"
        message = f"{quoted(terms)} and the outcome both trend {order}, and the estimate owes much to that alone."
        warn_with_remedy(fit.request, "omitted_trend", message, terms, *_with_trend(fit), *_in_differences(fit))
    return bool(flagged.any())


def _with_trend(fit: CheckedFit) -> list[Remedy]:
    time = fit.frame.index.time
    if fit.formula is None or time is None or not fit.frame[time].is_numeric:
        return []
    regressors = replace(fit.formula.regressors, terms=(*fit.formula.regressors.terms, (Name.of(time),)))
    formula = spell_formula(replace(fit.formula, regressors=regressors))
    return [Remedy(f"Add {quoted([time])} as a regressor.", {"formula": formula})]


def _check_newey_west(fit: CheckedFit, rho: Vector, entities: int) -> None:
    lags, n, is_prewhitened = fit.vcov["lags"], fit.sandwich.n, fit.vcov.get("prewhite", False)
    rho = np.clip(rho, 0, 0.999)
    counted = np.ones(len(rho)) if is_prewhitened else _counted_share(rho, lags)
    width = lags + 1 + (2 * (1 + rho) / (1 - rho) if is_prewhitened else 0)
    flagged = (_hac_size(counted, width, n, fit.covariance.df) > MOST_SIZE) | (n < _FEWEST_OBSERVATIONS)
    longer = [] if is_prewhitened else [Remedy('Use "lags": "auto" with "prewhite".', {"vcov": PREWHITENED})]
    if entities >= _FEWEST_PERIODS:
        longer = cluster_by([str(fit.frame.index.entity)], entities, fit.allows_leverages)
    _warn_of_kernel(fit, flagged, counted, n, longer)


def _check_driscoll_kraay(fit: CheckedFit) -> None:
    totals = fit.sandwich.bread[fit.positions] @ fit.sandwich.period_totals[0].T
    periods, lags, entity = totals.shape[1], fit.vcov["lags"], fit.frame.index.entity
    rho = autocorrelations(totals, np.arange(periods - 1), np.arange(1, periods))
    counted = _counted_share(np.where(rho * np.sqrt(periods) > 2, np.minimum(rho, 0.999), 0), lags)
    flagged = (_hac_size(counted, lags + 1, periods, fit.covariance.df) > MOST_SIZE) | (periods < _FEWEST_PERIODS)
    longer = min(3 * (lags + 1), periods // 5)
    remedies = [Remedy("Use more lags.", {"vcov": fit.vcov | {"lags": longer}})] if longer > lags else []
    if periods < _FEWEST_PERIODS and entity is not None:
        remedies = cluster_by([entity], fit.groups(entity, fit.subsample.rows).count, fit.allows_leverages)
    _warn_of_kernel(fit, flagged, counted, periods, remedies)


def _unbiased(autocorrelation: Any, periods: float) -> Any:
    """Kendall's (1954) correction: the estimate of ρ from a demeaned series is too low by (1 + 3ρ)/T."""
    return np.minimum(autocorrelation + (1 + 3 * autocorrelation) / periods, 1)


def _counted_share(rho: Vector, lags: int) -> Vector:
    """The share of the long-run variance of an AR(1) that the Bartlett kernel counts."""
    return 1 - 2 * rho * (1 - rho ** (lags + 1)) / ((lags + 1) * (1 - rho**2))


def _hac_size(counted: Vector, width: Any, periods: int, df: float | None) -> Vector:
    """Scores sum to zero, which costs about width/T of the variance. It has 1.5·T/width degrees of freedom."""
    return np.asarray(expected_size(counted * (1 - width / periods), 1.5 * periods / width, df))


def _warn_of_kernel(fit: CheckedFit, flagged: Mask, counted: Vector, periods: int, remedies: list[Remedy]) -> None:
    if not flagged.any():
        return
    terms, kind, share = fit.names(flagged), fit.vcov["type"], counted[flagged].min()
    if share < 0.9 and periods >= _FEWEST_PERIODS:
        message = (
            f"The errors are too persistent for {fit.vcov['lags']:,} lags, which count about {share:.0%} of the "
            f"variance of {quoted(terms)}, so its standard error is too small."
        )
        warn_with_remedy(fit.request, "lags_too_short", message, terms, *remedies)
        return
    message = (
        f'{periods:,} periods are too few for "{kind}" with these lags and errors, so the standard error of '
        f"{quoted(terms)} is noisy and tends to be too small."
    )
    is_short_panel = kind == "driscoll_kraay" and periods < _FEWEST_PERIODS
    warn_with_remedy(fit.request, "few_periods", message, terms, *(remedies if is_short_panel else []))


def _correlations(series: Matrix, other: Vector) -> Vector:
    """The uncentered correlation of each row of `series` with `other`."""
    return series @ other / np.sqrt(np.vecdot(series, series) * (other @ other))
