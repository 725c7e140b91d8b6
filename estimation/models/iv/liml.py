"""Limited-information maximum likelihood, LIML, as a k-class estimator (Anderson and Rubin, 1949).

    b = [X′(I − κM)X]⁻¹ X′(I − κM)y

M annihilates the instruments. With V = [Ỹ ỹ], the endogenous columns and the outcome net of the exogenous ones, κ is
the smallest eigenvalue of (V′MV)⁻¹V′V. Stata: `ivregress liml`. Python: `linearmodels.iv.IVLIML`.
"""

from dataclasses import replace

import numpy as np

from estimation.errors import Problem
from estimation.models.iv.two_stage_least_squares import IvEstimate
from estimation.numerics.linalg.eigenvalues import smallest_generalized_eigenvalue
from estimation.numerics.tolerances import SINGULAR


def liml(start: IvEstimate, classical: bool) -> IvEstimate:
    """Computed as a correction to the 2SLS estimate `start`, in κ − 1, which keeps its digits where κ is near 1.

    The `classical` covariance is σ²[X′(I − κM)X]⁻¹, so its bread is a root of that inverse.
    """
    equation, m = start.equation, len(start.equation.endogenous.names)
    if equation.instruments == m or not start.rss:
        return start
    residuals = equation.first_stage_residuals
    excess = smallest_generalized_eigenvalue(equation.first_stage_fitted, residuals)  # κ − 1
    if not residuals[:, :-1].any():
        return replace(start, kappa=1 + excess)
    mx = residuals[:, :-1] @ start.bread[-m:]  # on the scale that makes PX orthonormal
    values, vectors = np.linalg.eigh(np.eye(mx.shape[1]) - excess * mx.T @ mx)
    if not values[0] > SINGULAR:
        raise Problem("not_identified", 'The LIML estimate is infinite: the instruments are too weak. Try "2sls".')
    me = residuals @ np.append(-start.coefficients[-m:], 1)
    bread = start.bread @ (vectors / values) @ vectors.T
    coefficients = start.coefficients - excess * bread @ mx.T @ me
    if classical:
        bread = start.bread @ (vectors / np.sqrt(values)) @ vectors.T
    return IvEstimate(equation, coefficients, bread, start.directions, 1 + excess)
