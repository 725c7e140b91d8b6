"""The F test that added columns explain nothing, on which RESET and Chow's test rest."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from estimation.contract.inference import wald_test
from estimation.contract.result import Json
from estimation.errors import Problem
from estimation.numerics.arrays import Matrix
from estimation.postestimation.diagnostics.examined import ExaminedModel
from estimation.postestimation.diagnostics.untestable import NO_DEGREES_OF_FREEDOM, PERFECT, untestable
from estimation.regression.least_squares import Regression, auxiliary_covariance


def added_variables_test(
    model: ExaminedModel, name: str, columns: Matrix, uncentered: Callable[[], Matrix] | None = None
) -> Json:
    """Test the columns under the fit's own `vcov`.

    The repair of an indefinite covariance depends on the columns' origins and units. So where one is needed, it is
    made for the `uncentered` columns, as a user would have written them.
    """
    if model.is_perfect:
        return untestable(name, "F", PERFECT)
    larger = _enlarged(model, name, columns)
    new = np.flatnonzero(larger.solution.kept >= len(model.terms)).tolist()
    if not new:
        return untestable(name, "F", "the model already spans the columns that it would add")
    if larger.n <= larger.parameters:
        return untestable(name, "F", NO_DEGREES_OF_FREEDOM)
    if larger.rss == 0:
        return untestable(name, "F", "with the columns that it adds, the model fits perfectly")
    covariance = auxiliary_covariance(larger.sandwich, model.vcov)
    if covariance.is_repaired and uncentered is not None:
        with suppress(Problem):  # uncentered powers may be too large to square
            if (plain := _enlarged(model, name, uncentered())).parameters == larger.parameters:
                larger, covariance = plain, auxiliary_covariance(plain.sandwich, model.vcov)
    return wald_test(name, larger.coefficients[new], covariance.of_terms(new))


def _enlarged(model: ExaminedModel, name: str, columns: Matrix) -> Regression:
    (added,) = model.regression.within.prepare(([f"{name}[{j + 1}]" for j in range(columns.shape[1])], columns))
    return model.enlarged(added)
