"""How alike the treated and the controls are: in their covariates, and in their propensity scores."""

import numpy as np

from estimation.contract.result import Result, table
from estimation.errors import quoted
from estimation.notices import warn
from estimation.numerics.arrays import Mask, Vector
from estimation.numerics.groups import Groups
from estimation.plots.charts import ACCENT, MAIN, Spec, category, chart, data, layer, quantity, reference_line
from estimation.plots.distributions import first_of
from estimation.regression.within import Columns

_MOST_TERMS = 60
_LEAST_SCORE = 0.01
_BINS = 40


def report_balance(result: Result, x: Columns, treated: Mask, weights: Vector | None = None) -> None:
    """The table and the plot `balance`, where there are covariates."""
    if not x.names:
        return
    arms = Groups.of(treated)
    means = arms.mean(x.values)
    variances = arms.sum((x.values - means[arms.codes]) ** 2) / (arms.sizes - 1)[:, None]
    spreads = np.sqrt(variances.mean(axis=0))
    varies = spreads > 1e-13 * np.abs(means).max(axis=0)
    if not varies.all():
        constant = quoted(np.array(x.names)[~varies])
        warn("no_variation", f"{constant} has no standardized difference: its spread in the arms is 0 or unknown.")
    gaps = {"std_difference": means[1] - means[0]}
    if weights is not None:
        gaps["std_difference_weighted"] = np.diff(arms.mean(x.values, weights), axis=0)[0]
    gaps = {name: gap / np.where(varies, spreads, np.nan) for name, gap in gaps.items()}
    result.tables["balance"] = table({"term": x.names, "mean_treated": means[1], "mean_control": means[0]} | gaps)
    result.plots["balance"] = _balance_plot(x.names, list(gaps.values()))


def report_overlap(result: Result, scores: Vector, treated: Mask, treatment: str) -> None:
    if extreme := np.count_nonzero((scores < _LEAST_SCORE) | (scores > 1 - _LEAST_SCORE)):
        warn(
            "poor_overlap",
            f"In {extreme:,} of the {len(scores):,} rows the propensity score is below 0.01 or above 0.99. Such rows "
            'have few counterparts in the other arm, so the estimate is fragile. Look at the plot "overlap".',
        )
    result.plots["overlap"] = _overlap_plot(scores, treated, treatment)


def _balance_plot(terms: list[str], gaps: list[Vector]) -> Spec:
    shown, kinds = terms[:_MOST_TERMS], ["Raw", "Weighted"][: len(gaps)]
    values = np.concatenate([gap[:_MOST_TERMS] for gap in gaps])
    legend = {} if len(kinds) > 1 else {"legend": None}
    points = layer(
        {"type": "point", "filled": True, "size": 70, "opacity": 0.9},
        data(term=shown * len(kinds), kind=np.repeat(kinds, len(shown)), gap=values),
        x=quantity("gap", "Treated less controls, in standard deviations"),
        y=category("term", axis={"grid": True}),
        color=category("kind", **legend),
        shape=category("kind", **legend),
    )
    layers = [reference_line("x", -0.1), reference_line("x", 0.1), points]
    subtitle = first_of(_MOST_TERMS, len(terms), "terms") or "The dashed lines at ±0.1 mark a common rule of thumb"
    return chart("Balance of the covariates", {"layer": layers, "height": {"step": 24}}, subtitle)


def _overlap_plot(scores: Vector, treated: Mask, treatment: str) -> Spec:
    """Shares rather than counts, so that a small arm shows as well as a large one."""
    margin = 0.0 if np.ptp(scores) > 1e-6 else 0.01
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
