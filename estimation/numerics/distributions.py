"""Tails and quantiles of a studentized statistic: Student's t with `df`, or the normal where that is None."""

from typing import Any

import numpy as np
from scipy import special

Degrees = float | np.ndarray | None


def lower_tail(statistic: Any, df: Degrees) -> Any:
    return special.ndtr(statistic) if df is None else special.stdtr(df, statistic)


def two_sided_p(statistic: Any, df: Degrees) -> Any:
    return 2 * lower_tail(-np.abs(statistic), df)


def tail_p(statistic: Any, df: Degrees, alternative: str) -> Any:
    if alternative == "two_sided":
        return two_sided_p(statistic, df)
    return lower_tail(statistic if alternative == "less" else -statistic, df)


def density_at(statistic: Any, df: float | None) -> Any:
    if df is None:
        return np.exp(-np.square(statistic) / 2) / np.sqrt(2 * np.pi)
    return (1 + np.square(statistic) / df) ** (-(df + 1) / 2) / (np.sqrt(df) * special.beta(0.5, df / 2))


def critical_value(level: float, df: Degrees) -> Any:
    """The half-width, in standard errors, of a two-sided interval."""
    tail = (1 - level) / 2
    return -special.ndtri(tail) if df is None else -special.stdtrit(df, tail)


def mills(z: Any) -> Any:
    """The inverse Mills ratio φ(z)/Φ(z), without underflow."""
    return np.sqrt(2 / np.pi) / special.erfcx(-z / np.sqrt(2))


def mills_gap(z: Any, ratio: Any) -> Any:
    """z + `ratio`, which is mills(z). Far to the left the two cancel, so a series takes over."""
    if not np.any(z < -200):
        return z + ratio
    u = 1 / np.square(z)
    return np.where(z < -200, -(1 - 2 * u + 10 * u * u) / z, z + ratio)
