"""Checks of a model with a lag of its outcome among the regressors: `nickell_bias` and `missing_lags`.

Both biases are in the estimates themselves, so no covariance corrects them.
"""

from dataclasses import replace

import numpy as np

from estimation.design.frame import Frame
from estimation.design.matrix import is_categorical
from estimation.errors import quoted
from estimation.language.formula import Formula, category_of
from estimation.language.functions import bound_arguments
from estimation.language.parse import parse_expression
from estimation.language.tree import Call, Constant, Name, Node, names_in, spell, unbracketed, walk, whole_number
from estimation.numerics.linalg.least_squares import least_squares
from estimation.regression.checks.checked_fit import CheckedFit
from estimation.regression.checks.ordering import OrderedRows, ordered_rows
from estimation.regression.checks.remedies import Remedy, spell_formula, warn_with_remedy

_FEW_PERIODS = 30
"""Judson and Owen (1999) find the bias material up to this many periods."""
_PAIRS_TO_COMPARE = 64
_SAME_VALUE = 1e-6
"""A lag that was computed elsewhere may have been stored in single precision."""
_CRITICAL_Z = 2.3


def check_lagged_outcome(fit: CheckedFit, removes_entity_effects: bool) -> bool:
    """Warn of either bias, and say whether there was one."""
    if fit.formula is None:
        return False
    lags = written_lags(fit.formula, fit.request.columns)
    if not (lags or fit.frame.index.time is not None or fit.vcov["type"] == "newey_west"):
        return False
    if (ordered := ordered_rows(fit)) is None or not len(ordered.later):
        return False
    if not (lags := lags | _stored_lags(fit, fit.formula, ordered)):
        return False
    entity = fit.frame.index.entity
    if entity is not None and (removes_entity_effects or _has_effects_for(fit.formula, Name.of(entity), fit.frame)):
        return _check_nickell_bias(fit, fit.formula, lags, entity)
    return fit.is_least_squares and min(lags.values()) == 1 and _check_missing_lags(fit, fit.formula, lags, ordered)


def written_lags(formula: Formula, columns: dict[str, str]) -> dict[Node, int]:
    """The regressors that lag the outcome's columns, here or in the derived `columns`, each with its shortest lag."""
    outcome, found = set(names_in(formula.outcome)), {}
    for variable in formula.regressors.variables:
        is_derived = isinstance(variable, Name) and variable.name in columns
        orders = [
            whole_number(bound_arguments(part)[1]) or 0
            for part in walk(parse_expression(columns[names_in(variable)[0]]) if is_derived else variable)
            if isinstance(part, Call) and part.function == "lag" and outcome <= set(names_in(part))
        ]
        if outcome and orders and min(orders) > 0:
            found[variable] = min(orders)
    return found


def _stored_lags(fit: CheckedFit, formula: Formula, ordered: OrderedRows) -> dict[Node, int]:
    """The regressors whose values equal the previous outcome, or whose changes do, as in a growth regression."""
    step = max(len(ordered.later) // _PAIRS_TO_COMPARE, 1)
    earlier, later = (fit.frame_rows(ordered.influence.rows[rows[::step]]) for rows in (ordered.earlier, ordered.later))
    outcome, found = fit.frame.evaluate(formula.outcome), {}
    if not outcome.is_numeric:
        return {}
    previous = outcome.values[earlier]
    # An outcome that seldom changes equals its own lag, and so would any regressor that merely resembles it.
    informative = previous != outcome.values[later]
    for variable in formula.regressors.variables if informative.sum() >= 5 else ():
        if (column := fit.frame.evaluate(variable)).is_numeric:
            level, change = column.values[later], column.values[later] - column.values[earlier]
            matches = np.abs(np.stack([level, change]) - previous) <= _SAME_VALUE * np.abs(level)
            if matches[:, informative].mean(axis=1).max() > 0.9:
                found[variable] = 1
    return found


def _has_effects_for(formula: Formula, entity: Node, frame: Frame) -> bool:
    dummies = any(
        category_of(term[0])[0] == entity and is_categorical(term[0], frame)
        for term in formula.regressors.terms
        if len(term) == 1
    )
    return dummies or any(entity in term for term in formula.effects)


def _check_nickell_bias(fit: CheckedFit, formula: Formula, lags: dict[Node, int], entity: str) -> bool:
    """Nickell (1981): entity effects bias the coefficient α of the lagged outcome by about −(1 + α)/(T − 1).

    Its standard error is about 1/√(NT), so the bias matters unless T is far above N. First differences are biased for
    any T.
    """
    entities = fit.sandwich.sample.groups(Name.of(entity)).count
    periods = fit.sandwich.n / entities
    is_differenced = fit.sandwich.absorbed is None and not _has_effects_for(formula, Name.of(entity), fit.frame)
    if periods >= _FEW_PERIODS and 2 * entities < periods and not is_differenced:
        return False
    terms = [term for term in fit.terms if any(spell(node) in term.split(":") for node in lags)]
    warn_with_remedy(
        fit.request,
        "nickell_bias",
        f"{quoted(map(spell, lags))} is a lag of the outcome. Removing the effects of {quoted([entity])} makes it "
        f"correlated with the errors, which with {periods:.3g} periods per entity biases the estimates.",
        terms,
        *_dynamic_panel(fit, formula, lags),
    )
    return True


def _check_missing_lags(fit: CheckedFit, formula: Formula, lags: dict[Node, int], ordered: OrderedRows) -> bool:
    """The Breusch-Godfrey test for AR(1) errors, in Wooldridge's (1991) form that is robust to heteroskedasticity."""
    influence = ordered.influence
    x, previous = fit.regressors(influence.rows)[ordered.later], influence.e[ordered.earlier]
    if len(x) < x.shape[1] + 3:
        return False
    solution = least_squares(x, previous)
    products = (previous - x[:, solution.kept] @ solution.coefficients) * influence.e[ordered.later]
    if not abs(products.sum()) > _CRITICAL_Z * np.linalg.norm(products):
        return False
    deeper = Call("lag", (formula.outcome, Constant(order := max(lags.values()) + 1, str(order))))
    regressors = replace(formula.regressors, terms=(*formula.regressors.terms, (deeper,)))
    longer = Remedy(f"Add {spell(deeper)}.", {"formula": spell_formula(replace(formula, regressors=regressors))})
    warn_with_remedy(
        fit.request,
        "missing_lags",
        f"The errors are serially correlated and {quoted(map(spell, lags))} is a lag of the outcome, so the estimates "
        "are biased, whatever the vcov.",
        [],
        *(_dynamic_panel(fit, formula, lags) if ordered.entities.count >= _FEW_PERIODS else []),
        longer,
    )
    return True


def _dynamic_panel(fit: CheckedFit, formula: Formula, lags: dict[Node, int]) -> list[Remedy]:
    """The same regressors by Arellano-Bond. A lag that is not written as one is instrumented as predetermined."""
    index = fit.frame.index
    if index.time is None or not fit.is_least_squares or formula.endogenous is not None or formula.outcomes:
        return []
    terms = [term for term in formula.regressors.terms if len(term) > 1 or category_of(term[0])[0] not in index.columns]
    plain = Formula(formula.outcome, replace(formula.regressors, terms=tuple(terms), intercept=True))
    gmm = [{"variable": spell(formula.outcome), "lags": [2, max(lags.values()) + 3]}]
    for node in lags:
        lagged = bound_arguments(node)[0] if isinstance(node, Call) and node.function == "lag" else None
        if lagged is None or unbracketed(lagged) != formula.outcome:
            gmm.append({"variable": spell(node), "lags": [1, 3]})
    shared = fit.request.model_dump(include={"dataset", "columns", "where", "index", "by", "level"}, exclude_unset=True)
    request = {"method": "dynamic_panel", **shared, "formula": spell_formula(plain), "gmm": gmm, "collapse": True}
    return [Remedy('Use the method "dynamic_panel".', request)]
