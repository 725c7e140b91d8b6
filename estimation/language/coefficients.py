"""Expressions in the coefficients of a fit, as hypotheses, restrictions and the delta method write them."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from estimation.errors import Problem, no_such, quoted
from estimation.language.column import Column
from estimation.language.evaluate import Learner, evaluate
from estimation.language.functions import ELEMENTWISE
from estimation.language.parse import parse_equation
from estimation.language.program import Program
from estimation.language.tree import Brackets, Call, Chain, Name, Node, Subscript, spell
from estimation.numerics.arrays import Matrix, Vector

_FUNCTIONS_OF_COEFFICIENTS = (*ELEMENTWISE, "ifelse")
"""A call of any other function can only be the name of a term."""


def left_less_right(equation: str) -> Node:
    """`a = b` as the expression a − (b), which is 0 where the equation holds."""
    left, right = parse_equation(equation)
    return Chain((left, Brackets(right)), ("-",))


class CoefficientFunctions:
    """A name, or a call that spells a term, stands for that term's coefficient.

    `dropped` are the terms that the fit left out. Without them a dropped `log(x)` would pass for a function of `x`.
    """

    def __init__(self, nodes: Sequence[Node], terms: Sequence[str], dropped: Sequence[str] = ()) -> None:
        self.terms, self._dropped = terms, set(dropped)
        self._positions = {term: j for j, term in enumerate(terms)}
        self._without_backticks = {term.replace("`", ""): j for j, term in enumerate(terms)}
        self._program = Program(self._position)
        self._slots = [self._program.add(node) for node in nodes]
        self._data = [evaluate(node, _NoRows()).numbers(spell(node))[0] for node in self._program.data]
        self._values = self._program.function(self._slots)

    def values(self, coefficients: Vector | Matrix) -> np.ndarray:
        """A value for each function; given a row of coefficients for each draw, a row of values for each."""
        values = self._values(list(coefficients.T), self._data)
        return np.stack([np.broadcast_to(value, coefficients.shape[:-1]) for value in values], axis=-1).astype(float)

    def jacobian(self, coefficients: Vector) -> Matrix:
        jacobian = np.zeros((len(self._slots), len(self.terms)))
        slopes = self._program.function(list(self._slopes.values()))(list(coefficients), self._data)
        for place, slope in zip(self._slopes, slopes, strict=True):
            jacobian[place] = slope
        return jacobian

    def weighted_hessian(self, coefficients: Vector, weights: Vector) -> Matrix:
        """The sum of the functions' Hessians, each times its weight."""
        program, hessian = self._program, np.zeros((len(self.terms), len(self.terms)))
        places = [(row, j, k) for (row, j), slot in self._slopes.items() for k in program.parameters_in(slot)]
        seconds = program.function([program.derivative(self._slopes[row, j], k) for row, j, k in places])
        for (row, j, k), second in zip(places, seconds(list(coefficients), self._data), strict=True):
            hessian[j, k] += weights[row] * second
        return hessian

    @property
    def is_linear(self) -> bool:
        """Whether each function is a constant plus multiples of coefficients."""
        return all(self._program.is_linear(slot) for slot in self._slots)

    @cached_property
    def _slopes(self) -> dict[tuple[int, int], int]:
        return {
            (row, column): self._program.derivative(slot, column)
            for row, slot in enumerate(self._slots)
            for column in self._program.parameters_in(slot)
        }

    def _position(self, node: Node) -> int | None:
        if not isinstance(node, Name | Call | Subscript):
            return None
        name = node.name if isinstance(node, Name) else spell(node)
        if name in self._positions:
            return self._positions[name]
        if name in self._dropped:
            raise Problem(
                "unknown_term", f"{quoted([name])} was dropped from the fit as collinear, so it has no estimate."
            )
        if isinstance(node, Name):
            if name in self._without_backticks:
                return self._without_backticks[name]
            if spell(node) == "pi":
                return None
        elif isinstance(node, Call) and node.function in _FUNCTIONS_OF_COEFFICIENTS:
            return None
        raise Problem("unknown_term", no_such("term", name, self.terms))


class _NoRows:
    """The scope of the pieces that hold no coefficient, in which only `pi` can be named."""

    rows = 1

    def column(self, name: Name) -> Column:
        return Column.constant(np.pi)

    def lagged(self, column: Column, periods: int) -> Column:
        raise AssertionError("a lag is a term or is refused")

    def learned(self, call: Call, learn: Learner) -> Any:
        raise AssertionError("a function that learns from rows is a term or is refused")
