"""The diagonal blocks H_gg of a hat matrix, one for each cluster, as CR2 and CR3 need them.

The hat matrix includes the dummies of the absorbed fixed effects.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from estimation.covariance.crossing_effects import CrossingEffects
from estimation.numerics.arrays import Cube, Indices, Matrix
from estimation.numerics.fixed_effects.projection import Projection
from estimation.numerics.groups import Groups
from estimation.numerics.linalg.matrix_powers import dense_power, implicit_power
from estimation.numerics.threads import over_blocks, parallel_map, row_blocks

_MOST_DENSE_ROWS = 256
_BATCH_NUMBERS = 2 * _MOST_DENSE_ROWS**2
_LEAST_SHRINKING = 4


@dataclass(frozen=True, eq=False)
class ClusterBatch:
    """Clusters of one size, and a row for each that lists its rows' positions."""

    clusters: Indices
    rows: Indices

    def of(self, values: np.ndarray) -> np.ndarray:
        """The clusters' rows of the values, stacked. Do not write to them: they may be a view."""
        first, last = self.rows[0, 0], self.rows[-1, -1]
        if last - first + 1 == self.rows.size:
            return values[first : last + 1].reshape(*self.rows.shape, *values.shape[1:])
        return values.take(self.rows, axis=0)


@dataclass(frozen=True, eq=False)
class HatBlocks:
    """The H_gg of a batch: `times(V)` is H_gg V, and `power(p)` is (I − H_gg)^p Q_g."""

    times: Callable[[Cube], Cube]
    power: Callable[[float], Cube]


@dataclass(frozen=True, eq=False)
class ClusteredRows:
    """Orthonormal columns Q that are net of the fixed effects, and `targets` beside them, in rows sorted by cluster.

    Only inner products within a cluster mean anything: long clusters are replaced by a few rows that have the same.
    """

    q: Matrix
    targets: Matrix
    clusters: Groups
    """For its sizes and starts."""
    effects: CrossingEffects | None

    @classmethod
    def of(
        cls, x: Matrix, rotation: Matrix, targets: Matrix, clusters: Groups, absorbed: Projection | None
    ) -> "ClusteredRows":
        """Q is X @ rotation. Long clusters are condensed where that shrinks the rows at least fourfold."""
        most_cells = len(x) // _LEAST_SHRINKING - clusters.count * (rotation.shape[1] + targets.shape[1])
        cells, effects = clusters, None
        if absorbed is not None and not all(levels.nested_in(clusters) for levels in absorbed.effects.sets):
            cells = clusters.cross(absorbed.effects.largest)
            for levels in absorbed.effects.others:
                cells = cells.cross(levels) if cells.count <= most_cells else cells
            effects = CrossingEffects.of(absorbed, clusters, cells.order)
        rows = cls(_arranged(x, rotation, cells.order), targets.take(cells.order, axis=0), clusters, effects)
        return rows._condensed(cells) if cells.count <= most_cells else rows

    def batches(self) -> list[ClusterBatch]:
        """Every cluster once, in batches that fit in the cache."""
        by_size, width, batches = Groups.of(self.clusters.sizes), self.q.shape[1], []
        for alike in np.split(by_size.order, by_size.starts[1:-1]):
            size = int(self.clusters.sizes[alike[0]])
            count = _BATCH_NUMBERS // (max(size, width) * max(width, 0 if self.effects is None else size))
            for part in row_blocks(len(alike), max(count, 1)):
                batches.append(ClusterBatch(alike[part], self.clusters.starts[alike[part], None] + np.arange(size)))
        return batches

    def blocks(self, q: Cube, batch: ClusterBatch, effects_only: bool = False) -> HatBlocks:
        """The batch's H_gg, given its rows of Q. No matrix is as wide as a large cluster is long."""
        size, transposed = q.shape[1], q.swapaxes(1, 2)
        if self.effects is None and effects_only:
            return HatBlocks(np.zeros_like, lambda power: q)
        if self.effects is None and size > q.shape[2]:
            identity = np.tile(np.eye(q.shape[2]), (len(q), 1, 1))
            return HatBlocks(
                lambda v: q @ (transposed @ v), lambda power: q @ dense_power(transposed @ q, identity, power)
            )
        if self.effects is None or size <= _MOST_DENSE_ROWS:
            hats = np.zeros((len(q), size, size)) if self.effects is None else self.effects.dense(batch.rows)
            if not effects_only:
                hats += q @ transposed
            return HatBlocks(partial(np.matmul, hats), partial(dense_power, hats, q))
        of_effects = self.effects.implicit(batch.rows[0])  # a cluster of this size is alone in its batch

        def times(values: Matrix) -> Matrix:
            return of_effects(values) if effects_only else of_effects(values) + q[0] @ (transposed[0] @ values)

        return HatBlocks(lambda v: times(v[0])[None], lambda power: implicit_power(times, q[0], power)[None])

    def _condensed(self, cells: Groups) -> "ClusteredRows":
        """Fewer rows with the same inner products within each cluster.

        A cell holds the rows that share their cluster and all fixed effects. Each cell becomes one row, and the
        variation within cells becomes the rows of a square root of its Gram matrix.
        """
        k, width, starts = self.q.shape[1], self.q.shape[1] + self.targets.shape[1], self.clusters.starts
        grams = np.array(parallel_map(self._gram, range(self.clusters.count), numbers=self.q.size))
        if self.effects is None:
            values, sizes, effects = np.vstack(_roots(grams)), np.full(len(grams), width), None
        else:
            lengths = np.sqrt(np.add.reduceat(self.effects.roots**2, cells.starts[:-1]))
            along = sparse.csr_array((self.effects.roots, np.arange(len(self.q)), cells.starts))
            totals = np.hstack([along @ self.q, along @ self.targets]) / lengths[:, None]
            firsts = np.searchsorted(cells.starts, starts)
            explained = np.array([own.T @ own for own in np.split(totals, firsts[1:-1])])
            places = np.repeat(firsts[:-1], width)
            values = np.insert(totals, places, np.vstack(_roots(grams, explained)), axis=0)
            models = np.insert(cells.starts[:-1], places, cells.starts[places])
            sizes, effects = np.diff(firsts) + width, self.effects.like(models, np.insert(lengths, places, 0))
        clusters = Groups.of(np.repeat(np.arange(len(sizes)), sizes))
        return ClusteredRows(values[:, :k].copy(), values[:, k:].copy(), clusters, effects)

    def _gram(self, cluster: int) -> Matrix:
        rows = slice(*self.clusters.starts[cluster : cluster + 2])
        q, targets = self.q[rows], self.targets[rows]
        mixed = targets.T @ q
        return np.block([[q.T @ q, mixed.T], [mixed, targets.T @ targets]])


def _arranged(x: Matrix, rotation: Matrix, order: Indices) -> Matrix:
    """The rows of X·rotation, in this order."""
    arranged, positions = np.empty((len(x), rotation.shape[1])), np.empty(len(x), np.int64)
    positions[order] = np.arange(len(x))

    def place(rows: slice) -> None:
        arranged[positions[rows]] = x[rows] @ rotation

    over_blocks(place, len(x))
    return arranged


def _roots(grams: Cube, explained: Cube | float = 0.0) -> list[Matrix]:
    """For each cluster an R with R'R = gram − explained, accurate on the scale of each column."""
    lengths = np.sqrt(np.einsum("gii->gi", grams))[:, None]
    units = np.where(lengths > 0, lengths, 1)
    values, vectors = np.linalg.eigh((grams - explained) / units / units.swapaxes(1, 2))
    return list(np.sqrt(np.maximum(values, 0))[:, :, None] * vectors.swapaxes(1, 2) * lengths)
