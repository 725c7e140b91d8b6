"""`kaplan_meier`: the product-limit estimate of a survival curve (Kaplan and Meier, 1958).

    S(t) = Π (1 − d/n)        Var log S(t) = Σ d/(n(n − d))

Both run over the event times up to t, at which d of the n rows at risk have an event. The variance is Greenwood's
(1926), and the interval is that of log S. R: `survival::survfit`. Stata: `sts list`.
"""

from typing import Literal

import numpy as np
import pyarrow as pa
from pydantic import Field

from estimation.contract.context import Context
from estimation.contract.method import Example, method
from estimation.contract.request import ColumnName, DataRequest, Expression
from estimation.contract.result import Json, Result, table
from estimation.design.frame import Frame
from estimation.design.labels import label_texts
from estimation.design.needs import Needs
from estimation.errors import quoted
from estimation.language.parse import parse_expression
from estimation.language.tree import Name
from estimation.limits import require_within
from estimation.models.survival.log_rank import log_rank_test
from estimation.models.survival.plots import Curve, survival_plot
from estimation.models.survival.risk_sets import Durations, Event, RiskSets
from estimation.notices import warn
from estimation.numerics.arrays import Vector
from estimation.numerics.distributions import critical_value
from estimation.numerics.groups import Groups

_HALF_TOLERANCE = 1.5e-8
"""A curve within this distance of ½ rests at ½, as in R's `quantile.survfit`."""


class KaplanMeierRequest(DataRequest):
    method: Literal["kaplan_meier"]
    time: Expression = Field(description="The time of the event, or that at which the row was censored.")
    event: Event
    group: ColumnName | None = Field(None, description="A column; each of its values gets a curve.")

    def needs(self, frame: Frame) -> Needs:
        group = () if self.group is None else (Name.of(self.group),)
        return Needs(numbers=(parse_expression(self.time), parse_expression(self.event)), labels=group)


@method(
    summary="Kaplan-Meier survival curves with their medians, and the log-rank test of groups.",
    example=Example(
        {"method": "kaplan_meier", "dataset": "$data", "time": "time", "event": "status == 2", "group": "sex"},
        data="survival/cancer",
    ),
)
def kaplan_meier(request: KaplanMeierRequest, context: Context) -> Result:
    sample = context.sample(request)
    durations = Durations.read(sample, parse_expression(request.time), parse_expression(request.event))
    groups, labels = Groups.single(sample.n), pa.nulls(1, pa.string())
    if request.group is not None:
        groups, values = sample.levels(Name.of(request.group))
        require_within("max_groups", groups.count, "survival curves")
        labels = label_texts(values).cast(pa.string())
    sets = RiskSets(durations, groups)
    columns = _survival_columns(sets, request.level)
    curves = _curves(labels.to_pylist(), sets, columns, durations, groups)
    result = Result(
        estimates=_medians(curves),
        statistics={"nobs": sample.n, "events": int(sets.events.sum())},
        sample=sample.summary(),
        tables={"survival": table({"group": labels.take(sets.stratum)} | columns)},
        plots={"survival": survival_plot(curves, request.time, request.group, request.level)},
    )
    if request.group is not None:
        result.tests.append(log_rank_test(durations, groups))
    return result


def _survival_columns(sets: RiskSets, level: float) -> dict[str, np.ndarray]:
    n, d, survival = sets.at_risk, sets.events, sets.survival()
    if (survival == 0).any():
        warn("no_interval", "Where a curve falls to 0, it has no standard error or interval.")
    log_error = np.sqrt(sets.cumulative(d / n / np.where(n > d, n - d, np.nan)))
    margin = np.exp(critical_value(level, None) * log_error)
    return {
        "time": sets.time,
        "at_risk": n,
        "events": d,
        "survival": survival,
        "std_error": survival * log_error,
        "conf_low": survival / margin,
        "conf_high": np.minimum(survival * margin, 1),
    }


def _curves(
    names: list[str | None], sets: RiskSets, columns: dict[str, np.ndarray], durations: Durations, groups: Groups
) -> list[Curve]:
    last = np.zeros(groups.count, np.int64)
    np.maximum.at(last, groups.codes, durations.stop)
    starts = np.searchsorted(sets.stratum, np.arange(1, groups.count))
    pieces = [np.split(columns[field], starts) for field in ("time", "survival", "conf_low", "conf_high")]
    return [Curve(*each) for each in zip(names, durations.times[last], *pieces, strict=True)]


def _medians(curves: list[Curve]) -> list[Json]:
    """The interval of a median spans the times at which the curve's own interval covers ½."""
    rows: list[Json] = [
        {
            "term": "median" if curve.name is None else f"median[{curve.name}]",
            "estimate": _time_of_half(curve, curve.survival),
            **dict.fromkeys(("std_error", "statistic", "p_value")),
            "conf_low": _time_of_half(curve, curve.conf_low),
            "conf_high": _time_of_half(curve, curve.conf_high),
        }
        for curve in curves
    ]
    if lacking := [row["term"] for row in rows if np.isnan([row["estimate"], row["conf_low"], row["conf_high"]]).any()]:
        warn(
            "median_not_reached",
            f"The survival curve or a bound of its interval never falls to ½, so {quoted(lacking)} or an end of its "
            "interval is null.",
            lacking,
        )
    return rows


def _time_of_half(curve: Curve, heights: Vector) -> float:
    """When the heights pass ½. If they rest at ½, it is the midpoint of that stretch.

    An upper bound can rise again, and then, as in R, the time at which it is closest below ½ counts.
    """

    def highest_up_to(bound: float) -> float:
        below = np.flatnonzero(heights <= bound)
        return float(curve.time[below[heights[below].argmax()]]) if len(below) else np.nan

    rests_to_the_end = len(heights) > 0 and abs(heights[-1] - 0.5) < _HALF_TOLERANCE
    passed = curve.last_time if rests_to_the_end else highest_up_to(0.5 - _HALF_TOLERANCE)
    return (highest_up_to(0.5 + _HALF_TOLERANCE) + passed) / 2
