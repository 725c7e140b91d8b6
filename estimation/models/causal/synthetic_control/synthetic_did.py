"""Synthetic difference in differences (Arkhangelsky, Athey, Hirshberg, Imbens and Wager, 2021).

    τ = mean of δ_i over the treated − Σ ω_j δ_j,  with δ_i = mean of y_it after treatment − Σ λ_t y_it before it

The donors' weights ω match the treated before treatment, up to a constant, with the ridge penalty ζ = (N₁T₁)^¼ σ. The
periods' weights λ match the donors' later means, up to a constant. The standard error comes from placebos (the paper's
algorithm 4) or from the jackknife (algorithm 3). R: `synthdid::synthdid_estimate`. Stata: `sdid`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, islice
from math import comb

import numpy as np
import pyarrow as pa

from estimation.contract.inference import estimates_result
from estimation.contract.parts import Advance, Parts, part_sizes, random_stream
from estimation.contract.result import Result, table
from estimation.covariance.matrix import Covariance
from estimation.errors import Problem
from estimation.models.causal.captions import with_std_error
from estimation.models.causal.few_treated import FEW_IN_AN_ARM
from estimation.models.causal.synthetic_control.panel import PLACEBOS_PER_PART, TIE_BREAKER, DonorPanel
from estimation.models.causal.synthetic_control.plots import gap_plot, trends_plot
from estimation.models.causal.synthetic_control.request import SyntheticControlRequest
from estimation.models.causal.synthetic_control.weights import simplex_weights
from estimation.notices import warn
from estimation.numerics.arrays import Matrix, Vector
from estimation.numerics.tolerances import PERFECT_FIT
from estimation.regression.least_squares import warn_perfect_fit

_POOR_FIT = 1.75
"""The treated fit much worse than the placebos when their gaps before treatment are this many times as large."""


@dataclass(frozen=True, eq=False)
class _Estimate:
    entity_weights: Vector
    time_weights: Vector
    gaps: Vector
    """The treated less their synthetic control in each period, shifted so that the time-weighted earlier gap is 0."""

    @property
    def effect(self) -> float:
        return float(self.gaps[len(self.time_weights) :].mean())

    @property
    def earlier_noise(self) -> float:
        return float(self.gaps[: len(self.time_weights)].std())


class SyntheticDid:
    def __init__(self, request: SyntheticControlRequest, panel: DonorPanel) -> None:
        self.request, self.panel = request, panel
        self.zeta = (len(panel.treated) * (panel.donors.shape[1] - panel.before)) ** 0.25 * panel.noise
        sets = comb(len(panel.donors), len(panel.treated))
        self.enumerates = sets <= request.replications
        self.sizes = part_sizes(min(sets, request.replications), PLACEBOS_PER_PART)

    def parts(self) -> Parts:
        if self.request.inference == "jackknife":
            if len(self.panel.treated) < 2:
                raise _too_few_for_jackknife("one entity is treated")
            return Parts("weights", [1], lambda part, advance: pa.table({}), lambda tables: self._by_jackknife())
        self.panel.require_placebos()
        return Parts("placebos", self.sizes, self._placebos, self._by_placebos)

    def _estimate(self, treated: Matrix, donors: Matrix) -> _Estimate:
        before, target = self.panel.before, treated.mean(axis=0)
        earlier, later = donors[:, :before], donors[:, before:].mean(axis=1)
        omega = simplex_weights(_centered(earlier), _centered(target[:before]), self.zeta)
        lambda_ = simplex_weights(_centered(earlier.T), _centered(later), TIE_BREAKER * self.panel.noise)
        gaps = target - omega @ donors
        return _Estimate(omega, lambda_, gaps - lambda_ @ gaps[:before])

    def _placebo_sets(self, part: int) -> Iterator[list[int]]:
        """The donors that stand in for the treated in each placebo of this part."""
        donors, treated, first = len(self.panel.donors), len(self.panel.treated), part * PLACEBOS_PER_PART
        if self.enumerates:
            return map(list, islice(combinations(range(donors), treated), first, first + self.sizes[part]))
        random = random_stream(self.request.seed or 0, part)
        return (random.choice(donors, treated, replace=False).tolist() for _ in range(self.sizes[part]))

    def _placebos(self, part: int, advance: Advance) -> pa.Table:
        donors, placebos = self.panel.donors, []
        for chosen in self._placebo_sets(part):
            placebos.append(self._estimate(donors[chosen], np.delete(donors, chosen, axis=0)))
            advance(len(placebos))
        return pa.table({"effect": [p.effect for p in placebos], "noise": [p.earlier_noise for p in placebos]})

    def _by_placebos(self, tables: Sequence[pa.Table]) -> Result:
        placebos, estimate = pa.concat_tables(tables), self._estimate(self.panel.treated, self.panel.donors)
        usual = np.sqrt(np.mean(placebos["noise"].to_numpy() ** 2))
        if estimate.earlier_noise > _POOR_FIT * usual > 0:
            warn(
                "poor_pre_treatment_fit",
                f"Before treatment, the gap to the synthetic control varies {estimate.earlier_noise / usual:.1f} times "
                "as much as the placebos' gaps. The treated are noisier than the donors or follow another trend, so "
                'the standard error is too small. Look at the plot "gap".',
            )
        return self._report(estimate, placebos["effect"].to_numpy().std(), {"replications": len(placebos)})

    def _by_jackknife(self) -> Result:
        """Leave out each entity in turn. The weights stay fixed, and the donors' are scaled to sum to 1 again."""
        panel, estimate = self.panel, self._estimate(self.panel.treated, self.panel.donors)
        omega, count = estimate.entity_weights, len(panel.treated)
        if np.count_nonzero(omega) < 2:
            raise _too_few_for_jackknife("one donor has all the weight")
        if count < FEW_IN_AN_ARM:
            warn(
                "few_treated_clusters",
                f"Only {count} entities are treated, so the jackknife's standard error is unreliable. Placebos do not "
                "need many.",
                remedy={"inference": "placebo"} if len(panel.donors) > count else None,
            )
        treated, donors = (
            y[:, panel.before :].mean(axis=1) - y[:, : panel.before] @ estimate.time_weights
            for y in (panel.treated, panel.donors)
        )
        shifts = np.append((treated.mean() - treated) / (count - 1), omega * (donors - omega @ donors) / (1 - omega))
        return self._report(estimate, np.sqrt((len(shifts) - 1) * shifts.var()), {})

    def _report(self, estimate: _Estimate, std_error: float, options: dict[str, int]) -> Result:
        panel, synthetic = self.panel, self.panel.treated.mean(axis=0) - estimate.gaps
        if std_error <= PERFECT_FIT * np.abs(panel.donors).max():
            std_error = 0.0
            warn_perfect_fit()
        elif len(panel.donors) < FEW_IN_AN_ARM:
            warn(
                "few_control_clusters",
                f"The standard error rests on only {len(panel.donors)} donors, so tests may reject too often.",
            )
        covariance = Covariance.of(np.array([[std_error**2]]), None, {"type": self.request.inference} | options)
        inference = estimates_result(["att"], np.array([estimate.effect]), covariance, self.request.level)
        result = panel.result(estimate.entity_weights, synthetic)
        result.estimates, result.vcov = inference.estimates, inference.vcov
        times = panel.time.values.to_arrow()[: panel.before]
        result.tables["time_weights"] = table({"time": times, "weight": estimate.time_weights})
        summary = f"Mean gap after treatment {with_std_error(estimate.effect, std_error)}"
        result.plots["trends"] = trends_plot(panel, synthetic, summary)
        result.plots["gap"] = gap_plot(panel, estimate.gaps, summary)
        return result


def _centered(values: Matrix | Vector) -> Matrix | Vector:
    """Each row less its mean, which is how a free constant enters least squares."""
    return values - values.mean(axis=-1, keepdims=True)


def _too_few_for_jackknife(cause: str) -> Problem:
    return Problem(
        "too_few_observations",
        f'The jackknife leaves out one entity at a time, and {cause}. Use the inference "placebo".',
    )
