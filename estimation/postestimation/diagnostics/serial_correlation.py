"""Which tests for serial correlation apply to a fit, and the order in time that they need."""

import numpy as np

from estimation.contract.result import Result
from estimation.design.frame import rows_with_values
from estimation.design.sample import Sample
from estimation.errors import Problem, quoted
from estimation.language.tree import Name
from estimation.notices import warn
from estimation.numerics.arrays import Indices
from estimation.numerics.groups import Groups
from estimation.postestimation.diagnostics.breusch_godfrey import breusch_godfrey_test
from estimation.postestimation.diagnostics.durbin_watson import durbin_watson_test
from estimation.postestimation.diagnostics.examined import ExaminedModel
from estimation.postestimation.diagnostics.untestable import PERFECT, untestable
from estimation.postestimation.diagnostics.wooldridge import wooldridge_test

_LONGEST_LAG = 12
_CHECKED_ROWS = 1_000


def has_lagged_outcome(model: ExaminedModel) -> bool:
    return False


def add_serial_tests(result: Result, model: ExaminedModel, entities: Groups, lags: int, is_dynamic: bool) -> None:
    """A panel gets Wooldridge's test, and a single series those of Durbin and Watson and of Breusch and Godfrey."""
    has_time = model.sample.frame.index.time is not None
    if has_time and entities.count == 1 and not model.has_effects:
        _add_series_tests(result, model, entities, lags, is_dynamic)
        return
    if lags > 1:
        warn(
            "not_applicable",
            '"lags" has no effect: the Breusch-Godfrey test needs index.time, one entity and no fixed effects.',
        )
    if has_time and 1 < entities.count < model.sample.n:
        _add_panel_test(result, model, entities)


def _add_series_tests(result: Result, model: ExaminedModel, entities: Groups, lags: int, is_dynamic: bool) -> None:
    regression, order = model.regression, _time_order(model.sample, entities)
    if isinstance(order, str) or model.is_perfect:
        why = order if isinstance(order, str) else PERFECT
        result.tests += [untestable("durbin_watson", "other", why), untestable("breusch_godfrey", "chi2", why)]
        result.statistics["residual_autocorrelation"] = np.nan
        return
    e = regression.residuals[order]
    q = (regression.solution.r_inverse.T @ regression.x.values.T).take(order, axis=1).T
    if is_dynamic:
        why = 'a lag of the outcome is a regressor, which biases it toward 2. Use "breusch_godfrey"'
        result.tests.append(untestable("durbin_watson", "other", why))
    else:
        result.tests.append(durbin_watson_test(e, q))
    result.tests.append(breusch_godfrey_test(e, q, lags))
    result.statistics["residual_autocorrelation"] = e[1:] @ e[:-1] / regression.rss


def _add_panel_test(result: Result, model: ExaminedModel, entities: Groups) -> None:
    order = PERFECT if model.is_perfect else _time_order(model.sample, entities)
    if isinstance(order, str):
        test, correlation = untestable("wooldridge", "F", order), np.nan
    else:
        test, correlation = wooldridge_test(model, entities, order)
    result.tests.append(test)
    result.statistics["residual_autocorrelation"] = correlation


def _time_order(sample: Sample, entities: Groups) -> Indices | str:
    """The rows by entity and then by period, or the reason why they have no such order."""
    time = str(sample.frame.index.time)
    if len(rows_with_values(sample.n, sample.column(Name.of(time)))) < sample.n:
        return f"{quoted([time])} is missing in some of the fit's rows"
    try:
        order = np.lexsort((sample.periods, entities.codes))
    except Problem as problem:
        return problem.detail.rstrip(".")
    same_entity = np.diff(entities.codes[order]) == 0
    steps = np.diff(sample.periods[order])[same_entity]
    if not steps.all():
        return f"{sample.frame.describe(sample.rows[order[:-1][same_entity][steps.argmin()]])} occurs more than once"
    if gaps := np.count_nonzero(steps > 1):
        warn(
            "time_gaps",
            f"The fit's rows skip periods of {quoted([time])} in {gaps:,} of {len(steps):,} steps. The serial tests "
            "treat the rows on both sides of a gap as consecutive.",
        )
    return order
