"""The QR factor of a tall sparse matrix whose rows fall into blocks that each use few columns."""

from itertools import pairwise

import numpy as np
from scipy import sparse

from estimation.numerics.arrays import Indices, Matrix
from estimation.numerics.linalg.least_squares import triangular_factor


def blockwise_factor(matrix: sparse.csr_array, starts: Indices) -> Matrix:
    """R with R'R = X'X. Block b is the rows from `starts[b]` to `starts[b + 1]`, and only one is ever dense."""
    width = matrix.shape[1]
    stacked, height = [np.zeros((1, width))], 0
    for start, stop in pairwise(starts.tolist()):
        pointers = matrix.indptr[start : stop + 1]
        columns, values = (each[pointers[0] : pointers[-1]] for each in (matrix.indices, matrix.data))
        if not len(values):
            continue
        used = np.bincount(columns, minlength=width) > 0
        block = sparse.csr_array((values, (np.cumsum(used) - 1)[columns], pointers - pointers[0]))
        factor = triangular_factor(block.toarray())[: stop - start]
        stacked.append(np.zeros((len(factor), width)))
        stacked[-1][:, used] = factor
        if (height := height + len(factor)) > 4 * width + 1_000:
            stacked, height = [triangular_factor(np.vstack(stacked))], width
    return triangular_factor(np.vstack(stacked))
