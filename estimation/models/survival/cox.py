"""`cox`: the proportional hazards model (Cox, 1972).

    h(t | x) = h₀(t)·exp(x'b)

Each stratum has a baseline hazard h₀ of its own, which the partial likelihood leaves unspecified. exp(bⱼ) is a hazard
ratio. R: `survival::coxph`. Stata: `stcox`.
"""

from typing import Literal

import numpy as np
import pyarrow as pa
from pydantic import Field

from estimation.contract.context import Context
from estimation.contract.inference import chi2_test
from estimation.contract.method import Example, method
from estimation.contract.new_rows import NewRows
from estimation.contract.result import Result, table
from estimation.covariance.likelihood import likelihood_statistics
from estimation.design.frame import ColumnName, Frame
from estimation.design.labels import joined_texts, label_texts
from estimation.design.needs import Needs
from estimation.errors import Problem, quoted
from estimation.language.parse import parse_expression
from estimation.language.tree import Name
from estimation.models.survival.partial_likelihood import PartialLikelihood, Steps
from estimation.models.survival.proportional_hazards import add_proportional_hazards_test
from estimation.models.survival.risk_sets import Durations, Event, RiskSets
from estimation.notices import warn
from estimation.numerics.arrays import Vector
from estimation.numerics.groups import Groups
from estimation.numerics.linalg.least_squares import independent_columns
from estimation.numerics.tolerances import COLLINEAR_AFTER_ITERATION
from estimation.regression.likelihood.checks import check_events
from estimation.regression.likelihood.fit import LikelihoodFit
from estimation.regression.likelihood.regressors import Regressors
from estimation.regression.likelihood.request import LikelihoodRequest


class CoxRequest(LikelihoodRequest):
    method: Literal["cox"]
    event: Event
    start: ColumnName | None = Field(None, description="A column: the row is at risk in (start, time].")
    strata: list[ColumnName] = Field(
        default_factory=list, max_length=20, description="Columns; each combination has a baseline hazard of its own."
    )
    ties: Literal["efron", "breslow"] = Field("efron", description="How events at the same time are treated.")

    def needs(self, frame: Frame) -> Needs:
        numbers = (parse_expression(self.event), *(() if self.start is None else (Name.of(self.start),)))
        return super().needs(frame) + Needs(numbers=numbers, labels=tuple(map(Name.of, self.strata)))


class CoxFit(LikelihoodFit):
    title = "Cox model"
    likelihood: PartialLikelihood

    def set_up(self) -> PartialLikelihood:
        request, sample = self.request, self.sample
        start = None if request.start is None else Name.of(request.start)
        self.durations = Durations.read(sample, self.formula.outcome, parse_expression(request.event), start)
        self.strata = Groups.single(sample.n)
        for name in request.strata:
            self.strata = self.strata.cross(sample.levels(Name.of(name))[0])
        regressors = Regressors.of(self.formula.regressors, sample, within=self.strata)
        sets, efron = RiskSets(self.durations, self.strata), request.ties == "efron"
        likelihood = PartialLikelihood(regressors, sets, efron)
        if (informative := _varying_in_risk_sets(likelihood)) is not regressors:
            likelihood = PartialLikelihood(informative, sets, efron)
        self.design, self.terms = informative.design, informative.names
        return likelihood

    def describe(self, result: Result) -> None:
        likelihood, maximum, events = self.likelihood, self.maximum, int(self.durations.is_event.sum())
        result.statistics["events"] = events
        result.statistics["bic"] = likelihood_statistics(maximum.log_likelihood, events, len(self.terms))["bic"]
        gain = max(maximum.log_likelihood - likelihood.at_zero[0], 0)
        result.tests.append(chi2_test("likelihood_ratio", 2 * gain, len(self.terms)))
        steps = likelihood.steps(maximum.point)
        pooled = likelihood.sets if self.strata.count == 1 else RiskSets(self.durations, Groups.single(self.sample.n))
        add_proportional_hazards_test(result, likelihood, steps, maximum.information, pooled)
        result.tables["baseline"] = self._baseline(steps)
        check_events(events, len(self.terms), "events")

    def _baseline(self, steps: Steps) -> pa.Table:
        """The cumulative hazard where every regressor is 0. The likelihood's own are centered in each stratum."""
        sets, rows = self.likelihood.sets, self.strata.first_rows
        centered = self.likelihood.regressors.basis[rows] @ self.maximum.point
        centers = self.design.matrix(self.sample)[rows] @ self.estimates - centered
        hazards = sets.cumulative(self.likelihood.by_set(steps.hazards)) * np.exp(-steps.shift - centers)[sets.stratum]
        if not (np.isfinite(hazards) & (hazards > 0)).all():
            warn("non_finite", "The baseline hazard at x = 0 is beyond floating point. Center the regressors.")
        labels = [label_texts(self.sample.column(Name.of(name)).take(rows)) for name in self.request.strata]
        names = joined_texts(labels, "^").cast(pa.string()) if labels else pa.nulls(1, pa.string())
        return table({"stratum": names.take(sets.stratum), "time": sets.time, "cumulative_hazard": hazards})

    @classmethod
    def responses(cls, rows: NewRows) -> dict[str, Vector]:
        """The hazard relative to the baseline."""
        return {"": np.exp(rows.linear_predictor())}


def _varying_in_risk_sets(likelihood: PartialLikelihood) -> Regressors:
    """The regressors without those that, like a function of time, never differ between rows at risk together."""
    regressors, information = likelihood.regressors, likelihood.at_zero[2]
    values, vectors = np.linalg.eigh(information)
    columns = np.linalg.inv(regressors.axes)
    floors = COLLINEAR_AFTER_ITERATION * np.sqrt(likelihood.is_event.sum()) * np.linalg.norm(columns, axis=0)
    kept = independent_columns((vectors * np.sqrt(values.clip(0))).T @ columns, floors)
    if not (dropped := [name for j, name in enumerate(regressors.names) if j not in kept]):
        return regressors
    cause = f"{quoted(dropped)} does not vary, beyond earlier terms, among the rows that are at risk at the same time"
    if not len(kept):
        raise Problem("not_identified", f"Nothing is left to estimate: {cause}.")
    warn("collinear_dropped", f"{cause}, and was dropped.", dropped)
    rotation, triangle = np.linalg.qr(columns[:, kept])
    return Regressors(regressors.design.keep(kept), regressors.basis @ rotation, np.linalg.inv(triangle))


@method(
    summary="Cox's proportional hazards model of the time until an event, with strata and time-varying regressors.",
    example=Example(
        {"method": "cox", "dataset": "$data", "formula": "time ~ age + sex + ph.ecog", "event": "status == 2"},
        data="survival/cancer",
    ),
)
def cox(request: CoxRequest, context: Context) -> CoxFit:
    return CoxFit(request, context.sample(request), context.progress)
