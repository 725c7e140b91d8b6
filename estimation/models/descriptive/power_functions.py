"""The power of tests of means and proportions, as functions of the sample size and the effect."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, special, stats

_TIE = 1e-12
_MOST_ROWS = 2**40
_MOST_SCANNED = 2_000_000


@dataclass(frozen=True)
class Tails:
    """The size of the test in each tail; 0 where it does not reject there."""

    lower: float
    upper: float


def mean_power(noncentrality: Any, df: Any, tails: Tails) -> Any:
    """`df` is None where the standard deviation is known."""

    def beyond(size: float, shift: Any) -> Any:
        if df is None:
            return special.ndtr(shift + special.ndtri(size))
        chance = stats.nct.sf(stats.t.isf(size, df), df, shift)
        return np.where(np.isnan(chance), shift > 0, chance)  # SciPy gives up only far into the tails

    return sum(beyond(size, sign * noncentrality) for sign, size in ((-1, tails.lower), (1, tails.upper)) if size)


def normal_bounds(n: Any, null: float, tails: Tails) -> tuple[Any, Any]:
    """The shares below and above which the normal test rejects."""
    error = np.sqrt(null * (1 - null) / n)
    return null + special.ndtri(tails.lower) * error, null - special.ndtri(tails.upper) * error


def normal_share_power(n: Any, share: Any, low: Any, high: Any) -> Any:
    error = np.maximum(np.sqrt(share * (1 - share) / n), 1e-300)
    return special.ndtr((low - share) / error) + special.ndtr((share - high) / error)


def exact_bounds(n: Any, null: float, tails: Tails) -> tuple[Any, Any]:
    """The least and the greatest count that the binomial test accepts."""
    low = stats.binom.ppf(tails.lower * (1 + _TIE), n, null) if tails.lower else 0 * n
    high = stats.binom.isf(tails.upper * (1 + _TIE), n, null) if tails.upper else n
    return low, high


def accepted_counts(n: Any, low: float, high: float) -> tuple[Any, Any]:
    """The same for bounds on the share. A share equal to a bound is accepted."""
    return np.maximum(np.ceil(n * low * (1 - _TIE)), 0), np.minimum(np.floor(n * high * (1 + _TIE)), n)


def exact_share_power(n: Any, share: Any, low: Any, high: Any) -> Any:
    return stats.binom.cdf(low - 1, n, share) + stats.binom.sf(high, n, share)


def exact_power_ceiling(n: int, share: float, null: float, tails: Tails) -> float:
    """A bound on the binomial test's power that rises with n: that of the best randomized test in each tail."""

    def best(size: float, p: float, p0: float) -> float:
        if not size or p <= p0:
            return size
        edge = stats.binom.isf(size, n, p0)
        on_edge = (size - stats.binom.sf(edge, n, p0)) / stats.binom.pmf(edge, n, p0)
        return float(stats.binom.sf(edge, n, p) + on_edge * stats.binom.pmf(edge, n, p))

    return best(tails.upper, share, null) + best(tails.lower, 1 - share, 1 - null)


def bisect_size(reaches: Callable[[int], bool], least: int) -> int | None:
    """The smallest n from `least` up that reaches a target which, once reached, stays so."""
    low, high = least - 1, least
    while not reaches(high):
        low, high = high, 2 * high
        if high > _MOST_ROWS:
            return None
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if reaches(middle) else (middle, high)
    return high


def scan_size(power: Callable[[np.ndarray], np.ndarray], target: float, least: int) -> int | None:
    """The same where power does not rise steadily."""
    start, width = least, 256
    while start - least < _MOST_SCANNED:
        sizes = np.arange(start, start + width)
        if (enough := sizes[power(sizes) >= target]).size:
            return int(enough[0])
        start, width = start + width, min(2 * width, 2**16)
    return None


def solve_effect(power: Callable[[float], float], target: float, unit: float, largest: float) -> float | None:
    """The effect between 0 and `largest`, which has the sign of `unit`, at which power meets the target."""
    far = unit
    while abs(far) < abs(largest) and power(far) < target:
        far *= 2
    far = min(far, largest, key=abs)
    if power(0.0) >= target or power(far) < target:
        return None
    return float(optimize.brentq(lambda effect: power(effect) - target, 0, far, xtol=abs(unit) * 1e-13))
