"""An active-set solver for the elastic net, along a path of penalties (Osborne, Presnell and Turlach, 2000).

    minimize ½ β'Gβ − c'β + Σ l1ⱼ|βⱼ| + ½ Σ l2ⱼβⱼ²,  with G = X'X/n and c = X'y/n

Once the signs of the slopes are known, the minimizer solves a linear system. So an active set is kept with its Cholesky
factor, and columns enter and leave it until the optimality conditions hold. Unlike coordinate descent, that ends at the
minimizer itself, however strongly the columns are correlated.
"""

import numpy as np
from scipy.linalg import lapack

from estimation.errors import Problem
from estimation.numerics.arrays import Matrix, OutCodes, OutMatrix, OutVector, Vector
from estimation.numerics.jit import inner, vector_kernel
from estimation.numerics.tolerances import ROUNDING

_KKT_TOLERANCE = ROUNDING
"""How far rounding may carry a gradient past its bound, for columns and an outcome of variance 1."""


def elastic_net_path(gram: Matrix, target: Vector, l1: Matrix, l2: Matrix) -> Matrix:
    """A row of slopes for each row of penalties. G and c are moments of standardized columns and a standardized y."""
    if not l1.any() and (l2 == l2[:, :1]).all():
        values, vectors = np.linalg.eigh(gram)
        return (vectors.T @ target / (values.clip(0) + l2[:, :1])) @ vectors.T
    p = len(target)
    path, slopes, signs = np.empty(l1.shape), np.zeros(p), np.zeros(p)
    factor, active, size = np.zeros((p, p)), np.zeros(p, np.int32), 0
    for step in range(len(path)):
        if size and l2.any():
            chosen = active[:size]
            lower, failed = lapack.dpotrf(gram[np.ix_(chosen, chosen)] + np.diag(l2[step, chosen]), lower=True)
            factor[:size, :size] = lower
            if failed:
                size, slopes[:], signs[:] = 0, 0, 0
        size = _minimize(gram, target, l1[step], l2[step], slopes, signs, factor, active, size)
        if size < 0:
            raise Problem("not_converged", "The columns are too nearly collinear for so small a penalty. Raise lambda.")
        path[step] = slopes
    return path


def effective_parameters(gram: Matrix, path: Matrix, l2: Matrix) -> Vector:
    """tr(G (G + L₂)⁻¹) over the columns whose slope is not 0, for each step of the path."""
    counts = np.count_nonzero(path, axis=1).astype(float)
    if (counts == counts[0]).all() and (l2 == l2[:, :1]).all() and l2.all():
        values = np.linalg.eigvalsh(gram[np.ix_(path[0] != 0, path[0] != 0)]).clip(0)
        return (values / (values + l2[:, :1])).sum(axis=1)
    for step in np.flatnonzero(l2.any(axis=1) & (counts > 0)):
        chosen = np.flatnonzero(path[step])
        inverse = np.linalg.inv(gram[np.ix_(chosen, chosen)] + np.diag(l2[step, chosen]))
        counts[step] -= np.diag(inverse) @ l2[step, chosen]
    return counts


@vector_kernel
def _minimize(
    gram: Matrix,
    target: Vector,
    l1: Vector,
    l2: Vector,
    slopes: OutVector,
    signs: OutVector,
    factor: OutMatrix,
    active: OutCodes,
    size: int,
) -> int:
    """Solve for one penalty, warm-started from the last. Returns the active set's size, or −1 if it cycles."""
    p = len(target)
    work, gradient, excluded = np.empty(p), np.empty(p), np.zeros(p, np.bool_)
    for _ in range(100 * (p + 10)):
        for a in range(size):
            work[a] = target[active[a]] - l1[active[a]] * signs[active[a]]
        _forward_substitute(factor, size, work)
        _back_substitute(factor, size, work)
        for a in range(size):
            work[a] -= slopes[active[a]]
        leaving, step_size = _step_until_zero(slopes, signs, l1, active, size, work, 1.0)
        if leaving >= 0:
            excluded[active[leaving]] = step_size == 0  # It entered only by rounding error.
            size = _drop_column(slopes, signs, factor, active, size, leaving)
            continue

        for j in range(p):
            gradient[j] = target[j]
        for a in range(size):
            row, slope = gram[active[a]], slopes[active[a]]
            for j in range(p):
                gradient[j] -= slope * row[j]
        entering, worst = -1, _KKT_TOLERANCE
        for j in range(p):
            if signs[j] == 0 and not excluded[j] and abs(gradient[j]) - l1[j] > worst + _KKT_TOLERANCE:
                entering, worst = j, abs(gradient[j]) - l1[j]
        if entering < 0:
            return size

        sign = np.sign(gradient[entering])
        pivot = _extend_cholesky(gram, l2, factor, active, size, entering)
        if pivot <= _KKT_TOLERANCE * (1 + l2[entering]):
            # The column is a combination of the active ones, so it can only take the place of one of them.
            for a in range(size):
                work[a] = -sign * factor[size, a]
            _back_substitute(factor, size, work)
            leaving, slopes[entering] = _step_until_zero(slopes, signs, l1, active, size, work, np.inf)
            if leaving < 0:
                excluded[entering] = True
                continue
            slopes[entering] *= sign
            size = _drop_column(slopes, signs, factor, active, size, leaving)
            pivot = _extend_cholesky(gram, l2, factor, active, size, entering)
            if not pivot > 0:
                return -1
        factor[size, size], active[size], signs[entering] = np.sqrt(pivot), entering, sign
        size += 1
    return -1


@inner
def _forward_substitute(factor: Matrix, size: int, values: Vector) -> None:
    for a in range(size):
        row, total = factor[a], 0.0
        for b in range(a):
            total += row[b] * values[b]
        values[a] = (values[a] - total) / row[a]


@inner
def _back_substitute(factor: Matrix, size: int, values: Vector) -> None:
    for a in range(size - 1, -1, -1):
        row, solved = factor[a], values[a] / factor[a, a]
        values[a] = solved
        for b in range(a):
            values[b] -= solved * row[b]


@inner
def _extend_cholesky(gram: Matrix, l2: Vector, factor: Matrix, active: OutCodes, size: int, column: int) -> float:
    """Write the Cholesky factor's next row for this column, and return the square of its diagonal entry."""
    row, pivot = factor[size], gram[column, column] + l2[column]
    for a in range(size):
        row[a] = gram[column, active[a]]
    _forward_substitute(factor, size, row)
    for a in range(size):
        pivot -= row[a] ** 2
    return pivot


@inner
def _step_until_zero(
    slopes: Vector, signs: Vector, l1: Vector, active: OutCodes, size: int, direction: Vector, step_size: float
) -> tuple[int, float]:
    """Move the active slopes by up to `step_size`, until one reaches 0. Returns its position or −1, and the step."""
    leaving = -1
    for a in range(size):
        j = active[a]
        if l1[j] > 0 and direction[a] * signs[j] < 0 and -slopes[j] / direction[a] <= step_size:
            leaving, step_size = a, -slopes[j] / direction[a]
    if step_size == np.inf:
        return -1, 0.0
    for a in range(size):
        slopes[active[a]] += step_size * direction[a]
    return leaving, step_size


@inner
def _drop_column(slopes: Vector, signs: Vector, factor: Matrix, active: OutCodes, size: int, position: int) -> int:
    """Take a column out of the active set. Givens rotations make the factor triangular again."""
    slopes[active[position]] = signs[active[position]] = 0.0
    for a in range(position, size - 1):
        active[a] = active[a + 1]
        for b in range(a + 2):
            factor[a, b] = factor[a + 1, b]
    for a in range(position, size - 1):
        length = np.hypot(factor[a, a], factor[a, a + 1])
        cosine, sine = factor[a, a] / length, factor[a, a + 1] / length
        for b in range(a, size - 1):
            first, second = factor[b, a], factor[b, a + 1]
            factor[b, a], factor[b, a + 1] = cosine * first + sine * second, cosine * second - sine * first
    return size - 1
