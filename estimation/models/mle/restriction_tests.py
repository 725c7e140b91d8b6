"""The three classical tests of the restrictions h(θ) = 0 in `null`, each χ² with one degree of freedom for each.

With θ̂ the unrestricted estimate, θ̃ the restricted one, H the Jacobian of h, V the covariance and A minus the Hessian:

    likelihood ratio      2[ℓ(θ̂) − ℓ(θ̃)]                         Wilks (1938)   Stata: `lrtest`
    Wald                  h′(HVH′)⁻¹h at θ̂                        Wald (1943)    Stata: `testnl`
    Lagrange multiplier   d′(HVH′)⁻¹d at θ̃, with d = HA⁻¹∂ℓ/∂θ    Rao (1948), in the robust form of White (1982)
"""

from dataclasses import replace

import numpy as np

from estimation.contract.inference import chi2_test
from estimation.contract.null_restrictions import NullRestrictions
from estimation.contract.result import Json
from estimation.covariance.likelihood import LikelihoodOption, likelihood_covariance, likelihood_sandwich
from estimation.covariance.matrix import Covariance
from estimation.design.sample import Sample
from estimation.models.mle.likelihood import NegativeLogLikelihood
from estimation.notices import warn
from estimation.numerics.arrays import Matrix, Vector
from estimation.numerics.optimize.quadratic_model import ZERO_CURVATURE


def likelihood_ratio(loss: float, restrictions: NullRestrictions, option: LikelihoodOption) -> Json:
    if option.type not in ("iid", "opg"):
        warn(
            "assumes_iid",
            f'The test "likelihood_ratio" takes the likelihood to be right and the rows independent, unlike the vcov '
            f'"{option.type}". The tests "wald" and "lagrange_multiplier" use that vcov.',
        )
    return chi2_test("likelihood_ratio", 2 * loss, restrictions.count)


def wald(estimates: Vector, covariance: Covariance, restrictions: NullRestrictions) -> Json:
    statistic = covariance.transformed(restrictions.jacobian(estimates)).wald(restrictions.distances(estimates))
    why_not = "a parameter in it is on a bound, or their covariance is singular"
    return chi2_test("wald", statistic, restrictions.count, why_not)


def lagrange_multiplier(
    objective: NegativeLogLikelihood,
    point: Vector,
    restrictions: NullRestrictions,
    sample: Sample,
    option: LikelihoodOption,
) -> Json:
    """The score test. `point` is the restricted estimate."""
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
    sandwich = likelihood_sandwich(information, scores, sample, option)
    jacobian = restrictions.jacobian(point)
    distances = jacobian @ sandwich.bread @ (sandwich.bread.T @ -quadratic.gradient)
    covariance = likelihood_covariance(replace(sandwich, bread=restrictions.unrestricted.axes @ sandwich.bread), option)
    return chi2_test("lagrange_multiplier", covariance.transformed(jacobian).wald(distances), restrictions.count)


def _is_positive_definite(matrix: Matrix) -> bool:
    lengths = np.sqrt(np.diag(matrix))
    scaled = matrix / np.outer(lengths, lengths)
    return bool(np.isfinite(scaled).all() and np.linalg.eigvalsh(scaled)[0] > ZERO_CURVATURE)
