"""`wild_cluster_test`: the wild cluster bootstrap with the null imposed, and the interval that inverts it."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pyarrow as pa
from pydantic import Field

from estimation.contract.context import Context
from estimation.contract.inference import hypothesis_test
from estimation.contract.method import Example, method
from estimation.contract.parts import Advance, Parts
from estimation.contract.request import ColumnName, Expression, FitRequest, Preview, Seed
from estimation.contract.result import Result
from estimation.errors import Problem, quoted
from estimation.language.coefficients import CoefficientFunctions
from estimation.language.parse import parse_equation
from estimation.language.tree import spell
from estimation.models.linear.ols import OlsFit
from estimation.notices import warn
from estimation.numerics.arrays import Matrix, Vector
from estimation.postestimation.resampling.clusters import cluster_columns, drawn_clusters, require_one_column
from estimation.postestimation.resampling.plots import p_value_plot, t_histogram_plot
from estimation.postestimation.resampling.replications import (
    Batch,
    Replications,
    Schedule,
    packed,
    require_replications,
    unpacked,
)
from estimation.postestimation.resampling.wild_cluster_ols import MOMENTS, ClusterSums, bootstrap_t, p_value
from estimation.postestimation.resampling.wild_weights import WildWeights, wild_weights

_SEARCHED = np.concatenate([np.arange(0, 8, 0.125), np.geomspace(8, 2**17, 43)])
"""The distances from the estimate, in standard errors, at which an end of the interval is looked for."""


class WildClusterTestRequest(FitRequest):
    method: Literal["wild_cluster_test"]
    null: Expression = Field(description="One linear restriction with a number on the right, such as `a - 2*b = 0.5`.")
    cluster: ColumnName | None = Field(None, description="The clusters; by default the fit's.")
    weights: WildWeights = "rademacher"
    replications: Replications = 9_999
    seed: Seed = None

    def check(self, preview: Preview) -> None:
        require_replications(self.replications)
        fitted = preview.fit(self.fit, self.method)
        parse_equation(self.null)
        preview.frame(fitted)[require_one_column(self.cluster, cluster_columns(fitted.model_dump()["vcov"]))]


@method(
    summary="A test and an interval for one linear restriction that hold their size with few clusters.",
    example=Example(
        {"method": "wild_cluster_test", "fit": "$1", "null": "capital = 0", "seed": 1},
        "AER/Grunfeld",
        fits=(
            {
                "method": "ols",
                "dataset": "$data",
                "formula": "invest ~ value + capital",
                "vcov": {"type": "cluster", "by": ["firm"]},
            },
        ),
    ),
    capabilities=("compare",),
)
def wild_cluster_test(request: WildClusterTestRequest, context: Context) -> Parts:
    fit, stored = context.fit(request.fit, OlsFit), context.result(request.fit)
    name, estimate, target, restriction = _read_null(request.null, fit, stored.dropped_terms)
    column = require_one_column(request.cluster, cluster_columns(stored.vcov))
    clusters = drawn_clusters(fit.sample, column)
    sums, g = ClusterSums(fit.sandwich, restriction, clusters), clusters.count
    if not sums.std_error > 1e-10 * np.linalg.norm(sums.a * fit.regression.residuals):
        raise Problem(
            "not_identified",
            f"The standard error of {quoted([name])} is 0 with clusters of {quoted([column])}: the fit is perfect, its "
            "restrictions fix the value, or it rests on whole clusters' means.",
        )
    enumerated = request.weights == "rademacher" and g < 64 and 2**g <= request.replications
    count = 2**g if enumerated else request.replications
    schedule = Schedule(count, request.seed or 0, max(2**16 // g, 1), 1e-7 + 1e-8 * g)

    def weights(batch: Batch) -> Matrix:
        if enumerated:
            return 1.0 - 2 * (np.arange(batch.first, batch.first + batch.count) >> np.arange(g)[:, None] & 1)
        return wild_weights(request.weights, batch.random, (batch.count, g)).T

    def run(part: int, advance: Advance) -> pa.Table:
        blocks, done = [], 0
        for batch in schedule.batches(part):
            blocks.append(sums.moments(weights(batch)))
            advance(done := done + batch.count)
        return packed(np.vstack(blocks))

    def combine(tables: Sequence[pa.Table]) -> Result:
        moments, s = np.ascontiguousarray(unpacked(list(tables), MOMENTS).T), sums.std_error
        t, alpha = (estimate - target) / s, round(1 - request.level, 15)
        p, ends = p_value(moments, t), np.array([_farthest_accepted(moments, alpha, side) for side in (1, -1)])
        low, high = estimate - s * ends
        if np.isnan(ends).any():
            warn(
                "unbounded_interval",
                f"With {g} clusters the test does not reject at the size {alpha:g}, however far off the null is, so "
                'the interval has no end. Try the weights "webb", or a lower "level".',
            )
        row = {"term": name, "estimate": estimate, "std_error": s, "statistic": t, "p_value": p}
        grid = np.linspace(-1.5, 1.5, 121) * np.nan_to_num(np.abs(ends), nan=6).max()
        return Result(
            estimates=[row | {"conf_low": low, "conf_high": high}],
            statistics={"clusters": g, "replications": count, "enumerated": enumerated},
            tests=[hypothesis_test("wild_cluster", t, "other", p)],
            sample=stored.sample,
            vcov={"type": "cluster", "by": [column], "clusters": {column: g}, "df": g - 1},
            plots={
                "histogram": t_histogram_plot(request.null, bootstrap_t(moments, t), t),
                "p_value_curve": p_value_plot(name, estimate - s * grid, [p_value(moments, at) for at in grid], alpha),
            },
        )

    return Parts("replications", schedule.sizes, run, combine)


def _read_null(text: str, fit: OlsFit, dropped: list[str]) -> tuple[str, float, float, Vector]:
    """The left side's name and its value at the fit, the right side, and the left side's coefficients."""
    sides = parse_equation(text)
    functions = CoefficientFunctions(sides, fit.terms, dropped)
    values, jacobian = functions.values(fit.estimates), functions.jacobian(fit.estimates)
    if not (functions.is_linear and jacobian[0].any() and not jacobian[1].any() and np.isfinite(values).all()):
        raise Problem(
            "invalid_request",
            f"{quoted([text])} must have a sum of multiples of terms on the left and a number on the right, as in "
            '"a - 2*b = 0.5".',
        )
    return spell(sides[0]), values[0], values[1], jacobian[0]


def _farthest_accepted(moments: Matrix, alpha: float, side: int) -> float:
    """The t farthest out on one side whose p-value is above α, or NaN if there is no end to them."""
    outside = np.nan
    for inside in side * _SEARCHED[::-1]:
        if p_value(moments, inside) > alpha:
            break
        outside = inside
    while abs(outside - inside) > 1e-6:
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if p_value(moments, middle) > alpha else (inside, middle)
    return float((inside + outside) / 2)
