"""Rows that say nothing about the coefficients, since a fixed effect can fit them perfectly."""

from collections.abc import Sequence

import numpy as np

from estimation.numerics.arrays import Mask, Vector
from estimation.numerics.groups import Groups, singletons


def without_variation(sets: Sequence[Groups], y: Vector, is_binary: bool) -> Mask:
    """The rows of groups whose outcome is all 0, or binary and all 1, with the singletons left; and so on."""
    gone, rows = np.zeros(len(y), bool), np.arange(len(y))
    while sets and len(rows):
        found = singletons(sets)
        for groups in sets:
            totals = groups.sum(y)
            if (uniform := (totals == 0) | (is_binary & (totals == groups.sizes))).any():
                found |= uniform[groups.codes]
        if not found.any():
            break
        gone[rows[found]] = True
        rows, y, sets = rows[~found], y[~found], [groups.take(~found) for groups in sets]
    return gone
