"""The information X'HX of an index model and its inverse, accurate however nearly collinear the columns are."""

import numpy as np
from scipy.linalg import lapack

from estimation.numerics.arrays import Matrix, Vector
from estimation.numerics.jit import vector_kernel
from estimation.numerics.threads import BLOCK_ROWS, over_blocks

_WELL_CONDITIONED = 1e-3
_MOST_ROTATIONS = 4
_MOST_NARROW_COLUMNS = 24
_TILE = 1024


class Information:
    """Cholesky factors serve where they keep ten digits. Otherwise the columns are first rotated until they do."""

    def __init__(self, x: Matrix) -> None:
        self.x = x
        self._rotation: Matrix | None = None

    def solve(self, curvatures: Vector, scores: Vector) -> tuple[Matrix, Vector]:
        """An upper triangular U with UU' = (X'HX)⁻¹, and U'X'scores. U times the latter is Newton's step."""
        for attempt in range(_MOST_ROTATIONS + 1):
            sums = self._sums(curvatures, scores)
            inverse, accurate = _inverse_root(sums[:, :-1])
            root = inverse if self._rotation is None else self._rotation @ inverse
            if accurate or attempt == _MOST_ROTATIONS or not np.isfinite(root).all():
                break
            self._rotation = root
        return root, inverse.T @ sums[:, -1]

    def _sums(self, curvatures: Vector, scores: Vector) -> Matrix:
        """X'HX, with X'scores as a last column."""
        x, rotation, (n, width) = self.x, self._rotation, self.x.shape

        def block(rows: slice) -> Matrix:
            h, g = curvatures[rows], scores[rows]
            if rotation is None and width <= _MOST_NARROW_COLUMNS and x.flags.f_contiguous:
                return _narrow_sums(x.T, rows.start, h, g)
            columns = x[rows].T if rotation is None else rotation.T @ x[rows].T
            if width <= _MOST_NARROW_COLUMNS:
                return _narrow_sums(columns, 0, h, g)
            weighted = columns * np.sqrt(h)
            return np.column_stack([weighted @ weighted.T, columns @ g])

        return np.asarray(sum(over_blocks(block, n, max(2 * BLOCK_ROWS, 16 * width))))


def _inverse_root(gram: Matrix) -> tuple[Matrix, bool]:
    """R⁻¹ for the Cholesky factor R, and whether it is accurate. A ridge keeps a nearly singular R in existence."""
    lengths = np.sqrt(gram.diagonal())
    scaled = gram / lengths / lengths[:, None]
    r, failed = lapack.dpotrf(scaled)
    accurate = not failed and lapack.dtrcon(r)[0] * np.sqrt(len(r)) > _WELL_CONDITIONED
    if not accurate:
        r, failed = lapack.dpotrf(scaled + 1e-13 * len(r) * np.eye(len(r)))
    return (np.full_like(r, np.nan) if failed else lapack.dtrtri(r)[0] / lengths[:, None]), accurate


@vector_kernel
def _narrow_sums(columns: Matrix, first: int, curvatures: Vector, scores: Vector) -> Matrix:
    """For the rows from `first` on. With few columns this beats BLAS, by tiles that stay in the cache."""
    width = len(columns)
    sums, buffer = np.zeros((width, width + 1)), np.empty(_TILE)
    for start in range(0, len(scores), _TILE):
        h, g = curvatures[start : start + _TILE], scores[start : start + _TILE]
        low, high = first + start, first + start + len(h)
        for a in range(width):
            own, slope = columns[a, low:high], 0.0
            for i in range(len(h)):
                buffer[i] = own[i] * h[i]
                slope += own[i] * g[i]
            sums[a, width] += slope
            for b in range(a + 1):
                other, total = columns[b, low:high], 0.0
                for i in range(len(h)):
                    total += buffer[i] * other[i]
                sums[a, b] += total
    for a in range(width):
        for b in range(a):
            sums[b, a] = sums[a, b]
    return sums
