"""A covariance matrix together with the distribution that inference from it uses."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from estimation.notices import warn
from estimation.numerics.arrays import Matrix, Vector
from estimation.numerics.linalg.nearest_psd import nearest_psd
from estimation.numerics.tolerances import CANCELLATION, INDEFINITE, ROUNDING, SINGULAR


@dataclass(frozen=True, eq=False)
class Covariance:
    """`bread @ meat @ bread.T`. The meat is on one scale in all directions, which keeps Wald tests accurate."""

    bread: Matrix
    meat: Matrix
    df: float | None = None
    """The degrees of freedom of Student's t, or None for normal inference."""
    options: dict[str, Any] = field(default_factory=dict)
    """`type` and what else the result's `vcov` shows."""
    term_df: Vector | None = None
    """Degrees of freedom for each estimate, where they differ, as under CR2."""
    most_rank: int | None = None
    """A bound on the rank that is known in advance, as from the number of clusters."""
    may_be_indefinite: bool = False
    is_repaired: bool = False

    @classmethod
    def of(cls, matrix: Matrix, df: float | None = None, options: dict[str, Any] | None = None) -> "Covariance":
        """From a finished matrix. A row of NaN stands for an estimate that has no standard error."""
        scale = np.sqrt(np.abs(np.diag(matrix)))
        unit = np.where(scale > 0, scale, 1.0)
        meat = np.nan_to_num(matrix / np.outer(unit, unit))
        return cls(np.diag(scale), meat, df, options or {})

    @cached_property
    def matrix(self) -> Matrix:
        product = self.bread @ self.meat @ self.bread.T
        return (product + product.T) / 2

    @cached_property
    def std_errors(self) -> Vector:
        return np.sqrt(np.maximum(np.diag(self.matrix), 0))

    def summary(self) -> dict[str, Any]:
        return self.options | {"df": self.df}

    def transformed(self, jacobian: Matrix) -> "Covariance":
        """The covariance of functions of the estimates: the delta method."""
        unknown = np.isnan(self.bread).any(axis=1)
        bread = jacobian[:, ~unknown] @ self.bread[~unknown]
        uncancelled = np.linalg.norm(np.abs(jacobian[:, ~unknown]) @ np.abs(self.bread[~unknown]), axis=1)
        bread[np.linalg.norm(bread, axis=1) <= CANCELLATION * uncancelled] = 0  # a function that the fit holds fixed
        bread[(jacobian[:, unknown] != 0).any(axis=1)] = np.nan
        return replace(self, bread=bread, term_df=None)

    def of_terms(self, positions: list[int] | slice) -> "Covariance":
        return replace(
            self, bread=self.bread[positions], term_df=None if self.term_df is None else self.term_df[positions]
        )

    def wald(self, distances: Vector) -> float:
        """d'V⁻¹d, or NaN where V is singular."""
        count, width = self.bread.shape
        if count > min(width, width if self.most_rank is None else self.most_rank) or np.isnan(self.bread).any():
            return np.nan
        basis, triangle = np.linalg.qr(self.bread[::-1, ::-1].T)  # reversed, a triangular bread is factored already
        if (np.abs(np.diag(triangle)) <= ROUNDING * np.linalg.norm(triangle, axis=0)).any():
            return np.nan
        variances, directions = np.linalg.eigh(basis.T @ self.meat[::-1, ::-1] @ basis)
        if not variances[0] > SINGULAR * max(variances[-1], np.diag(self.meat).max()):
            return np.nan
        whitened = directions.T @ solve_triangular(triangle, distances[::-1], trans="T", check_finite=False)
        return float(np.sum(whitened**2 / variances))

    def repaired(self) -> "Covariance":
        """With negative eigenvalues set to 0, where the matrix is clearly indefinite."""
        if not self.may_be_indefinite or np.linalg.eigvalsh(Covariance.of(self.matrix).meat)[0] >= INDEFINITE:
            return self
        warn(
            "vcov_not_psd",
            "The estimated covariance matrix had negative eigenvalues, which were set to 0. "
            "The standard errors are rough: there are few independent groups of rows.",
        )
        nearest = Covariance.of(nearest_psd(self.matrix))
        return replace(self, bread=nearest.bread, meat=nearest.meat, is_repaired=True)
