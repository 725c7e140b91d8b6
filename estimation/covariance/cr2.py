"""The bias-reduced cluster-robust covariance CR2 (Bell and McCaffrey, 2002), with Satterthwaite's degrees of freedom.

    V = (X′X)⁻¹ [Σ u_g u_g′] (X′X)⁻¹,   u_g = X_g′A_g e_g,   A_g = (I − H_gg)^(−1/2)

H_gg is the block of the hat matrix for cluster g. Where fixed effects make I − H_gg singular, A_g is the root of its
pseudoinverse (Pustejovsky and Tipton, 2018). R: `clubSandwich::vcovCR(type = "CR2")`, `estimatr::lm_robust`.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from estimation.covariance.clustered import describe, read_clusters
from estimation.covariance.hat_blocks import ClusterBatch, ClusteredRows
from estimation.covariance.matrix import Covariance
from estimation.covariance.options import FewClusters
from estimation.covariance.sandwich import Sandwich
from estimation.limits import require_memory
from estimation.numerics.arrays import Indices, Matrix, Vector
from estimation.numerics.threads import parallel_map, row_blocks

_NO_VARIANCE = 1e-20
"""Contrasts have norm 1, so a smaller expected variance is the square of rounding error."""
_MOST_CANCELLATION = 30
"""A cluster whose term exceeds the result by this factor is not subtracted, which would lose three digits."""


def cr2(sandwich: Sandwich, option: FewClusters) -> Covariance:
    """Each row of the bread gets its own degrees of freedom, so a bread of J @ bread gives those of the contrasts J."""
    clusterings = read_clusters(sandwich.sample, option)
    (clusters,), scores = clusterings.values(), sandwich.scores
    rows = ClusteredRows.of(scores.x, scores.rotation, scores.errors[:, None], clusters, sandwich.absorbed)
    errors, g = rows.targets[:, 0], clusters.count
    lengths = np.linalg.norm(sandwich.bread, axis=1, keepdims=True)
    contrasts = sandwich.bread / np.where(lengths > 0, lengths, 1)
    totals, influences = np.empty((g, rows.q.shape[1])), np.empty((len(contrasts), len(errors)))
    squares, explained = np.empty((2, len(contrasts), g))

    def adjust(batch: ClusterBatch) -> None:
        blocks = rows.blocks(batch.of(rows.q), batch)
        adjusted = blocks.power(-1 / 2)
        totals[batch.clusters] = (batch.of(errors)[:, None] @ adjusted)[:, 0]
        w = (adjusted.reshape(-1, adjusted.shape[2]) @ contrasts.T).reshape(*batch.rows.shape, -1)
        influences[:, batch.rows] = w.transpose(2, 0, 1)
        squares[:, batch.clusters] = np.einsum("gij,gij->jg", w, w)
        explained[:, batch.clusters] = np.einsum("gij,gij->jg", w, blocks.times(w))

    def degrees(j: int) -> float:
        return _satterthwaite(_Projected.of(rows, influences[j]), squares[j], explained[j])

    parallel_map(adjust, rows.batches(), numbers=rows.q.size)
    term_df = np.array(parallel_map(degrees, range(len(contrasts)), numbers=rows.q.size))
    return Covariance(sandwich.bread, totals.T @ totals, g - 1, describe(option, clusterings), term_df, most_rank=g - 1)


def _satterthwaite(projected: "_Projected", squares: Vector, explained: Vector) -> float:
    """(tr P'P)²/tr((P'P)²). With w_g = A_g X_g B_j, entry g, h of P'P is δ_gh w_g'w_g − w_g'H_gh w_h.

    The squares off the diagonal add up to those of all entries less the diagonal's, which needs no G × G matrix.
    That loses digits to a cluster of high leverage, whose entries are therefore computed one by one.
    """
    diagonal, count = squares - explained, len(squares)
    if not diagonal.sum() > _NO_VARIANCE:
        return count - 1  # the term has no variance to estimate
    one_by_one = (explained > _MOST_CANCELLATION * np.linalg.norm(diagonal)) | (count <= projected.width)
    chosen, rest = np.flatnonzero(one_by_one), np.flatnonzero(~one_by_one)
    off_diagonal = projected.take(rest).squared_norm() - explained[rest] @ explained[rest] if len(rest) else 0.0
    for part in row_blocks(len(chosen), 1 + 2**22 // count) if len(chosen) else []:
        entries = projected.products_with(projected.take(chosen[part]))
        entries[chosen[part], np.arange(entries.shape[1])] = 0
        off_diagonal += np.square(entries).sum(axis=1) @ np.where(one_by_one, 1, 2)
    return float(diagonal.sum() ** 2 / (diagonal @ diagonal + off_diagonal))


@dataclass(frozen=True, eq=False)
class _Projected:
    """H w_g for each cluster g, as a row of coordinates on Q, on the largest set of fixed effects, and on the others.

    The first two bases are orthonormal. The third has the inner product `metric`, the last element of `effects`.
    """

    q: Matrix
    effects: tuple[sparse.csr_array, sparse.csr_array, Matrix] | None

    @classmethod
    def of(cls, rows: ClusteredRows, influence: Vector) -> "_Projected":
        w = sparse.csr_array((influence, np.arange(len(influence)), rows.clusters.starts))
        if (effects := rows.effects) is None:
            return cls(w @ rows.q, None)
        largest = w @ effects.largest_dummies
        others = w @ effects.other_dummies - _product(largest, effects.shares)
        return cls(w @ rows.q, (largest @ sparse.diags_array(np.sqrt(effects.inverse_totals)), others, effects.inverse))

    @property
    def width(self) -> int:
        return self.q.shape[1] + (0 if self.effects is None else len(self.effects[2]))

    def take(self, clusters: Indices) -> "_Projected":
        if len(clusters) == len(self.q):
            return self
        if self.effects is None:
            return _Projected(self.q[clusters], None)
        largest, others, metric = self.effects
        return _Projected(self.q[clusters], (largest[clusters], others[clusters], metric))

    def products_with(self, some: "_Projected") -> Matrix:
        """w_g'H_gh w_h, for every cluster g here and every h of `some`."""
        products = self.q @ some.q.T
        if self.effects is not None and some.effects is not None:
            largest, others, metric = self.effects
            products += (largest @ some.effects[0].T).toarray() + others @ (some.effects[1] @ metric).T
        return products

    def squared_norm(self) -> float:
        """The sum of the squares of all those products, from the cross-products of the coordinates."""
        total = np.square(self.q.T @ self.q).sum()
        if self.effects is None:
            return float(total)
        largest, others, metric = self.effects
        with_q, mixed, own = others.T @ self.q, _product(largest.T, others), (others.T @ others) @ metric
        pairs = _product(*min((largest.T, largest), (largest, largest.T), key=lambda pair: _most_entries(*pair)))
        across = np.square(largest.T @ self.q).sum() + np.vdot(with_q, metric @ with_q)
        across += np.vdot((mixed.T @ mixed).toarray(), metric)
        return float(total + 2 * across + pairs.data @ pairs.data + np.sum(own * own.T))


def _most_entries(left: sparse.sparray, right: sparse.sparray) -> float:
    products = left.count_nonzero(axis=0).astype(float) @ right.count_nonzero(axis=1)
    return float(min(products, left.shape[0] * right.shape[1]))


def _product(left: sparse.sparray, right: sparse.sparray) -> sparse.sparray:
    require_memory(8 * _most_entries(left, right), 'the degrees of freedom of "cr2" ("cr3" needs none)')
    return left @ right
