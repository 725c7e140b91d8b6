"""Estimates with their confidence intervals."""

from collections.abc import Sequence
from typing import Any

from estimation.plots.charts import Spec, category, chart, layer, percent, quantity, reference_line
from estimation.plots.distributions import first_of

_MOST_TERMS = 60


def coefficient_plot(estimates: Sequence[dict[str, Any]], level: float, title: str) -> Spec:
    """The constant is left out where there are other terms, since its size would hide theirs."""
    slopes = [row for row in estimates if row["term"].rpartition("/")[2] != "Intercept"] or estimates
    shown = [{key: row[key] for key in ("term", "estimate", "conf_low", "conf_high")} for row in slopes[:_MOST_TERMS]]
    axis_title = f"Estimate and {percent(level)} confidence interval"
    layers = [
        reference_line("x", 0),
        layer(
            {"type": "rule", "size": 2},
            y=category("term"),
            x=quantity("conf_low", axis_title),
            x2={"field": "conf_high"},
        ),
        layer({"type": "circle", "size": 60, "opacity": 1}, y=category("term"), x=quantity("estimate", axis_title)),
    ]
    subtitle = first_of(_MOST_TERMS, len(slopes), "terms")
    return chart(title, {"data": {"values": shown}, "layer": layers, "height": {"step": 24}}, subtitle)
