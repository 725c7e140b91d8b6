"""The entity and the period of each row, from which lags are found."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimation.errors import Problem
from estimation.numerics.arrays import Indices
from estimation.numerics.groups import Groups

_ROWS_LIKELY_TO_SHOW_THE_STEP = 10_000
"""Most data step by 1, which their first rows prove without sorting them all."""


@dataclass(frozen=True, eq=False)
class Timeline:
    entities: Groups
    periods: Indices
    describe: Callable[[int], str] = str
    """Says which entity and time a row holds, for a refusal."""

    @classmethod
    def by_row_order(cls, entities: Groups) -> "Timeline":
        """Each entity's rows as consecutive periods, for data without `index.time`."""
        periods = np.arange(len(entities.codes))
        if entities.count > 1:
            starts = np.repeat(entities.starts[:-1], entities.sizes)
            periods[np.argsort(entities.codes, kind="stable")] = periods - starts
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

    @cached_property
    def step(self) -> int:
        """The greatest common divisor of the gaps between an entity's periods: 5 for five-yearly data."""
        for rows in (slice(_ROWS_LIKELY_TO_SHOW_THE_STEP), None):
            order = self.order if rows is None else rows
            gaps = np.diff(self.periods[order])[np.diff(self.entities.codes[order]) == 0]
            if (step := int(np.gcd.reduce(gaps))) == 1:
                break
        return max(step, 1)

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
