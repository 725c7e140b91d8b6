"""The wild cluster bootstrap's basic step, computed from sums over clusters and without a pass over the rows.

A replicate multiplies the errors u of cluster g by a weight v_g. Its covariance needs, for some column a, each
cluster's total of a times the residuals of u·v on the regressors and fixed effects. That is linear in v.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from estimation.limits import require_memory
from estimation.numerics.arrays import Matrix, Vector
from estimation.numerics.fixed_effects.projection import Projection
from estimation.numerics.groups import Groups, stacked_codes

_MOST_DENSE_CLUSTERS = 256
_MANY_LEVELS, _MOST_SWEEPS = 1_000, 2_000
"""With so many levels outside the largest set of effects, one sweep for each cluster is cheaper than their inverse."""

LinearMap = Callable[[Matrix], Matrix]
"""A G × G matrix, given by what it does to columns of weights."""


@dataclass(frozen=True, eq=False)
class ClusterTotals:
    """`x @ rotation` is an orthonormal basis of the regressors, net of the `absorbed` effects."""

    clusters: Groups
    x: Matrix
    rotation: Matrix
    absorbed: Projection | None

    def of_residuals(self, a: Vector, u: Vector) -> LinearMap:
        """The map from weights v to each cluster's total of a times the residuals of u·v."""
        clusters, totals = self.clusters, self.clusters.sum(a, u)
        a_on_basis, u_on_basis = (clusters.sum(self.x, each) @ self.rotation for each in (a, u))
        absorbed_part = self._absorbed_part(a, u)

        def apply(weights: Matrix) -> Matrix:
            return totals[:, None] * weights - a_on_basis @ (u_on_basis.T @ weights) - absorbed_part(weights)

        return apply(np.eye(clusters.count)).__matmul__ if clusters.count <= _MOST_DENSE_CLUSTERS else apply

    def _absorbed_part(self, a: Vector, u: Vector) -> Callable[[Matrix], Matrix | float]:
        """The same map for the part of u·v that the fixed effects explain. Effects within clusters explain none."""
        absorbed, clusters = self.absorbed, self.clusters
        if absorbed is None or all(levels.nested_in(clusters) for levels in absorbed.effects.sets):
            return lambda weights: 0.0
        root = 1.0 if absorbed.weights is None else np.sqrt(absorbed.weights)
        if absorbed.effects.slope_parameters or (absorbed.levels > _MANY_LEVELS and clusters.count <= _MOST_SWEEPS):
            require_memory(clusters.count**2, "the wild bootstrap with effects that cross the clusters")
            pieces = (np.where(clusters.codes == g, u / root, 0) for g in range(clusters.count))
            columns = [clusters.sum(a * root, piece - absorbed.residuals(piece)) for piece in pieces]
            return np.array(columns).T.__matmul__
        (a_largest, a_others), (u_largest, u_others) = (_by_level(absorbed, clusters, v * root) for v in (a, u))
        u_means = sparse.diags_array(1 / absorbed.group_weights) @ u_largest
        if a_others is None or u_others is None:
            return lambda weights: a_largest.T @ (u_means @ weights)
        inverse = absorbed.reduced_inverse
        return lambda weights: a_largest.T @ (u_means @ weights) + a_others.T @ (inverse @ (u_others @ weights))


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
