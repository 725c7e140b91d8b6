"""Nearest-neighbor matching with replacement (Abadie and Imbens, 2006 and 2011).

A row's missing potential outcome is the mean outcome of its M nearest rows in the other arm, ties included. With τ_i
the difference that this gives, K_i the total weight with which row i serves as a match, K′_i the sum of the squares of
those weights, and N the number of rows that are matched, the variance for the population effect is

    att  [Σ (τ_i − τ)² + Σ (K_i² − K′_i) σ_i²] / N²
    ate  [Σ (τ_i − τ)² + Σ (K_i² + 2K_i − K′_i) σ_i²] / N²

σ_i² is the variance of y over row i and its two nearest rows in its own arm. R: `Matching::Match(Var.calc = 2)`.
Stata: `teffects nnmatch`.

Rows with equal covariates are matched as one point, and a k-d tree finds the neighbors, so that neither many rows nor
many ties need a matrix of all pairs.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from estimation.contract.result import Json, Result
from estimation.covariance.matrix import Covariance
from estimation.design.sample import Sample
from estimation.errors import Problem, quoted
from estimation.limits import require_memory
from estimation.models.causal.ate.fit import InfluenceAteFit
from estimation.models.causal.ate.request import AteRequest
from estimation.notices import warn
from estimation.numerics.arrays import Indices, Mask, Matrix, Vector, side_by_side
from estimation.numerics.groups import Groups
from estimation.numerics.linalg.least_squares import least_squares, triangular_factor
from estimation.numerics.threads import parallel_map, row_blocks

_TIE = 1e-10
"""Squared distances this close are equal, so that rounding never decides between two matches."""
_VARIANCE_ROWS = 3
"""A row and its two nearest neighbors."""
_LARGE_BIAS = 0.5
"""A bias of this many standard errors makes a test at 5% reject 8% of the time."""


class _Arm:
    """The distinct points of one arm, with the number of rows and the total outcome at each."""

    def __init__(self, rows: Mask, points: Groups, z: Matrix, y: Vector) -> None:
        from scipy.spatial import KDTree  # It is slow to import, and the API process never needs it.

        self.rows, self.points = np.flatnonzero(rows), points.take(rows)
        self.y, self.z = y[rows], np.ascontiguousarray(z[self.rows[self.points.first_rows]])
        self.counts, self.totals = self.points.sizes.astype(float), self.points.sum(self.y)
        self.tree = KDTree(self.z)

    def matches(self, arm: "_Arm", count: int) -> sparse.csr_array:
        """For each point of `arm` (rows), the weight of one row at each of these points (columns) among its matches."""
        pending, k, pairs = arm.tree.indices, count + 1, []  # In the tree's order, successive searches share the cache.
        while len(pending):
            k = min(k, len(self.z))
            require_memory(6 * k * len(pending), "the matches")
            squares, found = self._nearest(arm.z[pending], k)
            last = (np.cumsum(self.counts[found], axis=1) >= count).argmax(axis=1)
            matched = squares <= squares[np.arange(len(last)), last][:, None] + _TIE
            complete = ~matched[:, -1] | (k == len(self.z))  # Otherwise more points may tie with the last one found.
            row, rank = np.nonzero(matched & complete[:, None])
            pairs.append((pending[row], found[row, rank]))
            pending, k = pending[~complete], 2 * k
        rows, columns = np.concatenate(pairs, axis=1)
        weights = 1 / np.bincount(rows, self.counts[columns])[rows]
        return sparse.csr_array((weights, (rows, columns)), shape=(len(arm.z), len(self.z)))

    def _nearest(self, z: Matrix, k: int) -> tuple[Matrix, Indices]:
        """The squared distances to the k nearest points, and their numbers."""
        blocks = parallel_map(lambda rows: self.tree.query(z[rows], k), row_blocks(len(z)))
        distances, found = (np.concatenate(part).reshape(len(z), k) for part in zip(*blocks, strict=True))
        return distances**2, found

    def conditional_variances(self) -> Vector:
        """σ² at each point."""
        means = self.totals / self.counts
        within = self.points.sum((self.y - means[self.points.codes]) ** 2)
        near = self.matches(self, _VARIANCE_ROWS).tocoo()
        deviations = means[near.col] - (near @ self.totals)[near.row]
        squares = within[near.col] + self.counts[near.col] * deviations**2
        return np.bincount(near.row, squares) / (np.bincount(near.row, self.counts[near.col]) - 1)


class MatchingFit(InfluenceAteFit):
    def __init__(self, request: AteRequest, sample: Sample) -> None:
        super().__init__(request, sample)
        self._require_enough_rows()
        columns = self.with_covariates(self.constant)
        x, self.names = columns.values[:, 1:], columns.names[1:]
        z, points, y = _coordinates(x, request.distance), _equal_rows(x), self.outcome - self.outcome.mean()
        treated, controls = (_Arm(rows, points, z, y) for rows in (self.treated, ~self.treated))
        self.pairings = [(1, treated, controls)] + ([] if request.target == "att" else [(-1, controls, treated)])
        self.matches = [donors.matches(arm, request.neighbors) for _, arm, donors in self.pairings]
        self.is_matched = self.treated | (request.target == "ate")
        self.differences, self.biases, self.times_used = np.zeros((3, sample.n))
        self.unadjusted: list[str] = []
        for (sign, arm, donors), matches in zip(self.pairings, self.matches, strict=True):
            used = arm.counts @ matches
            self.times_used[donors.rows] = used[donors.points.codes]
            self.differences[arm.rows] = sign * (arm.y - (matches @ donors.totals)[arm.points.codes])
            gaps = arm.z - matches @ (donors.z * donors.counts[:, None])
            self.biases[arm.rows] = sign * (gaps @ self._slopes(donors, used))[arm.points.codes]
        if request.bias_correction:
            self.differences -= self.biases
        self.estimates = np.array([self.differences[self.is_matched].mean()])
        self.balancing_weights = self.is_matched + self.times_used

    def _require_enough_rows(self) -> None:
        for name, rows in (("treated", self.treated), ("control", ~self.treated)):
            offers_matches = name == "control" or self.request.target == "ate"
            needed = max(_VARIANCE_ROWS, self.request.neighbors * offers_matches)
            if rows.sum() < needed:
                advice = 'Lower "neighbors".' if needed > _VARIANCE_ROWS else "Its variance takes three in each arm."
                raise Problem(
                    "too_few_observations",
                    f"There are {rows.sum():,} {name} rows, and matching needs {needed:,}. {advice}",
                )

    def _slopes(self, donors: _Arm, used: Vector) -> Vector:
        """From the regression of the donors' outcome on the covariates, weighted by the times that each is used."""
        roots = np.sqrt(used * donors.counts)
        design = side_by_side(roots, donors.z * roots[:, None])
        fit, slopes = least_squares(design, donors.totals / donors.counts * roots), np.zeros(design.shape[1])
        slopes[fit.kept] = fit.coefficients
        self.unadjusted += [name for j, name in enumerate(self.names, 1) if j not in fit.kept]
        return slopes[1:]

    @cached_property
    def variance(self) -> float:
        total = np.sum((self.differences[self.is_matched] - self.estimates) ** 2)
        for (_, arm, donors), matches in zip(self.pairings, self.matches, strict=True):
            used, squared = arm.counts @ matches, arm.counts @ matches.power(2)
            reuse = used**2 - squared + 2 * used * (self.request.target == "ate")
            total += (donors.counts * reuse) @ donors.conditional_variances()
        return float(total / self.is_matched.sum() ** 2)

    @cached_property
    def covariance(self) -> Covariance:
        return replace(super().covariance, options={"type": "abadie_imbens"})

    @cached_property
    def influences(self) -> Vector:  # type: ignore[override]
        """An approximation that serves only to detect clustering: the estimate as a weighted sum of residuals."""
        design = side_by_side(self.treated.astype(float), self.propensity.x)
        fit = least_squares(design, self.outcome)
        residuals = self.outcome - design[:, fit.kept] @ fit.coefficients
        return np.where(self.treated, residuals, -residuals) * self.balancing_weights

    def clustered_alternative(self, column: str) -> tuple[str, Json]:
        without_matching = dict.fromkeys(("neighbors", "distance", "bias_correction"))
        remedy = {"estimator": "lin", "vcov": {"type": "cluster", "by": [column]}} | without_matching
        return 'Matching has no clustered variance, so use the estimator "lin".', remedy

    def report(self, level: float) -> Result:
        bias = self.biases[self.is_matched].mean()
        if self.request.bias_correction and self.unadjusted:
            warn(
                "bias_not_corrected",
                f"Among the rows that serve as matches, {quoted(dict.fromkeys(self.unadjusted))} is constant or "
                "follows from other covariates, so the bias correction leaves it out.",
            )
        if not self.request.bias_correction and abs(bias) > _LARGE_BIAS * self.covariance.std_errors[0] > 0:
            warn(
                "matching_bias",
                f"The matches are not exact. By a regression on the covariates, that biases the estimate by "
                f"{bias:.3g}, or {abs(bias) / self.covariance.std_errors[0]:.1f} standard errors. Set "
                '"bias_correction".',
                remedy={"bias_correction": True},
            )
        return super().report(level)


def _coordinates(x: Matrix, distance: str) -> Matrix:
    """The covariates, transformed so that the Euclidean distance between rows is the one asked for."""
    if not x.size:
        return np.zeros((len(x), 1))
    z = (x - x.mean(axis=0)) / x.std(axis=0, ddof=1)
    return z @ np.linalg.inv(triangular_factor(z)) * np.sqrt(len(z)) if distance == "mahalanobis" else z


def _equal_rows(x: Matrix) -> Groups:
    groups = Groups.single(len(x))
    for column in x.T:
        if groups.count < len(x):
            groups = groups.cross(Groups.of(column))
    return groups
