"""Warnings that the inference of a likelihood model may mislead, beyond those that `regression/checks` gives.

Those that need no weights take a few sums, so that batched fits can give the same warnings.
"""

import numpy as np

from estimation.notices import warn
from estimation.numerics.arrays import Mask, Vector

MODEL_BASED = ("iid", "expected", "opg")
"""The covariances that are right only if the likelihood is."""

MIN_EVENTS_PER_PARAMETER = 5
"""With fewer, estimates are biased and intervals miss (Peduzzi et al., 1996; Vittinghoff and McCulloch, 2007)."""

_LARGE_WEIGHT, _LARGE_MEAN_WEIGHT, _LONGEST_TABLE = 10, 20, 200
"""Whole weights look like survey weights if none is below 10, or if over 200 rows have a mean weight of 20 or more.

A frequency table usually has few rows and some small counts.
"""


def are_sampling_weights(weights: Vector | None) -> bool:
    """Whether the weights are unlikely to count identical rows: some are fractional, or they are large throughout."""
    if weights is None:
        return False
    is_large = weights.min() >= _LARGE_WEIGHT or (
        len(weights) > _LONGEST_TABLE and weights.mean() >= _LARGE_MEAN_WEIGHT
    )
    return bool(is_large or (weights != np.floor(weights)).any())


def check_frequency_weights(weights: Vector | None, vcov: str) -> None:
    if weights is not None and vcov in MODEL_BASED and are_sampling_weights(weights):
        warn(
            "weights_as_frequencies",
            f'Under the vcov "{vcov}" the weights count identical rows, so these {len(weights):,} rows pass for '
            f"{weights.sum():,.0f} observations. If they are survey or other sampling weights, the standard errors "
            'and the tests are wrong: use the vcov "hc1", or cluster by the sampling unit.',
            remedy={"vcov": "hc1"},
        )


def check_events(events: float, parameters: int, what: str, remedy: dict[str, object] | None = None) -> None:
    """`what` names the rows that carry the information, as in "rows with the rarer outcome"."""
    if events < MIN_EVENTS_PER_PARAMETER * parameters:
        advice = ', or the method "bayes", which needs no large sample' if remedy else ""
        warn(
            "few_events",
            f"There are only {events:,.0f} {what} for {parameters:,} parameter{'s' * (parameters > 1)}. With fewer "
            f"than {MIN_EVENTS_PER_PARAMETER} for each, the estimates are biased and the tests and intervals are "
            f"unreliable. Use fewer terms or more rows{advice}.",
            remedy=remedy,
        )


def observations(rows: Mask, weights: Vector | None) -> float:
    """How many observations these rows hold. Weights count only where they look like frequencies."""
    return float(np.count_nonzero(rows) if weights is None or are_sampling_weights(weights) else weights @ rows)
