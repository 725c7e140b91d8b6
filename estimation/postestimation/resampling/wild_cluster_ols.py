"""The wild cluster bootstrap of one linear restriction, on sums over clusters.

The restriction's estimate errs by a'u, for errors u. Let its distance from the null be δ. The residuals under the null
are then e + δ·a/a'a, so a replicate's estimate is linear in δ and its variance quadratic. So five numbers for each
replicate give its t statistic under every null at once (Roodman, MacKinnon, Nielsen and Webb, 2019).
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from estimation.covariance.clustered import cluster_factor
from estimation.covariance.sandwich import Sandwich
from estimation.numerics.arrays import Matrix, Vector
from estimation.numerics.fixed_effects.projection import Projection
from estimation.numerics.groups import Groups, stacked_codes
from estimation.numerics.jit import vector_kernel

MOMENTS = 5
_TIE = 1 - 1e-9
_ROUNDING = 1e-6
_MOST_DENSE_CLUSTERS = 256

Product = Callable[[Matrix], Matrix]
"""A G × G matrix, given by what it does to columns of weights."""


class ClusterSums:
    """δ is measured in standard errors, which makes it the t statistic."""

    def __init__(self, sandwich: Sandwich, restriction: Vector, clusters: Groups) -> None:
        self.sandwich, self.clusters, scores = sandwich, clusters, sandwich.scores
        self.a = scores.x @ (scores.rotation @ (restriction @ sandwich.bread))
        self.factor = cluster_factor(sandwich, [clusters])
        self.std_error = float(np.sqrt(self.factor) * np.linalg.norm(clusters.sum(self.a, scores.errors)))
        self._a_on_columns = clusters.sum(scores.x, self.a) @ scores.rotation
        directions = (scores.errors / self.std_error, self.a / (self.a @ self.a))
        self._totals = np.array([clusters.sum(self.a, u) for u in directions])
        self._products = [self._score_product(u, totals) for u, totals in zip(directions, self._totals, strict=True)]

    def moments(self, weights: Matrix) -> Matrix:
        """For each column of weights: the estimate's two coefficients in δ, and the variance's three."""
        fixed, moving = (product(weights) for product in self._products)
        variance = [np.einsum("gb,gb->b", *pair) for pair in ((fixed, fixed), (fixed, moving), (moving, moving))]
        return _with_exact_ties(np.column_stack([*(self._totals @ weights), *(self.factor * np.array(variance))]))

    def _score_product(self, u: Vector, totals: Vector) -> Product:
        """From weights v to each cluster's total of a times the residuals of u·v."""
        scores, count = self.sandwich.scores, self.clusters.count
        u_on_columns = self.clusters.sum(scores.x, u) @ scores.rotation
        through_effects = self._effects_product(u)

        def product(weights: Matrix) -> Matrix:
            return (
                totals[:, None] * weights - self._a_on_columns @ (u_on_columns.T @ weights) - through_effects(weights)
            )

        return product(np.eye(count)).__matmul__ if count <= _MOST_DENSE_CLUSTERS else product

    def _effects_product(self, u: Vector) -> Callable[[Matrix], Matrix | float]:
        """The part of u·v that the fixed effects take. Those within clusters take none."""
        absorbed, clusters = self.sandwich.absorbed, self.clusters
        if absorbed is None or all(levels.nested_in(clusters) for levels in absorbed.effects.sets):
            return lambda weights: 0.0
        root = 1.0 if absorbed.weights is None else np.sqrt(absorbed.weights)
        if absorbed.levels > 1_000 and clusters.count <= 2_000:
            pieces = (np.where(clusters.codes == g, u / root, 0) for g in range(clusters.count))
            columns = [clusters.sum(self.a * root, piece - absorbed.residuals(piece)) for piece in pieces]
            return np.array(columns).T.__matmul__
        (a_largest, a_others), (u_largest, u_others) = (_by_level(absorbed, clusters, v * root) for v in (self.a, u))
        u_means = sparse.diags_array(1 / absorbed.group_weights) @ u_largest
        if a_others is None or u_others is None:
            return lambda weights: a_largest.T @ (u_means @ weights)
        inverse = absorbed.reduced_inverse
        return lambda weights: a_largest.T @ (u_means @ weights) + a_others.T @ (inverse @ (u_others @ weights))


def _with_exact_ties(moments: Matrix) -> Matrix:
    """Equal weights give |t*| = |t| under every null. Rounding, which grows with δ, must not break that tie."""
    flat = np.flatnonzero(moments[:, 4] <= (_ROUNDING * moments[:, 1]) ** 2)
    offset, slope, variance = moments[flat, :3].T
    ties = flat[(np.abs(offset / slope) <= _ROUNDING) & (np.abs(variance / slope**2 - 1) <= _ROUNDING)]
    moments[ties] *= 0, 1, 0, 0, 0
    moments[ties, 2] = moments[ties, 1] ** 2
    return moments


def _by_level(
    absorbed: Projection, clusters: Groups, values: Vector
) -> tuple[sparse.csr_array, sparse.csr_array | None]:
    """Totals by level and cluster: for the largest set of effects, and for the others net of it."""
    effects = absorbed.effects
    largest = sparse.csr_array(
        (values, (effects.largest.codes, clusters.codes)), (effects.largest.count, clusters.count)
    )
    if not effects.others:
        return largest, None
    levels, sets = stacked_codes(effects.others)[0], len(effects.others)
    places = (levels.ravel(), clusters.codes.repeat(sets))
    others = sparse.csr_array((values.repeat(sets), places), (absorbed.levels, clusters.count))
    return largest, others - absorbed.group_shares.T @ largest


def bootstrap_t(moments: Matrix, t: float) -> Vector:
    """`moments` has a column for each replicate."""
    return (moments[0] + t * moments[1]) / np.sqrt(moments[2] + t * (2 * moments[3] + t * moments[4]))


@vector_kernel
def p_value(moments: Matrix, t: float) -> float:
    """The share of replicates with |t*| ≥ |t|, ties included, where the null puts the statistic at t."""
    count = 0
    for b in range(moments.shape[1]):
        variance = moments[2, b] + t * (2 * moments[3, b] + t * moments[4, b])
        count += (moments[0, b] + t * moments[1, b]) ** 2 >= (_TIE * t) ** 2 * variance
    return count / moments.shape[1]
