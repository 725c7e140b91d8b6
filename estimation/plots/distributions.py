"""Histograms, and panels of small plots."""

from collections.abc import Sequence

import numpy as np

from estimation.numerics.arrays import Vector
from estimation.plots.charts import MAIN, Spec, data, layer, quantity

MOST_PANELS = 12


def histogram(values: Vector, title: str, density: bool = False, color: str = MAIN) -> Spec:
    """A layer of bars for the finite values: counts, or with `density` an area of 1."""
    finite = values[np.isfinite(values)]
    low, high = (finite.min(), finite.max()) if len(finite) else (0.0, 0.0)
    if high - low < 60 and len(finite) and (finite == np.floor(finite)).all():
        edges = np.arange(low - 0.5, high + 1)
    else:
        margin = 0 if high > low else max(abs(low) * 1e-3, 1e-300)
        edges = np.unique(np.linspace(low - margin, high + margin, int(np.clip(np.sqrt(len(finite)), 5, 50)) + 1))
    counts = np.histogram(finite, edges)[0]
    heights = counts / np.diff(edges) / max(len(finite), 1) if density else counts
    return layer(
        {"type": "rect", "color": color, "opacity": 0.55, "stroke": "white", "strokeWidth": 0.5},
        data(low=edges[:-1], high=edges[1:], height=heights),
        x=quantity("low", title),
        x2={"field": "high"},
        y=quantity("height", "Density" if density else "Count") | {"scale": {"zero": True}},
        y2={"datum": 0},
    )


def panels(layers: Sequence[list[Spec]], columns: int = 3) -> Spec:
    """The body of a chart with a small plot for each list of layers."""
    size = {"width": 520, "height": 300} if len(layers) == 1 else {"width": 220, "height": 160}
    return {"concat": [{"layer": each, **size} for each in layers], "columns": columns}


def first_of(shown: int, total: int, what: str) -> str:
    """A subtitle that says so where a plot leaves some out."""
    return f"The first {shown} of {total:,} {what}" if total > shown else ""
