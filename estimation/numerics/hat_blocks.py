"""H_gg: the blocks that clusters cut from the diagonal of a hat matrix, the fixed effects' dummies included.

They are only ever applied to columns that are net of the fixed effects. So a level that lies within one cluster, to
whose dummy those columns are orthogonal there, can be left out of H_gg.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from estimation.numerics.arrays import CodeMatrix, Codes, Cube, Indices, Matrix, Vector
from estimation.numerics.effects import Projection
from estimation.numerics.groups import Groups, stacked_codes
from estimation.numerics.jit import kernel
from estimation.numerics.matrix_powers import dense_power, implicit_power
from estimation.numerics.threads import over_blocks, row_blocks

_MOST_DENSE_ROWS = 256
_BATCH_NUMBERS = 2 * _MOST_DENSE_ROWS**2


@dataclass(frozen=True, eq=False)
class Batch:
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
class Blocks:
    """The H_gg of a batch: `times(V)` is H_gg V, and `power(p)` is (I − H_gg)^p Q_g."""

    times: Callable[[Cube], Cube]
    power: Callable[[float], Cube]


class CrossingEffects:
    """The dummies' hat matrix as U U'/totals + D̃ S⁻ D̃'. U is the largest set, and D̃ the others, net of it."""

    def __init__(self, projection: Projection, clusters: Groups) -> None:
        largest, others = projection.effects.largest, projection.effects.others
        cells = clusters.cross(largest)
        self.order = cells.order
        self.codes = largest.codes[self.order]
        self.roots = np.ones(len(self.order)) if projection.weights is None else np.sqrt(projection.weights[self.order])
        crosses = np.bincount(largest.codes[cells.first_rows]) > 1
        self.inverse_totals = crosses / projection.group_weights
        self.levels = stacked_codes(others)[0][self.order] if others else np.empty((len(self.order), 0), np.int32)
        self.inverse = projection.reduced_inverse if others else np.empty((0, 0))
        self.shares = projection.group_shares if others else sparse.csr_array((largest.count, 0))

    @cached_property
    def largest_dummies(self) -> sparse.csr_array:
        """U, without the levels that lie within one cluster."""
        roots = self.roots * (self.inverse_totals > 0)[self.codes]
        dummies = _dummies(self.codes[:, None], roots, len(self.inverse_totals))
        dummies.eliminate_zeros()
        return dummies

    @cached_property
    def other_dummies(self) -> sparse.csr_array:
        return _dummies(self.levels, self.roots, len(self.inverse))

    def dense(self, batch: Batch) -> Cube:
        layout = (self.codes, self.levels, self.roots, self.inverse_totals, self.inverse)
        return _dense_blocks(batch.rows[:, 0], batch.rows.shape[1], *layout, *self._share_entries)

    def implicit(self, rows: Indices) -> Callable[[Matrix], Matrix]:
        """The product with one cluster's block."""
        present, cells = np.unique(self.codes[rows], return_inverse=True)
        shares, inverse_totals = self.shares[present], self.inverse_totals[present, None]
        touched = np.unique(shares.indices)
        shares, inverse = shares[:, touched], self.inverse[np.ix_(touched, touched)]
        local = np.column_stack([cells, len(present) + np.searchsorted(touched, self.levels[rows])])
        dummies = _dummies(local, self.roots[rows], len(present) + len(touched))
        transposed, shares_transposed = dummies.T, shares.T

        def times(values: Matrix) -> Matrix:
            totals = transposed @ values
            largest, others = totals[: len(present)], totals[len(present) :]
            others[:] = inverse @ (others - shares_transposed @ largest)
            largest[:] = inverse_totals * largest - shares @ others
            return dummies @ totals

        return times

    @cached_property
    def _share_entries(self) -> tuple[Indices, Indices, Vector]:
        return self.shares.indptr.astype(np.int64), self.shares.indices.astype(np.int64), self.shares.data


class ClusteredRows:
    """Orthonormal columns Q = X·rotation that are net of the fixed effects, with their rows sorted by cluster."""

    def __init__(self, x: Matrix, rotation: Matrix, clusters: Groups, absorbed: Projection | None) -> None:
        self.clusters, self.effects = clusters, None
        if absorbed is not None and not all(levels.nested_in(clusters) for levels in absorbed.effects.sets):
            self.effects = CrossingEffects(absorbed, clusters)
        self.order = clusters.order if self.effects is None else self.effects.order
        self.positions = np.arange(len(x))
        self.q = self.arrange(x, rotation)

    def arrange(self, x: Matrix, rotation: Matrix) -> Matrix:
        """X·rotation, in the order of these rows."""
        arranged, positions = np.empty((len(x), rotation.shape[1])), np.empty(len(x), np.int64)
        positions[self.order] = self.positions

        def place(rows: slice) -> None:
            arranged[positions[rows]] = x[rows] @ rotation

        over_blocks(place, len(x))
        return arranged

    def batches(self) -> list[Batch]:
        """Every cluster once, in batches that fit in the cache."""
        by_size, width, batches = Groups.of(self.clusters.sizes), self.q.shape[1], []
        for alike in np.split(by_size.order, by_size.starts[1:-1]):
            size = int(self.clusters.sizes[alike[0]])
            count = _BATCH_NUMBERS // (max(size, width) * max(width, 0 if self.effects is None else size))
            for part in row_blocks(len(alike), max(count, 1)):
                batches.append(Batch(alike[part], self.clusters.starts[alike[part], None] + np.arange(size)))
        return batches

    def blocks(self, q: Cube, batch: Batch, effects_only: bool = False) -> Blocks:
        """The batch's H_gg, given its rows of Q. No matrix is as wide as a large cluster is long."""
        size, turned = q.shape[1], q.swapaxes(1, 2)
        if self.effects is None and effects_only:
            return Blocks(np.zeros_like, lambda power: q)
        if self.effects is None and size > q.shape[2]:
            identity = np.tile(np.eye(q.shape[2]), (len(q), 1, 1))
            return Blocks(lambda v: q @ (turned @ v), lambda power: q @ dense_power(turned @ q, identity, power))
        if self.effects is None or size <= _MOST_DENSE_ROWS:
            hats = np.zeros((len(q), size, size)) if self.effects is None else self.effects.dense(batch)
            if not effects_only:
                hats += q @ turned
            return Blocks(partial(np.matmul, hats), partial(dense_power, hats, q))
        of_effects = self.effects.implicit(batch.rows[0])  # a cluster of this size is alone in its batch

        def times(values: Matrix) -> Matrix:
            return of_effects(values) if effects_only else of_effects(values) + q[0] @ (turned[0] @ values)

        return Blocks(lambda v: times(v[0])[None], lambda power: implicit_power(times, q[0], power)[None])


def _dummies(levels: np.ndarray, roots: Vector, count: int) -> sparse.csr_array:
    rows, sets = levels.shape
    return sparse.csr_array((np.repeat(roots, sets), levels.flatten(), sets * np.arange(rows + 1)), shape=(rows, count))


@kernel
def _dense_blocks(
    firsts: Indices,
    size: int,
    codes: Codes,
    levels: CodeMatrix,
    roots: Vector,
    inverse_totals: Vector,
    inverse: Matrix,
    pointers: Indices,
    columns: Indices,
    shares: Vector,
) -> Cube:
    """The dummies' blocks for the clusters that start at `firsts`. Rows of one level of the largest set adjoin."""
    blocks, width = np.empty((len(firsts), size, size)), len(inverse)
    centre, pulled, touched, seen = np.empty(width), np.empty(width), np.empty(width, np.int64), np.full(width, -1)
    for g in range(len(firsts)):
        first, count = firsts[g], 0
        for i in range(first, first + size):
            if i == first or codes[i] != codes[i - 1]:
                for a in range(pointers[codes[i]], pointers[codes[i] + 1]):
                    if seen[columns[a]] != g:
                        seen[columns[a]], touched[count] = g, columns[a]
                        count += 1
        for i in range(first, first + size):
            for t in touched[:count]:  # `pulled` becomes S⁻ times this row of D̃
                if i == first or codes[i] != codes[i - 1]:
                    centre[t] = 0.0
                    for a in range(pointers[codes[i]], pointers[codes[i] + 1]):
                        centre[t] += inverse[t, columns[a]] * shares[a]
                pulled[t] = -centre[t]
                for s in range(levels.shape[1]):
                    pulled[t] += inverse[levels[i, s], t]
            shared = 0.0
            for j in range(first, i + 1):
                if j == first or codes[j] != codes[j - 1]:
                    shared = inverse_totals[codes[j]] if codes[j] == codes[i] else 0.0
                    for a in range(pointers[codes[j]], pointers[codes[j] + 1]):
                        shared -= shares[a] * pulled[columns[a]]
                entry = shared
                for s in range(levels.shape[1]):
                    entry += pulled[levels[j, s]]
                blocks[g, i - first, j - first] = blocks[g, j - first, i - first] = roots[i] * roots[j] * entry
    return blocks
