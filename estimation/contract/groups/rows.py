"""A dataset's rows, sorted into the groups of `by`."""

from dataclasses import dataclass
from functools import cached_property, reduce

from estimation.contract.groups.keys import GroupKeys
from estimation.design.frame import Frame
from estimation.design.sample import Sample, rows_where
from estimation.language.column import any_missing
from estimation.language.tree import Name
from estimation.limits import require_within
from estimation.numerics.arrays import Indices
from estimation.numerics.groups import Groups


@dataclass(frozen=True, eq=False)
class GroupedRows:
    """`sample` holds the rows that pass `where` and have a value in each `by` column."""

    sample: Sample
    groups: Groups

    @classmethod
    def of(cls, frame: Frame) -> "GroupedRows":
        sample = rows_where(frame)
        sample = sample.without(any_missing(*(frame[name].take(sample.selection) for name in frame.by)), "missing")
        for name in frame.by:
            sample = sample.without(frame[name].take(sample.selection).non_finite(), "non_finite")
        columns = [sample.require_rows().column(Name.of(name)) for name in frame.by]
        groups = reduce(Groups.cross, (Groups.of(column.sort_keys()) for column in columns))
        require_within("max_groups", groups.count, 'groups in "by"')
        return cls(sample, groups)

    @cached_property
    def keys(self) -> GroupKeys:
        frame, first_rows = self.sample.frame, self._in_dataset(self.groups.first_rows)
        return GroupKeys.of({name: frame[name].take(first_rows) for name in frame.by})

    def frame(self, group: int) -> Frame:
        """The dataset, of which only this group's rows may enter a sample."""
        starts = self.groups.starts
        return self.sample.frame.restricted(self._in_dataset(self.groups.order[starts[group] : starts[group + 1]]))

    def _in_dataset(self, positions: Indices) -> Indices:
        return positions if self.sample.selection is None else self.sample.selection[positions]
