"""`roc`: how well a fit's linear predictor ranks events above non-events.

    AUC = P(η of an event > η of a non-event) + ½·P(they tie)

The standard error is that of DeLong, DeLong and Clarke-Pearson (1988). R: `pROC::roc` and `pROC::var`. Stata: `roctab`.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from pydantic import Field

from estimation.contract.context import Context
from estimation.contract.fit import IndexFit
from estimation.contract.inference import estimate_rows
from estimation.contract.method import Example, method
from estimation.contract.model import StoredModel
from estimation.contract.new_rows import NewRows
from estimation.contract.request import DataRequest
from estimation.contract.result import Json, Result, table
from estimation.design.sample import Sample, rows_where
from estimation.errors import Problem, quoted
from estimation.language.column import label_text
from estimation.language.parse import parse_expression
from estimation.language.tree import spell
from estimation.models.glm.models import PARTICIPATION
from estimation.notices import warn
from estimation.numerics.arrays import Mask, Vector
from estimation.plots.roc import roc_plot
from estimation.postestimation.rows_to_predict import NewRowsRequest, Training

_ZERO_VARIANCE = 1e-30
"""The square of the rounding in a share."""


class RocRequest(NewRowsRequest):
    method: Literal["roc"]
    threshold: float = Field(0.5, ge=0, le=1, description="A row is predicted to be an event where μ exceeds this.")


@dataclass(frozen=True, eq=False)
class Ranking:
    """The distinct scores from the highest, with the number of events and of other rows that have each."""

    scores: Vector
    events: Vector
    others: Vector

    @classmethod
    def of(cls, scores: Vector, is_event: Mask) -> "Ranking":
        distinct, counts = np.unique(scores, return_counts=True)
        events = np.bincount(np.searchsorted(distinct, np.sort(scores[is_event])), minlength=len(distinct))
        return cls(distinct[::-1], events[::-1].astype(float), (counts - events)[::-1].astype(float))

    def rates(self) -> tuple[Vector, Vector]:
        """The shares of the other rows and of the events above each score, and then 1."""
        false, true = (np.append(0, np.cumsum(counts)) / counts.sum() for counts in (self.others, self.events))
        return false, true

    def area(self) -> tuple[float, float]:
        """With DeLong's standard error, from each row's share of the other class that it is rightly ordered with."""
        false, true = self.rates()
        placements = [(1 - (false[:-1] + false[1:]) / 2, self.events), ((true[:-1] + true[1:]) / 2, self.others)]
        area = np.average(placements[0][0], weights=self.events)
        variance = sum(np.average((share - area) ** 2, weights=rows) / (rows.sum() - 1) for share, rows in placements)
        return float(area), 0.0 if variance < _ZERO_VARIANCE else float(np.sqrt(variance))


def _scored(rows: NewRows) -> tuple[Sample, Vector, Mask]:
    """The rows that have both an index and an outcome, their η, and which are events."""
    node, y, index = parse_expression(rows.model.fields["outcome"]), rows.outcome(), rows.linear_predictor()
    observed = rows.sample.column(node)
    lacks_outcome = np.logical_or.reduce(
        [np.zeros(len(y), bool), *(mask for mask in (observed.missing, observed.non_finite()) if mask is not None)]
    )
    missing = rows.missing | lacks_outcome
    if (strange := np.flatnonzero(~missing & (y != 0) & (y != 1))).size:
        value = label_text(observed.take(strange[:1]).labels()[0])
        raise Problem(
            "invalid_values",
            f"{quoted([spell(node)])} is {quoted([value])} in row {rows.sample.rows[strange[0]] + 1}, a value that the "
            'fit has not seen. Recode it, or leave such rows out with "where".',
        )
    unseen = rows.unseen & ~missing
    if unseen.any():
        warn("unseen_levels", f"Left out {unseen.sum():,} rows that hold a level which the fit's sample did not.")
    sample = rows.sample.without(missing, "missing").without(unseen[~missing], "unseen_level").require_rows()
    is_event = y[~missing & ~unseen] == 1
    if is_event.all() or not is_event.any():
        raise Problem(
            "invalid_values",
            f"{quoted([spell(node)])} is the same in all {sample.n:,} rows scored, and a ROC curve needs both events "
            'and non-events. Check "where".',
        )
    return sample, index[~missing & ~unseen], is_event


def _other_rows(request: RocRequest, context: Context, model: StoredModel) -> Sample:
    """Under `by`, those of the group at hand."""
    fitted = context.request(request.fit)
    assert isinstance(fitted, DataRequest)
    if "rows" not in context.shared:
        context.shared["rows"] = rows = request.rows(context, Training.of(fitted, model))
        if fitted.by:
            context.shared["groups"] = context.jobs.groups(request.fit).keys.find(
                [rows.frame[name] for name in fitted.by]
            )
    context.shared["rows"].require_outcome(model)
    frame = context.shared["rows"].frame
    if context.group is not None:
        group = context.jobs.groups(request.fit).keys.number(context.group)
        frame = frame.restricted(np.flatnonzero(context.shared["groups"] == group))
    return replace(rows_where(frame).require_rows(), scales=dict(model.fields["scales"]))


def _auc(ranking: Ranking, level: float) -> Json:
    area, error = ranking.area()
    if not error > 0:
        cause = "the scores split the classes perfectly or all tie" if error == 0 else "one class has a single row"
        warn("not_testable", f"The area under the curve has no test, since {cause}.")
    (row,) = estimate_rows(["auc"], [area - 0.5], [error], None, level)
    return row | {"estimate": area} | {end: np.clip(row[end] + 0.5, 0, 1) for end in ("conf_low", "conf_high")}


def _classification(counts: np.ndarray) -> Json:
    rejected, false_alarms, missed, hits = counts
    if not hits + false_alarms:
        warn("no_predicted_events", 'No row is predicted to be an event, so there is no precision. Lower "threshold".')
    return {
        "nobs": counts.sum(),
        "events": hits + missed,
        "accuracy": (hits + rejected) / counts.sum(),
        "sensitivity": hits / (hits + missed),
        "specificity": rejected / (rejected + false_alarms),
        "precision": hits / (hits + false_alarms),
    }


@method(
    summary="The ROC curve of a binary model, the area under it with DeLong's error, and a confusion table.",
    example=Example(
        {"method": "roc", "fit": "$1"}, data="AER/SwissLabor", fits=({"method": "logit", **PARTICIPATION},)
    ),
    capabilities=("compare",),
)
def roc(request: RocRequest, context: Context) -> Result:
    fit = context.fit(request.fit, IndexFit)
    outcome = spell(fit.formula.outcome)
    if ((fit.outcome != 0) & (fit.outcome != 1)).any():
        raise Problem("invalid_request", f'"roc" needs an outcome of 0 and 1, and {quoted([outcome])} has others.')
    is_own = request.dataset is None and request.where is None
    model = context.model(request.fit)
    sample, index, is_event = _scored(NewRows(model, fit.sample if is_own else _other_rows(request, context, model)))
    ranking = Ranking.of(index, is_event)
    counts = np.bincount(2 * is_event + (fit.link.mean(index) > request.threshold), minlength=4)
    false, true = ranking.rates()
    thresholds = np.append(fit.link.mean(ranking.scores), np.nan)
    result = Result([_auc(ranking, request.level)], _classification(counts), sample=sample.summary())
    result.tables["confusion"] = table({"actual": [0, 0, 1, 1], "predicted": [0, 1, 0, 1], "count": counts})
    result.tables["curve"] = table({"threshold": thresholds, "false_positive_rate": false, "true_positive_rate": true})
    result.plots["curve"] = roc_plot(false, true, outcome, result.estimates[0], result.statistics, request.threshold)
    return result
