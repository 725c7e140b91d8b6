"""Cross-products against NumPy's and SciPy's own."""

import numpy as np
import pytest
from pytest import approx
from scipy import sparse

from estimation.numerics.linalg.gram import cross_products, rotated_cross_product
from estimation.numerics.linalg.sparse_gram import sparse_cross_product


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(("rows", "width"), [(1, 1), (511, 2), (513, 3), (70_001, 4), (700, 24), (9_000, 25)])
def test_dense(rows, width, order):
    random = np.random.default_rng(1)
    x, w, y = np.array(random.normal(size=(rows, width)), order=order), random.random(rows), random.normal(size=rows)
    gram, moments = cross_products(x, w, y)
    assert gram == approx((x.T * w) @ x, rel=1e-12, abs=1e-10)
    assert moments == approx(x.T @ y, rel=1e-12, abs=1e-10)
    assert cross_products(x)[0] == approx(x.T @ x, rel=1e-12, abs=1e-10)


@pytest.mark.parametrize(("shift", "unit"), [(0, 1), (3, 1), (1e7, 1), (0, 1e-140), (0, 1e140)])
def test_rotated_sums_keep_their_digits_in_any_units_and_at_any_collinearity(shift, unit):
    random = np.random.default_rng(2)
    x, w = np.asfortranarray(np.vander(shift + random.normal(size=500), 2)) * unit, random.random(500) * unit
    rotation = np.linalg.inv(np.linalg.qr(x, mode="r"))
    q = x @ rotation
    assert rotated_cross_product(x, w, rotation) / unit == approx(
        (q.T * w) @ q / unit, abs=1e-8 if shift > 9 else 1e-13
    )


@pytest.mark.parametrize(("rows", "width", "density"), [(1, 1, 1), (50, 40, 0.01), (60_000, 300, 0.03)])
def test_sparse(rows, width, density):
    random = np.random.default_rng(3)
    x = sparse.random_array((rows, width), density=density, format="csr", rng=random)[:, random.permutation(width)]
    w = random.random(rows)
    assert np.allclose(sparse_cross_product(x, w).toarray(), ((x.T * w) @ x).toarray(), rtol=1e-12, atol=0)
