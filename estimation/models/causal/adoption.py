"""Who in a panel is treated from when, and what the panel estimators of `did` share."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from estimation.contract.fit import RowsFit
from estimation.contract.inference import estimates_result, wald_test
from estimation.contract.result import Result
from estimation.design.frame import Frame
from estimation.design.sample import Draw, Sample
from estimation.errors import Problem, quoted
from estimation.language.tree import Name, spell
from estimation.models.causal.did.plots import cohort_trends_plot, event_study_plot
from estimation.models.causal.did.request import DidRequest
from estimation.models.causal.inputs import indicator
from estimation.notices import warn
from estimation.numerics.arrays import Indices, Mask
from estimation.numerics.groups import Groups, singletons
from estimation.regression.panel_structure import Dimension

NEVER = 2**62
"""The cohort of the never treated: later than any period."""


@dataclass(frozen=True, eq=False)
class Adoption:
    sample: Sample
    treatment: str
    first_treated: Indices
    """For each row of the dataset, its entity's first period with treatment in all rows."""

    @classmethod
    def select(cls, request: DidRequest, sample: Sample) -> "Adoption":
        """Drop the entities that the estimator cannot use, and refuse a design that it does not suit."""
        sample.timeline.require_unique()
        treatment = str(request.treatment)
        adoption = cls(sample, treatment, _first_treated(sample.frame, treatment))._without_always_treated()
        if request.estimator == "callaway_santanna":
            adoption = adoption._balanced()
        else:
            adoption = adoption._without(singletons([adoption.entities, adoption.periods]), "singleton")
        if request.estimator != "twfe":
            adoption._require_staying_treated()
        return adoption

    @property
    def entities(self) -> Groups:
        return self.sample.timeline.entities

    @property
    def periods(self) -> Groups:
        return self.sample.timeline.distinct_periods

    @cached_property
    def treated(self) -> Mask:
        return indicator(self.sample, self.treatment)

    @cached_property
    def treated_rows(self) -> Indices:
        """How many each entity has."""
        return np.bincount(self.entities.codes[self.treated], minlength=self.entities.count)

    @cached_property
    def entity_cohorts(self) -> Indices:
        """Each entity's period of adoption, or `NEVER` if it has no treated row in the sample."""
        return np.where(self.treated_rows > 0, self.first_treated[self.sample.rows[self.entities.first_rows]], NEVER)

    @cached_property
    def cohorts(self) -> Groups:
        """The entities by cohort, earliest first."""
        return Groups.of(self.entity_cohorts)

    @cached_property
    def cohort_periods(self) -> Indices:
        return self.entity_cohorts[self.cohorts.first_rows]

    @property
    def treated_cohorts(self) -> int:
        return int(np.count_nonzero(self.cohort_periods != NEVER))

    @cached_property
    def event_times(self) -> Indices:
        """For each row t − g. The never treated stay at the reference, −1."""
        cohorts = self.entity_cohorts[self.entities.codes]
        return np.where(cohorts == NEVER, -1, self.sample.periods - cohorts)

    def require_treated(self) -> None:
        if not self.treated.any():
            raise Problem(
                "not_identified",
                f"No entity that is left has {quoted([self.treatment])} 1 in some of its rows and 0 in others, so no "
                'change of treatment can be seen. Check "where" and the treatment.',
            )

    def _without(self, rows: Mask, reason: str) -> "Adoption":
        left = replace(self, sample=self.sample.without(rows, reason)) if rows.any() else self
        left.require_treated()
        return left

    def _without_entities(self, unwanted: Mask, reason: str, code: str, why: str) -> "Adoption":
        if unwanted.any():
            labels = Dimension(self.sample, "entity").labels.filter(unwanted).to_pylist()
            warn(code, f"Dropped {len(labels):,} of the {self.entities.count:,} entities, {why}: {quoted(labels)}.")
        return self._without(unwanted[self.entities.codes], reason)

    def _without_always_treated(self) -> "Adoption":
        always = self.treated_rows == self.entities.sizes
        return self._without_entities(always, "always_treated", "always_treated", "for being treated in every row")

    def _balanced(self) -> "Adoption":
        time = Dimension(self.sample, "time")
        if (gaps := np.flatnonzero(np.diff(self.sample.periods[self.periods.first_rows]) > 1)).size:
            before, after = time.labels[gaps[0] : gaps[0] + 2].to_pylist()
            raise Problem(
                "time_gaps",
                f'{quoted([time.column])} skips from {before} to {after}, and "callaway_santanna" needs every period. '
                'If it steps by more than 1, derive a count of periods in "columns".',
            )
        lacking, why = (
            self.entities.sizes < self.periods.count,
            f"for lacking some of the {self.periods.count:,} periods",
        )
        if not self.treated_rows[~lacking].any():
            raise Problem(
                "not_identified",
                f'"callaway_santanna" needs a balanced panel, and every treated entity is dropped {why}. Keep fewer '
                'periods with "where", or use "event_study".',
            )
        return self._without_entities(lacking, "unbalanced", "unbalanced_dropped", why)

    def _require_staying_treated(self) -> None:
        if (returns := np.flatnonzero((self.event_times >= 0) & ~self.treated)).size:
            first = self.sample.frame.describe(self.sample.rows[returns[0]])
            raise Problem(
                "invalid_values",
                f"{quoted([self.treatment])} is back at 0 for {first}. "
                'Only the estimator "twfe" lets an entity leave the treatment.',
            )


class AdoptionFit(RowsFit):
    """The estimates begin with `att` and a term for each of the `event_times`."""

    is_panel = True
    title: str
    event_times: Indices

    def __init__(self, request: DidRequest, adoption: Adoption) -> None:
        adoption.require_treated()
        self.request, self.adoption, self.sample = request, adoption, adoption.sample
        self.outcome, self.outcome_name = self.sample.numbers(request.outcome_node), spell(request.outcome_node)

    def refit(self, draw: Draw) -> Self:
        return type(self)(self.request, replace(self.adoption, sample=self.sample.resample(draw)))

    def report(self, level: float) -> Result:
        adoption, result = self.adoption, estimates_result(self.terms, self.estimates, self.covariance, level)
        result.sample = self.sample.summary()
        result.sample["dropped"] |= {why: self.sample.dropped.get(why, 0) for why in ("always_treated", "unbalanced")}
        result.statistics = {
            "nobs": self.sample.n,
            "entities": adoption.entities.count,
            "cohorts": adoption.treated_cohorts,
        }
        if leads := int(np.count_nonzero(self.event_times < 0)):
            tested = slice(1, 1 + leads)
            result.tests = [wald_test("pre_trends", self.estimates[tested], self.covariance.of_terms(tested))]
        if len(self.event_times):
            result.plots["event_study"] = event_study_plot(
                result, self.event_times, self.request.window, level, self.outcome_name, self.title
            )
        result.plots["trends"] = cohort_trends_plot(
            Dimension(self.sample, "time"),
            adoption.cohorts,
            adoption.cohort_periods[: adoption.treated_cohorts],
            self.outcome,
            self.outcome_name,
        )
        return result


def event_terms(event_times: Indices) -> list[str]:
    return [f"event[{time}]" for time in event_times.tolist()]


def _first_treated(frame: Frame, treatment: str) -> Indices:
    rows, timeline = frame.clock.rows, frame.clock.timeline
    treated = frame.evaluate(Name.of(treatment)).numbers(treatment)[rows] == 1
    by_entity, by_row = np.full(timeline.entities.count, NEVER), np.full(frame.rows, NEVER)
    np.minimum.at(by_entity, timeline.entities.codes[treated], timeline.periods[treated])
    by_row[rows] = by_entity[timeline.entities.codes]
    return by_row
