"""The syntax tree. Two nodes are equal when they mean the same; `spell` gives a node back as it was written."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

_MARKS = "".join(c for c in map(chr, range(0x300, 0x3100)) if unicodedata.category(c) in ("Mn", "Mc"))
NAME_PATTERN = rf"(?:[^\W\d]|\.(?!\d))[\w.{_MARKS}]*"
"""Letters of any script with their marks, digits, `_` and `.`."""

NUMBER_PATTERN = r"(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?"
TEXT_PATTERN = "\"[^\"]*+\"|'[^']*+'"
LITERAL_PATTERN = f"-?{NUMBER_PATTERN}|{TEXT_PATTERN}"

_KEYWORDS = ("and", "or", "not", "in", "true", "false", ".")
_SYNONYMS = {"**": "^", "&": "and", "|": "or", "!": "not"}


@dataclass(frozen=True)
class Constant:
    value: bool | int | float | str
    written: str


@dataclass(frozen=True)
class Name:
    name: str
    backticks: bool = field(default=False, compare=False)

    @classmethod
    def of(cls, column: str) -> "Name":
        """A column's name as an expression has to write it."""
        return cls(column, backticks=column in _KEYWORDS or not re.fullmatch(NAME_PATTERN, column))


@dataclass(frozen=True)
class Brackets:
    inside: "Node"


@dataclass(frozen=True)
class Prefix:
    """`-x`, `+x` or `not x`."""

    written: str
    operand: "Node"

    @property
    def operator(self) -> str:
        return _SYNONYMS.get(self.written, self.written)


@dataclass(frozen=True)
class Chain:
    """Operands joined from left to right by operators of one rank. It is flat, so a long sum is not a deep tree."""

    operands: tuple["Node", ...]
    written: tuple[str, ...]

    @property
    def operators(self) -> tuple[str, ...]:
        return tuple(_SYNONYMS.get(symbol, symbol) for symbol in self.written)

    def steps(self) -> Iterator[tuple[str, "Node"]]:
        """Each operand after the first, with the operator before it."""
        return zip(self.operators, self.operands[1:], strict=True)


@dataclass(frozen=True)
class Membership:
    """`x in [a, b]`. A long list of literals is a single choice, a `LiteralList`."""

    operand: "Node"
    choices: tuple["Node", ...]


@dataclass(frozen=True)
class Call:
    function: str
    arguments: tuple["Node", ...]
    keywords: tuple[tuple[str, "Node"], ...] = ()


@dataclass(frozen=True)
class LiteralList:
    """Many numbers or quoted texts in a list. They are one leaf, so that thousands of ids cost little to check."""

    written: tuple[str, ...]

    @cached_property
    def values(self) -> list[int | float | str]:
        return list(map(literal_value, self.written))


@dataclass(frozen=True)
class ListArgument:
    """A list that is given to a function, as the edges are in `cut(x, [0, 10, 20])`."""

    items: tuple["Node", ...]


@dataclass(frozen=True)
class Subscript:
    """A column of a basis, `ns(x,3)[1]`, or varying slopes, `firm[x]`. `doubled` is for `firm[[x]]`."""

    operand: "Node"
    indices: tuple["Node", ...]
    doubled: bool = False


Node = Constant | Name | Brackets | Prefix | Chain | Membership | Call | LiteralList | ListArgument | Subscript


def literal_value(written: str) -> int | float | str:
    """The value of quoted text or of a number. A whole number that fits in 64 bits stays exact."""
    if written[0] in "\"'":
        return written[1:-1]
    exact = len(written) <= 20 and written.removeprefix("-").isdigit() and abs(int(written)) < 2**63
    return int(written) if exact else float(written)


def spell(node: Node) -> str:
    """The node as written, without spaces but around word operators. This is a term's name."""
    match node:
        case Constant():
            return node.written
        case Name():
            return "`" + node.name.replace("`", "\\`") + "`" if node.backticks else node.name
        case Brackets():
            return f"({spell(node.inside)})"
        case Prefix():
            return ("not " if node.written == "not" else node.written) + spell(node.operand)
        case Chain():
            symbols = ["", *(f" {symbol} " if symbol.isalpha() else symbol for symbol in node.written)]
            return "".join([symbol + spell(operand) for symbol, operand in zip(symbols, node.operands, strict=True)])
        case Membership():
            return f"{spell(node.operand)} in [{','.join(map(spell, node.choices))}]"
        case Call():
            keywords = [f"{key}={spell(value)}" for key, value in node.keywords]
            return f"{node.function}({','.join([*map(spell, node.arguments), *keywords])})"
        case LiteralList():
            return ",".join(node.written)
        case ListArgument():
            return f"[{','.join(map(spell, node.items))}]"
        case Subscript():
            indices = ",".join(map(spell, node.indices))
            return spell(node.operand) + (f"[[{indices}]]" if node.doubled else f"[{indices}]")


def children(node: Node) -> tuple[Node, ...]:
    match node:
        case Brackets():
            return (node.inside,)
        case Prefix():
            return (node.operand,)
        case Chain():
            return node.operands
        case Membership():
            return (node.operand, *node.choices)
        case Call():
            return (*node.arguments, *(value for _, value in node.keywords))
        case ListArgument():
            return node.items
        case Subscript():
            return (node.operand, *node.indices)
    return ()


def walk(node: Node) -> Iterator[Node]:
    """The node and all below it, in the order written."""
    waiting = [node]
    while waiting:
        yield (current := waiting.pop())
        waiting.extend(reversed(children(current)))


def names_in(node: Node) -> list[str]:
    return list(dict.fromkeys(part.name for part in walk(node) if isinstance(part, Name)))


def calls(node: Node, *functions: str) -> bool:
    """Whether any of the functions is called anywhere in the node."""
    return any(isinstance(part, Call) and part.function in functions for part in walk(node))


def unbracketed(node: Node) -> Node:
    while isinstance(node, Brackets):
        node = node.inside
    return node


def written_out(items: tuple[Node, ...]) -> tuple[Node, ...]:
    """The items of a list, with a node for each literal."""
    if not isinstance(literals := items[0], LiteralList):
        return items
    return tuple(map(Constant, literals.values, literals.written))


def crossed(node: Node) -> list[Node]:
    """The parts of a grouping such as `firm^year`."""
    node = unbracketed(node)
    if isinstance(node, Chain) and node.operators[0] == "^":
        return [part for operand in node.operands for part in crossed(operand)]
    return [node]


def whole_number(node: Node) -> int | None:
    """The value of a node that is written as a whole number, such as `2` or `-1`."""
    node = unbracketed(node)
    if isinstance(node, Prefix) and node.operator == "-":
        positive = whole_number(node.operand)
        return None if positive is None else -positive
    if isinstance(node, Constant) and not isinstance(node.value, str | bool) and float(node.value).is_integer():
        return int(node.value)
    return None
