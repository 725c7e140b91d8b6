"""Honda's (1985) test for errors that are correlated within groups, and Moulton's (1986) factor for its effect.

    z = ρ(e)·√(N/2)        factor = 1 + (N/n)·ρ(e)·ρ(x)

N counts the ordered pairs of rows within groups, and ρ(v) is the mean of vᵢvⱼ over those pairs divided by the mean of
v². z is normal, and the test is one-sided. The classical variance of a coefficient is too small by the factor.
R: `plm::plmtest(type = "honda")`.
"""

import numpy as np

from estimation.contract.inference import t_test
from estimation.contract.result import Result
from estimation.numerics.arrays import Matrix, Vector
from estimation.numerics.groups import Groups
from estimation.numerics.tolerances import COLLINEAR_AFTER_ITERATION
from estimation.postestimation.diagnostics.collinearity import slopes_table
from estimation.postestimation.diagnostics.examined import ExaminedModel
from estimation.postestimation.diagnostics.untestable import PERFECT, untestable


def add_honda_test(result: Result, model: ExaminedModel, groups: Groups) -> None:
    regression, pairs = model.regression, float(groups.sizes @ (groups.sizes - 1))
    if why := _why_untestable(model, groups, pairs):
        result.tests.append(untestable("cluster_correlation", "normal", why))
        result.statistics["intra_cluster_correlation"] = np.nan
        return

    def correlation(totals: Vector | Matrix, squares: float | Vector) -> Vector:
        """ρ, from a column's total in each group and its sum of squares."""
        return (np.square(totals).sum(axis=0) / squares - 1) * regression.n / pairs

    of_errors = float(correlation(groups.sum(regression.residuals), regression.rss))
    result.tests.append(t_test("cluster_correlation", of_errors * np.sqrt(pairs / 2), None, alternative="greater"))
    result.statistics["intra_cluster_correlation"] = of_errors
    # Column j of X(X'X)⁻¹ is a multiple of the residuals of column j on the other columns.
    inverse = regression.solution.r_inverse
    of_terms = correlation(groups.sum(regression.x.values) @ inverse @ inverse.T, np.square(inverse).sum(axis=1))
    factors = 1 + pairs / regression.n * of_errors * of_terms
    result.tables["moulton"] = slopes_table(model, correlation=of_terms, factor=factors)


def has_dummies_for(model: ExaminedModel, groups: Groups) -> bool:
    """Whether fixed effects, or dummies among the regressors, force each group's residuals to add up to 0."""
    regression, root_weights = model.regression, model.regression.within.root_weights
    weighted = regression.residuals if root_weights is None else regression.residuals * root_weights
    return bool(np.linalg.norm(groups.sum(weighted)) <= COLLINEAR_AFTER_ITERATION * np.linalg.norm(weighted))


def _why_untestable(model: ExaminedModel, groups: Groups, pairs: float) -> str | None:
    if model.is_perfect:
        return PERFECT
    if not pairs:
        return "no two rows share a group"
    if has_dummies_for(model, groups):
        return "the fixed effects or dummies make the residuals of each group add up to 0"
    if any(levels.count == groups.count and levels.nested_in(groups) for levels in model.random_effects):
        return "the random effects were estimated so as to remove this correlation"
    return None
