"""Cox's (1972) partial likelihood and its derivatives, in time that is linear in the rows once they are sorted.

    ℓ = Σ_events η − Σ_sets Σ_{j<d} log(S − fⱼD)

S sums the risks exp(η) over a risk set, and D over its d events. Efron (1977) takes fⱼ = j/d, and Breslow (1974) 0.
Each j is one step, with the hazard h = 1/(S − fⱼD) and the risk-weighted mean m of the regressors. With Λ a row's sum
of the hazards of the steps at which it is at risk, the information is Σ_rows exp(η)·Λ·xx' − Σ_steps mm'.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimation.models.survival.risk_sets import RiskSets
from estimation.numerics.arrays import Indices, Mask, Matrix, OutMatrix, OutVector, Vector
from estimation.numerics.groups import Groups
from estimation.numerics.jit import kernel
from estimation.numerics.linalg.gram import cross_product
from estimation.numerics.optimize.problem import OptimizeResult
from estimation.regression.likelihood.function import Likelihood
from estimation.regression.likelihood.regressors import Regressors

_VANISHED = 1e-8
"""If the information in some direction falls below this share of its value at b = 0, the estimates are diverging."""
_WIDEST_RANGE = 300
"""A search that fails with η spread wider than this was diverging, until the smallest risks underflowed."""


@dataclass(frozen=True, eq=False)
class Steps:
    """The risks of the sorted rows, which are exp(η − `shift`), and each step's hazard and mean."""

    log_likelihood: float
    shift: float
    risks: Vector
    hazards: Vector
    means: Matrix


class PartialLikelihood(Likelihood):
    """Rows are sorted by their last risk set. Those that are in none come first."""

    def __init__(self, regressors: Regressors, sets: RiskSets, efron: bool) -> None:
        self.regressors, self.sets = regressors, sets
        end = np.where(sets.first < sets.end, sets.end, 0)
        self.order = Groups.of(end).order
        self.z, self.is_event = regressors.basis.T.take(self.order, axis=1).T, sets.is_event[self.order]
        self._end, first = end[self.order], sets.first[self.order]
        # A row that is at risk from its stratum's first set needs no entry: the sums restart there anyway.
        late = np.flatnonzero((self._end > 0) & ~np.append(sets.begins_stratum, True)[first])
        self._late_rows = late[np.argsort(first[late], kind="stable")]
        self._late_first = first[self._late_rows]
        self.step_starts = np.cumsum(sets.events) - sets.events
        ties = np.repeat(sets.events, sets.events)
        self._fractions = efron * (np.arange(len(ties)) - np.repeat(self.step_starts, sets.events)) / ties
        self._observed = self.is_event @ self.z
        self.at_zero = self._derivatives(self.start())

    def start(self) -> Vector:
        return np.zeros(self.z.shape[1])

    def value(self, point: Vector) -> float:
        return self.steps(point, with_means=False).log_likelihood

    def derivatives(self, point: Vector) -> tuple[float, Vector, Matrix]:
        return self._derivatives(point) if point.any() else self.at_zero

    def scores(self, point: Vector) -> Matrix:
        """The score residuals of Lin and Wei (1989)."""
        steps, scores = self.steps(point), np.empty(self.z.shape, order="F")
        martingale = self.is_event - steps.risks * self._exposure(steps.hazards)
        for j, means in enumerate(steps.means.T):
            residuals = martingale * self.z[:, j] + steps.risks * self._exposure(steps.hazards * means)
            residuals[self.is_event] -= np.repeat(self.by_set(means) / self.sets.events, self.sets.events)
            scores[self.order, j] = residuals
        return scores

    def estimates(self, point: Vector) -> tuple[Vector, Matrix]:
        return self.regressors.axes @ point, self.regressors.axes

    def separating_terms(self, optimum: OptimizeResult) -> Sequence[int] | None:
        """ℓ rises without end along a direction in which each event has the highest index of its risk set."""
        if optimum.status != "minimum" and np.ptp(self.z @ optimum.point) > _WIDEST_RANGE:
            return _largest(np.abs(self.regressors.axes @ optimum.point), self.regressors.axes)
        root = np.linalg.inv(np.linalg.cholesky(self.at_zero[2]))
        shares, directions = np.linalg.eigh(root @ optimum.quadratic.hessian @ root.T)
        if optimum.status != "diverged" and shares[0] > _VANISHED:
            return None
        axes = self.regressors.axes @ root.T
        return _largest(np.linalg.norm(axes @ directions[:, shares <= max(shares[0], _VANISHED)], axis=1), axes)

    def steps(self, point: Vector, with_means: bool = True) -> Steps:
        eta = self.z @ point
        shift = float(eta.max())
        risks, z = np.exp(eta - shift), self.z if with_means else self.z[:, :0]
        hazards, means = np.empty(len(self._fractions)), np.empty((z.shape[1], len(self._fractions)))
        late = (self._late_rows, self._late_first)
        _sweep(z.T, risks, self.is_event, self._end, *late, self.sets.begins_stratum, self._fractions, hazards, means)
        value = self._observed @ point - shift * len(hazards) + np.log(hazards).sum()
        return Steps(float(value) if np.isfinite(value) else np.nan, shift, risks, hazards, means.T)

    def information(self, steps: Steps, weights: Vector) -> Matrix:
        """The sum over the steps of the regressors' covariance, each times its weight, which cannot be negative."""
        return cross_product(self.z, steps.risks * self._exposure(steps.hazards * weights)) - cross_product(
            steps.means, weights
        )

    def by_set(self, values: Vector) -> Vector:
        """The sum of a value over the steps of each risk set."""
        return values if len(values) == self.sets.count else np.add.reduceat(values, self.step_starts)

    def _derivatives(self, point: Vector) -> tuple[float, Vector, Matrix]:
        steps = self.steps(point)
        gradient = self._observed - steps.means.sum(axis=0)
        return steps.log_likelihood, gradient, self.information(steps, np.ones(len(steps.hazards)))

    def _exposure(self, values: Vector) -> Vector:
        """For each row, the sum of a value over the steps at which it is at risk. A tied event counts 1 − fⱼ there."""
        cumulative = np.concatenate([[0], self.sets.cumulative(self.by_set(values))])
        exposure = cumulative[self._end]
        exposure[self._late_rows] -= cumulative[self._late_first]
        if len(values) > self.sets.count:
            exposure[self.is_event] -= np.repeat(self.by_set(values * self._fractions), self.sets.events)
        return exposure if values.min() < 0 else np.maximum(exposure, 0)


def _largest(loadings: Vector, axes: Matrix) -> list[int]:
    """The terms that take a real part in a direction, once each loading is put on its own term's scale."""
    shares = loadings / np.linalg.norm(axes, axis=1)
    return np.flatnonzero(shares > shares.max() / 100).tolist()


@kernel
def _sweep(
    z: Matrix,
    risks: Vector,
    is_event: Mask,
    end: Indices,
    late_rows: Indices,
    late_first: Indices,
    begins_stratum: Mask,
    fractions: Vector,
    hazards: OutVector,
    means: OutMatrix,
) -> None:
    """Fill in each step's hazard and mean, going backward in time. `z` has a row for each regressor.

    Entry k of the sums is that of the risks, and entry j < k that of the risks times regressor j.
    """
    k, row, late, step = len(z), len(end) - 1, len(late_rows) - 1, len(hazards)
    at_risk, of_events, members = np.zeros(k + 1), np.zeros(k + 1), 0
    for risk_set in range(len(begins_stratum) - 1, -1, -1):
        ties = 0
        while row >= 0 and end[row] > risk_set:
            for j in range(k + 1):
                term = risks[row] * z[j, row] if j < k else risks[row]
                at_risk[j] += term
                if is_event[row]:
                    of_events[j] += term
            ties, members, row = ties + is_event[row], members + 1, row - 1
        for _ in range(ties):
            step -= 1
            hazards[step] = 1 / (at_risk[k] - fractions[step] * of_events[k])
            for j in range(k):
                means[j, step] = (at_risk[j] - fractions[step] * of_events[j]) * hazards[step]
        while late >= 0 and late_first[late] == risk_set:
            leaving = late_rows[late]
            for j in range(k + 1):
                at_risk[j] -= risks[leaving] * z[j, leaving] if j < k else risks[leaving]
            members, late = members - 1, late - 1
        if begins_stratum[risk_set]:
            members = 0
        for j in range(k + 1):
            of_events[j] = 0.0
            if members == 0:  # this also clears the rounding error that subtraction has left
                at_risk[j] = 0.0
