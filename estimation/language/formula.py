"""The algebra of formulas: from `a*b - 1` to a list of terms."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from estimation.errors import Problem, quoted
from estimation.language.functions import CATEGORIES, SHIFTS, bound_arguments
from estimation.language.parse import parse_formula, parse_right_side
from estimation.language.tree import (
    Brackets,
    Call,
    Chain,
    Constant,
    Name,
    Node,
    Prefix,
    names_in,
    spell,
    unbracketed,
    whole_number,
)
from estimation.limits import require_within

Term = tuple[Node, ...]
"""The variables whose product a term is."""

_ALGEBRA = ("+", "-", "*", "/", ":", "^")


@dataclass(frozen=True)
class Terms:
    """One part of a formula, in R's order: main effects as written, then interactions."""

    terms: tuple[Term, ...] = ()
    intercept: bool = False
    removed: tuple[Node, ...] = ()
    """The variables after a minus sign. They cost no row, but must exist."""

    @property
    def variables(self) -> tuple[Node, ...]:
        """What the terms read, with `C()` taken off."""
        return tuple(dict.fromkeys(category_of(node)[0] for term in self.terms for node in term))


@dataclass(frozen=True)
class Formula:
    """`outcome ~ regressors | effects | endogenous ~ instruments`."""

    outcome: Node
    regressors: Terms
    effects: tuple[Term, ...] = ()
    endogenous: Terms | None = None
    instruments: Terms | None = None


def read_formula(text: str, columns: Sequence[str]) -> Formula:
    """`.` stands for those of the `columns` that no other part of the formula reads."""
    syntax = parse_formula(text)
    parts = list(syntax.parts)
    endogenous = instruments = None
    if syntax.instruments is not None and len(parts) > 1:
        endogenous, instruments = _terms(parts.pop(), None), _terms(syntax.instruments, None)
    if len(parts) > 2 or (syntax.instruments is not None and instruments is None):
        raise Problem(
            "invalid_formula",
            'A formula reads "y ~ regressors | fixed effects | endogenous ~ instruments"; the last two are optional.',
        )
    elsewhere = {
        name for node in [syntax.outcome, *syntax.parts[1:], syntax.instruments] if node for name in names_in(node)
    }
    regressors = _terms(parts[0], [name for name in columns if name not in elsewhere])
    return Formula(syntax.outcome, regressors, _effects(parts[1]) if len(parts) > 1 else (), endogenous, instruments)


def read_terms(text: str, columns: Sequence[str]) -> Terms:
    """A right side alone, such as `~ age + C(race)`. `.` stands for the `columns`."""
    parts = parse_right_side(text)
    if len(parts) > 1:
        raise Problem("invalid_formula", f'{quoted([text])} takes regressors only, with no "|" part.')
    return _terms(parts[0], columns)


def is_category(node: Node) -> bool:
    return isinstance(node, Call) and node.function in CATEGORIES


def category_of(node: Node) -> tuple[Node, Node | None]:
    """x and r of `C(x, ref=r)`. Any other node comes back as it is."""
    if isinstance(node, Call) and is_category(node):
        variable, *reference = bound_arguments(node)
        return variable, reference[0] if reference else None
    return node, None


def _terms(node: Node, dot: Sequence[str] | None) -> Terms:
    expansion = _Expansion(dot)
    terms = expansion.sum(node, outermost=True)
    return Terms(tuple(sorted(terms, key=len)), expansion.intercept, tuple(expansion.removed))


class _Expansion:
    def __init__(self, dot: Sequence[str] | None) -> None:
        self.dot = dot
        self.intercept = True
        self.removed: list[Node] = []

    def sum(self, node: Node, outermost: bool = False) -> list[Term]:
        terms: dict[frozenset[Node], Term] = {}
        for adds, summand in _summands(node):
            if outermost and (number := whole_number(summand)) in (0, 1):
                self.intercept = adds == (number == 1)
                continue
            for term in self.expand(summand):
                if adds:
                    terms.setdefault(frozenset(term), term)
                else:
                    terms.pop(frozenset(term), None)
                    self.removed.extend(category_of(variable)[0] for variable in term)
        _require_room(len(terms))
        return list(terms.values())

    def expand(self, node: Node) -> list[Term]:
        match node:
            case Name(".", backticks=False) if self.dot is not None:
                return [(Name(name, backticks=True) if name == "Intercept" else Name.of(name),) for name in self.dot]
            case Name():
                return [(node,)]
            case Call():
                return [(variable,) for variable in _lags(node)]
            case Brackets(inside):
                return [(node,)] if _is_condition(inside) else self.sum(inside)
            case Chain() if node.operators[0] == "^":
                return [(_bare_power(node),)]
            case Chain() if set(node.operators) <= {"*", ":"}:
                terms = self.expand(node.operands[0])
                for operator, operand in node.steps():
                    right = self.expand(operand)
                    _require_room(len(terms) * len(right))
                    products = [tuple(dict.fromkeys(a + b)) for a in terms for b in right]
                    terms = _distinct([*terms, *right, *products] if operator == "*" else products)
                return terms
        raise _not_a_term(node)


def _summands(node: Node) -> Iterable[tuple[bool, Node]]:
    """Each part of a sum, and whether it is added."""
    is_sum = isinstance(node, Chain) and node.operators[0] in ("+", "-")
    for sign, summand in (
        [("+", node.operands[0]), *node.steps()] if isinstance(node, Chain) and is_sum else [("+", node)]
    ):
        adds = sign == "+"
        while isinstance(summand, Prefix) and summand.operator != "not":
            adds, summand = adds == (summand.operator == "+"), summand.operand
        yield adds, summand


def _is_condition(node: Node) -> bool:
    if isinstance(node, Chain):
        return node.operators[0] not in _ALGEBRA
    return (
        node.operator == "not" if isinstance(node, Prefix) else not isinstance(node, Name | Call | Brackets | Constant)
    )


def _lags(call: Call) -> list[Node]:
    """`lag(x, 0:2)` as three calls. Any other call stays one."""
    span = unbracketed(bound_arguments(call)[1]) if call.function in SHIFTS else None
    if not (isinstance(span, Chain) and span.operators == (":",)):
        return [call]
    first, last = map(whole_number, span.operands)
    if first is None or last is None:
        raise Problem("invalid_formula", f"The range in {quoted([spell(call)])} must be of whole numbers, as in 0:2.")
    _require_room(abs(last - first) + 1)
    step = 1 if last >= first else -1
    return [
        Call(call.function, (bound_arguments(call)[0], Constant(k, str(k)))) for k in range(first, last + step, step)
    ]


def _bare_power(node: Chain) -> Node:
    base, exponent = node.operands
    if not isinstance(base, Name | Call) or names_in(exponent) or base == Name("."):
        raise _not_a_term(node)
    return Call("I", (node,))


def _effects(node: Node) -> tuple[Term, ...]:
    def combined(part: Node) -> list[Node]:
        part = unbracketed(part)
        if isinstance(part, Chain) and part.operators[0] == "^":
            return [variable for operand in part.operands for variable in combined(operand)]
        if isinstance(part, Name | Call) or _is_condition(part):
            return [category_of(part)[0]]
        raise Problem(
            "invalid_formula",
            f'{quoted([spell(part)])} is no fixed effect. Join sets with "+", and combine columns with "^".',
        )

    if isinstance(node, Constant) and node.written == "0":
        return ()
    summands = list(_summands(node))
    if not all(adds for adds, _ in summands):
        raise Problem("invalid_formula", 'Fixed effects are joined with "+"; none can be subtracted.')
    return tuple(_distinct(tuple(combined(summand)) for _, summand in summands))


def _distinct(terms: Iterable[Term]) -> list[Term]:
    first: dict[frozenset[Node], Term] = {}
    for term in terms:
        first.setdefault(frozenset(term), term)
    return list(first.values())


def _require_room(terms: int) -> None:
    require_within("max_design_columns", terms, "terms in the formula")


def _not_a_term(node: Node) -> Problem:
    written = spell(node)[:200]
    return Problem(
        "invalid_formula",
        f'"{written}" is not a term. For arithmetic or a condition write I({written}); for interactions write a*b.',
    )
