"""The propensity score p(x) = P(treated | x), estimated by a logit (Rosenbaum and Rubin, 1983).

R: `glm(family = binomial)`.
"""

from dataclasses import dataclass
from functools import cached_property

from scipy.special import expit

from estimation.errors import Problem, quoted
from estimation.numerics.arrays import Mask, Matrix, Vector
from estimation.numerics.glm.families import LOGIT
from estimation.numerics.glm.maximum_likelihood import Maximum, Separated, maximize
from estimation.numerics.glm.newton import Glm

EXTREME_SCORE = 0.01
"""A score this close to 0 or 1 gives one row the weight of a hundred, which signals poor overlap."""


@dataclass(frozen=True, eq=False)
class PropensityScore:
    """The logit of the treatment on `x`, which holds a constant and has full rank."""

    x: Matrix
    names: list[str]
    treated: Mask
    weights: Vector | None = None

    @cached_property
    def logit(self) -> Maximum:
        try:
            return maximize(Glm(LOGIT, self.x, self.treated.astype(float), self.weights))
        except Separated as found:
            raise Problem(
                "separation",
                f"The treatment is perfectly predicted by {quoted(self.names[j] for j in found.columns)} in some "
                "rows, so the propensity score has no estimate and those rows have no counterpart in the other arm. "
                'Leave out those covariates, or with "where" those rows.',
            ) from None

    @cached_property
    def log_odds(self) -> Vector:
        return self.x @ self.logit.coefficients

    @cached_property
    def scores(self) -> Vector:
        """Each row's probability of treatment."""
        return expit(self.log_odds)

    def influence(self, gradients: Matrix) -> Matrix:
        """Each row's influence (columns) on statistics with these gradients (rows) in the logit's coefficients."""
        root, residuals = self.logit.root, self.treated - self.scores
        return gradients @ root @ root.T @ self.x.T * (residuals if self.weights is None else residuals * self.weights)
