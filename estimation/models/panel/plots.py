"""The plot of a panel's effects."""

from collections.abc import Sequence

import numpy as np

from estimation.numerics.arrays import Vector
from estimation.plots.charts import Spec, category, chart, data, evenly_spaced, layer, quantity, time_axis
from estimation.regression.panel_structure import Dimension

_MOST_NAMED = 60
_MOST_POINTS = 1_000
_WIDTH, _HEIGHT = 520, 260


def effects_plot(dimensions: Sequence[Dimension], effects: Sequence[Vector], title: str) -> Spec:
    panels = [
        (_by_size if dimension.effect == "entity" else _over_time)(dimension, estimates) | {"width": _WIDTH}
        for dimension, estimates in zip(dimensions, effects, strict=True)
    ]
    return chart(title, panels[0] if len(panels) == 1 else {"vconcat": panels})


def _by_size(entities: Dimension, estimates: Vector) -> Spec:
    """Few entities are named; many are drawn against their rank."""
    order, axis_title = np.argsort(estimates), f"Effect of {entities.column}"
    if len(order) <= _MOST_NAMED:
        named = data(level=entities.labels.take(order[::-1]).to_pylist(), estimate=estimates[order[::-1]])
        dots = {"type": "circle", "size": 50, "opacity": 1}
        names = category("level", entities.column, axis={"grid": True})
        return layer(dots, named, x=quantity("estimate", axis_title), y=names) | {"height": {"step": 14}}
    ranks = evenly_spaced(len(order), _MOST_POINTS)
    shown = data(rank=ranks + 1, level=entities.labels.take(order[ranks]).to_pylist(), estimate=estimates[order[ranks]])
    x = quantity("rank", f"{entities.column}, ranked by its effect") | {"scale": {"zero": False, "nice": False}}
    dots = {"type": "circle", "size": 14, "opacity": 1}
    return layer(dots, shown, x=x, y=quantity("estimate", axis_title), tooltip=category("level")) | {"height": _HEIGHT}


def _over_time(periods: Dimension, estimates: Vector) -> Spec:
    shown = evenly_spaced(len(estimates), _MOST_POINTS)
    times = periods.values.take(shown).labels()
    return layer(
        {"type": "line", "point": len(shown) <= _MOST_NAMED},
        data(time=times, estimate=estimates[shown]),
        x=time_axis("time", periods.column, times),
        y=quantity("estimate", f"Effect of {periods.column}"),
    ) | {"height": _HEIGHT}
