"""The likelihood-ratio, Wald and Lagrange-multiplier tests of `null` in `mle`."""

from dataclasses import replace

import numpy as np

from estimation.contract.inference import chi2_test
from estimation.contract.null_restrictions import Restrictions
from estimation.contract.result import Json
from estimation.covariance.likelihood import LikelihoodOption, likelihood_covariance
from estimation.covariance.matrix import Covariance
from estimation.design.sample import Sample
from estimation.models.mle.likelihood import MinusLogLikelihood, sandwich_at
from estimation.notices import warn
from estimation.numerics.arrays import Matrix, Vector
from estimation.numerics.optimize.quadratic_model import ZERO_CURVATURE


def likelihood_ratio(loss: float, restrictions: Restrictions, option: LikelihoodOption) -> Json:
    if option.type not in ("iid", "opg"):
        warn(
            "assumes_iid",
            f'The test "likelihood_ratio" takes the likelihood to be right and the rows independent, unlike the vcov '
            f'"{option.type}". The tests "wald" and "lagrange_multiplier" use that vcov.',
        )
    return chi2_test("likelihood_ratio", 2 * loss, restrictions.count)


def wald(estimates: Vector, covariance: Covariance, restrictions: Restrictions) -> Json:
    statistic = covariance.transformed(restrictions.jacobian(estimates)).wald(restrictions.distances(estimates))
    why_not = "a parameter in it is on a bound, or their covariance is singular"
    return chi2_test("wald", statistic, restrictions.count, why_not)


def lagrange_multiplier(
    objective: MinusLogLikelihood,
    point: Vector,
    restrictions: Restrictions,
    sample: Sample,
    option: LikelihoodOption,
) -> Json:
    """d′(HVH′)⁻¹d with d = HA⁻¹Σws, all at the restricted estimate."""
    quadratic, scores = objective.expand(point), objective.rows.gradients(point)[1]
    weights = 1.0 if sample.weights is None else sample.weights
    information = (scores.T * weights) @ scores if option.type == "opg" else quadratic.hessian
    if not (_is_positive_definite(information) and np.isfinite(quadratic.gradient).all()):
        remedy = "" if option.type == "opg" else ' The vcov "opg" may give one.'
        warn(
            "not_positive_definite",
            'There is no test "lagrange_multiplier": the information matrix is not positive definite at the '
            f"restricted estimate, as is common far from the maximum.{remedy}",
        )
        return chi2_test("lagrange_multiplier", np.nan, restrictions.count, why_not=None)
    sandwich = sandwich_at(information, scores, sample, option, np.ones(len(point), bool))
    jacobian = restrictions.jacobian(point)
    distances = jacobian @ sandwich.bread @ (sandwich.bread.T @ -quadratic.gradient)
    covariance = likelihood_covariance(replace(sandwich, bread=restrictions.whole.axes @ sandwich.bread), option)
    return chi2_test("lagrange_multiplier", covariance.transformed(jacobian).wald(distances), restrictions.count)


def _is_positive_definite(matrix: Matrix) -> bool:
    lengths = np.sqrt(np.diag(matrix))
    scaled = matrix / np.outer(lengths, lengths)
    return bool(np.isfinite(scaled).all() and np.linalg.eigvalsh(scaled)[0] > ZERO_CURVATURE)
