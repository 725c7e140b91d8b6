"""`backtest`: out-of-sample accuracy by rolling origins, with each model fitted anew at every origin.

The mean loss of a model has a Newey-West standard error, since forecasts from nearby origins overlap, and each pair of
models has a Diebold-Mariano test. See Tashman (2000). R: `forecast::tsCV`, `accuracy`, `dm.test`.
"""

from collections.abc import Sequence
from itertools import combinations
from math import ceil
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
from estimation.language.tree import spell
from estimation.limits import require_memory
from estimation.models.timeseries import plots
from estimation.models.timeseries.accuracy import naive_error, rolling_origins
from estimation.models.timeseries.autocovariance import autocovariances, long_run_variance
from estimation.models.timeseries.backtest_models import AnyModel, Target
from estimation.models.timeseries.diebold_mariano import LossOptions
from estimation.models.timeseries.model import naming
from estimation.models.timeseries.seasons import SEASON_DEFAULT, Season
from estimation.models.timeseries.series import Series, SeriesRequest, require_periods
from estimation.notices import collecting, warn
from estimation.numerics.arrays import Cube, Matrix, Vector

_OWN_COLUMNS = ("origin", "time", "actual")
_TOO_FEW = '"origins" must exceed "horizon" divided by "step"'


class BacktestRequest(LossOptions, SeriesRequest):
    estimates_are = "Mean loss"
    method: Literal["backtest"]
    models: dict[str, AnyModel] = Field(
        min_length=1,
        max_length=20,
        description="By name, arima, ets, auto_forecast, var or ols requests, without the dataset's fields.",
    )
    origins: int = Field(20, ge=1, le=100_000, description="How many of the last periods to forecast from.")
    step: int = Field(1, ge=1, le=1_000_000, description="The periods between origins. The last origin stays.")
    all_horizons: bool = Field(False, description="Averages each origin's losses and scores over the horizons 1…h.")
    season: Season | None = Field(None, description=f"The lag of the naive forecast that scales MASE. {SEASON_DEFAULT}")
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
            with naming(f"The model {quoted([name])}"):
                needs += model.needs(frame, Target(self, self.horizon))
        return needs


class Backtest:
    """A part is a run of origins. Its table has the forecasts and the fit's warnings for each origin and model."""

    def __init__(self, request: BacktestRequest, series: Series, context: Context) -> None:
        self.request, self.series, self.y = request, series, series.varying(request.node)
        h, count = request.horizon, request.origins
        what = f"a backtest of {count:,} origins at the horizon {h:,}"
        require_periods(series.n, (count - 1) * request.step + h + 2, what, 'lower "origins" or "step"')
        self.origins = rolling_origins(series.n, h, count, request.step)
        self.horizons = np.arange(1 if request.all_horizons else h, h + 1)
        require_memory(8 * count * len(self.horizons) * len(request.models), "the forecasts")
        self.overlap = ceil(h / request.step)
        """The horizon counted in origins: the losses of origins this far apart share no shock."""
        self.refits = {name: model.refit(series, Target(request, h), context) for name, model in request.models.items()}
        self.sizes = part_sizes(count, max(min(10, 100_000 // series.n), count // 200))

    def run(self, number: int, advance: Advance) -> pa.Table:
        forecasts, margins, warnings = [], [], []
        for done, origin in enumerate(self.origins[number * self.sizes[0] :][: self.sizes[number]], 1):
            for name, refit in self.refits.items():
                with collecting() as notices, naming(f"The model {quoted([name])} up to {self.series.label(origin)}"):
                    forecast, margin = (values[self.horizons - 1] for values in refit(self._window(origin)))
                    if not np.isfinite(forecast).all():
                        raise Problem(
                            "invalid_values",
                            "It has no forecast: a category takes a level that is new to the fit, or the forecast is "
                            "beyond the range of numbers.",
                        )
                forecasts.append(forecast)
                margins.append(margin)
                warnings.append(orjson.dumps({notice.code: notice.message for notice in notices}).decode())
            advance(done)
        return pa.table({"forecast": forecasts, "margin": margins, "warnings": warnings})

    def combine(self, tables: Sequence[pa.Table]) -> Result:
        request, series, names, rows = self.request, self.series, list(self.refits), pa.concat_tables(tables)
        for j, name in enumerate(names):
            self._repeat_warnings(name, rows["warnings"].to_pylist()[j :: len(names)])
        errors = self.y[self.origins[:, None] + self.horizons] - self._by_model(rows["forecast"])
        losses = dict(zip(names, request.losses(errors.ravel()).reshape(errors.shape).mean(axis=2), strict=True))
        scores, targets = self._scores(errors, self._by_model(rows["margin"])), self.origins + request.horizon
        own = [series.time_column(self.origins), series.time_column(targets), self.y[targets]]
        title = f"Errors in forecasts of {spell(request.node)} at the horizon {request.horizon}"
        return Result(
            estimates=estimate_rows(
                names,
                [each.mean() for each in losses.values()],
                [self._std_error(*each) for each in losses.items()],
                max(request.origins - 1, 1),
                request.level,
                **{name: by_horizon.mean(axis=1) for name, by_horizon in scores.items()},
            ),
            statistics={"origins": request.origins},
            tests=[self._test(f"diebold_mariano[{a},{b}]", losses[a], losses[b]) for a, b in combinations(names, 2)],
            sample=series.sample.summary(),
            tables={
                "errors": table(dict(zip([*_OWN_COLUMNS, *names], [*own, *errors[:, :, -1]], strict=True))),
                "accuracy": self._accuracy_table(scores),
            },
            plots={"errors": plots.errors_plot(series, targets, names, errors[:, :, -1].T, title)},
        )

    def _window(self, origin: int) -> slice:
        return slice(origin - self.origins[0] if self.request.window == "rolling" else 0, origin + 1)

    def _by_model(self, column: pa.ChunkedArray) -> Cube:
        """By model, origin and horizon."""
        values = column.combine_chunks().flatten().to_numpy()
        return values.reshape(len(self.origins), -1, len(self.horizons)).transpose(1, 0, 2)

    def _scores(self, errors: Cube, margins: Cube) -> dict[str, Matrix]:
        """The means over the origins, by model and horizon."""
        season = self.request.season or self.series.season
        scales = np.array([naive_error(self.y[self._window(origin)], season) for origin in self.origins])
        if np.isnan(scales).any():
            warn(
                "no_mase",
                f"MASE is null, because the first fits have no change over {season:,} periods to scale it by. "
                'Lower "season" or "origins".',
            )
        covered = np.where(np.isnan(margins), np.nan, np.abs(errors) <= margins)
        scores = {
            "mse": errors**2,
            "mae": np.abs(errors),
            "mase": np.abs(errors) / scales[:, None],
            "coverage": covered,
        }
        return {name: values.mean(axis=1) for name, values in scores.items()}

    def _accuracy_table(self, scores: dict[str, Matrix]) -> pa.Table:
        model, step = np.indices(scores["mae"].shape).reshape(2, -1)
        labels = {"model": pa.array(list(self.refits)).take(model), "horizon": self.horizons[step]}
        numbers = scores | {"rmse": np.sqrt(scores["mse"])}
        return table(labels | {name: numbers[name].ravel() for name in ("mae", "rmse", "mase", "coverage")})

    def _repeat_warnings(self, name: str, by_origin: list[str]) -> None:
        """One warning of each kind for a model, however many of its fits gave it."""
        found = [orjson.loads(each) for each in by_origin]
        for code in dict.fromkeys(code for each in found for code in each):
            places = [place for place, each in enumerate(found) if code in each]
            where = f"{len(places):,} of the origins, first {self.series.label(self.origins[places[0]])}"
            warn(code, f"The model {quoted([name])} at {where}: {found[places[0]][code]}")

    def _std_error(self, name: str, losses: Vector) -> float:
        """Of a mean loss, allowing for the overlap of the forecasts."""
        if len(losses) <= self.overlap:
            warn("too_few_origins", f"The mean losses have no standard errors: {_TOO_FEW}.")
            return np.nan
        if np.ptp(losses) == 0:
            warn("zero_variance", f"The model {quoted([name])} has the same loss at every origin, so no p-value.")
            return 0.0
        return np.sqrt(long_run_variance(autocovariances(losses, self.overlap - 1)) / (len(losses) - 1))

    def _test(self, name: str, first: Vector, second: Vector) -> Json:
        if len(first) <= self.overlap:
            return t_test(name, np.nan, len(first) - 1, why_not=_TOO_FEW)
        return self.request.compare(name, first, second, self.overlap, self.overlap - 1, small_sample=True)[0]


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
    job = Backtest(request, Series.read(frame, request.needs(frame)), context)
    return Parts("origins", job.sizes, job.run, job.combine)
