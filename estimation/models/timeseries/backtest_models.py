"""The models that a backtest can refit at each origin."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import inf
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from estimation.contract.context import Context
from estimation.contract.fit import IndexFit
from estimation.contract.request import Expression, FormulaText, Request, Weights
from estimation.covariance.options import Iid, LinearVcov
from estimation.design.frame import Frame
from estimation.design.needs import Needs
from estimation.errors import Problem, quoted
from estimation.language.formula import read_formula
from estimation.language.functions import SHIFTS, bound_arguments
from estimation.language.parse import parse_expression
from estimation.language.tree import Call, Name, Node, children, spell, whole_number
from estimation.models.timeseries.arima.model import Observations
from estimation.models.timeseries.arima.selection import ArimaOptions
from estimation.models.timeseries.auto_forecast.method import AutoForecastOptions
from estimation.models.timeseries.ets.method import EtsOptions
from estimation.models.timeseries.model import Forecaster, no_progress
from estimation.models.timeseries.series import Series, SeriesRequest
from estimation.models.timeseries.var.method import VarOptions
from estimation.notices import warn
from estimation.numerics.arrays import Vector
from estimation.numerics.distributions import critical_value

Refit = Callable[[slice], tuple[Vector, Vector]]
"""Fits a model to these periods, and gives its forecasts at 1…h with the half-widths of their intervals."""


@dataclass(frozen=True)
class Target:
    """What every model must forecast: the request's variable, up to `horizon` periods ahead."""

    request: SeriesRequest
    horizon: int

    @property
    def name(self) -> str:
        return spell(self.request.node)

    def predictions(self, forecaster: Forecaster, column: int = 0) -> tuple[Vector, Vector]:
        ahead = forecaster.forecast(np.empty((self.horizon, 0)))
        return ahead.means[:, column], critical_value(self.request.level, None) * ahead.std_errors[:, column]


class BacktestModel(Request):
    def needs(self, frame: Frame, target: Target) -> Needs:
        """What it reads besides the variable."""
        return Needs()


class ArimaModel(ArimaOptions, BacktestModel):
    method: Literal["arima"]

    def refit(self, series: Series, target: Target, context: Context) -> Refit:
        y = series.values(target.request.node)

        def forecast(window: slice) -> tuple[Vector, Vector]:
            arima = self.fit(Observations.without_regressors(target.name, y[window]), series.season, no_progress)[0]
            if not arima.converged:
                warn("not_converged", "The search stopped short of an optimum, and its best point was used.")
            return target.predictions(arima.forecaster)

        return forecast


class EtsModel(EtsOptions, BacktestModel):
    method: Literal["ets"]

    def refit(self, series: Series, target: Target, context: Context) -> Refit:
        y = series.values(target.request.node)
        return lambda window: target.predictions(
            self.fit(target.name, y[window], series.season, no_progress)[0].forecaster
        )


class AutoForecastModel(AutoForecastOptions, BacktestModel):
    method: Literal["auto_forecast"]

    def refit(self, series: Series, target: Target, context: Context) -> Refit:
        y = series.values(target.request.node)

        def forecast(window: slice) -> tuple[Vector, Vector]:
            result = self.forecast(target.name, y[window], series.season, target.horizon, no_progress)
            return result.means, result.prediction.margins(target.request.level)

        return forecast


class VarModel(VarOptions, BacktestModel):
    method: Literal["var"]

    def needs(self, frame: Frame, target: Target) -> Needs:
        if target.request.node not in self.nodes:
            raise Problem("invalid_request", f'Its "variables" must include {quoted([target.name])}.')
        return Needs(numbers=self.nodes)

    def refit(self, series: Series, target: Target, context: Context) -> Refit:
        y, column = series.matrix(self.nodes), self.nodes.index(target.request.node)
        return lambda window: target.predictions(self.fit(y[window]).forecaster, column)


class OlsModel(BacktestModel):
    method: Literal["ols"]
    formula: FormulaText = Field(description="The variable on regressors that are all lagged by the horizon or more.")
    weights: Weights = None
    vcov: LinearVcov = Iid()
    restrictions: list[Expression] | None = Field(
        None, max_length=1_000, description="Linear equations that the estimates obey."
    )

    def needs(self, frame: Frame, target: Target) -> Needs:
        formula = read_formula(self.formula, frame.names)
        if formula.outcome != target.request.node:
            raise Problem("invalid_request", f"Its outcome must be {quoted([target.name])}.")
        if formula.effects:
            raise Problem("invalid_request", "It has fixed effects. Write them as lagged terms, such as C(lag(x, 12)).")
        if formula.instruments is not None:
            raise Problem("invalid_formula", 'Its formula has instruments, which "ols" cannot use.')
        needs = Needs.of(formula) + self.vcov.needs(target.request.index)
        if self.weights is not None:  # as numbers, since the weights are this model's and not the series'
            needs += Needs(numbers=(Name.of(self.weights),))
        needs.check(frame)
        derived: dict[str, float] = {}
        for name, expression in target.request.columns.items():
            derived[name] = _shortest_lag(parse_expression(expression), derived, frame)
        for node in formula.regressors.variables:
            if _shortest_lag(node, derived, frame) < target.horizon:
                raise Problem(
                    "invalid_request",
                    f"{quoted([spell(node)])} is not known at the origin. Lag it by {target.horizon} or more.",
                )
        return needs

    def refit(self, series: Series, target: Target, context: Context) -> Refit:
        if self.weights is not None and (series.values(Name.of(self.weights)) <= 0).any():
            raise Problem(
                "invalid_weights", f"{quoted([self.weights])} must be positive in every period of a backtest."
            )
        request = context.methods.read(dict(self) | {"dataset": target.request.dataset, "index": target.request.index})

        def forecast(window: slice) -> tuple[Vector, Vector]:
            fit = context.on(series.sample.frame.restricted(np.sort(series.rows[window]))).answer(request)
            assert isinstance(fit, IndexFit)
            ahead = replace(fit.sample, selection=series.rows[window.stop :][: target.horizon])
            predictions = fit.design.matrix(ahead) @ fit.estimates
            for variable in fit.design.levels:
                predictions[fit.design.level_codes(variable, ahead) < 0] = np.nan
            return predictions, np.full(target.horizon, np.nan)

        return forecast


def _shortest_lag(node: Node, derived: dict[str, float], frame: Frame) -> float:
    """How many periods old the newest stored value is that the node reads."""
    if isinstance(node, Name):
        return derived.get(node.name, 0 if node.name in frame else inf)
    if isinstance(node, Call) and node.function in SHIFTS:
        operand, order = bound_arguments(node)
        periods = whole_number(order) or 0
        shift = {"lag": periods, "lead": -periods, "diff": min(periods, 0)}[node.function]
        return _shortest_lag(operand, derived, frame) + shift
    return min((_shortest_lag(child, derived, frame) for child in children(node)), default=inf)


AnyModel = Annotated[ArimaModel | EtsModel | AutoForecastModel | VarModel | OlsModel, Field(discriminator="method")]
