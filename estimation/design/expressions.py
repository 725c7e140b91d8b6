"""A caller's expressions in columns, parameters and definitions: checked, differentiated and evaluated on a sample."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from estimation.design.frame import Frame
from estimation.design.needs import Needs
from estimation.design.sample import Sample
from estimation.errors import Problem, no_such, quoted
from estimation.language.functions import COMPARISONS, SHIFTS, bound_arguments
from estimation.language.parse import parse_expression
from estimation.language.program import Program
from estimation.language.rowwise import Derivatives, RowFunction
from estimation.language.tree import (
    Brackets,
    Call,
    Chain,
    ListArgument,
    Membership,
    Name,
    Node,
    Prefix,
    Subscript,
    children,
    names_in,
    spell,
    unbracketed,
    walk,
)
from estimation.limits import require_memory, require_within
from estimation.numerics.arrays import Vector

_RESERVED = ("pi", "true", "false", "TRUE", "FALSE")
_NONSMOOTH = (
    {name: f"{name}()" for name in ("abs", "min", "max", "sign", "floor", "ceil", "round")}
    | dict.fromkeys(COMPARISONS, "a condition")
    | {"%%": "%%"}
)


class Expressions:
    """The expressions of one request. The constructor refuses unknown names, wrong types and unused parameters."""

    def __init__(
        self, texts: Sequence[str], parameters: Sequence[str], definitions: Mapping[str, str], frame: Frame
    ) -> None:
        _require_new_names([*parameters, *definitions], frame)
        self.frame, self.texts, self.parameters = frame, texts, parameters
        positions = {name: j for j, name in enumerate(parameters)}
        self.program = Program(lambda node: positions.get(node.name) if isinstance(node, Name) else None)
        self._varying: dict[str, None] = dict.fromkeys(parameters)
        self._fixed: dict[str, Node] = {}
        for name, text in definitions.items():
            if self._varies(node := self._read(text)):
                self.program.define(name, node)
                self._varying[name] = None
            else:
                self._fixed[name] = node
        self.slots = [self.program.add(self._read(text)) for text in texts]
        self._data = {position: self.program.data[position] for position in self.program.data_in(self.slots)}
        for node in self.program.data:
            frame.evaluate(node).require_numeric(spell(node))
        used = frozenset().union(*map(self.program.parameters_in, self.slots))
        if unused := [name for name, j in positions.items() if j not in used]:
            raise Problem("invalid_request", f'The model does not use {quoted(unused)}. Take it out of "parameters".')

    def needs(self, *others: Node) -> Needs:
        """The columns that these expressions and the `others` read, at each lag used.

        Only columns must be finite, since an expression of them may lie in a branch that is not taken.
        A column that `is_missing` asks about may be missing.
        """
        nodes = [*self._data.values(), *others]
        tests = [part for node in nodes for part in walk(node) if isinstance(part, Call)]
        optional = {unbracketed(bound_arguments(test)[0]) for test in tests if test.function == "is_missing"}
        return Needs(labels=tuple(column for node in nodes for column in _columns_in(node) if column not in optional))

    @property
    def nonsmooth(self) -> dict[str, str]:
        """The parameters that enter a function with kinks or jumps, each with a name for that function."""
        return {
            self.parameters[position]: _NONSMOOTH[step.operation]
            for slot, step in enumerate(self.program.steps[: max(self.slots) + 1])
            if step.operation in _NONSMOOTH
            for position in self.program.parameters_in(slot)
        }

    def of_data(self, text: str, what: str) -> Node:
        """An expression that may hold no parameter."""
        if self._varies(node := self._read(text)):
            raise Problem("invalid_request", f"The {what} {quoted([text])} holds a parameter, but must be data alone.")
        return node

    def on(self, sample: Sample) -> list[RowFunction]:
        require_memory(sample.n * len(self._data), "the model's data")
        data = {position: sample.numbers(node) for position, node in self._data.items()}
        return [RowFunction(derivatives, data, sample.n) for derivatives in self._derivatives]

    @cached_property
    def _derivatives(self) -> list[Derivatives]:
        return [Derivatives(self.program, slot) for slot in self.slots]

    def _varies(self, node: Node) -> bool:
        return any(name in self._varying for name in names_in(node))

    def _read(self, text: str) -> Node:
        """Definitions without a parameter are written out, so that they are data wherever data are needed."""
        node = parse_expression(text)
        for name in names_in(node):
            if not any(name in known for known in (self._varying, self._fixed, self.frame, _RESERVED)):
                known = [*self._varying, *self._fixed, *self.frame.names]
                raise Problem("unknown_column", no_such("column, parameter or earlier definition", name, known))
        lengths = {name: len(spell(self._fixed[name])) for name in names_in(node) if name in self._fixed}
        if not lengths:
            return node
        length = sum(lengths.get(part.name, 0) for part in walk(node) if isinstance(part, Name))
        require_within("max_expression_length", length, "characters in one expression with its definitions")
        return parse_expression(spell(substitute(node, {name: Brackets(self._fixed[name]) for name in lengths})))


def require_finite(values: Vector, sample: Sample, what: str) -> None:
    """Refuse an expression whose values at the starting point are not finite in every row."""
    if (rows := np.flatnonzero(~np.isfinite(values))).size:
        others = f" and in {len(rows) - 1:,} more" if len(rows) > 1 else ""
        raise Problem(
            "invalid_values",
            f"At the start, {what} is not finite in row {sample.rows[rows[0]] + 1}{others}. Choose starts at which "
            'it can be computed, or leave such rows out with "where".',
        )


def _require_new_names(names: Sequence[str], frame: Frame) -> None:
    seen = set()
    for name in names:
        if name in seen or name in frame or name in _RESERVED:
            other = "a parameter" if name in seen else "a column" if name in frame else "a constant"
            raise Problem(
                "invalid_request", f"{quoted([name])} already names {other}. Give the parameter or definition its own."
            )
        seen.add(name)


def _columns_in(node: Node) -> Iterator[Node]:
    if isinstance(node, Name):
        yield node
    elif isinstance(node, Call) and node.function in SHIFTS:
        operand, order = bound_arguments(node)
        inner = list(_columns_in(operand))
        shifted = [Call(node.function.replace("diff", "lag"), (each, order)) for each in inner]
        columns = dict.fromkeys([*(inner if node.function == "diff" else ()), *(shifted or [node])])
        require_within("max_design_columns", len(columns), "lagged columns")
        yield from columns
    else:
        for child in children(node):
            yield from _columns_in(child)


def substitute(node: Node, meanings: Mapping[str, Node]) -> Node:
    """The tree with these names replaced. A meaning that is no call needs its own brackets."""

    def inside(part: Node) -> Node:
        return substitute(part, meanings)

    match node:
        case Name() if node.name in meanings:
            return meanings[node.name]
        case Brackets():
            return Brackets(inside(node.inside))
        case Prefix():
            return replace(node, operand=inside(node.operand))
        case Chain():
            return replace(node, operands=tuple(map(inside, node.operands)))
        case Membership():
            return Membership(inside(node.operand), tuple(map(inside, node.choices)))
        case ListArgument():
            return ListArgument(tuple(map(inside, node.items)))
        case Subscript():
            return replace(node, operand=inside(node.operand))
        case Call():
            keywords = tuple((key, inside(value)) for key, value in node.keywords)
            return Call(node.function, tuple(map(inside, node.arguments)), keywords)
    return node
