"""Dates and times in their usual spellings, read a whole column at a time. A period stands for its first day."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from estimation.design.cells.strings import holds

Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]

LAST_SHORT_YEAR = 2039
_MONTH_NAMES = (
    "jan january januar",
    "feb february februar",
    "mar march mrz",
    "apr april",
    "may mai",
    "jun june juni",
    "jul july juli",
    "aug august",
    "sep sept september",
    "oct october okt oktober",
    "nov november",
    "dec december dez dezember",
)
_MONTHS = {name: month for month, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
_YEAR = "(?P<year>[0-9]{4})"
_ANY_YEAR = "(?P<year>[0-9]{4}|[0-9]{2})"
_PERIOD_YEAR = "(?P<year>[12][0-9]{3})"
_DAY = "(?P<day>[0-9]{1,2})"
_NAME = rf"(?P<name>{'|'.join(_MONTHS)})\.?"
_TIME = (
    r"(?:(?:T|,? +)(?P<hour>[0-9]{1,2}):(?P<minute>[0-9]{2})(?::(?P<second>[0-9]{2})(?:[.,](?P<fraction>[0-9]{1,9}))?)?"
    r" ?(?P<half>[AP]M)? ?(?P<utc>Z|UTC|GMT)?(?:(?P<sign>[-+])(?P<zone_hour>[0-9]{2}):?(?P<zone_minute>[0-9]{2})?)?)?"
)
_SPELLINGS = [
    f"^(?i:{spelling})$"
    for spelling in (
        f"{_YEAR}-(?P<month>[0-9]{{1,2}})-{_DAY}{_TIME}",
        f"{_PERIOD_YEAR}[/.](?P<month>[0-9]{{1,2}})[/.]{_DAY}{_TIME}",
        f"(?P<first>[0-9]{{1,2}})(?:[-/]|[.] ?)(?P<other>[0-9]{{1,2}})(?:[-/]|[.] ?){_PERIOD_YEAR}{_TIME}",
        f"(?P<first>[0-9]{{1,2}})/(?P<other>[0-9]{{1,2}})/(?P<year>[0-9]{{2}}){_TIME}",
        f"(?P<first>[0-3][0-9])[.](?P<other>[01][0-9])[.](?P<year>[0-9]{{2}}){_TIME}",
        f"{_DAY}(?:st|nd|rd|th|[.])?[- /]?{_NAME},?[- /]?{_ANY_YEAR}{_TIME}",
        f"{_NAME}[- ]{_DAY}(?:st|nd|rd|th)?(?:, ?|[- ]){_YEAR}{_TIME}",
        f"{_PERIOD_YEAR}[- ]{_NAME}(?:[- ]{_DAY})?",
        f"{_NAME},?[- /]?{_YEAR}",
        f"{_NAME}-(?P<year>[0-9]{{2}})",
        f"{_PERIOD_YEAR}[-/](?P<month>[0-9]{{2}})",
        f"{_PERIOD_YEAR}[- ]?M(?P<month>[0-9]{{1,2}})",
        f"(?P<month>[0-9]{{1,2}})/{_PERIOD_YEAR}",
        f"{_PERIOD_YEAR}[- :/]?Q(?P<quarter>[1-4])",
        f"Q(?P<quarter>[1-4])[- /]?{_PERIOD_YEAR}",
    )
]
ANY_DATE = re.sub(r"\?P<\w+>", "?:", "|".join(_SPELLINGS))
_DAY_MICROSECONDS = 86_400 * 10**6


def are_dates(cells: pa.Array) -> pa.Array:
    """Whether each cell is spelled like a date. It may yet be 31 February."""
    return pc.match_substring_regex(cells, ANY_DATE)


def iso_dates(cells: pa.Array) -> pa.Array | None:
    """The quick way, for ISO dates and times without a zone. None for any other column."""
    try:
        cells[:50].cast(pa.timestamp("us"))
        moments = cells.cast(pa.timestamp("us"))
    except pa.ArrowInvalid:
        return None
    return days_where_possible(moments) if in_calendar(moments) else None


def in_calendar(moments: pa.Array) -> bool:
    """Whether all fall in the years 1 to 9999, beyond which they could not be shown again."""
    ticks = moments.cast(pa.int64())
    return holds(
        pc.and_(pc.greater_equal(ticks, -719_162 * _DAY_MICROSECONDS), pc.less(ticks, 2_932_897 * _DAY_MICROSECONDS))
    )


def days_where_possible(moments: pa.Array) -> pa.Array:
    """Dates in place of timestamps that are all midnight."""
    ticks = moments.cast(pa.int64()).drop_null().to_numpy()
    return moments if (ticks % _DAY_MICROSECONDS).any() else moments.cast(pa.date32())


@dataclass
class SpelledDates:
    """Cells that are all spelled like dates, taken apart. A part that a cell lacks is null."""

    cells: pa.Array
    parts: dict[str, pa.Array]

    @classmethod
    def of(cls, cells: pa.Array) -> "SpelledDates":
        parts: dict[str, pa.Array] = {}
        for spelling in _SPELLINGS:
            if not pc.any(pc.match_substring_regex(cells, spelling)).as_py():
                continue
            found = pc.extract_regex(cells, spelling)
            for field, part in zip(found.type, found.flatten(), strict=True):
                part = pc.if_else(pc.equal(part, ""), None, part)
                if part.null_count < len(part):
                    parts[field.name] = pc.coalesce(parts.get(field.name, part), part)
        return cls(cells, parts)

    def has(self, part: str) -> Mask:
        if part not in self.parts:
            return np.zeros(len(self.cells), bool)
        return self.parts[part].is_valid().to_numpy(zero_copy_only=False)

    def number(self, part: str, absent: int = 0) -> Integers:
        if part not in self.parts:
            return np.full(len(self.cells), absent)
        return self.parts[part].cast(pa.int64()).fill_null(absent).to_numpy()

    def short_years(self) -> Mask:
        return pc.equal(pc.binary_length(self.parts["year"]), 2).fill_null(False).to_numpy(zero_copy_only=False)

    def are_year_spans(self) -> bool:
        """2008-09, 2009-10, 2010-11 are fiscal years or seasons, though each alone would be a month."""
        spans = pc.unique(self.cells.drop_null()[:1000]).to_pylist()
        return len(spans) > 2 and all(
            re.fullmatch(r"\d{4}[-/]\d\d", span) and (int(span[:4]) + 1) % 100 == int(span[5:]) for span in spans
        )

    def read(self, dayfirst: bool) -> tuple[pa.Array, Mask]:
        """The timestamps in UTC, and which cells name no real moment."""
        year, (month, day) = self.number("year", 1970), self._month_and_day(dayfirst)
        year = np.where(self.short_years(), LAST_SHORT_YEAR - (LAST_SHORT_YEAR - year) % 100, year)
        months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
        days = months.astype("datetime64[D]") + (day - 1)
        time, impossible = self._time_of_day()
        impossible |= (year < 1) | (month < 1) | (month > 12) | (days.astype("datetime64[M]") != months)
        moments = days.astype("datetime64[us]") + time
        impossible |= (moments < np.datetime64("0001-01-01")) | (moments >= np.datetime64("10000-01-01"))
        return pa.array(moments, mask=~self.has("year")), impossible

    def _month_and_day(self, dayfirst: bool) -> tuple[Integers, Integers]:
        month = np.where(self.has("quarter"), 3 * self.number("quarter") - 2, self.number("month", 1))
        if "name" in self.parts:
            position = pc.index_in(pc.utf8_lower(self.parts["name"]), pa.array(list(_MONTHS)))
            named = pa.array(list(_MONTHS.values())).take(position).fill_null(0).to_numpy()
            month = np.where(self.has("name"), named, month)
        month_part, day_part = ("other", "first") if dayfirst else ("first", "other")
        either_way = self.has("first")
        return (
            np.where(either_way, self.number(month_part), month),
            np.where(either_way, self.number(day_part), self.number("day", 1)),
        )

    def _time_of_day(self) -> tuple[Integers, Mask]:
        hour, minute, second = self.number("hour"), self.number("minute"), self.number("second")
        impossible = (hour > 24) | ((hour == 24) & (minute + second > 0)) | (minute > 59) | (second > 60)
        impossible |= self.has("half") & (hour > 12)
        hour = np.where(self.has("half"), hour % 12 + 12 * self._is("half", "pm"), hour)
        offset = (60 * self.number("zone_hour") + self.number("zone_minute")) * np.where(self._is("sign", "-"), -1, 1)
        microseconds = 10**6 * (60 * (60 * hour + minute - offset) + second)
        if "fraction" in self.parts:
            six_digits = pc.utf8_slice_codeunits(pc.utf8_rpad(self.parts["fraction"], 6, "0"), 0, 6)
            microseconds += six_digits.cast(pa.int64()).fill_null(0).to_numpy()
        return microseconds, impossible | (np.abs(offset) > 18 * 60)

    def _is(self, part: str, word: str) -> Mask:
        if part not in self.parts:
            return self.has(part)
        return pc.equal(pc.ascii_lower(self.parts[part]), word).fill_null(False).to_numpy(zero_copy_only=False)
