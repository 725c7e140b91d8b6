"""From text to syntax trees. The grammar has no attribute, subscript or statement, so Python does not parse."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

from lark import Lark, Token, Transformer, UnexpectedInput

from estimation.errors import Problem, shortened
from estimation.language.functions import SIGNATURES, Signatures, bound_arguments
from estimation.language.tree import (
    NAME_PATTERN,
    Brackets,
    Call,
    Chain,
    Constant,
    Membership,
    Name,
    Node,
    Prefix,
    children,
    spell,
)
from estimation.limits import require_within

# Each of the 100 levels of nesting allowed may hold several ranks of operators, and the interpreters recurse on each.
sys.setrecursionlimit(max(sys.getrecursionlimit(), 6_000))

_GRAMMAR = rf"""
expression: either
equation: either ("=" either)?
formula: side "~" parts ("~" side)?
right_side: "~"? parts
parts: side ("|" side)*

?side: both | both (or_word both)+ -> chain
?either: both | both (or_sign both)+ -> chain
?both: negation | negation (and_sign negation)+ -> chain
?negation: comparison | not_sign negation -> prefix
?comparison: sum | sum compare_sign sum -> chain | sum "in" "[" either ("," either)* "]" -> membership
?sum: product | product (sum_sign product)+ -> chain
?product: crossing | crossing (product_sign crossing)+ -> chain
?crossing: signed | signed (colon signed)+ -> chain
?signed: power | sum_sign signed -> prefix
?power: atom | atom power_sign signed -> chain
?atom: NUMBER -> number | TEXT -> text | "true" -> true | "false" -> false
    | NAME -> name | BACKTICKS -> backticks | "(" either ")" -> brackets
    | NAME "(" (argument ("," argument)*)? ")" -> call
?argument: either | NAME "=" either -> keyword

!?or_word: "or"
!?or_sign: "or" | "|"
!?and_sign: "and" | "&"
!?not_sign: "not" | "!"
!?compare_sign: "==" | "!=" | "<=" | ">=" | "<" | ">"
!?sum_sign: "+" | "-"
!?product_sign: "*" | "/"
!?power_sign: "^" | "**"
!?colon: ":"

NAME: /{NAME_PATTERN}/
NUMBER: /([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?/
TEXT: /"[^"]*"|'[^']*'/
BACKTICKS: /`(\\`|[^`])+`/
%ignore /\s+/
"""


@dataclass(frozen=True)
class FormulaSyntax:
    """`outcome ~ parts[0] | parts[1] | … ~ instruments`, before any meaning is given to the parts."""

    outcome: Node
    parts: tuple[Node, ...]
    instruments: Node | None = None


def parse_expression(text: str, signatures: Signatures = SIGNATURES) -> Node:
    node: Node = _parse(text, "expression")
    _check([node], signatures)
    return node


def parse_variables(texts: Sequence[str]) -> tuple[Node, ...]:
    """Expressions that will be known by their spelling, so that none may come twice."""
    nodes: dict[str, Node] = {}
    for node in map(parse_expression, texts):
        if spell(node) in nodes:
            raise Problem("invalid_request", f'The variable "{shortened(spell(node))}" is listed twice.')
        nodes[spell(node)] = node
    return tuple(nodes.values())


def parse_equation(text: str) -> tuple[Node, Node]:
    """The two sides of `left = right`. With no `=`, the right is 0."""
    sides: tuple[Node, Node] = _parse(text, "equation")
    _check(sides, SIGNATURES)
    return sides


def parse_formula(text: str) -> FormulaSyntax:
    syntax: FormulaSyntax = _parse(text, "formula")
    _check([syntax.outcome, *syntax.parts, *filter(None, [syntax.instruments])], SIGNATURES)
    return syntax


def parse_right_side(text: str) -> tuple[Node, ...]:
    """The parts of a formula that has no outcome, with or without its `~`."""
    parts: tuple[Node, ...] = _parse(text, "right_side")
    _check(parts, SIGNATURES)
    return parts


def _parse(text: str, start: str) -> Any:
    require_within("max_expression_length", len(text), "characters in one expression")
    try:
        return _parse_short(text, start) if len(text) < 2_000 else _parser().parse(text, start=start)
    except UnexpectedInput as failure:
        raise Problem("invalid_formula", _explain(text, start, failure)) from None


@lru_cache(maxsize=512)
def _parse_short(text: str, start: str) -> Any:
    return _parser().parse(text, start=start)


@cache
def _parser() -> Lark:
    starts = ["expression", "equation", "formula", "right_side"]
    return Lark(_GRAMMAR, parser="lalr", lexer="basic", start=starts, transformer=_Builder())


def _check(nodes: Sequence[Node], signatures: Signatures) -> None:
    """Refuse deep nesting, and then calls that do not exist."""
    found: list[Call] = []
    waiting, deepest = [(node, 0) for node in nodes], 0
    while waiting:
        node, depth = waiting.pop()
        depth += isinstance(node, Brackets | Call | Prefix | Membership) or (
            isinstance(node, Chain) and node.operators[0] == "^"
        )
        deepest = max(deepest, depth)
        if isinstance(node, Call):
            found.append(node)
        waiting.extend((child, depth) for child in reversed(children(node)))
    require_within("max_expression_depth", deepest, "levels of nesting in one expression")
    for call in found:
        bound_arguments(call, signatures)


def _explain(text: str, start: str, failure: UnexpectedInput) -> str:
    token = getattr(failure, "token", None)
    if start == "formula" and "~" not in text:
        return f'The formula "{shortened(text)}" has no "~". Write it as outcome ~ regressors.'
    if token is not None and token.type == "$END":
        cause = "a bracket is left open" if text.count("(") > text.count(")") else "something is missing at its end"
        return f'Cannot read "{shortened(text)}": {cause}.'
    position = failure.pos_in_stream or 0
    found = str(token or text[position])
    if found == "=":
        hint = 'Write "==" to compare.'
    elif found in "\"'`":
        hint = "The quote is never closed."
    else:
        hint = "An operator may be missing or out of place; a name with spaces or signs goes in `backticks`."
    around = text[max(0, position - 40) : position + 40]
    return f'Unexpected "{shortened(found, 40)}" at position {position + 1}, in "{around}". {hint}'


class _Builder(Transformer[Token, Any]):
    def expression(self, items: list[Node]) -> Node:
        return items[0]

    def equation(self, items: list[Node]) -> tuple[Node, Node]:
        return items[0], items[1] if len(items) > 1 else Constant(0, "0")

    def formula(self, items: list[Any]) -> FormulaSyntax:
        return FormulaSyntax(*items)

    def right_side(self, items: list[tuple[Node, ...]]) -> tuple[Node, ...]:
        return items[0]

    def parts(self, items: list[Node]) -> tuple[Node, ...]:
        return tuple(items)

    def chain(self, items: list[Any]) -> Node:
        return Chain(tuple(items[::2]), tuple(map(str, items[1::2])))

    def prefix(self, items: list[Any]) -> Node:
        return Prefix(str(items[0]), items[1])

    def membership(self, items: list[Node]) -> Node:
        return Membership(items[0], tuple(items[1:]))

    def number(self, items: list[Token]) -> Node:
        written = str(items[0])
        exact = written.isdigit() and len(written) < 20 and int(written) < 2**63
        return Constant(int(written) if exact else float(written), written)

    def text(self, items: list[Token]) -> Node:
        return Constant(items[0][1:-1], str(items[0]))

    def true(self, items: list[Token]) -> Node:
        return Constant(True, "true")

    def false(self, items: list[Token]) -> Node:
        return Constant(False, "false")

    def name(self, items: list[Token]) -> Node:
        return Name(str(items[0]))

    def backticks(self, items: list[Token]) -> Node:
        return Name(items[0][1:-1].replace("\\`", "`"), backticks=True)

    def brackets(self, items: list[Node]) -> Node:
        return Brackets(items[0])

    def keyword(self, items: list[Any]) -> tuple[str, Node]:
        return str(items[0]), items[1]

    def call(self, items: list[Any]) -> Node:
        function = str(items[0])
        arguments = tuple(item for item in items[1:] if not isinstance(item, tuple))
        call = Call(function, arguments, tuple(item for item in items[1:] if isinstance(item, tuple)))
        shows_its_order = function in ("lag", "lead")
        return Call(function, bound_arguments(call)) if shows_its_order else call
