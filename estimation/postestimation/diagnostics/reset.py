"""Ramsey's (1969) RESET test of the functional form.

    y = x'b + γ₂(x'b)² + γ₃(x'b)³ + e

The F test of γ₂ = γ₃ = 0 uses the fit's weights, fixed effects and covariance. With instruments, the powers are those
of the index that the instruments predict (Pesaran and Taylor, 1999). R: `lmtest::resettest`. Stata: `estat ovtest`.
"""

import numpy as np

from estimation.contract.result import Json
from estimation.design.matrix import INTERCEPT
from estimation.numerics.arrays import empty_columns
from estimation.numerics.tolerances import ROUNDING
from estimation.postestimation.diagnostics.added_variables import added_variables_test
from estimation.postestimation.diagnostics.examined import ExaminedModel
from estimation.postestimation.diagnostics.untestable import TREATMENT_INDICATORS, untestable


def reset_test(model: ExaminedModel) -> Json:
    x, coefficients = model.raw_regressors, model.regression.coefficients
    if x is None:
        return untestable("reset", "F", TREATMENT_INDICATORS)
    index = x @ np.where(np.array(model.terms) == INTERCEPT, 0, coefficients)
    if model.has_intercept or model.has_effects:
        index -= index.mean()  # with a constant in the model, centering changes only the rounding
    size, powers = np.abs(index).max(), empty_columns(len(index), 2)
    index *= 1 / size if size > ROUNDING * np.abs(model.outcome).max() else 0
    np.multiply(index, index, out=powers[:, 0])
    np.multiply(index, powers[:, 0], out=powers[:, 1])
    return added_variables_test(model, "reset", powers, lambda: (x @ coefficients)[:, None] ** [2, 3])
