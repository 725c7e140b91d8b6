"""Rolling-origin evaluation (Tashman, 2000), as `backtest` and `auto_forecast` share it."""

import numpy as np

from estimation.numerics.arrays import Indices, Vector


def rolling_origins(n: int, horizon: int, count: int, step: int) -> Indices:
    """The positions of the last values that each fit sees. The last origin has the last value `horizon` ahead."""
    return n - 1 - horizon - step * np.arange(count - 1, -1, -1)


def naive_error(y: Vector, season: int) -> float:
    """The mean of |y(t) − y(t−s)|, the scale of MASE (Hyndman and Koehler, 2006). NaN if 0 or undefined."""
    changes = np.abs(y[season:] - y[:-season])
    return float(changes.sum() / len(changes)) if changes.any() else np.nan
