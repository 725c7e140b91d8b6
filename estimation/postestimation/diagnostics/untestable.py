"""Tests that apply but cannot be computed."""

import numpy as np

from estimation.contract.inference import hypothesis_test
from estimation.contract.result import Json

PERFECT = "the fit is perfect, so no residuals are left to examine"
NO_FREEDOM = "the rows are too few to leave a degree of freedom"


def untestable(name: str, distribution: str, why: str) -> Json:
    return hypothesis_test(name, np.nan, distribution, np.nan, why_not=why)
