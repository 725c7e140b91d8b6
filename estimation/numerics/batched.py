"""Linear algebra on many small problems at once. Problem g has the rows `starts[g]` to `starts[g + 1]`."""

from dataclasses import dataclass

import numpy as np

from estimation.numerics.arrays import ABSENT, Cube, Indices, Matrix, OutMatrix, OutVector, Vector
from estimation.numerics.jit import vector_kernel
from estimation.numerics.threads import even_runs, parallel_map
from estimation.numerics.tolerances import COLLINEAR

_RUNS = 8


@dataclass(frozen=True, eq=False)
class BatchedQr:
    """X = QR in each problem, with a first axis over the problems. A collinear column is 0 in Q and in R⁻¹."""

    r_inverse: Cube
    rotated: Matrix
    """Q′y."""
    lengths: Matrix
    """Of each column of X, and last of y."""
    unexplained: Matrix
    """The lengths that are left of those, net of the columns before them. The last is √RSS."""

    @property
    def kept(self) -> np.ndarray:
        return self.unexplained[:, :-1] > COLLINEAR * self.lengths[:, :-1]


def batched_qr(x: Matrix, y: Vector, starts: Indices) -> BatchedQr:
    """By modified Gram-Schmidt, which is stable for least squares (Björck 1967). x becomes Q, and y the residuals."""
    count, k = len(starts) - 1, x.shape[1]
    r_inverse, rotated = np.zeros((count, k * k)), np.zeros((count, k))
    lengths, unexplained = np.empty((count, k + 1)), np.empty((count, k + 1))

    def run(some: slice) -> None:
        own = starts[some.start : some.stop + 1]
        _gram_schmidt(x.T, y, own, r_inverse[some], rotated[some], lengths[some], unexplained[some])

    parallel_map(run, even_runs(starts, _RUNS), numbers=x.size)
    return BatchedQr(r_inverse.reshape(count, k, k), rotated, lengths, unexplained)


def batched_gram(x: Matrix, starts: Indices, weights: Vector | None = None) -> Cube:
    """X′WX in each problem."""
    count, k = len(starts) - 1, x.shape[1]
    grams = np.empty((count, k * k))

    def run(some: slice) -> None:
        _grams(x.T, ABSENT if weights is None else weights, starts[some.start : some.stop + 1], grams[some])

    parallel_map(run, even_runs(starts, _RUNS), numbers=x.size)
    return grams.reshape(count, k, k)


def batched_inverse(matrices: Cube, least_pivot: float) -> Cube:
    """Of symmetric positive definite matrices, by Gauss-Jordan elimination.

    A matrix whose pivot falls to `least_pivot` times its largest diagonal entry gets NaN. NumPy's own routines would
    raise for the whole batch.
    """
    inverse = np.moveaxis(matrices, 0, -1).copy()
    floor = least_pivot * np.einsum("iig->ig", inverse).max(axis=0, initial=0)
    for j in range(len(inverse)):
        pivot = np.where(inverse[j, j] > floor, inverse[j, j], np.nan)
        row = inverse[j] / pivot
        inverse -= inverse[:, j, None].copy() * row
        inverse[j], inverse[:, j] = row, row
        inverse[j, j] = -1 / pivot
    return -np.moveaxis(inverse, -1, 0)


def sandwiches(bread: Cube, meat: Cube) -> Cube:
    """bread·meat·bread′ in each problem."""
    product = np.einsum("gik,gjk->gij", np.einsum("gij,gjk->gik", bread, meat), bread)
    return (product + product.transpose(0, 2, 1)) / 2


@vector_kernel
def _gram_schmidt(
    columns: OutMatrix,
    y: OutVector,
    starts: Indices,
    r_inverse: OutMatrix,
    rotated: OutMatrix,
    lengths: OutMatrix,
    unexplained: OutMatrix,
) -> None:
    k = len(columns)
    r = np.zeros(k)
    for g in range(len(starts) - 1):
        low, high = starts[g], starts[g + 1]
        for j in range(k + 1):
            column = columns[j, low:high] if j < k else y[low:high]
            squares = 0.0
            for i in range(high - low):
                squares += column[i] * column[i]
            lengths[g, j] = np.sqrt(squares)
            for earlier in range(j):
                q, product, squares = columns[earlier, low:high], 0.0, 0.0
                for i in range(high - low):
                    product += q[i] * column[i]
                for i in range(high - low):
                    column[i] -= product * q[i]
                    squares += column[i] * column[i]
                r[earlier] = product
            left = unexplained[g, j] = np.sqrt(squares)
            if j == k:
                for earlier in range(k):
                    rotated[g, earlier] = r[earlier]
                break
            scale = 1 / left if left > COLLINEAR * lengths[g, j] else 0.0
            for i in range(high - low):
                column[i] *= scale
            r_inverse[g, j * k + j] = scale
            for row in range(j):
                total = 0.0
                for earlier in range(row, j):
                    total += r_inverse[g, row * k + earlier] * r[earlier]
                r_inverse[g, row * k + j] = -total * scale


@vector_kernel
def _grams(columns: Matrix, weights: Vector, starts: Indices, grams: OutMatrix) -> None:
    k = len(columns)
    for g in range(len(starts) - 1):
        low, high = starts[g], starts[g + 1]
        for j in range(k):
            for m in range(j + 1):
                first, second, total = columns[j, low:high], columns[m, low:high], 0.0
                if len(weights):
                    own = weights[low:high]
                    for i in range(high - low):
                        total += own[i] * first[i] * second[i]
                else:
                    for i in range(high - low):
                        total += first[i] * second[i]
                grams[g, j * k + m] = grams[g, m * k + j] = total
