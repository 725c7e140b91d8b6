"""The test of Jarque and Bera (1980) that the errors are normal, and whether it matters if they are not.

    JB = n(S²/6 + (K − 3)²/24)

S and K are the residuals' skewness and kurtosis, and JB is χ²(2). R: `tseries::jarque.bera.test`.
"""

import numpy as np

from estimation.contract.inference import chi2_test
from estimation.contract.result import Json
from estimation.numerics.arrays import Vector
from estimation.numerics.moments import centered, jarque_bera, shape
from estimation.numerics.threads import over_blocks
from estimation.numerics.tolerances import ROUNDING
from estimation.postestimation.diagnostics.collinearity import slope_positions
from estimation.postestimation.diagnostics.examined import ExaminedModel
from estimation.postestimation.diagnostics.untestable import PERFECT, untestable

_SMALL_SAMPLE = 30
_TOLERABLE_SKEWNESS = 0.2
"""Cochran's (1977) rule for a mean, n > 25·S², says that the estimate's own skewness S/√n should be below this."""


def jarque_bera_test(residuals: Vector) -> Json:
    n, deviations = len(residuals), centered(residuals)[1]
    if not np.sqrt(deviations @ deviations / n) > ROUNDING * abs(residuals[0]):
        return untestable("jarque_bera", "chi2", "the residuals are all equal" if residuals.any() else PERFECT)
    return chi2_test("jarque_bera", jarque_bera(n, *shape(deviations)), 2)


def normality_matters(model: ExaminedModel) -> bool:
    """Whether the sample is too small for the central limit theorem to make the estimates nearly normal.

    An estimate is a'y for some weights a, so its skewness is that of the errors times Σa³/(Σa²)^1.5.
    """
    regression = model.regression
    if regression.n - regression.parameters < _SMALL_SAMPLE:
        return True
    inverse = regression.solution.r_inverse
    contrasts = inverse[slope_positions(model) or [0]]
    to_weights = inverse @ (contrasts / np.linalg.norm(contrasts, axis=1, keepdims=True)).T

    def sum_of_cubes(rows: slice) -> Vector:
        weights = regression.x.values[rows] @ to_weights
        return np.einsum("ij,ij,ij->j", weights, weights, weights)

    cubes = np.sum(over_blocks(sum_of_cubes, regression.n), axis=0)
    skewness, _ = shape(centered(regression.residuals)[1])
    return bool(abs(skewness) * np.abs(cubes).max() > _TOLERABLE_SKEWNESS)
