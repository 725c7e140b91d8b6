"""Whether two fits share a sample: the same row numbers, with the same values of outcome and weights."""

from dataclasses import dataclass, replace

import numpy as np

from estimation.contract.request import DataRequest
from estimation.design.needs import Needs
from estimation.design.sample import Sample, select
from estimation.errors import quoted
from estimation.language.formula import read_formula
from estimation.language.parse import parse_expression
from estimation.language.tree import Node
from estimation.numerics.arrays import Indices, Vector

SAME_VALUE = 1e-12
"""Values within this relative distance are one number computed in two ways, such as log(exp(x)) and x."""


@dataclass(frozen=True, eq=False)
class UsedRows:
    request: DataRequest
    sample: Sample

    @property
    def outcomes(self) -> list[Node]:
        """The outcome variables. A written likelihood or moment condition names none."""
        fields = self.request.model_dump(include={"formula", "outcome", "variable", "variables", "event"})
        if fields.get("formula"):
            formula = read_formula(fields["formula"], self.sample.frame.names, slopes=True, outcomes=True)
            event = [parse_expression(fields["event"])] if "event" in fields else []
            return [*(formula.outcomes or [formula.outcome]), *event]
        texts = [fields.get("outcome"), fields.get("variable"), *(fields.get("variables") or ())]
        return [parse_expression(text) for text in texts if text]

    @property
    def needs(self) -> Needs:
        return self.request.needs(self.sample.frame)

    @property
    def rows_before_singletons(self) -> Indices:
        if not self.sample.dropped.get("singleton"):
            return self.sample.rows
        needs = self.needs
        return select(self.sample.frame, replace(needs, effects=(), labels=tuple(needs.variables))).rows

    def values(self, node: Node) -> Vector:
        """Text and dates count by their rank, which makes a binary outcome 0 and 1."""
        if self.sample.column(node).is_numeric:
            return self.sample.numbers(node)
        return self.sample.levels(node)[0].codes.astype(float)

    @property
    def weights(self) -> Vector:
        return np.ones(self.sample.n) if self.sample.weights is None else self.sample.weights


def difference(first: UsedRows, second: UsedRows, but_for_singletons: bool = False) -> str | None:
    """How the samples differ, in words that follow "The fits", or None if they do not."""
    how = _difference_by_row_number(first, second, but_for_singletons)
    if how is not None and first.request.dataset != second.request.dataset:
        datasets = quoted([first.request.dataset, second.request.dataset])
        return f"use different datasets ({datasets}, with {first.sample.n:,} and {second.sample.n:,} rows used)"
    return how


def _difference_by_row_number(first: UsedRows, second: UsedRows, but_for_singletons: bool) -> str | None:
    """Two datasets can share a sample too, as when one is the other with a column added."""
    rows, other_rows = first.sample.rows, second.sample.rows
    _, here, there = np.intersect1d(rows, other_rows, assume_unique=True, return_indices=True)
    if not len(here) == len(rows) == len(other_rows):
        forgiven = but_for_singletons and all(
            np.isin(one.sample.rows, other.rows_before_singletons).all()
            for one, other in ((first, second), (second, first))
        )
        if not forgiven:
            return f"use different rows ({len(rows):,} and {len(other_rows):,}, of which {len(here):,} are in both)"

    def agree(a: Vector, b: Vector) -> bool:
        return np.allclose(a[here], b[there], rtol=SAME_VALUE, atol=0, equal_nan=True)

    outcomes, other_outcomes = first.outcomes, second.outcomes
    if not (outcomes and other_outcomes):
        outcomes = other_outcomes = [node for node in first.needs.variables if node in second.needs.variables]
    if len(outcomes) != len(other_outcomes) or not all(
        agree(first.values(a), second.values(b)) for a, b in zip(outcomes, other_outcomes, strict=True)
    ):
        return "explain different outcomes"
    return None if agree(first.weights, second.weights) else "weight the rows differently"
