"""The models that a backtest can refit at each origin."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import inf
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from estimation.contract.request import Expression, FormulaText, Request, Weights
from estimation.covariance.options import Iid, LinearVcov
from estimation.design.frame import Frame
from estimation.design.needs import Needs
from estimation.errors import Problem, quoted
from estimation.language.formula import read_formula
from estimation.language.functions import SHIFTS, bound_arguments
from estimation.language.parse import parse_expression
from estimation.language.tree import Call, Name, Node, children, spell, whole_number
from estimation.models.linear.ols import OlsFit, OlsRequest
from estimation.models.timeseries.arima.model import Observations
from estimation.models.timeseries.arima.selection import ArimaOptions
from estimation.models.timeseries.model import silently
from estimation.models.timeseries.series import Series, SeriesRequest
from estimation.models.timeseries.var.method import VarOptions
from estimation.notices import warn

Forecaster = Callable[[slice], float]
"""Fits a model to these periods of the series, and forecasts from the last."""


@dataclass(frozen=True)
class Task:
    """To forecast the request's variable so many periods ahead."""

    request: SeriesRequest
    horizon: int


class ArimaModel(ArimaOptions, Request):
    method: Literal["arima"]

    def needs(self, frame: Frame, task: Task) -> Needs:
        return Needs()

    def forecaster(self, series: Series, task: Task) -> Forecaster:
        name, y = spell(task.request.node), series.values(task.request.node)

        def forecast(window: slice) -> float:
            model = self.fit(Observations.alone(name, y[window]), silently)[0]
            if not model.converged:
                warn("not_converged", "The search stopped short of an optimum, and its best point was used.")
            return model.forecast(np.empty((task.horizon, 0))).means[-1, 0]

        return forecast


class VarModel(VarOptions, Request):
    method: Literal["var"]

    def needs(self, frame: Frame, task: Task) -> Needs:
        if task.request.node not in self.nodes:
            raise Problem("invalid_request", f'Its "variables" must include {quoted([spell(task.request.node)])}.')
        return Needs(numbers=self.nodes)

    def forecaster(self, series: Series, task: Task) -> Forecaster:
        y, column = series.matrix(self.nodes), self.nodes.index(task.request.node)
        return lambda window: self.fit(y[window]).forecast(task.horizon).means[-1, column]


class OlsModel(Request):
    method: Literal["ols"]
    formula: FormulaText = Field(description="The variable on regressors that are all lagged by the horizon or more.")
    weights: Weights = None
    vcov: LinearVcov = Iid()
    restrictions: list[Expression] | None = Field(None, description="Linear equations that the estimates obey.")

    def needs(self, frame: Frame, task: Task) -> Needs:
        formula = read_formula(self.formula, frame.names)
        if formula.outcome != task.request.node:
            raise Problem("invalid_request", f"Its outcome must be {quoted([spell(task.request.node)])}.")
        if formula.effects:
            raise Problem("invalid_request", "It has fixed effects. Write them as lagged terms, such as C(lag(x, 12)).")
        needs = self._request(task).needs(frame)
        needs.check(frame)
        derived: dict[str, float] = {}
        for name, expression in task.request.columns.items():
            derived[name] = _shortest_lag(parse_expression(expression), derived, frame)
        for node in formula.regressors.variables:
            if _shortest_lag(node, derived, frame) < task.horizon:
                raise Problem(
                    "invalid_request",
                    f"{quoted([spell(node)])} is not known at the origin. Lag it by {task.horizon} or more.",
                )
        return needs

    def forecaster(self, series: Series, task: Task) -> Forecaster:
        request = self._request(task)

        def forecast(window: slice) -> float:
            sample = replace(series.sample, selection=series.rows[window], weights_column=self.weights, scales={})
            fit = OlsFit(request, sample)
            target = replace(sample, selection=series.rows[[window.stop - 1 + task.horizon]])
            for variable in fit.design.levels:
                if fit.design.level_codes(variable, target)[0] < 0:
                    raise Problem(
                        "invalid_values", f"{quoted([spell(variable)])} takes a level that is new to the fit."
                    )
            return float(fit.design.matrix(target)[0] @ fit.estimates)

        if self.weights is not None and (series.values(Name.of(self.weights)) <= 0).any():
            raise Problem(
                "invalid_weights", f"{quoted([self.weights])} must be positive in every period of a backtest."
            )
        return forecast

    def _request(self, task: Task) -> OlsRequest:
        own = {"formula": self.formula, "weights": self.weights, "vcov": self.vcov, "restrictions": self.restrictions}
        return OlsRequest.read({"method": "ols", "dataset": task.request.dataset, "index": task.request.index} | own)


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


Model = Annotated[ArimaModel | VarModel | OlsModel, Field(discriminator="method")]
