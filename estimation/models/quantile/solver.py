"""The exact minimum of the check loss Σ ρ(y − x′b), with ρ(u) = u(τ − 1[u < 0]).

This is a linear program. The Frisch-Newton interior-point method solves it, and in a large table a first fit to a
subsample sets aside the rows whose sign is clear (both from Portnoy and Koenker, 1997). The solution is then moved to a
vertex, at which K rows are fitted exactly. R: `quantreg::rq(method = "pfn")`.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from estimation.errors import Problem
from estimation.numerics.arrays import Indices, Matrix, Vector
from estimation.numerics.linalg.gram import cross_products
from estimation.numerics.linalg.least_squares import independent_columns, residuals, squared_row_norms
from estimation.numerics.tolerances import COLLINEAR, ROUNDING, TINY

_EXACT_GAP = 1e-9
"""The duality gap at which the iterations stop, in units of one typical residual: the sum is then exact to rounding."""
_PILOT_GAP = 0.1
"""That of the fit to a subsample, whose sampling error is far larger."""
_STEP_SHARE = 0.995
"""Of the distance to the boundary."""
_MOST_ITERATIONS = 500
_MOST_CORRECTIONS = 5
_SIGN_ERROR = 1e-7
"""A residual of the wrong sign that is below this many typical residuals is 0 but for the remaining gap."""


class QuantileSolver:
    """For linearly independent columns x. `rotation` is R⁻¹ of their QR, and `errors` are the OLS residuals.

    The program is solved for the OLS residuals on orthonormal columns, so that neither units nor collinearity matter.
    """

    def __init__(self, x: Matrix, y: Vector, rotation: Matrix, errors: Vector) -> None:
        self.x, self.y, self.rotation, self.errors = x, y, rotation, errors
        self.n, self.k = x.shape

    def solve(self, tau: float) -> tuple[Vector, Indices]:
        """The coefficients, and the K rows that they fit exactly."""
        size = int((self.k * self.n) ** (2 / 3))
        found = None
        while found is None and 3 * size < self.n:
            found, size = self._solve_near_pilot(tau, size), 2 * size
        if found is None:
            q = self._orthonormal(slice(None))
            found = np.arange(self.n), q, self.errors - q @ frisch_newton(q, self.errors, tau, _EXACT_GAP)
        rows, q, u = found
        basis = rows[_vertex(q, u)]
        return self.rotation @ np.linalg.solve(self.x[basis] @ self.rotation, self.y[basis]), basis

    def _solve_near_pilot(self, tau: float, size: int) -> tuple[Indices, Matrix, Vector] | None:
        """Solve on about `size` rows near a pilot fit, with those above it and those below it each summed into one.

        That is the full solution if every summed row keeps its sign. Returns the near rows, their columns and their
        residuals, or None where too many signs change.
        """
        pilot = np.sort(np.random.default_rng(size).choice(self.n, size, replace=False))
        shift = frisch_newton(self._orthonormal(pilot), self.errors[pilot], tau, _PILOT_GAP)
        errors = residuals(self.x, self.errors, self.rotation @ shift)
        distances = errors / np.maximum(self._bands, TINY)
        low, high = np.quantile(
            distances[:: 1 + self.n // 100_000], np.clip(tau + np.array([-0.4, 0.4]) * size / self.n, 0, 1)
        )
        below, above = distances < low, distances > high
        for _ in range(_MOST_CORRECTIONS):
            near = np.flatnonzero(~(below | above))
            sides = np.stack([side for side in (below, above) if side.any()] or [below], dtype=float)
            q = np.asfortranarray(np.vstack([self._orthonormal(near), sides @ self.x @ self.rotation]))
            change = frisch_newton(q, np.append(errors[near], sides @ errors), tau, _EXACT_GAP)
            u = residuals(self.x, errors, self.rotation @ change)
            margin = _SIGN_ERROR * np.abs(u[near]).mean()
            wrong = (below & (u > margin)) | (above & (u < -margin))
            if not wrong.any():
                is_full_rank = len(independent_columns(q[: len(near)])) == self.k
                return (near, q[: len(near)], u[near]) if is_full_rank else None
            if wrong.sum() > size / 4:
                break
            below, above = below & ~wrong, above & ~wrong
        return None

    @cached_property
    def _bands(self) -> Vector:
        """The standard error of each row's fitted value, up to a factor."""
        return np.sqrt(squared_row_norms(self.x, self.rotation))

    def _orthonormal(self, rows: Indices | slice) -> Matrix:
        return (self.rotation.T @ self.x[rows].T).T


def frisch_newton(x: Matrix, y: Vector, tau: float, tolerance: float) -> Vector:
    """Mehrotra's predictor-corrector method for the dual, max y′a subject to X′a = (1 − τ)X′1 and 0 ≤ a ≤ 1.

    The residuals are split as y − Xb = w − z with w, z ≥ 0. At the solution az = 0 and (1 − a)w = 0 in every row.
    """
    n, b = len(y), np.zeros(x.shape[1])
    if not (scale := float(np.median(np.abs(y))) or float(np.abs(y).mean())):
        return b
    a, s = np.full(n, 1 - tau), np.full(n, tau)
    w, z = np.maximum(y / scale, 0) + 0.5, np.maximum(-y / scale, 0) + 0.5
    for _ in range(_MOST_ITERATIONS):
        if (gap := a @ z + s @ w) < tolerance:
            return scale * b
        lower, upper = z / a, w / s
        weights, target = 1 / (lower + upper), w - z
        gram, moments = cross_products(x, weights, weights * target)
        factor = lapack.dpotrf(gram + np.diag(ROUNDING * gram.diagonal() + TINY))[0]
        da = weights * (target - x @ lapack.dpotrs(factor, moments)[0])
        dz, dw = -z - lower * da, upper * da - w
        primal, dual = _step(da / a, -da / s), _step(dz / z, dw / w)
        predicted = (a + primal * da) @ (z + dual * dz) + (s - primal * da) @ (w + dual * dw)
        mu = (predicted / gap) ** 3 * gap / (2 * n)
        to_z, to_w = (mu - da * dz) / a - z, (mu + da * dw) / s - w
        db = lapack.dpotrs(factor, (weights * (to_z - to_w)) @ x)[0]
        da = weights * (to_z - to_w - x @ db)
        dz, dw = to_z - lower * da, to_w + upper * da
        primal, dual = _step(da / a, -da / s), _step(dz / z, dw / w)
        a, s, b, z, w = a + primal * da, s - primal * da, b + dual * db, z + dual * dz, w + dual * dw
    raise Problem("not_converged", f"The regression for the quantile {tau:g} did not converge. Use a less extreme one.")


def _step(*relative_changes: Vector) -> float:
    """The longest step, up to 1, that keeps every variable positive."""
    return _STEP_SHARE / max(_STEP_SHARE, *(-float(changes.min()) for changes in relative_changes))


def _vertex(x: Matrix, u: Vector) -> Indices:
    """K independent rows that an optimal vertex fits exactly, from the residuals u of any optimum.

    The loss is flat along any direction that keeps the chosen rows' residuals at 0, until another residual reaches 0.
    """
    free, norms, rows = np.eye(x.shape[1]), np.linalg.norm(x, axis=1), []
    while free.shape[1]:
        slopes = x @ free[:, 0]
        candidates = np.flatnonzero(np.abs(slopes) > COLLINEAR * norms)
        rows.append(row := candidates[np.argmin(np.abs(u[candidates] / slopes[candidates]))])
        u = u - u[row] / slopes[row] * slopes
        reflector = x[row] @ free  # a Householder reflection turns the other free directions orthogonal to this row
        reflector[0] += np.copysign(np.linalg.norm(reflector), reflector[0])
        free = (free - np.outer(free @ reflector, 2 * reflector / (reflector @ reflector)))[:, 1:]
    return np.array(rows)
