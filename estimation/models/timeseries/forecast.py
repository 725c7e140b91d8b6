"""`forecast`: the periods after a fitted series, with their uncertainty."""

from typing import Annotated, Literal

import numpy as np
import pyarrow as pa
from pydantic import Field

from estimation.contract.context import Context
from estimation.contract.method import Example, method
from estimation.contract.request import FitRequest, Preview, Request
from estimation.contract.result import Result, table
from estimation.errors import Problem, no_such, quoted
from estimation.language.parse import parse_expression
from estimation.language.tree import Name, Node, spell
from estimation.models.timeseries import plots
from estimation.models.timeseries.arima.method import ArimaRequest
from estimation.models.timeseries.model import ForecastingFit
from estimation.models.timeseries.series import Series
from estimation.notices import warn
from estimation.numerics.arrays import Matrix
from estimation.numerics.distributions import critical_value

MOST_PERIODS_AHEAD = 10_000


class ForecastRequest(FitRequest):
    method: Literal["forecast"]
    horizon: int = Field(10, ge=1, le=MOST_PERIODS_AHEAD, description="The number of periods ahead.")
    future: dict[str, Annotated[list[float], Field(max_length=MOST_PERIODS_AHEAD)]] = Field(
        default_factory=dict, description="For an arima with regressors: each one's value in each period ahead."
    )

    def check(self, preview: Preview) -> None:
        self.regressors(preview.fit(self.fit, "forecast"))

    def regressors(self, fitted: Request) -> Matrix:
        """A row for each period ahead and a column for each of the fitted request's regressors."""
        nodes = fitted.regressor_nodes if isinstance(fitted, ArimaRequest) else ()
        if self.future and not nodes:
            raise Problem("invalid_request", 'This model has no regressors. Leave "future" out.')
        given: dict[Node, list[float]] = {}
        for name, values in self.future.items():
            if (node := Name(name) if Name(name) in nodes else _parsed(name)) not in nodes:
                raise Problem("invalid_request", 'In "future": ' + no_such("regressor", name, map(spell, nodes)))
            if node in given:
                raise Problem("invalid_request", f'"future" holds {quoted([name])} twice. Name it once.')
            given[node] = values
        for node in nodes:
            if (count := len(given.get(node, ()))) != self.horizon:
                raise Problem(
                    "invalid_request",
                    f'"future" has {count} values of the regressor {quoted([spell(node)])}. '
                    f"Give one for each of the {self.horizon} periods ahead.",
                )
        return np.reshape([given[node] for node in nodes], (len(nodes), self.horizon)).T


def _parsed(name: str) -> Node:
    """A name that is no expression is left to be refused as an unknown one."""
    try:
        return parse_expression(name)
    except Problem:
        return Name(name)


def _times_ahead(series: Series, horizon: int) -> pa.Array:
    if series.time_name is None:
        return pa.nulls(horizon, pa.int64())
    times = series.times(series.n + np.arange(horizon))
    if times.kind == "date" and times.values.max() >= np.datetime64("10000-01-01"):
        raise Problem("invalid_request", 'The forecast would pass the year 9999. Lower "horizon".')
    return times.to_arrow()


@method(
    summary="Forecasts with intervals from an arima, var or garch job.",
    example=Example(
        {"method": "forecast", "fit": "$1", "horizon": 12},
        data="datasets/LakeHuron",
        fits=(
            {"method": "arima", "dataset": "$data", "index": {"time": "time"}, "variable": "value", "order": [1, 0, 1]},
        ),
    ),
)
def forecast(request: ForecastRequest, context: Context) -> Result:
    fit = context.fit(request.fit, ForecastingFit)
    times = _times_ahead(fit.series, request.horizon)
    ahead = fit.forecast(request.regressors(context.request(request.fit)))
    means, errors = ahead.means.ravel(), ahead.std_errors.ravel()
    if not np.isfinite(means + errors).all():
        warn("non_finite", "The forecasts grow beyond the range of numbers, and are null from there on.")
    steps, variables = np.indices(ahead.means.shape).reshape(2, -1)
    margins = critical_value(request.level, None) * errors
    labels = {"horizon": steps + 1, "time": times.take(steps), "variable": pa.array(fit.variables).take(variables)}
    numbers = {"forecast": means, "std_error": errors, "low": means - margins, "high": means + margins}
    fan = plots.fan_plot(fit.series, fit.variables, fit.history, ahead.means, ahead.std_errors, request.level)
    return Result(
        statistics={"horizon": request.horizon},
        sample=fit.sample.summary(),
        tables={"forecast": table(labels | numbers)},
        plots={"fan": fan},
    )
