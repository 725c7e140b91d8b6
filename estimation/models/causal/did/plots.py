"""The plots of `did`: trends, the event study and the Goodman-Bacon decomposition."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from estimation.contract.result import Result
from estimation.language.column import label_text
from estimation.models.causal.captions import p_value_text, rounded, with_std_error
from estimation.numerics.arrays import Indices, Matrix, Vector
from estimation.numerics.groups import Groups
from estimation.plots.charts import (
    ACCENT,
    MAIN,
    MOST_POINTS,
    MUTED,
    PALETTE,
    Spec,
    category,
    chart,
    data,
    evenly_spaced,
    layer,
    percent,
    quantity,
    reference_line,
    time_axis,
)
from estimation.regression.panel_structure import Dimension

_MOST_EVENTS = 400
_MOST_MARKED = 40
_LIGHT_COLORS = ["#60a5fa", "#fb923c", "#4ade80", "#c084fc", "#facc15", "#22d3ee", "#f472b6", "#a3e635"]
_COHORT_COLORS = [*PALETTE, *_LIGHT_COLORS, "#7f1d1d", "#000"]
_PLOTTED_FIELDS = ("estimate", "conf_low", "conf_high", "band_low", "band_high")
_DOT = {"type": "circle", "size": 55, "opacity": 1}
_CAP = {"type": "tick", "orient": "horizontal", "size": 8, "thickness": 1.5, "opacity": 1}


def two_groups_plot(means: Matrix, outcome: str, group: str, post: str) -> Spec:
    """`means` has a row for each group and a column for before and after."""
    names = [f"Treated ({group} = 1)", "Treated, on the controls' trend", f"Controls ({group} = 0)"]
    paths = np.array([means[1], means[1, 0] + means[0] - means[0, 0], means[0]])
    when = [f"Before ({post} = 0)", f"After ({post} = 1)"]
    encoding = {
        "x": category("when", axis={"labelAngle": 0}, scale={"padding": 0.3}),
        "y": quantity("mean", f"Mean of {outcome}"),
        "color": category("line", scale={"domain": names, "range": [ACCENT, ACCENT, MAIN]}, legend={"labelLimit": 260}),
    }
    dashes = category("line", scale={"domain": names, "range": [[1, 0], [4, 3], [1, 0]]})
    seen = data(line=np.repeat(names[::2], 2), when=when * 2, mean=paths[::2].ravel())
    layers = [
        layer("line", data(line=np.repeat(names, 2), when=when * 3, mean=paths.ravel()), **encoding, strokeDash=dashes),
        layer(_DOT, seen, x=encoding["x"], y=encoding["y"], fill=encoding["color"] | {"legend": None}),
    ]
    subtitle = f"The gap at the end is {rounded(paths[0, 1] - paths[1, 1])}, before any covariate"
    return chart(f"{outcome} before and after", {"layer": layers}, subtitle)


def event_study_plot(
    result: Result,
    times: Indices,
    reference: int | None,
    window: Sequence[int] | None,
    level: float,
    outcome: str,
    estimator: str,
) -> Spec:
    """The event terms follow `att` in the estimates. The ends of a window stand for all times beyond them."""
    nearest = np.sort(np.argsort(np.abs(times), kind="stable")[:_MOST_EVENTS])
    events: list[Spec] = [
        {"time": int(times[j]), "stage": "before" if times[j] < 0 else "after"}
        | {key: value for key, value in result.estimates[1 + j].items() if key in _PLOTTED_FIELDS}
        for j in nearest
    ]
    x = _event_axis(min(events[0]["time"], reference or -1), max(events[-1]["time"], 0), window)
    title = f"Effect on {outcome}, with {percent(level)} interval"
    low, middle, high = (quantity(field, title) for field in ("conf_low", "estimate", "conf_high"))
    color = category("stage", scale={"domain": ["before", "after"], "range": [MAIN, ACCENT]}, legend=None)
    few = len(events) <= _MOST_MARKED
    dot = _DOT if few else _DOT | {"size": 16}
    layers = [
        reference_line("y", 0) | {"mark": {"type": "rule", "color": "#5b616b"}},
        reference_line("x", -0.5),
        layer({"type": "rule", "size": 1.5 if few else 1}, x=x, y=low, y2={"field": "conf_high"}, color=color),
        *(layer(_CAP, x=x, y=end, color=color) for end in (low, high) if few),
        layer(dot, x=x, y=middle, color=color),
    ]
    notes = [f"{estimator}. All untreated rows are the reference.", _event_summary(result)]
    if reference is not None:
        layers.append(
            layer(dot | {"fill": "white", "stroke": MAIN}, data(time=[reference], estimate=[0]), x=x, y=middle)
        )
        when = "one period" if reference == -1 else f"{-reference} periods"
        notes[0] = f"{estimator}. The open point, {when} before adoption, is the reference."
    if "band_low" in events[0]:
        band = {"type": "rule", "size": 9 if few else 3, "opacity": 0.22}
        layers.insert(2, layer(band, x=x, y=quantity("band_low", title), y2={"field": "band_high"}, color=color))
        notes.append(f"The pale bars are a uniform {percent(level)} band, which holds for all event times at once.")
    if len(events) < len(times):
        notes.append(f"The {len(events)} event times nearest to adoption, of {len(times):,}.")
    spec = chart(f"Event study of {outcome}", {"data": {"values": events}, "layer": layers})
    return spec | {"title": spec["title"] | {"subtitle": notes}}


def _event_axis(low: int, high: int, window: Sequence[int] | None) -> Spec:
    """Round ticks, 0 always among them, and one at each end of the window that is in view."""
    step = next(step for step in (1, 2, 5, 10, 20, 50, 100, high - low) if high - low <= 20 * step)
    ends = [end for end in window or () if low <= end <= high]
    regular = range(-(-low // step) * step, high + 1, step)
    ticks = sorted({0, *ends, *(tick for tick in regular if all(abs(tick - end) >= step for end in ends))})
    axis: Spec = {"values": ticks, "tickCount": len(ticks), "format": "d", "grid": False}
    if window is not None:
        axis["labelExpr"] = f"(datum.value == {window[0]} ? '≤' : datum.value == {window[1]} ? '≥' : '') + datum.label"
    scale = {"domain": [low - 0.5, high + 0.5], "nice": False}
    return quantity("time", "Periods since adoption", axis=axis) | {"scale": scale}


def _event_summary(result: Result) -> str:
    att = result.estimates[0]
    summary = f"Mean effect after adoption {with_std_error(att['estimate'], att['std_error'])}."
    for p_value in (test["p_value"] for test in result.tests if np.isfinite(test["p_value"])):
        summary += f" Test of no pre-trend: {p_value_text(p_value)}."
    return summary


def cohort_trends_plot(time: Dimension, cohorts: Groups, adoptions: Indices, outcome: Vector, name: str) -> Spec:
    """Mean outcomes over time. `cohorts` groups the entities: one group for each adoption, then the never treated."""
    sample, treated = time.sample, len(adoptions)
    shown = np.sort(np.argsort(-cohorts.sizes[:treated], kind="stable")[: len(_COHORT_COLORS)])
    starts = sample.frame.time_index.calendar.times(adoptions[shown]).labels()
    lines, colors = list(map(label_text, starts)), _COHORT_COLORS[: len(shown)]
    if treated < cohorts.count:
        shown, lines, colors = np.append(shown, treated), [*lines, "Never"], [*colors, MUTED]
    of_rows = cohorts.codes[sample.timeline.entities.codes]
    cells = Groups.of(of_rows.astype(np.int64) * time.groups.count + time.groups.codes)
    points = np.flatnonzero(np.isin(of_rows[cells.first_rows], shown))
    points = points[evenly_spaced(len(points), MOST_POINTS)]
    rows = cells.first_rows[points]
    times: list[Any] = sample.frame.time_index.calendar.times(sample.periods[rows]).labels()
    means = data(
        cohort=np.array(lines)[np.searchsorted(shown, of_rows[rows])],
        time=times,
        mean=cells.mean(outcome, sample.weights)[points],
    )
    x, y = time_axis("time", time.column, times), quantity("mean", f"Mean of {name}")
    color = category("cohort", "Treated from", scale={"domain": lines, "range": colors}, legend={"symbolOpacity": 1})
    first = [point for point in means["values"] if point["cohort"] == label_text(point["time"])]
    layers = [
        layer(
            {"type": "rule", "strokeDash": [4, 3], "opacity": 0.5},
            data(cohort=lines[: len(starts)], time=starts),
            x=x,
            color=color,
        ),
        layer({"type": "line", "size": 2 if len(lines) <= 8 else 1.2}, means, x=x, y=y, color=color),
        layer(_DOT, {"values": first}, x=x, y=y, color=color),
    ]
    some = f". The {len(starts)} largest of {treated:,} cohorts" if len(starts) < treated else ""
    return chart(f"{name} by cohort", {"layer": layers}, f"A point and a dashed line mark each adoption{some}")


def bacon_plot(comparisons: pa.Table, att: float, outcome: str) -> Spec:
    """Each two-by-two estimate against its weight in the two-way fixed effects estimate."""
    names = {
        "treated_vs_never": "Treated against never treated",
        "earlier_vs_later": "Earlier against not yet treated",
        "later_vs_earlier": "Later against already treated",
    }
    kinds, weights = np.array(comparisons["comparison"]), comparisons["weight"].to_numpy()
    labels = {kind: f"{name} ({weights[kinds == kind].sum():.0%})" for kind, name in names.items()}
    shown = np.argsort(-weights, kind="stable")[:MOST_POINTS]
    values = data(
        weight=weights[shown],
        estimate=comparisons["estimate"].to_numpy()[shown],
        comparison=[labels[kind] for kind in kinds[shown]],
    )
    legend, domain = {"labelLimit": 280}, list(labels.values())
    title = "Comparison (total weight)"
    points = layer(
        {"type": "point", "filled": True, "size": 70, "opacity": 0.85},
        values,
        x=quantity("weight", "Weight") | {"scale": {"zero": True}},
        y=quantity("estimate", f"Two-by-two estimate of the effect on {outcome}"),
        color=category(
            "comparison", title, scale={"domain": domain, "range": [MAIN, PALETTE[2], ACCENT]}, legend=legend
        ),
        shape=category("comparison", title, scale={"domain": domain}, legend=legend),
    )
    subtitle = f"Dashed: their weighted mean, {rounded(att)}. Orange points are biased if effects change over time"
    return chart("Goodman-Bacon decomposition", {"layer": [reference_line("y", att), points]}, subtitle)
