"""Censored durations, and which rows are at risk at each time when an event occurs."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import numpy as np
from pydantic import Field

from estimation.contract.request import Expression
from estimation.design.sample import Sample
from estimation.errors import Problem, quoted
from estimation.language.tree import Node, spell
from estimation.numerics.arrays import Indices, Mask, Vector
from estimation.numerics.groups import Groups
from estimation.numerics.jit import kernel
from estimation.numerics.tolerances import ROUNDING

Event = Annotated[Expression, Field(description="1 or true where the event occurred, and 0 where the row is censored.")]


@dataclass(frozen=True, eq=False)
class Durations:
    """Row i is at risk in (start, time]. Both are held as positions in `times`, and a start of −1 is before all."""

    times: Vector
    start: Indices
    stop: Indices
    is_event: Mask

    @classmethod
    def read(cls, sample: Sample, time: Node, event: Node, start: Node | None = None) -> "Durations":
        events = sample.numbers(event)
        if (odd := np.flatnonzero((events != 0) & (events != 1))).size:
            raise Problem(
                "invalid_values",
                f"{quoted([spell(event)])} is {events[odd[0]]:g} in row {sample.rows[odd[0]] + 1}, and an event must "
                "be 0 or 1. Write a condition, such as status == 2.",
            )
        if not events.any():
            raise Problem("invalid_values", f"{quoted([spell(event)])} is 0 in every row used, so there is no event.")
        times, ranks = _ranked(np.concatenate([sample.numbers(node) for node in (time, start) if node is not None]))
        stops, starts = ranks[: sample.n], np.full(sample.n, -1) if start is None else ranks[sample.n :]
        if start is not None and (empty := np.flatnonzero(starts >= stops)).size:
            raise Problem(
                "invalid_values",
                f"In row {sample.rows[empty[0]] + 1}, {quoted([spell(start)])} is {times[starts[empty[0]]]:g} and "
                f"{quoted([spell(time)])} is {times[stops[empty[0]]]:g}, but a row must start before it ends.",
            )
        return cls(times, starts, stops, events == 1)


def _ranked(values: Vector) -> tuple[Vector, Indices]:
    """The distinct values and each value's position among them. Those that differ only by rounding are tied."""
    order = np.argsort(values)
    rising, ranks = values[order], np.empty(len(values), np.int64)
    is_new = np.concatenate([[True], np.diff(rising) > ROUNDING * np.abs(rising[1:])])
    ranks[order] = np.cumsum(is_new) - 1
    return rising[is_new], ranks


class RiskSets:
    """A risk set for each stratum and each time at which it has an event, sorted by stratum and then by time.

    Row i is in the sets from `first[i]` up to but excluding `end[i]`. If it has an event, that is in the last of them.
    """

    def __init__(self, durations: Durations, strata: Groups) -> None:
        self.is_event, n = durations.is_event, len(durations.stop)
        span = len(durations.times) + 1
        origins = strata.codes.astype(np.int64) * span + 1
        keys = Groups.of(np.concatenate([origins + durations.stop, origins + durations.start]))
        stops, starts = keys.codes[:n], keys.codes[n:]
        events = np.bincount(stops[self.is_event], minlength=keys.count)
        sets_so_far, event_rows = np.cumsum(events > 0, dtype=np.int64), keys.first_rows[events > 0]
        self.first: Indices = sets_so_far[starts]
        self.end: Indices = sets_so_far[stops]
        self.events: Indices = events[events > 0]
        self.stratum = strata.codes[event_rows]
        self.rank: Indices = durations.stop[event_rows]
        self.time: Vector = durations.times[self.rank]
        self.begins_stratum: Mask = np.diff(self.stratum, prepend=-1) != 0

    @property
    def count(self) -> int:
        return len(self.events)

    @cached_property
    def at_risk(self) -> Indices:
        entering, leaving = (np.bincount(each, minlength=self.count + 1) for each in (self.first, self.end))
        return np.cumsum(entering - leaving)[:-1]

    def cumulative(self, values: Vector) -> Vector:
        """The running sum over each stratum's sets."""
        return _running_sums(values, self.begins_stratum)

    def survival(self) -> Vector:
        """The Kaplan-Meier estimate just after each set's time."""
        return np.exp(self.cumulative(np.log1p(-self.events / self.at_risk)))


@kernel
def _running_sums(values: Vector, restarts: Mask) -> Vector:
    sums, total = np.empty(len(values)), 0.0
    for i in range(len(values)):
        total = values[i] if restarts[i] else total + values[i]
        sums[i] = total
    return sums
