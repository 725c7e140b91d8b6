"""Whitening by an error covariance that the caller gives as a dataset: rows become L⁻¹z, where Ω = LL′.

R: `MASS::lm.gls(W = Ω, inverse = TRUE)`. Ω is held as a band, so blocks and short-range dependence cost little.
This is Aitken's (1935) estimator.
"""

import numpy as np
import pyarrow as pa
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee

from estimation.design.frame import Frame
from estimation.design.sample import Sample
from estimation.errors import Problem, quoted
from estimation.limits import require_memory
from estimation.numerics.arrays import Indices, Matrix, Vector
from estimation.numerics.tolerances import SINGULAR

_COLUMNS = ("row", "column", "value")
_SYMMETRIC = 1e-6
"""Mirrored entries may differ by this share of their rows' standard deviations, as in a file with seven digits."""


def read_entries(table: pa.Table) -> list[Vector]:
    """The columns `row`, `column` and `value`. A table without rows is enough to refuse one that lacks them."""
    if lacking := [name for name in _COLUMNS if name not in table.column_names]:
        raise Problem(
            "unknown_column", f'The dataset "covariance" needs {quoted(_COLUMNS)}, and lacks {quoted(lacking)}.'
        )
    frame = Frame(table)
    return [frame[name].numbers(name) for name in _COLUMNS]


def whitened(columns: Matrix, table: pa.Table, sample: Sample) -> Matrix:
    """L⁻¹ times the columns, for the part of Ω that belongs to the sample's rows."""
    omega = _matrix(table, sample.frame.rows)[sample.rows][:, sample.rows]
    if (lacking := np.flatnonzero(~(omega.diagonal() > 0))).size:
        raise _invalid(f"gives row {sample.rows[lacking[0]] + 1} no positive variance")
    scales = 1 / np.sqrt(omega.diagonal())
    correlations = (sparse.diags_array(scales) @ omega @ sparse.diags_array(scales)).tocsr()
    orders = np.arange(sample.n), reverse_cuthill_mckee(correlations, symmetric_mode=True)
    order = min(orders, key=lambda each: _bandwidth(correlations, each))
    lower, width = sparse.tril(correlations[order][:, order]).tocoo(), _bandwidth(correlations, order)
    require_memory(2 * (width + 1) * sample.n, 'the factor of "covariance"')
    band = np.zeros((width + 1, sample.n), order="F")
    band[lower.row - lower.col, lower.col] = lower.data
    factor, failed = lapack.dpbtrf(band, lower=1)
    if failed or factor[0].min() ** 2 < SINGULAR:
        raise _invalid("is not positive definite in the rows used, so it is no covariance matrix")
    result = np.empty(columns.shape, order="F")
    result[order] = lapack.dtbtrs(factor, (columns * scales[:, None])[order], uplo="L")[0]
    return result


def _matrix(table: pa.Table, size: int) -> sparse.csr_array:
    """Ω for all rows of the dataset. An entry that is not listed is its mirror image, or else 0."""
    rows, columns, values = read_entries(table)
    places = np.stack([rows, columns])
    is_valid = ((places >= 1) & (places <= size) & (places % 1 == 0)).all(axis=0) & np.isfinite(values)
    if not is_valid.all():
        raise _invalid(
            f'has a bad entry in its row {np.argmin(is_valid) + 1}: "row" and "column" number the rows of the dataset '
            f'from 1 to {size:,}, and "value" is a finite number'
        )
    at = tuple(places.astype(np.int64) - 1)
    given, counts = (sparse.csr_array((each, at), (size, size)) for each in (values, np.ones(len(values))))
    if counts.nnz < len(values):
        raise _invalid("lists an entry twice")
    omega = ((given + given.T) * (counts + counts.T).power(-1)).tocsr()
    deviations = np.sqrt(np.abs(omega.diagonal()))
    if (differs := np.abs(omega[at] - values) > _SYMMETRIC * deviations[at[0]] * deviations[at[1]]).any():
        raise _invalid(f"is not symmetric: see row {at[0][differs][0] + 1} and column {at[1][differs][0] + 1}")
    return omega


def _bandwidth(matrix: sparse.csr_array, order: Indices) -> int:
    entries, places = matrix.tocoo(), np.argsort(order)
    return int(np.abs(places[entries.row] - places[entries.col]).max())


def _invalid(fault: str) -> Problem:
    return Problem("invalid_values", f'The matrix "covariance" {fault}.')
