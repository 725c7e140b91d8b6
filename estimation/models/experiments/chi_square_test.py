"""`chi_square_test`: Pearson's (1900) test of independence or of goodness of fit, without continuity correction.

    χ² = Σ (O − E)²/E        V = √(χ² / (n·(min(r, c) − 1)))

For independence E is the row total times the column total over n, and χ² has (r − 1)(c − 1) degrees of freedom. V is
Cramér's (1946) measure of association. R: `chisq.test(correct = FALSE)`. Stata: `tabulate, chi2 V`.
"""

from contextlib import suppress
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
import pyarrow as pa
from pydantic import Field, model_validator

from estimation.contract.context import Context
from estimation.contract.method import Example, method
from estimation.contract.request import ColumnName, DataRequest
from estimation.contract.result import Result, spare_name, table
from estimation.design.frame import Frame
from estimation.design.needs import Needs
from estimation.design.sample import Sample
from estimation.errors import Problem, quoted
from estimation.language.tree import Name
from estimation.limits import require_memory
from estimation.models.experiments.levels import Levels, LevelWeights
from estimation.models.experiments.pearson import pearson_residuals, pearson_test
from estimation.models.experiments.plots import residuals_plot
from estimation.notices import warn
from estimation.numerics.arrays import Vector

_SMALL_COUNT = 5
"""Cochran's (1954) bound on the expected counts, below which the χ² distribution is a poor approximation."""


class ChiSquareTestRequest(DataRequest):
    method: Literal["chi_square_test"]
    variables: list[ColumnName] = Field(
        min_length=1, max_length=2, description="Two columns for independence, or one for goodness of fit."
    )
    counts: ColumnName | None = Field(None, description="A column of frequencies; by default each row counts once.")
    expected: LevelWeights | None = Field(None, description="For one column: each level's weight; by default equal.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(set(self.variables)) < len(self.variables):
            raise ValueError('"variables" names a column twice')
        if len(self.variables) == 2:
            self.refuse("expected", because="is only for one variable")
        return self

    def needs(self, frame: Frame) -> Needs:
        counts = () if self.counts is None else (Name.of(self.counts),)
        return Needs(numbers=counts, labels=tuple(map(Name.of, self.variables)))


@dataclass(frozen=True, eq=False)
class _Cells:
    levels: list[pa.Array]
    """For each variable, its value in each cell."""
    observed: Vector
    expected: Vector
    shape: list[int]
    """How many levels of each variable take part in the test."""


@method(
    summary="Pearson's chi-square test that two categories are independent, or that one has given shares.",
    example=Example(
        {"method": "chi_square_test", "dataset": "$data", "variables": ["occupation", "union"]}, "AER/CPS1985"
    ),
)
def chi_square_test(request: ChiSquareTestRequest, context: Context) -> Result:
    sample = context.sample(request)
    counts, variables = _read_counts(sample, request.counts), [Levels.of(sample, name) for name in request.variables]
    if len(variables) == 2:
        cells = _independence(variables[0], variables[1], counts)
    else:
        cells = _goodness_of_fit(variables[0], counts, request.expected)
    for name, count in zip(request.variables, cells.shape, strict=True):
        if count < 2:
            raise Problem("invalid_values", f"{quoted([name])} has a single level here, and the test needs two.")
    _warn_of_small_counts(cells.expected)

    total = float(counts.sum())
    test = pearson_test("chi_square", cells.observed, cells.expected, int(np.prod(np.subtract(cells.shape, 1))))
    statistics = {"nobs": int(total) if total.is_integer() else total}
    if len(variables) == 2:
        statistics["cramers_v"] = np.sqrt(test["statistic"] / (total * (min(cells.shape) - 1)))
    residuals = pearson_residuals(cells.observed, cells.expected)
    measures = {"observed": cells.observed, "expected": cells.expected, "residual": residuals}
    names = [spare_name(name, measures) for name in request.variables]
    return Result(
        statistics=statistics,
        tests=[test],
        sample=sample.summary(),
        tables={"cells": table(dict(zip(names, cells.levels, strict=True)) | measures)},
        plots={"residuals": residuals_plot(request.variables, cells.levels, residuals)},
    )


def _read_counts(sample: Sample, column: str | None) -> Vector:
    if column is None:
        return np.ones(sample.n)
    counts = sample.numbers(Name.of(column))
    if (negative := np.flatnonzero(counts < 0)).size:
        raise Problem(
            "invalid_values",
            f"{quoted([column])} is {counts[negative[0]]:g} in row {sample.rows[negative[0]] + 1}, and a count cannot "
            "be negative.",
        )
    if not 0 < counts.sum() < np.inf:
        raise Problem("invalid_values", f"{quoted([column])} adds up to {counts.sum():g}, so there is nothing to test.")
    if (counts != np.floor(counts)).any():
        warn(
            "weights_as_frequencies",
            f"{quoted([column])} holds fractions, but the test takes it for numbers of independent observations. With "
            "shares or survey weights, the p-value is wrong.",
        )
    return counts


def _independence(rows: Levels, columns: Levels, counts: Vector) -> _Cells:
    """A level whose counts are all 0 keeps its cells, but takes no part in the test."""
    r, c = rows.groups.count, columns.groups.count
    require_memory(8 * r * c, "the table of counts")
    observed = np.bincount(rows.groups.codes.astype(np.int64) * c + columns.groups.codes, counts, r * c).reshape(r, c)
    row_totals, column_totals = observed.sum(axis=1), observed.sum(axis=0)
    levels = [_values(rows).take(np.repeat(np.arange(r), c)), _values(columns).take(np.tile(np.arange(c), r))]
    expected = np.outer(row_totals, column_totals / observed.sum())
    shape = [int(np.count_nonzero(totals)) for totals in (row_totals, column_totals)]
    return _Cells(levels, observed.ravel().astype(float), expected.ravel(), shape)


def _goodness_of_fit(variable: Levels, counts: Vector, given: dict[str, float] | None) -> _Cells:
    weights = variable.weights(given, "expected")
    observed = np.bincount(variable.groups.codes, counts, len(weights)).astype(float)
    expected = np.array(list(weights.values())) / sum(weights.values()) * observed.sum()
    levels, order = _values(variable), np.arange(len(weights))
    if len(weights) > len(levels):  # a level without rows is known only by its name
        own_type, levels = levels.type, pa.array(list(weights))
        with suppress(pa.ArrowInvalid):
            levels = levels.cast(own_type)
        order = pa.table({"level": levels, "position": order}).sort_by("level")["position"].to_numpy()
    return _Cells([levels.take(order)], observed[order], expected[order], [len(weights)])


def _values(variable: Levels) -> pa.Array:
    values = variable.values.to_arrow()
    return values.dictionary_decode() if pa.types.is_dictionary(values.type) else values


def _warn_of_small_counts(expected: Vector) -> None:
    if small := np.count_nonzero(expected < _SMALL_COUNT):
        warn(
            "small_expected_counts",
            f"{small:,} of the {len(expected):,} cells have an expected count below {_SMALL_COUNT} (the smallest is "
            f'{expected.min():.3g}), so the p-value may be inaccurate. Merge rare levels in "columns". For two groups '
            'and two outcomes, "proportion_test" has an exact test.',
        )
