"""Tests that apply but cannot be computed, and the reasons that several of them share."""

import numpy as np

from estimation.contract.inference import hypothesis_test
from estimation.contract.result import Json

PERFECT = "the fit is perfect, so no residuals are left to examine"
NO_DEGREES_OF_FREEDOM = "there are too few rows to leave a degree of freedom"
TREATMENT_INDICATORS = 'it is not defined for a treatment effect. Fit the same regression with "ols" to get it'


def untestable(name: str, distribution: str, why: str) -> Json:
    """A null test, with the warning `not_testable`."""
    return hypothesis_test(name, np.nan, distribution, np.nan, why_not=why)
