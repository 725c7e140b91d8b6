"""A written log-likelihood as something to minimize, and the covariance at its maximum."""

from dataclasses import dataclass

import numpy as np

from estimation.covariance.likelihood import LikelihoodOption, likelihood_sandwich
from estimation.covariance.sandwich import Sandwich
from estimation.design.sample import Sample
from estimation.errors import Problem
from estimation.language.rowwise import RowFunction
from estimation.numerics.arrays import Mask, Matrix, Vector
from estimation.numerics.optimize.problem import Quadratic


@dataclass(frozen=True, eq=False)
class MinusLogLikelihood:
    rows: RowFunction
    weights: Vector | None = None

    def value(self, point: Vector) -> float:
        values = self.rows.values(point)
        return -float(values.sum() if self.weights is None else values @ self.weights)

    def expand(self, point: Vector) -> Quadratic:
        """Where ℓ falls to 0 with the residuals of an exact fit, its unit stays clear of the point's rounding."""
        value, gradient, hessian, magnitude = self.rows.expansion(point, self.weights)
        least = 1e-14 * np.nansum(np.abs(hessian.diagonal()) * point**2)
        return Quadratic(-value, -gradient, -hessian, magnitude, unit=min(1.0, max(magnitude / self.rows.n, least)))


def sandwich_at(information: Matrix, scores: Matrix, sample: Sample, option: LikelihoodOption, free: Mask) -> Sandwich:
    """For the `free` parameters. The others still count in K."""
    n, k = scores.shape
    if n <= k and option.type != "iid":
        raise Problem(
            "too_few_observations",
            f'{n:,} rows are too few for the vcov "{option.type}" of {k:,} parameters. Use more rows, or "iid".',
        )
    return likelihood_sandwich(information[free][:, free], scores if free.all() else scores[:, free], sample, k)
