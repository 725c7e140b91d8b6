"""Tests of how the errors are distributed: with one variance, and normally."""

from dataclasses import replace

import numpy as np

from estimation.contract.inference import chi2_test
from estimation.contract.result import Json
from estimation.design.matrix import INTERCEPT
from estimation.models.linear.ols import OlsFit
from estimation.numerics.arrays import Matrix, Vector, side_by_side
from estimation.numerics.linalg.least_squares import least_squares
from estimation.postestimation.diagnostics.white import explained_by_products
from estimation.postestimation.diagnostics.untestable import NO_FREEDOM, PERFECT, untestable

_MOST_WHITE_REGRESSORS = 20


def heteroskedasticity_tests(fit: OlsFit, x: Matrix) -> list[Json]:
    """n·R² of e² on a constant and the raw regressors (Breusch, Pagan and Koenker), and on their products (White)."""
    n, slopes = len(x), sum(term != INTERCEPT for term in fit.terms)
    names = ("breusch_pagan", "white")
    if fit.regression.rss == 0:
        return [untestable(name, "chi2", PERFECT) for name in names]
    excess = np.square(fit.regression.residuals) * (n / fit.regression.rss) - 1
    total = float(excess @ excess)
    if total < 1e-20 * n:
        return [untestable(name, "chi2", "all residuals are of one size") for name in names]

    def test(name: str, explained: float, rank: int) -> Json:
        if not 1 < rank < n:
            return untestable(name, "chi2", NO_FREEDOM if rank > 1 else "the model has no regressor that varies")
        return chi2_test(name, n * explained / total, rank - 1)

    z = x if fit.design.has_intercept else side_by_side(np.ones(n), x)
    own = fit.regression.solution
    if z is fit.regression.x.values:
        linear = replace(own, rotated=excess @ z @ own.r_inverse)
    else:
        linear = least_squares(z, excess)
    breusch_pagan = test("breusch_pagan", float(linear.rotated @ linear.rotated), len(linear.kept))
    if slopes > _MOST_WHITE_REGRESSORS:
        why = f"it takes at most {_MOST_WHITE_REGRESSORS} regressors, and the model has {slopes}"
        return [breusch_pagan, untestable("white", "chi2", why)]
    independent = z if len(linear.kept) == z.shape[1] else z[:, linear.kept]
    return [breusch_pagan, test("white", *explained_by_products(independent, linear.r, excess))]


def jarque_bera(residuals: Vector) -> Json:
    n, centered = len(residuals), residuals - residuals.mean()
    spread = np.sqrt(centered @ centered / n)
    if not spread > 1e-13 * abs(residuals[0]):
        return untestable("jarque_bera", "chi2", "the residuals are all equal" if residuals.any() else PERFECT)
    centered /= spread
    squares = np.square(centered)
    skewness, kurtosis = squares @ centered / n, squares @ squares / n
    return chi2_test("jarque_bera", n * (skewness**2 / 6 + (kurtosis - 3) ** 2 / 24), 2)
