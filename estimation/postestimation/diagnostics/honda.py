"""Errors that are correlated within groups: Honda's test, and Moulton's factor for what that does to each term."""

import numpy as np
from scipy import special

from estimation.contract.inference import hypothesis_test
from estimation.contract.result import Result
from estimation.models.linear.ols import OlsFit
from estimation.numerics.arrays import Matrix, Vector
from estimation.numerics.groups import Groups
from estimation.postestimation.diagnostics.collinearity import by_slope
from estimation.postestimation.diagnostics.untestable import PERFECT, untestable


def add_cluster_test(result: Result, fit: OlsFit, groups: Groups) -> None:
    model, pairs = fit.regression, float(groups.sizes @ (groups.sizes - 1))
    if why := _why_not(fit, groups, pairs):
        result.tests.append(untestable("cluster_correlation", "normal", why))
        result.statistics["intra_cluster_correlation"] = np.nan
        return

    def correlation(totals: Vector | Matrix, squares: float | Vector) -> Vector:
        """ρ, from a column's total in each group and its sum of squares."""
        return (np.square(totals).sum(axis=0) / squares - 1) * model.n / pairs

    of_errors = float(correlation(groups.sum(model.residuals), model.rss))
    honda = of_errors * np.sqrt(pairs / 2)
    result.tests.append(hypothesis_test("cluster_correlation", honda, "normal", special.ndtr(-honda)))
    result.statistics["intra_cluster_correlation"] = of_errors
    # Column j of X(X′X)⁻¹ is a multiple of what the other columns leave of column j.
    inverse = model.solution.r_inverse
    of_terms = correlation(groups.sum(model.x.values) @ inverse @ inverse.T, np.square(inverse).sum(axis=1))
    result.tables["moulton"] = by_slope(fit, correlation=of_terms, factor=1 + pairs / model.n * of_errors * of_terms)


def _why_not(fit: OlsFit, groups: Groups, pairs: float) -> str | None:
    if fit.regression.rss == 0:
        return PERFECT
    if not pairs:
        return "no two rows share a group"
    if fit.effects is not None and any(levels.nested_in(groups) for levels in fit.effects.sets):
        return "the fixed effects make the residuals of each group add up to 0"
    return None
