"""Tails and quantiles of a studentised statistic: Student's t with `df`, or the normal where that is None."""

from typing import Any

import numpy as np
from scipy import special

Degrees = float | np.ndarray | None


def lower_tail(statistic: Any, df: Degrees) -> Any:
    return special.ndtr(statistic) if df is None else special.stdtr(df, statistic)


def two_sided_p(statistic: Any, df: Degrees) -> Any:
    return 2 * lower_tail(-np.abs(statistic), df)


def critical_value(level: float, df: Degrees) -> Any:
    """The half-width, in standard errors, of a two-sided interval."""
    tail = (1 - level) / 2
    return -special.ndtri(tail) if df is None else -special.stdtrit(df, tail)
