"""Turns the values of `index.time` into consecutive period numbers, and period numbers back into times."""

from dataclasses import dataclass, replace

import numpy as np

from estimation.design.periods import INTEGER_NOTATIONS, integers_as_dates, read_periods, text_as_dates, write_periods
from estimation.errors import Problem, quoted
from estimation.language.column import Column, label_text
from estimation.language.dates import DAY
from estimation.numerics.arrays import Codes, Indices
from estimation.numerics.groups import Groups

_TIME_UNITS = [DAY // 24, DAY // 1_440, DAY // 86_400]
"""What `index.step` counts for times of day: hours, minutes or seconds."""

_SEASONS = {
    ("month", 1): 12,
    ("month", 2): 6,
    ("month", 3): 4,
    ("month", 4): 3,
    ("month", 6): 2,
    ("microsecond", 7 * DAY): 52,
    ("microsecond", DAY): 7,
    ("microsecond", DAY // 24): 24,
}


@dataclass(frozen=True)
class Calendar:
    """Period p is the number `origin + p·step`: of the column's own units, of microseconds, or of months."""

    unit: str = "number"
    origin: int = 0
    step: int = 1
    day_of_month: int = 1
    """The day shown for a month; 31 stands for its last."""
    notation: str = ""
    """How dates are written if the column holds integers or text: see `estimation.design.periods`."""

    @property
    def season(self) -> int:
        """The number of periods in the usual seasonal cycle: a year, or a week for days, or a day for hours."""
        return _SEASONS.get((self.unit, self.step), 1)

    def times(self, periods: Indices) -> Column:
        """The time of each period, in the type and the notation of the column, whether or not the data hold it."""
        counts = self.origin + np.asarray(periods, np.int64) * self.step
        if self.unit == "number":
            return Column("integer", counts)
        dates = counts.astype("datetime64[us]" if self.unit == "microsecond" else "datetime64[M]")
        if self.unit == "month":
            dates = (
                np.minimum(dates.astype("datetime64[D]") + self.day_of_month, (dates + 1).astype("datetime64[D]")) - 1
            )
        return write_periods(dates, self.notation) if self.notation else Column("date", dates.astype("datetime64[us]"))

    def periods(self, name: str, times: Column) -> Indices:
        """The inverse of `times`, for values that are all present. A time within a period gives that period."""
        if self.unit == "number" and times.is_numeric:
            return (_whole_numbers(name, times) - self.origin) // self.step
        if self.unit != "number" and (dates := self._as_dates(name, times)) is not None:
            if self.unit == "month":
                return dates.astype("datetime64[M]").astype(np.int64) // self.step - self.origin // self.step
            slack = DAY // 24 if self.step % DAY == 0 else 0  # daylight saving moves the time of day
            return (dates.astype(np.int64) - self.origin + slack) // self.step
        example = label_text(self.times(np.array([0 if self.unit != "month" else 600 // self.step])).labels()[0])
        raise Problem("wrong_type", f"{quoted([name])} must be written like index.time, as in {example}.{times.remedy}")

    def _as_dates(self, name: str, times: Column) -> np.ndarray | None:
        if times.kind == "date":
            return times.values
        if times.kind == "text":
            return text_as_dates(name, times)[0] if self.notation else None
        groups = Groups.of(_whole_numbers(name, times))
        try:
            is_integer = self.notation in INTEGER_NOTATIONS
            return read_periods(times.take(groups.first_rows), self.notation)[groups.codes] if is_integer else None
        except ValueError:
            return None

    def ending_with(self, times: Column) -> "Calendar":
        """With the same step, for one series whose last time is period 0. Entities may differ in their days."""
        values = read_periods(times, self.notation) if self.notation else times.values
        if self.unit != "month":
            return replace(self, origin=int(values[-1].astype(np.int64)))
        month = int(values[-1].astype("datetime64[M]").astype(np.int64))
        return replace(self, origin=month, day_of_month=_day_of_month(values))


def count_periods(name: str, times: Column, entities: Codes, step: int | None = None) -> tuple[Indices, Calendar]:
    """Number the periods of times that are all present. `entities` is −1 for a row without one.

    Dates are counted in the longest unit that fits the gaps within the entities. A period is `step` such units.
    """
    if times.kind == "date":
        dates, notation = times.values, ""
    elif times.kind == "text":
        dates, notation = text_as_dates(name, times)
    elif spelled := integers_as_dates(numbers := _whole_numbers(name, times)):
        dates, notation = spelled
    elif step is None or step == 1 or len(numbers) == 0:
        return numbers, Calendar()
    else:
        earlier, later = _successive(numbers, entities)
        _period_length(name, times, (earlier, later), numbers, [1], step)
        origin = int(numbers.min())
        return (numbers - origin) // step, Calendar("number", origin, step)
    if len(dates) == 0:
        return np.empty(0, np.int64), Calendar()
    ticks = dates.astype(np.int64)
    pairs = earlier, later = _successive(ticks, entities)
    ticks = _at_one_time_of_day(ticks, earlier, later)
    dates = ticks.astype("datetime64[us]")
    months = dates.astype("datetime64[M]").astype(np.int64)
    if (months[later] != months[earlier]).all() and "{week" not in notation:  # no entity has two dates in one month
        length = _period_length(name, times, pairs, months, [12, 6, 1] if "{half" in notation else [12, 3, 1], step)
        return months // length, Calendar("month", int(months.max()) % length, length, _day_of_month(dates), notation)
    common = int(np.gcd.reduce(ticks[later] - ticks[earlier]))
    units = [7 * DAY, DAY] if common % DAY == 0 else [common] if step is None else _TIME_UNITS
    origin, length = int(ticks.min()), _period_length(name, times, pairs, ticks, units, step)
    length = 7 * DAY * (step or 1) if common == 0 else length
    return (ticks - origin) // length, Calendar("microsecond", origin, length, notation=notation)


def _period_length(
    name: str, times: Column, pairs: tuple[Indices, Indices], counts: Indices, units: list[int], step: int | None
) -> int:
    """`step` times the longest of the `units` for which that divides every gap. Without gaps, the shortest unit."""
    earlier, later = pairs
    gaps = counts[later] - counts[earlier]
    common = int(np.gcd.reduce(gaps))
    lengths = [unit * (step or 1) for unit in units]
    if common == 0:
        return lengths[-1]
    if fitting := [length for length in lengths if common % length == 0]:
        return fitting[0]
    unit = next((unit for unit in units if common % unit == 0), units[-1])
    misfit = int(np.argmax((gaps % unit != 0) | (gaps // unit % (step or 1) != 0)))
    before, after = map(label_text, times.take(np.array([earlier[misfit], later[misfit]])).labels())
    raise Problem(
        "invalid_values",
        f"index.step is {step}, but {quoted([name])} goes from {before} to {after}, which is not a whole number of "
        'such steps. Change index.step, or remove the rows between the steps with a "transform" first.',
    )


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
    """The pairs of rows that hold an entity's consecutive distinct times, as the earlier rows and the later rows."""
    order = np.lexsort((ticks, entities))
    moves = (np.diff(entities[order]) == 0) & (entities[order][1:] >= 0) & (np.diff(ticks[order]) != 0)
    if not moves.any():  # no entity has two dates, so the step shows only between them
        order = np.argsort(ticks)
        moves = np.diff(ticks[order]) != 0
    return order[:-1][moves], order[1:][moves]


def _at_one_time_of_day(ticks: Indices, earlier: Indices, later: Indices) -> Indices:
    """Days that are stamped within an hour of the same time, as local midnight is in UTC, are whole days apart."""
    drift = (ticks - ticks.max() + DAY // 2) % DAY - DAY // 2
    steady = ticks - drift
    return steady if np.abs(drift).max() <= DAY // 24 and (steady[later] != steady[earlier]).all() else ticks


def _day_of_month(dates: np.ndarray) -> int:
    """31 if every date ends its month. Otherwise the day of the latest that does not: February cuts a 30th short."""
    days = dates.astype("datetime64[D]")
    inside = days[(days + 1).astype("datetime64[M]") == days.astype("datetime64[M]")]
    return int((inside.max() - inside.max().astype("datetime64[M]")).astype(int)) + 1 if len(inside) else 31
