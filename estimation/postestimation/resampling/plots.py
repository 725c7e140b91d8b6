"""The plots of bootstraps and simulations."""

from collections.abc import Sequence

import numpy as np

from estimation.contract.result import Json
from estimation.numerics.arrays import Matrix, Vector
from estimation.plots.charts import ACCENT, Spec, chart, data, layer, percent, quantity, reference_line
from estimation.plots.distributions import MOST_PANELS, first_of, histogram, panels

_DARK = "#1f2937"


def bootstrap_plot(estimates: list[Json], replicates: Matrix, level: float, interval: str) -> Spec:
    marks = {"estimate": ACCENT, "conf_low": _DARK, "conf_high": _DARK}
    key = f"Orange: the estimate. Black: its {percent(level)} {interval} interval"
    return _histograms("Bootstrap replicates", key, estimates, replicates, marks)


def study_plot(estimates: list[Json], draws: Matrix) -> Spec:
    key = "Orange: the truth" if any("truth" in row for row in estimates) else ""
    return _histograms("Estimates over the replications", key, estimates, draws, {"truth": ACCENT})


def t_histogram_plot(null: str, replicates: Vector, t: float) -> Spec:
    layers = [histogram(replicates, "Bootstrap t statistic"), reference_line("x", t, ACCENT)]
    return chart(f"The t statistic under {null}", {"layer": layers}, f"Orange: the sample's, {t:.3g}")


def p_value_plot(name: str, values: Vector, p_values: Sequence[float], alpha: float) -> Spec:
    y = quantity("p", "Bootstrap p-value") | {"scale": {"domain": [0, 1]}}
    curve = layer("line", data(value=values, p=p_values), x=quantity("value", f"Value of {name} under the null"), y=y)
    subtitle = f"The interval is where the curve lies above {alpha:g}"
    return chart("The test inverted", {"layer": [curve, reference_line("y", alpha, ACCENT)]}, subtitle)


def _histograms(title: str, key: str, estimates: list[Json], draws: Matrix, marks: dict[str, str]) -> Spec:
    shown = [
        [
            histogram(values, row["term"]),
            *(
                reference_line("x", row[field], color)
                for field, color in marks.items()
                if np.isfinite(row.get(field, np.nan))
            ),
        ]
        for row, values in zip(estimates[:MOST_PANELS], draws.T, strict=False)
    ]
    return chart(
        title, panels(shown), ". ".join(filter(None, [key, first_of(MOST_PANELS, len(estimates), "estimates")]))
    )
