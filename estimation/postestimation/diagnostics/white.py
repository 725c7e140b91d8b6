"""White's (1980) test for heteroskedasticity.

The statistic is n·R² of the squared residuals on a constant, the regressors and all their squares and products. It is
χ², with a degree of freedom for each independent column besides the constant. The products are formed a block of rows
at a time, so they are never all in memory. Stata: `estat imtest, white`.
"""

import numpy as np
from scipy.linalg import lapack, solve_triangular

from estimation.contract.result import Json
from estimation.numerics.arrays import Matrix, OutMatrix, Vector
from estimation.numerics.jit import vector_kernel
from estimation.numerics.linalg.least_squares import least_squares
from estimation.numerics.threads import over_blocks, row_blocks
from estimation.numerics.tolerances import CANCELLATION, COLLINEAR
from estimation.postestimation.diagnostics.breusch_pagan import VarianceRegression
from estimation.postestimation.diagnostics.untestable import untestable

_MOST_REGRESSORS = 20
_CLEARLY_NEW, _CLEARLY_COLLINEAR = 1e-7, 1e-13
"""Shares of a column's squared length that the others leave unexplained. Between the two, only QR can decide."""

_CACHED_ROWS = 2_000
"""Not a power of two, at which a block's rows would compete for the same cache lines."""


def white_test(variances: VarianceRegression, regressors: int) -> Json:
    if regressors > _MOST_REGRESSORS:
        why = f"it takes at most {_MOST_REGRESSORS} regressors, and the model has {regressors}"
        return untestable("white", "chi2", why)
    z, solution = variances.z, variances.solution
    independent = z if len(solution.kept) == z.shape[1] else z[:, solution.kept]
    return variances.test("white", *_explained_by_products(independent, solution.r, variances.excess))


def _explained_by_products(x: Matrix, r: Matrix, y: Vector) -> tuple[float, int]:
    """The sum of squares of y that the products xᵢxⱼ explain, and their rank, where X = QR has full rank.

    The products of Q's columns span the same space and are far better conditioned, so those are used.
    """
    n, k = x.shape
    rotation, (first, second) = lapack.dtrtri(r)[0].T * np.sqrt(n), np.triu_indices(k)
    if n > 4 * _CACHED_ROWS:
        parts = over_blocks(lambda rows: _moments(x[rows], rotation, y[rows]), n, 32 * _CACHED_ROWS)
        fourth, with_y = (np.asarray(sum(each)) for each in zip(*parts, strict=True))
        a, b, c, d = np.sort(np.broadcast_arrays(first, second, first[:, None], second[:, None]), axis=0)
        if found := _by_cholesky(fourth[d, c, b, a], with_y[first, second], n):
            return found

    def factor(rows: slice) -> Matrix:
        z = rotation @ x[rows].T
        return np.asarray(np.linalg.qr(np.vstack([z[first] * z[second], y[rows]]).T, mode="r"))

    factors = np.vstack(over_blocks(factor, n))
    rounding = CANCELLATION * np.linalg.cond(r / np.linalg.norm(r, axis=0))
    lengths = np.maximum(np.linalg.norm(factors[:, :-1], axis=0), np.sqrt(n))
    solution = least_squares(factors[:, :-1], factors[:, -1], max(COLLINEAR, rounding) * lengths)
    return float(solution.rotated @ solution.rotated), len(solution.kept)


def _moments(x: Matrix, rotation: Matrix, y: Vector) -> tuple[np.ndarray, Matrix]:
    """Of the rotated columns z: the sums of each product of four, and of each product of two with y.

    A product of four appears up to six times among the cross-products of the pairs, and is summed here once.
    """
    k = len(rotation)
    padded = np.vstack([rotation, np.zeros((3, k))])
    fourth, with_y = np.zeros((k * k, (k + 3) ** 2)), np.zeros((k, k))
    for rows in row_blocks(len(x), _CACHED_ROWS):
        z = padded @ x[rows].T
        _add_fourth_moments(z, k, fourth)
        with_y += (z[:k] * y[rows]) @ z[:k].T
    return fourth.reshape(k, k, k + 3, k + 3), with_y


@vector_kernel
def _add_fourth_moments(z: Matrix, k: int, sums: OutMatrix) -> None:
    """For a ≤ b ≤ c ≤ d < k, two b and four a at a time so that each number loaded feeds several sums."""
    width, n = z.shape
    pair = np.empty(n)
    for d in range(k):
        for c in range(d + 1):
            for i in range(n):
                pair[i] = z[c, i] * z[d, i]
            for b in range(0, c + 1, 2):
                for a in range(0, b + 1, 4):
                    s0 = s1 = s2 = s3 = t0 = t1 = t2 = t3 = 0.0
                    for i in range(n):
                        s, t = pair[i] * z[b, i], pair[i] * z[b + 1, i]
                        s0, t0 = s0 + s * z[a, i], t0 + t * z[a, i]
                        s1, t1 = s1 + s * z[a + 1, i], t1 + t * z[a + 1, i]
                        s2, t2 = s2 + s * z[a + 2, i], t2 + t * z[a + 2, i]
                        s3, t3 = s3 + s * z[a + 3, i], t3 + t * z[a + 3, i]
                    for j, total in enumerate((s0, s1, s2, s3, t0, t1, t2, t3)):
                        sums[d * k + c, (b + j // 4) * width + a + j % 4] += total


def _by_cholesky(gram: Matrix, with_y: Vector, n: int) -> tuple[float, int] | None:
    """The explained sum of squares and the rank from cross-products, or None if they cannot decide the rank."""
    lengths = np.sqrt(np.maximum(np.diag(gram), n))
    scaled = gram / np.outer(lengths, lengths)
    factor, pivots, rank, _ = lapack.dpstrf(scaled, tol=_CLEARLY_NEW)
    kept, rest = np.split(pivots - 1, [rank])
    if (np.diag(scaled)[rest] - np.square(factor[:rank, rank:]).sum(axis=0) > _CLEARLY_COLLINEAR).any():
        return None
    rotated = solve_triangular(factor[:rank, :rank], with_y[kept] / lengths[kept], trans="T")
    return float(rotated @ rotated), int(rank)
