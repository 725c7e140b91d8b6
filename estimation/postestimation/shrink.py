"""`shrink`: empirical Bayes estimates of one term of a grouped fit, by the normal-normal model (Morris 1983).

    bᵢ ~ N(μ, τ² + sᵢ²),    μ = Σwᵢbᵢ / Σwᵢ  with  wᵢ = 1/(τ² + sᵢ²)
    θᵢ = λᵢbᵢ + (1 − λᵢ)μ,    var θᵢ = λᵢsᵢ² + (1 − λᵢ)²/Σwᵢ,    λᵢ = τ²wᵢ

τ² maximizes the restricted likelihood. R: `metafor::rma(method = "REML")` and its `blup`. Stata: `meta summarize`.
"""

from typing import Literal

import numpy as np
import pyarrow.compute as pc
from pydantic import Field

from estimation.contract.context import Context
from estimation.contract.inference import estimate_columns, estimate_rows
from estimation.contract.inherited_warnings import repeat_warnings
from estimation.contract.method import Example, method
from estimation.contract.request import FitRequest, Preview
from estimation.contract.result import Json, Result, spare_name, table
from estimation.errors import Problem, no_such, quoted
from estimation.notices import warn
from estimation.numerics.arrays import Indices, Mask, Vector
from estimation.numerics.tolerances import LARGEST_SQUARABLE, SMALLEST_SQUARABLE
from estimation.plots.charts import ACCENT, MUTED, chart, data, layer, quantity, reference_line, thinned

_GRID = np.append(0, np.logspace(-12, 1, 53))
"""Where the search for τ² looks first, in units of the largest squared distance between two estimates."""

_BISECTIONS = 60


class ShrinkRequest(FitRequest):
    handles_groups = True
    inherits_all_warnings = False
    method: Literal["shrink"]
    term: str = Field(description="The term whose estimates are pulled toward their common mean.")

    def check(self, preview: Preview) -> None:
        fitted = preview.supporting(self.fit, self.method)
        if not isinstance(fitted, FitRequest) and not getattr(fitted, "by", None):
            raise _needs_groups()


def _needs_groups() -> Problem:
    return Problem("invalid_request", '"shrink" needs a fit with an estimate for each group. Fit it with "by".')


def between_variance(b: Vector, variances: Vector) -> float:
    """The τ² at the highest maximum of the restricted likelihood, which can have several."""

    def log_likelihood(tau2: float) -> float:
        w = 1 / (tau2 + variances)
        return float(np.log(w).sum() - np.log(w.sum()) - w @ (b - w @ b / w.sum()) ** 2) / 2

    def score(tau2: float) -> float:
        w = 1 / (tau2 + variances)
        pulls = w * (b - w @ b / w.sum())
        return float(pulls @ pulls - w.sum() + w @ w / w.sum())

    grid = _GRID * np.ptp(b) ** 2
    rises = [score(tau2) > 0 for tau2 in grid]
    candidates = [] if rises[0] else [0.0]
    for j in (j for j in range(len(grid) - 1) if rises[j] and not rises[j + 1]):
        low, high = grid[j], grid[j + 1]
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            low, high = (middle, high) if score(middle) > 0 else (low, middle)
        candidates.append(low)
    return max(candidates, key=log_likelihood, default=0.0)


def _raw_estimates(request: ShrinkRequest, context: Context) -> tuple[Vector, Vector]:
    """Each group's estimate and standard error, or NaN."""
    stored = context.jobs.groups(request.fit)
    estimates, starts = stored.table("estimates")
    terms = estimates["term"].unique().to_pylist()
    term = next((name for name in (request.term, request.term.replace(" ", "")) if name in terms), None)
    if term is None:
        raise Problem("unknown_term", no_such("term", request.term, terms))
    rows: Indices = np.flatnonzero(pc.equal(estimates["term"], term))
    columns = np.full((2, stored.keys.count), np.nan)
    for column, name in zip(columns, ("estimate", "std_error"), strict=True):
        column[np.searchsorted(starts, rows, "right") - 1] = estimates[name].take(rows).cast("double").to_numpy()
    return columns[0], columns[1]


def _shrinkage_plot(term: str, raw: Vector, shrunk: Vector, mean: float) -> Json:
    shown, ends = thinned(raw, shrunk), [min(raw.min(), mean), max(raw.max(), mean)]
    axes = {"x": quantity("raw", "The group's own estimate"), "y": quantity("shrunk", "Shrunk estimate")}
    layers = [
        layer({"type": "line", "color": MUTED, "strokeDash": [4, 3], "size": 1}, data(raw=ends, shrunk=ends), **axes),
        reference_line("y", mean, ACCENT),
        layer({"type": "circle", "size": 45, "opacity": 0.7}, data(raw=raw[shown], shrunk=shrunk[shown]), **axes),
    ]
    subtitle = "A precise estimate stays near the diagonal; a noisy one moves to the common mean"
    return chart(f"Shrinkage of {term}", {"layer": layers}, subtitle)


@method(
    summary="Pulls a grouped fit's noisy estimates of one term toward their common mean, by empirical Bayes.",
    example=Example(
        {"method": "shrink", "fit": "$1", "term": "value"},
        data="plm/Grunfeld",
        fits=({"method": "ols", "dataset": "$data", "formula": "inv ~ value + capital", "by": ["firm"]},),
    ),
)
def shrink(request: ShrinkRequest, context: Context) -> Result:
    if context.jobs.by(request.fit) is None:
        raise _needs_groups()
    stored, (raw, raw_errors) = context.jobs.groups(request.fit), _raw_estimates(request, context)
    known: Mask = (
        (np.abs(raw) < LARGEST_SQUARABLE) & (raw_errors > SMALLEST_SQUARABLE) & (raw_errors < LARGEST_SQUARABLE)
    )
    if known.sum() < 2:
        raise Problem(
            "too_few_observations",
            f"Shrinking needs two groups with an estimate of {quoted([request.term])} and a positive standard error, "
            f"and this fit has {known.sum()}.",
        )
    unit = np.median(raw_errors[known])
    tau2 = between_variance(raw[known] / unit, (raw_errors[known] / unit) ** 2) * unit**2
    weights = np.where(known, 1 / (tau2 + raw_errors**2), 0)
    mean, mean_variance = weights[known] @ raw[known] / weights.sum(), 1 / weights.sum()
    share = tau2 * weights
    shrunk = np.where(known, share * raw + (1 - share) * mean, mean)
    errors = np.sqrt((1 - share) * tau2 + (1 - share) ** 2 * mean_variance)

    if tau2 == 0:
        warn(
            "boundary",
            "The groups differ no more than their standard errors explain, so tau is 0 and all get the mean.",
        )
    if not known.all():
        warn(
            "missing_values",
            f"{(~known).sum():,} of {len(known):,} groups have no estimate of {quoted([request.term])} with a positive "
            f"standard error (the first is {stored.keys.name(int(known.argmin()))}), so they get the common mean.",
        )
    repeat_warnings(Result(warnings=stored.warnings_of(np.flatnonzero(known))), [request.term])
    inference = estimate_columns(shrunk, errors, None, request.level)
    columns = {"raw": raw, "raw_std_error": raw_errors}
    columns |= {name: inference[name] for name in ("estimate", "std_error", "conf_low", "conf_high")}
    keys = {spare_name(name, columns): stored.keys.table[name] for name in stored.keys.by}
    return Result(
        estimates=estimate_rows(["mean"], [mean], [np.sqrt(mean_variance)], None, request.level),
        statistics={"tau": np.sqrt(tau2), "groups": known.sum()},
        tables={"shrunk": table(keys | columns)},
        plots={"shrinkage": _shrinkage_plot(request.term, raw[known], shrunk[known], mean)},
    )
