"""The regressors of a likelihood model, without collinear columns and in an orthonormal basis.

A Hessian squares the condition number of the design. Maximizing over the coefficients of orthonormal columns therefore
keeps the digits that a year and its square would lose, and makes the search independent of every variable's units.
"""

from dataclasses import dataclass

import numpy as np

from estimation.design.matrix import Design
from estimation.design.sample import Sample
from estimation.errors import Problem, quoted
from estimation.language.formula import Terms
from estimation.notices import warn
from estimation.numerics.arrays import Matrix, Vector
from estimation.numerics.fixed_effects.projection import FixedEffects
from estimation.numerics.groups import Groups
from estimation.numerics.linalg.least_squares import least_squares, triangular_factor
from estimation.numerics.tolerances import LARGEST_SQUARABLE, PERFECT_FIT, SMALLEST_SQUARABLE
from estimation.regression.least_squares import require_degrees_of_freedom
from estimation.regression.within import Within


@dataclass(frozen=True, eq=False)
class Regressors:
    design: Design
    """The columns that are kept."""
    basis: Matrix
    """The design matrix, centered if it was asked to be, times `axes`. Its columns have a weighted mean square of 1."""
    axes: Matrix
    """The coefficients are `axes @ g`, where g are the coefficients of `basis`."""

    @classmethod
    def of(
        cls, terms: Terms, sample: Sample, within: Groups | None = None, may_be_empty: bool = False, prefix: str = ""
    ) -> "Regressors":
        """Collinear columns are dropped with a warning, in which `prefix` precedes their names.

        `within` is for a model that has a constant of its own in each of these groups, or conditions it away. The
        design then has no `Intercept`, and its columns are centered in each group.
        """
        design = Design.of(terms, sample, absorbed=within is not None)
        prepared = Within(sample, sample.weights, None if within is None else FixedEffects([within]))
        if not design.regressors:
            return cls(design, np.empty((sample.n, 0)), np.empty((0, 0)))._checked([], may_be_empty)
        (columns,) = prepared.prepare((design.names, design.matrix(sample)))
        solution = least_squares(triangular_factor(columns.values), np.zeros(len(columns.names)), columns.floors)
        require_degrees_of_freedom(sample.n, len(solution.kept))
        dropped = [prefix + name for j, name in enumerate(design.names) if j not in solution.kept]
        if dropped:
            others = "a constant" if within is None or within.count == 1 else "constant within every group"
            cause = "collinear with earlier terms" + ("" if within is None else f", or as {others}")
            warn("collinear_dropped", f"Dropped as {cause}: {quoted(dropped, most=100)}.", dropped)
        axes = solution.r_inverse * np.sqrt(sample.n if sample.weights is None else sample.weights.sum())
        basis = (axes.T @ columns.take(solution.kept).values.T).T
        if prepared.root_weights is not None:
            basis /= prepared.root_weights[:, None]
        return cls(design.keep(solution.kept), basis, axes)._checked(dropped, may_be_empty)

    @property
    def names(self) -> list[str]:
        return self.design.names

    def projection(self, y: Vector) -> Vector:
        """The least-squares coefficients of y on `basis`, for rows without weights."""
        return y @ self.basis / len(y)

    def _checked(self, dropped: list[str], may_be_empty: bool) -> "Regressors":
        if not (self.names or may_be_empty):
            cause = f"there is no usable variation in {quoted(dropped)}" if dropped else "the formula has no regressor"
            raise Problem("not_identified", f"Nothing is left to estimate: {cause}. Add a regressor that varies.")
        return self


def least_squares_start(regressors: Regressors, y: Vector) -> tuple[Vector, float, Vector]:
    """For a model with a normal error: the coefficients of y on the basis, σ, and the residuals over σ."""
    coefficients = regressors.projection(y)
    coefficients += regressors.projection(y - regressors.basis @ coefficients)  # one step of iterative refinement
    residuals = y - regressors.basis @ coefficients
    if not SMALLEST_SQUARABLE < np.abs(y).max() < LARGEST_SQUARABLE and y.any():
        raise Problem("invalid_values", "The outcome's values are too large or too small to square. Rescale them.")
    if np.linalg.norm(residuals) <= PERFECT_FIT * np.linalg.norm(y):
        raise Problem(
            "invalid_values",
            'The regressors explain the outcome exactly, so "sigma" is 0 and there is no likelihood. Check that the '
            "outcome varies, and is not computed from the regressors.",
        )
    sigma = float(np.sqrt(np.mean(np.square(residuals))))
    return coefficients, sigma, residuals / sigma
