"""`auto_forecast`: forecasts that choose or combine models by rolling-origin validation (Tashman, 2000).

Every model is fitted at a few earlier origins and at the end of the series. The errors at the earlier origins give the
weights of the combination, or choose one model, and calibrate the intervals. R: `fable` with `combination_model`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil
from typing import Literal, Self, get_args

import numpy as np
import pyarrow as pa
from pydantic import Field, model_validator

from estimation.contract.context import Context
from estimation.contract.method import Example, method
from estimation.contract.request import Options, Preview
from estimation.contract.result import Result, table
from estimation.errors import Problem, quoted
from estimation.language.tree import spell
from estimation.limits import require_memory
from estimation.models.timeseries import plots
from estimation.models.timeseries.accuracy import naive_error, rolling_origins
from estimation.models.timeseries.auto_forecast.combination import Prediction, Validation
from estimation.models.timeseries.auto_forecast.members import Members
from estimation.models.timeseries.history import History
from estimation.models.timeseries.intervals import (
    Bands,
    Horizon,
    Levels,
    exponentiated,
    interval_columns,
    logarithm_argument,
)
from estimation.models.timeseries.model import Progress, progress_of
from estimation.models.timeseries.seasons import SEASON_DEFAULT, Seasons, as_list, is_long_enough, usable_season
from estimation.models.timeseries.series import Series, SeriesRequest, require_periods, require_usable_units
from estimation.notices import warn
from estimation.numerics.arrays import Indices, Vector
from estimation.plots.charts import plots_are_wanted

ModelName = Literal["seasonal_naive", "theta", "ets", "arima", "stl", "combination"]

_MEMBERS = [name for name in get_args(ModelName) if name != "combination"]
_DEFAULT_ORIGINS = 3
_SHORTEST_WINDOW = 8
"""With fewer values, the errors of a fit say little about the same model on the whole series."""
_LONGER_SEASON = {7: 365, 24: 168}
"""The year of daily values and the week of hourly ones."""


@dataclass(frozen=True, eq=False)
class AutoForecast:
    model: str
    season: int
    prediction: Prediction
    floor: float
    """0 for a series that reaches 0 and never falls below it, as counts and sales do. Otherwise −∞."""
    accuracy: dict[str, tuple[float, float]]
    """Each model's MASE and weight."""
    origins: int

    @property
    def means(self) -> Vector:
        return np.maximum(self.prediction.means, self.floor)

    def interval(self, level: float) -> tuple[Vector, Vector]:
        margins = self.prediction.margins(level)
        return np.maximum(self.means - margins, self.floor), self.means + margins


class AutoForecastOptions(Options):
    season: Seasons | None = Field(None, description=f"The periods in a season, or a list of them. {SEASON_DEFAULT}")
    models: list[ModelName] = Field(
        list(get_args(ModelName)),
        min_length=1,
        description='The models to try. With "combination" they are combined, and without it the best is chosen.',
    )
    origins: int | None = Field(
        None, ge=1, le=1_000, description="The number of origins to validate on. By default 3, if the series allows."
    )
    step: int | None = Field(
        None, ge=1, le=1_000_000, description="The periods between origins. By default half the horizon."
    )

    @model_validator(mode="after")
    def _distinct_models(self) -> Self:
        if len(set(self.models)) < len(self.models):
            raise ValueError('"models" names a model twice')
        return self

    def forecast(self, name: str, y: Vector, calendar_season: int, horizon: int, progress: Progress) -> AutoForecast:
        require_periods(len(y), 3, "an automatic forecast")
        seasons = self._seasons(len(y), calendar_season)
        season = min(seasons, default=1)
        if np.ptp(y) == 0:
            warn(
                "no_variation", f"{quoted([name])} is {y[0]:g} in every period, so that is its forecast and its bounds."
            )
            prediction = Prediction(np.full(horizon, y[0]), np.zeros(horizon), np.inf)
            return AutoForecast("seasonal_naive", season, prediction, -np.inf, {"seasonal_naive": (np.nan, 1.0)}, 0)
        _warn_if_intermittent(name, require_usable_units(y, name))
        origins = self._origins(len(y), seasons, horizon)
        members, validation = self._validate(y, seasons, origins, horizon, progress)
        weights = {member: validation.single(j) for j, member in enumerate(members)}
        if "combination" in self.models and len(members) > 1:
            # Without a season, theta takes the place of stl too: of the trend models it varies least on short series.
            prior = np.array([2.0 if member == "theta" and not seasons else 1.0 for member in members])
            weights["combination"] = validation.combination(prior)
        losses = {model: np.abs(validation.errors(each)).mean(axis=1) for model, each in weights.items()}
        scales = np.array([naive_error(y[: origin + 1], season) for origin in origins])
        mase = {model: float((each / scales).sum() / np.float64(len(origins))) for model, each in losses.items()}
        chosen = "combination" if "combination" in weights else _best(mase, losses)
        shares = dict(zip(members, weights[chosen].mean[-1].mean(axis=1).tolist(), strict=True))
        accuracy = {model: (mase[model], shares.get(model, 0.0)) for model in weights}
        floor = 0.0 if y.min() == 0 else -np.inf
        return AutoForecast(chosen, season, validation.prediction(weights[chosen]), floor, accuracy, len(origins))

    def _seasons(self, n: int, calendar_season: int) -> list[int]:
        """Those that the series is long enough for, shortest first."""
        seasons = {usable_season(season, n) for season in as_list(self.season or calendar_season)}
        if self.season is None and is_long_enough(n, longer := _LONGER_SEASON.get(calendar_season, 1)):
            seasons.add(longer)
        return sorted(seasons - {1})

    def _origins(self, n: int, seasons: list[int], horizon: int) -> Indices:
        """By default only those whose fits can use the seasons, or failing that the shortest season."""
        wanted = rolling_origins(n, horizon, self.origins or _DEFAULT_ORIGINS, self.step or ceil(horizon / 2))
        shortest, longest = min(seasons, default=1), max(seasons, default=1)
        origins = wanted[wanted + 1 >= max(_SHORTEST_WINDOW, (1 if self.origins else 2) * shortest + 1)]
        if self.origins is None and (complete := origins[origins >= 2 * longest]).size:
            origins = complete
        if not origins.size:
            warn(
                "too_few_origins",
                f"{n:,} values are too few to validate a forecast {horizon:,} periods ahead, so the models are not "
                "weighted or chosen by their accuracy, and the intervals rest on the models alone.",
            )
        elif len(origins) < (self.origins or 0):
            warn("too_few_origins", f"The series allows only {len(origins):,} of the {self.origins:,} origins.")
        return origins

    def _validate(
        self, y: Vector, seasons: list[int], origins: Indices, horizon: int, progress: Progress
    ) -> tuple[list[str], Validation]:
        """The models that could be fitted at every origin, and their forecasts."""
        names = [name for name in _MEMBERS if name in self.models]
        if "combination" in self.models and len(names) < 2:
            names = _MEMBERS
        if not seasons and "ets" in names:  # with no season to remove, stl is the same model
            names = [name for name in names if name != "stl"]
        require_memory(80 * len(y) + 40 * (len(origins) + 1) * horizon, "the forecasts")
        by_origin = []
        for done, origin in enumerate([*origins, len(y) - 1]):
            progress(done, len(origins) + 1)
            members = Members(y[: origin + 1], seasons, horizon)
            by_origin.append({name: members.forecast(name) for name in names})
        fitted = [name for name in names if all(paths[name] is not None for paths in by_origin)]
        if not fitted:
            raise Problem(
                "too_few_observations",
                f'{quoted(names)} cannot be fitted to these {len(y):,} values. Add "seasonal_naive" to "models".',
            )
        if skipped := [name for name in names if name not in fitted]:
            warn("model_skipped", f"Skipped, because the series is too short or the fit failed: {quoted(skipped)}.")
        paths = np.array([[paths[name] for name in fitted] for paths in by_origin])
        return fitted, Validation(paths[:, :, 0], paths[:, :, 1], y[origins[:, None] + np.arange(1, horizon + 1)])


def _best(mase: dict[str, float], losses: dict[str, Vector]) -> str:
    """By MASE, or where that is undefined by the absolute error. With no origins, the first but `seasonal_naive`."""
    if np.isfinite(list(mase.values())).all():
        return min(mase, key=mase.__getitem__)
    return min(losses, key=lambda model: (losses[model].sum(), model == "seasonal_naive"))


def _warn_if_intermittent(name: str, y: Vector) -> None:
    if (share := np.mean(y == 0)) > 0.5:
        warn(
            "intermittent_series",
            f"{quoted([name])} is 0 in {share:.0%} of its periods. The forecast is an average rate, and its intervals "
            "are rough. Totals over longer periods can be forecast better.",
        )


class AutoForecastRequest(AutoForecastOptions, SeriesRequest):
    method: Literal["auto_forecast"]
    horizon: Horizon = 10
    levels: Levels = Field([0.8, 0.95], description="The levels of the intervals, which name their columns: low_80.")
    back_transform: Literal["none", "median"] = Field(
        "none", description="For a variable written log(x): forecasts the median of x itself."
    )

    def check(self, preview: Preview) -> None:
        super().check(preview)
        if self.back_transform != "none":
            logarithm_argument(self.node)

    @property
    def interval_levels(self) -> Sequence[float]:
        """The shared field `level` is not ignored: given alone, it takes the place of `levels`."""
        if "level" not in self.model_fields_set:
            return self.levels
        return list(dict.fromkeys([*(self.levels if "levels" in self.model_fields_set else ()), self.level]))


@method(
    summary="Forecasts a series, or thousands with by, by combining models that it validates on the past.",
    example=Example(
        {"method": "auto_forecast", "dataset": "$data", "variable": "value", "season": 12, "horizon": 18},
        data="datasets/AirPassengers",
    ),
)
def auto_forecast(request: AutoForecastRequest, context: Context) -> Result:
    frame = context.frame(request)
    series = Series.read(frame, request.needs(frame))
    name, y = spell(request.node), series.values(request.node)
    history = History.of(series, [name], y[:, None])
    times = history.times_ahead(request.horizon)
    result = request.forecast(name, y, series.season, request.horizon, progress_of(context, "origins"))
    means, intervals = result.means[:, None], {level: result.interval(level) for level in request.interval_levels}
    bands: Bands = {level: (low[:, None], high[:, None]) for level, (low, high) in intervals.items()}
    if request.back_transform == "median":
        history, means, bands = exponentiated(history, means, bands)
    numbers = {"forecast": means.ravel(), **interval_columns(bands)}
    if not np.isfinite(list(numbers.values())).all():
        warn("non_finite", "The forecasts grow beyond the range of numbers, and are null from there on.")
    mase, weight = np.transpose(list(result.accuracy.values())).copy()
    return Result(
        statistics={"model": result.model, "season": result.season, "nobs": series.n, "origins": result.origins},
        sample=series.sample.summary(),
        tables={
            "forecast": table({"horizon": np.arange(1, request.horizon + 1), "time": times} | numbers),
            "accuracy": table({"model": pa.array(list(result.accuracy)), "mase": mase, "weight": weight}),
        },
        plots={"fan": plots.fan_plot(history, means, bands)} if plots_are_wanted() else {},
    )
