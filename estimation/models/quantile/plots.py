"""The coefficients of a quantile regression across the quantiles."""

from collections.abc import Sequence

from estimation.contract.result import Json
from estimation.design.matrix import INTERCEPT
from estimation.plots.charts import Spec, chart, data, layer, percent, quantity, reference_line
from estimation.plots.distributions import first_of

_MOST_TERMS = 12


def quantile_plot(
    taus: Sequence[float], terms: Sequence[str], estimates: Sequence[Json], level: float, outcome: str
) -> Spec:
    """A panel for each term. `estimates` run through the terms for one quantile after another."""
    slopes = [j for j, term in enumerate(terms) if term != INTERCEPT] or [0]
    x, panels = quantity("quantile", "Quantile", scale={"domain": [0, 1]}), []
    for j in slopes[:_MOST_TERMS]:
        rows = estimates[j :: len(terms)]
        values = data(
            quantile=taus, **{key: [row[key] for row in rows] for key in ("estimate", "conf_low", "conf_high")}
        )
        band: Spec = {"type": "area", "opacity": 0.2} if len(taus) > 1 else {"type": "rule", "size": 2}
        layers = [
            reference_line("y", 0),
            layer(band, values, x=x, y=quantity("conf_low", terms[j]), y2={"field": "conf_high"}),
            layer({"type": "line", "point": True}, values, x=x, y=quantity("estimate", terms[j])),
        ]
        panels.append(
            {"layer": layers, "width": 480 if len(slopes) == 1 else 230, "height": 260 if len(slopes) == 1 else 160}
        )
    subtitle = f"Estimates and {percent(level)} confidence intervals. {first_of(_MOST_TERMS, len(slopes), 'terms')}"
    body = panels[0] if len(panels) == 1 else {"concat": panels, "columns": 2}
    return chart(f"Coefficients across the quantiles of {outcome}", body, subtitle.strip().rstrip("."))
