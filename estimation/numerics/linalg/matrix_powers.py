"""Negative powers (I − H)^p V, for a symmetric H with eigenvalues from 0 to 1. The null space of I − H maps to 0."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg import eigh_tridiagonal

from estimation.errors import Problem
from estimation.numerics.arrays import Cube, Matrix, Vector

_ZERO_EIGENVALUE = 1e-8
"""An eigenvalue of I − H below this counts as 0, as a leverage of `tolerances.LEVERAGE_ONE` counts as 1."""

_SERIES_NORM = 0.5
"""The binomial series gains a bit for each term where the norm of H is at most this."""
_SERIES_ERROR = 1e-14
"""The series is cut where its terms are rounding error."""
_LANCZOS_ERROR = 1e-11
"""Lanczos steps stop when the last adds this share, which leaves ten digits in a standard error."""
_BREAKDOWN = 1e-14
"""A smaller off-diagonal entry means that the Krylov space is exhausted."""
_MOST_STEPS = 5_000
_MOST_STORED = 2**23


def dense_power(hats: Cube, values: Cube, power: float) -> Cube:
    """For a stack of matrices: by the binomial series where H is small, and from its eigenvalues elsewhere."""
    norms = np.sqrt(np.einsum("gij,gij->g", hats, hats))
    if norms.max() > _SERIES_NORM:
        norms = np.minimum(norms, np.abs(hats).sum(axis=2).max(axis=1))
    small = norms <= _SERIES_NORM
    if small.all():
        return _series(hats, values, power, norms.max())
    result = np.empty(values.shape)
    if small.any():
        result[small] = _series(hats[small], values[small], power, norms[small].max())
    eigenvalues, vectors = np.linalg.eigh(hats[~small])
    result[~small] = (vectors * _powers(eigenvalues, power)[:, None, :]) @ (vectors.swapaxes(1, 2) @ values[~small])
    return result


def implicit_power(times: Callable[[Matrix], Matrix], values: Matrix, power: float) -> Matrix:
    """By the Lanczos method, for an H known only by its products. A basis too large to store is computed twice."""
    lengths = np.linalg.norm(rows := np.ascontiguousarray(values.T), axis=1, keepdims=True)
    start = rows / np.where(lengths > 0, lengths, 1)
    in_basis, kept = _lanczos_weights(times, start, power)
    basis = kept if len(kept) == len(in_basis) else (vectors for vectors, _, _ in _lanczos(times, start))
    result = np.zeros(start.shape)
    for weights, vectors in zip(in_basis, basis, strict=False):
        result += vectors * (weights[:, None] * lengths)
    return result.T


def _powers(eigenvalues: np.ndarray, power: float) -> np.ndarray:
    return np.where(1 - eigenvalues < _ZERO_EIGENVALUE, 0, np.maximum(1 - eigenvalues, _ZERO_EIGENVALUE) ** power)


def _series(hats: Cube, values: Cube, power: float, norm: float) -> Cube:
    result, term, order = values.copy(), values, 1
    while norm**order > _SERIES_ERROR:
        term = hats @ term
        term *= (order - 1 - power) / order
        result += term
        order += 1
    return result


def _lanczos(times: Callable[[Matrix], Matrix], vectors: Matrix) -> Iterator[tuple[Matrix, Vector, Vector]]:
    """For all rows at once: each basis vector, with its diagonal and off-diagonal entry in the tridiagonal H."""
    previous, off_diagonal = vectors, np.zeros(len(vectors))
    while True:
        following = np.subtract(times(vectors.T).T, previous * off_diagonal[:, None], order="C")
        diagonal = np.vecdot(following, vectors)
        following -= vectors * diagonal[:, None]
        off_diagonal = np.sqrt(np.vecdot(following, following))
        off_diagonal[off_diagonal < _BREAKDOWN] = 0
        yield vectors, diagonal, off_diagonal
        following /= np.where(off_diagonal > 0, off_diagonal, np.inf)[:, None]
        previous, vectors = vectors, following


def _lanczos_weights(times: Callable[[Matrix], Matrix], start: Matrix, power: float) -> tuple[Matrix, list[Matrix]]:
    """The result in the Lanczos basis, a row for each step, and as much of the basis as there is room for.

    Steps are added until the last one is negligible.
    """
    steps, wanted = _lanczos(times, start), 4
    diagonals: list[Vector] = []
    off_diagonals: list[Vector] = []
    kept: list[Matrix] = []
    while wanted <= _MOST_STEPS:
        for step, (vectors, diagonal, off_diagonal) in zip(range(len(diagonals), wanted), steps, strict=False):
            diagonals.append(diagonal)
            off_diagonals.append(off_diagonal)
            if step * start.size < _MOST_STORED:
                kept.append(vectors)
        weights = np.empty((wanted, len(start)))
        for j, (on, off) in enumerate(zip(np.transpose(diagonals), np.transpose(off_diagonals), strict=True)):
            eigenvalues, vectors = eigh_tridiagonal(on, off[:-1], check_finite=False)
            weights[:, j] = vectors @ (_powers(eigenvalues, power) * vectors[0])
        if (np.abs(weights[-1]) <= _LANCZOS_ERROR * np.maximum(np.linalg.norm(weights, axis=0), 1)).all():
            return weights, kept
        wanted += 1 + wanted // 5
    raise Problem(
        "not_converged",
        "The clusters' leverages could not be computed: the weights within the levels of a fixed effect differ too "
        'much. Use the vcov "cluster".',
    )
