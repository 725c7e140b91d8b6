"""The covariances of a maximum-likelihood estimator, and its information criteria.

With A minus the Hessian of the log-likelihood, sᵢ a row's score and wᵢ its weight:

    iid       A⁻¹, the inverse of the observed information                    Stata: `vce(oim)`
    expected  the inverse of the Fisher information                           R: `vcov(glm)`
    opg       (Σ wᵢsᵢsᵢ′)⁻¹ (Berndt, Hall, Hall and Hausman, 1974)            Stata: `vce(opg)`
    others    A⁻¹MA⁻¹, with M as for least squares (Huber, 1967; White, 1982)  R: the package sandwich
"""

from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field
from scipy.linalg import lapack

from estimation.covariance.estimate import estimate_covariance
from estimation.covariance.matrix import Covariance
from estimation.covariance.options import ByName, Cluster, Conley, Hc, NeweyWest, VcovOption
from estimation.covariance.sandwich import Sandwich, Scores
from estimation.design.sample import Sample
from estimation.errors import Problem
from estimation.numerics.arrays import Mask, Matrix
from estimation.numerics.tolerances import SINGULAR


class Information(VcovOption):
    """The inverse of the observed information (iid), or of the scores' outer products (opg)."""

    type: Literal["iid", "opg"] = "iid"


class ObservedInformation(VcovOption):
    """The inverse of the observed information."""

    type: Literal["iid"] = "iid"


class Expected(VcovOption):
    """The inverse of the expected information."""

    type: Literal["expected"] = "expected"


LikelihoodOption = Information | ObservedInformation | Expected | Hc | Cluster | NeweyWest | Conley

_DESCRIBED = Field(description="The covariance: a type's name, or an object with options.")
LikelihoodVcov = Annotated[Information | Hc | Cluster | NeweyWest, ByName, _DESCRIBED]
GlmVcov = Annotated[Information | Expected | Hc | Cluster | NeweyWest | Conley, ByName, _DESCRIBED]
AncillaryGlmVcov = Annotated[ObservedInformation | Hc | Cluster | NeweyWest | Conley, ByName, _DESCRIBED]
RegressionVcov = Annotated[ObservedInformation | Hc | Cluster, ByName, _DESCRIBED]


def inverse_root(information: Matrix) -> Matrix:
    """An upper triangular B with BB′ the inverse of this positive definite matrix."""
    lengths = np.sqrt(np.diag(information))
    factor = np.linalg.cholesky(information / np.outer(lengths, lengths)).T * lengths
    return lapack.dtrtri(factor)[0] if len(factor) else factor


def likelihood_sandwich(
    information: Matrix, scores: Matrix, sample: Sample, option: LikelihoodOption, free: Mask | None = None
) -> Sandwich:
    """From minus the Hessian of ℓ, which must be positive definite, and each row's score without its weight.

    With `free`, it is for those parameters alone. The others still count in K.
    """
    n, parameters = scores.shape
    if n <= parameters and option.type != "iid":
        raise Problem(
            "too_few_observations",
            f'{n:,} rows are too few for the vcov "{option.type}" of {parameters:,} parameters. Use more rows, or '
            '"iid".',
        )
    if free is not None and not free.all():
        information, scores = information[free][:, free], scores[:, free]
    root = inverse_root(information)
    weights = np.ones(len(scores)) if sample.weights is None else sample.weights
    return Sandwich(root, Scores(scores, weights, root), sample, parameters)


def likelihood_covariance(sandwich: Sandwich, option: LikelihoodOption) -> Covariance:
    """The covariance that the option names. Inference is normal under all of them.

    The bread times its transpose is the inverse information (the expected one for `expected`). The bread also rotates
    the scores, which carry their weights.
    """
    if not isinstance(option, Information | ObservedInformation | Expected):
        return replace(estimate_covariance(sandwich, option), df=None)
    meat = _inverse_outer_product(sandwich) if option.type == "opg" else np.eye(sandwich.bread.shape[1])
    return Covariance(sandwich.bread, meat, None, option.model_dump())


def likelihood_statistics(log_likelihood: Any, n: Any, parameters: Any) -> dict[str, Any]:
    """n and ℓ, with the information criteria of Akaike (1974) and Schwarz (1978). Batched fits pass arrays."""
    return {
        "nobs": n,
        "log_likelihood": log_likelihood,
        "aic": 2 * parameters - 2 * log_likelihood,
        "bic": parameters * np.log(n) - 2 * log_likelihood,
    }


def _inverse_outer_product(sandwich: Sandwich) -> Matrix:
    """(Σ w s s')⁻¹, so that a weight counts once, as it does in the information."""
    weights = sandwich.sample.weights
    values, vectors = np.linalg.eigh(sandwich.scores.outer(None if weights is None else weights**-0.5))
    if len(values) and not values[0] > SINGULAR * max(values[-1], SINGULAR):
        raise Problem(
            "not_identified",
            'The scores of the rows are collinear or all 0, so the vcov "opg" does not exist. Use "iid".',
        )
    return (vectors / values) @ vectors.T
