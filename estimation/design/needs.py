"""What a request reads from its rows. The same list checks a request's columns and selects its sample."""

from dataclasses import dataclass

from estimation.design.frame import Frame
from estimation.errors import Problem, quoted
from estimation.language.formula import Formula, Term, Terms, category_of, is_category, random_effects_refusal
from estimation.language.tree import Brackets, Chain, Name, Node, names_in, spell


@dataclass(frozen=True)
class Needs:
    """A row enters the sample only if all of these have a finite value there. Needs add up with `+`."""

    numbers: tuple[Node, ...] = ()
    labels: tuple[Node, ...] = ()
    """Values of any type: clusters, groups, the index."""
    terms: tuple[Terms, ...] = ()
    effects: tuple[Term, ...] = ()
    """Sets of fixed effects, whose singletons are dropped."""
    weights: str | None = None

    @classmethod
    def of(cls, formula: Formula, weights: str | None = None, text_outcome: bool = False) -> "Needs":
        parts = tuple(
            part for part in (formula.regressors, formula.endogenous, formula.instruments) if part is not None
        )
        outcomes = formula.outcomes or (formula.outcome,)
        outcome = cls(labels=outcomes) if text_outcome else cls(numbers=outcomes)
        slopes = cls(
            numbers=tuple(slope.variable for slope in formula.slopes),
            labels=tuple(key for slope in formula.slopes for key in slope.group),
        )
        return outcome + slopes + cls(terms=parts, effects=formula.effects, weights=weights)

    def __add__(self, other: "Needs") -> "Needs":
        return Needs(
            self.numbers + other.numbers,
            self.labels + other.labels,
            self.terms + other.terms,
            self.effects + other.effects,
            other.weights if self.weights is None else self.weights,
        )

    @property
    def variables(self) -> list[Node]:
        in_terms = [variable for terms in self.terms for variable in terms.variables]
        in_effects = [variable for term in self.effects for variable in term]
        return list(dict.fromkeys([*self._numbers, *in_terms, *in_effects, *self.labels]))

    @property
    def _numbers(self) -> tuple[Node, ...]:
        return self.numbers if self.weights is None else (*self.numbers, Name.of(self.weights))

    def check(self, frame: Frame) -> None:
        """Refuse unknown columns and wrong types. A frame without rows is enough for that."""
        for node in (variable for terms in self.terms for variable in terms.variables):
            _refuse_random_effects(node, frame)
        for node in self.variables:
            frame.evaluate(node)
        for node in self._numbers:
            frame.evaluate(node).require_numeric(spell(node))
        for terms in self.terms:
            for node in terms.removed:
                frame.evaluate(node)
            for node in {node: None for term in terms.terms for node in term}:
                _check_regressor(node, frame)


def _refuse_random_effects(node: Node, frame: Frame) -> None:
    """`(x | g)` is a condition here. If g holds ids, it is always true, and lme4's random slope was meant."""
    match node:
        case Brackets(Chain((_, Name() as group), ("|",))):
            ids = frame.evaluate(group)
            values = ids.values if ids.missing is None else ids.values[~ids.missing]
            if not ids.is_numeric or (values.all() and (values > 1).any()):
                raise random_effects_refusal(node)


def _check_regressor(node: Node, frame: Frame) -> None:
    if is_category(node):
        if (reference := category_of(node)[1]) is not None:
            if any(name in frame for name in names_in(reference)):
                raise Problem(
                    "invalid_formula", f'In {quoted([spell(node)])}, "ref" takes a level, not a column. Quote its text.'
                )
            frame.evaluate(reference)
        return
    column, name = frame.evaluate(node), spell(node)
    if column.kind == "date":
        raise Problem("wrong_type", f"{quoted([name])} holds dates. Write C({name}) for a dummy for each date.")
    if column.stray_text:
        raise Problem(
            "wrong_type",
            f"{quoted([name])} holds text.{column.remedy} Or write C({name}) for a dummy for each value.",
        )
    if name == "Intercept":
        raise Problem("invalid_formula", '"Intercept" names the constant. Write `Intercept` for the column.')
