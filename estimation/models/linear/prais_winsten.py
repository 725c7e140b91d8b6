"""Regression with AR(1) errors by quasi-differencing (Cochrane and Orcutt, 1949; Prais and Winsten, 1954).

    yₜ − ρyₜ₋₁ = (xₜ − ρxₜ₋₁)′b + εₜ

Prais-Winsten keeps the first row, multiplied by √(1 − ρ²), and Cochrane-Orcutt drops it. ρ is the slope of the
residuals on their lag, and is estimated in turn with b. Stata: `prais` and `prais, corc`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from estimation.design.timeline import Timeline
from estimation.errors import Problem
from estimation.numerics.arrays import Indices, Mask, Matrix, Vector
from estimation.numerics.linalg.least_squares import least_squares, triangular_factor
from estimation.numerics.tolerances import PERFECT_FIT

_RHO_TOLERANCE = 1e-9
"""The iterations stop when ρ changes by less than this, far below its sampling error."""
_MAX_ITERATIONS = 1_000


@dataclass(frozen=True, eq=False)
class LaggedRows:
    """Rows of [X y], each with the row of its previous period, or −1 where it starts a run.

    A bootstrap draws the two together, as it does with any lag.
    """

    values: Matrix
    rows: Indices
    previous: Indices
    left_out: Mask
    """For each row of `values`, whether it starts a run and is left out, so that it counts only in the OLS fit."""
    alone: Indices
    """The rows left out that no row follows."""

    @classmethod
    def of(cls, values: Matrix, timeline: Timeline, keep_starts: bool) -> "LaggedRows":
        previous = timeline.earlier(1)
        left_out = (previous < 0) & (not keep_starts)
        alone = np.flatnonzero(left_out & ~np.isin(np.arange(len(values)), previous))
        return cls(values, np.flatnonzero(~left_out), previous[~left_out], left_out, alone)

    def take(self, positions: Indices) -> "LaggedRows":
        return replace(self, rows=self.rows[positions], previous=self.previous[positions])

    def require_pairs(self) -> None:
        if not (self.previous >= 0).any():
            raise Problem(
                "time_gaps",
                "No row used follows its entity's previous period, so errors cannot be taken as AR(1). Check the "
                "index, and number the periods in steps of 1.",
            )

    def transformed(self, rho: float) -> Matrix:
        """zₜ − ρ·zₜ₋₁, and √(1 − ρ²)·zₜ at the start of a run."""
        starts, z = self.previous < 0, self._at(self.rows)
        z -= self._at(self.previous) * np.where(starts, 0, rho)[:, None]
        z[starts] *= np.sqrt(1 - rho**2)
        return z

    def estimate_rho(self, iterate: bool, progress: Callable[[int], None]) -> tuple[float, int]:
        """ρ and the number of times it was estimated; NaN where OLS leaves no residual.

        The rows are read once: every step works on the triangular factors of the pairs and of the starts.
        """
        follows, width = self.previous >= 0, self.values.shape[1]
        lags = self.previous[follows]
        now, before = np.hsplit(triangular_factor(self._at(self.rows[follows]), self._at(lags)), [width])
        starts = triangular_factor(self._at(self.rows[~follows]))
        whole = np.vstack([now, starts, self._at(lags[self.left_out[lags]]), self._at(self.alone)])
        rho, contrast = np.nan, _residual_contrast(whole)
        if np.linalg.norm(whole @ contrast) <= PERFECT_FIT * np.linalg.norm(whole[:, -1]):
            return np.nan, 0
        for step in range(1, _MAX_ITERATIONS + 1):
            errors, lagged_errors = now @ contrast, before @ contrast
            earlier, rho = rho, float(errors @ lagged_errors / (lagged_errors @ lagged_errors))
            if not abs(rho) < 1:
                raise Problem(
                    "not_converged",
                    f"The errors' autocorrelation came to {rho:.4g}, so they are not stationary. Regress differences, "
                    "diff(y) on diff(x), or add a trend.",
                )
            if not iterate or abs(rho - earlier) < _RHO_TOLERANCE:
                return rho, step
            progress(step)
            contrast = _residual_contrast(np.vstack([now - rho * before, np.sqrt(1 - rho**2) * starts]))
        raise Problem(
            "not_converged",
            f'ρ had not converged after {_MAX_ITERATIONS:,} steps, at {rho:.4g}. Give "rho" or "iterate": false.',
        )

    def _at(self, rows: Indices) -> Matrix:
        return self.values.T.take(rows, axis=1).T


def _residual_contrast(z: Matrix) -> Vector:
    """(−b, 1), from the regression of the last column on the others."""
    solution = least_squares(z[:, :-1], z[:, -1])
    contrast = np.append(np.zeros(z.shape[1] - 1), 1)
    contrast[solution.kept] = -solution.coefficients
    return contrast
