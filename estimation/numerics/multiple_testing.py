"""P-values adjusted for a family of m tests, as R's `p.adjust`. With the p-values in rising order:

bonferroni    m·p₍ᵢ₎
holm          the running maximum of (m − i + 1)·p₍ᵢ₎           (Holm, 1979)
bh            the running minimum from above of (m/i)·p₍ᵢ₎      (Benjamini and Hochberg, 1995)

The first two control the familywise error rate, and the last the false discovery rate.
"""

from typing import Literal

import numpy as np

from estimation.numerics.arrays import Vector

Correction = Literal["none", "bonferroni", "holm", "bh"]


def adjusted_p_values(p_values: Vector, correction: Correction) -> Vector:
    """A p-value of NaN is no member of the family, and stays NaN."""
    m = np.count_nonzero(~np.isnan(p_values))
    order, ranks = np.argsort(p_values, kind="stable")[:m], np.arange(1, m + 1)
    rising = p_values[order]
    if correction == "bonferroni":
        rising = m * rising
    elif correction == "holm":
        rising = np.maximum.accumulate((m - ranks + 1) * rising)
    elif correction == "bh":
        rising = np.minimum.accumulate((m / ranks * rising)[::-1])[::-1]
    adjusted = np.full(len(p_values), np.nan)
    adjusted[order] = np.minimum(rising, 1)
    return adjusted
