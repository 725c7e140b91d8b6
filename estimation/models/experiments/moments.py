"""Means and covariances of a few variables in many cells, from which those of any union of cells follow.

So a metric's values are read once, however many segments there are.
"""

from dataclasses import dataclass

import numpy as np

from estimation.numerics.arrays import Codes, Cube, Indices, Matrix, OutMatrix, OutVector, Vector
from estimation.numerics.groups import Groups
from estimation.numerics.jit import kernel


@dataclass(frozen=True, eq=False)
class CellMoments:
    """The first axis runs over the cells. An empty cell has means and sums of 0."""

    n: Vector
    means: Matrix
    products: Cube
    """The sums of products of the deviations from the means."""

    @classmethod
    def of(cls, variables: Matrix, cells: Groups) -> "CellMoments":
        """`variables` has a row for each variable. Units whose first variable is NaN are left out."""
        k, n = len(variables), np.zeros(cells.count)
        origins, sums, products = (np.zeros((cells.count, width)) for width in (k, k, k * k))
        _accumulate(variables, cells.codes, n, origins, sums, products)
        offsets = sums / np.maximum(n, 1)[:, None]
        return cls(n, origins + offsets, products.reshape(-1, k, k) - sums[:, :, None] * offsets[:, None, :])

    def pooled(self, targets: Indices, count: int) -> "CellMoments":
        """The moments of `count` unions of cells, where cell i goes into the union `targets[i]`."""
        k, n = self.means.shape[1], np.bincount(targets, self.n, count).astype(float)
        means, products = np.zeros((count, k)), np.zeros((count, k, k))
        np.add.at(means, targets, self.means * (self.n / np.maximum(n, 1)[targets])[:, None])
        gaps = self.means - means[targets]
        np.add.at(products, targets, self.products + self.n[:, None, None] * gaps[:, :, None] * gaps[:, None, :])
        return CellMoments(n, means, products)

    def take(self, cells: Indices) -> "CellMoments":
        return CellMoments(self.n[cells], self.means[cells], self.products[cells])

    def covariance(self, first: Matrix, second: Matrix) -> Vector:
        """In each cell, the sample covariance of two linear combinations of the variables. NaN below two units."""
        return np.einsum("ci,cij,cj->c", first, self.products, second) / np.where(self.n > 1, self.n - 1, np.nan)


@kernel
def _accumulate(
    variables: Matrix, cells: Codes, n: OutVector, origins: OutMatrix, sums: OutMatrix, products: OutMatrix
) -> None:
    """Sums are taken about each cell's first unit, so that a large mean costs no digits."""
    k = len(variables)
    for i in range(len(cells)):
        if np.isnan(variables[0, i]):
            continue
        cell = cells[i]
        if n[cell] == 0:
            for a in range(k):
                origins[cell, a] = variables[a, i]
        n[cell] += 1
        for a in range(k):
            deviation = variables[a, i] - origins[cell, a]
            sums[cell, a] += deviation
            for b in range(k):
                products[cell, a * k + b] += deviation * (variables[b, i] - origins[cell, b])
