"""The scores and the bread of a fit, from which every sandwich covariance is computed (Zeileis, 2006).

R: `sandwich::estfun` and `sandwich::bread`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimation.design.sample import Sample
from estimation.design.timeline import Timeline
from estimation.numerics.arrays import Matrix, Vector
from estimation.numerics.fixed_effects.projection import Projection
from estimation.numerics.groups import Groups
from estimation.numerics.linalg.gram import rotated_cross_product
from estimation.numerics.linalg.least_squares import squared_row_norms

MOST_PAIRS = 0.25
"""Scores add up to 0, so a covariance that counts this share of all pairs of rows is too small by about as much."""


@dataclass(frozen=True, eq=False)
class Scores:
    """Row i is `(x[i] @ rotation) * errors[i]`. It is held in these factors, so no second n × k matrix is needed.

    The rotation should whiten: for least squares it is R⁻¹, which makes `x @ rotation` orthonormal. Sums of products
    then lose no digits, however nearly collinear the columns are.
    """

    x: Matrix
    errors: Vector
    rotation: Matrix

    def dense(self) -> Matrix:
        scores = self.x @ self.rotation
        scores *= self.errors[:, None]
        return scores

    def outer(self, factors: Vector | None = None) -> Matrix:
        """Σ sᵢsᵢ', with each score first multiplied by its factor."""
        weights = np.square(self.errors if factors is None else self.errors * factors)
        return rotated_cross_product(self.x, weights, self.rotation)

    def totals(self, groups: Groups) -> Matrix:
        """The sum of each group's scores."""
        return groups.sum(self.x, self.errors) @ self.rotation


@dataclass(frozen=True, eq=False)
class FirstStage:
    """For two-stage least squares, whose `Scores.x` are the instruments.

    `rotation` makes those orthonormal, and `second_rotation` does so for the fit of the `regressors` on them.
    """

    rotation: Matrix
    regressors: Matrix
    second_rotation: Matrix


@dataclass(frozen=True, eq=False)
class Sandwich:
    """The estimates' error is about `bread @ Σ scores`, so their covariance is `bread @ M @ bread.T`."""

    bread: Matrix
    scores: Scores
    sample: Sample
    """The rows of the scores, from which clusters, periods and coordinates are read."""
    parameters: int
    """K: the coefficients and the absorbed parameters."""
    absorbed: Projection | None = None
    names: Sequence[str] = ()
    """Of the regressors, for messages."""
    first_stage: FirstStage | None = None

    @property
    def n(self) -> int:
        return len(self.scores.x)

    @cached_property
    def period_totals(self) -> tuple[Matrix, Timeline]:
        """The sum of the scores in each period of `index.time`, and those periods as a single series."""
        periods = Groups.of(self.sample.periods)
        return self.scores.totals(periods), Timeline(
            Groups.single(periods.count), self.sample.periods[periods.first_rows]
        )

    @cached_property
    def leverages(self) -> Vector:
        """For least squares: the hat matrix's diagonal, the fixed effects included."""
        within = squared_row_norms(self.scores.x, self.scores.rotation)
        return within if self.absorbed is None else within + self.absorbed.leverages()
