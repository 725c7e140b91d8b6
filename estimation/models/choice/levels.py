"""What `ordered` and `multinomial` share: an outcome that is a category, weights, and the check for separation."""

from abc import abstractmethod
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import StrictBool, StrictFloat, StrictInt

from estimation.contract.request import Weights
from estimation.design.frame import Frame
from estimation.design.needs import Needs
from estimation.design.sample import Sample
from estimation.errors import Problem, quoted
from estimation.language.column import label_text
from estimation.language.formula import category_of
from estimation.language.tree import Node, spell
from estimation.limits import require_within
from estimation.numerics.arrays import Codes, Indices, Matrix, Vector
from estimation.regression.likelihood.checks import are_sampling_weights
from estimation.regression.likelihood.function import FAR_MARGIN, Likelihood, pilot_start
from estimation.regression.likelihood.regressors import Regressors
from estimation.regression.likelihood.request import LikelihoodRequest

Level = StrictBool | StrictInt | StrictFloat | str

_MOST_TRIED_ALONE = 10


class CategoricalRequest(LikelihoodRequest):
    weights: Weights = None

    def needs(self, frame: Frame) -> Needs:
        formula = self.read_formula(frame)
        own = Needs(labels=(category_of(formula.outcome)[0],), terms=(formula.regressors,), weights=self.weights)
        return own + self.vcov.needs(self.index)


@dataclass(frozen=True, eq=False)
class OutcomeLevels:
    """Row i has the level `names[codes[i]]`, and every level has a row."""

    names: list[str]
    codes: Codes

    @classmethod
    def of(cls, outcome: Node, sample: Sample) -> "OutcomeLevels":
        """In sorted order."""
        groups, values = sample.levels(category_of(outcome)[0])
        what = f"levels of {quoted([spell(outcome)])} (is it a continuous variable?)"
        require_within("max_design_columns", groups.count, what)
        return cls([label_text(label) for label in values.labels()], groups.codes)

    def in_order(self, names: list[str]) -> "OutcomeLevels":
        """With the same levels in another order."""
        positions = {name: position for position, name in enumerate(names)}
        return OutcomeLevels(names, np.array([positions[name] for name in self.names], np.int32)[self.codes])

    def require_variation(self, outcome: Node) -> "OutcomeLevels":
        if len(self.names) < 2:
            raise Problem(
                "invalid_values",
                f"{quoted([spell(outcome)])} is {quoted(self.names)} in all {len(self.codes):,} rows used, so there "
                'is nothing to explain. Check "where".',
            )
        return self

    def observations(self, weights: Vector | None) -> Vector:
        """The number at each level. Weights count only where they look like frequencies."""
        return np.bincount(self.codes, None if are_sampling_weights(weights) else weights).astype(float)


def separating_columns(constraints: Matrix, margins: Vector, regressors: Sequence[Sequence[int]]) -> list[int] | None:
    """Columns of A for which some d ≠ 0 has Ad ≥ 0, or None. `margins` are A times the point where the search ended.

    `regressors` lists each regressor's columns, and the others are constants. One that separates alone is preferred.
    """
    from estimation.numerics.glm.separation import find_separation

    signs = (margins > FAR_MARGIN).astype(np.int8)
    if (found := find_separation(constraints, signs, margins)) is None:
        return None
    constants = sorted(set(range(constraints.shape[1])).difference(*regressors))
    used = [own for own in regressors if set(own).intersection(found.columns)]
    for own in used if 1 < len(used) <= _MOST_TRIED_ALONE else ():
        columns = [*constants, *own]
        if (alone := find_separation(constraints[:, columns], signs, margins)) is not None:
            return [columns[j] for j in alone.columns if j >= len(constants)]
    return [j for j in found.columns if j not in constants]


class CategoricalLikelihood(Likelihood):
    """A sum over rows, each with its level y, its weight, and its regressors z in their orthonormal basis."""

    def __init__(self, regressors: Regressors, sample: Sample, levels: OutcomeLevels) -> None:
        self.regressors, self.sample, self.z, self.y = regressors, sample, regressors.basis, levels.codes
        self.weights = np.ones(sample.n) if sample.weights is None else sample.weights

    @abstractmethod
    def without_slopes(self) -> Vector:
        """The point that gives every row the levels' shares as its probabilities."""

    def start(self) -> Vector:
        return pilot_start(self.without_slopes(), self.weights, self._on_rows)

    def _on_rows(self, rows: Indices) -> Self:
        part = copy(self)
        part.z, part.y, part.weights = self.z.T.take(rows, axis=1).T, self.y[rows], self.weights[rows]
        return part
