"""The variables and the two groups that these methods read."""

from typing import Annotated

import numpy as np
from pydantic import Field

from estimation.contract.request import ColumnName
from estimation.design.needs import Needs
from estimation.design.sample import Sample
from estimation.errors import Problem, quoted
from estimation.language.column import Label, label_text
from estimation.language.parse import parse_expression
from estimation.language.tree import Name
from estimation.notices import warn
from estimation.numerics.arrays import Vector

TwoGroups = Annotated[
    ColumnName | None,
    Field(description="A column with two values. The difference is the other one minus `ref`."),
]
ReferenceGroup = Annotated[
    str | bool | int | float | None,
    Field(description="The value of `group` that is subtracted; by default the second in sorted order."),
]


def variable_needs(variable: str, group: str | None = None) -> Needs:
    return Needs(numbers=(parse_expression(variable),), labels=() if group is None else (Name.of(group),))


def split_in_two(values: Vector, sample: Sample, group: str, ref: Label | None) -> dict[str, Vector]:
    """The values in each of the column's two groups, by the group's label. The reference group comes second."""
    groups, levels = sample.levels(Name.of(group))
    labels = [label_text(label) for label in levels.take(np.arange(min(groups.count, 8))).labels()]
    if groups.count != 2:
        raise Problem(
            "invalid_values",
            f'"group" needs exactly two values, and {quoted([group])} has {groups.count:,} in the rows used, such as '
            f'{quoted(labels)}. Pick two with "where".',
        )
    reference = labels[1] if ref is None else label_text(ref)
    if reference not in labels:
        raise Problem(
            "invalid_values",
            f'"ref" is {quoted([reference])}, but {quoted([group])} has only {quoted(labels)} in the rows used.',
        )
    codes = (1, 0) if reference == labels[0] else (0, 1)
    return {labels[code]: values[groups.codes == code] for code in codes}


def warn_of_constant_groups(terms: list[str], spreads: Vector) -> None:
    if flat := [term for term, spread in zip(terms, spreads, strict=True) if spread == 0]:
        warn("zero_variance", f"A group whose values are all equal has no statistic of its own: {quoted(flat)}.")
