"""Pearson's (1900) χ² statistic for observed counts O with expected counts E.

χ² = Σ (O − E)²/E R: `chisq.test(correct = FALSE)`.
"""

import numpy as np

from estimation.contract.inference import chi2_test
from estimation.contract.result import Json
from estimation.numerics.arrays import Vector


def pearson_residuals(observed: Vector, expected: Vector) -> Vector:
    """NaN for a cell in which nothing is expected."""
    return (observed - expected) / np.sqrt(np.where(expected > 0, expected, np.nan))


def pearson_test(name: str, observed: Vector, expected: Vector, df: int) -> Json:
    return chi2_test(name, float(np.nansum(np.square(pearson_residuals(observed, expected)))), df)
