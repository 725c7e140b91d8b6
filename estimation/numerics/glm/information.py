"""The information X'HX of an index model and its inverse, accurate however nearly collinear the columns are."""

import numpy as np
from scipy.linalg import lapack

from estimation.numerics.arrays import Matrix, Vector
from estimation.numerics.linalg.gram import cross_products

_WELL_CONDITIONED = 1e-3
_MOST_ROTATIONS = 4


class Information:
    """Cholesky factors serve where they keep ten digits. Otherwise the columns are first rotated until they do."""

    def __init__(self, x: Matrix) -> None:
        self.x = x
        self._rotation: Matrix | None = None

    def solve(self, curvatures: Vector, scores: Vector) -> tuple[Matrix, Vector]:
        """An upper triangular U with UU' = (X'HX)⁻¹, and U'X'scores. U times the latter is Newton's step."""
        for attempt in range(_MOST_ROTATIONS + 1):
            gram, gradient = cross_products(self.x, curvatures, scores, self._rotation)
            inverse, accurate = _inverse_root(gram)
            root = inverse if self._rotation is None else self._rotation @ inverse
            if accurate or attempt == _MOST_ROTATIONS or not np.isfinite(root).all():
                break
            self._rotation = root
        return root, inverse.T @ gradient


def _inverse_root(gram: Matrix) -> tuple[Matrix, bool]:
    """R⁻¹ for the Cholesky factor R, and whether it is accurate. A ridge keeps a nearly singular R in existence."""
    lengths = np.sqrt(gram.diagonal())
    scaled = gram / lengths / lengths[:, None]
    r, failed = lapack.dpotrf(scaled)
    accurate = not failed and lapack.dtrcon(r)[0] * np.sqrt(len(r)) > _WELL_CONDITIONED
    if not accurate:
        r, failed = lapack.dpotrf(scaled + 1e-13 * len(r) * np.eye(len(r)))
    return (np.full_like(r, np.nan) if failed else lapack.dtrtri(r)[0] / lengths[:, None]), accurate
