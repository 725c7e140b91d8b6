"""`backtest`: how well models would have forecast, each fitted anew at every origin."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import combinations
from typing import Literal, Self

import numpy as np
import orjson
import pyarrow as pa
from pydantic import Field, model_validator

from estimation.contract.context import Context
from estimation.contract.inference import estimate_rows, t_test
from estimation.contract.method import Example, method
from estimation.contract.parts import Advance, Parts, part_sizes
from estimation.contract.result import Json, Result, table
from estimation.design.frame import Frame
from estimation.design.needs import Needs
from estimation.errors import Problem, quoted
from estimation.language.tree import Name, spell
from estimation.models.timeseries import plots
from estimation.models.timeseries.autocovariance import autocovariances, long_run_variance
from estimation.models.timeseries.backtest_models import Model, Task
from estimation.models.timeseries.diebold_mariano import Comparison
from estimation.models.timeseries.series import Series, SeriesRequest, require_periods
from estimation.notices import collecting, warn
from estimation.numerics.arrays import Vector

_OWN_COLUMNS = ("origin", "time", "actual")


class BacktestRequest(Comparison, SeriesRequest):
    method: Literal["backtest"]
    models: dict[str, Model] = Field(
        min_length=1, max_length=20, description="Name to an arima, var or ols request, without the dataset's fields."
    )
    origins: int = Field(20, ge=1, le=100_000, description="How many of the last periods to forecast from.")
    window: Literal["expanding", "rolling"] = Field(
        "expanding", description="Fit on all periods up to an origin, or on as many as the first origin has."
    )

    @model_validator(mode="after")
    def _names_free(self) -> Self:
        if taken := [name for name in self.models if name in _OWN_COLUMNS]:
            raise ValueError(f'{quoted(taken[:1])} is a column of the table "errors". Give the model another name')
        return self

    def needs(self, frame: Frame) -> Needs:
        self.losses(np.empty(0))
        needs = super().needs(frame)
        for name, model in self.models.items():
            with _blaming(f"The model {quoted([name])}"):
                own = model.needs(frame, Task(self, self.horizon))
            weights = () if own.weights is None else (Name.of(own.weights),)
            needs += Needs(own.numbers + weights, own.labels, own.terms)  # weights are one model's, not the series'
        return needs


@contextmanager
def _blaming(culprit: str) -> Iterator[None]:
    try:
        yield
    except Problem as problem:
        raise Problem(problem.code, f"{culprit}: {problem.detail}") from None


class Backtest:
    """A part is a run of origins. Its table has the forecast and the fit's warnings for each origin and model."""

    def __init__(self, request: BacktestRequest, series: Series) -> None:
        self.request, self.series, self.y = request, series, series.varying(request.node)
        what = f"a backtest of {request.origins:,} origins at the horizon {request.horizon:,}"
        require_periods(series.n, request.origins + request.horizon + 1, what, 'lower "origins"')
        self.origins = np.arange(series.n - request.horizon - request.origins, series.n - request.horizon)
        task = Task(request, request.horizon)
        self.forecasters = {name: model.forecaster(series, task) for name, model in request.models.items()}
        self.sizes = part_sizes(request.origins, max(min(10, 100_000 // series.n), request.origins // 200))

    def run(self, number: int, advance: Advance) -> pa.Table:
        forecasts, warnings = [], []
        for done, origin in enumerate(self.origins[number * self.sizes[0] :][: self.sizes[number]], 1):
            window = slice(origin - self.origins[0] if self.request.window == "rolling" else 0, origin + 1)
            for name, forecaster in self.forecasters.items():
                with collecting() as notices, _blaming(f"The model {quoted([name])} up to {self.series.label(origin)}"):
                    forecasts.append(forecaster(window))
                    if not np.isfinite(forecasts[-1]):
                        raise Problem("invalid_values", 'Its forecast is beyond the range of numbers. Lower "horizon".')
                warnings.append(orjson.dumps({notice.code: notice.message for notice in notices}).decode())
            advance(done)
        return pa.table({"forecast": forecasts, "warnings": warnings})

    def combine(self, tables: Sequence[pa.Table]) -> Result:
        request, series, names = self.request, self.series, list(self.forecasters)
        rows, targets = pa.concat_tables(tables), self.origins + request.horizon
        errors = self.y[targets] - rows["forecast"].to_numpy().reshape(-1, len(names)).T
        for j, name in enumerate(names):
            self._repeat_warnings(name, rows["warnings"].to_pylist()[j :: len(names)])
        losses = dict(zip(names, map(request.losses, errors), strict=True))
        own = [series.time_column(self.origins), series.time_column(targets), self.y[targets]]
        title = f"Errors in forecasts of {spell(request.node)} at the horizon {request.horizon}"
        return Result(
            estimates=estimate_rows(
                names,
                [each.mean() for each in losses.values()],
                [self._std_error(*each) for each in losses.items()],
                max(request.origins - 1, 1),
                request.level,
                mse=np.square(errors).mean(axis=1),
                mae=np.abs(errors).mean(axis=1),
            ),
            statistics={"origins": request.origins},
            tests=[self._test(f"diebold_mariano[{a},{b}]", losses[a], losses[b]) for a, b in combinations(names, 2)],
            sample=series.sample.summary(),
            tables={"errors": table(dict(zip([*_OWN_COLUMNS, *names], [*own, *errors], strict=True)))},
            plots={"errors": plots.errors_plot(series, targets[0], names, errors.T, title)},
        )

    def _repeat_warnings(self, name: str, by_origin: list[str]) -> None:
        """One warning of each kind for a model, however many of its fits gave it."""
        found = [orjson.loads(each) for each in by_origin]
        for code in dict.fromkeys(code for each in found for code in each):
            places = [place for place, each in enumerate(found) if code in each]
            where = f"{len(places):,} of the origins, first {self.series.label(self.origins[places[0]])}"
            warn(code, f"The model {quoted([name])} at {where}: {found[places[0]][code]}")

    def _std_error(self, name: str, losses: Vector) -> float:
        """Of a mean loss, allowing for the overlap of the forecasts."""
        if len(losses) <= self.request.horizon:
            warn("too_few_origins", 'The mean losses have no standard errors: "origins" must exceed "horizon".')
            return np.nan
        if np.ptp(losses) == 0:
            warn("zero_variance", f"The model {quoted([name])} has the same loss at every origin, so no p-value.")
            return 0.0
        return np.sqrt(long_run_variance(autocovariances(losses, self.request.horizon - 1)) / (len(losses) - 1))

    def _test(self, name: str, first: Vector, second: Vector) -> Json:
        if len(first) <= self.request.horizon:
            return t_test(name, np.nan, len(first) - 1, why_not='"origins" must exceed "horizon"')
        return self.request.compare(name, first, second, self.request.horizon - 1, small_sample=True)[0]


@method(
    summary="Compares models by their out-of-sample forecasts, refitting each at every origin.",
    example=Example(
        {
            "method": "backtest",
            "dataset": "$data",
            "index": {"time": "time"},
            "variable": "value",
            "models": {
                "ar2": {"method": "arima", "order": [2, 0, 0]},
                "random_walk": {"method": "arima", "order": [0, 1, 0]},
            },
        },
        data="datasets/LakeHuron",
    ),
)
def backtest(request: BacktestRequest, context: Context) -> Parts:
    frame = context.frame(request)
    job = Backtest(request, Series.read(frame, request.needs(frame)))
    return Parts("origins", job.sizes, job.run, job.combine)
