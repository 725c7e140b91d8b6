"""`randomization_test`: Fisher's (1935) test of the sharp null hypothesis that the treatment affects no row.

    p = the share of assignments whose statistic is at least as extreme as the observed one

Under that null the outcomes would be the same under every assignment, so the test is exact. Where there are too many to
enumerate, p = (1 + count) / (1 + replications) from random ones (Phipson and Smyth, 2010).
R: `ri2::conduct_ri`, `coin::oneway_test`. Stata: `ritest`.
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pyarrow as pa
from pydantic import Field

from estimation.contract.context import Context
from estimation.contract.fit import RowsFit
from estimation.contract.inference import hypothesis_test
from estimation.contract.inherited_warnings import repeat_warnings
from estimation.contract.method import Example, method
from estimation.contract.parts import Advance, Parts
from estimation.contract.request import ColumnName, DataRequest, FitRequest, Preview, Seed
from estimation.contract.result import Result, table
from estimation.design.frame import Frame
from estimation.errors import Problem, quoted
from estimation.language.parse import parse_expression
from estimation.language.tree import Name, names_in
from estimation.models.causal.ate.fit import AteFit
from estimation.models.causal.captions import p_value_text, rounded
from estimation.models.causal.inputs import indicator, indicator_needs
from estimation.models.linear.ols import OlsFit
from estimation.notices import warn
from estimation.numerics.arrays import Vector
from estimation.numerics.groups import Groups
from estimation.plots.charts import ACCENT, Spec, chart, reference_line
from estimation.plots.distributions import histogram
from estimation.postestimation.randomization.assignments import Assignments
from estimation.postestimation.randomization.statistic import PermutedStatistic
from estimation.postestimation.resampling.replications import (
    Schedule,
    first_failure,
    packed,
    require_replications,
    unpacked,
    warn_of_failures,
)

_TIE = 1e-9
"""Statistics this close, relatively, are equal. Ties are common, and rounding must not decide whether one counts."""
_CELLS_PER_BATCH, _LARGEST_BATCH = 2**19, 64


class RandomizationTestRequest(FitRequest):
    inherits_all_warnings = False  # The test is exact, whatever the fit's standard errors are worth.
    method: Literal["randomization_test"]
    treatment: ColumnName | None = Field(None, description="The 0/1 column to permute. By default that of `ate`.")
    term: str | None = Field(None, description="The term to test. By default the treatment's.")
    strata: ColumnName | None = Field(None, description="A column within whose values the treatment was assigned.")
    cluster: ColumnName | None = Field(None, description="A column whose values were assigned as whole clusters.")
    statistic: Literal["estimate", "t"] = Field(
        "estimate", description="`t` uses the fit's `vcov`, and holds its size also where effects differ between rows."
    )
    alternative: Literal["two_sided", "greater", "less"] = Field("two_sided", description="The tail that counts.")
    replications: int = Field(
        9999, ge=1, description="The most assignments to use. If no more exist, the test is exact."
    )
    seed: Seed = None

    def treatment_of(self, fit: DataRequest) -> str:
        own = getattr(fit, "treatment", None)
        if own is None and self.treatment is None:
            raise Problem("invalid_request", f'For a fit of "{fit.method}", name the column to permute in "treatment".')
        if own is not None and self.treatment not in (None, own):
            raise Problem("invalid_request", f'The fit\'s treatment is {quoted([own])}. Leave "treatment" out.')
        return str(own or self.treatment)

    def check(self, preview: Preview) -> None:
        require_replications(self.replications)
        fit = preview.fit(self.fit, self.method)
        frame, treatment = preview.frame(fit), self.treatment_of(fit)
        for name in filter(None, (self.strata, self.cluster)):
            frame.evaluate(Name.of(name))
        indicator_needs(frame, treatment)
        _require_recomputable(fit, frame, treatment)


def _require_recomputable(fit: DataRequest, frame: Frame, treatment: str) -> None:
    """A refit recomputes the formula's terms, but not the derived columns, and must keep the outcome."""
    derived: set[str] = set()
    for name, expression in fit.columns.items():
        if name != treatment and (derived | {treatment}).intersection(names_in(parse_expression(expression))):
            derived.add(name)
    needs = fit.needs(frame)
    used = {name for node in needs.variables for name in names_in(node)}
    if stale := sorted(derived & used):
        raise Problem(
            "invalid_request",
            f'The fit uses {quoted(stale)}, which "columns" derives from {quoted([treatment])} and which would not be '
            "permuted with it. Write the expression in the formula, where it is recomputed.",
        )
    if treatment not in used:
        raise Problem(
            "invalid_request", f"The fit does not use {quoted([treatment])}, so permuting it changes nothing."
        )
    if treatment in names_in(needs.numbers[0]):
        raise Problem(
            "invalid_request", f"The fit's outcome is computed from {quoted([treatment])}, and must stay as it is."
        )


@method(
    summary="Fisher's exact test of no treatment effect, by permuting the treatment within strata or by clusters.",
    example=Example(
        {"method": "randomization_test", "fit": "$1", "seed": 1},
        data="causaldata/nsw_mixtape",
        fits=({"method": "ate", "dataset": "$data", "outcome": "re78", "treatment": "treat"},),
    ),
)
def randomization_test(request: RandomizationTestRequest, context: Context) -> Parts:
    fit = context.fit(request.fit, RowsFit)
    assert isinstance(fit, OlsFit | AteFit)
    stored = context.result(request.fit)
    repeat_warnings(stored, resolved={notice.code for notice in stored.warnings} - {"poor_overlap"})
    test = _RandomizationTest(request, fit, stored)
    return Parts("assignments", test.schedule.sizes, test.run, test.combine)


class _RandomizationTest:
    def __init__(self, request: RandomizationTestRequest, fit: OlsFit | AteFit, stored: Result) -> None:
        self.stored = stored
        self.request, self.fit, self.treatment = request, fit, request.treatment_of(fit.request)
        self.treated = indicator(fit.sample, self.treatment)
        self.assignments = Assignments(fit.sample, self.treatment, self.treated, request.strata, request.cluster)
        self.statistic = PermutedStatistic(fit, self.treatment, request.term, request.statistic == "t")
        self.enumerates = self.assignments.count <= request.replications
        count = int(min(self.assignments.count, request.replications))
        batch_size = int(np.clip(_CELLS_PER_BATCH // fit.sample.n, 1, _LARGEST_BATCH))
        self.schedule = Schedule(count, request.seed or 0, batch_size, self.statistic.seconds)

    def run(self, part: int, advance: Advance) -> pa.Table:
        values: list[float] = []
        self.statistic.first_failure = None
        for batch in self.schedule.batches(part):
            if self.enumerates:
                assignments = self.assignments.numbered(batch.first + np.arange(batch.count))
            else:
                assignments = self.assignments.draw(batch.count, batch.random)
            values.extend(self.statistic.under(assignments))
            advance(len(values))
        return packed(np.array(values), self.statistic.first_failure)

    def combine(self, tables: Sequence[pa.Table]) -> Result:
        draws, reason = unpacked(list(tables), 1)[:, 0], first_failure(list(tables))
        used, observed = draws[~np.isnan(draws)], self.statistic.observed
        if len(used) <= self.enumerates:
            raise Problem("not_identified", f"No other assignment could be fitted. The first failure: {reason}")
        warn_of_failures(len(draws) - len(used), len(draws), "assignments", reason)
        self._warn_of_ignored_clusters()
        count = _count_as_extreme(used, observed, self.request.alternative)
        p_value = count / len(used) if self.enumerates else (1 + count) / (1 + len(used))
        return Result(
            statistics={"replications": len(used), "enumerated": bool(self.enumerates)},
            tests=[hypothesis_test("randomization", 0, "permutation", p_value) | {"statistic": observed}],
            sample=self.fit.sample.summary(),
            tables={"draws": table({"replication": np.arange(len(draws)) + 1, "statistic": draws})},
            plots={"histogram": self._plot(used, p_value)},
        )

    def _warn_of_ignored_clusters(self) -> None:
        """A treatment that is constant within the clusters that the fit has or suggests was likely assigned to them."""
        request, sample, units = self.fit.request, self.fit.sample, self.assignments.units
        names = [*getattr(request.vcov, "by", ()), request.index.entity]
        for remedy in (notice.remedy for notice in self.stored.warnings if notice.code == "clustered_errors"):
            names += [remedy.get("cluster"), *remedy.get("vcov", {}).get("by", ())] if remedy else []
        for name in dict.fromkeys(filter(None, names)):
            groups = sample.groups(Name.of(name))
            if groups.count < units.count and groups.nested_in(Groups.of(self.treated)):
                warn(
                    "clusters_ignored",
                    f"{quoted([self.treatment])} is the same within each {quoted([name])}, but it was permuted within "
                    'them too. If whole clusters were assigned, the p-value is too small: name them as "cluster".',
                    remedy={"cluster": name},
                )

    def _plot(self, draws: Vector, p_value: float) -> Spec:
        observed, kind = self.statistic.observed, "t statistic" if self.request.statistic == "t" else "Estimate"
        layers = [histogram(draws, f"{kind} of {self.statistic.term}")]
        if np.isfinite(observed):
            layers.append(reference_line("x", observed, ACCENT))
        which = "possible" if self.enumerates else "random"
        subtitle = (
            f"{len(draws):,} {which} assignments. Orange: observed, {rounded(observed)} ({p_value_text(p_value)})"
        )
        return chart("If the treatment had no effect", {"layer": layers}, subtitle)


def _count_as_extreme(draws: Vector, observed: float, alternative: str) -> int:
    if alternative == "two_sided":
        draws, observed = np.abs(draws), abs(observed)
    elif alternative == "less":
        draws, observed = -draws, -observed
    size = max(abs(observed), np.median(np.abs(draws)))  # An observed 0 is itself only rounding error.
    return int(np.count_nonzero(draws >= observed - (_TIE * size if np.isfinite(size) else 0)))
