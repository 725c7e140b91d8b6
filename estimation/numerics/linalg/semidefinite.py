"""Solving S a = b for a positive semidefinite S, such as the cross-products of dummies."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from estimation.numerics.arrays import Matrix, Vector

Operator = Callable[[Vector], Vector]

_RESTART = 1e-16
"""Once the squared error has fallen by this factor, the updated residuals are mostly rounding error."""
_DIVERGED = 1e6
"""A squared error that grows by this factor from its minimum shows that rounding has taken over."""
_RIDGE = 1e-10
"""Where S is singular the rounding in b is divided by this, so it cannot be much smaller."""
_DIAGONAL_RIDGE = 1e-4
"""Keeps the diagonal preconditioner bounded where an entry has cancelled to 0."""
_ZERO_PIVOT = 1e-11
"""The rounding error in a pivot, after up to thousands of elimination steps."""
_MOST_FACTOR_FLOPS = 2e10
_MOST_STEPS = 20_000
_MOST_QUICK_STEPS = 40


def conjugate_gradients(
    product: Operator, approximate_inverse: Operator, b: Vector, allowed_error: Callable[[float], float], persist: bool
) -> tuple[Vector, bool]:
    """Solve normal equations by preconditioned conjugate gradients, and say whether they converged.

    `allowed_error` maps the sum of squares explained so far to the squared error that may remain. Without `persist`,
    the iterations stop as soon as their rate of progress predicts many steps. With it they stop only where rounding
    takes over, so that the caller can restart from recomputed residuals.
    """
    solution, residual = np.zeros(len(b)), b.copy()
    direction = approximate_inverse(residual)
    errors, explained = [float(residual @ direction)], 0.0
    least = errors[0]
    for steps in range(_MOST_STEPS):
        if errors[-1] <= allowed_error(explained):
            return solution, True
        if persist and (errors[-1] < _RESTART * errors[0] or errors[-1] > _DIVERGED * least):
            break
        if not persist and steps >= 4:
            rate = min(errors[-1] / errors[-3], 1.0) ** 0.5
            if errors[-1] * rate ** max(_MOST_QUICK_STEPS - steps, 0) > allowed_error(explained):
                break
        image = product(direction)
        curvature = float(direction @ image)
        if not curvature > 0:
            break
        step_size = errors[-1] / curvature
        solution += step_size * direction
        residual -= step_size * image
        explained += step_size * errors[-1]
        preconditioned = approximate_inverse(residual)
        errors.append(float(residual @ preconditioned))
        least = min(least, errors[-1])
        direction = preconditioned + errors[-1] / errors[-2] * direction
    return solution, False


def preconditioner(matrix: sparse.csr_array, scale: Vector) -> Operator:
    """An approximate inverse: a sparse LU factorization where that is cheap, and otherwise the inverse diagonal.

    `scale` is the size of each diagonal entry before cancellation. A tiny share of it makes the matrix definite.
    """
    is_dense = np.diff(matrix.indptr) > max(200, 10 * np.sqrt(len(scale)))
    sparse_rows = np.flatnonzero(~is_dense)
    banded = (
        sparse_rows[reverse_cuthill_mckee(matrix[sparse_rows][:, sparse_rows], symmetric_mode=True)]
        if len(sparse_rows)
        else sparse_rows
    )
    order = np.concatenate([banded, np.flatnonzero(is_dense)])
    ordered = (matrix + sparse.diags_array(_RIDGE * scale)).tocsr()[order][:, order]
    widths = np.arange(len(order)) - np.minimum.reduceat(ordered.indices, ordered.indptr[:-1])
    if widths.sum(dtype=float) ** 2 / len(order) > _MOST_FACTOR_FLOPS:
        diagonal = matrix.diagonal() + _DIAGONAL_RIDGE * scale
        return lambda values: values / diagonal
    factor = splu(ordered.tocsc(), permc_spec="NATURAL", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    back = np.argsort(order)
    return lambda values: factor.solve(values[order])[back]


def generalized_inverse(matrix: Matrix, scale: Vector) -> Matrix:
    """G with S G S = S, by pivoted Cholesky. A pivot counts as 0 where it is tiny beside its `scale`."""
    lengths = np.sqrt(scale)
    scaled, inverse = matrix / np.outer(lengths, lengths), np.zeros_like(matrix)
    if np.diag(scaled).max() > _ZERO_PIVOT:
        factor, pivots, rank, _ = lapack.dpstrf(scaled, tol=_ZERO_PIVOT)
        upper, kept = np.triu(lapack.dpotri(factor[:rank, :rank])[0]), pivots[:rank] - 1
        inverse[np.ix_(kept, kept)] = upper + np.triu(upper, 1).T
    return inverse / np.outer(lengths, lengths)
