"""The ROC curve."""

import numpy as np

from estimation.numerics.arrays import Vector
from estimation.plots.charts import ACCENT, MUTED, Spec, chart, data, layer, quantity

_MOST_POINTS = 1_000


def roc_plot(false: Vector, true: Vector, outcome: str, auc: Spec, statistics: Spec, threshold: float) -> Spec:
    """A long curve is thinned evenly along its length, on both sides of each cut so that its corners stay."""
    cuts = np.searchsorted(false + true, np.linspace(0, 2, _MOST_POINTS // 2))
    shown = np.arange(len(false)) if len(false) <= _MOST_POINTS else np.union1d(cuts, np.maximum(cuts - 1, 0))
    unit = {"scale": {"domain": [0, 1]}}
    axes = {
        "x": quantity("false_rate", "False positive rate (1 − specificity)") | unit,
        "y": quantity("true_rate", "True positive rate (sensitivity)") | unit,
    }
    chosen = data(false_rate=[1 - statistics["specificity"]], true_rate=[statistics["sensitivity"]])
    layers = [
        layer(
            {"type": "line", "color": MUTED, "strokeDash": [4, 3], "size": 1},
            data(false_rate=[0, 1], true_rate=[0, 1]),
            **axes,
        ),
        layer(
            "line", data(false_rate=false[shown], true_rate=true[shown], step=shown), order={"field": "step"}, **axes
        ),
        layer({"type": "circle", "color": ACCENT, "size": 70, "opacity": 1}, chosen, **axes),
    ]
    subtitle = f"Area {auc['estimate']:.3f}; the dot marks the threshold {threshold:g}"
    return chart(f"ROC curve for {outcome}", {"layer": layers, "width": 340, "height": 340}, subtitle)
