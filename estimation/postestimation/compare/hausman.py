"""Hausman's (1978) test that a consistent and an efficient estimator agree.

    H = d'(V₁ − V₂)⁻¹d

d is the difference of the estimates that both fits have, except the intercept. H is χ², with a degree of freedom for
each direction in which V₁ − V₂ is positive. R: `plm::phtest`. Stata: `hausman`.
"""

import numpy as np

from estimation.contract.inference import chi2_test
from estimation.contract.result import Json
from estimation.design.matrix import INTERCEPT
from estimation.errors import Problem
from estimation.notices import warn
from estimation.postestimation.estimates import Estimates

_POSITIVE = 1e-8
"""A smaller eigenvalue of V₁ − V₂, in units of the first fit's variances, is rounding error."""


def hausman_test(consistent: Estimates, efficient: Estimates) -> Json:
    common = [term for term in consistent.terms if term in efficient.terms and term != INTERCEPT]
    if not common:
        raise Problem("not_comparable", "The fits have no term in common besides the constant, so nothing is compared.")
    first, second = ([each.terms.index(term) for term in common] for each in (consistent, efficient))
    scale = consistent.covariance.std_errors[first]
    d = (consistent.values[first] - efficient.values[second]) / scale
    excess = consistent.covariance.matrix[np.ix_(first, first)] - efficient.covariance.matrix[np.ix_(second, second)]
    excess /= np.outer(scale, scale)
    usable = np.isfinite(np.diag(excess))
    variances, directions = np.linalg.eigh(excess[np.ix_(usable, usable)])
    positive = variances > _POSITIVE
    df = int(positive.sum())
    if df < len(common):
        outcome = "so the test uses only those" if df else "so there is no test. Does the consistent fit come first?"
        warn(
            "not_positive_definite",
            f"The second fit is more precise than the first in {df} of {len(common)} directions, {outcome}"
            + ("." if df else ""),
        )
    statistic = np.sum((d[usable] @ directions[:, positive]) ** 2 / variances[positive]) if df else np.nan
    return chi2_test("hausman", statistic, df, why_not=None)
