"""The plot of survival curves."""

from typing import NamedTuple

import numpy as np

from estimation.numerics.arrays import Vector
from estimation.plots.charts import MOST_POINTS, PALETTE, Spec, category, chart, evenly_spaced, layer, percent, quantity
from estimation.plots.distributions import first_of


class Curve(NamedTuple):
    """One group's estimates at its event times. `last_time` is that of its last row, censored or not."""

    name: str | None
    last_time: float
    time: Vector
    survival: Vector
    conf_low: Vector
    conf_high: Vector


def survival_plot(curves: list[Curve], time: str, group: str | None, level: float) -> Spec:
    shown = curves[: len(PALETTE)]
    origin = min([0.0, *(curve.time[0] for curve in shown if len(curve.time))])
    points = [point for curve in shown for point in _points(curve, origin, MOST_POINTS // (2 * len(shown)))]
    axes = {"x": quantity("time", time)} | (
        {} if group is None else {"color": category("group", group, legend={"symbolOpacity": 1})}
    )
    scale, steps = {"scale": {"domain": [0, 1]}, "axis": {"format": "%"}}, {"interpolate": "step-after"}
    title = "Share without the event"
    layers = [
        layer(
            {"type": "area", "opacity": 0.15} | steps, **axes, y=quantity("low", title) | scale, y2={"field": "high"}
        ),
        layer({"type": "line"} | steps, **axes, y=quantity("survival", title) | scale),
    ]
    notes = [f"Shaded: pointwise {percent(level)} confidence intervals", first_of(len(shown), len(curves), "groups")]
    return chart("Kaplan-Meier survival", {"data": {"values": points}, "layer": layers}, ". ".join(filter(None, notes)))


def _points(curve: Curve, origin: float, most: int) -> list[dict[str, object]]:
    """The curve starts at 1, and stays level from its last event to its last row."""
    kept = evenly_spaced(len(curve.time), most)
    heights = np.nan_to_num([curve.survival[kept], curve.conf_low[kept], curve.conf_high[kept]])
    rows = [(origin, 1.0, 1.0, 1.0), *zip(curve.time[kept].tolist(), *heights.tolist(), strict=True)]
    rows.append((curve.last_time, *rows[-1][1:]))
    return [{"group": curve.name} | dict(zip(("time", "survival", "low", "high"), row, strict=True)) for row in rows]
