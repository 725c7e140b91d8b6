"""The algebra of formulas: from `a*b - 1` to a list of terms."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from estimation.errors import Problem, quoted
from estimation.language.functions import (
    CATEGORIES,
    MIXED_MODEL_HINT,
    SHIFTS,
    basis_size,
    bound_arguments,
    misplaced_subscript,
)
from estimation.language.parse import parse_formula, parse_right_side, several_outcomes
from estimation.language.tree import (
    Brackets,
    Call,
    Chain,
    Constant,
    Name,
    Node,
    Prefix,
    Subscript,
    children,
    crossed,
    names_in,
    spell,
    unbracketed,
    walk,
    whole_number,
)
from estimation.limits import require_within

Term = tuple[Node, ...]
"""The variables whose product a term is."""

_ALGEBRA = ("+", "-", "*", "/", "%%", ":", "^")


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
class VaryingSlope:
    """A coefficient on `variable` for each level of `group`, which is absorbed like a fixed effect."""

    group: Term
    variable: Node


@dataclass(frozen=True)
class Formula:
    """`outcome ~ regressors | effects | endogenous ~ instruments`."""

    outcome: Node
    regressors: Terms
    effects: tuple[Term, ...] = ()
    endogenous: Terms | None = None
    instruments: Terms | None = None
    slopes: tuple[VaryingSlope, ...] = ()
    """From `firm[x]`, whose group is among the `effects` too, and `firm[[x]]`, whose group is not."""
    outcomes: tuple[Node, ...] = ()
    """All that `c(y1, y2)` lists, of which `outcome` is the first. Empty for an ordinary left side."""


def read_formula(text: str, columns: Sequence[str], slopes: bool = False, outcomes: bool = False) -> Formula:
    """`.` stands for those of the `columns` that no other part of the formula reads.

    Varying slopes and several outcomes are refused unless the caller supports them, so that none can ignore them.
    """
    syntax = parse_formula(text)
    for node in filter(None, [syntax.outcome, *syntax.parts, syntax.instruments]):
        _require_backticks(node, columns, is_outcome=node is syntax.outcome)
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
    effects, varying = _absorbed(parts[1]) if len(parts) > 1 else ((), ())
    if varying and not slopes:
        raise Problem(
            "invalid_formula",
            'Varying slopes such as firm[x] are not supported here, only when fitting "ols" and "poisson". Write the '
            "interaction x:C(firm) among the regressors instead.",
        )
    listed = several_outcomes(syntax.outcome)
    if listed and not outcomes:
        raise Problem(
            "invalid_formula",
            'Several outcomes, c(y1, y2), are not supported here, only when fitting "ols". Fit one outcome at a time.',
        )
    if len(set(listed)) < len(listed):
        raise Problem("invalid_formula", f"{quoted([spell(syntax.outcome)])} lists an outcome twice.")
    outcome = listed[0] if listed else syntax.outcome
    return Formula(outcome, regressors, effects, endogenous, instruments, varying, listed)


def read_terms(text: str, columns: Sequence[str]) -> Terms:
    """A right side alone, such as `~ age + C(race)`. `.` stands for the `columns`."""
    parts = parse_right_side(text)
    if len(parts) > 1:
        raise Problem("invalid_formula", f'{quoted([text])} takes regressors only, with no "|" part.')
    _require_backticks(parts[0], columns)
    return _terms(parts[0], columns)


def is_category(node: Node) -> bool:
    return isinstance(node, Call) and node.function in CATEGORIES


def category_of(node: Node) -> tuple[Node, Node | None]:
    """x and r of `C(x, ref=r)`. Any other node comes back as it is."""
    if isinstance(node, Call) and is_category(node):
        variable, *reference = bound_arguments(node)
        return variable, reference[0] if reference else None
    return node, None


def _require_backticks(side: Node, columns: Sequence[str], is_outcome: bool = False) -> None:
    """Refuse a term or an outcome that reads no column but holds a number that names one, as in `y ~ log(2019)`."""
    for _, summand in _summands(side):
        is_product = isinstance(summand, Chain) and summand.operators[0] in ("*", ":")
        for part in children(summand) if is_product else (summand,):
            if names_in(side if is_outcome else part) or (whole_number(part) in (0, 1) and not is_outcome):
                continue
            for number in walk(part):
                if isinstance(number, Constant) and number.written in columns:
                    raise Problem(
                        "invalid_formula",
                        f"{number.written} is read as a number. For the column of that name, write it in backticks: "
                        f"`{number.written}`.",
                    )


def _terms(node: Node, dot: Sequence[str] | None) -> Terms:
    expansion = _Expansion(dot)
    terms = expansion.sum(node, outermost=True)
    return Terms(tuple(sorted(terms, key=len)), expansion.intercept, tuple(expansion.removed))


class _Expansion:
    """Expands one side of a formula into terms, and notes on the way what it says about the constant."""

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
            case Call() if size := basis_size(node):
                return [(Subscript(node, (Constant(j, str(j)),)),) for j in range(1, size + 1)]
            case Call():
                return [(variable,) for variable in _lags(node)]
            case Subscript():
                if basis_size(node.operand) is None:
                    raise misplaced_subscript(node)
                return [(node,)]
            case Brackets(Chain((left, *_), ("|", *_))) if _mentions_constant(left):
                raise random_effects_refusal(node)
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


def _mentions_constant(node: Node) -> bool:
    """Whether it reads like the left of lme4's `(1 + x | g)`, which makes no sense as a condition."""
    return any(whole_number(summand) in (0, 1) for _, summand in _summands(node))


def random_effects_refusal(node: Node) -> Problem:
    return Problem("invalid_formula", f"{quoted([spell(node)])} is how lme4 writes random effects. {MIXED_MODEL_HINT}")


def _is_condition(node: Node) -> bool:
    if isinstance(node, Chain):
        return node.operators[0] not in _ALGEBRA
    return (
        node.operator == "not"
        if isinstance(node, Prefix)
        else not isinstance(node, Name | Call | Brackets | Constant | Subscript)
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


def _absorbed(node: Node) -> tuple[tuple[Term, ...], tuple[VaryingSlope, ...]]:
    """The fixed effects and the varying slopes of the part after the "|"."""
    if isinstance(node, Constant) and node.written == "0":
        return (), ()
    effects: list[Term] = []
    slopes: dict[tuple[frozenset[Node], Node], VaryingSlope] = {}
    for adds, summand in _summands(node):
        if not adds:
            raise Problem("invalid_formula", 'Fixed effects are joined with "+"; none can be subtracted.')
        *keys, last = crossed(summand)  # in firm^year[x], the subscript applies to the whole combination
        varying = last if isinstance(last, Subscript) else None
        group = tuple(map(_group_key, [*keys, *crossed(varying.operand if varying else last)]))
        if not (varying and varying.doubled):
            effects.append(group)
        for variable in varying.indices if varying else ():
            if not isinstance(variable, Name | Call) or is_category(variable):
                raise Problem(
                    "invalid_formula",
                    f"{quoted([spell(variable)])} cannot have a varying slope. List numeric variables with commas, as "
                    "in firm[x, z], and put arithmetic in I().",
                )
            slopes.setdefault((frozenset(group), variable), VaryingSlope(group, variable))
    return tuple(_distinct(effects)), tuple(slopes.values())


def _group_key(node: Node) -> Node:
    if isinstance(node, Name | Call) or _is_condition(node):
        return category_of(node)[0]
    raise Problem(
        "invalid_formula",
        f'{quoted([spell(node)])} is not a fixed effect. Join sets with "+", and combine columns with "^".',
    )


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
