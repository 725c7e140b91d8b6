"""An arm's estimate m of a metric, and the variance v of one unit's contribution, so that m has the variance v/n.

    mean        m = ȳ          v = Var(y)
    ratio       m = ȳ/x̄        v = Var((y − m·x)/x̄)             the delta method (Deng, Knoblich and Lu, 2018)
    quantile    m = Q(p)       v = (n − 1)((U − L)/2z)²          U, L = Q(p ± z√(p(1 − p)/n)), z = Φ⁻¹(0.975)
    CUPED       m − θ(c − c̄)   v = Var(y − θc)                   (Deng, Xu, Kohavi and Walker, 2013)

c is the arm's mean or ratio before the experiment. c̄ and the least-squares slope θ come from the two compared arms as
one sample, with ratios linearized. Python: tea-tasting's `Mean` and `RatioOfMeans`.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from estimation.models.experiments.moments import CellMoments
from estimation.numerics.arrays import Indices, Matrix, Vector
from estimation.numerics.groups import Groups
from estimation.numerics.tolerances import CANCELLATION, ROUNDING

_Z = special.ndtri(0.975)


@dataclass(frozen=True, eq=False)
class ArmEstimates:
    """An entry for each cell, which is an arm within a level of a segment. NaN stands for what does not exist."""

    n: Vector
    estimate: Vector
    unit_variance: Vector

    @property
    def variance(self) -> Vector:
        return self.unit_variance / self.n

    def take(self, cells: Indices) -> "ArmEstimates":
        return ArmEstimates(self.n[cells], self.estimate[cells], self.unit_variance[cells])


def mean_estimates(moments: CellMoments, outcomes: int) -> ArmEstimates:
    """The metric is the first variable's mean, or with two `outcomes` the ratio of the first two."""
    estimate, gradient = _linearized(moments, slice(outcomes))
    return ArmEstimates(moments.n, estimate, _variance(moments, gradient))


def cuped_estimates(
    moments: CellMoments, outcomes: int, controls: Indices, treated: Indices
) -> tuple[ArmEstimates, ArmEstimates]:
    """The adjusted estimates of each pair of cells. The variables after the `outcomes` are the covariates."""
    pairs, outcome, covariate = np.arange(len(controls)), slice(outcomes), slice(outcomes, None)
    both = moments.take(np.concatenate([controls, treated])).pooled(np.tile(pairs, 2), len(pairs))
    (_, of_outcome), (center, of_covariate) = _linearized(both, outcome), _linearized(both, covariate)
    spread = _variance(both, of_covariate)
    theta = np.where(spread > 0, both.covariance(of_outcome, of_covariate) / spread, 0)

    def adjusted(arm: CellMoments) -> ArmEstimates:
        (estimate, gradient), (before, gradient_before) = _linearized(arm, outcome), _linearized(arm, covariate)
        shift = np.where(theta != 0, theta * (before - center), 0)
        gradient -= np.where(theta[:, None] != 0, theta[:, None] * gradient_before, 0)
        return ArmEstimates(arm.n, estimate - shift, _variance(arm, gradient))

    return adjusted(moments.take(controls)), adjusted(moments.take(treated))


def quantile_estimates(values: Vector, cells: Indices, count: int, p: float) -> ArmEstimates:
    """Quantiles are of R's type 7. Unit i is in the cell `cells[i]`, and only the first `count` cells are wanted."""
    n, (estimate, unit_variance) = np.zeros(count), np.full((2, count), np.nan)
    kept = ~np.isnan(values) & (cells < count)
    values, cells = values[kept], cells[kept]
    groups = Groups.of(cells)
    for cell, own in zip(cells[groups.first_rows], np.split(values[groups.order], groups.starts[1:-1]), strict=False):
        margin = _Z * np.sqrt(p * (1 - p) / len(own))
        low, estimate[cell], high = np.quantile(own, np.clip([p - margin, p, p + margin], 0, 1))
        n[cell] = len(own)
        if margin <= min(p, 1 - p):
            unit_variance[cell] = (len(own) - 1) * ((high - low) / (2 * _Z)) ** 2
    return ArmEstimates(n, estimate, unit_variance)


def _linearized(moments: CellMoments, variables: slice) -> tuple[Vector, Matrix]:
    """The mean of one variable or the ratio of two means, and its gradient in all the means."""
    means, gradient = moments.means[:, variables], np.zeros(moments.means.shape)
    if means.shape[1] == 1:
        gradient[:, variables] = 1
        return np.where(moments.n > 0, means[:, 0], np.nan), gradient
    denominator = np.where(means[:, 1] != 0, means[:, 1], np.nan)
    ratio = means[:, 0] / denominator
    gradient[:, variables] = np.column_stack([1 / denominator, -ratio / denominator])
    return ratio, gradient


def _variance(moments: CellMoments, gradient: Matrix) -> Vector:
    """The variance of a linear combination, and exactly 0 where no more than rounding error is left of it."""
    variance = moments.covariance(gradient, gradient)
    deviations = np.sqrt(np.einsum("cii->ci", moments.products).clip(0) / np.maximum(moments.n - 1, 1)[:, None])
    uncancelled, size = (np.abs(gradient * each).sum(axis=1) for each in (deviations, moments.means))
    return np.where(variance <= ROUNDING * uncancelled**2 + (CANCELLATION * size) ** 2, 0, variance)
