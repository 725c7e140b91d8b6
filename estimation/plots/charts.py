"""The pieces of every plot. Users' text goes only into data values and titles, never into fields or expressions."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

Spec = dict[str, Any]

MOST_POINTS = 5_000
MAIN, ACCENT, MUTED = "#1f5fa8", "#c2410c", "#8a8f98"
PALETTE = [MAIN, ACCENT, "#15803d", "#7e22ce", "#b45309", "#0e7490", "#be185d", "#4d7c0f", "#475569", "#a16207"]

_STYLE = {
    "view": {"stroke": None},
    "mark": {"color": MAIN},
    "rule": {"color": MAIN},
    "axisQuantitative": {"tickCount": 7},
    "axis": {"gridColor": "#eceef1", "labelLimit": 260, "titleFontWeight": "normal", "titleFontSize": 12},
    "title": {"anchor": "start", "fontSize": 14, "subtitleColor": "#5b616b", "offset": 10},
    "range": {"category": PALETTE},
}

_skipping: ContextVar[bool] = ContextVar("skipping_plots", default=False)


@contextmanager
def skipping_plots(skip: bool = True) -> Iterator[None]:
    token = _skipping.set(skip)
    try:
        yield
    finally:
        _skipping.reset(token)


def plots_are_wanted() -> bool:
    """False for the groups of `by` whose plots are not kept. A method with costly plots may then leave them out."""
    return not _skipping.get()


def chart(title: str, body: Spec, subtitle: str = "") -> Spec:
    """A whole specification around a mark, layers, a facet or a concatenation."""
    size = {"width": 520, "height": 300} if "mark" in body or "layer" in body else {}
    return {
        "$schema": "https://vega.github.io/schema/vega-lite/v5.json",
        "title": {"text": title} | ({"subtitle": subtitle} if subtitle else {}),
        "config": _STYLE,
        **size,
        **body,
    }


def data(**columns: Sequence[Any] | np.ndarray) -> Spec:
    """Inline data from columns of equal length."""
    lists = [values.tolist() if isinstance(values, np.ndarray) else values for values in columns.values()]
    return {"values": [dict(zip(columns, row, strict=True)) for row in zip(*lists, strict=True)]}


def quantity(field: str, title: str | None, **more: Any) -> Spec:
    """A numeric axis that need not reach 0."""
    return {"field": field, "type": "quantitative", "title": title, "scale": {"zero": False}, **more}


def category(field: str, title: str | None = None, **more: Any) -> Spec:
    """Names, in the order of the data."""
    return {"field": field, "type": "nominal", "title": title, "sort": None, **more}


def time_axis(field: str, title: str | None, times: Sequence[Any]) -> Spec:
    """An axis for these times: dates as dates, and years without a thousands mark."""
    if len(times) and hasattr(times[0], "isoformat"):
        return {"field": field, "type": "temporal", "title": title, "scale": {"type": "utc"}}
    return quantity(field, title, axis={"format": "d", "tickMinStep": 1}) | {"scale": {"zero": False, "nice": False}}


def layer(mark: str | Spec, values: Spec | None = None, **encoding: Mapping[str, Any]) -> Spec:
    return {"mark": mark, "encoding": encoding} | ({} if values is None else {"data": values})


def reference_line(channel: str, value: Any, color: str = MUTED) -> Spec:
    """A dashed line across the plot, at a value of the `x` or the `y` axis."""
    mark = {"type": "rule", "color": color, "strokeDash": [4, 3]}
    return {"data": {"values": [{}]}, "mark": mark, "encoding": {channel: {"datum": value, "type": "quantitative"}}}


def thinned(*coordinates: np.ndarray, most: int = MOST_POINTS, typical: int | None = None) -> np.ndarray:
    """At most `most` rows of a scatter, in order: its extremes, one from each cell of a grid, and a random share.

    The grid keeps every outlier in view. Tails added to a random share would instead look like bands of their own.
    For that reason, where only the first `typical` rows are a fair sample, the random share comes from those.
    """
    rows = len(coordinates[0])
    if rows <= most:
        return np.arange(rows)
    side, cells, extremes = int((most / 2) ** (1 / len(coordinates))), np.zeros(rows, np.int32), []
    for values in coordinates:
        values = values if np.isfinite(values.sum()) else np.where(np.isfinite(values), values, 0)
        extremes += [low := values.argmin(), high := values.argmax()]
        cells *= side
        if values[high] > values[low]:
            cells += ((values - values[low]) * ((side - 0.001) / (values[high] - values[low]))).astype(np.int32)
    one_of_each = np.full(side ** len(coordinates), extremes[0])
    one_of_each[cells] = np.arange(rows)
    outline = np.union1d(one_of_each, extremes)
    share = np.random.default_rng(0).choice(typical or rows, max(most - len(outline), 0), replace=False)
    return np.union1d(outline, share)


def evenly_spaced(count: int, most: int) -> np.ndarray:
    """At most `most` positions, the first and the last among them."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(np.int64))


def percent(level: float) -> str:
    return f"{100 * level:g}%"
