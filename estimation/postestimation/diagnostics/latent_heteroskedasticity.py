"""The score test for heteroskedasticity in a binary model's latent error (Davidson and MacKinnon, 1984).

    P(y = 1) = F(x'b / exp(z'γ))

z holds the regressors besides the intercept. With the gradient g and the expected information I at γ = 0, the
statistic g'I⁻¹g is χ². Stata: `hetprobit` fits the alternative.
"""

import numpy as np

from estimation.contract.inference import chi2_test
from estimation.contract.result import Json
from estimation.models.glm.fit import GlmFit
from estimation.numerics.arrays import side_by_side
from estimation.numerics.linalg.least_squares import least_squares
from estimation.postestimation.diagnostics.untestable import NO_DEGREES_OF_FREEDOM, untestable


def latent_heteroskedasticity_test(fit: GlmFit) -> Json:
    """At γ = 0 the derivatives of the index η are x for b, and −ηz for γ."""
    index, x = fit.linear_predictor, fit.design.matrix(fit.sample)
    weights = 1.0 if fit.sample.weights is None else fit.sample.weights
    slopes = side_by_side(x, -index[:, None] * x[:, int(fit.design.has_intercept) :])
    gradient = (weights * fit.family.derivatives(fit.outcome, index).score) @ slopes
    slopes *= np.sqrt(weights * fit.family.expected_curvature(index))[:, None]
    information = least_squares(slopes, np.zeros(len(x)))
    df = int(np.count_nonzero(information.kept >= x.shape[1]))
    if not df:
        return untestable("heteroskedasticity", "chi2", "the coefficients can mimic any change of the variance")
    if len(x) <= len(information.kept):
        return untestable("heteroskedasticity", "chi2", NO_DEGREES_OF_FREEDOM)
    whitened = gradient[information.kept] @ information.r_inverse
    return chi2_test("heteroskedasticity", float(whitened @ whitened), df)
