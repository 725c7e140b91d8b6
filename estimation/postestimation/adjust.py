"""`adjust`: the p-values of one or more jobs, corrected for multiple testing.

The corrections are those of Holm (1979), Bonferroni, Benjamini and Hochberg (1995), and Romano and Wolf (2016).
R: `p.adjust`.
"""

import re
from collections.abc import Sequence
from typing import Literal, Self

import numpy as np
import pyarrow as pa
from pydantic import Field, model_validator

from estimation.contract.context import Context
from estimation.contract.fit import Fit
from estimation.contract.inherited_warnings import repeat_warnings
from estimation.contract.method import Example, method
from estimation.contract.parts import Parts
from estimation.contract.request import JobId, Preview, Request, Seed
from estimation.contract.result import Json, Result
from estimation.design.matrix import INTERCEPT
from estimation.errors import Problem, no_such, quoted
from estimation.notices import warn
from estimation.numerics.arrays import Vector
from estimation.numerics.multiple_testing import adjusted_p_values
from estimation.postestimation.resampling.replications import Replications, require_replications
from estimation.postestimation.resampling.romano_wolf import RomanoWolf, TestedFit

_CONSTANT = re.compile(rf"(.*/)?{INTERCEPT}|cut\[\d+\]", re.DOTALL)
"""An intercept, that of one of several equations, or a threshold of an ordered model."""


class AdjustRequest(Request):
    method: Literal["adjust"]
    fits: list[JobId] = Field(min_length=1, max_length=100, description="The ids of one or more succeeded jobs.")
    terms: list[str] | None = Field(
        None, min_length=1, description="The terms to test, from every fit that has them; by default all but constants."
    )
    correction: Literal["holm", "bonferroni", "bh", "romano_wolf"] = Field(
        "holm", description="`bh` controls the false discovery rate, and the others the familywise error rate."
    )
    replications: Replications = 999
    seed: Seed = None

    @model_validator(mode="after")
    def _options_apply(self) -> Self:
        if self.level != type(self).model_fields["level"].default:
            raise ValueError('"level" plays no part here: the intervals are copied from the fits')
        if not self.is_random:
            self.refuse("replications", "seed", because='is only for the correction "romano_wolf"')
        return self

    @property
    def is_random(self) -> bool:
        return self.correction == "romano_wolf"

    def check(self, preview: Preview) -> None:
        methods = [preview.supporting(job, self.method).method for job in self.fits]
        if not self.is_random:
            return
        require_replications(self.replications)
        if others := sorted(set(methods) - set(preview.methods.supported_by("bootstrap"))):
            raise Problem(
                "invalid_request", f'"romano_wolf" refits a model, which a job of {quoted(others)} is not. Use "holm".'
            )
        datasets = list(dict.fromkeys(preview.fit(job, "bootstrap").dataset for job in self.fits))
        if len(datasets) > 1:
            raise Problem(
                "not_comparable",
                f'The fits use different datasets ({quoted(datasets)}), and "romano_wolf" draws the same rows for all. '
                'Use "holm".',
            )
        preview.table(datasets[0])


@method(
    summary="P-values of one or more fits, corrected for multiple tests by Holm, Benjamini-Hochberg or Romano-Wolf.",
    example=Example(
        {"method": "adjust", "fits": ["$1", "$2"], "correction": "romano_wolf", "replications": 199, "seed": 1},
        data="causaldata/nsw_mixtape",
        fits=(
            {"method": "ols", "dataset": "$data", "formula": "re78 ~ treat", "vcov": "hc2"},
            {"method": "ols", "dataset": "$data", "formula": "I(re78 > 0) ~ treat", "vcov": "hc2"},
        ),
    ),
)
def adjust(request: AdjustRequest, context: Context) -> Result | Parts:
    results = [context.result(job) for job in request.fits]
    chosen = _chosen_rows(results, request.terms)
    labels = [str(number + 1) if len(results) > 1 else None for number in range(len(results))]
    for result, rows, label in zip(results, chosen, labels, strict=True):
        if rows:
            repeat_warnings(result, [row["term"] for row in rows], label=label)
    estimates = [
        row | {"term": row["term"] if label is None else f"{label}/{row['term']}"}
        for rows, label in zip(chosen, labels, strict=True)
        for row in rows
    ]
    p_values = np.array([row["p_value"] for row in estimates], float)
    is_tested = ~np.isnan(p_values)
    _warn_of_family(estimates, is_tested, context)

    def answer(adjusted: Vector, **statistics: int) -> Result:
        rows = [row | {"p_adjusted": p_value} for row, p_value in zip(estimates, adjusted.tolist(), strict=True)]
        return Result(rows, {"hypotheses": int(is_tested.sum())} | statistics)

    if request.correction != "romano_wolf":
        return answer(adjusted_p_values(p_values, request.correction))
    if not is_tested.any():
        return answer(p_values)
    tested = [
        TestedFit(context.fit(job, Fit), result.vcov, terms)
        for job, result, rows in zip(request.fits, results, chosen, strict=True)
        if (terms := [row["term"] for row in rows if row["p_value"] is not None])
    ]
    bootstrap = RomanoWolf(tested, request.replications, request.seed or 0)
    t = np.array([row["statistic"] for row in estimates], float)[is_tested]

    def combine(tables: Sequence[pa.Table]) -> Result:
        adjusted = np.full(len(estimates), np.nan)
        adjusted[is_tested], failed = bootstrap.p_values(t, tables)
        return answer(adjusted, **bootstrap.statistics, failed=failed)

    return Parts("replications", bootstrap.schedule.sizes, bootstrap.run, combine)


def _chosen_rows(results: list[Result], terms: list[str] | None) -> list[list[Json]]:
    """Each job's estimates that are to be tested. A term `x` also stands for `EQUATION/x`."""
    known = list(dict.fromkeys(row["term"] for result in results for row in result.estimates))
    wanted = {name for name in known if terms is None and not _CONSTANT.fullmatch(name)}
    for term in terms or ():
        if not (matches := {name for name in known if name == term or name.endswith(f"/{term}")}):
            raise Problem("unknown_term", no_such("term", term, known))
        wanted |= matches
    if not wanted:
        raise Problem("invalid_request", 'The fits have no term besides constants. Name those in "terms" to test them.')
    return [[row for row in result.estimates if row["term"] in wanted] for result in results]


def _warn_of_family(estimates: list[Json], is_tested: np.ndarray, context: Context) -> None:
    if untested := [row["term"] for row, has_p_value in zip(estimates, is_tested, strict=True) if not has_p_value]:
        warn("not_testable", f"{quoted(untested)} has no p-value, so it is not counted among the hypotheses.", untested)
    if context.group is not None:
        warn(
            "adjusted_within_groups",
            'The fits ran with "by", so each group is corrected on its own. The p-values do not allow for searching '
            "across the groups.",
        )
