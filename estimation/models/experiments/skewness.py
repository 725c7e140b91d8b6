"""The warning that a skewed metric makes a t test of unequal arms unreliable.

    κ = γ·(1/n₁² − 1/n₀²) / (1/n₁ + 1/n₀)^1.5

κ is the skewness of the difference in means, where one unit's value has the skewness γ in both arms. It vanishes for
arms of equal size.
"""

from functools import cached_property

import numpy as np

from estimation.errors import quoted
from estimation.models.experiments.estimators import ArmEstimates
from estimation.notices import warn
from estimation.numerics.arrays import Matrix
from estimation.numerics.moments import centered, shape

_TOLERABLE = 0.5
"""At this κ a 5% test rejects about 7% of the time, and mostly on one side."""


class SkewnessCheck:
    """γ takes a pass over the units, so it is computed only once some pair of arms could need it."""

    def __init__(self, outcomes: Matrix) -> None:
        self._outcomes = outcomes

    @cached_property
    def _skewness(self) -> float:
        """Of all units together. A ratio is linearized."""
        y, *denominator = self._outcomes[:, ~np.isnan(self._outcomes[0])]
        if denominator:
            y = y - y.sum() / denominator[0].sum() * denominator[0]
        return abs(shape(centered(y)[1])[0])

    def warn_of(self, terms: list[str], control: ArmEstimates, treated: ArmEstimates) -> None:
        imbalance = np.abs(treated.n**-2 - control.n**-2) / (1 / treated.n + 1 / control.n) ** 1.5
        # The skewness of n values is below √n.
        if not (imbalance * np.sqrt(self._outcomes.shape[1]) > _TOLERABLE).any():
            return
        if affected := [terms[j] for j in np.flatnonzero(imbalance * self._skewness > _TOLERABLE)]:
            warn(
                "skewed_metric",
                f"The metric has a skewness of {self._skewness:.3g}, and the smaller arm has too few units for that, "
                f"so the test may reject too often for {quoted(affected, most=4)}. Collect more units, balance the "
                'arms, or limit extreme values with "winsorize".',
                affected[:100],
            )
