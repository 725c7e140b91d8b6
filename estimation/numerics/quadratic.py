"""Regression on all products of two columns, a block of rows at a time so that the products are never all held."""

import numpy as np
from scipy.linalg import lapack, solve_triangular

from estimation.numerics.arrays import Matrix, Vector
from estimation.numerics.least_squares import COLLINEAR, least_squares
from estimation.numerics.threads import over_blocks

_CLEARLY_NEW, _CLEARLY_COLLINEAR = 1e-7, 1e-13
"""Shares of a column's squared length that the others leave. Between the two, cross-products cannot tell."""

_GRAM_ROWS = 8_000
"""No power of two, at which a block's rows would compete for the same lines of the cache."""


def explained_by_products(x: Matrix, r: Matrix, y: Vector) -> tuple[float, int]:
    """The sum of squares of y that the products xᵢxⱼ explain, and their rank, where X = QR has full rank.

    The products of Q's columns span the same space and are far better conditioned, so those are used.
    """
    n, k = x.shape
    rotation, width = lapack.dtrtri(r)[0].T * np.sqrt(n), k * (k + 1) // 2

    def products(rows: slice) -> Matrix:
        """A row for each product, and last for y."""
        z = rotation @ x[rows].T
        block, start = np.empty((width + 1, z.shape[1])), 0
        for i in range(k):
            np.multiply(z[i:], z[i], out=block[start : start + k - i])
            start += k - i
        block[-1] = y[rows]
        return block

    def square(rows: slice) -> Matrix:
        block = products(rows)
        return block @ block.T

    if n > _GRAM_ROWS and (found := _by_cholesky(np.asarray(sum(over_blocks(square, n, _GRAM_ROWS))), n)):
        return found
    factors = np.vstack(over_blocks(lambda rows: np.linalg.qr(products(rows).T, mode="r"), n))
    rounding = 1e-14 * np.linalg.cond(r / np.linalg.norm(r, axis=0))
    lengths = np.maximum(np.linalg.norm(factors[:, :-1], axis=0), np.sqrt(n))
    solution = least_squares(factors[:, :-1], factors[:, -1], max(COLLINEAR, rounding) * lengths)
    return float(solution.rotated @ solution.rotated), len(solution.kept)


def _by_cholesky(gram: Matrix, n: int) -> tuple[float, int] | None:
    lengths = np.sqrt(np.maximum(np.diag(gram)[:-1], n))
    scaled = gram[:-1, :-1] / np.outer(lengths, lengths)
    factor, pivots, rank, _ = lapack.dpstrf(scaled, tol=_CLEARLY_NEW)
    kept, rest = np.split(pivots - 1, [rank])
    if (np.diag(scaled)[rest] - np.square(factor[:rank, rank:]).sum(axis=0) > _CLEARLY_COLLINEAR).any():
        return None
    rotated = solve_triangular(factor[:rank, :rank], gram[kept, -1] / lengths[kept], trans="T")
    return float(rotated @ rotated), int(rank)
