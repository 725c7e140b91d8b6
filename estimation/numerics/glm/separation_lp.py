"""The linear program behind separation: a u with Au ≥ 0 and Au ≠ 0."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse.linalg import lsqr, norm

from estimation.errors import Problem
from estimation.numerics.arrays import Mask, Matrix, Vector
from estimation.numerics.tolerances import CANCELLATION

_FEASIBLE = 1e-9
"""The solver's tolerance: a scaled constraint that is violated by less than this holds."""

_POSITIVE = 1e-6
"""A scaled row counts as separated only if it exceeds 0 by this much, which is far above that tolerance."""

_ROWS_AT_ONCE = 500


def positive_rows(
    signs: np.ndarray, named: Matrix, others: sparse.csr_array, guess: Vector, every_row: bool
) -> tuple[Mask, Mask] | None:
    """A is the `named` columns and the `others`, each row times its sign. Gives Au > 0, and the named columns used.

    With many other columns the program is slow, so the u that best reproduces `guess` is tried first.
    A row that is positive under one u constrains no later one, for enough of the first can be added to it.
    """
    if not named.any() and not others.nnz:
        return None
    (a, factors), width = _balanced(signs, named, others), named.shape[1]
    if others.shape[1] > _ROWS_AT_ONCE and (found := _near(a, factors * guess, width)):
        return found
    positive, used = np.zeros(len(signs), bool), np.zeros(width, bool)
    open_rows = np.flatnonzero(np.diff(a.indptr))
    while len(open_rows):
        remaining = a[open_rows]
        u = _best_direction(remaining, width)
        z = remaining @ u
        if z.max() <= _POSITIVE or z.min() < -_POSITIVE * z.max():
            break
        positive[open_rows[z > _POSITIVE]] = True
        used |= np.abs(u[:width]) > _FEASIBLE
        open_rows = open_rows[z <= _POSITIVE] if every_row else open_rows[:0]
    return (positive, used) if positive.any() else None


def _balanced(signs: np.ndarray, named: Matrix, others: sparse.csr_array) -> tuple[sparse.csr_array, Vector]:
    """A and its rows' factors. Each named column has a typical size of 1, and then each row a largest entry of 1."""
    sizes = [np.median(np.abs(column[column != 0])) if column.any() else 1.0 for column in named.T]
    a = sparse.hstack([sparse.csr_array(named / sizes), others], format="csr")
    largest = abs(a).max(axis=1).toarray().ravel()
    factors = signs / np.where(largest > 0, largest, 1)
    a.data *= np.repeat(factors, np.diff(a.indptr))
    return a, factors


def _near(a: sparse.csr_array, target: Vector, width: int) -> tuple[Mask, Mask] | None:
    """As `positive_rows`, if least squares on the target gives such a u, less the named columns it can spare."""
    lengths = np.maximum(norm(a, axis=0), 1)
    u = (
        lsqr(a @ sparse.diags_array(1 / lengths), target, atol=CANCELLATION, btol=CANCELLATION, iter_lim=1_000)[0]
        / lengths
    )
    u[(abs(a[a @ u < 0]).sum(axis=0) > 0)] = 0
    z = a @ u
    if not (z.min() >= 0 and z.max() > _POSITIVE):
        return None
    for j in np.flatnonzero(u[:width]):
        without = z - a[:, [j]] @ u[[j]]
        if without.min() >= 0 and without.max() > _POSITIVE:
            z, u[j] = without, 0
    return z > _POSITIVE, u[:width] != 0


def _best_direction(a: sparse.csr_array, width: int) -> Vector:
    """The u with the largest ΣAu, or 0 if there is none. Constraints are added as they are violated."""
    rows, gains = a.shape[0], a.sum(axis=0)
    active = np.arange(0, rows, 1 if a.shape[1] - width > _ROWS_AT_ONCE else max(rows // _ROWS_AT_ONCE, 1))
    while True:
        u = _solve(a[active], gains / max(np.abs(gains).max(), 1), width)
        z = a @ u
        z[active] = 0
        broken = np.flatnonzero(z < -_FEASIBLE)
        if not len(broken):
            return u
        worst = broken[np.unique(z[broken], return_index=True)[1]]
        active = np.concatenate([active, worst[: max(_ROWS_AT_ONCE, len(active) // 2)]])


def _solve(a: sparse.csr_array, gains: Vector, width: int) -> Vector:
    """The first `width` entries of u have absolute values that sum to at most 1, which leaves most of them at 0."""
    rest = a.shape[1] - width
    budget = sparse.csr_array(np.repeat([[1.0, 0.0]], [2 * width, rest], axis=1))
    for tolerance in (_FEASIBLE, 100 * _FEASIBLE):
        solution = linprog(
            np.concatenate([gains[:width], -gains]),
            A_ub=sparse.vstack([sparse.hstack([a[:, :width], -a]), budget]),
            b_ub=np.append(np.zeros(a.shape[0]), 1),
            bounds=np.repeat([[0, 1], [-1, 1]], [2 * width, rest], axis=0),
            options={"primal_feasibility_tolerance": tolerance, "dual_feasibility_tolerance": tolerance},
        )
        if solution.success:
            return solution.x[width:] - np.append(solution.x[:width], np.zeros(rest))
    raise Problem(
        "not_converged",
        "The data are too nearly separated to tell whether the likelihood has a maximum. Use fewer terms.",
    )
