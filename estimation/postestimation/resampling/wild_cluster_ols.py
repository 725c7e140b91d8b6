"""The restricted wild cluster bootstrap of one linear restriction on a least-squares fit.

The restriction's estimate errs by a'u, for errors u. Let its distance from the null be δ. The residuals under the null
are then e + δ·a/a'a, so a replicate's estimate is linear in δ and its variance quadratic. So five numbers for each
replicate give its t statistic under every null at once (Roodman, Nielsen, MacKinnon and Webb, 2019).
"""

import numpy as np

from estimation.covariance.clustered import cluster_factor
from estimation.covariance.sandwich import Sandwich
from estimation.numerics.arrays import Matrix, Vector
from estimation.numerics.groups import Groups
from estimation.numerics.jit import vector_kernel
from estimation.postestimation.resampling.cluster_totals import ClusterTotals

_TIE = 1 - 1e-9
"""A replicate whose |t*| is at least this share of |t| ties with it."""
_EQUAL_WEIGHTS = 1e-6
"""How closely a replicate must reproduce the sample for it to count as one whose weights are all equal."""


class WildClusterOls:
    """δ is measured in standard errors, which makes it the t statistic."""

    width = 5
    """How many numbers are kept of each replicate."""

    def __init__(self, sandwich: Sandwich, restriction: Vector, std_error: float, clusters: Groups) -> None:
        scores, self.factor = sandwich.scores, cluster_factor(sandwich, [clusters])
        self.numbers_per_replicate = clusters.count
        a = scores.x @ (scores.rotation @ (restriction @ sandwich.bread))
        totals = ClusterTotals(clusters, scores.x, scores.rotation, sandwich.absorbed)
        errors = (scores.errors / std_error, a / (a @ a))
        self._estimates = np.array([clusters.sum(a, u) for u in errors])
        self._scores = [totals.of_residuals(a, u) for u in errors]

    def replicates(self, weights: Matrix) -> Matrix:
        """A row for each column of weights: the estimate's two coefficients in δ, and the variance's three."""
        fixed, moving = (scores(weights) for scores in self._scores)
        variance = [np.einsum("gb,gb->b", *pair) for pair in ((fixed, fixed), (fixed, moving), (moving, moving))]
        return _with_exact_ties(np.column_stack([*(self._estimates @ weights), *(self.factor * np.array(variance))]))

    def t_statistics(self, kept: Matrix, t: float) -> Vector:
        """Under the null that puts the sample's statistic at t. `kept` has a column for each replicate."""
        return (kept[0] + t * kept[1]) / np.sqrt(kept[2] + t * (2 * kept[3] + t * kept[4]))

    def p_value(self, kept: Matrix, t: float) -> float:
        """The share of replicates with |t*| ≥ |t|, ties included."""
        return _p_value(kept, t)


def _with_exact_ties(moments: Matrix) -> Matrix:
    """Equal weights give |t*| = |t| under every null. Rounding, which grows with δ, must not break that tie."""
    flat = np.flatnonzero(moments[:, 4] <= (_EQUAL_WEIGHTS * moments[:, 1]) ** 2)
    offset, slope, variance = moments[flat, :3].T
    ties = flat[(np.abs(offset / slope) <= _EQUAL_WEIGHTS) & (np.abs(variance / slope**2 - 1) <= _EQUAL_WEIGHTS)]
    moments[ties] *= 0, 1, 0, 0, 0
    moments[ties, 2] = moments[ties, 1] ** 2
    return moments


@vector_kernel
def _p_value(moments: Matrix, t: float) -> float:
    count = 0
    for b in range(moments.shape[1]):
        variance = moments[2, b] + t * (2 * moments[3, b] + t * moments[4, b])
        count += (moments[0, b] + t * moments[1, b]) ** 2 >= (_TIE * t) ** 2 * variance
    return count / moments.shape[1]
