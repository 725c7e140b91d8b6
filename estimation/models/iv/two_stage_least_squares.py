"""2SLS, LIML and two-step GMM, each solved in the coordinates of the instruments."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from estimation.covariance.estimate import raw_covariance
from estimation.covariance.options import AnyVcov, Cluster, ClusterOption, Hc, HcLeverage
from estimation.covariance.sandwich import FirstStage, Sandwich
from estimation.errors import Problem, quoted
from estimation.models.iv.equation import Equation, least_ratio
from estimation.notices import collecting
from estimation.numerics.arrays import Matrix, Vector
from estimation.numerics.linalg.least_squares import least_squares

_SINGULAR = 1e-12


@dataclass(frozen=True, eq=False)
class Estimate:
    """`directions` turn the orthonormal moments into the estimator's scores, which go with `bread`."""

    equation: Equation
    coefficients: Vector
    bread: Matrix
    directions: Matrix
    kappa: float = 1.0

    @cached_property
    def residuals(self) -> Vector:
        return self.equation.residuals(self.coefficients)

    @property
    def rss(self) -> float:
        return float(self.residuals @ self.residuals)

    @property
    def misfit(self) -> Vector:
        """The coordinates of Pe."""
        return self.equation.projected @ np.append(-self.coefficients, 1)

    @property
    def sandwich(self) -> Sandwich:
        equation, moments = self.equation, self.equation.moments(self.residuals)
        return replace(
            moments,
            bread=self.bread,
            scores=replace(moments.scores, rotation=moments.bread @ self.directions),
            parameters=equation.parameters,
            names=equation.x.names,
            first_stage=FirstStage(moments.bread, equation.x.values, self.bread),
        )


def two_stage(equation: Equation) -> Estimate:
    """The regression of Py on PX."""
    x, y = equation.projected[:, :-1], equation.projected[:, -1]
    solution = least_squares(x, y, equation.x.floors)
    if lost := [name for j, name in enumerate(equation.x.names) if j not in solution.kept]:
        others = "the other terms and the fixed effects" if equation.within.effects else "the other terms"
        raise Problem(
            "not_identified",
            f"Beyond {others}, the instruments explain nothing of {quoted(lost)}. Check that it varies apart from "
            "those, and that an instrument moves it.",
        )
    return Estimate(equation, solution.coefficients, solution.r_inverse, x @ solution.r_inverse)


def liml(start: Estimate, classical: bool) -> Estimate:
    """The k-class correction of 2SLS. The `classical` covariance needs a root of (H'X)⁻¹ for its bread."""
    equation, m = start.equation, len(start.equation.endogenous.names)
    if equation.instruments == m or not start.rss:
        return start
    excess = least_ratio(equation.moved, equation.unexplained)
    if not equation.unexplained[:, :-1].any():
        return replace(start, kappa=1 + excess)
    noise = equation.unexplained[:, :-1] @ start.bread[-m:]  # MX, on the scale that makes PX orthonormal
    values, vectors = np.linalg.eigh(np.eye(noise.shape[1]) - excess * noise.T @ noise)
    if not values[0] > _SINGULAR:
        raise Problem("not_identified", 'The LIML estimate is infinite: the instruments are too weak. Try "2sls".')
    errors = equation.unexplained @ np.append(-start.coefficients[-m:], 1)
    bread = start.bread @ (vectors / values) @ vectors.T
    coefficients = start.coefficients - excess * bread @ noise.T @ errors
    bread = start.bread @ (vectors / np.sqrt(values)) @ vectors.T if classical else bread
    return Estimate(equation, coefficients, bread, start.directions, 1 + excess)


def moment_weights(start: Estimate, option: AnyVcov) -> Matrix | None:
    """F with F'F = S⁻¹, from the 2SLS residuals. None where S is not positive definite."""
    if isinstance(option, Hc | HcLeverage):
        option = Hc(type="hc0")
    elif isinstance(option, ClusterOption):
        option = Cluster(by=option.by, small_sample=False)
    else:
        option = option.model_copy(update={"small_sample": False})
    with collecting():
        values, vectors = np.linalg.eigh(raw_covariance(start.equation.moments(start.residuals), option).meat)
    return (vectors / np.sqrt(values)).T if values[0] > _SINGULAR * values[-1] > 0 else None


def efficient_gmm(start: Estimate, weights: Matrix) -> Estimate:
    """The step from 2SLS that makes the weighted moments least."""
    x = weights @ start.directions
    step = least_squares(x, weights @ start.misfit)
    coefficients = start.coefficients + start.bread @ step.coefficients
    return Estimate(start.equation, coefficients, start.bread @ step.r_inverse, weights.T @ x @ step.r_inverse)
