"""Bell and McCaffrey's cluster-robust covariance, CR2, with Satterthwaite's degrees of freedom."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from estimation.covariance.clustered import describe, read_clusters
from estimation.covariance.hat_blocks import Batch, ClusteredRows
from estimation.covariance.matrix import Covariance
from estimation.covariance.options import FewClusters
from estimation.covariance.sandwich import Sandwich
from estimation.limits import require_memory
from estimation.numerics.arrays import Indices, Matrix, Vector
from estimation.numerics.threads import parallel_map, row_blocks


def bias_reduced(sandwich: Sandwich, option: FewClusters) -> Covariance:
    """Σ u_g u_g', where u_g = X_g'A_g e_g and A_g = (I − H_gg)^(−1/2)."""
    clusterings = read_clusters(sandwich.sample, option)
    (clusters,), scores = clusterings.values(), sandwich.scores
    rows = ClusteredRows.of(scores.x, scores.rotation, scores.errors[:, None], clusters, sandwich.absorbed)
    errors, g = rows.targets[:, 0], clusters.count
    lengths = np.linalg.norm(sandwich.bread, axis=1, keepdims=True)
    contrasts = sandwich.bread / np.where(lengths > 0, lengths, 1)
    totals, influences = np.empty((g, rows.q.shape[1])), np.empty((len(contrasts), len(errors)))
    squares, explained = np.empty((2, len(contrasts), g))

    def adjust(batch: Batch) -> None:
        blocks = rows.blocks(batch.of(rows.q), batch)
        adjusted = blocks.power(-1 / 2)
        totals[batch.clusters] = (batch.of(errors)[:, None] @ adjusted)[:, 0]
        w = (adjusted.reshape(-1, adjusted.shape[2]) @ contrasts.T).reshape(*batch.rows.shape, -1)
        influences[:, batch.rows] = w.transpose(2, 0, 1)
        squares[:, batch.clusters] = np.einsum("gij,gij->jg", w, w)
        explained[:, batch.clusters] = np.einsum("gij,gij->jg", w, blocks.times(w))

    def degrees(j: int) -> float:
        return _satterthwaite(_Fitted.of(rows, influences[j]), squares[j], explained[j])

    parallel_map(adjust, rows.batches(), numbers=rows.q.size)
    term_df = np.array(parallel_map(degrees, range(len(contrasts)), numbers=rows.q.size))
    return Covariance(sandwich.bread, totals.T @ totals, g - 1, describe(option, clusterings), term_df, most_rank=g - 1)


def _satterthwaite(fitted: "_Fitted", squares: Vector, explained: Vector) -> float:
    """(tr P'P)²/tr((P'P)²). With w_g = A_g X_g B_j, entry g, h of P'P is δ_gh w_g'w_g − w_g'H_gh w_h.

    The squares off the diagonal add up to those of all entries less the diagonal's, which needs no G × G matrix.
    That loses digits to a cluster of high leverage, whose entries are therefore computed one by one.
    """
    diagonal, count = squares - explained, len(squares)
    if not diagonal.sum() > 1e-20:
        return count - 1  # the term has no variance to estimate
    singly = (explained > 30 * np.linalg.norm(diagonal)) | (count <= fitted.width)
    chosen, rest = np.flatnonzero(singly), np.flatnonzero(~singly)
    off_diagonal = fitted.take(rest).squared_norm() - explained[rest] @ explained[rest] if len(rest) else 0.0
    for part in row_blocks(len(chosen), 1 + 2**22 // count) if len(chosen) else []:
        entries = fitted.products_with(fitted.take(chosen[part]))
        entries[chosen[part], np.arange(entries.shape[1])] = 0
        off_diagonal += np.square(entries).sum(axis=1) @ np.where(singly, 1, 2)
    return float(diagonal.sum() ** 2 / (diagonal @ diagonal + off_diagonal))


@dataclass(frozen=True, eq=False)
class _Fitted:
    """Each cluster's H w_g, as a row of coordinates: on Q, on the largest set of fixed effects, and on the others.

    The first two are orthonormal; the last go by the inner product `metric`.
    """

    q: Matrix
    effects: tuple[sparse.csr_array, sparse.csr_array, Matrix] | None

    @classmethod
    def of(cls, rows: ClusteredRows, influence: Vector) -> "_Fitted":
        w = sparse.csr_array((influence, np.arange(len(influence)), rows.clusters.starts))
        if (effects := rows.effects) is None:
            return cls(w @ rows.q, None)
        largest = w @ effects.largest_dummies
        others = w @ effects.other_dummies - _product(largest, effects.shares)
        return cls(w @ rows.q, (largest @ sparse.diags_array(np.sqrt(effects.inverse_totals)), others, effects.inverse))

    @property
    def width(self) -> int:
        return self.q.shape[1] + (0 if self.effects is None else len(self.effects[2]))

    def take(self, clusters: Indices) -> "_Fitted":
        if len(clusters) == len(self.q):
            return self
        if self.effects is None:
            return _Fitted(self.q[clusters], None)
        largest, others, metric = self.effects
        return _Fitted(self.q[clusters], (largest[clusters], others[clusters], metric))

    def products_with(self, some: "_Fitted") -> Matrix:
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
    meetings = left.count_nonzero(axis=0).astype(float) @ right.count_nonzero(axis=1)
    return float(min(meetings, left.shape[0] * right.shape[1]))


def _product(left: sparse.sparray, right: sparse.sparray) -> sparse.sparray:
    require_memory(8 * _most_entries(left, right), 'the degrees of freedom of "cr2" ("cr3" needs none)')
    return left @ right
