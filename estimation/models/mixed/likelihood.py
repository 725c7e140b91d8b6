"""The profiled likelihood of a linear mixed model (Bates, Mächler, Bolker and Walker, 2015).

    y = Xβ + Zb + e,  with b ~ N(0, σ²ΛΛ′) and e ~ N(0, σ²I),  so that Var y = σ²V and V = I + ZΛΛ′Z′

    −2ℓ(θ) = log|V| + [log|X′V⁻¹X|] + ν (1 + log(2π r²/ν)),  where r² = (y − Xβ)′V⁻¹(y − Xβ) at the GLS estimate

θ holds the free entries of Λ. Under REML the bracket counts and ν = n − p, and under ML ν = n. With C = [X y], all that
is needed is log|V| and C′V⁻¹C. Those come from sums by group, so the search over θ never reads the rows again. Λ enters
only through ΛΛ′, so θ needs no bounds: a variance of 0 is an ordinary stationary point.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Protocol

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from estimation.limits import require_memory
from estimation.numerics.arrays import Matrix, Vector, empty_columns
from estimation.numerics.groups import Groups
from estimation.numerics.linalg.gram import cross_product
from estimation.numerics.optimize.problem import Quadratic
from estimation.numerics.tolerances import SINGULAR

_DIFFERENCE_STEP, _SMALLEST_SCALE = 1e-4, 0.1
"""Derivatives are central differences, with a step of this share of |θ|, or of the smallest scale if that is more."""
_DENSE_SHARE = 0.05
"""A sparse matrix with more than this share of nonzero entries is factored faster as a dense one."""


class RandomEffects(Protocol):
    """Z and Λ(θ), with the sums that they need of the columns C."""

    start: Vector
    diagonal: list[int]
    """The positions in θ of Λ's diagonal. Where one of them is 0, the covariance of the effects is singular."""
    within: Matrix
    """C′C net of the largest grouping's effects, taken as fixed."""

    def whiten(self, theta: Vector) -> tuple[float, Matrix]:
        """log|V| and C′V⁻¹C."""

    def modes(self, theta: Vector, combination: Vector) -> list[Matrix]:
        """For each grouping, the conditional modes of b (levels by effects) given the residuals C·combination."""

    def factors(self, theta: Vector) -> list[Matrix]:
        """Each grouping's block of Λ."""


class OneGrouping:
    """An intercept and any slopes, all correlated, for the levels of one grouping.

    Group g's block of Z is Q_g R_g with Q_g orthonormal. V⁻¹ leaves alone what is orthogonal to Q_g, and is
    (I + R_g ΛΛ′ R_g′)⁻¹ along it.
    """

    def __init__(self, groups: Groups, z: Matrix, columns: Matrix) -> None:
        q = z.shape[1]
        require_memory(4 * groups.count * q * (q + columns.shape[1]), "the groups' cross-products")
        squares, vectors = np.linalg.eigh(np.stack([groups.sum(z, each) for each in z.T], axis=1))
        lengths = np.sqrt(np.where(squares > SINGULAR * squares[:, -1:], squares, 0))[:, :, None]
        self.r = lengths * vectors.mT
        inverse = np.divide(vectors.mT, lengths, out=np.zeros_like(self.r), where=lengths > 0)
        self.projections = inverse @ np.stack([groups.sum(columns, each) for each in z.T], axis=1)
        slopes, residuals = (inverse.mT @ self.projections).T.copy(), empty_columns(*columns.shape)
        for j, column in enumerate(columns.T):
            residuals[:, j] = column - sum(z[:, k] * slopes[j, k].take(groups.codes) for k in range(q))
        self.within, self._triangle = cross_product(residuals), np.tril_indices(q)
        self.start = np.eye(q)[self._triangle]
        self.diagonal = np.flatnonzero(self.start).tolist()

    def factors(self, theta: Vector) -> list[Matrix]:
        factor = np.zeros(self.r.shape[1:])
        factor[self._triangle] = theta
        return [factor]

    def _variances(self, theta: Vector) -> Matrix:
        q = self.r.shape[1]
        scaled = (self.r.reshape(-1, q) @ self.factors(theta)[0]).reshape(self.r.shape)
        return np.eye(q) + scaled @ scaled.mT

    def whiten(self, theta: Vector) -> tuple[float, Matrix]:
        roots, whitened = np.linalg.cholesky(self._variances(theta)), self.projections.swapaxes(0, 1).copy()
        for k in range(len(whitened)):  # Forward substitution, in all groups at once.
            for earlier in range(k):
                whitened[k] -= roots[:, k, earlier, None] * whitened[earlier]
            whitened[k] /= roots[:, k, k, None]
        rows = whitened.reshape(-1, whitened.shape[-1])
        return 2 * float(np.log(np.diagonal(roots, axis1=1, axis2=2)).sum()), self.within + rows.T @ rows

    def modes(self, theta: Vector, combination: Vector) -> list[Matrix]:
        (factor,) = self.factors(theta)
        solved = np.linalg.solve(self._variances(theta), (self.projections @ combination)[:, :, None])
        return [(self.r.mT @ solved)[:, :, 0] @ factor @ factor.T]


class SeveralGroupings:
    """Independent intercepts for crossed or nested groupings.

    The grouping with the most levels has a diagonal system, and is eliminated. What remains is factored.
    """

    def __init__(self, groupings: Sequence[Groups], columns: Matrix) -> None:
        self.first = int(np.argmax([groups.count for groups in groupings]))
        largest, others = groupings[self.first], [g for j, g in enumerate(groupings) if j != self.first]
        self.sizes, self.totals, self.counts = largest.sizes, largest.sum(columns), [g.count for g in others]
        self.within = cross_product(columns - (self.totals / self.sizes[:, None])[largest.codes])
        dummies = sparse.hstack([_dummies(groups) for groups in others], format="csr")
        self.crossing, self.gram = (_dummies(largest).T @ dummies).tocsr(), (dummies.T @ dummies).tocsr()
        self.other_totals = np.vstack([groups.sum(columns) for groups in others])
        entries = min(float(np.sum(np.diff(self.crossing.indptr) ** 2.0)) + self.gram.nnz, sum(self.counts) ** 2)
        self.is_dense = entries > _DENSE_SHARE * sum(self.counts) ** 2
        require_memory(6 * entries, "the crossed random effects")
        self.start, self.diagonal = np.ones(len(groupings)), list(range(len(groupings)))
        self._eliminated: dict[float, tuple[sparse.csr_array, Matrix]] = {}

    def factors(self, theta: Vector) -> list[Matrix]:
        return list(theta[:, None, None])

    def _eliminate(self, variance: float) -> tuple[sparse.csr_array, Matrix]:
        """Z₂′V₁⁻¹Z₂ and Z₂′V₁⁻¹C, where V₁ has only the largest grouping. Finite differences reuse three of these."""
        if variance not in self._eliminated:
            if len(self._eliminated) == 3:
                self._eliminated.clear()
            shrunk = (sparse.diags_array(variance / (1 + variance * self.sizes)) @ self.crossing).T.tocsr()
            self._eliminated[variance] = self.gram - shrunk @ self.crossing, self.other_totals - shrunk @ self.totals
        return self._eliminated[variance]

    def _solve(self, theta: Vector) -> tuple[float, Matrix, Matrix]:
        """The log determinant of the Schur complement, Z₂′V₁⁻¹C, and the other groupings' modes for each column."""
        gram, totals = self._eliminate(float(theta[self.first] ** 2))
        scales = np.repeat(np.delete(theta, self.first), self.counts)[:, None]
        if self.is_dense:
            factor = linalg.cho_factor(np.eye(len(scales)) + scales * gram.toarray() * scales.T)
            return 2 * np.log(np.diag(factor[0])).sum(), totals, scales * linalg.cho_solve(factor, scales * totals)
        system = sparse.eye_array(len(scales)) + gram.multiply(scales).multiply(scales.T)
        lu = splu(system.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        return np.log(lu.U.diagonal()).sum(), totals, scales * lu.solve(scales * totals)

    def whiten(self, theta: Vector) -> tuple[float, Matrix]:
        (log_determinant, totals, modes), pivots = self._solve(theta), 1 + theta[self.first] ** 2 * self.sizes
        between = (self.totals.T / (self.sizes * pivots)) @ self.totals
        return float(log_determinant + np.log(pivots).sum()), self.within + between - totals.T @ modes

    def modes(self, theta: Vector, combination: Vector) -> list[Matrix]:
        others, variance = self._solve(theta)[2] @ combination, theta[self.first] ** 2
        found = np.split(others, np.cumsum(self.counts[:-1], dtype=int))
        found.insert(
            self.first, variance / (1 + variance * self.sizes) * (self.totals @ combination - self.crossing @ others)
        )
        return [each[:, None] for each in found]


def _dummies(groups: Groups) -> sparse.csr_array:
    rows = len(groups.codes)
    return sparse.csr_array((np.ones(rows), groups.codes, np.arange(rows + 1)), shape=(rows, groups.count))


@dataclass(frozen=True, eq=False)
class ProfiledLikelihood:
    """−ℓ(θ), as the optimizer takes it."""

    effects: RandomEffects
    df: int
    is_restricted: bool

    def factor(self, theta: Vector) -> tuple[float, Matrix]:
        """−ℓ, and the upper Cholesky factor of C′V⁻¹C. Its last column gives β, and its last entry is r."""
        log_determinant, gram = self.effects.whiten(theta)
        root = np.asarray(np.linalg.cholesky(gram, upper=True), np.float64)
        logs = 2 * np.log(np.diag(root))
        of_residuals = self.df * (1 + np.log(2 * np.pi / self.df) + logs[-1])
        return float(log_determinant + self.is_restricted * logs[:-1].sum() + of_residuals) / 2, root

    def value(self, point: Vector) -> float:
        try:
            return self.factor(point)[0] if np.isfinite(point).all() else np.nan
        except (np.linalg.LinAlgError, ValueError, RuntimeError):  # θ is so large that rounding spoils the factors.
            return np.nan

    def expand(self, point: Vector) -> Quadratic:
        sizes = _DIFFERENCE_STEP * np.maximum(np.abs(point), _SMALLEST_SCALE)
        steps, value = np.diag(sizes), self.value(point)
        up, down = (np.array([self.value(point + sign * step) for step in steps]) for sign in (1, -1))
        curvatures = up + down - 2 * value
        differences = np.diag(curvatures)
        for i, j in combinations(range(len(point)), 2):
            both = self.value(point + steps[i] + steps[j]) + self.value(point - steps[i] - steps[j]) - 2 * value
            differences[i, j] = differences[j, i] = (both - curvatures[i] - curvatures[j]) / 2
        return Quadratic(value, (up - down) / (2 * sizes), differences / np.outer(sizes, sizes), abs(value) + self.df)
