"""Against the matrix sign function, iterated in decimal arithmetic of 120 digits."""

from decimal import Decimal, localcontext

import numpy as np
import pytest
from numpy.testing import assert_allclose

from estimation.numerics.linalg.nearest_psd import nearest_psd
from tests.support.textbook import assert_same_covariance


def exact_nearest_psd(matrix):
    """(V + V·sign V)/2. Newton and Schulz's iteration takes every eigenvalue to its sign."""
    with localcontext(prec=120):
        exact = np.vectorize(Decimal)(matrix)
        sign = exact / abs(exact).sum()
        for _ in range(300):
            sign = (3 * sign - sign @ sign @ sign) / 2
        return ((exact + exact @ sign) / 2).astype(float)


@pytest.mark.parametrize("digits", [0, 1, 3, 8])
@pytest.mark.parametrize("seed", range(4))
def test_small_rows_keep_their_digits_beside_large_ones(seed, digits):
    random = np.random.default_rng(seed)
    vectors, units = np.linalg.qr(random.normal(size=(6, 6)))[0], 10 ** random.uniform(-digits, digits, 6)
    matrix = (vectors * [-0.3, -0.1, 0.5, 1, 2, 3]) @ vectors.T * np.outer(units, units)
    matrix = matrix + matrix.T
    assert_same_covariance(nearest_psd(matrix), exact_nearest_psd(matrix))


def test_opposite_eigenvalues_and_rows_of_zeros():
    part = nearest_psd(np.array([[0.0, 0, 2, 0], [0, 0, 0, 0], [2, 0, 0, 0], [0, 0, 0, -1e9]]))
    assert_allclose(part, np.outer([1, 0, 1, 0], [1, 0, 1, 0]))
