"""HAC covariances with the Bartlett kernel, for errors that are correlated over time.

    V = (X′X)⁻¹ [Σᵢ Σⱼ k(tᵢ − tⱼ) sᵢsⱼ′] (X′X)⁻¹,   k(l) = max(0, 1 − |l|/(lags + 1))

Newey and West (1987) sum over the pairs of rows of one entity, and Driscoll and Kraay (1998) over all pairs.
R: `sandwich::NeweyWest` and `plm::vcovSCC`. Stata: `newey` and `xtscc`.
"""

from math import isqrt

import numpy as np

from estimation.covariance.matrix import Covariance
from estimation.covariance.options import DriscollKraay, NeweyWest
from estimation.covariance.sandwich import MOST_PAIRS, Sandwich
from estimation.design.matrix import INTERCEPT
from estimation.design.timeline import Timeline
from estimation.errors import Problem, quoted
from estimation.notices import warn
from estimation.numerics.arrays import Codes, Indices, Matrix, Vector
from estimation.numerics.jit import kernel
from estimation.numerics.tolerances import COLLINEAR


def newey_west(sandwich: Sandwich, option: NeweyWest) -> Covariance:
    n, k, timeline = sandwich.n, sandwich.parameters, sandwich.sample.timeline
    scores, periods = sandwich.scores.dense(), timeline.distinct_periods.count
    lags = default_lags(timeline) if option.lags is None else option.lags
    if option.prewhite:
        scores, timeline, recoloring = _prewhitened(scores, timeline)
    if lags == "auto":
        lags = _automatic_lags(scores @ _score_weights(sandwich), timeline, periods, option.prewhite)
    meat = _checked_meat(scores, timeline, lags)
    if option.prewhite:
        meat = recoloring.T @ meat @ recoloring
    factor = n / (n - k) if option.small_sample else 1
    shown = option.model_dump(exclude=None if option.prewhite else {"prewhite"}) | {"lags": lags}
    return Covariance(sandwich.bread, factor * meat, n - k, shown)


def driscoll_kraay(sandwich: Sandwich, option: DriscollKraay) -> Covariance:
    """Newey-West on each period's sum of the scores."""
    n, k, sample = sandwich.n, sandwich.parameters, sandwich.sample
    totals, series = sandwich.period_totals
    t = len(totals)
    if t < 2:
        raise Problem(
            "too_few_clusters",
            f"All {n:,} rows used have the same {quoted([sample.frame.index.time])}, and Driscoll-Kraay errors need "
            "two periods or more.",
        )
    lags = default_lags(series) if option.lags is None else option.lags
    meat = _checked_meat(totals, series, lags)
    factor = t / (t - 1) * (n - 1) / (n - k) if option.small_sample else 1
    return Covariance(sandwich.bread, factor * meat, t - 1, option.model_dump() | {"lags": lags}, most_rank=t - 1)


def default_lags(timeline: Timeline) -> int:
    """⌊T^¼⌋, for T distinct periods."""
    return isqrt(isqrt(timeline.distinct_periods.count))


def bartlett_meat(scores: Matrix, timeline: Timeline, lags: int) -> Matrix:
    """Σ k(tᵢ − tⱼ) sᵢsⱼ′ over the pairs of rows of one entity."""
    cross = scores.T @ bartlett_sums(scores, timeline, lags)
    return scores.T @ scores + cross + cross.T


def bartlett_sums(scores: Matrix, timeline: Timeline, lags: int) -> Matrix:
    """For each row i, Σ k(tᵢ − tⱼ) sⱼ over the earlier rows j of its entity."""
    timeline.require_unique()
    return _earlier_sums(scores, timeline.order, timeline.entities.codes, timeline.periods, lags)


def _checked_meat(scores: Matrix, timeline: Timeline, lags: int) -> Matrix:
    """`bartlett_meat`, with a warning where the kernel covers too many of the pairs."""
    n = len(scores)
    if (
        2 * lags > MOST_PAIRS * n
        and (share := 2 * bartlett_sums(np.ones((n, 1)), timeline, lags).mean() / n) > MOST_PAIRS
    ):
        warn(
            "lags_too_long",
            f"{lags:,} lags take in {share:.0%} of all pairs of periods. Their scores then cancel, so the standard "
            "errors are too small. Use fewer lags.",
        )
    return bartlett_meat(scores, timeline, lags)


def _prewhitened(scores: Matrix, timeline: Timeline) -> tuple[Matrix, Timeline, Matrix]:
    """VAR(1) prewhitening (Andrews and Monahan, 1992).

    Returns the residuals u of sₜ′ = sₜ₋₁′A + uₜ′, their timeline, and the matrix (I − A)⁻¹ that undoes the filter.
    """
    earlier, width = timeline.earlier(1), scores.shape[1]
    later = np.flatnonzero(earlier >= 0)
    if len(later) <= 2 * width:
        raise Problem(
            "too_few_observations",
            f'"prewhite" regresses {width} scores on their lags, and only {len(later):,} rows follow their previous '
            "period. Leave it out, or check that the periods of the index step by 1.",
        )
    current, lagged = scores[later], scores[earlier[later]]
    slopes = np.linalg.lstsq(lagged, current, rcond=COLLINEAR)[0]
    remaining = Timeline(timeline.entities.take(later), timeline.periods[later])
    return current - lagged @ slopes, remaining, np.linalg.pinv(np.eye(width) - slopes)


def _score_weights(sandwich: Sandwich) -> Vector:
    """The weights that add up the scores of all terms but the intercept, in the units of the terms."""
    weights = np.ones(len(sandwich.bread))
    if INTERCEPT in sandwich.names and len(sandwich.names) == len(weights) > 1:
        weights[list(sandwich.names).index(INTERCEPT)] = 0
    norms = np.linalg.norm(sandwich.bread, axis=1)
    norms[norms == 0] = 1
    return np.linalg.lstsq(sandwich.bread / norms[:, None], weights / norms)[0].astype(float)


def _automatic_lags(series: Vector, timeline: Timeline, periods: int, prewhitened: bool) -> int:
    """The plug-in bandwidth of Newey and West (1994), as `sandwich::bwNeweyWest`.

        lags = ⌊1.1447 · ((s₁/s₀)² T)^⅓⌋,   s₀ = σ₀ + 2Σσⱼ,   s₁ = 2Σjσⱼ

    σⱼ are the autocovariances of the series, up to a pilot lag that grows with the number of periods T.
    """
    s0, s1 = float(series @ series), 0.0
    for lag in range(1, int((3 if prewhitened else 4) * (periods / 100) ** (2 / 9)) + 1):
        earlier = timeline.earlier(lag)
        autocovariance = float(series @ np.where(earlier < 0, 0, series[earlier]))
        s0, s1 = s0 + 2 * autocovariance, s1 + 2 * lag * autocovariance
    return int(min(1.1447 * ((s1 / s0) ** 2 * periods) ** (1 / 3), 2**31 - 1)) if s0 else 0


@kernel
def _earlier_sums(scores: Matrix, order: Indices, entities: Codes, periods: Indices, lags: int) -> Matrix:
    """Keeps running sums of s and of l·s over a sliding window, so that the work does not grow with the lags.

    The sums are recomputed whenever the whole window has been replaced, so that rounding cannot build up.
    """
    sums, total, by_lag = np.empty(scores.shape), np.zeros(scores.shape[1]), np.zeros(scores.shape[1])
    first = added = renewed = 0
    for position in range(len(order)):
        i, oldest = order[position], first
        while entities[order[first]] != entities[i] or periods[i] - periods[order[first]] > lags:
            first += 1
        step = periods[i] - periods[order[max(position - 1, 0)]]
        afresh = first >= renewed
        for column in range(scores.shape[1]):
            by_lag[column] = 0.0 if afresh else by_lag[column] + step * total[column]
            total[column] = 0.0 if afresh else total[column]
        if afresh:
            oldest, added, renewed = first, first, position
        for start, stop, sign in ((oldest, first, -1.0), (added, position, 1.0)):
            for j in order[start:stop]:
                for column in range(scores.shape[1]):
                    total[column] += sign * scores[j, column]
                    by_lag[column] += sign * (periods[i] - periods[j]) * scores[j, column]
        added = position
        for column in range(scores.shape[1]):
            sums[i, column] = total[column] - by_lag[column] / (lags + 1)
    return sums
