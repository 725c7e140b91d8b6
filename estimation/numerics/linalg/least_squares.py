"""Least squares: by Cholesky where the columns are far from collinear, and by Householder QR otherwise."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack, solve_triangular

from estimation.numerics.arrays import Indices, Matrix, Vector, side_by_side
from estimation.numerics.linalg.gram import block_rows, cross_product, cross_products
from estimation.numerics.threads import BLOCK_ROWS, over_blocks
from estimation.numerics.tolerances import COLLINEAR

_CHOLESKY_CONDITION = 1e3
"""Cholesky loses twice the digits of the scaled columns' condition number, so this leaves ten."""


@dataclass(frozen=True, eq=False)
class Solution:
    """X[:, kept] = QR with Q orthonormal, and `rotated` = Q'y."""

    kept: Indices
    r: Matrix
    rotated: Vector

    @cached_property
    def coefficients(self) -> Vector:
        return solve_triangular(self.r, self.rotated, check_finite=False) if len(self.kept) else self.rotated

    @cached_property
    def r_inverse(self) -> Matrix:
        """(X'X)⁻¹ is this times its transpose, and Q is X times this."""
        return lapack.dtrtri(self.r)[0] if len(self.kept) else self.r


def least_squares(x: Matrix, y: Vector, floors: Vector | None = None) -> Solution:
    """Regress y on x. From left to right, a column is dropped if the norm of its residual is at most its floor."""
    r = triangular_factor(x, y)
    kept, r = _drop_collinear(r, COLLINEAR * np.linalg.norm(r[:, :-1], axis=0) if floors is None else floors)
    return Solution(kept, r[:, :-1], r[:, -1])


def independent_columns(x: Matrix, floors: Vector | None = None) -> Indices:
    """The columns that `least_squares` would keep."""
    r = triangular_factor(x)
    return _drop_collinear(r, COLLINEAR * np.linalg.norm(r, axis=0) if floors is None else floors)[0]


def triangular_factor(*blocks: Vector | Matrix) -> Matrix:
    """The square R of the QR decomposition of the blocks, side by side."""
    rows, width = len(blocks[0]), sum(1 if block.ndim == 1 else block.shape[1] for block in blocks)
    if rows * width > 50_000 and (r := _safe_cholesky(_gram(blocks, width))) is not None:
        return r
    factors = over_blocks(
        lambda part: _householder(side_by_side(*(block[part] for block in blocks))), rows, block_rows(width)
    )
    return factors[0] if len(factors) == 1 else _householder(np.vstack(factors))


def residuals(x: Matrix, y: Vector, coefficients: Vector) -> Vector:
    """y − Xb."""
    errors = np.empty(len(y))
    over_blocks(lambda part: np.subtract(y[part], x[part] @ coefficients, out=errors[part]), len(y), 4 * BLOCK_ROWS)
    return errors


def squared_row_norms(x: Matrix, rotation: Matrix) -> Vector:
    """The squared norm of each row of X @ rotation. These are the leverages where the rotation is R⁻¹."""

    def block(part: slice) -> Vector:
        rotated = rotation.T @ x[part].T
        return np.einsum("ij,ij->j", rotated, rotated)

    return np.concatenate(over_blocks(block, len(x)))


def _gram(blocks: Sequence[Vector | Matrix], width: int) -> Matrix:
    x, *rest = blocks
    if x.ndim == 2 and not rest:
        return cross_product(x)
    if x.ndim == 2 and len(rest) == 1 and (y := rest[0]).ndim == 1:
        xx, xy = cross_products(x, other=y)
        return np.block([[xx, xy[:, None]], [xy, y @ y]])

    def square(part: slice) -> Matrix:
        joined = side_by_side(*(block[part] for block in blocks))
        return joined.T @ joined

    return np.asarray(sum(over_blocks(square, len(x), block_rows(width))))


def _householder(block: Matrix) -> Matrix:
    r = np.zeros((block.shape[1], block.shape[1]))
    r[: min(block.shape)] = np.linalg.qr(block, mode="r")
    return r


def _safe_cholesky(gram: Matrix) -> Matrix | None:
    """The Cholesky factor of a Gram matrix, or None where it would lose too many digits."""
    lengths = np.sqrt(np.diag(gram))
    if not (np.isfinite(gram).all() and lengths.all()):
        return None
    r, failed = lapack.dpotrf(gram / np.outer(lengths, lengths))
    if failed:
        return None
    singular_values = np.linalg.svd(r, compute_uv=False) if len(r) <= 64 else None
    inverse_condition = lapack.dtrcon(r)[0] if singular_values is None else singular_values[-1] / singular_values[0]
    return r * lengths if inverse_condition * _CHOLESKY_CONDITION > 1 else None


def _drop_collinear(r: Matrix, floors: Vector) -> tuple[Indices, Matrix]:
    """The columns kept among the first `len(floors)`, and R for those and the later columns."""
    candidates = len(floors)
    if (np.abs(np.diag(r)[:candidates]) > floors).all():
        return np.arange(candidates), r[:candidates]
    r = r.copy()
    kept: list[int] = []
    for j in range(candidates):
        rest = r[len(kept) : j + 1, j:]
        length = np.linalg.norm(rest[:, 0])
        if length <= floors[j]:
            continue
        if len(rest) > 1:
            reflector = rest[:, 0].copy()
            reflector[0] += np.copysign(length, reflector[0])
            reflector /= np.linalg.norm(reflector)
            rest -= 2 * np.outer(reflector, reflector @ rest)
        kept.append(j)
    return np.array(kept, np.int64), np.triu(r[: len(kept), [*kept, *range(candidates, r.shape[1])]])
