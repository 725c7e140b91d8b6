"""From text to syntax trees. The grammar has no attributes or statements, so Python code does not parse."""

import re
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

from lark import Lark, Token, Transformer, UnexpectedInput

from estimation.errors import Problem, quoted, shortened
from estimation.language.functions import (
    BASES,
    MIXED_MODEL_HINT,
    SIGNATURES,
    Signatures,
    basis_size,
    bound_arguments,
    misplaced_subscript,
)
from estimation.language.tree import (
    LITERAL_PATTERN,
    NAME_PATTERN,
    NUMBER_PATTERN,
    TEXT_PATTERN,
    Brackets,
    Call,
    Chain,
    Constant,
    ListArgument,
    LiteralList,
    Membership,
    Name,
    Node,
    Prefix,
    Subscript,
    children,
    literal_value,
    spell,
    whole_number,
)
from estimation.limits import Limits, in_force, require_within

# Each of the 100 levels of nesting allowed may hold several ranks of operators, and the interpreters recurse on each.
sys.setrecursionlimit(max(sys.getrecursionlimit(), 6_000))

_LONGEST_CACHED = 2_000
"""Longer texts are parsed anew each time, so that the cache stays small."""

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
?comparison: sum | sum compare_sign sum -> chain | sum "in" items -> membership
?sum: product | product (sum_sign product)+ -> chain
?product: crossing | crossing (product_sign crossing)+ -> chain
?crossing: signed | signed (colon signed)+ -> chain
?signed: power | sum_sign signed -> prefix
?power: indexed | indexed power_sign signed -> chain
?indexed: atom | atom items -> subscript | atom "[" items "]" -> double_subscript
items: "[" either ("," either)* "]" | LITERAL_LIST -> literal_list
?atom: NUMBER -> number | TEXT -> text | "true" -> true | "false" -> false
    | NAME -> name | BACKTICKS -> backticks | "(" either ")" -> brackets
    | NAME "(" (argument ("," argument)*)? ")" -> call
?argument: value | NAME "=" value -> keyword
?value: either | items -> list_argument

!?or_word: "or"
!?or_sign: "or" | "|"
!?and_sign: "and" | "&"
!?not_sign: "not" | "!"
!?compare_sign: "==" | "!=" | "<=" | ">=" | "<" | ">"
!?sum_sign: "+" | "-"
!?product_sign: "*" | "/" | "%%"
!?power_sign: "^" | "**"
!?colon: ":"

NAME: /{NAME_PATTERN}/
NUMBER: /{NUMBER_PATTERN}/
TEXT: /{TEXT_PATTERN}/
LITERAL_LIST: /\[\s*+(?:(?:{LITERAL_PATTERN})\s*+,\s*+){{16,}}+(?:{LITERAL_PATTERN})\s*+\]/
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
    if signatures is SIGNATURES and len(text) < _LONGEST_CACHED:
        return _checked_expression(text, in_force())
    node: Node = _parse(text, "expression")
    _check([node], signatures)
    return node


@lru_cache(maxsize=2048)
def _checked_expression(text: str, limits: Limits) -> Node:
    """Scoring reads the same few expressions for every request. Whether they pass depends on the `limits`."""
    node: Node = _parse(text, "expression")
    _check([node], SIGNATURES)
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
    outcomes = several_outcomes(syntax.outcome) or (syntax.outcome,)
    _check([*outcomes, *syntax.parts, *filter(None, [syntax.instruments])], SIGNATURES, in_formula=True)
    return syntax


def several_outcomes(left_side: Node) -> tuple[Node, ...]:
    """The outcomes that `c(y1, y2)` lists. Any other left side lists none."""
    is_list = isinstance(left_side, Call) and left_side.function == "c" and not left_side.keywords
    return children(left_side) if is_list else ()


def parse_right_side(text: str) -> tuple[Node, ...]:
    """The parts of a formula that has no outcome, with or without its `~`."""
    parts: tuple[Node, ...] = _parse(text, "right_side")
    _check(parts, SIGNATURES, in_formula=True)
    return parts


def _parse(text: str, start: str) -> Any:
    require_within("max_expression_length", len(text), "characters in one expression")
    try:
        return _parse_short(text, start) if len(text) < _LONGEST_CACHED else _parser().parse(text, start=start)
    except UnexpectedInput as failure:
        raise Problem("invalid_formula", _explain(text, start, failure)) from None


@lru_cache(maxsize=512)
def _parse_short(text: str, start: str) -> Any:
    return _parser().parse(text, start=start)


@cache
def _parser() -> Lark:
    starts = ["expression", "equation", "formula", "right_side"]
    return Lark(_GRAMMAR, parser="lalr", lexer="basic", start=starts, transformer=_Builder())


def _check(nodes: Sequence[Node], signatures: Signatures, in_formula: bool = False) -> None:
    """Refuse deep nesting, and then calls and subscripts that mean nothing."""
    found: list[Call | Subscript] = []
    waiting, deepest = [(node, 0) for node in nodes], 0
    while waiting:
        node, depth = waiting.pop()
        depth += isinstance(node, Brackets | Call | Prefix | Membership | Subscript) or (
            isinstance(node, Chain) and node.operators[0] == "^"
        )
        deepest = max(deepest, depth)
        if isinstance(node, Call | Subscript):
            found.append(node)
        waiting.extend((child, depth) for child in reversed(children(node)))
    require_within("max_expression_depth", deepest, "levels of nesting in one expression")
    for node in found:
        if isinstance(node, Call):
            bound_arguments(node, signatures)
        elif (size := basis_size(node.operand)) is not None:
            if node.doubled or len(node.indices) > 1 or not 1 <= (whole_number(node.indices[0]) or 0) <= size:
                raise Problem("invalid_formula", f"In {quoted([spell(node)])}, the columns go from 1 to {size}.")
        elif not in_formula:
            raise misplaced_subscript(node)


def _explain(text: str, start: str, failure: UnexpectedInput) -> str:
    token = getattr(failure, "token", None)
    if start == "formula" and "~" not in text:
        return f'The formula "{shortened(text)}" has no "~". Write it as outcome ~ regressors.'
    if token is not None and token.type == "$END":
        cause = "a parenthesis is left open" if text.count("(") > text.count(")") else "something is missing at its end"
        return f'Cannot read "{shortened(text)}": {cause}.'
    position = failure.pos_in_stream or 0
    found = str(token or text[position])
    if found == "=":
        hint = 'Write "==" to compare.'
    elif found == "%":
        hint = 'Write "%%" for the remainder, and "x in [a, b]" for membership.'
    elif found == "|" and start == "formula" and re.search(r"\([^()]*\|\|[^()]*\)", text):
        hint = f'Write "|" or "or" between conditions. {MIXED_MODEL_HINT}'
    elif found in "\"'`":
        hint = "The quote is never closed."
    else:
        hint = "An operator may be missing or out of place; a name with spaces or signs goes in `backticks`."
    around = text[max(0, position - 40) : position + 40]
    return f'Unexpected "{shortened(found, 40)}" at position {position + 1}, in "{around}". {hint}'


class _Builder(Transformer[Token, Any]):
    """Builds the syntax tree: lark calls the method that is named after each rule of the grammar."""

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

    def membership(self, items: list[Any]) -> Node:
        return Membership(*items)

    def items(self, items: list[Node]) -> tuple[Node, ...]:
        return tuple(items)

    def literal_list(self, items: list[Token]) -> tuple[Node, ...]:
        return (LiteralList(tuple(re.findall(LITERAL_PATTERN, items[0]))),)

    def list_argument(self, items: list[tuple[Node, ...]]) -> Node:
        return ListArgument(items[0])

    def subscript(self, items: list[Any]) -> Node:
        return Subscript(*items)

    def double_subscript(self, items: list[Any]) -> Node:
        return Subscript(items[0], items[1], doubled=True)

    def number(self, items: list[Token]) -> Node:
        return Constant(literal_value(items[0]), str(items[0]))

    text = number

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
        # These are named by position, so that lag(x) and lag(x, k=1) are one term, as are ns(x, 3) and ns(x, df=3).
        return Call(function, bound_arguments(call)) if function in ("lag", "lead", *BASES) else call
