"""Always-valid inference by an asymptotic confidence sequence (Waudby-Smith, Arbour, Sinha, Kennedy and Ramdas, 2024).

    r = n·(log(1 − 2 log α) − 2 log α)/N
    half-width = std_error·√((1 + 1/r)·log((r + 1)/α²))
    p = min(1, √(r + 1)·exp(−t²r/(2r + 2)))

n counts the units so far, and N is the planned number, near which the interval is narrowest. The chance that the
interval ever misses the truth is about α at most. Python: gbstats' `SequentialTwoSidedTTest`.
"""

import numpy as np

from estimation.models.experiments.comparisons import Comparisons
from estimation.numerics.arrays import Vector


def confidence_sequence(comparisons: Comparisons, planned_n: int, level: float) -> dict[str, Vector]:
    """The fields of an estimate that replace those of the t test."""
    log_alpha = np.log1p(-level)
    r = comparisons.n * (np.log1p(-2 * log_alpha) - 2 * log_alpha) / planned_n
    std_error = np.where(comparisons.std_error > 0, comparisons.std_error, np.nan)
    half_width = std_error * np.sqrt((1 + 1 / r) * (np.log1p(r) - 2 * log_alpha))
    p_value = np.sqrt(r + 1) * np.exp(-np.square(comparisons.estimate / std_error) * r / (2 * r + 2))
    return {
        "p_value": np.minimum(p_value, 1),
        "conf_low": comparisons.estimate - half_width,
        "conf_high": comparisons.estimate + half_width,
    }
