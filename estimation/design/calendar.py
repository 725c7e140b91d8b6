"""Times as whole numbers of periods, and back."""

from dataclasses import dataclass, replace

import numpy as np

from estimation.errors import Problem, quoted
from estimation.language.column import Column
from estimation.numerics.arrays import Codes, Indices

_DAY = 86_400_000_000
"""In microseconds, the unit of dates."""


@dataclass(frozen=True)
class Calendar:
    """Period p is the number `origin + p·step`: of the column's own units, of microseconds, or of months."""

    unit: str = "number"
    origin: int = 0
    step: int = 1
    day_of_month: int = 1
    """The day shown for a month; 31 stands for its last."""

    def times(self, periods: Indices) -> Column:
        """The time of each period, whether or not the data hold it."""
        counts = self.origin + np.asarray(periods, np.int64) * self.step
        if self.unit == "number":
            return Column("integer", counts)
        if self.unit == "microsecond":
            return Column("date", counts.astype("datetime64[us]"))
        months = counts.astype("datetime64[M]")
        days = np.minimum(months.astype("datetime64[D]") + self.day_of_month, (months + 1).astype("datetime64[D]")) - 1
        return Column("date", days.astype("datetime64[us]"))

    def ending_with(self, times: Column) -> "Calendar":
        """With the same step, for one series whose last time is period 0. Entities may differ in their days."""
        if self.unit != "month":
            return replace(self, origin=int(times.values[-1].astype(np.int64)))
        month = int(times.values[-1].astype("datetime64[M]").astype(np.int64))
        return replace(self, origin=month, day_of_month=_day_of_month(times.values))


def count_periods(name: str, times: Column, entities: Codes) -> tuple[Indices, Calendar]:
    """Number the periods of times that are all present. Dates go by their step within the entities (−1: none)."""
    if times.kind != "date":
        return _whole_numbers(name, times), Calendar()
    ticks = times.values.astype(np.int64)
    if len(ticks) == 0:
        return ticks, Calendar()
    earlier, later = _successive(ticks, entities)
    ticks = _at_one_time_of_day(ticks, earlier, later)
    dates = ticks.astype("datetime64[us]")
    months = dates.astype("datetime64[M]").astype(np.int64)
    if (gaps := months[later] - months[earlier]).all():  # no entity has two dates in one month
        common = int(np.gcd.reduce(gaps)) if len(gaps) else 1
        step = 12 if common % 12 == 0 else 3 if common % 3 == 0 else 1
        return months // step, Calendar("month", int(months.max()) % step, step, _day_of_month(dates))
    origin, step = int(ticks.min()), int(np.gcd.reduce(ticks[later] - ticks[earlier]))
    if step % _DAY == 0:
        step = 7 * _DAY if step % (7 * _DAY) == 0 else _DAY
    return (ticks - origin) // step, Calendar("microsecond", origin, step)


def _whole_numbers(name: str, times: Column) -> Indices:
    values = times.values
    odd = (np.abs(values.astype(float)) > 2**61) | (values != np.floor(values) if values.dtype.kind == "f" else False)
    if odd.any():
        raise Problem(
            "wrong_type",
            f"{quoted([name])} holds {values[odd][0]}, and index.time takes whole numbers or dates. "
            'Derive a count of periods in "columns", such as floor(4 * time + 0.5) for quarters.',
        )
    return values.astype(np.int64)


def _successive(ticks: Indices, entities: Codes) -> tuple[Indices, Indices]:
    """The pairs of rows between which an entity's date moves on."""
    order = np.lexsort((ticks, entities))
    moves = (np.diff(entities[order]) == 0) & (entities[order][1:] >= 0) & (np.diff(ticks[order]) != 0)
    if not moves.any():  # no entity has two dates, so the step shows only between them
        order = np.argsort(ticks)
        moves = np.diff(ticks[order]) != 0
    return order[:-1][moves], order[1:][moves]


def _at_one_time_of_day(ticks: Indices, earlier: Indices, later: Indices) -> Indices:
    """Days that are stamped within an hour of the same time, as local midnight is in UTC, are whole days apart."""
    drift = (ticks - ticks.max() + _DAY // 2) % _DAY - _DAY // 2
    steady = ticks - drift
    return steady if np.abs(drift).max() <= _DAY // 24 and (steady[later] != steady[earlier]).all() else ticks


def _day_of_month(dates: np.ndarray) -> int:
    """31 if every date ends its month. Otherwise the day of the latest that does not: February cuts a 30th short."""
    days = dates.astype("datetime64[D]")
    inside = days[(days + 1).astype("datetime64[M]") == days.astype("datetime64[M]")]
    return int((inside.max() - inside.max().astype("datetime64[M]")).astype(int)) + 1 if len(inside) else 31
