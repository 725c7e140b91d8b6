"""The cross-products of a tall sparse matrix's columns."""

import numpy as np
from scipy import sparse

from estimation.numerics.arrays import Codes, Indices, Vector
from estimation.numerics.jit import kernel
from estimation.numerics.threads import even_runs, parallel_map

_ENTRIES_TO_A_PART = 250_000


def sparse_cross_product(matrix: sparse.csr_array, weights: Vector) -> sparse.csr_array:
    """X'WX, where no row holds a column twice. SciPy's product would form each pair four times."""
    by_column, width = matrix.tocsc(), matrix.shape[1]
    row_starts, column_starts = matrix.indptr.astype(np.int64), by_column.indptr.astype(np.int64)
    rows, columns = (row_starts, matrix.indices, matrix.data), (by_column.indices, by_column.data)

    def part(run: slice) -> sparse.csr_array:
        found = _half_products(*rows, column_starts[run.start : run.stop + 1], *columns, weights, run.start, width)
        return sparse.csr_array(found, shape=(run.stop - run.start, width))

    half = sparse.vstack(parallel_map(part, even_runs(column_starts, 1 + matrix.nnz // _ENTRIES_TO_A_PART)), "csr")
    return (half + half.T - sparse.diags_array(half.diagonal())).tocsr()


@kernel
def _half_products(
    row_starts: Indices,
    columns: Codes,
    values: Vector,
    column_starts: Indices,
    rows: Codes,
    column_values: Vector,
    weights: Vector,
    first: int,
    width: int,
) -> tuple[Vector, Codes, Indices]:
    """Each entry of the columns from `first` on, times itself and those stored before it in its row."""
    count = len(column_starts) - 1
    sums, met_by = np.zeros(width), np.full(width, -1, np.int32)
    products, partners, starts = np.empty(2 * width), np.empty(2 * width, np.int32), np.zeros(count + 1, np.int64)
    for j in range(count):
        size = starts[j]
        if size + width > len(partners):
            products, partners = np.concatenate((products, products)), np.concatenate((partners, partners))
        for entry in range(np.uint64(column_starts[j]), np.uint64(column_starts[j + 1])):
            row = np.uint32(rows[entry])
            weighted = weights[row] * column_values[entry]
            for other in range(np.uint64(row_starts[row]), np.uint64(row_starts[row + 1])):
                partner = np.uint32(columns[other])
                if met_by[partner] != j:
                    met_by[partner], partners[size], sums[partner] = j, partner, 0.0
                    size += 1
                sums[partner] += weighted * values[other]
                if partner == first + j:
                    break
        for position in range(starts[j], size):
            products[position] = sums[partners[position]]
        starts[j + 1] = size
    return products[: starts[count]], partners[: starts[count]], starts
