"""Tests of the model's form: would more columns explain the outcome?"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from estimation.contract.inference import wald_test
from estimation.contract.result import Json
from estimation.design.matrix import INTERCEPT
from estimation.errors import Problem
from estimation.limits import require_memory
from estimation.models.linear.ols import OlsFit
from estimation.numerics.arrays import Mask, Matrix, empty_columns, side_by_side
from estimation.postestimation.diagnostics.untestable import NO_FREEDOM, PERFECT, untestable
from estimation.regression.least_squares import Regression, auxiliary_covariance, regress


def reset(fit: OlsFit, x: Matrix) -> Json:
    """Ramsey's test: the square and the cube of x′b. With a constant in the model, centering changes only rounding."""
    index = x @ np.where(np.array(fit.terms) == INTERCEPT, 0, fit.estimates)
    if fit.design.has_intercept or fit.effects is not None:
        index -= index.mean()
    size, powers = np.abs(index).max(), empty_columns(len(index), 2)
    index *= 1 / size if size > 1e-13 * np.abs(fit.outcome).max() else 0
    np.multiply(index, index, out=powers[:, 0])
    np.multiply(index, powers[:, 0], out=powers[:, 1])
    return _added_to(fit, "reset", powers, lambda: (x @ fit.estimates)[:, None] ** [2, 3])


def chow(fit: OlsFit, x: Matrix, after_break: Mask) -> Json:
    """The condition, and its product with each regressor."""
    require_memory(4 * x.size, "the test for a break")
    return _added_to(fit, "chow", side_by_side(after_break.astype(float), x * after_break[:, None]))


def _added_to(fit: OlsFit, name: str, columns: Matrix, uncentered: Callable[[], Matrix] | None = None) -> Json:
    """The F test, under the fit's own `vcov`, that these columns add nothing to the model.

    Only the repair of an indefinite covariance depends on their origins and units, so it goes by the `uncentered` ones.
    """
    if fit.regression.rss == 0:
        return untestable(name, "F", PERFECT)
    larger = _enlarged(fit.regression, name, columns)
    new = np.flatnonzero(larger.solution.kept >= len(fit.terms)).tolist()
    if not new:
        return untestable(name, "F", "the model already spans the columns that it would add")
    if larger.n <= larger.parameters:
        return untestable(name, "F", NO_FREEDOM)
    if larger.rss == 0:
        return untestable(name, "F", "with the columns that it adds, the model fits perfectly")
    covariance = auxiliary_covariance(larger.sandwich, fit.request.vcov)
    if covariance.is_repaired and uncentered is not None:
        with suppress(Problem):  # they may be too large to square
            if (plain := _enlarged(fit.regression, name, uncentered())).parameters == larger.parameters:
                larger, covariance = plain, auxiliary_covariance(plain.sandwich, fit.request.vcov)
    return wald_test(name, larger.coefficients[new], covariance.of_terms(new))


def _enlarged(model: Regression, name: str, columns: Matrix) -> Regression:
    (added,) = model.within.prepare(([f"{name}[{j + 1}]" for j in range(columns.shape[1])], columns))
    return regress(model.within, model.y, model.x + added)
