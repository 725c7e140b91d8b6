"""`ets`: the request and the report of exponential smoothing with an error, a trend and a season."""

from functools import cached_property
from typing import Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from estimation.contract.context import Context
from estimation.contract.inference import estimate_rows
from estimation.contract.method import Example, method
from estimation.contract.request import Options
from estimation.contract.result import Result, table
from estimation.covariance.matrix import Covariance
from estimation.errors import Problem, quoted
from estimation.language.tree import spell
from estimation.limits import require_memory
from estimation.models.timeseries import plots
from estimation.models.timeseries.ets.model import (
    LONGEST_SEASON,
    Ets,
    EtsForecaster,
    candidate_forms,
    estimate_each,
    periods_needed,
)
from estimation.models.timeseries.model import ForecastingFit, Progress, progress_of
from estimation.models.timeseries.seasons import SEASON_DEFAULT, Season, is_long_enough, require_cycles, usable_season
from estimation.models.timeseries.series import Series, SeriesRequest, require_periods, require_variation
from estimation.notices import warn
from estimation.numerics.arrays import Vector

_EXACT = 1e-9
"""Errors below this share of the series' scale are what the search leaves of an exact fit."""


class EtsOptions(Options):
    season: Season | None = Field(None, description=f"The periods in a season. {SEASON_DEFAULT}")
    model: str = Field(
        "ZZZ",
        description="Three letters: the error (A, M), the trend (N, A) and the season (N, A, M), for none, additive "
        "or multiplicative. Z chooses by AICc.",
    )
    damped: bool | None = Field(None, description="Whether the trend is damped. By default AICc chooses.")

    @field_validator("model")
    @classmethod
    def _three_letters(cls, model: str) -> str:
        if not (len(model) == 3 and model[0] in "AMZ" and model[1] in "NAZ" and model[2] in "NAMZ"):
            raise ValueError(
                'give the error (A, M, Z), the trend (N, A, Z) and the season (N, A, M, Z), as in "MAM". '
                'For a damped trend, set "damped"'
            )
        if model[0] == "A" and model[2] == "M":
            raise ValueError("additive errors with a multiplicative season are unstable. Use the error M")
        return model

    @model_validator(mode="after")
    def _trend_to_damp(self) -> Self:
        if self.damped and self.model[1] == "N":
            raise ValueError('"damped" needs a trend: the second letter of "model" must be A or Z')
        return self

    def fit(self, name: str, y: Vector, calendar_season: int, progress: Progress) -> tuple[Ets, int]:
        """The form with the least AICc, and the season that the candidates could use."""
        require_variation(y, name)
        if "M" in self.model and y.min() <= 0:
            raise Problem(
                "invalid_values",
                f'The model "{self.model}" needs positive values, and {quoted([name])} falls to {y.min():g}. '
                "Use A or Z in place of M.",
            )
        season = self._usable_season(self.season or calendar_season, len(y))
        forms = candidate_forms(self.model, self.damped, season, bool(y.min() > 0))
        require_periods(len(y), min(map(periods_needed, forms)), f'the model "{self.model}"', "choose a simpler one")
        require_memory(3 * len(y) * max(form.parameters for form in forms), "the search")
        fits: list[Ets] = []
        for fit in estimate_each(forms, y):
            progress(len(fits), len(forms))
            fits.append(fit)
        if not fits:
            raise Problem(
                "not_converged",
                f'The model "{self.model}" has no likelihood for {quoted([name])}. Try A in place of M.',
            )
        return min(fits, key=lambda fit: fit.aicc), season

    def _usable_season(self, season: int, n: int) -> int:
        letter = self.model[2]
        if letter == "N":
            return season if season <= LONGEST_SEASON and is_long_enough(n, season) else 1
        if letter != "Z":
            if season == 1:
                raise Problem("invalid_request", f'The model "{self.model}" is seasonal. Give a "season" of 2 or more.')
            require_cycles(n, season)
        if season > LONGEST_SEASON:
            warn(
                "season_ignored",
                f'The season of {season:,} periods was ignored, because "ets" supports at most {LONGEST_SEASON}. '
                '"auto_forecast" and "stl" support longer ones.',
            )
            return 1
        return usable_season(season, n)


class EtsRequest(EtsOptions, SeriesRequest):
    method: Literal["ets"]


class EtsFit(ForecastingFit):
    capabilities = ("forecast",)

    def __init__(self, series: Series, name: str, y: Vector, ets: Ets, season: int) -> None:
        self.series, self.sample, self.ets, self.season = series, series.sample, ets, season
        self.variables, self.history = [name], y[:, None]
        self.terms, self.estimates = list(ets.smoothing), np.array(list(ets.smoothing.values()))

    @cached_property
    def covariance(self) -> Covariance:
        return Covariance.of(np.full((len(self.terms), len(self.terms)), np.nan))

    @property
    def forecaster(self) -> EtsForecaster:
        return self.ets.forecaster

    def report(self, level: float) -> Result:
        ets, form, n = self.ets, self.ets.form, self.series.n
        warn("no_standard_errors", "Smoothing parameters often lie on a bound, so they have no standard errors.")
        statistics = {"model": form.name, "season": self.season} | ets.statistics
        if np.sqrt(ets.sigma2) <= _EXACT * (1 if form.error == "M" else ets.scale):
            warn(
                "perfect_fit",
                "The model fits the series exactly, so it has no likelihood and its intervals have no width.",
            )
            statistics |= dict.fromkeys(("log_likelihood", "aic", "aicc", "bic"), np.nan)
        absent = {"level": False, "slope": form.trend == "N", "season": form.season == "N"}
        present = {name: values for name, values in ets.components.items() if not absent[name]}
        columns = {name: present.get(name, np.full(n, np.nan)) for name in absent}
        title = f"ETS({form.error},{form.trend},{form.season}) of {self.variables[0]}"
        return Result(
            estimates=estimate_rows(self.terms, self.estimates, self.covariance.std_errors, None, level),
            statistics=statistics,
            sample=self.sample.summary(),
            tables={"components": table({"time": self.series.time_column(np.arange(n))} | columns)},
            plots={"components": plots.components_plot(self.series, {"observed": self.history[:, 0]} | present, title)},
        )


@method(
    summary="Exponential smoothing with a level, a trend and a season; the form may be chosen for you.",
    example=Example(
        {"method": "ets", "dataset": "$data", "variable": "value", "season": 4}, data="datasets/JohnsonJohnson"
    ),
)
def ets(request: EtsRequest, context: Context) -> EtsFit:
    frame = context.frame(request)
    series = Series.read(frame, request.needs(frame))
    name, y = spell(request.node), series.values(request.node)
    return EtsFit(series, name, y, *request.fit(name, y, series.season, progress_of(context, "models")))
