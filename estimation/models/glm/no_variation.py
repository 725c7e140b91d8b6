"""Rows that say nothing about the coefficients, because a fixed effect can fit them perfectly."""

from collections.abc import Sequence

import numpy as np

from estimation.numerics.arrays import Mask, Vector
from estimation.numerics.groups import Groups, singletons


def without_variation(sets: Sequence[Groups], signs: Vector) -> Mask:
    """The rows of groups whose outcomes all lie at one end of their support, as `Family.signs` marks them.

    Dropping those can leave singletons and further such groups, which are included.
    """
    dropped, rows = np.zeros(len(signs), bool), np.arange(len(signs))
    while sets and len(rows):
        found = singletons(sets)
        for groups in sets:
            if (constant := np.abs(groups.sum(signs)) == groups.sizes).any():
                found |= constant[groups.codes]
        if not found.any():
            break
        dropped[rows[found]] = True
        rows, signs, sets = rows[~found], signs[~found], [groups.take(~found) for groups in sets]
    return dropped
