"""Each row's entity and period, and so the row that lies some periods before it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimation.errors import Problem
from estimation.numerics.arrays import Indices
from estimation.numerics.groups import Groups


@dataclass(frozen=True, eq=False)
class Timeline:
    entities: Groups
    periods: Indices
    describe: Callable[[int], str] = str
    """Says which entity and time a row holds, for a refusal."""

    @classmethod
    def by_row_order(cls, entities: Groups) -> "Timeline":
        periods = np.empty(len(entities.codes), np.int64)
        if len(periods):
            periods[entities.order] = np.arange(len(periods)) - np.repeat(entities.starts[:-1], entities.sizes)
        return cls(entities, periods)

    @cached_property
    def distinct_periods(self) -> Groups:
        """The rows grouped by period, earliest first."""
        return Groups.of(self.periods)

    @cached_property
    def order(self) -> Indices:
        """The rows by entity, then period."""
        return np.argsort(self._keys, kind="stable")

    @cached_property
    def first_repeat(self) -> int | None:
        """The first row whose entity and period an earlier row has too."""
        repeats = self.order[1:][np.diff(self._keys[self.order]) == 0]
        return int(repeats.min()) if len(repeats) else None

    def require_unique(self) -> None:
        if self.first_repeat is not None:
            raise Problem(
                "duplicate_index",
                f"{self.describe(self.first_repeat)} occurs more than once. Each entity takes one row for a period: "
                "name the entity in index.entity, or remove the repeated rows.",
            )

    def earlier(self, periods: int) -> Indices:
        """For each row, its entity's row that many periods before, or −1."""
        self.require_unique()
        if len(self.periods) == 0:
            return self.periods
        calendar = self.periods[self.distinct_periods.first_rows]
        target = np.searchsorted(calendar, calendar - periods).clip(max=len(calendar) - 1)
        exists = calendar[target] == calendar - periods
        keys, own = self._keys[self.order], self.distinct_periods.codes[self.order]
        wanted = keys - own + target[own]
        found = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
        rows = np.empty(len(keys), np.int64)
        rows[self.order] = np.where(exists[own] & (keys[found] == wanted), self.order[found], -1)
        return rows

    @cached_property
    def _keys(self) -> Indices:
        return self.entities.codes.astype(np.int64) * self.distinct_periods.count + self.distinct_periods.codes
