"""`forecast`: the periods after a fitted series, with normal prediction intervals.

The intervals take the estimates as true. For a series in logarithms, exp(mean) is the median of the series itself, and
exp(mean + variance/2) its mean. R: `predict`, `forecast::forecast`. Stata: `predict, dynamic()`, `fcast compute`.
"""

from typing import Literal, cast

import numpy as np
import pyarrow as pa
from pydantic import Field

from estimation.contract.context import Context
from estimation.contract.method import Example, method
from estimation.contract.request import DataRequest, DatasetId, FitRequest, Preview
from estimation.contract.result import Result, table
from estimation.models.timeseries import plots
from estimation.models.timeseries.arima.model import ArimaForecaster
from estimation.models.timeseries.ets.model import EtsForecaster
from estimation.models.timeseries.future_regressors import (
    FutureValues,
    check_future_dataset,
    dataset_regressors,
    listed_regressors,
)
from estimation.models.timeseries.garch.method import GarchForecaster
from estimation.models.timeseries.history import History
from estimation.models.timeseries.intervals import (
    Bands,
    Horizon,
    Levels,
    exponentiated,
    interval_columns,
    logarithm_argument,
)
from estimation.models.timeseries.series import SeriesRequest, SystemOptions
from estimation.models.timeseries.var.model import VarForecaster
from estimation.notices import warn
from estimation.numerics.distributions import critical_value
from estimation.plots.charts import plots_are_wanted

_FORECASTERS = {each.kind: each for each in (ArimaForecaster, EtsForecaster, GarchForecaster, VarForecaster)}


class ForecastRequest(FitRequest):
    method: Literal["forecast"]
    horizon: Horizon = 10
    levels: Levels = Field(
        default_factory=list, description="Levels of more intervals: [0.8] adds the columns low_80 and high_80."
    )
    back_transform: Literal["none", "median", "mean"] = Field(
        "none", description="For a variable written log(x): forecasts the median or the mean of x itself."
    )
    future: FutureValues | DatasetId = Field(
        default_factory=dict,
        description="For an arima with regressors: each one's value in each period ahead. Or the id of a dataset with "
        "the by columns, the time and the regressors.",
    )

    def check(self, preview: Preview) -> None:
        fitted = preview.fit(self.fit, "forecast")
        if isinstance(self.future, str):
            check_future_dataset(fitted, preview.table(self.future))
        else:
            listed_regressors(fitted, self.future, self.horizon)
        if self.back_transform != "none":
            for node in fitted.nodes if isinstance(fitted, SystemOptions) else [cast(SeriesRequest, fitted).node]:
                logarithm_argument(node)


@method(
    summary="Forecasts with intervals from an arima, ets, var, vecm or garch job.",
    example=Example(
        {"method": "forecast", "fit": "$1", "horizon": 12},
        data="datasets/LakeHuron",
        fits=(
            {"method": "arima", "dataset": "$data", "index": {"time": "time"}, "variable": "value", "order": [1, 0, 1]},
        ),
    ),
)
def forecast(request: ForecastRequest, context: Context) -> Result:
    model, fitted = context.model(request.fit), cast(DataRequest, context.request(request.fit))
    history = History.read(model)
    times = history.times_ahead(request.horizon)
    if isinstance(request.future, str):
        future = dataset_regressors(request.fit, request.future, history, request.horizon, context)
    else:
        future = listed_regressors(fitted, request.future, request.horizon)
    ahead = _FORECASTERS[model.fields["forecaster"]].read(model).forecast(future)
    means, errors = ahead.means, ahead.std_errors
    drawn = [request.level, *(request.levels or [0.5] * (request.level > 0.5))]
    margins = {level: critical_value(level, None) * errors for level in drawn}
    bands: Bands = {level: (means - margin, means + margin) for level, margin in margins.items()}
    if request.back_transform != "none":
        history, means, bands = exponentiated(history, means, bands)
        means = means * np.exp(errors**2 / 2) if request.back_transform == "mean" else means
    low, high = bands[request.level]
    if not np.isfinite(means + errors + high).all():
        warn("non_finite", "The forecasts grow beyond the range of numbers, and are null from there on.")
    step, variable = np.indices(means.shape).reshape(2, -1)
    columns = {
        "horizon": step + 1,
        "time": times.take(step),
        "variable": pa.array(history.names).take(variable),
        "forecast": means.ravel(),
        "std_error": errors.ravel(),
        "low": low.ravel(),
        "high": high.ravel(),
        **interval_columns({level: bands[level] for level in request.levels}),
    }
    return Result(
        statistics={"horizon": request.horizon},
        sample=context.result(request.fit).sample,
        tables={"forecast": table(columns)},
        plots={"fan": plots.fan_plot(history, means, bands)} if plots_are_wanted() else {},
    )
