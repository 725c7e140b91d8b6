"""Reading the outcome of a generalized linear model, and refusing values that its family cannot fit."""

from dataclasses import dataclass, replace

import numpy as np

from estimation.design.frame import Frame
from estimation.design.sample import Sample
from estimation.errors import Problem, quoted
from estimation.language.column import label_text
from estimation.language.tree import Node, spell
from estimation.numerics.arrays import Mask, Vector
from estimation.numerics.glm.families import Family

_LARGEST_OUTCOME, _SMALLEST_OUTCOME = 1e100, 1e-50
"""Outside this range, squares and weighted sums of the outcome overflow or underflow."""


@dataclass(frozen=True, eq=False)
class CodedOutcome:
    """An outcome as numbers."""

    values: Vector
    labels: tuple[str, ...] | None = None
    """The labels that the codes 0, 1, … stand for, where the outcome is a category."""

    def take(self, rows: np.ndarray) -> "CodedOutcome":
        return replace(self, values=self.values[rows])


def check_outcome(family: Family, node: Node, frame: Frame) -> None:
    """Refuse a type that the family cannot read. A frame without rows is enough for that."""
    column = frame.evaluate(node)
    if not (family.is_binary and column.kind == "text"):
        column.require_numeric(spell(node))


def read_outcome(family: Family, node: Node, sample: Sample) -> CodedOutcome:
    """The outcome, which must lie in the family's support and must vary enough for a maximum to exist."""
    outcome = read_binary(node, sample) if family.is_binary else _read_numbers(family, node, sample)
    require_variation(family, node, outcome)
    return outcome


def read_binary(node: Node, sample: Sample) -> CodedOutcome:
    """0 and 1. Of two text values, the later in sorted order is 1."""
    name = spell(node)
    if sample.frame.evaluate(node).kind != "text":
        y = sample.numbers(node)
        remedy = f"A binary outcome is 0 or 1: write a condition, such as I({name} > 0)."
        refuse_values((y != 0) & (y != 1), y, node, sample, remedy)
        return CodedOutcome(y)
    groups, values = sample.levels(node)
    words = [label_text(label) for label in values.labels()]
    if len(words) != 2:
        raise Problem(
            "invalid_values",
            f"A binary outcome takes two values, and in the rows used {quoted([name])} takes {len(words):,}: "
            f"{quoted(words)}.{values.remedy} "
            + (
                'Check "where".' if len(words) < 2 else f"Write a condition, such as I({name} == {quoted(words[-1:])})."
            ),
        )
    return CodedOutcome(groups.codes.astype(float), (words[0], words[1]))


def require_variation(family: Family, node: Node, outcome: CodedOutcome) -> None:
    """Refuse an outcome that is at one end of its support in every row, such as a count that is always 0."""
    y = outcome.values
    if family.signs(y[:1])[0] and y.min() == y.max():
        value = f"{y[0]:g}" if outcome.labels is None else quoted([outcome.labels[int(y[0])]])
        raise Problem(
            "invalid_values",
            f"{quoted([spell(node)])} is {value} in all {len(y):,} rows used, so there is nothing to explain. "
            'Check "where" and how the outcome is defined.',
        )


def refuse_values(wrong: Mask, y: Vector, node: Node, sample: Sample, remedy: str) -> None:
    """Name the first row that is `wrong`, if there is one."""
    if wrong.any():
        first = wrong.argmax()
        raise Problem(
            "invalid_values", f"{quoted([spell(node)])} is {y[first]:g} in row {sample.rows[first] + 1}. {remedy}"
        )


def _read_numbers(family: Family, node: Node, sample: Sample) -> CodedOutcome:
    y = sample.numbers(node)
    match family.support:
        case "fraction":
            outside, rule = (
                (y < 0) | (y > 1),
                "A fractional outcome lies between 0 and 1: divide a percentage by 100, or",
            )
        case "positive":
            outside, rule = y <= 0, f'A {family.name} outcome must be positive: use "poisson", which allows 0, or'
        case _:
            outside, rule = y < 0, "A count outcome cannot be negative:"
    refuse_values(outside, y, node, sample, f'{rule} leave such rows out with "where".')
    refuse_values(y > _LARGEST_OUTCOME, y, node, sample, "That is too large to work with: rescale it.")
    if y.max() < _SMALLEST_OUTCOME:
        refuse_values(y > 0, y, node, sample, "That is too small to work with: rescale it.")
    return CodedOutcome(y)
