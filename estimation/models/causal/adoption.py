"""Treatment timing in a panel: each entity's cohort, and the sample that an estimator can use.

An entity's cohort g is the first period in which it is treated, and a row's event time is t − g.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from estimation.design.frame import Frame
from estimation.design.sample import Sample
from estimation.errors import Problem, quoted
from estimation.language.tree import Name
from estimation.limits import require_memory
from estimation.models.causal.inputs import indicator
from estimation.notices import warn
from estimation.numerics.arrays import Indices, Mask, Matrix, Vector
from estimation.numerics.groups import Groups, singletons
from estimation.regression.panel_structure import Dimension

NEVER = 2**62
"""The cohort of the never treated: later than any period."""

STEP_ADVICE = "If the time steps by more than 1, set index.step."


@dataclass(frozen=True, eq=False)
class Adoption:
    sample: Sample
    column: str
    """The request's `treatment`, or its `cohort` where `is_cohort_column`."""
    first_treated: Indices
    """For each row of the dataset, its entity's first treated period."""
    is_cohort_column: bool = False
    anticipation: int = 0
    """The number of periods before adoption in which the treatment may already have an effect."""

    @classmethod
    def from_treatment(cls, sample: Sample, treatment: str, anticipation: int = 0) -> "Adoption":
        """Cohorts are dated from all rows of the dataset, so that neither `where` nor a blank outcome moves one."""
        sample.timeline.require_unique()
        return cls(sample, treatment, _first_treated(sample.frame, treatment), False, anticipation)

    @classmethod
    def from_cohort(cls, sample: Sample, cohort: str, anticipation: int = 0) -> "Adoption":
        sample.timeline.require_unique()
        first_treated = np.full(sample.frame.rows, NEVER)
        first_treated[sample.rows] = _cohort_periods(sample, cohort)
        require_constant_within_entities(sample, first_treated[sample.rows], cohort, "a cohort")
        return cls(sample, cohort, first_treated, True, anticipation)

    @property
    def entities(self) -> Groups:
        return self.sample.timeline.entities

    @property
    def periods(self) -> Groups:
        return self.sample.timeline.distinct_periods

    @cached_property
    def period_numbers(self) -> Indices:
        """The sample's distinct periods, in order."""
        return self.sample.periods[self.periods.first_rows]

    @property
    def is_balanced(self) -> bool:
        return self.sample.n == self.entities.count * self.periods.count

    @cached_property
    def treated(self) -> Mask:
        if self.is_cohort_column:
            return self.sample.periods >= self.first_treated[self.sample.rows]
        return indicator(self.sample, self.column)

    @cached_property
    def treated_rows(self) -> Indices:
        """The number of treated rows of each entity."""
        return np.bincount(self.entities.codes[self.treated], minlength=self.entities.count)

    @cached_property
    def entity_cohorts(self) -> Indices:
        """Each entity's period of adoption, or `NEVER` if the treatment does not affect it within the sample."""
        first, last = self.first_treated[self.sample.rows[self.entities.first_rows]], self.period_numbers[-1]
        affected = first <= last + self.anticipation
        if not self.is_cohort_column:
            affected &= (self.treated_rows > 0) | (first > last)
        return np.where(affected, first, NEVER)

    @cached_property
    def cohorts(self) -> Groups:
        """The entities by cohort, earliest first. The never treated, if there are any, come last."""
        return Groups.of(self.entity_cohorts)

    @cached_property
    def cohort_periods(self) -> Indices:
        return self.entity_cohorts[self.cohorts.first_rows]

    @property
    def treated_cohorts(self) -> int:
        return int(np.count_nonzero(self.cohort_periods != NEVER))

    @property
    def has_never_treated(self) -> bool:
        return self.treated_cohorts < self.cohorts.count

    @cached_property
    def event_times(self) -> Indices:
        """For each row t − g. The never treated stay at the reference, −1."""
        cohorts = self.entity_cohorts[self.entities.codes]
        return np.where(cohorts == NEVER, -1, self.sample.periods - cohorts)

    @cached_property
    def reversals(self) -> Indices:
        """The rows in which an entity has left the treatment again."""
        return np.flatnonzero((self.sample.periods >= self.entity_cohorts.take(self.entities.codes)) & ~self.treated)

    def grid(self, values: Vector | Mask | float) -> Matrix:
        """The rows' values in a matrix of entities by periods, with 0 where an entity has no row."""
        require_memory(8 * self.entities.count * self.periods.count, "the table of entities by periods")
        grid = np.zeros(self.entities.count * self.periods.count)
        grid[self.grid_positions] = values
        return grid.reshape(self.entities.count, -1)

    @cached_property
    def grid_positions(self) -> Indices:
        """Each row's position in a flattened `grid`."""
        return self.entities.codes.astype(np.int64) * self.periods.count + self.periods.codes

    def require_treated(self) -> None:
        if not self.treated.any():
            untreated = (
                f"is first treated within the sample's periods, according to {quoted([self.column])}"
                if self.is_cohort_column
                else f"has {quoted([self.column])} 1 in some of its rows and 0 in others"
            )
            raise Problem(
                "not_identified",
                f'No entity that is left {untreated}, so no change of treatment can be seen. Check "where" and the '
                "treatment.",
            )

    def require_no_reversals(self) -> None:
        if self.reversals.size:
            first = self.sample.frame.describe(self.sample.rows[self.reversals[0]])
            raise Problem(
                "invalid_values",
                f"{quoted([self.column])} is back at 0 for {first}. "
                'Only the estimator "twfe" of "did" lets an entity leave the treatment.',
            )

    def require_consecutive_periods(self, asker: str) -> None:
        if (gaps := np.flatnonzero(np.diff(self.period_numbers) > 1)).size:
            time = Dimension(self.sample, "time")
            before, after = time.labels[gaps[0] : gaps[0] + 2].to_pylist()
            raise Problem(
                "time_gaps",
                f'{quoted([time.column])} skips from {before} to {after}, and "{asker}" needs every period. '
                f"{STEP_ADVICE}",
            )

    def without(self, rows: Mask, reason: str) -> "Adoption":
        left = replace(self, sample=self.sample.without(rows, reason)) if rows.any() else self
        left.require_treated()
        return left

    def without_singletons(self) -> "Adoption":
        return self.without(singletons([self.entities, self.periods]), "singleton")

    def without_always_treated(self) -> "Adoption":
        """Drop the entities that are never seen before the treatment affects them."""
        affected_rows, why = self.treated_rows, "for being treated in every row"
        if self.anticipation:
            affected = self.sample.periods >= self.entity_cohorts[self.entities.codes] - self.anticipation
            affected_rows = np.bincount(self.entities.codes[affected], minlength=self.entities.count)
            why = "for being treated, or anticipating the treatment, in every row"
        return self._without_entities(affected_rows == self.entities.sizes, "always_treated", "always_treated", why)

    def balanced(self, asker: str, alternative: str = "") -> "Adoption":
        """Drop the entities that lack a period. `alternative` ends the refusal where no treated entity is left."""
        incomplete = self.entities.sizes < self.periods.count
        why = f"for lacking some of the {self.periods.count:,} periods"
        if not self.treated_rows[~incomplete].any():
            raise Problem(
                "not_identified",
                f'"{asker}" needs a balanced panel, and every treated entity is dropped {why}. Keep fewer periods '
                f'with "where"{alternative}.',
            )
        return self._without_entities(incomplete, "unbalanced", "unbalanced_dropped", why)

    def warn_of_uncertain_cohorts(self) -> None:
        """An entity whose treatment is unknown just before its first treated row may have adopted earlier."""
        if self.is_cohort_column:
            return
        frame = self.sample.frame
        rows, timeline = frame.time_index.rows, frame.time_index.timeline
        known = np.flatnonzero(_treatment_values(frame, self.column) == 0)
        calendar = timeline.periods[timeline.distinct_periods.first_rows]
        next_period = np.append(calendar[1:], -NEVER).take(timeline.distinct_periods.codes[known])
        is_dated = np.zeros(timeline.entities.count, bool)
        is_dated[timeline.entities.codes[known[next_period == self.first_treated[rows[known]]]]] = True
        own = timeline.entities.codes[np.searchsorted(rows, self.sample.rows[self.entities.first_rows])]
        uncertain = (self.entity_cohorts != NEVER) & ~is_dated[own]
        if uncertain.any():
            labels = Dimension(self.sample, "entity").labels.filter(uncertain).to_pylist()
            warn(
                "cohort_uncertain",
                f"For {len(labels):,} entities, {quoted([self.column])} is unknown in the period before their first "
                f"treated row, so they may have adopted earlier and their event times may be wrong: {quoted(labels)}. "
                'Give each entity\'s first treated period as "cohort", in place of "treatment".',
            )

    def _without_entities(self, unwanted: Mask, reason: str, code: str, why: str) -> "Adoption":
        if unwanted.any():
            labels = Dimension(self.sample, "entity").labels.filter(unwanted).to_pylist()
            warn(code, f"Dropped {len(labels):,} of the {self.entities.count:,} entities, {why}: {quoted(labels)}.")
        return self.without(unwanted[self.entities.codes], reason)


def require_constant_within_entities(sample: Sample, values: np.ndarray, column: str, role: str) -> None:
    """`role` says what the column stands for, as in "a cohort"."""
    entities = sample.timeline.entities
    if (differing := np.flatnonzero(values != values[entities.first_rows][entities.codes])).size:
        raise Problem(
            "invalid_values",
            f"{quoted([column])} changes within an entity, as for {sample.frame.describe(sample.rows[differing[0]])}. "
            f"Here {role} must be the same in all of an entity's rows.",
        )


def _treatment_values(frame: Frame, treatment: str) -> Vector:
    """The treatment in every row of the dataset that has an entity and a time, NaN where it is blank."""
    return frame.evaluate(Name.of(treatment)).numbers(treatment)[frame.time_index.rows]


def _first_treated(frame: Frame, treatment: str) -> Indices:
    rows, timeline = frame.time_index.rows, frame.time_index.timeline
    treated = _treatment_values(frame, treatment) == 1
    by_entity, by_row = np.full(timeline.entities.count, NEVER), np.full(frame.rows, NEVER)
    np.minimum.at(by_entity, timeline.entities.codes[treated], timeline.periods[treated])
    by_row[rows] = by_entity[timeline.entities.codes]
    return by_row


def _cohort_periods(sample: Sample, name: str) -> Indices:
    """The period that each row's cohort names. A blank means `NEVER`, and so does 0 where all times are positive."""
    column, time = sample.column(Name.of(name)), sample.column(Name.of(str(sample.frame.index.time)))
    never = np.zeros(sample.n, bool) if column.missing is None else column.missing
    if column.is_numeric:
        values = column.numbers(name)
        never = ~(values < NEVER) | ((values == 0) & (time.is_numeric and time.values.min() > 0))
        if (fractional := np.flatnonzero(~never & (values != np.floor(values)))).size:
            raise Problem(
                "invalid_values",
                f"{quoted([name])} is {values[fractional[0]]:g} in row {sample.rows[fractional[0]] + 1}. A cohort is "
                "the first treated period, which is a whole number.",
            )
    periods = np.full(sample.n, NEVER)
    if not never.all():
        periods[~never] = sample.frame.time_index.calendar.periods(name, replace(column.take(~never), missing=None))
    return periods
