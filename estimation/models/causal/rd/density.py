"""The test for a jump in the running variable's density at the cutoff (Cattaneo, Jansson and Ma, 2020).

    z = (f₊ − f₋) / √(V₊ + V₋)

On each side, the density f is the slope of a local cubic fitted to the empirical distribution function, and V is its
jackknife variance. The bandwidths have the least mean squared error for a local quadratic, so the cubic corrects its
bias. R, Stata: `rddensity`.
"""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial.hermite_e import HermiteE

from estimation.errors import Problem
from estimation.models.causal.rd.local_polynomial import LocalPolynomial, Side
from estimation.numerics.arrays import Vector

_DEGREE = 2
_FEWEST_DISTINCT = 21
"""A window holds at least this many distinct values, plus the polynomial's degree."""

_SLOPE_CONSTANT, _THIRD_DERIVATIVE_CONSTANT = 3840 / 7, 37_739_520 / 11
"""The ratios of the variance constant to the squared bias constant in the two pilot fits."""


def density_statistic(sides: Sequence[Side], running: Vector, cutoff: float) -> float:
    """z, or NaN where a side has too few distinct values."""
    n = len(running)
    left, right = (_DistributionFunction(side, sides[0].n, n) for side in sides)
    try:
        bandwidths = _bandwidths((left, right), (running.mean() - cutoff), float(running.std(ddof=1)))
        (below, v_below), (above, v_above) = (
            each.density(_DEGREE + 1, bandwidth) for each, bandwidth in zip((left, right), bandwidths, strict=True)
        )
    except Problem:
        return np.nan
    return float((above - below) / np.sqrt(v_above + v_below))


class _DistributionFunction:
    """The empirical distribution function on one side: the share of the other rows that are at most each row."""

    def __init__(self, side: Side, rows_on_left: int, n: int) -> None:
        self.side, self.n, self.counts = side, n, np.diff(side.starts)
        at_most = rows_on_left - side.starts[:-1] if side.sign < 0 else rows_on_left + side.starts[1:]
        self.values = np.repeat((at_most - 1) / (n - 1), self.counts)

    def coefficient(self, power: int, degree: int, bandwidth: float) -> float:
        """Of that power of the distance over the bandwidth."""
        return float(LocalPolynomial(self.side, degree, bandwidth, "triangular").coefficients(self.values)[power])

    def density(self, degree: int, bandwidth: float) -> tuple[float, float]:
        """The density at the cutoff and its variance. A row moves the function at all other rows that are no lower."""
        fit = LocalPolynomial(self.side, degree, bandwidth, "triangular")
        loadings, distinct = fit.loadings(1) / bandwidth, np.searchsorted(self.side.starts, fit.rows)
        own, counts = loadings[self.side.starts[:distinct]], self.counts[:distinct]
        nearer = np.cumsum(own * counts)
        no_lower = nearer if self.side.sign < 0 else own * counts - nearer  # The loadings of a slope add up to 0.
        return float(loadings @ self.values[: fit.rows]), float(counts @ (no_lower - own) ** 2) / (self.n - 1) ** 2


def _bandwidths(functions: Sequence[_DistributionFunction], mean: float, std_dev: float) -> Vector:
    """For each side, the median of the best bandwidths for its own density, for their difference and for their sum."""
    sides, p = [each.side for each in functions], _DEGREE
    ranges = np.array([side.distances[-1] for side in sides])

    def floors(degree: int) -> Vector:
        return np.array([side.distance_of_distinct(_FEWEST_DISTINCT + degree) for side in sides])

    def normal_reference(degree: int, constant: float) -> float:
        z = np.float64(mean / std_dev)
        roughness = HermiteE.basis(degree)(z) ** 2 * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
        width = std_dev * (constant / roughness / functions[0].n) ** (1 / (2 * degree + 1))
        return float(max(min(width, ranges.max()), floors(degree).max()))

    for_bias = normal_reference(p + 2, (2 * p + 1) / 4 * _THIRD_DERIVATIVE_CONSTANT)
    for_variance = normal_reference(p, _SLOPE_CONSTANT / (2 * p))
    # Both are in units of the bandwidth `for_bias`, so that no power of the running variable's units overflows.
    variances = np.array([each.density(p, for_variance)[1] for each in functions]) * for_variance * for_bias
    biases = np.array([each.coefficient(p + 1, p + 2, for_bias) for each in functions]) * _bias_constant()

    def optimal(variance: Vector | float, bias: Vector | float) -> Vector:
        return np.nan_to_num(for_bias * np.divide(variance, 2 * p * bias**2) ** (1 / (2 * p + 1)))

    own = np.maximum(np.minimum(optimal(variances, biases), ranges), floors(p))
    joint = optimal(variances.sum(), np.array([biases[1] - biases[0], biases.sum()]))
    joint = np.maximum(np.minimum(joint, ranges.max()), floors(p).max())
    return np.array([np.median([bandwidth, *joint]) for bandwidth in own])


def _bias_constant() -> float:
    """The slope that a local quadratic with a triangular kernel finds in u³."""
    powers = np.add.outer(np.arange(_DEGREE + 1), np.arange(_DEGREE + 2))
    moments = 1 / ((powers + 1) * (powers + 2))
    return float(np.linalg.solve(moments[:, :-1], moments[:, -1])[1])
