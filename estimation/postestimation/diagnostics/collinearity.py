"""Measures of collinearity, all read from the triangular factor R of X = QR.

    VIFⱼ = 1/(1 − Rⱼ²)

Rⱼ² is that of column j on the other columns. The condition number is that of X with columns of length 1 (Belsley, Kuh
and Welsch, 1980). R: `car::vif`. Stata: `estat vif` and `pcorr`.
"""

import numpy as np
import pyarrow as pa

from estimation.contract.result import table
from estimation.design.matrix import INTERCEPT
from estimation.numerics.arrays import Indices, Matrix, Vector
from estimation.numerics.tolerances import PERFECT_FIT
from estimation.postestimation.diagnostics.examined import ExaminedModel
from estimation.regression.least_squares import Regression


def slope_positions(model: ExaminedModel) -> list[int]:
    return [j for j, term in enumerate(model.terms) if term != INTERCEPT]


def slopes_table(model: ExaminedModel, **columns: Vector) -> pa.Table:
    """A table with a row for each term but the intercept. Each column has a value for every term."""
    slopes = slope_positions(model)
    terms = pa.array([model.terms[j] for j in slopes], "string")
    return table({"term": terms} | {name: values[slopes] for name, values in columns.items()})


def condition_number(regression: Regression) -> float:
    r = regression.solution.r
    return float(np.linalg.cond(r / np.linalg.norm(r, axis=0)))


def variance_inflation_factors(model: ExaminedModel) -> Vector:
    """The intercept comes first, so the later rows of R hold the lengths of the centered columns."""
    lengths = np.linalg.norm(model.regression.solution.r[int(model.has_intercept) :], axis=0)
    return np.square(lengths / _partialled_lengths(model.regression))


def partial_correlations(regression: Regression) -> Vector:
    """Net of the other columns, y is bⱼ times column j plus the residuals. NaN where the others explain all of y."""
    explained = regression.coefficients * _partialled_lengths(regression)
    total = np.hypot(explained, np.sqrt(regression.rss))
    return np.where(total > PERFECT_FIT * regression.y.lengths[0], explained / total, np.nan)


def partialled_columns(regression: Regression, rows: Indices) -> Matrix:
    """In these rows, the residuals of each column on the others."""
    inverse = regression.solution.r_inverse
    return regression.x.values[rows] @ inverse @ inverse.T * np.square(_partialled_lengths(regression))


def _partialled_lengths(regression: Regression) -> Vector:
    """The length of each column's residuals on the others."""
    return 1 / np.linalg.norm(regression.solution.r_inverse, axis=1)
