"""The synthetic control method (Abadie, Diamond and Hainmueller, 2010), matching on every outcome before treatment.

    minimize the mean over t ≤ T₀ of (y_1t − Σ ω_j y_jt)²,  over ω ≥ 0 with Σ ω = 1

`att` is the mean gap after T₀. The placebo test fits each donor from the other donors, and ranks the treated entity by
the ratio of its root mean squared prediction error (RMSPE) after T₀ to that before. R: `synthdid::sc_estimate`.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from estimation.contract.inference import estimate_rows, hypothesis_test
from estimation.contract.parts import Advance, Parts, part_sizes
from estimation.contract.result import Result, table
from estimation.errors import Problem
from estimation.models.causal.captions import p_value_text, rounded
from estimation.models.causal.synthetic_control.panel import PLACEBOS_PER_PART, TIE_BREAKER, DonorPanel
from estimation.models.causal.synthetic_control.plots import gap_plot, trends_plot
from estimation.models.causal.synthetic_control.request import SyntheticControlRequest
from estimation.models.causal.synthetic_control.weights import simplex_weights
from estimation.notices import warn
from estimation.numerics.arrays import Matrix, Vector


class SyntheticControl:
    def __init__(self, request: SyntheticControlRequest, panel: DonorPanel) -> None:
        if len(panel.treated) > 1:
            raise Problem(
                "invalid_values",
                f'{len(panel.treated):,} entities are treated, and "classic" takes one. Use the estimator '
                '"synthetic_did", or keep one of them with "where".',
            )
        panel.require_placebos()
        self.request, self.panel = request, panel
        self.sizes = part_sizes(len(panel.donors), PLACEBOS_PER_PART)

    def parts(self) -> Parts:
        return Parts("placebos", self.sizes, self._placebo_gaps, self._report)

    def _weights(self, donors: Matrix, target: Vector) -> Vector:
        before = self.panel.before
        return simplex_weights(donors[:, :before], target[:before], TIE_BREAKER * self.panel.noise)

    def _placebo_gaps(self, part: int, advance: Advance) -> pa.Table:
        donors, gaps = self.panel.donors, []
        for done, donor in enumerate(part * PLACEBOS_PER_PART + np.arange(self.sizes[part]), 1):
            others = np.delete(donors, donor, axis=0)
            gaps.append(self._weights(others, donors[donor]) @ (donors[donor] - others))
            advance(done)
        return pa.table({"gap": np.concatenate(gaps)})

    def _report(self, tables: Sequence[pa.Table]) -> Result:
        panel, before, (treated,) = self.panel, self.panel.before, self.panel.treated
        weights = self._weights(panel.donors, treated)
        placebos = np.concatenate([each["gap"].to_numpy() for each in tables]).reshape(panel.donors.shape)
        gaps = np.vstack([weights @ (treated - panel.donors), placebos])
        effects = gaps[:, before:].mean(axis=1)
        pre, post = (np.sqrt(np.mean(part**2, axis=1)) for part in np.split(gaps, [before], axis=1))
        ratios = np.where(post > 0, post / pre, 0)
        p_value = np.mean(ratios >= ratios[0])

        result = panel.result(weights, treated - gaps[0])
        result.estimates = estimate_rows(["att"], effects[:1], [np.nan], None, self.request.level, p_value=[p_value])
        result.statistics |= {"pre_rmspe": pre[0], "post_rmspe": post[0]}
        result.tests = [hypothesis_test("placebo", 0, "permutation", p_value) | {"statistic": ratios[0]}]
        result.tables["placebos"] = table(
            {"entity": panel.donor_labels, "estimate": effects[1:], "pre_rmspe": pre[1:], "ratio": ratios[1:]}
        )
        summary = f"Mean gap after treatment {rounded(effects[0])}, placebo {p_value_text(p_value)}"
        result.plots["trends"] = trends_plot(panel, treated - gaps[0], summary)
        result.plots["gap"] = gap_plot(panel, gaps[0], summary, placebos)
        self._warn(pre[0])
        return result

    def _warn(self, pre_rmspe: float) -> None:
        panel = self.panel
        warn(
            "no_standard_errors",
            "A synthetic control has no standard error or interval. Its p-value is the treated entity's rank among "
            f"the placebos, and cannot be below 1/{len(panel.donors) + 1}.",
        )
        treated, donors = panel.treated[0, : panel.before], panel.donors[:, : panel.before]
        if (outside := np.sum((treated < donors.min(axis=0)) | (treated > donors.max(axis=0)))) > panel.before / 2:
            warn(
                "outside_convex_hull",
                f"In {outside:,} of the {panel.before:,} periods before treatment, the treated entity lies outside the "
                "range of the donors. No weighted mean of them can match it, so the gap is not an effect. The "
                'estimator "synthetic_did" allows for a difference in levels.',
                remedy={"estimator": "synthetic_did"},
            )
        if pre_rmspe <= TIE_BREAKER * panel.noise:
            warn(
                "perfect_fit",
                "The donors reproduce the treated entity exactly before treatment, noise included. Many sets of "
                "weights do that, and the most even one was taken, so the close fit says little. "
                'Use fewer donors or more periods, or the estimator "synthetic_did".',
                remedy={"estimator": "synthetic_did"},
            )
