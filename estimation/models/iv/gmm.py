"""Efficient two-step GMM for a linear equation with instruments (Hansen, 1982).

    b = (X′Q S⁻¹ Q′X)⁻¹ X′Q S⁻¹ Q′y

S is the covariance of the moments Q′e under the request's `vcov`, from the 2SLS residuals, without centering or a
small-sample factor. Stata: `ivregress gmm`. Python: `linearmodels.iv.IVGMM`.
"""

import numpy as np

from estimation.covariance.estimate import raw_covariance
from estimation.covariance.options import AnyVcov, Cluster, ClusterOption, Hc, HcLeverage
from estimation.models.iv.two_stage_least_squares import IvEstimate
from estimation.notices import collecting
from estimation.regression.gmm import LinearGmm, efficient_weight_root


def second_step(start: IvEstimate, option: AnyVcov) -> LinearGmm | None:
    """The GMM problem for the change from the 2SLS estimate `start`, or None where S is not positive definite."""
    if isinstance(option, Hc | HcLeverage):
        option = Hc(type="hc0")
    elif isinstance(option, ClusterOption):
        option = Cluster(by=option.by, small_sample=False)
    else:
        option = option.model_copy(update={"small_sample": False})
    with collecting():
        covariance = raw_covariance(start.equation.moments(start.residuals), option).meat
    # The instruments are orthonormal, so the moments already share one scale.
    root = efficient_weight_root(covariance, scales=np.ones(len(covariance)))
    return None if root is None else LinearGmm(start.directions, start.projected_residuals, root)


def two_step_gmm(start: IvEstimate, step: LinearGmm) -> IvEstimate:
    coefficients = start.coefficients + start.bread @ step.coefficients
    return IvEstimate(start.equation, coefficients, start.bread @ step.bread, step.score_loadings)
