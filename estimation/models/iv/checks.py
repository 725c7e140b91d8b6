"""Warnings about the instruments, beside their weakness."""

from dataclasses import replace

import numpy as np

from estimation.contract.request import DataRequest
from estimation.errors import quoted
from estimation.language.formula import Formula, Term, Terms
from estimation.language.functions import bound_arguments
from estimation.language.parse import parse_expression
from estimation.language.tree import Call, Name, Node, children, whole_number
from estimation.models.iv.two_stage_least_squares import IvEstimate
from estimation.numerics.arrays import Vector
from estimation.regression.checks.remedies import Remedy, spell_formula, spell_term, warn_with_remedy

Sources = frozenset[tuple[str, int]]
"""The stored columns that an expression reads, each with the number of periods by which it lags them."""

_MOST_BIAS = 0.55
"""A bias of 0.65 standard errors doubles the size of a 5% test, and 2SLS residuals understate the bias."""


def check_exogenous_terms(request: DataRequest, formula: Formula) -> None:
    """Warn of an exogenous term or an instrument that is a function of an endogenous term, such as `female:educ`."""
    assert formula.endogenous is not None and formula.instruments is not None
    derived: dict[str, Sources] = {}
    for name, expression in request.columns.items():
        derived[name] = _sources(parse_expression(expression), derived)

    def of_term(term: Term) -> Sources:
        return frozenset().union(*(_sources(node, derived) for node in term))

    endogenous = [sources for sources in map(of_term, formula.endogenous.terms) if sources]
    suspects = [
        term
        for term in (*formula.regressors.terms, *formula.instruments.terms)
        if any(sources <= of_term(term) for sources in endogenous)
    ]
    if suspects:
        names = [spell_term(term) for term in suspects]
        warn_with_remedy(
            request,
            "treated_as_exogenous",
            f"{quoted(names)} is computed from an endogenous variable, but is used as its own instrument, which "
            "biases the estimates. Such a term belongs among the endogenous ones, with an instrument of its own.",
            names,
            *_instrumented_interactions(formula, formula.endogenous, formula.instruments, suspects),
        )


def check_many_instruments(request: DataRequest, estimate: IvEstimate, std_errors: Vector) -> None:
    """Warn where Nagar's (1959) approximate bias of 2SLS, (l − m − 1)(X′PX)⁻¹X′Me/(n − L), is large."""
    equation, m = estimate.equation, len(estimate.equation.endogenous.names)
    residuals, bread = equation.first_stage_residuals, estimate.bread[-m:]
    covariances = residuals[:, :-1].T @ (residuals @ np.append(-estimate.coefficients[-m:], 1))
    bias = max(equation.instruments - m - 1, 0) * bread @ (bread.T @ covariances)
    ratios = np.abs(bias) / (equation.n - equation.reduced_form.parameters) / std_errors[-m:]
    if terms := [name for name, ratio in zip(equation.endogenous.names, ratios, strict=True) if ratio > _MOST_BIAS]:
        advice = 'Use the estimator "liml".'
        warn_with_remedy(
            request,
            "many_instruments",
            f"With {equation.instruments:,} instruments, the estimate of {quoted(terms)} is biased toward OLS by about "
            f"{ratios.max():.1f} standard errors.",
            terms,
            Remedy(advice, {"estimator": "liml"} | request.model_dump(include={"vcov"})),
            Remedy(advice, {"estimator": "liml", "vcov": _without_leverages(request)}),
        )


def _without_leverages(request: DataRequest) -> object:
    """The vcov that LIML supports in place of one with a correction for leverage."""
    by = request.model_dump()["vcov"].get("by")
    return {"type": "cluster", "by": by} if by else "hc1"


def _sources(node: Node, derived: dict[str, Sources]) -> Sources:
    if isinstance(node, Name):
        return derived.get(node.name, frozenset([(node.name, 0)]))
    if isinstance(node, Call) and node.function in ("lag", "diff"):
        inner, order = bound_arguments(node)
        current = _sources(inner, derived)
        lagged = frozenset((name, lag + (whole_number(order) or 0)) for name, lag in current)
        return lagged if node.function == "lag" else lagged | current
    return frozenset().union(*(_sources(child, derived) for child in children(node)))


def _instrumented_interactions(
    formula: Formula, endogenous: Terms, instruments: Terms, suspects: list[Term]
) -> list[Remedy]:
    """Where each suspect is an interaction with one endogenous variable: the same interaction with each instrument."""
    variables, added = {term[0] for term in endogenous.terms if len(term) == 1}, []
    for term in suspects:
        others = tuple(node for node in term if node not in variables)
        if term in instruments.terms or len(others) != len(term) - 1:
            return []
        added += [(*others, *instrument) for instrument in instruments.terms]
    exogenous = tuple(term for term in formula.regressors.terms if term not in suspects)
    changed = replace(
        formula,
        regressors=replace(formula.regressors, terms=exogenous),
        endogenous=replace(endogenous, terms=(*endogenous.terms, *suspects)),
        instruments=replace(instruments, terms=(*instruments.terms, *added)),
    )
    return [Remedy("Interact the instruments in the same way.", {"formula": spell_formula(changed)})]
