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
from estimation.postestimation.diagnostics.wooldridge import add_wooldridge_test
from estimation.regression.least_squares import Regression

_COMPARED_PAIRS = 1_000
_SAME_VALUE = 1e-6
"""A lag that was computed elsewhere may have been stored in single precision."""


def add_serial_tests(result: Result, model: ExaminedModel, entities: Groups, lags: int, has_written_lag: bool) -> bool:
    """A panel gets Wooldridge's test, and a single series those of Durbin and Watson and of Breusch and Godfrey.

    Returns whether a lag of the outcome is a regressor, be it written as one or stored in the dataset.
    """
    has_time = model.sample.frame.index.time is not None
    is_series = has_time and entities.count == 1 and not model.has_effects
    if lags > 1 and not is_series:
        warn(
            "not_applicable",
            '"lags" has no effect: the Breusch-Godfrey test needs index.time, one entity and no fixed effects.',
        )
    if not (is_series or (has_time and 1 < entities.count < model.sample.n)):
        return has_written_lag
    order = PERFECT if model.is_perfect else _time_order(model.sample, entities)
    if isinstance(order, str):
        names = {"durbin_watson": "other", "breusch_godfrey": "chi2"} if is_series else {"wooldridge": "F"}
        result.tests += [untestable(name, distribution, order) for name, distribution in names.items()]
        result.statistics["residual_autocorrelation"] = np.nan
        return has_written_lag
    is_dynamic = has_written_lag or _has_stored_lag(model, entities, order)
    if is_series:
        _add_series_tests(result, model.regression, order, lags, is_dynamic)
    else:
        add_wooldridge_test(result, model, entities, order)
    return is_dynamic


def _add_series_tests(result: Result, regression: Regression, order: Indices, lags: int, is_dynamic: bool) -> None:
    e = regression.residuals[order]
    q = (regression.solution.r_inverse.T @ regression.x.values.T).take(order, axis=1).T
    why = 'a lag of the outcome is a regressor, which biases it toward 2. Use "breusch_godfrey"'
    result.tests.append(untestable("durbin_watson", "other", why) if is_dynamic else durbin_watson_test(e, q))
    result.tests.append(breusch_godfrey_test(e, q, lags))
    result.statistics["residual_autocorrelation"] = e[1:] @ e[:-1] / regression.rss


def _has_stored_lag(model: ExaminedModel, entities: Groups, order: Indices) -> bool:
    """Whether some regressor equals the previous period's outcome wherever the outcome has changed."""
    earlier, later, y = order[:-1], order[1:], model.outcome
    is_pair = (entities.codes[earlier] == entities.codes[later]) & (np.diff(model.sample.periods[order]) == 1)
    pairs = np.flatnonzero(is_pair & (y[earlier] != y[later]))[:_COMPARED_PAIRS]
    if model.raw_regressors is None or len(pairs) < 3:
        return False
    matches = np.isclose(model.raw_regressors[later[pairs]], y[earlier[pairs], None], rtol=_SAME_VALUE, atol=0)
    return bool(matches.all(axis=0).any())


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
