"""The variables of a fit: what its regressors are computed from."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass

from estimation.design.frame import Frame
from estimation.errors import Problem, no_such
from estimation.language.formula import category_of
from estimation.language.functions import COMPARISONS, SHIFTS, SUMMARIES, grouping_of
from estimation.language.parse import parse_expression
from estimation.language.tree import Call, Chain, Membership, Name, Node, Prefix, children, spell, walk

_STEP_FUNCTIONS = ("floor", "ceil", "round", "sign", "ntile")
_NOT_TAKEN_APART = ("year", "quarter", "month", "weekday")


@dataclass(frozen=True)
class Variables:
    """A variable is a column, or an expression that is not taken apart.

    Those are lags, summaries by group, categories made by an expression, and numbers or conditions made from dates.
    """

    frame: Frame
    nodes: tuple[Node, ...]
    inside_categories: frozenset[Node]
    """Columns that only serve to make a category. They can be set, but their effect is the category's."""

    @classmethod
    def of(cls, factors: Iterable[tuple[Node, bool]], frame: Frame) -> "Variables":
        """From each factor of the regressors, and whether it is a category."""
        found: dict[Node, None] = {}
        inside: dict[Node, None] = {}
        for node, is_category in factors:
            found |= dict.fromkeys([node] if is_category else _read_by(node, frame))
            inside |= dict.fromkeys(_read_by(node, frame) if is_category else [])
        return cls(frame, tuple(found | inside), frozenset(inside.keys() - found.keys()))

    def named(self, name: str) -> Node:
        """The variable with this name, as the dataset or as a formula spells it."""
        candidates: list[Node] = [Name(name)]
        with suppress(Problem):
            candidates.append(category_of(parse_expression(name))[0])
        for candidate in candidates:
            if candidate in self.nodes:
                return self.nodes[self.nodes.index(candidate)]
        raise Problem("unknown_term", no_such("variable of the fit is", name, map(spell, self.nodes)))

    def enters(self, variable: Node, node: Node) -> bool:
        """Whether the node is computed from the variable."""
        return node == variable or variable in _read_by(node, self.frame)

    def jumps(self, variable: Node, node: Node) -> bool:
        """Whether the node has steps as a function of the variable."""
        return any(_is_step(part) and self.enters(variable, part) for part in _parts(node, self.frame))


def is_condition(node: Node) -> bool:
    match node:
        case Chain():
            return node.operators[0] in (*COMPARISONS, "and", "or")
        case Prefix():
            return node.operator == "not"
        case Call():
            return node.function == "is_missing"
    return isinstance(node, Membership)


def is_summary(node: Node) -> bool:
    """A summary such as `mean(x)` keeps the value that it had in the fit."""
    return isinstance(node, Call) and node.function in SUMMARIES


def is_shift(node: Node) -> bool:
    return isinstance(node, Call) and node.function in SHIFTS


def _is_step(node: Node) -> bool:
    function = node.function if isinstance(node, Call) else None
    is_remainder = isinstance(node, Chain) and "%%" in node.operators
    return function in _STEP_FUNCTIONS or is_remainder or (is_condition(node) and function != "is_missing")


def _is_variable(node: Node, frame: Frame) -> bool:
    if is_condition(node) or isinstance(node, Chain):
        operands = walk(node) if is_condition(node) else children(node)
        return any(isinstance(part, Name) and frame.column(part).kind == "date" for part in operands)
    if isinstance(node, Call) and node.function in (*SUMMARIES, *_NOT_TAKEN_APART):
        return node.function in _NOT_TAKEN_APART or bool(grouping_of(node))
    return is_shift(node) or (isinstance(node, Name) and node.name in frame)


def _parts(node: Node, frame: Frame) -> Iterator[Node]:
    """The node and those below it, down to the variables."""
    yield node
    if not (_is_variable(node, frame) or is_summary(node)):
        for child in children(node):
            yield from _parts(child, frame)


def _read_by(node: Node, frame: Frame) -> list[Node]:
    return [part for part in _parts(node, frame) if _is_variable(part, frame)]
