"""A structural equation and its instruments, reduced by one QR decomposition to a small triangular matrix.

Every IV estimator and test works on that matrix, and reads the rows again only for residuals and scores.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimation.covariance.sandwich import Sandwich, Scores
from estimation.errors import Problem, quoted
from estimation.notices import warn
from estimation.numerics.arrays import Indices, Matrix, Vector
from estimation.numerics.linalg.least_squares import Solution, independent_columns, residuals, triangular_factor
from estimation.regression.least_squares import (
    Regression,
    require_degrees_of_freedom,
    settled_residuals,
    warn_collinear,
)
from estimation.regression.within import Columns, Within


@dataclass(frozen=True, eq=False)
class Equation:
    """y = Xb + e, with the regressors X = [W Y] and the instruments Q = [W Z].

    W holds the exogenous columns, Y the m endogenous ones, and Z the l excluded instruments. P projects on Q, M = I −
    P, and a tilde means net of W. `r` is the triangular factor of [W Z Y y]. Its rows are the coordinates of those
    columns in an orthonormal basis: first along W, then along Z̃, then orthogonal to Q.
    """

    within: Within
    y: Columns
    endogenous: Columns
    q: Columns
    exogenous: Indices
    """The positions, among the exogenous columns given, of those kept."""
    r: Matrix

    @classmethod
    def of(cls, within: Within, y: Columns, endogenous: Columns, q: Columns, exogenous: int) -> "Equation":
        """The first `exogenous` columns of `q` are W. Collinear columns of `q` are dropped, with a warning."""
        r, width = triangular_factor(q.values, endogenous.values, y.values), len(q.names)
        kept = independent_columns(r[:, :width], q.floors) if width else np.arange(0)
        if len(kept) < width:
            r = triangular_factor(r[:, kept], r[:, width:])
        require_degrees_of_freedom(len(y.values), len(kept) + within.absorbed, within.absorbed)
        dropped = np.setdiff1d(np.arange(width), kept)
        warn_collinear([q.names[j] for j in dropped if j < exogenous], within)
        redundant = [q.names[j] for j in dropped if j >= exogenous]
        require_instruments(int((kept >= exogenous).sum()), len(endogenous.names), redundant)
        if redundant:
            others = "the exogenous terms, any fixed effects or earlier instruments"
            warn(
                "collinear_dropped",
                f"Instruments dropped as collinear with {others}: {quoted(redundant, 100)}.",
                redundant,
            )
        return cls(within, y, endogenous, q.take(kept), kept[kept < exogenous], r)

    @property
    def n(self) -> int:
        return len(self.y.values)

    @property
    def excluded(self) -> slice:
        """The positions of the excluded instruments Z in Q."""
        return slice(len(self.exogenous), len(self.q.names))

    @property
    def instruments(self) -> int:
        """The number l of excluded instruments."""
        return len(self.q.names) - len(self.exogenous)

    @property
    def parameters(self) -> int:
        """The number K of coefficients and absorbed fixed effects."""
        return len(self.exogenous) + len(self.endogenous.names) + self.within.absorbed

    @cached_property
    def x(self) -> Columns:
        return self.q.take(range(len(self.exogenous))) + self.endogenous

    @cached_property
    def projected(self) -> Matrix:
        """The coordinates of P[X y]."""
        return np.delete(self.r[: len(self.q.names)], self.excluded, axis=1)

    @property
    def first_stage_fitted(self) -> Matrix:
        """The coordinates of P[Ỹ ỹ]: the fitted values of the first stages, and last of the reduced form."""
        return self.r[self.excluded, len(self.q.names) :]

    @cached_property
    def first_stage_residuals(self) -> Matrix:
        """The coordinates of M[Y y], in the same order. A column that the instruments explain exactly is 0."""
        residual = self.r[len(self.q.names) :, len(self.q.names) :]
        return residual * (np.linalg.norm(residual, axis=0) > np.append(self.endogenous.floors, 0))

    @cached_property
    def first_stages(self) -> list[Regression]:
        return [self._on_instruments(self.endogenous.take([j]), j) for j in range(len(self.endogenous.names))]

    @cached_property
    def reduced_form(self) -> Regression:
        return self._on_instruments(self.y, len(self.endogenous.names))

    def residuals(self, coefficients: Vector) -> Vector:
        """y − Xb, with the actual Y and not its fitted values. They are all 0 where the fit is perfect."""
        return settled_residuals(self.within, self.y, residuals(self.x.values, self.y.values[:, 0], coefficients))

    def moments(self, errors: Vector) -> Sandwich:
        """The moments Qᵢeᵢ as a sandwich, as if a regression on the instruments had left these residuals."""
        within, bread = self.within, self.reduced_form.solution.r_inverse
        scores = Scores(self.q.values, errors, bread)
        return Sandwich(bread, scores, within.sample, self.reduced_form.parameters, within.projection)

    def _on_instruments(self, outcome: Columns, position: int) -> Regression:
        width = len(self.q.names)
        solution = Solution(np.arange(width), self.r[:width, :width], self.r[:width, width + position])
        return Regression(self.within, outcome, self.q, solution, [])


def require_instruments(instruments: int, endogenous: int, dropped: list[str]) -> None:
    if instruments < endogenous:
        after = f", once {quoted(dropped)} is dropped as collinear" if dropped else ""
        raise Problem(
            "not_identified",
            f"Each endogenous column needs an excluded instrument, and there are {instruments} for {endogenous}"
            f"{after}. Add instruments, or treat fewer terms as endogenous.",
        )
