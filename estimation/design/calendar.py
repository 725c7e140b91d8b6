"""Times as whole numbers of periods, and back."""

from dataclasses import dataclass
from typing import Any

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

    def label(self, period: int) -> Any:
        return self.times(np.array([period])).labels()[0]


def count_periods(name: str, times: Column, entities: Codes) -> tuple[Indices, Calendar]:
    """Number the periods of times that are all present. Dates go by their step within the entities (−1: none)."""
    if times.kind != "date":
        return _whole_numbers(name, times), Calendar()
    ticks = times.values.astype(np.int64)
    if len(ticks) == 0:
        return ticks, Calendar()
    if by_month := _monthly(times.values, entities):
        return by_month
    origin = int(ticks.min())
    step = int(np.gcd.reduce(ticks - origin))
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


def _monthly(dates: np.ndarray, entities: Codes) -> tuple[Indices, Calendar] | None:
    """Months, quarters or years, where no entity has two dates in one month."""
    months = dates.astype("datetime64[M]").astype(np.int64)
    order = np.lexsort((dates, entities))
    moves = (np.diff(entities[order]) == 0) & (entities[order][1:] >= 0) & (np.diff(dates[order].astype(np.int64)) != 0)
    if not moves.any():  # no entity has two dates, so the step shows only between them
        order = np.argsort(dates)
        moves = np.diff(dates[order].astype(np.int64)) != 0
    gaps = np.diff(months[order])[moves]
    if (gaps == 0).any():
        return None
    common = int(np.gcd.reduce(gaps)) if len(gaps) else 1
    step = 12 if common % 12 == 0 else 3 if common % 3 == 0 else 1
    latest = dates.max().astype("datetime64[D]")
    month_ends = ((dates.astype("datetime64[D]") + 1).astype("datetime64[M]").astype(np.int64) != months).all()
    day = 31 if month_ends else int((latest - latest.astype("datetime64[M]")).astype(int)) + 1
    return months // step, Calendar("month", int(months.max()) % step, step, day)
