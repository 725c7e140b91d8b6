"""From an experiment's rows to its randomized units, each with one arm, one level of each segment, and its metrics."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimation.design.sample import Sample
from estimation.errors import Problem, quoted
from estimation.language.column import Column, label_text
from estimation.language.tree import Name, Node, spell
from estimation.limits import require_within
from estimation.models.experiments.levels import Levels
from estimation.models.experiments.request import ExperimentRequest, Metric
from estimation.notices import warn
from estimation.numerics.arrays import Codes, Indices, Mask, Matrix, Vector
from estimation.numerics.groups import Groups
from estimation.numerics.tolerances import LARGEST_SQUARABLE


@dataclass(frozen=True, eq=False)
class Segment:
    """Unit i is in the level `codes[i]`. A unit without a value has the code `len(names)`."""

    names: list[str | None]
    """Such as `device=phone`. The segment that holds all units has the one name None."""
    codes: Codes


@dataclass(frozen=True, eq=False)
class Units:
    sample: Sample
    column: str | None
    arms: Levels

    @classmethod
    def of(cls, request: ExperimentRequest, sample: Sample) -> "Units":
        if request.unit is not None:
            sample = _without_multiple_arms(sample, request.unit, request.arm)
        return cls(sample, request.unit, Levels.of(sample, request.arm))

    @cached_property
    def groups(self) -> Groups | None:
        """The rows by unit. None where each row is a unit."""
        groups = None if self.column is None else self.sample.groups(Name.of(self.column))
        return None if groups is None or groups.count == self.sample.n else groups

    @property
    def count(self) -> int:
        return self.sample.n if self.groups is None else self.groups.count

    @cached_property
    def arm_codes(self) -> Codes:
        codes = self.arms.groups.codes
        return codes if self.groups is None else codes[self.groups.first_rows]

    def segment(self, column: str) -> Segment:
        values = self._attribute(Name.of(column), "a segment")
        lacking = _lacking(values)
        present = values if lacking is None else values.take(~lacking)
        levels = Groups.of(present.sort_keys())
        require_within("max_groups", levels.count, f"levels of the segment {quoted([column])}")
        labels = present.take(levels.first_rows).labels() if levels.count else []
        names: list[str | None] = [f"{column}={label_text(label)}" for label in labels]
        if lacking is None:
            return Segment(names, levels.codes)
        codes = np.full(self.count, levels.count, np.int32)
        codes[~lacking] = levels.codes
        warn("missing_values", f"{lacking.sum():,} units have no {quoted([column])}, so its levels leave them out.")
        return Segment(names, codes)

    def metric(self, name: str, metric: Metric) -> Matrix:
        """A row for each of the metric's outcomes and then its covariates. A unit without a value is NaN in all."""
        outcomes = np.array([self.sample.numbers(node) for node in metric.outcomes])
        if not np.isfinite(outcomes.sum()) and (lacking := ~np.isfinite(outcomes).all(axis=0)).any():
            outcomes[:, lacking] = np.nan
            warn(
                "missing_values",
                f"{lacking.sum():,} rows have no finite value of the metric {quoted([name])}, which leaves them out. "
                "If no value means 0, as for revenue, fill it in: leaving rows out can bias the comparison.",
            )
        if self.groups is not None:
            outcomes = np.array([_aggregated(values, self.groups, metric.aggregate) for values in outcomes])
        measured = ~np.isnan(outcomes[0])
        _require_squarable(name, outcomes)
        if metric.clipped_at is not None and measured.any():
            for values in outcomes:
                values.clip(*np.quantile(values[measured], metric.clipped_at), out=values)
        if not metric.covariates:
            return outcomes
        return np.vstack([outcomes, *(self._covariate(name, node, measured) for node in metric.covariates)])

    def _covariate(self, metric: str, node: Node, measured: Mask) -> Vector:
        values = self._attribute(node, '"cuped"').numbers(spell(node))
        known = np.isfinite(values)
        _require_squarable(metric, values if known.all() else values[known])
        if known.all():
            return values
        if count := np.count_nonzero(measured & ~known):
            warn(
                "missing_values",
                f"{count:,} units of the metric {quoted([metric])} have no {quoted([spell(node)])} from before the "
                "experiment, and get the mean of the others.",
            )
        usable = known & measured
        return np.where(known, values, values[usable].mean() if usable.any() else 1.0)

    def _attribute(self, node: Node, role: str) -> Column:
        """A value that describes the unit, and so must be the same in all of its rows that have it."""
        column, groups = self.sample.column(node), self.groups
        if groups is None:
            return column
        lacking = _lacking(column)
        rows = np.arange(self.sample.n) if lacking is None else np.flatnonzero(~lacking)
        source: Indices = np.full(groups.count, -1)
        source[groups.codes[rows]] = rows
        keys = column.sort_keys()
        if (differing := rows[keys[rows] != keys[source[groups.codes[rows]]]]).size:
            unit = label_text(self.sample.column(Name.of(str(self.column))).take(differing[:1]).labels()[0])
            raise Problem(
                "invalid_values",
                f"{quoted([spell(node)])} has two values for the unit {quoted([unit])}, but {role} must describe the "
                "unit as it was before the experiment.",
            )
        return column.take_or_missing(source)


def _without_multiple_arms(sample: Sample, unit: str, arm: str) -> Sample:
    units, arms = sample.groups(Name.of(unit)), sample.groups(Name.of(arm))
    if units.nested_in(arms):
        return sample
    is_mixed = np.zeros(units.count, bool)
    is_mixed[units.codes[arms.codes != arms.codes[units.first_rows][units.codes]]] = True
    warn(
        "multiple_arms",
        f"{is_mixed.sum():,} of {units.count:,} units appear in several arms, and were dropped. If they are more than "
        "a few, the assignment is faulty and the comparison may be biased.",
    )
    return sample.without(is_mixed[units.codes], "multiple_arms").require_rows()


def _require_squarable(metric: str, values: np.ndarray) -> None:
    if values.size and max(np.fmax.reduce(values, None), -np.fmin.reduce(values, None)) > LARGEST_SQUARABLE:
        raise Problem("invalid_values", f"The values of the metric {quoted([metric])} are too large. Rescale them.")


def _lacking(column: Column) -> Mask | None:
    masks = [mask for mask in (column.missing, column.non_finite()) if mask is not None and mask.any()]
    return np.logical_or.reduce(masks) if masks else None


def _aggregated(values: Vector, units: Groups, how: str) -> Vector:
    """Each unit's sum or maximum over its rows that have a value, and NaN if it has none."""
    if how == "max":
        maxima = np.full(units.count, np.nan)
        np.fmax.at(maxima, units.codes, values)
        return maxima
    present = ~np.isnan(values)
    if present.all():
        return units.sum(values)
    return np.where(units.sum(present.astype(float)) > 0, units.sum(np.where(present, values, 0)), np.nan)
