"""The nearest positive semidefinite matrix in the Frobenius norm: negative eigenvalues are set to 0 (Higham, 1988)."""

import numpy as np
from scipy.linalg import lapack

from estimation.numerics.arrays import Matrix, Vector

_MOST_SPREAD = 1e6
"""The usual eigenvalue solver loses the digits of the ratio between the largest and the smallest diagonal entry."""
_CANCELLED = 1e-6
"""The mean of two unit vectors that are equal or opposite has a norm of 1, or of rounding error."""


def nearest_psd(matrix: Matrix) -> Matrix:
    """Every entry is accurate on its own scale, whatever the units of the rows. A row of zeros stays one."""
    part, nonzero = np.zeros(matrix.shape), np.ix_(*[matrix.any(axis=1)] * 2)
    diagonal = np.abs(np.diag(matrix[nonzero]))
    if diagonal.max() <= _MOST_SPREAD * diagonal.min():
        values, vectors = np.linalg.eigh(matrix[nonzero])
    else:
        values, vectors = _by_jacobi(matrix[nonzero])
    part[nonzero] = (vectors * np.maximum(values, 0)) @ vectors.T
    return part


def _by_jacobi(matrix: Matrix) -> tuple[Vector, Matrix]:
    """Eigenvalues and vectors from a Jacobi SVD, which is accurate for badly scaled matrices.

    A negative eigenvalue has opposite left and right singular vectors, and gets a vector of zeros.
    """
    values, left, right, scaling, _, _ = lapack.dgejsv(matrix, joba=2, jobr=0, jobp=1)
    vectors = (left + right) / 2
    return values * scaling[0] / scaling[1], vectors * (np.linalg.norm(vectors, axis=0) > _CANCELLED)
