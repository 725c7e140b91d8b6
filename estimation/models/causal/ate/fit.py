"""What the estimators of `ate` share: the outcome, the two arms, the covariates, and the checks of overlap."""

from functools import cached_property
from typing import Self

import numpy as np

from estimation.contract.fit import RowsFit
from estimation.contract.inference import estimates_result
from estimation.contract.result import Json, Result
from estimation.covariance.matrix import Covariance
from estimation.design.matrix import INTERCEPT, Design
from estimation.design.sample import Draw, Sample
from estimation.errors import Problem, quoted
from estimation.language.parse import parse_expression
from estimation.language.tree import spell
from estimation.models.causal.ate.balance import overlap_plot, report_balance
from estimation.models.causal.ate.request import AteRequest
from estimation.models.causal.few_treated import FEW_EFFECTIVE_ROWS, effective_count
from estimation.models.causal.inputs import indicator
from estimation.models.causal.omitted_clusters import omitted_cluster
from estimation.models.causal.propensity import EXTREME_SCORE, PropensityScore
from estimation.notices import THIS_JOB, warn
from estimation.numerics.arrays import Vector
from estimation.numerics.groups import Groups
from estimation.numerics.linalg.least_squares import independent_columns
from estimation.numerics.tolerances import PERFECT_FIT
from estimation.regression.least_squares import warn_collinear, warn_perfect_fit
from estimation.regression.within import Columns, Within

_SUGGESTED_TRIM = 0.1
"""The rule of thumb of Crump, Hotz, Imbens and Mitnik (2009)."""


class Arms:
    """The outcome, the treatment and the covariates in a sample that has both treated rows and controls."""

    def __init__(self, request: AteRequest, sample: Sample) -> None:
        self.request, self.sample = request, sample
        self.treated, self.within = indicator(sample, request.treatment), Within(sample)
        if self.treated.all() or not self.treated.any():
            raise Problem(
                "not_identified",
                f"{quoted([request.treatment])} is {int(self.treated[0])} in all {sample.n:,} rows used, and an effect "
                'needs both treated rows and controls. Check "where", "trim" and the covariates\' missing values.',
            )
        outcome = parse_expression(request.outcome)
        design = Design.of(request.covariate_terms(sample.frame), sample, absorbed=True)
        self.y, self.constant, self.x = self.within.prepare(
            ([spell(outcome)], sample.numbers(outcome)),
            ([INTERCEPT], np.ones(sample.n)),
            (design.names, design.matrix(sample)),
        )
        self.outcome: Vector = self.y.values[:, 0]

    def with_covariates(self, leading: Columns, quietly: bool = False) -> Columns:
        """The leading columns, then the covariates that are not collinear."""
        columns = leading + self.x
        kept = independent_columns(columns.values, columns.floors)
        if not quietly:
            warn_collinear([name for j, name in enumerate(columns.names) if j not in kept], self.within)
        return columns.take(kept)

    @cached_property
    def propensity(self) -> PropensityScore:
        columns = self.with_covariates(self.constant, quietly=True)
        return PropensityScore(columns.values, columns.names, self.treated)

    def trimmed(self, threshold: float) -> Sample:
        """The rows whose propensity score is at least this far from 0 and 1 (Crump, Hotz, Imbens and Mitnik, 2009)."""
        scores = self.propensity.scores
        return self.sample.without((scores < threshold) | (scores > 1 - threshold), "trimmed").require_rows()


class AteFit(Arms, RowsFit):
    """The one term is named after the `target`."""

    balancing_weights: Vector | None = None
    """Each row's weight within its arm, for the estimators that reweight the arms."""

    def __init__(self, request: AteRequest, sample: Sample) -> None:
        super().__init__(request, sample)
        self.terms = [request.target]

    def refit(self, draw: Draw) -> Self:
        return type(self)(self.request, self.sample.resample(draw))

    def report(self, level: float) -> Result:
        result, n_treated = estimates_result(self.terms, self.estimates, self.covariance, level), self.treated.sum()
        result.sample = self.sample.summary()
        result.statistics = {"nobs": self.sample.n, "n_treated": n_treated, "n_control": self.sample.n - n_treated}
        if self.x.names:
            report_balance(result, self.x, self.treated, self.balancing_weights)
            self._report_overlap(result)
        return result

    def _report_overlap(self, result: Result) -> None:
        try:
            scores = self.propensity.scores
        except Problem as problem:
            if problem.code not in ("separation", "not_converged"):
                raise
            warn("poor_overlap", f"The estimate extrapolates from one arm to the other. {problem.detail}")
            return
        result.plots["overlap"] = overlap_plot(scores, self.treated, self.request.treatment)
        extreme, where = scores > 1 - EXTREME_SCORE, "above 0.99"
        if self.request.target == "ate":
            extreme, where = extreme | (scores < EXTREME_SCORE), "below 0.01 or above 0.99"
        if extreme.any():
            kept = self.treated[np.abs(scores - 0.5) <= 0.5 - _SUGGESTED_TRIM]
            can_trim = not self.request.trim and min(kept.sum(), (~kept).sum()) > len(self.propensity.names) + 2
            warn(
                "poor_overlap",
                f"In {extreme.sum():,} of the {len(scores):,} rows the propensity score is {where}. Such rows have few "
                'counterparts in the other arm, so the estimate is fragile. Look at the plot "overlap".'
                + (' With "trim", the effect is estimated for the rows that do overlap.' if can_trim else ""),
                remedy={"trim": _SUGGESTED_TRIM} if can_trim else None,
            )


class InfluenceAteFit(AteFit):
    """An estimator that is not one regression. It has normal inference, and assumes that the rows are independent."""

    influences: Vector
    """Each row's influence on the estimate."""

    @property
    def variance(self) -> float:
        return float(self.influences @ self.influences)

    @cached_property
    def covariance(self) -> Covariance:
        is_rounding = np.sqrt(self.variance) * self.sample.n <= PERFECT_FIT * self.y.lengths[0]
        return Covariance.of(np.array([[0.0 if is_rounding else self.variance]]), None, {"type": "hc0"})

    def report(self, level: float) -> Result:
        result = super().report(level)
        if self.covariance.matrix.any():
            self._warn_of_small_arms()
            self._warn_of_omitted_clusters()
        else:
            warn_perfect_fit()
        return result

    def _warn_of_small_arms(self) -> None:
        weights = np.ones(self.sample.n) if self.balancing_weights is None else self.balancing_weights
        count, arm = min(
            (effective_count(weights[self.treated]), "treated"), (effective_count(weights[~self.treated]), "control")
        )
        if count < FEW_EFFECTIVE_ROWS:
            warn(
                "small_effective_sample",
                f"With their weights, the {arm} rows count as only {count:.1f}, so the standard error is likely too "
                'small. If the treatment was assigned at random, "randomization_test" is exact.',
                remedy={"method": "randomization_test", "fit": THIS_JOB, "statistic": "t", "replications": 999},
            )

    def _warn_of_omitted_clusters(self) -> None:
        rows = Groups(np.arange(self.sample.n, dtype=np.int32), self.sample.n)
        if found := omitted_cluster(
            self.request, self.sample, rows, self.treated.astype(float), lambda: self.influences
        ):
            advice, remedy = self.clustered_alternative(found[0])
            warn("clustered_errors", f"{found[1]} {advice}", remedy=remedy)

    def clustered_alternative(self, column: str) -> tuple[str, Json]:
        """The advice for errors clustered by this column, and the request that follows it."""
        remedy = {"method": "bootstrap", "fit": THIS_JOB, "scheme": "cluster", "cluster": column}
        return 'Run "bootstrap" by clusters.', remedy
