"""The models that `auto_forecast` chooses among or combines.

`ets` and `arima` model the shortest season themselves if it has at most 24 periods, and work on a series that is
adjusted for any others. Each averages its best forms by their Akaike weights (Kolassa, 2011), which is more accurate
than the best form alone.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimation.models.timeseries.auto_forecast.adjustment import Path, Seasonality
from estimation.models.timeseries.auto_forecast.stepwise_arima import RoughArima, stepwise_arima
from estimation.models.timeseries.auto_forecast.theta import theta_forecast
from estimation.models.timeseries.ets.likelihood import Effort
from estimation.models.timeseries.ets.model import LONGEST_SEASON, Ets, candidate_forms, estimate_each
from estimation.models.timeseries.seasons import is_long_enough
from estimation.numerics.arrays import Vector
from estimation.numerics.tolerances import ROUNDING

_QUICK = Effort(starts=((0.3, 0.1, 0.05),), tolerance=0.01, iterations=40)
_MOST_AVERAGED = 5
"""The forms beyond the best few have next to no weight."""
_FEWEST_FOR_THETA = 6
"""It has three parameters, and its first two values give no error."""

Model = Callable[[Vector, int, int], Path | None]
"""Takes a series that varies, its season and the horizon. None means that it cannot be fitted."""


@dataclass(frozen=True, eq=False)
class Members:
    """The forecasts from one stretch of a series. `seasons` is sorted, and may be empty."""

    y: Vector
    seasons: Sequence[int]
    horizon: int

    def forecast(self, name: str) -> Path | None:
        """None where the model fails."""
        short = self._usable[:1] if self._usable and self._usable[0] <= LONGEST_SEASON else []
        match name:
            case "seasonal_naive":
                path = _seasonal_naive(self.y, min(self.seasons, default=1), self.horizon)
            case "theta":
                path = self._adjusted(_theta, own=[])
            case "stl":
                path = self._adjusted(_ets, own=[], evolving=True)
            case _:
                path = self._adjusted(_ets if name == "ets" else _arima, own=short)
        return path if path is not None and np.isfinite(path).all() else None

    @cached_property
    def _usable(self) -> list[int]:
        return [season for season in self.seasons if is_long_enough(len(self.y), season)]

    @cached_property
    def _seasonality(self) -> Seasonality:
        return Seasonality.of(self.y, self._usable)

    def _adjusted(self, model: Model, own: list[int], evolving: bool = False) -> Path | None:
        """The model takes its `own` season, if any. The others are removed before it, and restored after it."""
        removed, y, adjustment = self._usable[len(own) :], self.y, None
        if removed:
            adjustment = self._seasonality.adjustment(removed, self.horizon, evolving)
            y = adjustment.remove(y)
        if np.ptp(y) <= ROUNDING * np.abs(self.y).max():
            path: Path | None = np.full(self.horizon, y[-1]), np.zeros(self.horizon)
        else:
            path = model(y, own[0] if own else 1, self.horizon)
        return path if path is None or adjustment is None else adjustment.restore(path)


def _seasonal_naive(y: Vector, season: int, horizon: int) -> Path | None:
    """The last cycle again, with the errors of a seasonal random walk. R: `forecast::snaive`."""
    if len(y) <= season:
        return None
    cycles, periods = np.divmod(np.arange(horizon), season)
    return y[-season:][periods], np.sqrt(np.mean((y[season:] - y[:-season]) ** 2) * (cycles + 1))


def _theta(y: Vector, season: int, horizon: int) -> Path | None:
    return theta_forecast(y, horizon) if len(y) >= _FEWEST_FOR_THETA else None


def _ets(y: Vector, season: int, horizon: int) -> Path | None:
    forms = candidate_forms("ZZZ", None, season, bool(y.min() > 0))
    return _akaike_average(list(estimate_each(forms, y, _QUICK)), horizon)


def _arima(y: Vector, season: int, horizon: int) -> Path | None:
    return _akaike_average(stepwise_arima(y, season), horizon)


def _akaike_average(fits: Sequence[Ets | RoughArima], horizon: int) -> Path | None:
    """With weights in proportion to exp(−AICc/2). An exact fit takes them all."""
    if not fits:
        return None
    best = sorted(fits, key=lambda fit: fit.aicc)[:_MOST_AVERAGED]
    best = best if np.isfinite(best[0].aicc) else best[:1]
    weights = np.exp([0.0] + [(best[0].aicc - fit.aicc) / 2 for fit in best[1:]])
    forecasts = [fit.forecaster.forecast(np.empty((horizon, 0))) for fit in best]
    means, std_errors = np.array([[each.means[:, 0], each.std_errors[:, 0]] for each in forecasts]).swapaxes(0, 1)
    mean = np.average(means, 0, weights)
    return mean, np.sqrt(np.average(std_errors**2 + (means - mean) ** 2, 0, weights))
