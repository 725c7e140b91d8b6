"""Two-stage least squares, 2SLS (Theil, 1953; Basmann, 1957).

    b = (X′PX)⁻¹ X′Py

P projects on the instruments. The scores are (PX)ᵢeᵢ with e = y − Xb. R: `AER::ivreg`. Stata: `ivregress 2sls`.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from estimation.covariance.sandwich import FirstStage, Sandwich
from estimation.errors import Problem, quoted
from estimation.models.iv.equation import Equation
from estimation.numerics.arrays import Matrix, Vector
from estimation.numerics.linalg.least_squares import least_squares


@dataclass(frozen=True, eq=False)
class IvEstimate:
    """An estimate by 2SLS, LIML or GMM.

    A row's moments in the orthonormal basis of the instruments, times `directions`, are its score, which goes with
    `bread` in a sandwich. `kappa` is the κ of a k-class estimator.
    """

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
    def projected_residuals(self) -> Vector:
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


def two_stage_least_squares(equation: Equation) -> IvEstimate:
    """The regression of Py on PX, in the coordinates of the instruments."""
    x, y = equation.projected[:, :-1], equation.projected[:, -1]
    solution = least_squares(x, y, equation.x.floors)
    if unidentified := [name for j, name in enumerate(equation.x.names) if j not in solution.kept]:
        others = "the other terms and the fixed effects" if equation.within.effects else "the other terms"
        raise Problem(
            "not_identified",
            f"Beyond {others}, the instruments explain nothing of {quoted(unidentified)}. Check that it varies "
            "apart from those, and that an instrument is correlated with it.",
        )
    return IvEstimate(equation, solution.coefficients, solution.r_inverse, x @ solution.r_inverse)
