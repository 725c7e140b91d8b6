"""The inputs that the causal methods share: the outcome, columns of 0 and 1, and covariates."""

from collections.abc import Iterable
from typing import Annotated

import numpy as np
from pydantic import Field

from estimation.contract.request import Expression, FormulaText
from estimation.design.frame import Frame
from estimation.design.needs import Needs
from estimation.design.sample import Sample
from estimation.errors import Problem, quoted
from estimation.language.formula import Terms, read_terms
from estimation.language.tree import Name, Node, names_in
from estimation.numerics.arrays import Mask

OutcomeExpression = Annotated[Expression, Field(description="The outcome: a column or an expression.")]
Covariates = Annotated[FormulaText | None, Field(description="A one-sided formula, such as `~ age + C(race)`.")]

_REMEDY = 'Derive a condition in "columns" and name that instead.'


def indicator_needs(frame: Frame, *names: str) -> Needs:
    for name in names:
        if not frame[name].is_numeric:
            holds = "dates" if frame[name].kind == "date" else "text"
            raise Problem("invalid_values", f"{quoted([name])} holds {holds}, and must be 0 or 1. {_REMEDY}")
    return Needs(numbers=tuple(map(Name.of, names)))


def indicator(sample: Sample, name: str) -> Mask:
    """The rows in which the column is 1. Any value other than 0 and 1 is refused."""
    values = sample.numbers(Name.of(name))
    ones = values == 1
    if (odd := np.flatnonzero(~ones & (values != 0))).size:
        raise Problem(
            "invalid_values",
            f"{quoted([name])} is {values[odd[0]]:g} in row {sample.rows[odd[0]] + 1}, and must be 0 or 1. {_REMEDY}",
        )
    return ones


def covariate_terms(text: str | None, frame: Frame, outcome: Node, others: Iterable[str | None]) -> Terms:
    """`.` stands for the columns that are not in the outcome, the index or among the `others`."""
    if text is None:
        return Terms()
    taken = {*names_in(outcome), frame.index.entity, frame.index.time, *others}
    return read_terms(text, [name for name in frame.names if name not in taken])
