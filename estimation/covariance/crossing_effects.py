"""The part of a cluster's hat matrix that comes from fixed effects whose levels reach into several clusters.

It is only ever applied to columns that are net of the fixed effects. So a level that lies within one cluster, to whose
dummy those columns are orthogonal there, can be left out.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from estimation.numerics.arrays import CodeMatrix, Codes, Cube, Indices, Matrix, Vector
from estimation.numerics.fixed_effects.projection import Projection
from estimation.numerics.groups import Groups, stacked_codes
from estimation.numerics.jit import kernel


@dataclass(frozen=True, eq=False)
class CrossingEffects:
    """The dummies' hat matrix as U U'/totals + D̃ S⁻ D̃'. U is the largest set, and D̃ the others, net of it."""

    codes: Codes
    """Each row's level of U. The rows of one level adjoin within a cluster."""
    levels: CodeMatrix
    """Each row's levels of the other sets."""
    roots: Vector
    inverse_totals: Vector
    """Of the weights in each level of U, or 0 where the level lies within one cluster."""
    inverse: Matrix
    shares: sparse.csr_array

    @classmethod
    def of(cls, projection: Projection, clusters: Groups, order: Indices) -> "CrossingEffects":
        """`order` sorts the rows by cluster, and within a cluster by the largest set of effects."""
        largest, others = projection.effects.largest, projection.effects.others
        codes = largest.codes[order]
        is_new = (np.diff(codes, prepend=-1) != 0) | (np.diff(clusters.codes[order], prepend=-1) != 0)
        return cls(
            codes,
            stacked_codes(others)[0].take(order, axis=0) if others else np.empty((len(order), 0), np.int32),
            np.ones(len(order)) if projection.weights is None else np.sqrt(projection.weights[order]),
            (np.bincount(codes[is_new]) > 1) / projection.group_weights,
            projection.reduced_inverse if others else np.empty((0, 0)),
            projection.group_shares if others else sparse.csr_array((largest.count, 0)),
        )

    def like(self, rows: Indices, roots: Vector) -> "CrossingEffects":
        """The effects of new rows that have the same levels as `rows`, and these square roots of weights."""
        return replace(self, codes=self.codes[rows], levels=self.levels[rows], roots=roots)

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

    def dense(self, rows: Indices) -> Cube:
        """The blocks of clusters of one size, given a row of positions for each."""
        layout = (self.codes, self.levels, self.roots, self.inverse_totals, self.inverse)
        return _dense_blocks(rows[:, 0], rows.shape[1], *layout, *self._share_entries)

    def implicit(self, rows: Indices) -> Callable[[Matrix], Matrix]:
        """A function that multiplies by one cluster's block without forming it."""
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
    center, solved_row, touched, seen = np.empty(width), np.empty(width), np.empty(width, np.int64), np.full(width, -1)
    for g in range(len(firsts)):
        first, count = firsts[g], 0
        for i in range(first, first + size):
            if i == first or codes[i] != codes[i - 1]:
                for a in range(pointers[codes[i]], pointers[codes[i] + 1]):
                    if seen[columns[a]] != g:
                        seen[columns[a]], touched[count] = g, columns[a]
                        count += 1
        for i in range(first, first + size):
            for t in touched[:count]:  # `solved_row` becomes S⁻ times this row of D̃
                if i == first or codes[i] != codes[i - 1]:
                    center[t] = 0.0
                    for a in range(pointers[codes[i]], pointers[codes[i] + 1]):
                        center[t] += inverse[t, columns[a]] * shares[a]
                solved_row[t] = -center[t]
                for s in range(levels.shape[1]):
                    solved_row[t] += inverse[levels[i, s], t]
            shared = 0.0
            for j in range(first, i + 1):
                if j == first or codes[j] != codes[j - 1]:
                    shared = inverse_totals[codes[j]] if codes[j] == codes[i] else 0.0
                    for a in range(pointers[codes[j]], pointers[codes[j] + 1]):
                        shared -= shares[a] * solved_row[columns[a]]
                entry = shared
                for s in range(levels.shape[1]):
                    entry += solved_row[levels[j, s]]
                blocks[g, i - first, j - first] = blocks[g, j - first, i - first] = roots[i] * roots[j] * entry
    return blocks
