"""Covariances for errors that are correlated over time, with Bartlett's weights."""

from math import isqrt

import numpy as np

from estimation.covariance.matrix import Covariance
from estimation.covariance.options import DriscollKraay, NeweyWest
from estimation.covariance.sandwich import MOST_PAIRS, Sandwich
from estimation.design.timeline import Timeline
from estimation.errors import Problem, quoted
from estimation.notices import warn
from estimation.numerics.arrays import Codes, Indices, Matrix
from estimation.numerics.groups import Groups
from estimation.numerics.jit import kernel


def newey_west(sandwich: Sandwich, option: NeweyWest) -> Covariance:
    n, k, timeline = sandwich.n, sandwich.parameters, sandwich.sample.timeline
    lags = default_lags(timeline) if option.lags is None else option.lags
    meat = _bartlett_meat(sandwich.scores.dense(), timeline, lags)
    factor = n / (n - k) if option.small_sample else 1
    return Covariance(sandwich.bread, factor * meat, n - k, option.model_dump() | {"lags": lags})


def driscoll_kraay(sandwich: Sandwich, option: DriscollKraay) -> Covariance:
    """Newey-West on each period's total of the scores."""
    n, k, sample = sandwich.n, sandwich.parameters, sandwich.sample
    periods = Groups.of(sample.periods)
    t = periods.count
    if t < 2:
        raise Problem(
            "too_few_clusters",
            f"All {n:,} rows used have the same {quoted([sample.frame.index.time])}, and Driscoll-Kraay errors need "
            "two periods or more.",
        )
    series = Timeline(Groups.single(t), sample.periods[periods.first_rows])
    lags = default_lags(series) if option.lags is None else option.lags
    meat = _bartlett_meat(sandwich.scores.totals(periods), series, lags)
    factor = t / (t - 1) * (n - 1) / (n - k) if option.small_sample else 1
    return Covariance(sandwich.bread, factor * meat, t - 1, option.model_dump() | {"lags": lags}, most_rank=t - 1)


def default_lags(timeline: Timeline) -> int:
    """⌊T^¼⌋, for T distinct periods."""
    return isqrt(isqrt(timeline.distinct_periods.count))


def _bartlett_meat(scores: Matrix, timeline: Timeline, lags: int) -> Matrix:
    """Σ k(tᵢ − tⱼ) sᵢsⱼ' over the pairs of rows of one entity."""
    sums = bartlett_sums(np.column_stack([scores, np.ones(len(scores))]), timeline, lags)
    if (share := 2 * sums[:, -1].mean() / len(scores)) > MOST_PAIRS:
        warn(
            "lags_too_long",
            f"{lags:,} lags take in {share:.0%} of all pairs of periods. Their scores then cancel, so the standard "
            "errors are too small. Use fewer lags.",
        )
    cross = scores.T @ sums[:, :-1]
    return scores.T @ scores + cross + cross.T


def bartlett_sums(scores: Matrix, timeline: Timeline, lags: int) -> Matrix:
    """For each row, the scores of its entity's earlier rows, weighted by k(l) = 1 − l/(lags + 1) and added up."""
    timeline.require_unique()
    return _earlier_sums(scores, timeline.order, timeline.entities.codes, timeline.periods, lags)


@kernel
def _earlier_sums(scores: Matrix, order: Indices, entities: Codes, periods: Indices, lags: int) -> Matrix:
    """A window's totals of s and of l·s move along, so the work does not grow with the lags.

    They are added up afresh once the whole window has turned over, so rounding cannot build up.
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
