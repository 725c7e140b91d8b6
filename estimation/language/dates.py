"""The language's functions of dates, which are datetime64[us] in UTC."""

import re
from collections.abc import Callable

import numpy as np

from estimation.errors import Problem, quoted
from estimation.language.column import Column
from estimation.numerics.arrays import Indices

DAY = 86_400_000_000
"""In microseconds."""

_FIRST_DAY, _LAST_DAY = -719_162, 2_932_896
"""0001-01-01 and 9999-12-31, in days since 1970. Dates beyond them cannot be shown."""


def _months(dates: np.ndarray) -> Indices:
    """Since January 1970."""
    return dates.astype("datetime64[M]").astype(np.int64)


def _days_since_monday(dates: np.ndarray) -> Indices:
    return (dates.astype("datetime64[D]").astype(np.int64) + 3) % 7  # 1 January 1970 was a Thursday


DATE_PARTS: dict[str, Callable[[np.ndarray], Indices]] = {
    "year": lambda dates: _months(dates) // 12 + 1970,
    "quarter": lambda dates: _months(dates) % 12 // 3 + 1,
    "month": lambda dates: _months(dates) % 12 + 1,
    "weekday": lambda dates: _days_since_monday(dates) + 1,
}
"""Weekdays are numbered as in ISO 8601, from 1 for Monday."""

PERIOD_STARTS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "year": lambda dates: dates.astype("datetime64[Y]"),
    "quarter": lambda dates: np.asarray(_months(dates) // 3 * 3).astype("datetime64[M]"),
    "month": lambda dates: dates.astype("datetime64[M]"),
    "week": lambda dates: dates.astype("datetime64[D]") - _days_since_monday(dates).astype("timedelta64[D]"),
    "day": lambda dates: dates.astype("datetime64[D]"),
    "hour": lambda dates: dates.astype("datetime64[h]"),
    "minute": lambda dates: dates.astype("datetime64[m]"),
}


def add_days(dates: Column, days: np.ndarray, missing: np.ndarray | None) -> Column:
    """The dates that many days later. A result outside the years 1 to 9999 is missing."""
    ticks = dates.values.astype(np.int64)
    inside = (ticks / DAY + days >= _FIRST_DAY) & (ticks / DAY + days < _LAST_DAY + 1)
    moved = np.asarray(ticks + np.round(np.where(inside, days, 0) * DAY).astype(np.int64))
    missing = np.asarray(~inside if missing is None else missing | ~inside)
    return Column("date", moved.astype("datetime64[us]"), missing if missing.any() else None)


def as_date(column: Column) -> Column:
    """Quoted text as the date that it spells. Any other column comes back as it is."""
    if column.dictionary is None or column.values.ndim:
        return column
    return Column("date", np.array(read_date(column.dictionary[int(column.values)].as_py())))


def read_date(written: str) -> np.datetime64:
    """An ISO date or time, or the first day of a period such as 2020Q2 or 2020M4."""
    iso = written
    if period := re.fullmatch(r"([0-9]{4}) ?(Q[1-4]|M[0-9]{1,2})", written):
        number = int(period[2][1:])
        iso = f"{period[1]}-{3 * number - 2 if period[2][0] == 'Q' else number:02}"
    try:
        if re.fullmatch(r"[0-9]{4}(-[0-9: T.-]+)?", iso):
            return np.datetime64(iso, "us")
    except ValueError:
        pass
    raise Problem("wrong_type", f"{quoted([written])} is used as a date, but is not one. Write it as '2020-01-31'.")
