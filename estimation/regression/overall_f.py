"""The overall F test of a regression: the Wald test that every coefficient but the intercept is zero.

    F = b′V⁻¹b / q

b holds the q slopes and V is their covariance, of whatever type the fit uses. R: `lmtest::waldtest`.
"""

from estimation.contract.inference import wald_test
from estimation.contract.result import Json
from estimation.covariance.matrix import Covariance
from estimation.design.matrix import INTERCEPT
from estimation.numerics.arrays import Vector


def overall_f(terms: list[str], estimates: Vector, covariance: Covariance) -> list[Json]:
    """A list with the test `f_overall`, or an empty one if the model has only an intercept."""
    slopes = [j for j, term in enumerate(terms) if term != INTERCEPT]
    if not slopes:
        return []
    tested = covariance.of_terms(slopes)
    if not covariance.meat.any():
        return [wald_test("f_overall", estimates[slopes], tested, why_not="no residual variation is left")]
    return [wald_test("f_overall", estimates[slopes], tested)]
