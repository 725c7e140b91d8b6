"""`marginal_effects`: how the mean μ of the outcome responds to each variable of a fit.

    average marginal effect = Σ wᵢ ∂μᵢ/∂x / Σ wᵢ

For a category, the difference of μ from its value at the base level replaces the derivative. Standard errors come from
the delta method, with the rows held fixed (Bartus, 2005). R: `marginaleffects::avg_slopes`. Stata: `margins, dydx(*)`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Literal, Self, cast

import numpy as np
from pydantic import Field, StrictBool, StrictFloat, StrictInt, model_validator

from estimation.contract.conditional_mean import RegressionFit, conditional_mean_of
from estimation.contract.context import Context
from estimation.contract.fit import Fit
from estimation.contract.inference import estimates_result
from estimation.contract.method import Example, method
from estimation.contract.request import DataRequest, Expression, FitRequest, Preview
from estimation.contract.result import Result
from estimation.design.matrix import INTERCEPT, is_categorical
from estimation.errors import Problem, quoted
from estimation.language.column import Column, label_text
from estimation.language.formula import Formula, category_of, read_formula
from estimation.language.parse import parse_expression
from estimation.language.tree import Node, spell
from estimation.models.glm.models import PARTICIPATION
from estimation.notices import warn
from estimation.plots.coefficients import coefficient_plot
from estimation.postestimation.marginal_effects.contrasts import Contrasts, Effect
from estimation.postestimation.marginal_effects.derived_columns import warn_of_derived_columns
from estimation.postestimation.marginal_effects.scenario import Scenario, unseen_level
from estimation.postestimation.marginal_effects.variables import Variables

Value = StrictBool | StrictInt | StrictFloat | str
NamedEffects = tuple[str, str | None, list[Effect]]
"""A term, its kind, and its effect on each of the fit's means."""


class MarginalEffectsRequest(FitRequest):
    method: Literal["marginal_effects"]
    variables: list[str] | None = Field(None, min_length=1, description="Those whose effects to give; all by default.")
    at: Literal["average", "mean"] = Field(
        "average", description="The mean of the effect over the fit's rows, or the effect at the mean row."
    )
    values: dict[str, Value] = Field(default_factory=dict, description="Variables to fix in every row first.")
    per: Literal["variable", "term"] = Field(
        "variable", description="With `term`: dμ/dη times each coefficient, as if no term moved with another."
    )
    change: dict[str, Expression] | None = Field(
        None, min_length=1, description="New values of variables, as expressions. Gives the mean change in μ."
    )

    @model_validator(mode="after")
    def _change_stands_alone(self) -> Self:
        if self.change is not None and (self.variables or self.at == "mean" or self.per == "term"):
            raise ValueError('"change" gives one mean over the rows: leave out "variables", "at" and "per"')
        return self

    def check(self, preview: Preview) -> None:
        model = preview.fit(self.fit, self.method)
        frame = preview.frame(model)
        formula = read_formula(model.model_dump()["formula"], frame.names, slopes=True)
        factors = [node for term in formula.regressors.terms for node in term]
        variables = Variables.of(((category_of(node)[0], is_categorical(node, frame)) for node in factors), frame)
        for name in self.values:
            variables.named(name)
        for name in [*(self.change or ()), *(self.variables or ())]:
            if _is_absorbed(variables.named(name), variables, formula) and self.per == "variable":
                raise Problem("invalid_request", f"The fixed effects absorb part of the effect of {quoted([name])}.")
        for name, text in (self.change or {}).items():
            old, new = frame.evaluate(variables.named(name)), frame.evaluate(parse_expression(text))
            if old.kind != new.kind and not (old.is_numeric and new.is_numeric):
                raise Problem("wrong_type", f"{quoted([name])} is of type {old.kind}, and {quoted([text])} is not.")


def _is_absorbed(variable: Node, variables: Variables, formula: Formula) -> bool:
    absorbed = [*(node for term in formula.effects for node in term), *(each.variable for each in formula.slopes)]
    return any(variables.enters(variable, node) for node in absorbed)


def _levels(fit: RegressionFit, variable: Node) -> dict[str, Column] | None:
    """Each level of a category as a constant, from the base on. None for a variable that is a number."""
    if variable not in fit.design.levels and fit.sample.frame.evaluate(variable).is_numeric:
        return None
    values = fit.sample.levels(variable)[1]
    levels = {
        label_text(label): replace(values, values=np.array(value), missing=None)
        for label, value in zip(values.labels(), values.values, strict=True)
        if label is not None
    }
    return {name: levels[name] for name in fit.design.levels.get(variable, levels)}


def _constant(fit: RegressionFit, variable: Node, value: Value) -> Column:
    if (levels := _levels(fit, variable)) is not None:
        if label_text(value) not in levels:
            raise unseen_level(variable, label_text(value), list(levels))
        return levels[label_text(value)]
    if isinstance(value, str) or abs(value) > 1e308:
        raise Problem("wrong_type", f"{quoted([spell(variable)])} takes a number, which {quoted([value])} is not.")
    return Column.constant(float(value))


def _variable_effects(contrasts: Contrasts, variable: Node) -> Iterator[NamedEffects]:
    fit, variables, name = contrasts.scenario.fit, contrasts.scenario.variables, spell(variable)
    if (levels := _levels(fit, variable)) is not None:
        base, *others = ({variable: level} for level in levels.values())
        for level, effect in zip(list(levels)[1:], contrasts.differences(base, others), strict=True):
            yield f"{name}[{level}]", "difference", effect
    elif ((values := fit.sample.numbers(variable)) * (1 - values) == 0)[~np.isnan(values)].all():
        zero, one = ({variable: Column.constant(value)} for value in (0.0, 1.0))
        yield name, "difference", next(contrasts.differences(zero, [one]))
    else:
        pieces = [piece for j in contrasts.columns_with(variable) for piece in contrasts.regressors[j].pieces]
        if any(variables.enters(variable, node) for node in fit.design.levels) or any(
            variables.jumps(variable, piece.variable) for piece in pieces
        ):
            warn(
                "not_differentiable",
                f"{quoted([name])} enters through a condition, a category or a function such as floor(), and its "
                'slope leaves out the jumps that these make. Ask for a "change" to count them.',
            )
        yield name, "slope", contrasts.slope(variable)


def _effects(request: MarginalEffectsRequest, contrasts: Contrasts) -> list[NamedEffects]:
    scenario = contrasts.scenario
    fit, variables = scenario.fit, scenario.variables
    if request.change is not None:
        after = {
            variables.named(name): scenario.evaluate(parse_expression(new)) for name, new in request.change.items()
        }
        return [("change", None, next(contrasts.differences({}, [after])))]
    chosen = list(dict.fromkeys(map(variables.named, request.variables or ())))
    if request.per == "term":
        names = fit.design.names
        slopes = contrasts.columns_with(*chosen) if chosen else [j for j, name in enumerate(names) if name != INTERCEPT]
        return [(names[j], "slope", contrasts.slope_along({j: 1.0})) for j in slopes]
    if not chosen:
        if absorbed := [node for node in variables.nodes if _is_absorbed(node, variables, fit.formula)]:
            warn(
                "absorbed",
                f"Left out, since the fixed effects absorb part of its effect: {quoted(map(spell, absorbed))}.",
            )
        chosen = [node for node in variables.nodes if node not in (*variables.inside_categories, *absorbed)]
    return [named for variable in chosen for named in _variable_effects(contrasts, variable)]


def _report(named: list[NamedEffects], means: Sequence[str], fit: RegressionFit, level: float) -> Result:
    effects = [
        (f"{mean}/{term}" if len(means) > 1 else term, kind, each[j])
        for j, mean in enumerate(means)
        for term, kind, each in named
    ]
    terms = [term for term, _, _ in effects]
    values = np.array([[effect.estimate, *effect.gradient] for _, _, effect in effects])
    values[undefined := ~np.isfinite(values).all(axis=1)] = np.nan
    result = estimates_result(terms, values[:, 0], fit.covariance.transformed(values[:, 1:]), level)
    for row, (_, kind, _) in zip(result.estimates, effects, strict=True):
        row |= {"kind": kind} if kind else {}
    if undefined.any():
        names = quoted(np.array(terms)[undefined])
        warn("non_finite", f'The effect of {names} is not finite in some rows, as for sqrt(0). Ask for a "change".')
    if fixed := [row["term"] for row in result.estimates if row["std_error"] == 0]:
        warn("fixed_term", f"The model leaves no uncertainty about the effect of {quoted(fixed)}, so it has no test.")
    result.statistics, result.sample = {"nobs": fit.sample.n}, fit.sample.summary()
    return result


@method(
    summary="Average marginal effects, effects at the mean, and the effect of a stated change, with standard errors.",
    example=Example(
        {"method": "marginal_effects", "fit": "$1"}, data="AER/SwissLabor", fits=({"method": "logit", **PARTICIPATION},)
    ),
    capabilities=("hypothesis", "delta", "compare", "adjust", "shrink"),
)
def marginal_effects(request: MarginalEffectsRequest, context: Context) -> Result:
    fit = cast(RegressionFit, context.fit(request.fit, Fit))
    mean = conditional_mean_of(fit)
    pieces = [piece for regressor in fit.design.regressors for piece in regressor.pieces]
    variables = Variables.of(
        dict.fromkeys((each.variable, each.level is not None) for each in pieces), fit.sample.frame
    )
    fixed = {variables.named(name): value for name, value in request.values.items()}
    scenario = Scenario(fit, variables, {node: _constant(fit, node, value) for node, value in fixed.items()})
    effects = _effects(request, Contrasts(scenario.at_mean() if request.at == "mean" else scenario, mean))
    if not effects:
        raise Problem("invalid_request", "This fit has no variable whose effect could be given. Add a regressor.")
    if dropped := context.result(request.fit).dropped_terms:
        message = f"The fit dropped {quoted(dropped)} as collinear, so these effects take their coefficients to be 0."
        warn("collinear_dropped", message, dropped)
    if request.per == "variable":
        moved = [*request.values, *(request.change or request.variables or ())]
        everything = () if request.change or request.variables else variables.nodes
        warn_of_derived_columns(
            cast(DataRequest, context.request(request.fit)), variables, [*map(variables.named, moved), *everything]
        )
    result = _report(effects, mean.names, fit, request.level)
    where = "Average marginal effects" if request.at == "average" else "Marginal effects at the mean"
    title = f"{where}: {spell(fit.formula.outcome)}"
    result.plots["effects"] = coefficient_plot(result.estimates, request.level, title)
    return result
