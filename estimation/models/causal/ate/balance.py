"""Covariate balance and overlap between the treated and the controls.

The standardized difference is (x̄₁ − x̄₀) / √((s₁² + s₀²)/2), with unweighted variances (Rosenbaum and Rubin, 1985).
R: `cobalt::bal.tab(s.d.denom = "pooled")`. Stata: `tebalance summarize`.
"""

import numpy as np

from estimation.contract.result import Result, table
from estimation.errors import quoted
from estimation.notices import warn
from estimation.numerics.arrays import Mask, Vector
from estimation.numerics.groups import Groups
from estimation.numerics.tolerances import ROUNDING
from estimation.plots.charts import ACCENT, MAIN, Spec, category, chart, data, layer, quantity, reference_line
from estimation.plots.distributions import first_of
from estimation.regression.within import Columns

_MOST_TERMS = 60
_NARROW_SCORES = 1e-6
"""Scores that span less than this are drawn as one value."""
_BINS = 40


def report_balance(result: Result, x: Columns, treated: Mask, weights: Vector | None = None) -> None:
    """Add the table and the plot `balance` to the result."""
    arms = Groups.of(treated)
    means = arms.mean(x.values)
    variances = arms.sum((x.values - means[arms.codes]) ** 2) / (arms.sizes - 1)[:, None]
    std_devs = np.sqrt(variances.mean(axis=0))
    varies = std_devs > ROUNDING * np.abs(means).max(axis=0)
    if not varies.all():
        constant = quoted(np.array(x.names)[~varies])
        warn("no_variation", f"{constant} has no standardized difference: its spread in the arms is 0 or unknown.")
    gaps = {"std_difference": means[1] - means[0]}
    if weights is not None:
        gaps["std_difference_weighted"] = np.diff(arms.mean(x.values, weights), axis=0)[0]
    gaps = {name: gap / np.where(varies, std_devs, np.nan) for name, gap in gaps.items()}
    result.tables["balance"] = table({"term": x.names, "mean_treated": means[1], "mean_control": means[0]} | gaps)
    result.plots["balance"] = _balance_plot(x.names, list(gaps.values()))


def _balance_plot(terms: list[str], gaps: list[Vector]) -> Spec:
    shown, kinds = terms[:_MOST_TERMS], ["Raw", "Weighted"][: len(gaps)]
    values = np.concatenate([gap[:_MOST_TERMS] for gap in gaps])
    legend = {} if len(kinds) > 1 else {"legend": None}
    points = layer(
        {"type": "point", "filled": True, "size": 70, "opacity": 0.9},
        data(term=shown * len(kinds), kind=np.repeat(kinds, len(shown)), gap=values),
        x=quantity("gap", "Treated minus controls, in standard deviations"),
        y=category("term", axis={"grid": True}),
        color=category("kind", **legend),
        shape=category("kind", **legend),
    )
    layers = [reference_line("x", -0.1), reference_line("x", 0.1), points]
    subtitle = first_of(_MOST_TERMS, len(terms), "terms") or "The dashed lines at ±0.1 mark a common rule of thumb"
    return chart("Balance of the covariates", {"layer": layers, "height": {"step": 24}}, subtitle)


def overlap_plot(scores: Vector, treated: Mask, treatment: str) -> Spec:
    """A mirrored histogram of the scores. It shows shares, so that a small arm is as visible as a large one."""
    margin = 0.0 if np.ptp(scores) > _NARROW_SCORES else 0.01
    edges = np.linspace(scores.min() - margin, scores.max() + margin, int(np.clip(np.sqrt(len(scores)), 5, _BINS)) + 1)
    names = [f"Treated ({treated.sum():,})", f"Controls ({(~treated).sum():,})"]
    shares = [sign * np.histogram(scores[arm], edges)[0] / arm.sum() for sign, arm in ((1, treated), (-1, ~treated))]
    bins = data(
        arm=np.repeat(names, len(edges) - 1),
        low=np.tile(edges[:-1], 2),
        high=np.tile(edges[1:], 2),
        share=np.concatenate(shares),
    )
    bars = layer(
        {"type": "rect", "opacity": 0.8, "stroke": "white", "strokeWidth": 0.5},
        bins,
        x=quantity("low", f"Estimated probability of {treatment}"),
        x2={"field": "high"},
        y=quantity("share", "Share of the arm", axis={"labelExpr": "format(abs(datum.value), '~%')"}),
        y2={"datum": 0},
        color=category("arm", scale={"domain": names, "range": [ACCENT, MAIN]}),
    )
    return chart("Overlap of the propensity scores", bars, "The treated point up and the controls down")
