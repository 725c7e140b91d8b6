"""Gram matrices X′WX of tall matrices, which are most of the work of a large regression."""

import numpy as np

from estimation.numerics.arrays import ABSENT, Matrix, OutMatrix, Vector
from estimation.numerics.jit import vector_kernel
from estimation.numerics.threads import BLOCK_ROWS, over_blocks

_MOST_NARROW_COLUMNS = 24
_TILE = 512
_MOST_CANCELLATION = 100.0
"""Rotating finished sums may lose two digits at most."""
_SMALLEST_SUM = 1e-250
"""Smaller sums of squares may have lost terms to underflow."""


def block_rows(width: int) -> int:
    """Blocks of a wide matrix are longer, so that their square products take less room than the matrix."""
    return max(BLOCK_ROWS, 16 * width)


def cross_product(x: Matrix, weights: Vector | None = None) -> Matrix:
    """X'WX, for weights that are not negative."""
    return cross_products(x, weights)[0]


def cross_products(
    x: Matrix, weights: Vector | None = None, other: Vector | None = None, rotation: Matrix | None = None
) -> tuple[Matrix, Vector]:
    """Z'WZ and Z'other, where Z is X, or X·rotation."""
    width = x.shape[1] if rotation is None else rotation.shape[1]
    in_place = rotation is None and width <= _MOST_NARROW_COLUMNS and x.flags.f_contiguous

    def block(rows: slice) -> Matrix:
        w, v = (ABSENT if values is None else values[rows] for values in (weights, other))
        sums = np.zeros((width + 1, width))
        if in_place:
            _add_narrow(x.T, rows.start, rows.stop, w, v, sums)
            return sums
        columns = x[rows].T if rotation is None else rotation.T @ x[rows].T
        weighted = columns if weights is None else columns * np.sqrt(w)
        sums[:-1], sums[-1] = weighted @ weighted.T, 0 if other is None else columns @ v
        return sums

    sums = np.asarray(sum(over_blocks(block, len(x), 8 * BLOCK_ROWS if in_place else block_rows(x.shape[1]))))
    return sums[:-1], sums[-1]


def rotated_cross_product(x: Matrix, weights: Vector, rotation: Matrix) -> Matrix:
    """Z′WZ for Z = X @ rotation. Rotating X′WX is faster than rotating X, and is used where it is accurate."""
    if x.shape[1] <= _MOST_NARROW_COLUMNS:
        sums = cross_product(x, weights)
        with np.errstate(all="ignore"):
            rotated, uncancelled = rotation.T @ sums @ rotation, np.square(np.sqrt(sums.diagonal()) @ np.abs(rotation))
        if (sums.diagonal() > _SMALLEST_SUM).all() and (uncancelled < _MOST_CANCELLATION * rotated.diagonal()).all():
            return (rotated + rotated.T) / 2
    return cross_products(x, weights, rotation=rotation)[0]


@vector_kernel
def _add_narrow(columns: Matrix, first: int, stop: int, weights: Vector, other: Vector, sums: OutMatrix) -> None:
    """With few columns this beats BLAS: a tile of rows stays in the cache, and nine sums at a time in registers."""
    width, last = len(columns), len(columns) - 1
    padded, ones = np.zeros((width + 2, width + 2)), np.ones(_TILE)
    for low in range(first, stop, _TILE):
        high = min(low + _TILE, stop)
        w = weights[low - first : high - first] if len(weights) else ones[: high - low]
        for a in range(0, width, 3):
            p, q, r = columns[a, low:high], columns[min(a + 1, last), low:high], columns[min(a + 2, last), low:high]
            for b in range(0, a + 1, 3):
                s, t, u = columns[b, low:high], columns[min(b + 1, last), low:high], columns[min(b + 2, last), low:high]
                ps = pt = pu = qs = qt = qu = rs = rt = ru = 0.0
                for i in range(len(w)):
                    wp, wq, wr = w[i] * p[i], w[i] * q[i], w[i] * r[i]
                    ps, pt, pu = ps + wp * s[i], pt + wp * t[i], pu + wp * u[i]
                    qs, qt, qu = qs + wq * s[i], qt + wq * t[i], qu + wq * u[i]
                    rs, rt, ru = rs + wr * s[i], rt + wr * t[i], ru + wr * u[i]
                for j, total in enumerate((ps, pt, pu, qs, qt, qu, rs, rt, ru)):
                    padded[a + j // 3, b + j % 3] += total
        for a in range(width if len(other) else 0):
            p, v, total = columns[a, low:high], other[low - first : high - first], 0.0
            for i in range(len(v)):
                total += p[i] * v[i]
            sums[width, a] += total
    for a in range(width):
        for b in range(a + 1):
            sums[a, b] = sums[b, a] = padded[a, b]
