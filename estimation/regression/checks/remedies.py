"""The requests that warnings suggest. Each is a set of changes to the fit's own request."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from pydantic import ValidationError

from estimation.contract.request import DataRequest
from estimation.contract.result import Json
from estimation.covariance.clustered import FEW_CLUSTERS
from estimation.errors import quoted
from estimation.language.formula import Formula, Term, Terms
from estimation.language.tree import spell
from estimation.notices import warn

PREWHITENED = {"type": "newey_west", "lags": "auto", "prewhite": True}


@dataclass(frozen=True)
class Remedy:
    advice: str
    """The sentence that ends the warning's message."""
    changes: Json
    """Fields that replace the request's, or a whole request if it names a `method`."""


def first_supported(request: DataRequest, remedies: Iterable[Remedy]) -> Remedy | None:
    """The first remedy whose changes the request's method accepts."""
    fields = request.model_dump(exclude_unset=True, by_alias=True)
    for remedy in remedies:
        try:
            if "method" not in remedy.changes:
                type(request).model_validate(fields | remedy.changes)
        except ValidationError:
            continue
        return remedy
    return None


def warn_with_remedy(request: DataRequest, code: str, message: str, terms: Iterable[str], *remedies: Remedy) -> None:
    """Warn, with the first of the remedies that this method supports."""
    if (remedy := first_supported(request, remedies)) is None:
        warn(code, message, terms)
    else:
        warn(code, f"{message} {remedy.advice}", terms, remedy.changes)


def use_vcov(name: str) -> Remedy:
    return Remedy(f'Use the vcov "{name}".', {"vcov": name})


def cluster_by(columns: list[str], count: int, allows_cr2: bool = True) -> list[Remedy]:
    """Clustered errors, with the CR2 correction first if the `count` of clusters is small."""
    kinds = ("cr2", "cluster") if count < FEW_CLUSTERS and allows_cr2 else ("cluster",)
    return [
        Remedy(f'Use the vcov "{kind}", by {quoted(columns)}.', {"vcov": {"type": kind, "by": columns}})
        for kind in kinds
    ]


def spell_term(term: Term) -> str:
    return ":".join(map(spell, term))


def spell_formula(formula: Formula, outcome: str | None = None, write: Callable[[Term], str] = spell_term) -> str:
    """The formula as text, perhaps with another outcome, and with each term as `write` gives it."""

    def part(terms: Terms) -> str:
        return " + ".join(map(write, terms.terms)) or "1"

    absorbed = ["^".join(map(spell, term)) for term in formula.effects]
    absorbed += [f"{'^'.join(map(spell, slope.group))}[[{spell(slope.variable)}]]" for slope in formula.slopes]
    outcomes = f"c({', '.join(map(spell, formula.outcomes))})" if formula.outcomes else spell(formula.outcome)
    parts = [f"{outcome or outcomes} ~ {part(formula.regressors)}" + ("" if formula.regressors.intercept else " - 1")]
    if absorbed:
        parts.append(" + ".join(absorbed))
    if formula.endogenous is not None and formula.instruments is not None:
        parts.append(f"{part(formula.endogenous)} ~ {part(formula.instruments)}")
    return " | ".join(parts)
