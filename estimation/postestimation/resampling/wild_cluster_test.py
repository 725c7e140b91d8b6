"""`wild_cluster_test`: the wild cluster bootstrap with the null imposed, and the interval that inverts it.

Each replicate multiplies a cluster's restricted residuals by one random weight, refits, and computes the cluster-robust
t statistic t*. The p-value is the share of replicates with |t*| ≥ |t| (Cameron, Gelbach and Miller, 2008).
Stata: `boottest`. R: `fwildclusterboot::boottest`.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import ClassVar, Literal

import numpy as np
import pyarrow as pa
from pydantic import Field

from estimation.contract.context import Context
from estimation.contract.fit import Fit
from estimation.contract.inference import hypothesis_test
from estimation.contract.inherited_warnings import repeat_warnings
from estimation.contract.method import Example, method
from estimation.contract.parts import Advance, Parts
from estimation.contract.request import ColumnName, Expression, FitRequest, Preview, Seed
from estimation.contract.result import Json, Result
from estimation.covariance.clustered import cluster_factor
from estimation.covariance.options import Cluster
from estimation.covariance.sandwich import Sandwich
from estimation.design.frame import Index
from estimation.errors import Problem, quoted
from estimation.language.coefficients import CoefficientFunctions
from estimation.language.parse import parse_equation
from estimation.language.tree import spell
from estimation.limits import require_memory
from estimation.models.iv.iv import IvFit, IvRequest
from estimation.notices import warn
from estimation.numerics.arrays import Matrix, Vector
from estimation.numerics.groups import Groups
from estimation.postestimation.dependence import resolved_warnings
from estimation.postestimation.resampling.plots import p_value_plot, t_histogram_plot
from estimation.postestimation.resampling.replications import (
    Batch,
    Replications,
    Schedule,
    packed,
    require_replications,
    unpacked,
)
from estimation.postestimation.resampling.units import cluster_columns, drawn_clusters, require_one_column
from estimation.postestimation.resampling.wild_cluster_iv import WildClusterIv
from estimation.postestimation.resampling.wild_cluster_ols import WildClusterOls
from estimation.postestimation.resampling.wild_weights import WildWeights, wild_weights
from estimation.regression.linear_fit import LinearFit

_SEARCHED = np.concatenate([np.arange(0, 8, 0.125), np.geomspace(8, 2**17, 43)])
"""The distances from the estimate, in standard errors, at which an end of the interval is looked for."""
_PRECISION = 1e-6
"""Of an end of the interval, in standard errors."""
_CANCELLED = 1e-10
"""Cluster totals below this share of the rows' own contributions are rounding error."""
_BATCH_NUMBERS = 2**16
_FEW_FOR_SIGNS = 12
"""With fewer clusters, two-point weights give too few distinct replicates (Webb, 2023)."""

WildCluster = WildClusterOls | WildClusterIv


class WildClusterTestRequest(FitRequest):
    inherits_all_warnings: ClassVar[bool] = False
    method: Literal["wild_cluster_test"]
    null: Expression = Field(description="One linear restriction with a number on the right, such as `a - 2*b = 0.5`.")
    cluster: ColumnName | None = Field(None, description="The clusters; by default the fit's, else `index.entity`.")
    weights: WildWeights = "rademacher"
    replications: Replications = 9_999
    seed: Seed = None

    def check(self, preview: Preview) -> None:
        require_replications(self.replications)
        fitted = preview.fit(self.fit, self.method)
        parse_equation(self.null)
        if isinstance(fitted, IvRequest) and fitted.estimator != "2sls":
            raise Problem("invalid_request", f'"{self.method}" supports "2sls", not "{fitted.estimator}".')
        preview.frame(fitted)[self.cluster_column(fitted.model_dump().get("vcov"), fitted.index)]

    def cluster_column(self, vcov: Json | None, index: Index) -> str:
        return require_one_column(self.cluster, cluster_columns(vcov) or list(filter(None, [index.entity])))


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
    capabilities=("compare", "adjust"),
)
def wild_cluster_test(request: WildClusterTestRequest, context: Context) -> Parts:
    fit, stored = context.fit(request.fit, Fit), context.result(request.fit)
    if not isinstance(fit, LinearFit):
        raise Problem(
            "invalid_request",
            '"wild_cluster_test" needs a fit that is one regression, and this estimator is not. Choose an estimator '
            'such as "twfe" or "lin", or run "bootstrap" with the scheme "cluster".',
        )
    name, estimate, target, restriction = _read_null(request.null, fit, stored.dropped_terms)
    column = request.cluster_column(stored.vcov, fit.sample.frame.index)
    clusters = drawn_clusters(fit.sandwich.sample, column)
    s, g = _std_error(fit.sandwich, restriction, clusters), clusters.count
    if s == 0:
        raise Problem(
            "not_identified",
            f"The standard error of {quoted([name])} is 0 with clusters of {quoted([column])}: the fit is perfect, its "
            "restrictions fix the value, or it rests on whole clusters' means.",
        )
    _repeat_warnings(stored, fit, restriction, column)
    t = (estimate - target) / s
    test: WildCluster = (
        WildClusterIv(fit, restriction, s, t, clusters)
        if isinstance(fit, IvFit)
        else WildClusterOls(fit.sandwich, restriction, s, clusters)
    )
    enumerated = request.weights == "rademacher" and g < 64 and 2**g <= request.replications
    count, size = 2**g if enumerated else request.replications, test.numbers_per_replicate
    require_memory(2 * count * test.width, "the replicates")
    schedule = Schedule(count, request.seed or 0, max(_BATCH_NUMBERS // size, 1), 1e-7 + 1e-8 * size)

    def weights(batch: Batch) -> Matrix:
        if enumerated:
            return 1.0 - 2 * (np.arange(batch.first, batch.first + batch.count) >> np.arange(g)[:, None] & 1)
        return wild_weights(request.weights, batch.random, (batch.count, g)).T

    def run(part: int, advance: Advance) -> pa.Table:
        blocks, done = [], 0
        for batch in schedule.batches(part):
            blocks.append(test.replicates(weights(batch)))
            advance(done := done + batch.count)
        return packed(np.vstack(blocks))

    def combine(tables: Sequence[pa.Table]) -> Result:
        kept, alpha = np.ascontiguousarray(unpacked(list(tables), test.width).T), round(1 - request.level, 15)
        p_value = partial(test.p_value, kept)
        p, ends = p_value(t), np.array([_farthest_accepted(p_value, alpha, side) for side in (1, -1)])
        low, high = estimate - s * ends
        if np.isnan(ends).any():
            _warn_of_open_interval(request, g, isinstance(fit, IvFit))
        row = {"term": name, "estimate": estimate, "std_error": s, "statistic": t, "p_value": p}
        grid = np.linspace(-1.5, 1.5, 121) * np.nan_to_num(np.abs(ends), nan=6).max()
        return Result(
            estimates=[row | {"conf_low": low, "conf_high": high}],
            statistics={"clusters": g, "replications": count, "enumerated": enumerated},
            tests=[hypothesis_test("wild_cluster", t, "other", p)],
            sample=stored.sample,
            vcov={"type": "cluster", "by": [column], "clusters": {column: g}, "df": g - 1},
            plots={
                "histogram": t_histogram_plot(request.null, test.t_statistics(kept, t), t),
                "p_value_curve": p_value_plot(name, estimate - s * grid, [p_value(at) for at in grid], alpha),
            },
        )

    return Parts("replications", schedule.sizes, run, combine)


def _std_error(sandwich: Sandwich, restriction: Vector, clusters: Groups) -> float:
    """The usual cluster-robust standard error of the restriction's estimate, or 0 if it is only rounding error."""
    scores = sandwich.scores
    influences = scores.x @ (scores.rotation @ (restriction @ sandwich.bread)) * scores.errors
    std_error = np.sqrt(cluster_factor(sandwich, [clusters])) * np.linalg.norm(clusters.sum(influences))
    return float(std_error) if std_error > _CANCELLED * np.linalg.norm(influences) else 0.0


def _repeat_warnings(stored: Result, fit: LinearFit, restriction: Vector, column: str) -> None:
    """The test allows for few clusters, but not for a term that rests on very few clusters."""
    resolved = resolved_warnings(stored, Cluster(by=[column]), fit.sandwich.sample) | {"few_clusters"}
    tested = [term for term, weight in zip(fit.terms, restriction, strict=True) if weight]
    repeat_warnings(stored, tested, resolved)


def _warn_of_open_interval(request: WildClusterTestRequest, clusters: int, has_instruments: bool) -> None:
    has_few_signs = request.weights != "webb" and clusters < _FEW_FOR_SIGNS
    advice = 'Try the weights "webb", or a lower "level".' if has_few_signs else 'Try a lower "level".'
    warn(
        "unbounded_interval",
        f"With {clusters} clusters{' and these instruments' * has_instruments} the test does not reject at the size "
        f"{1 - request.level:g}, however far off the null is, so the interval has no end. {advice}",
        remedy={"weights": "webb"} if has_few_signs else None,
    )


def _read_null(text: str, fit: Fit, dropped: list[str]) -> tuple[str, float, float, Vector]:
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


def _farthest_accepted(p_value: Callable[[float], float], alpha: float, side: int) -> float:
    """The t farthest out on one side whose p-value is above α, or NaN if there is no end to them."""
    outside = np.nan
    for inside in side * _SEARCHED[::-1]:
        if p_value(inside) > alpha:
            break
        outside = inside
    while abs(outside - inside) > _PRECISION:
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if p_value(middle) > alpha else (inside, middle)
    return float((inside + outside) / 2)
