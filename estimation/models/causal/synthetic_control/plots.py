"""The plots of a synthetic control: the two paths, and the gap between them."""

from typing import Any

import numpy as np

from estimation.models.causal.synthetic_control.panel import DonorPanel
from estimation.numerics.arrays import Matrix, Vector
from estimation.plots.charts import (
    ACCENT,
    MAIN,
    MOST_POINTS,
    MUTED,
    Spec,
    category,
    chart,
    data,
    evenly_spaced,
    layer,
    quantity,
    reference_line,
    time_axis,
)

_MOST_PERIODS = 500


def trends_plot(panel: DonorPanel, synthetic: Vector, summary: str) -> Spec:
    shown, times, x, start = _time_axis(panel)
    names = ["Treated" if len(panel.treated) == 1 else "Mean of the treated", "Synthetic control"]
    values = np.concatenate([panel.treated.mean(axis=0)[shown], synthetic[shown]])
    lines = layer(
        {"type": "line", "size": 2},
        data(line=np.repeat(names, len(times)), time=times * 2, value=values),
        x=x,
        y=quantity("value", panel.outcome_name),
        color=category("line", scale={"domain": names, "range": [ACCENT, MAIN]}),
        strokeDash=category("line", scale={"domain": names, "range": [[1, 0], [5, 3]]}),
    )
    title = f"{panel.outcome_name} and its synthetic control"
    return chart(title, {"layer": [start, lines]}, f"{summary}. Vertical line: the first treated period")


def gap_plot(panel: DonorPanel, gaps: Vector, summary: str, placebos: Matrix | None = None) -> Spec:
    """Where there are too many placebos to draw, those that fit best before treatment are shown."""
    shown, times, x, start = _time_axis(panel)
    y, layers = quantity("gap", f"{panel.outcome_name} less its synthetic control"), []
    if placebos is not None:
        best = np.argsort(np.sum(placebos[:, : panel.before] ** 2, axis=1), kind="stable")[
            : MOST_POINTS // len(times) - 1
        ]
        lines = data(donor=np.repeat(best, len(times)), time=times * len(best), gap=placebos[best][:, shown].ravel())
        mark = {"type": "line", "color": MUTED, "size": 1, "opacity": 0.4}
        layers.append(layer(mark, lines, x=x, y=y, detail={"field": "donor"}))
        which = "the" if len(best) == len(placebos) else f"the best-fitting {len(best):,} of"
        summary += f". Gray: {which} {len(placebos):,} placebos"
    own = layer({"type": "line", "color": ACCENT, "size": 2.5}, data(time=times, gap=gaps[shown]), x=x, y=y)
    return chart("Gap to the synthetic control", {"layer": [*layers, reference_line("y", 0), start, own]}, summary)


def _time_axis(panel: DonorPanel) -> tuple[np.ndarray, list[Any], Spec, Spec]:
    """The periods to draw, their times, the axis, and a line at the first treated period."""
    labels = panel.time.values.labels()
    shown = np.union1d(evenly_spaced(len(labels), _MOST_PERIODS), [panel.before])
    times = [labels[period] for period in shown]
    x = time_axis("time", panel.time.column, times)
    start = layer({"type": "rule", "color": MUTED, "strokeDash": [4, 3]}, data(time=[labels[panel.before]]), x=x)
    return shown, times, x, start
