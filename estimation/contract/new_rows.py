"""A stored model applied to rows: the fit's own, changed ones or new ones."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from estimation.contract.equation import Scored, stored_equations
from estimation.contract.model import StoredModel
from estimation.design.labels import LabelIndex
from estimation.design.sample import Sample
from estimation.language.parse import parse_expression
from estimation.language.tree import Node
from estimation.numerics.arrays import Mask, Vector


@dataclass(frozen=True, eq=False)
class NewRows:
    model: StoredModel
    sample: Sample
    """The rows, with `scale()` and the like as they were in training."""
    options: Mapping[str, Any] = field(default_factory=dict)
    """The fields of the `predict` request that a model may need: `type` and `random_effects`."""

    @cached_property
    def equations(self) -> dict[str, Scored]:
        with_effects = self.options.get("random_effects") is not False
        return {
            name: equation.score(self.model, self.sample, with_effects)
            for name, equation in stored_equations(self.model).items()
        }

    def linear_predictor(self, equation: str = "") -> Vector:
        """η, and NaN in the rows that are `missing` or `unseen` for that equation."""
        return self.equations[equation].linear_predictor

    @cached_property
    def missing(self) -> Mask:
        return np.logical_or.reduce([each.missing for each in self.equations.values()])

    @cached_property
    def unseen(self) -> Mask:
        return np.logical_or.reduce([each.unseen for each in self.equations.values()]) & ~self.missing

    def outcome(self) -> Vector:
        """y as an index model coded it: NaN where it is missing, or is text that the fit has not seen."""
        node, levels = parse_expression(self.model.fields["outcome"]), self.model.fields["outcome_levels"]
        if levels is None:
            return self.sample.numbers(node)
        codes = LabelIndex([pa.array(levels, pa.large_string())], [True]).find([self.sample.column(node)])
        return np.where(codes < 0, np.nan, codes)


def model_inputs(model: StoredModel, with_effects: bool = True) -> tuple[list[Node], list[Node]]:
    """What a prediction reads from a row: the variables that must be numbers, and those that are labels."""
    equations = stored_equations(model).values()
    labels = [node for each in equations for node in (each.labels if with_effects else each.categories)]
    others = [parse_expression(text) for text in model.fields.get("other_inputs", ())]
    return [node for each in equations for node in each.numbers], labels + others
