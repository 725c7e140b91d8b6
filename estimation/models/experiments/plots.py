"""The plots of experiments and of tests of counts."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from estimation.contract.result import Json
from estimation.language.column import label_text
from estimation.numerics.arrays import Vector
from estimation.plots.charts import Spec, category, chart, data, layer, percent, quantity, reference_line
from estimation.plots.distributions import first_of

_MOST_ROWS = 60


def forest_plot(lifts: list[Json], level: float, is_sequential: bool) -> Spec:
    """Each lift that exists, with its interval. The overall ones come first."""
    existing = [row for row in lifts if np.isfinite(row["estimate"])]
    shown = [
        {"label": ", ".join(filter(None, [row["metric"], row["segment"], f"arm {row['arm']}"]))}
        | {field: row[field] for field in ("arm", "estimate", "conf_low", "conf_high")}
        for row in existing[:_MOST_ROWS]
    ]
    title = f"Lift and {percent(level)} {'always-valid' if is_sequential else 'confidence'} interval"
    place, axis = {"y": category("label"), "color": category("arm", "Arm")}, {"format": "+~%"}
    layers = [
        reference_line("x", 0),
        layer(
            {"type": "rule", "size": 2}, **place, x=quantity("conf_low", title, axis=axis), x2={"field": "conf_high"}
        ),
        layer({"type": "circle", "size": 60, "opacity": 1}, **place, x=quantity("estimate", title, axis=axis)),
    ]
    notes = ["The intervals are not adjusted for multiple tests", first_of(_MOST_ROWS, len(existing), "lifts")]
    body = {"data": {"values": shown}, "layer": layers, "height": {"step": 22}}
    return chart("Lift over the control", body, ". ".join(filter(None, notes)))


def residuals_plot(variables: Sequence[str], levels: Sequence[pa.Array], residuals: Vector) -> Spec:
    """A bar for each cell, or for those that are farthest from their expected counts."""
    cells = np.sort(np.argsort(-np.abs(np.nan_to_num(residuals)), kind="stable")[:_MOST_ROWS])
    values = zip(*(each.take(cells).to_pylist() for each in levels), strict=True)
    bars = layer(
        "bar",
        data(cell=[", ".join(map(label_text, each)) for each in values], residual=residuals[cells]),
        y=category("cell"),
        x=quantity("residual", "Pearson residual: (observed − expected)/√expected") | {"scale": {"zero": True}},
    )
    subtitle = f"The {len(cells)} largest of {len(residuals):,} cells" if len(cells) < len(residuals) else ""
    body = {"layer": [bars, reference_line("x", 0)], "height": {"step": 22}}
    return chart(f"Counts of {' by '.join(variables)} against those expected", body, subtitle)
