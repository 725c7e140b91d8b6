"""The information matrix X′HX of a generalized linear model, inverted accurately even for nearly collinear columns."""

import numpy as np
from scipy.linalg import lapack

from estimation.numerics.arrays import Matrix, Vector
from estimation.numerics.linalg.gram import cross_products

_WELL_CONDITIONED = 1e-3
"""With a larger reciprocal condition number, a Cholesky factor keeps ten digits."""

_RIDGE = 1e-13
"""Added to a unit diagonal, this lets a matrix that is singular up to rounding be factored."""

_MAX_ROTATIONS = 4


class InformationSolver:
    """Solves by Cholesky factorization, repeated on rotated columns until it is accurate (as in CholeskyQR2).

    The rotation is kept between calls, because the weights H change little from one Newton step to the next.
    """

    def __init__(self, x: Matrix) -> None:
        self.x = x
        self._rotation: Matrix | None = None

    def solve(self, curvatures: Vector, scores: Vector) -> tuple[Matrix, Vector]:
        """An upper triangular U with UU′ = (X′HX)⁻¹, and U′X′scores. U times the latter is the Newton step."""
        for attempt in range(_MAX_ROTATIONS + 1):
            gram, gradient = cross_products(self.x, curvatures, scores, self._rotation)
            inverse, accurate = _inverse_cholesky(gram)
            root = inverse if self._rotation is None else self._rotation @ inverse
            if accurate or attempt == _MAX_ROTATIONS or not np.isfinite(root).all():
                break
            self._rotation = root
        return root, inverse.T @ gradient


def _inverse_cholesky(gram: Matrix) -> tuple[Matrix, bool]:
    """R⁻¹ for the Cholesky factor R, and whether it is accurate."""
    lengths = np.sqrt(gram.diagonal())
    scaled = gram / lengths / lengths[:, None]
    r, failed = lapack.dpotrf(scaled)
    accurate = not failed and lapack.dtrcon(r)[0] * np.sqrt(len(r)) > _WELL_CONDITIONED
    if not accurate:
        r, failed = lapack.dpotrf(scaled + _RIDGE * len(r) * np.eye(len(r)))
    return (np.full_like(r, np.nan) if failed else lapack.dtrtri(r)[0] / lengths[:, None]), accurate
