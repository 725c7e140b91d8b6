"""What the panel estimators of `did` share: the layout of their terms, their result, and their warnings."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from estimation.contract.fit import RowsFit
from estimation.contract.inference import estimates_result, wald_test
from estimation.contract.result import Json, Result
from estimation.covariance.clustered import FEW_CLUSTERS
from estimation.covariance.matrix import Covariance
from estimation.design.matrix import Design
from estimation.design.sample import Draw
from estimation.errors import Problem, quoted
from estimation.language.tree import Name, spell
from estimation.models.causal.adoption import Adoption
from estimation.models.causal.did.checks import (
    PRE_TREND_LEVEL,
    warn_of_omitted_clusters,
)
from estimation.models.causal.did.plots import cohort_trends_plot, event_study_plot
from estimation.models.causal.did.request import CALLAWAY_SANTANNA_FIELDS, DidRequest
from estimation.models.causal.few_treated import warn_of_few_clusters_in_an_arm
from estimation.notices import warn
from estimation.numerics.arrays import Indices, Mask, Matrix
from estimation.numerics.groups import Groups
from estimation.numerics.tolerances import PERFECT_FIT
from estimation.regression.panel_structure import Dimension
from estimation.regression.within import Within


class PanelDidFit(RowsFit):
    """The estimates begin with `att` and a term for each of the `event_times`. Covariates may follow."""

    is_panel = True
    title: str
    event_times: Indices
    reference: int | None = -1
    """The event time against which effects are measured, if there is a single one."""

    def __init__(self, request: DidRequest, adoption: Adoption) -> None:
        adoption.require_treated()
        self.request, self.adoption, self.sample = request, adoption, adoption.sample
        self.outcome, self.outcome_name = self.sample.numbers(request.outcome_node), spell(request.outcome_node)

    def covariates(self) -> tuple[list[str], Matrix]:
        """The names and the columns of the covariates, without a constant."""
        design = Design.of(self.request.covariate_terms(self.sample.frame), self.sample, absorbed=True)
        return design.names, design.matrix(self.sample)

    @property
    def control_rows(self) -> Mask:
        """The untreated rows that the treated ones are compared with."""
        treated, periods = self.adoption.treated, self.sample.periods
        return ~treated & (periods >= periods[treated].min())

    def refit(self, draw: Draw) -> Self:
        return type(self)(self.request, replace(self.adoption, sample=self.sample.resample(draw)))

    def report(self, level: float) -> Result:
        adoption, result = self.adoption, self.estimates_result(level)
        result.sample = self.sample.summary()
        result.sample["dropped"] |= {why: self.sample.dropped.get(why, 0) for why in ("always_treated", "unbalanced")}
        counts = {"nobs": self.sample.n, "entities": adoption.entities.count, "cohorts": adoption.treated_cohorts}
        result.statistics = counts | result.statistics
        self.check_inference()
        self._test_pre_trends(result)
        if len(self.event_times):
            result.plots["event_study"] = event_study_plot(
                result, self.event_times, self.reference, self.request.window, level, self.outcome_name, self.title
            )
        result.plots["trends"] = cohort_trends_plot(
            Dimension(self.sample, "time"),
            adoption.cohorts,
            adoption.cohort_periods[: adoption.treated_cohorts],
            self.outcome,
            self.outcome_name,
        )
        return result

    def estimates_result(self, level: float) -> Result:
        return estimates_result(self.terms, self.estimates, self.covariance, level)

    @abstractmethod
    def check_inference(self) -> None:
        """Warn where the test of `att` may not hold its size."""

    def _test_pre_trends(self, result: Result) -> None:
        leads = 0 if self.reference is None else int(np.count_nonzero(self.event_times < self.reference))
        if not leads:
            return
        tested = slice(1, 1 + leads)
        result.tests = [wald_test("pre_trends", self.estimates[tested], self.covariance.of_terms(tested))]
        if result.tests[0]["p_value"] < PRE_TREND_LEVEL:
            warn(
                "pre_trends",
                'The test "pre_trends" rejects at 1%: the treated and the controls were diverging before adoption, so '
                "part of the estimate may be that trend. The test also rejects too often where cohorts are small. "
                'Look at the plot "event_study".',
            )


class InfluenceDidFit(PanelDidFit):
    """An estimator that is not one regression. Its covariance is the sum of its clusters' squared influences."""

    @cached_property
    def clusters(self) -> Groups:
        clusters = self.sample.groups(Name.of(str(self.request.cluster_column)))
        if clusters.count < 2:
            raise Problem(
                "too_few_clusters",
                f"All {self.sample.n:,} rows used have the same {quoted([self.request.cluster_column])}, and clustered "
                "errors need two clusters or more. Cluster by another column.",
            )
        return clusters

    @cached_property
    def rounding_variance(self) -> float:
        """A variance no larger than this is what rounding leaves of an outcome that has no noise."""
        (y,) = Within(self.sample).prepare(([self.outcome_name], self.outcome))
        return float(PERFECT_FIT * y.lengths[0]) ** 2 / self.sample.n / self.adoption.entities.count

    @cached_property
    @abstractmethod
    def influences(self) -> Matrix:
        """Each cluster's (rows) influence on the terms (columns)."""

    @cached_property
    def covariance(self) -> Covariance:
        """With normal inference and no small-sample factor."""
        matrix = self.influences.T @ self.influences
        varies, column = np.diag(matrix) > self.rounding_variance, str(self.request.cluster_column)
        options = {"type": "cluster", "by": [column], "small_sample": False, "clusters": {column: self.clusters.count}}
        return Covariance.of(matrix * np.outer(varies, varies), None, options)

    def check_inference(self) -> None:
        if exact := [term for term, error in zip(self.terms, self.covariance.std_errors, strict=True) if error == 0]:
            warn(
                "perfect_fit", f"No noise is left around {quoted(exact)}, so standard errors are 0 and no test exists."
            )
        if self.terms[0] in exact:
            return
        adoption, vcov = self.adoption, self.request.chosen_vcov
        estimator = "sun_abraham" if adoption.has_never_treated and adoption.is_balanced else "twfe"
        advice = f'Fit "{estimator}", and run "wild_cluster_test" on that.'
        remedy: Json = {"estimator": estimator} | dict.fromkeys(CALLAWAY_SANTANNA_FIELDS)
        warn_of_few_clusters_in_an_arm(self.sample, vcov, adoption.treated, self.control_rows, advice, remedy)
        if self.clusters.count < FEW_CLUSTERS:
            warn(
                "few_clusters",
                f"{quoted([self.request.cluster_column])} has only {self.clusters.count} clusters, so tests may "
                f"reject too often. {advice}",
                remedy=remedy,
            )
        warn_of_omitted_clusters(
            self.request, self.sample, self.clusters, adoption.treated, lambda: self.influences[:, 0]
        )


def event_terms(event_times: Indices | Sequence[int]) -> list[str]:
    return [f"event[{int(time)}]" for time in event_times]
