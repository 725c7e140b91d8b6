"""Kernel-weighted polynomial regression on one side of a cutoff (Fan and Gijbels, 1996).

    β = (R′WR)⁻¹ R′W y,  where R holds the powers of u = (x − cutoff)/h, and W the kernel's weights K(u)

Every estimate is a weighted sum of the outcomes, so its variance is the sum of its squared weights times the rows'
variances. Coefficients are those of u: divide the j-th by h^j to get that of x.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimation.covariance.options import Cluster
from estimation.errors import Problem
from estimation.models.causal.rd.request import Kernel, RdVcov
from estimation.numerics.arrays import Codes, Indices, Matrix, Vector
from estimation.numerics.jit import kernel
from estimation.numerics.linalg.least_squares import least_squares
from estimation.numerics.tolerances import COLLINEAR, LEVERAGE_ONE

NEIGHBORS = 3
NEARLY_EQUAL = 2.0**-26
"""Distances that differ by less than this share are equal: the square root of the precision of a double."""


@dataclass(frozen=True, eq=False)
class Side:
    """The rows on one side of the cutoff, nearest first."""

    name: str
    running: Vector
    distances: Vector
    columns: Matrix
    """A row for the outcome, then one for the treatment in a fuzzy design, then one for each covariate."""
    clusters: Codes | None

    @property
    def sign(self) -> int:
        return -1 if self.name == "left" else 1

    @property
    def n(self) -> int:
        return len(self.distances)

    @cached_property
    def starts(self) -> Indices:
        """The first row of each distinct value, and then the number of rows."""
        return np.flatnonzero(np.concatenate([[True], self.distances[1:] != self.distances[:-1], [True]]))

    @property
    def distinct(self) -> int:
        return len(self.starts) - 1

    @property
    def has_mass_points(self) -> bool:
        return 5 * self.distinct <= 4 * self.n

    def distance_of_distinct(self, count: int) -> float:
        """How far a window must reach to hold this many distinct values, or all that there are."""
        return float(self.distances[self.starts[min(count, self.distinct) - 1]])

    def rows_within(self, bandwidth: float, kernel: Kernel) -> int:
        """The number of rows with a positive weight."""
        return int(np.searchsorted(self.distances, bandwidth, "right" if kernel == "uniform" else "left"))

    def require_distinct(self, needed: int, rows: int, advice: str) -> None:
        """Refuse if the nearest `rows` hold fewer distinct values than needed."""
        if (found := int(np.searchsorted(self.starts, rows))) < needed:
            where = "" if rows == self.n else " within the bandwidth"
            raise Problem(
                "too_few_observations",
                f"The running variable has {found} distinct values{where} on the {self.name} of the cutoff, and the "
                f"polynomials need {needed}. {advice}",
            )


class LocalPolynomial:
    """Covers the nearest `rows` of the side, by default those with a positive weight."""

    def __init__(self, side: Side, degree: int, bandwidth: float, kernel: Kernel, rows: int | None = None) -> None:
        weighted = side.rows_within(bandwidth, kernel)
        side.require_distinct(degree + 1, weighted, 'Give a wider "bandwidth" as a number, or lower "degree".')
        self.side, self.bandwidth, self.rows = side, bandwidth, rows or weighted
        distances = side.distances[: self.rows] / bandwidth
        self.u = side.sign * distances
        self.weights = _kernel_weights(distances, kernel)
        self.weights[weighted:] = 0
        self.powers = np.empty((degree + 1, self.rows))
        self.powers[0] = 1
        for j in range(degree):
            np.multiply(self.powers[j], self.u, out=self.powers[j + 1])
        self._weighted_powers = self.powers * self.weights
        gram = self._weighted_powers @ self.powers.T
        scale = np.outer(np.sqrt(np.diag(gram)), np.sqrt(np.diag(gram)))
        self._inverse = np.linalg.pinv(gram / scale, hermitian=True) / scale

    def coefficients(self, values: Vector | Matrix) -> Vector | Matrix:
        """For a vector of values on the side's rows, or for each row of a matrix."""
        return values[..., : self.rows] @ self._weighted_powers.T @ self._inverse

    def residuals(self, values: Vector | Matrix) -> Vector | Matrix:
        return values[..., : self.rows] - self.coefficients(values) @ self.powers

    def loadings(self, coefficient: int) -> Vector:
        """The weights on the outcomes that give this coefficient."""
        return self._inverse[coefficient] @ self._weighted_powers

    def leading_bias(self, loadings: Vector) -> float:
        """What an estimate with these loadings picks up from the first power of u that the polynomial lacks."""
        return float(loadings @ (self.powers[-1] * self.u))

    def variance(self, loadings: Vector, combination: Vector, vcov: RdVcov) -> float:
        """The variance of `loadings` times a linear combination of the side's columns."""
        side, n, k = self.side, self.rows, len(self.powers)
        values = combination @ side.columns[:, :n]
        if vcov.type == "nn":
            starts = side.starts[: np.searchsorted(side.starts, n) + 1]
            scores = loadings * _neighbor_residuals(side.distances, starts, values)
            return float(scores @ scores)
        scores = loadings * self.residuals(values)
        if n <= k and vcov.type != "hc0":
            raise Problem(
                "too_few_observations",
                f"The {n} rows within the bandwidth on the {side.name} leave no residual. Give a wider bandwidth.",
            )
        if isinstance(vcov, Cluster):
            return self._clustered_variance(scores, vcov)
        if vcov.type in ("hc2", "hc3"):
            leverages = np.einsum("ji,ji->i", self._inverse @ self.powers, self._weighted_powers)
            scores /= (1 - leverages.clip(max=LEVERAGE_ONE)) ** (0.5 if vcov.type == "hc2" else 1)
        return float(scores @ scores) * (n / (n - k) if vcov.type == "hc1" else 1)

    def _clustered_variance(self, scores: Vector, vcov: Cluster) -> float:
        assert self.side.clusters is not None
        codes, n, k = self.side.clusters[: self.rows], self.rows, len(self.powers)
        totals, g = np.bincount(codes, scores), np.count_nonzero(np.bincount(codes))
        if g < 2:
            raise Problem(
                "too_few_clusters",
                f"The rows within the bandwidth on the {self.side.name} lie in one cluster, and clustered errors need "
                "two or more. Cluster by another column, or give a wider bandwidth.",
            )
        return float(totals @ totals * ((n - 1) / (n - k) * g / (g - 1) if vcov.small_sample else 1))


def covariate_adjustment(fits: Sequence[LocalPolynomial], responses: int) -> tuple[Matrix, Indices]:
    """The combinations of the columns (a row for each response) that are net of the covariates, and those kept.

    The covariates enter linearly, with one set of coefficients for all the `fits` (Calonico, Cattaneo, Farrell and
    Titiunik, 2019). The responses are the outcome and, in a fuzzy design, the treatment.
    """
    combinations = np.eye(responses, len(fits[0].side.columns))
    kept = np.empty(0, np.int64)
    if combinations.shape[1] > responses:
        # The kernel weight is K(u)/h, and the divisor matters here, where the sides' bandwidths may differ.
        weighted = [(fit, fit.weights * (fits[0].bandwidth / fit.bandwidth)) for fit in fits]
        columns = np.hstack([fit.residuals(fit.side.columns) * np.sqrt(weights) for fit, weights in weighted])
        lengths = np.sqrt(sum(fit.side.columns[responses:, : fit.rows] ** 2 @ weights for fit, weights in weighted))
        for j in range(responses):
            solution = least_squares(columns[responses:].T, columns[j], COLLINEAR * lengths)
            kept = solution.kept
            combinations[j, responses + kept] = -solution.coefficients
    return combinations, kept


def linearized_effect(adjustment: Matrix, estimates: Vector) -> Vector:
    """The gradient of the effect in the columns' `estimates`. In a fuzzy design the effect is a ratio."""
    if len(adjustment) == 1:
        return adjustment[0]
    outcome, treatment = adjustment @ estimates
    return (adjustment[0] - outcome / treatment * adjustment[1]) / treatment


def _kernel_weights(distances: Vector, kernel: Kernel) -> Vector:
    """K(u), up to a constant factor."""
    if kernel == "uniform":
        return np.ones(len(distances))
    return 1 - (distances if kernel == "triangular" else distances**2)


@kernel
def _neighbor_residuals(distances: Vector, starts: Indices, values: Vector) -> Vector:
    """√(J/(J + 1)) times each value less the mean of its J nearest neighbors (Abadie and Imbens, 2006).

    J is `NEIGHBORS`, or more where distances tie. The rows are sorted, and `starts` delimits their distinct values.
    """
    residuals, distinct = np.empty(len(values)), len(starts) - 1
    for own in range(distinct):
        low, high, position = own, own + 1, distances[starts[own]]
        while starts[high] - starts[low] <= NEIGHBORS and high - low < distinct:
            below = position - distances[starts[low - 1]] if low > 0 else np.inf
            above = distances[starts[high]] - position if high < distinct else np.inf
            reach = min(below, above) * (1 + NEARLY_EQUAL)
            low -= below <= reach
            high += above <= reach
        count, total = starts[high] - starts[low], 0.0
        for i in range(starts[low], starts[high]):
            total += values[i]
        factor = np.sqrt(count / (count - 1))
        for i in range(starts[own], starts[own + 1]):
            residuals[i] = factor * (values[i] - total / count)
    return residuals
