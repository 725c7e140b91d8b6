"""Binned residuals: means over rows of similar fitted value, which show a pattern that a scatter plot hides.

The source is Gelman and Hill (2007). R: `arm::binnedplot`.
"""

from math import isqrt

import numpy as np

from estimation.notices import warn
from estimation.numerics.arrays import Indices, Vector
from estimation.numerics.tolerances import CANCELLATION

_MOST_DEFAULT_BINS = 100


def binned_residuals(
    fitted: Vector, residuals: Vector, bins: int | None, scores: Vector, outcome_size: float = 0.0
) -> dict[str, np.ndarray]:
    """The row of rank r goes to bin ⌈r·bins/n⌉. Rows are ranked by `scores`, and ties keep their stored order.

    `outcome_size` is the largest outcome from which a residual was subtracted to give a score. It sets what is a tie.
    """
    n, rounding = len(fitted), CANCELLATION * max(np.abs(scores).max(), outcome_size)
    bins = bins or min(isqrt(n), _MOST_DEFAULT_BINS)
    if bins > n // 2:
        warn(
            "small_bins",
            f"{n:,} rows cannot give two to each of {bins:,} bins. A bin of one row has no standard error, and an "
            "empty one is left out.",
        )
    edges = np.unique(np.arange(bins + 1) * n // bins)
    order, starts, counts = _ranked(scores, rounding, edges[1:-1]), edges[:-1], np.diff(edges)
    ranked = residuals[order]
    means = np.add.reduceat(ranked, starts) / counts
    ranked -= np.repeat(means, counts)
    return {
        "count": counts,
        "fitted": np.add.reduceat(fitted[order], starts) / counts,
        "residual": means,
        "std_error": np.sqrt(np.add.reduceat(np.square(ranked), starts) / (counts - 1) / counts),
    }


def _ranked(scores: Vector, rounding: float, cuts: Indices) -> Indices:
    """The rows by score. Ties are put in stored order only if the edge of a bin runs through them."""
    order = np.argsort(scores)
    if (scores[order[cuts]] - scores[order[cuts - 1]] > rounding).all():
        return order
    ties = np.concatenate([[0], np.cumsum(np.diff(scores[order]) > rounding)])
    return np.sort(ties * len(order) + order) % len(order)
