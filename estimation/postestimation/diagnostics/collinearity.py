"""What each regressor brings beside the others, all read from the triangular factor of X."""

import numpy as np
import pyarrow as pa

from estimation.contract.result import table
from estimation.design.matrix import INTERCEPT
from estimation.models.linear.ols import OlsFit
from estimation.numerics.arrays import Indices, Matrix, Vector


def slope_positions(fit: OlsFit) -> list[int]:
    return [j for j, term in enumerate(fit.terms) if term != INTERCEPT]


def by_slope(fit: OlsFit, **columns: Vector) -> pa.Table:
    """A table with a row for each term but the constant, from a value for every term."""
    slopes = slope_positions(fit)
    terms = pa.array([fit.terms[j] for j in slopes], "string")
    return table({"term": terms} | {name: values[slopes] for name, values in columns.items()})


def condition_number(fit: OlsFit) -> float:
    r = fit.regression.solution.r
    return float(np.linalg.cond(r / np.linalg.norm(r, axis=0)))


def inflation_factors(fit: OlsFit) -> Vector:
    """1/(1 − R²) of each column on the others. The constant comes first, so R's later rows hold centered lengths."""
    lengths = np.linalg.norm(fit.regression.solution.r[int(fit.design.has_intercept) :], axis=0)
    return np.square(lengths / _own_lengths(fit))


def partial_correlations(fit: OlsFit) -> Vector:
    """Net of the other columns, y is bⱼ times column j plus the residuals. NaN where nothing is left of y."""
    explained = fit.estimates * _own_lengths(fit)
    left = np.hypot(explained, np.sqrt(fit.regression.rss))
    return np.where(left > 1e-13 * fit.regression.y.lengths[0], explained / left, np.nan)


def net_of_others(fit: OlsFit, rows: Indices) -> Matrix:
    """In these rows, the residuals of each column on the others."""
    inverse = fit.regression.solution.r_inverse
    return fit.regression.x.values[rows] @ inverse @ inverse.T * np.square(_own_lengths(fit))


def _own_lengths(fit: OlsFit) -> Vector:
    """The length of what the other columns leave of each."""
    return 1 / np.linalg.norm(fit.regression.solution.r_inverse, axis=1)
