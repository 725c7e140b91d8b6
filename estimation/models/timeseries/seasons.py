"""Seasons: how a request gives their length, when a series is long enough for one, and the classical indices."""

from typing import Annotated

import numpy as np
from pydantic import AfterValidator, Field

from estimation.models.timeseries.series import require_periods
from estimation.notices import warn
from estimation.numerics.arrays import Vector

SEASON_DEFAULT = "By default the calendar's: 4 for quarters, 12 for months, 52 for weeks, 7 for days, 24 for hours."


def _distinct(seasons: list[int]) -> list[int]:
    if len(set(seasons)) < len(seasons):
        raise ValueError("give each season once")
    return seasons


Season = Annotated[int, Field(ge=1, le=1_000_000)]
Seasons = Season | Annotated[list[Season], Field(min_length=1, max_length=6), AfterValidator(_distinct)]


def as_list(seasons: int | list[int]) -> list[int]:
    return [seasons] if isinstance(seasons, int) else seasons


def is_long_enough(n: int, season: int) -> bool:
    """A season can be told from the trend and the noise only in more than two full cycles."""
    return n > 2 * season


def require_cycles(n: int, season: int) -> None:
    require_periods(n, 2 * season + 1, f"a season of {season:,} periods", 'choose a shorter "season"')


def usable_season(season: int, n: int) -> int:
    """For an automatic choice: the season, or 1 with a warning if the series is too short for it."""
    if season == 1 or is_long_enough(n, season):
        return season
    warn(
        "season_ignored",
        f"The season of {season:,} periods was ignored: it needs more than {2 * season:,} values, and there are {n:,}.",
    )
    return 1


def seasonal_indices(y: Vector, season: int, multiplicative: bool) -> Vector:
    """The classical decomposition: each period's mean ratio to, or difference from, a centered moving average.

    The first index is that of y's first period. They average 1, or 0. R: `decompose`.
    """
    weights = np.ones(season + 1 - season % 2) / season
    if season % 2 == 0:
        weights[0] = weights[-1] = 0.5 / season
    trend, first = np.convolve(y, weights, "valid"), season // 2
    middle, periods = y[first : first + len(trend)], (first + np.arange(len(trend))) % season
    indices = np.bincount(periods, middle / trend if multiplicative else middle - trend) / np.bincount(periods)
    return indices / indices.mean() if multiplicative else indices - indices.mean()
