"""Hausman's test that two estimators agree."""

import numpy as np

from estimation.contract.inference import chi2_test
from estimation.contract.result import Json
from estimation.design.matrix import INTERCEPT
from estimation.errors import Problem
from estimation.notices import warn
from estimation.postestimation.estimates import Estimates

_POSITIVE = 1e-8


def hausman_test(consistent: Estimates, efficient: Estimates) -> Json:
    """d′(V₁ − V₂)⁻¹d over the common terms but the constant, in the directions where V₁ − V₂ is positive."""
    common = [term for term in consistent.terms if term in efficient.terms and term != INTERCEPT]
    if not common:
        raise Problem("not_comparable", "The fits have no term in common beside the constant, so nothing is compared.")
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
        outcome = (
            "so the test goes by those alone" if df else "so there is no test. Does the consistent fit come first?"
        )
        warn(
            "not_positive_definite",
            f"The second fit is more precise than the first in {df} of {len(common)} directions, {outcome}"
            + ("." if df else ""),
        )
    statistic = np.sum((d[usable] @ directions[:, positive]) ** 2 / variances[positive]) if df else np.nan
    return chi2_test("hausman", statistic, df, why_not=None)
