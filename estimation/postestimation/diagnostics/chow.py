"""Chow's (1960) test for a structural break at a known place.

    y = x'b + γ₀d + d·x'γ + e

d indicates one side of the break. The F test of γ₀ = γ = 0 uses the fit's weights, fixed effects and covariance.
R: `strucchange::sctest(type = "Chow")`. Stata: `estat sbknown`.
"""

from estimation.contract.result import Json
from estimation.limits import require_memory
from estimation.numerics.arrays import Mask, side_by_side
from estimation.postestimation.diagnostics.added_variables import added_variables_test
from estimation.postestimation.diagnostics.examined import ExaminedIv, ExaminedModel
from estimation.postestimation.diagnostics.untestable import TREATMENT_INDICATORS, untestable


def chow_test(model: ExaminedModel, after_break: Mask) -> Json:
    if isinstance(model, ExaminedIv):
        return untestable("chow", "F", "the products with endogenous regressors would need instruments of their own")
    if (x := model.raw_regressors) is None:
        return untestable("chow", "F", TREATMENT_INDICATORS)
    require_memory(4 * x.size, "the test for a break")
    return added_variables_test(model, "chow", side_by_side(after_break.astype(float), x * after_break[:, None]))
