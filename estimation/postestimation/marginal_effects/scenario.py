"""A fit's regressors, and their derivatives, in its rows with some variables set to other values."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from estimation.contract.conditional_mean import RegressionFit
from estimation.design.matrix import Piece, Regressor
from estimation.design.sample import Sample, SampleScope
from estimation.errors import Problem, no_such, quoted
from estimation.language.column import Column, label_text
from estimation.language.evaluate import Interpreter
from estimation.language.functions import LEARNED, bound_arguments
from estimation.language.program import Program
from estimation.language.tree import Call, Name, Node, Subscript, children, spell
from estimation.numerics.arrays import Vector
from estimation.numerics.groups import Groups
from estimation.postestimation.marginal_effects.variables import Variables, is_condition, is_shift, is_summary

Settings = Mapping[Node, Column]


@dataclass(frozen=True, eq=False)
class Scenario:
    """The fit's rows or, with `means`, the one mean row. A value is a single number where no row differs."""

    fit: RegressionFit
    variables: Variables
    settings: Settings = field(default_factory=dict)
    means: Settings | None = None

    def setting(self, settings: Settings) -> "Scenario":
        return replace(self, settings={**self.settings, **settings})

    def at_mean(self) -> "Scenario":
        columns = {node: self.fit.sample.column(node) for node in self.variables.nodes}
        numbers = {node: column.numbers(spell(node)) for node, column in columns.items() if column.is_numeric}
        return replace(self, means={node: Column.constant(self._mean_of_known(v)) for node, v in numbers.items()})

    @property
    def rows(self) -> int:
        return self.fit.sample.n if self.means is None else 1

    @cached_property
    def offset(self) -> Any:
        return 0.0 if self.fit.offset is None else self._collapsed(self.fit.sample.numbers(self.fit.offset))

    def evaluate(self, node: Node) -> Column:
        """In all rows, with the variables as set."""
        return _Substituting(self.fit.sample, self.settings).value(node)

    def column(self, regressor: Regressor) -> Any:
        return _product([self._piece(piece) for piece in regressor.pieces])

    def slope(self, regressor: Regressor, variable: Node) -> Any:
        """∂regressor/∂variable, by the product rule."""
        pieces, total = regressor.pieces, 0.0
        for j, piece in enumerate(pieces):
            if piece.level is None and self.variables.enters(variable, piece.variable):
                own = self._collapsed(self._slope(piece.variable, variable))
                total = total + _product([own, *map(self._piece, pieces[:j] + pieces[j + 1 :])])
        return total

    @cached_property
    def _numeric(self) -> "_Substituting":
        return _Substituting(self.fit.sample, {**(self.means or {}), **self.settings})

    @cached_property
    def _level_codes(self) -> dict[Node, tuple[Any, dict[str, int]]]:
        return {}

    def _piece(self, piece: Piece) -> Any:
        if piece.level is None:
            return self._collapsed(self._numeric.numbers(piece.variable))
        if piece.variable not in self._level_codes:
            self._level_codes[piece.variable] = self._levels(piece.variable)
        codes, positions = self._level_codes[piece.variable]
        return self._collapsed(codes == positions[piece.level]) if piece.level in positions else 0.0

    def _levels(self, node: Node) -> tuple[Any, dict[str, int]]:
        """Each row's code for the category, and the code of each level that occurs."""
        column, known = self.evaluate(node), self.fit.design.levels[node]
        if column.missing is not None and column.missing.any():
            raise Problem("invalid_values", f"With these values {quoted([spell(node)])} is missing in some rows.")
        every = Column(column.kind, np.atleast_1d(column.values), None, column.dictionary)
        groups = Groups.of(every.values)
        names = [label_text(label) for label in every.take(groups.first_rows).labels()]
        for name in set(names).difference(known):
            raise unseen_level(node, name, known)
        return groups.codes if groups.count > 1 else 0, {name: code for code, name in enumerate(names)}

    def _slope(self, node: Node, variable: Node) -> Any:
        """Differentiates the tree down to its inputs: variables, conditions, `scale()`, splines and the like."""
        inputs: list[Node] = []

        def position(part: Node) -> int | None:
            if not (part in self.variables.nodes or is_condition(part) or _learned_call(part) or _is_coalesce(part)):
                return None
            if part not in inputs:
                inputs.append(part)
            return inputs.index(part)

        def own_slope(part: Node) -> Any:
            if part in self.variables.nodes:
                return float(part == variable)
            if isinstance(part, Call | Subscript) and (call := _learned_call(part)) is not None:
                return self._numeric.derivative(part) * self._slope(bound_arguments(call)[0], variable)
            slope: Any = 0.0  # coalesce() moves with its first argument that is not missing
            for argument in reversed(children(part)):
                own, missing = self._slope(argument, variable), self._numeric.value(argument).missing
                slope = own if missing is None else np.where(missing, slope, own)
            return slope

        program = Program(position)
        slot = program.add(node)
        moving = [
            j for j, part in enumerate(inputs) if not is_condition(part) and self.variables.enters(variable, part)
        ]
        partials = program.function([program.derivative(slot, j) for j in moving])(
            [self._numeric.numbers(part) for part in inputs], [self._numeric.numbers(part) for part in program.data]
        )
        return sum(partial * own_slope(inputs[j]) for j, partial in zip(moving, partials, strict=True))

    def _collapsed(self, values: Any) -> Any:
        """In the mean row, what still differs between rows counts by its mean: a level by its share."""
        if self.means is None or not np.ndim(values):
            return values
        return np.average(values, weights=self.fit.sample.weights)

    def _mean_of_known(self, values: Vector) -> float:
        known, weights = np.isfinite(values), self.fit.sample.weights
        if not known.any():
            return np.nan
        return float(np.average(values[known], weights=None if weights is None else weights[known]))


def unseen_level(variable: Node, level: str, known: list[str]) -> Problem:
    return Problem("invalid_values", no_such(f"level of {quoted([spell(variable)])} in the fit is", level, known))


def _product(factors: list[Any]) -> Any:
    return 0.0 if any(np.ndim(factor) == 0 and factor == 0 for factor in factors) else prod(factors, start=1.0)


def _learned_call(node: Node) -> Call | None:
    """The call behind `scale(x)`, `ns(x,3)[1]` and the like, whose state the fit has fixed."""
    call = node.operand if isinstance(node, Subscript) else node
    return call if isinstance(call, Call) and call.function in LEARNED else None


def _is_coalesce(node: Node) -> bool:
    return isinstance(node, Call) and node.function == "coalesce"


class _Substituting(Interpreter):
    """Evaluates in a sample's rows with some variables replaced. Lags keep their values, and `scale()` its state."""

    def __init__(self, sample: Sample, settings: Settings) -> None:
        super().__init__(SampleScope(sample))
        self.sample, self.settings = sample, settings

    def numbers(self, node: Node) -> Any:
        return self.value(node).numbers(spell(node))

    def value(self, node: Node) -> Column:
        if node in self.settings:
            return self.settings[node]
        if is_shift(node) or is_summary(node) or (isinstance(node, Name) and node.name in self.sample.frame):
            return self.sample.column(node)
        if (call := _learned_call(node)) is not None and spell(call) not in self.sample.scales:
            self.sample.column(node)  # learns the state from the rows as they were
        return super().value(node)
