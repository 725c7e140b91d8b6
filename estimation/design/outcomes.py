"""Reading a binary or a count outcome."""

from dataclasses import dataclass, replace

import numpy as np

from estimation.design.frame import Frame
from estimation.design.sample import Sample
from estimation.errors import Problem, quoted
from estimation.language.column import label_text
from estimation.language.tree import Node, spell
from estimation.numerics.arrays import Mask, Vector
from estimation.numerics.glm.families import Family


@dataclass(frozen=True, eq=False)
class Outcome:
    values: Vector
    labels: tuple[str, str] | None = None
    """The words that stand for 0 and for 1, where the outcome is text."""

    def take(self, rows: np.ndarray) -> "Outcome":
        return replace(self, values=self.values[rows])


def check_outcome(family: Family, node: Node, frame: Frame) -> None:
    """Refuse a type that the family cannot read. A frame without rows is enough for that."""
    column = frame.evaluate(node)
    if not (family.is_binary and column.kind == "text"):
        column.require_numeric(spell(node))


def read_outcome(family: Family, node: Node, sample: Sample) -> Outcome:
    """Numbers that the family can fit: 0 and 1 for a binary one, of which the later in sorted order is 1 for text."""
    outcome = read_binary(node, sample) if family.is_binary else _read_count(node, sample)
    require_variation(family, node, outcome)
    return outcome


def read_binary(node: Node, sample: Sample) -> Outcome:
    name = spell(node)
    if sample.frame.evaluate(node).kind != "text":
        y = sample.numbers(node)
        remedy = f"A binary outcome is 0 or 1: write a condition, such as I({name} > 0)."
        _refuse_values((y != 0) & (y != 1), y, node, sample, remedy)
        return Outcome(y)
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
    return Outcome(groups.codes.astype(float), (words[0], words[1]))


def require_variation(family: Family, node: Node, outcome: Outcome) -> None:
    y = outcome.values
    if y.max() == 0 or (family.is_binary and y.min() == 1):
        value = f"{y[0]:g}" if outcome.labels is None else quoted([outcome.labels[int(y[0])]])
        raise Problem(
            "invalid_values",
            f"{quoted([spell(node)])} is {value} in all {len(y):,} rows used, so there is nothing to explain. "
            'Check "where" and how the outcome is defined.',
        )


def _read_count(node: Node, sample: Sample) -> Outcome:
    y = sample.numbers(node)
    _refuse_values(y < 0, y, node, sample, 'A Poisson outcome cannot be negative: leave such rows out with "where".')
    _refuse_values(y > 1e100, y, node, sample, "That is too large to work with: rescale it.")
    if y.max() < 1e-50:
        _refuse_values(y > 0, y, node, sample, "That is too small to work with: rescale it.")
    return Outcome(y)


def _refuse_values(wrong: Mask, y: Vector, node: Node, sample: Sample, remedy: str) -> None:
    if wrong.any():
        first = wrong.argmax()
        raise Problem(
            "invalid_values", f"{quoted([spell(node)])} is {y[first]:g} in row {sample.rows[first] + 1}. {remedy}"
        )
