"""`stl`: seasonal-trend decomposition by loess (Cleveland, Cleveland, McRae and Terpenning, 1990).

    y(t) = trend(t) + Σ seasonal(t) + remainder(t)

Each pass smooths every seasonal subseries of the detrended values, removes what a low-pass filter finds in the result,
and smooths the seasonally adjusted values into the trend. Several seasons are fitted in turn, shortest first (Bandara,
Hyndman and Bergmeir, 2021). The degrees, windows, jumps and iterations are R's defaults. R: `forecast::mstl`, `stl`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from estimation.contract.context import Context
from estimation.contract.method import Example, method
from estimation.contract.result import Result, table
from estimation.errors import Problem
from estimation.language.tree import spell
from estimation.models.timeseries import plots
from estimation.models.timeseries.seasons import SEASON_DEFAULT, Seasons, as_list, is_long_enough, require_cycles
from estimation.models.timeseries.series import Series, SeriesRequest
from estimation.numerics.arrays import Vector
from estimation.numerics.jit import inner, kernel
from estimation.numerics.tolerances import ROUNDING

STRONG_SEASON = 0.64
"""The strength above which `forecast::nsdiffs` takes a seasonal difference."""

_ROBUST_PASSES = 15
_NEGLIGIBLE = 0.001
"""The original program rounds a weight to 1 or 0 within this share of either end, and so must any that equals it."""

_Window = Annotated[int, Field(ge=3, le=1_000_001)]


class StlRequest(SeriesRequest):
    method: Literal["stl"]
    season: Seasons | None = Field(None, description=f"The periods in a season, or a list of them. {SEASON_DEFAULT}")
    seasonal_window: _Window | list[_Window] | None = Field(
        None,
        description="The odd number of cycles that a season is smoothed over, or one for each season. By default 11, "
        "15, … from the shortest season up.",
    )
    robust: bool = Field(False, description="Downweights outliers, so that they end up in the remainder.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        seasons = as_list(self.season or 0)
        if 1 in seasons:
            raise ValueError('"season" must be 2 or more')
        if self.seasonal_window is not None and any(window % 2 == 0 for window in as_list(self.seasonal_window)):
            raise ValueError('"seasonal_window" must be odd')
        if isinstance(self.seasonal_window, list) and len(self.seasonal_window) != len(seasons):
            raise ValueError('give one "seasonal_window", or one for each season')
        return self


@dataclass(frozen=True, eq=False)
class Decomposition:
    y: Vector
    trend: Vector
    seasonal: dict[int, Vector]
    """By the length of the season, shortest first."""
    remainder: Vector

    def strength(self, component: Vector) -> float:
        """max(0, 1 − var(remainder)/var(component + remainder)), after Wang, Smith and Hyndman (2006)."""
        total = (component + self.remainder).var()
        if total <= (ROUNDING * np.abs(self.y).max()) ** 2:
            return 0.0
        return max(0.0, float(1 - self.remainder.var() / total))


def decompose(y: Vector, seasons: Sequence[int], windows: Sequence[int] = (), robust: bool = False) -> Decomposition:
    """`windows` go with `seasons`, in their order."""
    defaults = {season: 11 + 4 * rank for rank, season in enumerate(sorted(seasons))}
    window_of = defaults | dict(zip(seasons, windows, strict=False))
    seasonal, adjusted = {season: np.zeros(len(y)) for season in window_of}, y
    for _ in range(1 if len(seasons) == 1 else 2):
        for season, window in window_of.items():
            adjusted = adjusted + seasonal[season]
            seasonal[season], trend = _one_season(adjusted, season, window, robust)
            adjusted = adjusted - seasonal[season]
    return Decomposition(y, trend, seasonal, adjusted - trend)


def has_strong_season(y: Vector, season: int) -> bool:
    """Holes are filled by straight lines."""
    if season == 1 or not is_long_enough(len(y), season):
        return False
    if (holes := np.isnan(y)).any():
        y = np.interp(np.arange(len(y)), np.flatnonzero(~holes), y[~holes])
    parts = decompose(y, [season])
    return parts.strength(parts.seasonal[season]) > STRONG_SEASON


def _one_season(y: Vector, season: int, window: int, robust: bool) -> tuple[Vector, Vector]:
    """The seasonal component and the trend. Robust passes weight each value by the bisquare of its last remainder."""
    trend_window = ceil(1.5 * season / (1 - 1.5 / window)) | 1
    trend, weights = np.zeros(len(y)), np.ones(len(y))
    for _ in range(1 + _ROBUST_PASSES if robust else 2):
        seasonal, trend = _smoothing_pass(y, trend, weights, season, window, trend_window)
        if robust:
            sizes = np.abs(y - trend - seasonal)
            limit = 6 * np.median(sizes)
            bisquare = np.where(sizes <= (1 - _NEGLIGIBLE) * limit, (1 - (sizes / limit) ** 2) ** 2, 0.0)
            weights = np.where(sizes <= _NEGLIGIBLE * limit, 1.0, bisquare)
    return seasonal, trend


@kernel
def _smoothing_pass(
    y: Vector, trend: Vector, weights: Vector, season: int, window: int, trend_window: int
) -> tuple[Vector, Vector]:
    """The inner loop of STL, once: a new seasonal component and a new trend from the last trend."""
    n = len(y)
    cycles, low_pass = np.empty(n + 2 * season), np.empty(n + 2 * season)
    values, own_weights, smooth, seasonal = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    for first in range(season):  # each subseries, extended by one cycle at both ends
        count = (n - first - 1) // season + 1
        for i in range(count):
            t = first + i * season
            values[i], own_weights[i] = y[t] - trend[t], weights[t]
        _loess(values, own_weights, count, window, 0.0, smooth)
        for i in range(count):
            cycles[first + (i + 1) * season] = smooth[i]
        for end, nearest in ((-1, 0), (count, count - 1)):
            cycles[first + (end + 1) * season] = _local_fit(
                values, own_weights, count, window, 0.0, end, smooth[nearest]
            )
    for t in range(len(cycles)):
        low_pass[t] = cycles[t]
    length = len(cycles)
    for step in range(3):  # moving averages of lengths season, season and 3
        width, total = season if step < 2 else 3, 0.0
        length -= width - 1
        for t in range(width - 1):
            total += low_pass[t]
        for t in range(length):
            total += low_pass[t + width - 1]
            total, low_pass[t] = total - low_pass[t], total / width
    for t in range(n):
        own_weights[t] = 1.0
    _loess(low_pass, own_weights, n, season | 1, 1.0, smooth)
    for t in range(n):
        seasonal[t] = cycles[season + t] - smooth[t]
        values[t], own_weights[t] = y[t] - seasonal[t], weights[t]
    _loess(values, own_weights, n, trend_window, 1.0, smooth)
    return seasonal, smooth


@inner
def _loess(y: Vector, weights: Vector, n: int, window: int, degree: float, smooth: Vector) -> None:
    """Smooth the first n values: a local fit at every tenth of the window, and straight lines between those."""
    jump, before, at = (window + 9) // 10, -1, 0
    while before < n - 1:
        smooth[at] = _local_fit(y, weights, n, window, degree, at, y[at])
        for t in range(before + 1, at):
            smooth[t] = smooth[before] + (smooth[at] - smooth[before]) * (t - before) / (at - before)
        before, at = at, min(at + jump, n - 1)


@inner
def _local_fit(y: Vector, weights: Vector, n: int, window: int, degree: float, at: int, fallback: float) -> float:
    """The constant or the line that fits the window around `at` under tricube weights. `fallback` if all are 0."""
    left = max(0, min(at - window // 2, n - window))
    right = min(left + window, n) - 1
    reach = max(at - left, right - at) + max(window - n, 0) // 2
    total, sum_x, sum_xx, sum_y, sum_xy = 0.0, 0.0, 0.0, 0.0, 0.0
    for t in range(left, right + 1):
        x = float(t - at)
        if abs(x) <= (1 - _NEGLIGIBLE) * reach:
            weight = weights[t] * (1.0 if abs(x) <= _NEGLIGIBLE * reach else (1 - (abs(x) / reach) ** 3) ** 3)
            total, sum_x, sum_xx = total + weight, sum_x + weight * x, sum_xx + weight * x * x
            sum_y, sum_xy = sum_y + weight * y[t], sum_xy + weight * x * y[t]
    if total <= 0:
        return fallback
    mean_x, mean_y = sum_x / total, sum_y / total
    variance = sum_xx / total - mean_x**2
    if degree and variance > (_NEGLIGIBLE * (n - 1)) ** 2:
        return mean_y - mean_x * (sum_xy / total - mean_x * mean_y) / variance
    return mean_y


@method(
    summary="Decomposes a series into a trend, one or several seasons and a remainder, by loess (STL).",
    example=Example(
        {"method": "stl", "dataset": "$data", "variable": "log(value)", "season": 12}, data="datasets/AirPassengers"
    ),
)
def stl(request: StlRequest, context: Context) -> Result:
    frame = context.frame(request)
    series = Series.read(frame, request.needs(frame))
    seasons = as_list(request.season or series.season)
    if seasons == [1]:
        raise Problem("invalid_request", 'The calendar has no season. Give "season", such as 12 for monthly values.')
    require_cycles(series.n, max(seasons))
    windows = request.seasonal_window or []
    windows = [windows] * len(seasons) if isinstance(windows, int) else windows
    parts = decompose(series.varying(request.node), seasons, windows, request.robust)
    seasonal = {f"seasonal_{season}": values for season, values in parts.seasonal.items()}
    components = {"observed": parts.y, "trend": parts.trend, **seasonal, "remainder": parts.remainder}
    strengths = {f"seasonal_strength_{season}": parts.strength(values) for season, values in parts.seasonal.items()}
    return Result(
        statistics={"nobs": series.n, "trend_strength": parts.strength(parts.trend), **strengths},
        sample=series.sample.summary(),
        tables={"components": table({"time": series.time_column(np.arange(series.n))} | components)},
        plots={"components": plots.components_plot(series, components, f"Decomposition of {spell(request.node)}")},
    )
