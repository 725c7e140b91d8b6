"""The power of tests of means and proportions, as functions of the sample size and the effect."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize, special, stats

from estimation.errors import Problem
from estimation.numerics.tolerances import ROUNDING, TINY

_TIE = 1e-12
"""A probability or a count within this relative distance of a bound equals it."""
_LARGEST_SIZE = 2**40
_CEILING_ERROR = 1e-9
"""More than the rounding error of a bound on power, so that no sufficient sample size is skipped."""
_BERRY_ESSEEN = 0.4748
"""Shevtsova's (2011) constant in the bound on the error of the normal approximation."""
_SCAN_SECONDS = 1.0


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
        probability = stats.nct.sf(stats.t.isf(size, df), df, shift)
        return np.where(np.isnan(probability), shift > 0, probability)  # SciPy gives up only far into the tails

    return sum(beyond(size, sign * noncentrality) for sign, size in ((-1, tails.lower), (1, tails.upper)) if size)


def normal_bounds(n: Any, null: float, tails: Tails) -> tuple[Any, Any]:
    """The shares below and above which the normal test rejects."""
    error = np.sqrt(null * (1 - null) / n)
    return null + special.ndtri(tails.lower) * error, null - special.ndtri(tails.upper) * error


def normal_proportion_power(n: Any, share: Any, low: Any, high: Any) -> Any:
    error = np.maximum(np.sqrt(share * (1 - share) / n), TINY)
    return special.ndtr((low - share) / error) + special.ndtr((share - high) / error)


def two_proportions_power(n: Any, control: float, treated: Any, tails: Tails) -> Any:
    """The test's critical values use the pooled variance, and the difference varies with the groups' own."""
    pooled = (control + treated) / 2
    under_null = np.sqrt(2 * pooled * (1 - pooled) / n)
    error = np.sqrt((control * (1 - control) + treated * (1 - treated)) / n)
    return sum(
        special.ndtr((sign * (treated - control) + special.ndtri(size) * under_null) / error)
        for sign, size in ((-1, tails.lower), (1, tails.upper))
        if size
    )


def exact_bounds(n: Any, null: float, tails: Tails) -> tuple[Any, Any]:
    """The least and the greatest count that the binomial test accepts."""
    low = stats.binom.ppf(tails.lower * (1 + _TIE), n, null) if tails.lower else 0 * n
    high = stats.binom.isf(tails.upper * (1 + _TIE), n, null) if tails.upper else n
    return low, high


def accepted_counts(n: Any, low: float, high: float) -> tuple[Any, Any]:
    """The same for bounds on the share. A share equal to a bound is accepted."""
    return np.maximum(np.ceil(n * low * (1 - _TIE)), 0), np.minimum(np.floor(n * high * (1 + _TIE)), n)


def exact_proportion_power(n: Any, share: Any, low: Any, high: Any) -> Any:
    return stats.binom.cdf(low - 1, n, share) + stats.binom.sf(high, n, share)


def exact_power_ceiling(first: int, last: int, share: float, null: float, tails: Tails) -> float:
    """An upper bound on the binomial test's power at every n from `first` to `last`.

    In each tail the randomized test of exactly that size rejects at least as often. Its power rises with n on the side
    of the true share, and falls on the other. A second bound is tighter for rare events: the critical counts never fall
    as n rises, and they stay the same over long ranges.
    """
    if null > 0.5:  # count the failures instead
        return exact_power_ceiling(first, last, 1 - share, 1 - null, Tails(tails.upper, tails.lower))

    def upper_tail(size: float, p: float, p0: float) -> float:
        if not size:
            return 0.0
        n = last if p > p0 else first
        edge = stats.binom.isf(size, n, p0)
        on_edge = (size - stats.binom.sf(edge, n, p0)) / stats.binom.pmf(edge, n, p0)
        return float(stats.binom.sf(edge, n, p) + on_edge * stats.binom.pmf(edge, n, p))

    (_, low), (high, _) = exact_bounds(np.array([first, last]), null, tails)
    above = stats.binom.sf(high, last, share) if tails.upper else 0
    by_counts = float(stats.binom.cdf(low - 1, first, share) + above)
    return min(upper_tail(tails.upper, share, null) + upper_tail(tails.lower, 1 - share, 1 - null), by_counts)


def threshold_power_ceiling(first: int, last: int, share: float, margin: float) -> float:
    """The same for a test that rejects beyond a fixed threshold, which the true share exceeds by `margin`."""
    deviation = np.sqrt(share * (1 - share))
    if deviation == 0:
        return float(margin > 0)
    normal = special.ndtr(margin * np.sqrt(last if margin > 0 else first) / deviation)
    return float(normal + _BERRY_ESSEEN * (share**2 + (1 - share) ** 2) / (deviation * np.sqrt(first)))


def bisect_size(reaches: Callable[[int], bool], least: int) -> int | None:
    """The smallest n from `least` up that reaches a target which, once reached, stays so."""
    low, high = least - 1, least
    while not reaches(high):
        low, high = high, 2 * high
        if high > _LARGEST_SIZE:
            return None
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if reaches(middle) else (middle, high)
    return high


def scan_size(
    power: Callable[[np.ndarray], np.ndarray], ceiling: Callable[[int, int], float], target: float
) -> int | None:
    """The smallest n that reaches the target, where power zigzags in n.

    Sizes are tried one by one, except for ranges over which `ceiling` shows that power stays below the target.
    """

    def could_reach(first: int, count: int) -> bool:
        return ceiling(first, first + count - 1) >= target - _CEILING_ERROR

    start, width, deadline = 1, 256, time.thread_time() + _SCAN_SECONDS
    while time.thread_time() < deadline:
        sizes = np.arange(start, start + width)
        if (enough := sizes[power(sizes) >= target]).size:
            return int(enough[0])
        start += width
        skipped = bisect_size(partial(could_reach, start), 1)
        if skipped is None or start + skipped > _LARGEST_SIZE:
            return None
        start, width = start + skipped - 1, min(2 * width, 2_048)
    raise Problem(
        "limit_exceeded",
        f"The exact test needs more than {start - 1:,} observations, and finding the smallest sufficient number would "
        'take too long. Approximate it with the distribution "normal".',
    )


def solve_effect(power: Callable[[float], float], target: float, unit: float, largest: float) -> float | None:
    """The effect between 0 and `largest`, which has the sign of `unit`, at which power meets the target."""
    far = unit
    while abs(far) < abs(largest) and power(far) < target:
        far *= 2
    far = min(far, largest, key=abs)
    if power(0.0) >= target or power(far) < target:
        return None
    return float(optimize.brentq(lambda effect: power(effect) - target, 0, far, xtol=abs(unit) * ROUNDING))
