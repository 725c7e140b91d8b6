"""Generalized eigenvalues of a pair of Gram matrices, computed from their factors."""

import numpy as np

from estimation.numerics.arrays import Matrix


def smallest_generalized_eigenvalue(numerator: Matrix, denominator: Matrix) -> float:
    """The minimum over a of |Aa|²/|Ba|², which is the smallest eigenvalue of (B′B)⁻¹A′A.

    A QR decomposition of A stacked on B avoids both cross-products, and lets either matrix lack full rank.
    """
    if not denominator.any():
        return np.inf
    basis = np.linalg.qr(np.vstack([numerator, denominator]))[0]
    direction = np.linalg.svd(basis[: len(numerator)])[2][-1]
    squares = np.square(basis @ direction)
    return float(squares[: len(numerator)].sum() / squares[len(numerator) :].sum())
