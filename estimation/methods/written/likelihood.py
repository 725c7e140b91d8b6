"""A written log-likelihood as something to minimise, and the covariance at its maximum."""

from dataclasses import dataclass

import numpy as np

from estimation.covariance.likelihood import LikelihoodOption, likelihood_covariance, likelihood_sandwich
from estimation.covariance.matrix import Covariance
from estimation.design.sample import Sample
from estimation.errors import Problem
from estimation.language.rowwise import RowFunction
from estimation.methods.written.parameters import with_known
from estimation.numerics.arrays import Mask, Matrix, Vector
from estimation.numerics.optimise.problem import Quadratic


@dataclass(frozen=True, eq=False)
class MinusLogLikelihood:
    rows: RowFunction
    weights: Vector | None = None

    def value(self, point: Vector) -> float:
        values = self.rows.values(point)
        return -float(values.sum() if self.weights is None else values @ self.weights)

    def expand(self, point: Vector) -> Quadratic:
        value, gradient, hessian, magnitude = self.rows.expansion(point, self.weights)
        return Quadratic(-value, -gradient, -hessian, magnitude, unit=min(1.0, magnitude / self.rows.n))


def covariance_at(
    information: Matrix, scores: Matrix, sample: Sample, option: LikelihoodOption, known: Mask
) -> Covariance:
    """The `known` parameters get null, and still count in K."""
    n, k = scores.shape
    if n <= k and option.type != "iid":
        raise Problem(
            "too_few_observations",
            f'{n:,} rows are too few for the vcov "{option.type}" of {k:,} parameters. Use more rows, or "iid".',
        )
    free = np.flatnonzero(~known)
    sandwich = likelihood_sandwich(information[free][:, free], scores[:, free] if known.any() else scores, sample, k)
    return with_known(likelihood_covariance(sandwich, option), known)
