"""The test of Durbin and Watson (1950) for first-order serial correlation.

    d = Σ(eₜ − eₜ₋₁)² / Σeₜ²

The two-sided p-value is from the normal with d's exact mean and variance. The test is biased toward finding nothing
when a lag of the outcome is a regressor (Durbin, 1970). R: `lmtest::dwtest(exact = FALSE)`. Stata: `estat dwatson`.
"""

import numpy as np

from estimation.contract.inference import hypothesis_test
from estimation.contract.result import Json
from estimation.numerics.arrays import Matrix, Vector
from estimation.numerics.distributions import two_sided_p
from estimation.postestimation.diagnostics.quadratic_form_ratio import standard_score
from estimation.postestimation.diagnostics.untestable import NO_DEGREES_OF_FREEDOM, untestable


def durbin_watson_test(e: Vector, q: Matrix) -> Json:
    """The residuals e and an orthonormal basis Q of the regressors are in time order.

    d is e'Ae / e'e, where A = D'D and D takes first differences.
    """
    n, steps = len(e), np.diff(e)
    d = float(steps @ steps / (e @ e))
    aq = -np.diff(np.diff(q, axis=0), axis=0, prepend=0, append=0)
    score = standard_score(d, 2 * (n - 1), 2 * (3 * n - 4), q, aq)
    if np.isnan(score):
        return untestable("durbin_watson", "other", NO_DEGREES_OF_FREEDOM)
    return hypothesis_test("durbin_watson", d, "other", two_sided_p(score, None))
