"""Tests for errors that are correlated over time."""

import numpy as np

from estimation.contract.inference import chi2_test, hypothesis_test
from estimation.contract.result import Json, Result
from estimation.design.frame import rows_with_values
from estimation.design.sample import Sample
from estimation.errors import Problem, quoted
from estimation.language.tree import Name
from estimation.limits import require_memory
from estimation.models.linear.ols import OlsFit
from estimation.notices import warn
from estimation.numerics.arrays import Indices, Matrix, Vector, empty_columns
from estimation.numerics.distributions import two_sided_p
from estimation.numerics.linalg.least_squares import least_squares
from estimation.postestimation.diagnostics.quadratic_form_ratio import standard_score
from estimation.postestimation.diagnostics.untestable import NO_FREEDOM, PERFECT, untestable


def is_one_series(fit: OlsFit) -> bool:
    index = fit.sample.frame.index
    if index.time is None or fit.effects is not None:
        return False
    return index.entity is None or fit.sample.groups(Name.of(index.entity)).count == 1


def add_serial_tests(result: Result, fit: OlsFit, lags: int) -> None:
    model, order = fit.regression, _time_order(fit.sample)
    if isinstance(order, str) or model.rss == 0:
        why = order if isinstance(order, str) else PERFECT
        result.tests += [untestable("durbin_watson", "other", why), untestable("breusch_godfrey", "chi2", why)]
        result.statistics["residual_autocorrelation"] = np.nan
        return
    e, q = model.residuals[order], (model.solution.r_inverse.T @ model.x.values.T).take(order, axis=1).T
    result.tests += [_durbin_watson(e, q), _breusch_godfrey(e, q, lags)]
    result.statistics["residual_autocorrelation"] = e[1:] @ e[:-1] / model.rss


def _time_order(sample: Sample) -> Indices | str:
    """The rows from the earliest on, or why they have no such order."""
    time = str(sample.frame.index.time)
    if len(rows_with_values(sample.n, sample.column(Name.of(time)))) < sample.n:
        return f"{quoted([time])} is missing in some of the fit's rows"
    try:
        order = np.argsort(sample.periods, kind="stable")
    except Problem as problem:
        return problem.detail.rstrip(".")
    steps = np.diff(sample.periods[order])
    if not steps.all():
        return f"{sample.frame.describe(sample.rows[order[steps.argmin()]])} occurs more than once"
    if gaps := np.count_nonzero(steps > 1):
        warn(
            "time_gaps",
            f"The fit's rows skip periods of {quoted([time])} in {gaps:,} of {len(steps):,} steps. The serial tests "
            "take the rows on both sides of a gap as neighbors.",
        )
    return order


def _durbin_watson(e: Vector, q: Matrix) -> Json:
    """d = e′Ae / e′e, where A = D′D and D takes first differences."""
    n, steps = len(e), np.diff(e)
    d = float(steps @ steps / (e @ e))
    aq = -np.diff(np.diff(q, axis=0), axis=0, prepend=0, append=0)
    score = standard_score(d, 2 * (n - 1), 2 * (3 * n - 4), q, aq)
    if np.isnan(score):
        return untestable("durbin_watson", "other", NO_FREEDOM)
    return hypothesis_test("durbin_watson", d, "other", two_sided_p(score, None))


def _breusch_godfrey(e: Vector, q: Matrix, lags: int) -> Json:
    n, k = q.shape
    if n <= k + lags:
        return untestable("breusch_godfrey", "chi2", NO_FREEDOM)
    require_memory(n * (2 * k + lags), "the lagged residuals")
    columns = empty_columns(n, k + lags)
    columns[:, :k], columns[:lags, k:] = q, 0
    for lag in range(1, lags + 1):
        columns[lag:, k + lag - 1] = e[:-lag]
    solution = least_squares(columns, e)
    if len(solution.kept) == k:
        return untestable("breusch_godfrey", "chi2", "the model already spans the lagged residuals")
    return chi2_test("breusch_godfrey", n * (solution.rotated @ solution.rotated) / (e @ e), len(solution.kept) - k)
