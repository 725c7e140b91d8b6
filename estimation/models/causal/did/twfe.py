"""Difference in differences by least squares with entity and time effects: one effect, or an event study."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from estimation.contract.result import Result
from estimation.covariance.estimate import estimate_covariance
from estimation.covariance.matrix import Covariance
from estimation.design.matrix import Design
from estimation.errors import Problem, quoted
from estimation.limits import require_memory, require_within
from estimation.models.causal.adoption import Adoption, AdoptionFit, event_terms
from estimation.models.causal.did.request import ATT, DidRequest
from estimation.notices import warn
from estimation.numerics.arrays import Matrix, side_by_side
from estimation.numerics.fixed_effects.projection import FixedEffects
from estimation.numerics.groups import Groups
from estimation.regression.least_squares import fit_statistics, regress
from estimation.regression.within import Within


class TwoWayFit(AdoptionFit):
    remedy = "Add entities that adopt at other times, or never."

    def __init__(self, request: DidRequest, adoption: Adoption) -> None:
        super().__init__(request, adoption)
        names, dummies = self.dummies()
        design = Design.of(request.covariate_terms(self.sample.frame), self.sample, absorbed=True)
        x = side_by_side(dummies, design.matrix(self.sample)) if design.names else dummies
        within = Within(self.sample, effects=FixedEffects([adoption.entities, adoption.periods]))
        self.regression = regress(
            within, *within.prepare(([self.outcome_name], self.outcome), (names + design.names, x))
        )
        if lost := [name for j, name in enumerate(names) if j not in self.regression.solution.kept]:
            raise Problem(
                "not_identified", f"{quoted(lost)} cannot be told apart from the entity and time effects. {self.remedy}"
            )
        self.regression.require_estimable()
        self.terms, self.estimates = self.regression.x.names, self.regression.coefficients

    def dummies(self) -> tuple[list[str], Matrix]:
        """The columns that stand for the treatment."""
        self.event_times = np.empty(0, np.int64)
        return [ATT], self.adoption.treated.astype(float)[:, None]

    @cached_property
    def covariance(self) -> Covariance:
        return self.regression.covariance(self.request.chosen_vcov)

    def report(self, level: float) -> Result:
        if self.adoption.treated_cohorts > 1:
            warn(
                "staggered_adoption",
                f"Entities adopt the treatment in {self.adoption.treated_cohorts:,} different periods, so some that "
                "are already treated serve as controls. If effects differ between cohorts or change over time, these "
                'estimates are biased. The estimator "callaway_santanna" is not.',
            )
        regression, result = self.regression, super().report(level)
        result.statistics |= fit_statistics(
            regression.within, self.outcome, regression.y, regression.rss, regression.parameters, has_intercept=False
        )
        return result


class EventStudyFit(TwoWayFit):
    title = "Two-way fixed effects"
    remedy = 'An event study needs controls in every period: narrow "window", or keep fewer periods with "where".'

    def __init__(self, request: DidRequest, adoption: Adoption) -> None:
        super().__init__(request, adoption)
        after = np.where(self.event_times >= 0, self.event_rows, 0)
        self.with_att = np.eye(len(self.terms) + 1, len(self.terms), k=-1)
        self.with_att[0, : len(after)] = after / after.sum()
        self.terms, self.estimates = [ATT, *self.terms], self.with_att @ self.estimates

    def dummies(self) -> tuple[list[str], Matrix]:
        adoption, window = self.adoption, self.request.window
        if window is None and adoption.treated_cohorts == adoption.cohorts.count:
            raise Problem(
                "not_identified",
                "Every entity is treated in the end, so effects that grow steadily cannot be told from a trend. Set "
                '"window", or use "callaway_santanna" with the control "not_yet_treated".',
            )
        if not (self.sample.periods + 1 == adoption.entity_cohorts[adoption.entities.codes]).any():
            raise Problem(
                "not_identified",
                "No entity has a row one period before its adoption, which is the reference of an event study. If "
                f'{quoted([self.request.index.time])} steps by more than 1, derive a count of periods in "columns".',
            )
        times = adoption.event_times if window is None else adoption.event_times.clip(window[0], window[1])
        groups = Groups.of(times)
        distinct = times[groups.first_rows]
        self.event_times, self.event_rows = distinct[distinct != -1], groups.sizes[distinct != -1]
        require_within("max_design_columns", len(self.event_times), 'event terms (set "window")')
        require_memory(2 * len(times) * len(self.event_times), 'the event terms (set "window")')
        return event_terms(self.event_times), (self.event_times[:, None] == times).astype(float).T

    @cached_property
    def covariance(self) -> Covariance:
        """Where each term has degrees of freedom of its own, `att` goes into the sandwich so as to get them too."""
        sandwich, option = self.regression.sandwich, self.request.chosen_vcov
        if option.type == "cr2":
            widened = replace(sandwich, bread=self.with_att @ sandwich.bread, names=self.terms)
            return estimate_covariance(widened, option)
        return estimate_covariance(sandwich, option).transformed(self.with_att)
