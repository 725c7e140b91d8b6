"""The null distribution of e′Ae / e′e, of which Durbin and Watson's d and Moran's I are cases."""

import numpy as np

from estimation.numerics.arrays import Matrix

_NO_VARIANCE = 1e-10
"""A variance below this share of tr A², from which it is subtracted, is rounding error."""


def standard_score(ratio: float, trace: float, trace_of_square: float, q: Matrix, aq: Matrix) -> float:
    """The ratio standardized by its exact mean and variance, given regressors with the orthonormal basis Q.

    A is symmetric, and known by tr A, tr A² and AQ. With M = I − QQ′ the moments follow from tr MA and tr MAMA. It is
    NaN where the ratio cannot vary.
    """
    df, inner = q.shape[0] - q.shape[1], q.T @ aq
    first = trace - np.trace(inner)
    second = trace_of_square - 2 * np.einsum("ij,ij->", aq, aq) + np.square(inner).sum()
    spread = second - first**2 / df
    if not spread > _NO_VARIANCE * trace_of_square:
        return np.nan
    return float((ratio - first / df) / np.sqrt(2 * spread / (df * (df + 2))))
