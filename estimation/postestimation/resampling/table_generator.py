"""Random tables from expressions: the language extended by functions that draw random numbers."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from estimation.design.frame import Frame, Index
from estimation.errors import Problem, quoted
from estimation.language.column import Column, any_missing
from estimation.language.evaluate import Interpreter
from estimation.language.functions import SIGNATURES, Signature, bound_arguments
from estimation.language.parse import parse_expression
from estimation.language.tree import Call, Node, spell
from estimation.numerics.arrays import Indices, Vector
from estimation.numerics.jit import kernel


def _binomial(random: np.random.Generator, n: int, size: Vector, prob: Vector) -> np.ndarray:
    if (size != np.floor(size)).any():
        raise ValueError("size is not a whole number")
    return random.binomial(size.astype(np.int64), prob, n)


def _positive(values: Vector) -> Vector:
    if (values <= 0).any():
        raise ValueError("a rate or a scale is not above 0")
    return values


_DISTRIBUTIONS: dict[str, tuple[Signature, Callable[..., np.ndarray]]] = {
    "rnorm": (Signature((), (("mean", 0), ("sd", 1))), lambda r, n, mean, sd: r.normal(mean, sd, n)),
    "runif": (Signature((), (("min", 0), ("max", 1))), lambda r, n, low, high: r.uniform(low, high, n)),
    "rt": (Signature(("df",)), lambda r, n, df: r.standard_t(df, n)),
    "rchisq": (Signature(("df",)), lambda r, n, df: r.chisquare(df, n)),
    "rexp": (Signature((), (("rate", 1),)), lambda r, n, rate: r.standard_exponential(n) / _positive(rate)),
    "rcauchy": (
        Signature((), (("location", 0), ("scale", 1))),
        lambda r, n, location, scale: location + _positive(scale) * r.standard_cauchy(n),
    ),
    "rbinom": (Signature(("size", "prob")), _binomial),
    "rpois": (Signature(("mean",)), lambda r, n, mean: r.poisson(mean, n)),
}

_SIGNATURES = {
    **SIGNATURES,
    **{name: signature for name, (signature, _) in _DISTRIBUTIONS.items()},
    "ar": Signature(("e", "rho")),
    "per_group": Signature(("x",)),
}


@dataclass(frozen=True, eq=False)
class TableGenerator:
    n: int
    groups: int | None
    panel: bool
    variables: Mapping[str, str]

    @property
    def index(self) -> Index:
        return Index(entity="group" if self.panel else None, time="t")

    @cached_property
    def first_rows(self) -> Indices:
        """For each row, the first of its group."""
        return np.searchsorted(self._group, self._group)

    @cached_property
    def times(self) -> Indices:
        return np.arange(self.n) + 1 - (self.first_rows if self.panel else 0)

    def draw(self, random: np.random.Generator) -> pa.Table:
        frame = Frame(pa.table({"t": self.times} | ({"group": self._group} if self.groups else {})), self.index)
        for name, node in self._nodes.items():
            frame.scales.clear()
            frame.put(name, _RandomInterpreter(frame, self, random).run(node))
        return pa.table({name: frame[name].to_arrow() for name in frame.names})

    @cached_property
    def _group(self) -> Indices:
        return np.arange(self.n) * (self.groups or 1) // max(self.n, 1) + 1

    @cached_property
    def _nodes(self) -> dict[str, Node]:
        return {name: parse_expression(text, _SIGNATURES) for name, text in self.variables.items()}


class _RandomInterpreter(Interpreter):
    def __init__(self, frame: Frame, table: TableGenerator, random: np.random.Generator) -> None:
        super().__init__(frame)
        self.table, self.random = table, random

    def call(self, node: Call) -> Column:
        if node.function in SIGNATURES:
            return super().call(node)
        arguments, n = bound_arguments(node, _SIGNATURES), self.table.n
        if node.function == "per_group":
            if self.table.groups is None:
                raise Problem("invalid_request", 'per_group() needs groups: give their number in "groups".')
            return self.value(arguments[0]).broadcast(n).take(self.table.first_rows)
        columns = [self.numeric(argument) for argument in arguments]
        values = [column.numbers(node.function) for column in columns]
        if n == 0:
            return Column("number", np.empty(0))
        if node.function == "ar":
            shocks, rho = (np.broadcast_to(each, n) for each in values)
            path = _autoregression(shocks, rho, self.table.times)
            return Column("number", path, np.isnan(path) if any_missing(*columns) is not None else None)
        return self._random(node, values)

    def _random(self, node: Call, values: list[Vector]) -> Column:
        """A row that lacks an argument gets a missing value."""
        n, draw = self.table.n, _DISTRIBUTIONS[node.function][1]
        lacking = np.broadcast_to(np.isnan(sum(values)), n)
        try:
            if not lacking.any():
                return Column("number", draw(self.random, n, *values).astype(float))
            drawn, present = np.full(n, np.nan), [np.broadcast_to(each, n)[~lacking] for each in values]
            drawn[~lacking] = draw(self.random, len(present[0]), *present)
            return Column("number", drawn, lacking)
        except (ValueError, OverflowError) as refusal:
            raise Problem(
                "invalid_values", f"An argument of {quoted([spell(node)])} is out of range: {refusal}."
            ) from None


@kernel
def _autoregression(shocks: Vector, rho: Vector, times: Indices) -> Vector:
    path = shocks.copy()
    for i in range(len(path)):
        if times[i] > 1:
            path[i] += rho[i] * path[i - 1]
    return path
