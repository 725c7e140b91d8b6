"""One least-squares regression. Every linear method and auxiliary test is built from these."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimation.contract.result import Json
from estimation.covariance.estimate import estimate_covariance, raw_covariance
from estimation.covariance.matrix import Covariance
from estimation.covariance.options import AnyVcov
from estimation.covariance.sandwich import Sandwich, Scores
from estimation.errors import Problem, quoted
from estimation.notices import collecting, warn
from estimation.numerics.arrays import Vector
from estimation.numerics.linalg.least_squares import Solution, least_squares, residuals
from estimation.numerics.tolerances import PERFECT_FIT
from estimation.regression.within import Columns, Within

_NEARLY_PERFECT = 1e-6
"""Below this share of the outcome's norm, the error left by demeaning iteratively is a visible part of a residual."""


@dataclass(frozen=True, eq=False)
class Regression:
    """`y`, `x` and `residuals` are net of the fixed effects and times √weight. `x` holds the columns kept."""

    within: Within
    y: Columns
    x: Columns
    solution: Solution
    dropped: list[str]

    @property
    def coefficients(self) -> Vector:
        return self.solution.coefficients

    @property
    def n(self) -> int:
        return len(self.y.values)

    @property
    def parameters(self) -> int:
        """The number K of coefficients and absorbed fixed effects."""
        return len(self.x.names) + self.within.absorbed

    @cached_property
    def residuals(self) -> Vector:
        """y − Xb, all 0 where the fit is perfect."""
        return settled_residuals(self.within, self.y, residuals(self.x.values, self.y.values[:, 0], self.coefficients))

    @cached_property
    def rss(self) -> float:
        return float(self.residuals @ self.residuals)

    @cached_property
    def sandwich(self) -> Sandwich:
        within, bread = self.within, self.solution.r_inverse
        scores = Scores(self.x.values, self.residuals, bread)
        return Sandwich(bread, scores, within.sample, self.parameters, within.projection, self.x.names)

    def covariance(self, option: AnyVcov) -> Covariance:
        return estimate_covariance(self.sandwich, option)

    def require_estimable(self) -> "Regression":
        require_estimable(self.within, self.n, self.x.names, self.dropped)
        return self


def regress(within: Within, y: Columns, x: Columns) -> Regression:
    """Least squares, dropping collinear columns from left to right. It neither warns nor refuses."""
    solution = least_squares(x.values, y.values[:, 0], x.floors)
    dropped = [x.names[j] for j in sorted(set(range(len(x.names))) - set(solution.kept.tolist()))]
    return Regression(within, y, x.take(solution.kept), solution, dropped)


def auxiliary_covariance(sandwich: Sandwich, option: AnyVcov, repair: bool = True) -> Covariance:
    """The covariance of an auxiliary regression. It never warns, and is all NaN where it cannot be estimated."""
    try:
        if sandwich.n > sandwich.parameters:
            with collecting():
                return (estimate_covariance if repair else raw_covariance)(sandwich, option)
    except Problem as problem:
        if problem.code != "not_identified":
            raise
    return Covariance(np.full(sandwich.bread.shape, np.nan), np.eye(sandwich.bread.shape[1]), np.nan)


def settled_residuals(within: Within, y: Columns, errors: Vector) -> Vector:
    """The residuals, replaced by zeros if they are only rounding error."""
    if (
        within.projection is not None
        and within.projection.levels
        and np.linalg.norm(errors) <= _NEARLY_PERFECT * y.lengths[0]
    ):
        errors = within.projection.residuals(within.unweighted(errors))
        errors = errors if within.root_weights is None else errors * within.root_weights
    return errors if np.linalg.norm(errors) > PERFECT_FIT * y.lengths[0] else np.zeros(len(errors))


def require_estimable(within: Within, n: int, kept: Sequence[str], dropped: Sequence[str]) -> None:
    """Warn of the columns dropped, and refuse a model with no column or no degree of freedom."""
    require_degrees_of_freedom(n, len(kept) + within.absorbed, within.absorbed)
    warn_collinear(dropped, within)
    if not kept:
        cause = "the fixed effects explain" if within.effects else "there is no variation in"
        detail = f"{cause} {quoted(dropped)}" if dropped else "the formula has no regressor"
        raise Problem("not_identified", f"Nothing is left to estimate: {detail}. Add a regressor that varies.")


def require_degrees_of_freedom(n: int, parameters: int, absorbed: int = 0) -> None:
    if n <= parameters:
        of_which = f", {absorbed:,} of them fixed effects" if absorbed else ""
        raise Problem(
            "too_few_observations",
            f"{n:,} rows are too few for {parameters:,} parameters{of_which}. Use more rows or fewer terms.",
        )


def warn_collinear(dropped: Sequence[str], within: Within) -> None:
    if dropped:
        others = "earlier terms or the fixed effects" if within.effects else "earlier terms"
        warn("collinear_dropped", f"Dropped as collinear with {others}: {quoted(dropped, most=100)}.", dropped)


def warn_perfect_fit() -> None:
    warn(
        "perfect_fit",
        "The regressors explain the outcome exactly, so standard errors are 0 and no test or likelihood exists. "
        "Check that the outcome is not among them, or computed from them.",
    )


def fit_statistics(within: Within, outcome: Vector, y: Columns, rss: float, k: int, has_intercept: bool) -> Json:
    """n, σ and the R² measures. `outcome` is the raw outcome, `y` its prepared column, and `k` the number K."""
    n, centered = len(outcome), has_intercept or bool(within.effects and within.effects.intercept_sets)
    if rss == 0:
        warn_perfect_fit()

    def explained(total: float) -> float:
        if np.sqrt(total) > PERFECT_FIT * y.lengths[0]:
            return 1 - rss / total
        if rss:
            warn("constant_outcome", "The outcome does not vary, beyond any fixed effects, so it has no R².")
        return np.nan

    r2 = explained(within.squares(outcome, about_mean=centered))
    statistics = {
        "nobs": n,
        "df_residual": n - k,
        "sigma": np.sqrt(rss / (n - k)),
        "r2": r2,
        "r2_adjusted": 1 - (1 - r2) * (n - centered) / (n - k),
    }
    return statistics | ({"r2_within": explained(float(y.values[:, 0] @ y.values[:, 0]))} if within.effects else {})


def gaussian_likelihood(within: Within, n: int, rss: float, k: int) -> Json:
    """The log-likelihood and the information criteria, in which the variance counts as a parameter."""
    log_weights = 0 if within.weights is None else np.log(within.weights).sum()
    value = log_weights / 2 - n / 2 * (1 + np.log(2 * np.pi * rss / n)) if rss > 0 else np.nan
    return {"log_likelihood": value, "aic": 2 * (k + 1) - 2 * value, "bic": (k + 1) * np.log(n) - 2 * value}
