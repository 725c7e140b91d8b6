"""Central moments, computed so that a large mean costs no accuracy."""

from typing import Any

import numpy as np

from estimation.numerics.arrays import Matrix, Vector

_SMALLEST_NORM = 1e-140
"""Below this norm, and above its inverse, the squares that matter may underflow or overflow."""


def centered(values: Vector | Matrix) -> tuple[Any, Any]:
    """The mean of each column, and the deviations from it: exactly 0 where all its values are equal."""
    shifted = values - values[0]
    offset = shifted.mean(axis=0)
    shifted -= offset
    return values[0] + offset, shifted


def standard_deviation(deviations: Vector) -> float:
    """With divisor n − 1, from deviations of any size, even those whose squares leave the range of a float."""
    if len(deviations) < 2:
        return np.nan
    with np.errstate(over="ignore"):
        length = np.linalg.norm(deviations)
    if not _SMALLEST_NORM < length < 1 / _SMALLEST_NORM and (size := np.abs(deviations).max()):
        length = size * np.linalg.norm(deviations / size)
    return float(length / np.sqrt(len(deviations) - 1))


def shape(deviations: Vector) -> tuple[float, float]:
    """Skewness and kurtosis (3 for a normal), or NaN where nothing varies."""
    if not deviations.any():
        return np.nan, np.nan
    z = deviations / np.abs(deviations).max()
    squares = z * z
    variance = squares.mean()
    return float(squares @ z / len(z) / variance**1.5), float(squares @ squares / len(z) / variance**2)


def jarque_bera(n: int, skewness: float, kurtosis: float) -> float:
    """Jarque and Bera's (1980) statistic for normality, which is χ²(2). R: `tseries::jarque.bera.test`."""
    return n * (skewness**2 / 6 + (kurtosis - 3) ** 2 / 24)
