"""`bootstrap`: any fitted model, refitted to resampled data (Efron, 1979).

The standard error is the standard deviation of the replicates θ*, and the bias the mean of θ* − θ.
R: `boot::boot`. Stata: the `bootstrap` prefix.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa

from estimation.contract.context import Context
from estimation.contract.fit import Fit
from estimation.contract.inference import estimates_result
from estimation.contract.inherited_warnings import repeat_warnings
from estimation.contract.method import Example, method
from estimation.contract.parts import Advance, Parts
from estimation.contract.result import Result, keyed_table
from estimation.covariance.matrix import Covariance
from estimation.errors import Problem, quoted
from estimation.language.coefficients import CoefficientFunctions
from estimation.language.parse import parse_expression
from estimation.limits import require_memory
from estimation.notices import warn
from estimation.numerics.arrays import Matrix, Vector
from estimation.numerics.linalg.gram import cross_product
from estimation.numerics.linalg.nearest_psd import nearest_psd
from estimation.numerics.moments import centered
from estimation.postestimation.dependence import resolved_warnings
from estimation.postestimation.resampling import intervals
from estimation.postestimation.resampling.bootstrap_request import BootstrapRequest
from estimation.postestimation.resampling.plan import Planner
from estimation.postestimation.resampling.plots import bootstrap_plot
from estimation.postestimation.resampling.replications import (
    Schedule,
    first_failure,
    packed,
    require_replications,
    unpacked,
    warn_of_failures,
)
from estimation.postestimation.resampling.replicator import Replicator
from estimation.postestimation.resampling.schemes import PairsBootstrap, Subsampling


@method(
    summary="Standard errors, bias and intervals for any fitted model, from refitting it to resampled data.",
    example=Example(
        {"method": "bootstrap", "fit": "$1", "expressions": {"peak": "-experience / (2 * I(experience^2))"}, "seed": 1},
        "AER/CPS1985",
        fits=(
            {"method": "ols", "dataset": "$data", "formula": "log(wage) ~ education + experience + I(experience^2)"},
        ),
    ),
    capabilities=("hypothesis", "delta", "compare", "adjust", "shrink"),
)
def bootstrap(request: BootstrapRequest, context: Context) -> Parts:
    job = _Bootstrap(request, context.fit(request.fit, Fit), context.result(request.fit))
    return Parts("replications", [*job.schedule.sizes, *job.jackknife.sizes], job.run, job.combine)


class _Bootstrap:
    """The parts of the replications come first. Under `bca`, those of the jackknife follow."""

    def __init__(self, request: BootstrapRequest, fit: Fit, stored: Result) -> None:
        if not fit.terms:
            raise Problem("invalid_request", "The fit estimates no term, so there is nothing to bootstrap.")
        if taken := [name for name in request.expressions if name in fit.terms]:
            raise Problem("invalid_request", f"{quoted(taken)} is a term already. Give the expression another name.")
        nodes = [parse_expression(text) for text in request.expressions.values()]
        functions = CoefficientFunctions(nodes, fit.terms, stored.dropped_terms) if nodes else None
        self.request, self.sample, self.names = request, stored.sample, [*fit.terms, *request.expressions]
        if dropped := stored.dropped_terms:
            warn("collinear_dropped", f"The fit dropped {quoted(dropped)} as collinear, as do its replicates.", dropped)
        self.plan = Planner.of(request, fit, stored.vcov).plan()
        repeat_warnings(stored, resolved=resolved_warnings(stored, self.plan.equivalent, fit.sample))
        self.scheme, self.n = self.plan.scheme, fit.sample.n
        self.replicator = Replicator(fit, self.scheme, functions, studentized=request.interval == "studentized")

        left_out = self.scheme.count if isinstance(self.scheme, PairsBootstrap) and request.interval == "bca" else 0
        require_replications(left_out)
        require_memory(4 * (request.replications + left_out) * len(self.replicator.original), "the replicates")
        batch_size = int(np.clip(2**19 // self.n, 1, 32))
        # A shortcut's matrix products gain from many draws at once.
        together = 4 if self.replicator.shortcut and self.n <= 2**14 else 1
        self.schedule = Schedule(request.replications, request.seed or 0, batch_size, self.replicator.seconds, together)
        self.jackknife = replace(self.schedule, replications=left_out)

    def run(self, part: int, advance: Advance) -> pa.Table:
        stage, draws = self._draws(part)
        blocks: list[Matrix] = []
        done, failure = 0, None
        while several := list(islice(draws, self.schedule.at_once)):
            rows, problem = self.replicator.rows(several, lambda count: advance(done + count, stage))  # noqa: B023
            blocks.append(rows)
            done, failure = done + len(several), failure or problem
        return packed(np.vstack(blocks), failure)

    def _draws(self, part: int) -> tuple[str, Iterator[Any]]:
        scheme, beyond = self.scheme, part - len(self.schedule.sizes)
        if beyond >= 0 and isinstance(scheme, PairsBootstrap):
            units = (batch.first + j for batch in self.jackknife.batches(beyond) for j in range(batch.count))
            return "jackknife", map(scheme.all_but, units)
        batches = self.schedule.batches(part)
        return "replications", (scheme.draw(batch.random) for batch in batches for _ in range(batch.count))

    def combine(self, tables: Sequence[pa.Table]) -> Result:
        request, k, tables = self.request, len(self.names), list(tables)
        rows, jackknife = np.split(unpacked(tables, len(self.replicator.original)), [request.replications])
        present, reason = ~np.isnan(rows[:, :k]), first_failure(tables)
        counts = present.sum(axis=0)
        if counts.max() < 2:
            raise Problem("not_converged", f"Fewer than two of the replications succeeded. The first failure: {reason}")
        self._warn_of_failures(present, reason)
        warn_of_failures(int(np.isnan(jackknife[:, :k]).any(axis=1).sum()), len(jackknife), "fits of the jackknife", "")

        theta = self.replicator.original[:k]
        bias = np.nansum(rows[:, :k] - theta, axis=0) / np.where(counts > 1, counts, np.nan)
        if isinstance(self.scheme, Subsampling):
            m, n = self.scheme.size, self.n
            bias *= m / (n - m)
            rows[:, :k] = theta + np.sqrt(m / (n - m)) * (rows[:, :k] - theta)
            rows[:, k:] *= np.sqrt(m / n)
        options = {"type": "bootstrap", "interval": request.interval}
        result = estimates_result(
            self.names, theta, Covariance.of(_covariance(rows[:, :k]), None, options), request.level
        )
        for j, row in enumerate(result.estimates):
            low, high = self._interval(j, rows[present[:, j]], jackknife[~np.isnan(jackknife[:, j])])
            row |= {"conf_low": low, "conf_high": high, "bias": bias[j], "bias_corrected": theta[j] - bias[j]}
            row["replications"] = counts[j]
        self._warn_of_nulls(result)
        failed = int((~present).any(axis=1).sum())
        result.statistics = self.plan.statistics | {"replications": request.replications, "failed": failed}
        result.sample = self.sample
        result.tables["draws"] = keyed_table({"replication": np.arange(len(rows)) + 1}, self.names, rows[:, :k])
        result.plots["histogram"] = bootstrap_plot(result.estimates, rows[:, :k], request.level, request.interval)
        return result

    def _warn_of_failures(self, present: np.ndarray, reason: str) -> None:
        is_complete, is_used = present.all(axis=1), present.any(axis=1)
        if (is_complete == is_used).all():
            warn_of_failures(int((~is_used).sum()), len(present), "replications", reason)
            return
        affected = [self.names[j] for j in np.flatnonzero(~present.all(axis=0))]
        warn(
            "failed_replications",
            f"{int((~is_complete).sum()):,} of {len(present):,} replications lack an estimate of one or more of "
            f'{quoted(affected)}. Each term uses those that have it, as counted in its "replications". The first '
            f"failure: {reason}",
            affected,
        )

    def _interval(self, j: int, rows: Matrix, jackknife: Matrix) -> Vector:
        if len(rows) < 2:
            return np.full(2, np.nan)
        original, k, alpha = self.replicator.original, len(self.names), 1 - self.request.level
        theta, replicates, tails = original[j], rows[:, j], np.array([alpha / 2, 1 - alpha / 2])
        if (replicates == theta).all():
            return np.array([theta, theta])
        match self.request.interval:
            case "percentile":
                return intervals.percentile(replicates, tails)
            case "basic":
                return intervals.basic(theta, replicates, tails)
            case "normal":
                return intervals.normal(theta, replicates, tails)
            case "bca":
                return intervals.bca(theta, replicates, tails, jackknife[:, j])
            case "studentized":
                return intervals.studentized(theta, replicates, tails, original[k + j], rows[:, k + j])

    def _warn_of_nulls(self, result: Result) -> None:
        if fixed := [row["term"] for row in result.estimates if row["std_error"] == 0]:
            warn("zero_variance", f"{quoted(fixed)} is the same in every replicate, so it has no test.", fixed)
        if lacking := [
            row["term"] for row in result.estimates if np.isnan(row["conf_low"]) and row["replications"] > 1
        ]:
            cause = "no standard error" if self.request.interval == "studentized" else "all its replicates on one side"
            warn(
                "no_interval",
                f'{quoted(lacking)} has {cause}, so no interval of this kind. Try "percentile".',
                lacking,
                {"interval": "percentile"},
            )


def _covariance(replicates: Matrix) -> Matrix:
    """Where replicates lack terms, each variance and correlation uses all the replicates that have its terms."""
    present = ~np.isnan(replicates)
    if (complete := present.all(axis=1)).sum() == present.any(axis=1).sum():
        return cross_product(centered(replicates[complete])[1]) / (complete.sum() - 1)
    deviations, counts = np.zeros(replicates.shape), present.sum(axis=0)
    for j in np.flatnonzero(counts):
        deviations[present[:, j], j] = centered(replicates[present[:, j], j])[1]
    shared_squares = np.square(deviations).T @ present
    correlations = np.nan_to_num(cross_product(deviations) / np.sqrt(shared_squares) / np.sqrt(shared_squares.T))
    np.fill_diagonal(correlations, 1)
    correlations = nearest_psd(correlations)  # correlations from different replicates need not be consistent
    scale = np.sqrt(np.diag(shared_squares) / np.where(counts > 1, counts - 1, np.nan) / np.diag(correlations))
    return correlations * np.outer(scale, scale)
