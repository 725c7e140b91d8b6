"""The bandwidths of regression discontinuity (Calonico, Cattaneo and Titiunik, 2014, section 4 and its supplement).

For the ν-th coefficient of a local polynomial of degree p, the mean squared error is least at

    h = [(2ν + 1) V / (2(p + 1 − ν)(B² + R))]^(1/(2p + 3))

V is the variance constant, and B the bias constant, which holds the next derivative. R, three times the variance of the
estimated B, keeps h finite where B is near 0 (Imbens and Kalyanaraman, 2012). Each derivative needs a bandwidth of its
own, so the rule is applied three times, from a global fit down to the bias and then to the effect. The rule `cer`
shrinks h for the best coverage of the robust interval (Calonico, Cattaneo and Farrell, 2020). R, Stata: `rdbwselect`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from estimation.errors import Problem
from estimation.models.causal.rd.local_polynomial import (
    NEARLY_EQUAL,
    LocalPolynomial,
    Side,
    covariate_adjustment,
    linearized_effect,
)
from estimation.models.causal.rd.request import RdRequest
from estimation.numerics.arrays import Vector

_RULE_OF_THUMB = {"triangular": 2.576, "uniform": 1.843, "epanechnikov": 2.34}
"""Silverman's constant for each kernel."""
_IQR_OF_NORMAL = 1.349
_FEWEST_ROWS = 20
"""With fewer rows no bandwidth is estimated, and all rows are used."""
_FEWEST_DISTINCT = 10
"""Under mass points, the pilot windows hold at least this many distinct values on each side."""


@dataclass(frozen=True)
class Bandwidths:
    """Each has the left side's value and the right side's."""

    main: Vector
    bias: Vector


def choose_bandwidths(request: RdRequest, sides: Sequence[Side], sorted_running: Vector) -> Bandwidths:
    if not isinstance(request.bandwidth, str):
        return Bandwidths(np.full(2, request.bandwidth), np.full(2, request.bias_bandwidth or request.bandwidth))
    ranges, p = np.array([side.distances[-1] for side in sides]), request.degree
    if len(sorted_running) < _FEWEST_ROWS:
        return Bandwidths(np.full(2, ranges.max()), np.full(2, ranges.max()))
    floors = np.zeros(2)
    if request.mass_points and any(side.has_mass_points for side in sides):
        floors = np.array([side.distance_of_distinct(_FEWEST_DISTINCT) for side in sides]) * (1 + NEARLY_EQUAL)
    count = sum(side.distinct if request.mass_points else side.n for side in sides)
    pilot = max(min(_RULE_OF_THUMB[request.kernel] * _spread(sorted_running) * count**-0.2, ranges.max()), floors.max())

    selector = _Selector(request, sides, pilot, ranges)
    curvature = selector.optimal(p + 2, p + 2, ranges * (1 + NEARLY_EQUAL), regularized=False)
    bias = selector.optimal(p + 1, p + 1, np.maximum(curvature, floors if selector.by_side else floors.max()))
    main = selector.optimal(p, 0, bias)
    if request.bandwidth == "cer":
        units = sum(side.n if side.clusters is None else len(np.unique(side.clusters)) for side in sides)
        main = main * units ** (-p / ((3 + p) * (3 + 2 * p)))
    return Bandwidths(main, bias)


def _spread(ordered: Vector) -> float:
    """The standard deviation, or the interquartile range on its scale if that is less."""
    positions = np.array([0.25, 0.75]) * len(ordered)
    quartiles = (ordered[np.ceil(positions).astype(int) - 1] + ordered[positions.astype(int)]) / 2
    return float(min(ordered.std(ddof=1), (quartiles[1] - quartiles[0]) / _IQR_OF_NORMAL))


class _Selector:
    """Variances are estimated within the `pilot` bandwidth, and all lengths here are multiples of it."""

    def __init__(self, request: RdRequest, sides: Sequence[Side], pilot: float, ranges: Vector) -> None:
        self.request, self.pilot, self.by_side = request, pilot, request.bandwidth == "mse_two"
        self.ceilings = ranges if self.by_side else np.full(2, ranges.max())
        self.sides, self.responses = sides, 1 if request.treatment is None else 2
        near = (side.columns[self.responses - 1, : side.rows_within(pilot, request.kernel)] for side in sides)
        if self.responses == 2 and any((treatment == treatment[:1]).all() for treatment in near):
            # Compliance is perfect on one side, where the ratio has no derivatives. The sharp design's rule applies.
            self.sides, self.responses = [replace(side, columns=np.delete(side.columns, 1, 0)) for side in sides], 1

    def optimal(self, degree: int, coefficient: int, bias_bandwidths: Vector, regularized: bool = True) -> Vector:
        """The bandwidth on each side for this coefficient of a polynomial of this degree."""
        variance, bias, regularization = np.transpose(
            [
                self._constants(side, degree, coefficient, bandwidth, regularized)
                for side, bandwidth in zip(self.sides, bias_bandwidths, strict=True)
            ]
        )
        if not self.by_side:
            variance, bias, regularization = variance.sum(), bias[1] - bias[0], regularization.sum()
        ratio = (2 * coefficient + 1) * variance / (2 * (degree + 1 - coefficient) * (bias**2 + regularization))
        if not np.all(ratio > 0):
            raise Problem(
                "not_identified",
                'No bandwidth can be chosen, because the outcome has no noise near the cutoff. Give "bandwidth" as a '
                "number.",
            )
        return np.minimum(self.pilot * ratio ** (1 / (2 * degree + 3)), self.ceilings)

    def _constants(
        self, side: Side, degree: int, coefficient: int, bias_bandwidth: float, regularized: bool
    ) -> tuple[float, float, float]:
        """V, B and R on one side."""
        kernel, vcov = self.request.kernel, self.request.vcov
        fit = LocalPolynomial(side, degree, self.pilot, kernel)
        adjustment = covariate_adjustment([fit], self.responses)[0]
        combination = linearized_effect(adjustment, fit.coefficients(side.columns)[:, coefficient])
        loadings = fit.loadings(coefficient)
        higher = LocalPolynomial(side, degree + 1, bias_bandwidth, kernel)
        factor = fit.leading_bias(loadings) * (self.pilot / bias_bandwidth) ** (degree + 1)
        bias = factor * combination @ higher.coefficients(side.columns)[:, -1]
        noise = factor**2 * higher.variance(higher.loadings(-1), combination, vcov) if regularized else 0.0
        return fit.variance(loadings, combination, vcov), float(bias), 3 * noise
