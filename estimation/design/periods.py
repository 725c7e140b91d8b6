"""Reads and writes periods that are not stored as dates: integers such as 202001, and text such as 2020-W01.

A notation is a format string such as `{year}-W{week:02}`. A period stands for its first day.
"""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import date

import numpy as np

from estimation.errors import Problem, quoted
from estimation.language.column import Column
from estimation.numerics.groups import Groups

INTEGER_NOTATIONS = {
    "{year}{month:02}{day:02}": "days (YYYYMMDD)",
    "{year}{quarter:02}": "quarters (YYYYQQ)",
    "{year}{month:02}": "months (YYYYMM)",
    "{year}{week:02}": "ISO weeks (YYYYWW)",
    "{year}{quarter}": "quarters (YYYYQ)",
}

_FIRST_YEAR, _LAST_YEAR = 1500, 2299
"""Integers are taken for dates only within these years."""

_MONTH_NAMES = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)
_MONTHS = {spelling.lower(): month for month, name in enumerate(_MONTH_NAMES, 1) for spelling in (name, name[:3])}
_YEAR, _GAP = "(?P<year>[12][0-9]{3})", "[-_ /:.]?"
_NAME = f"(?P<name>{'|'.join(_MONTHS)})"
_PARTS = (
    "Q(?P<quarter>0?[1-4])",
    "(?P<quarter>[1-4])Q",
    "[SH](?P<half>[12])",
    "(?P<half>[12])[SH]",
    "M(?P<month>[0-9]{1,2})",
    "W(?P<week>[0-9]{1,2})",
    _NAME,
)
_TEXT_PATTERNS = [
    re.compile(pattern, re.IGNORECASE | re.ASCII)
    for pattern in (
        *(f"{_YEAR}{_GAP}{part}" for part in _PARTS),
        *(f"{part}{_GAP}{_YEAR}" for part in _PARTS),
        f"{_YEAR}-(?P<month>[0-9]{{2}})(?:-(?P<day>[0-9]{{2}}))?",
    )
]


def integers_as_dates(values: np.ndarray) -> tuple[np.ndarray, str] | None:
    """The dates and their notation, if every integer spells a period in the same one."""
    if len(values) == 0 or not 10 * _FIRST_YEAR <= values.min() <= values.max() < 10_000 * (_LAST_YEAR + 1):
        return None
    groups = Groups.of(values)
    distinct = values[groups.first_rows]
    width = 10 ** (len(str(distinct[0])) - 4)
    years, rest = np.divmod(distinct, width)
    if width not in (10, 100, 10_000) or years[0] < _FIRST_YEAR or years[-1] > _LAST_YEAR:
        return None
    # A plain count could pass for quarters or weeks, unless it starts again at the end of a year.
    several_years = years[0] < years[-1]
    if width == 10_000:
        notation = "{year}{month:02}{day:02}"
    elif several_years and set(rest.tolist()) == {1, 2, 3, 4}:
        notation = "{year}{quarter}" if width == 10 else "{year}{quarter:02}"
    elif width == 100 and rest.max() <= 12:
        notation = "{year}{month:02}"
    elif width == 100 and several_years and rest.max() >= 52:
        notation = "{year}{week:02}"
    else:
        return None
    try:
        return read_periods(Column("integer", distinct), notation)[groups.codes], notation
    except ValueError:
        return None


def read_periods(times: Column, notation: str) -> np.ndarray:
    """The dates of periods whose notation is known."""
    if times.kind == "text":
        return text_as_dates("index.time", times)[0]
    fields = [
        (part, 4 if part == "year" else 2 if padded else 1) for part, padded in re.findall(r"{(\w+)(:02)?}", notation)
    ]
    pattern = re.compile("".join(f"(?P<{part}>[0-9]{{{digits}}})" for part, digits in fields))
    days = []
    for value in times.values.astype(np.int64).tolist():
        if not (match := pattern.fullmatch(str(value))):
            raise ValueError(f"{value} is not written as {notation}")
        days.append(_first_day(**{part: int(digits) for part, digits in match.groupdict().items()}))
    return np.array(days, "datetime64[us]")


def text_as_dates(name: str, times: Column) -> tuple[np.ndarray, str]:
    """The dates of text periods, none of them missing, and the notation of the latest."""
    groups = Groups.of(times.values)
    periods = [_read_period(name, text, times.remedy) for text in times.take(groups.first_rows).labels()]
    examples = {unit: match[0] for _, unit, match in periods}
    if len(examples) > 1:
        raise Problem(
            "wrong_type",
            f"{quoted([name])} mixes periods of different lengths, such as {quoted(examples.values())}. "
            'Keep one kind with a "transform" first.',
        )
    if not periods:
        return np.empty(0, "datetime64[us]"), ""
    days = np.array([day for day, _, _ in periods], "datetime64[us]")
    return days[groups.codes], _notation([periods[at][2] for at in np.argsort(days)[::-1]])


def write_periods(dates: np.ndarray, notation: str) -> Column:
    """Dates in a notation: as integers if it holds nothing but digits, and as text otherwise."""
    groups = Groups.of(dates.astype(np.int64))
    days = dates[groups.first_rows].astype("datetime64[D]").clip(np.datetime64(date.min), np.datetime64(date.max))
    written = [notation.format(**_fields(day, "{week" in notation)) for day in days.tolist()]
    if notation in INTEGER_NOTATIONS:
        return Column("integer", np.array(list(map(int, written)), np.int64)[groups.codes])
    return replace(Column.of_text(written).take(groups.codes), ordered=True)


def _read_period(name: str, text: str, remedy: str) -> tuple[date, str, re.Match[str]]:
    """The period's first day, its unit, and its parts."""
    if match := next(filter(None, (pattern.fullmatch(text) for pattern in _TEXT_PATTERNS)), None):
        written = {part: value for part, value in match.groupdict().items() if value}
        month = {"month": _MONTHS[written.pop("name").lower()]} if "name" in written else {}
        parts = {part: int(value) for part, value in written.items()} | month
        with suppress(ValueError):
            return _first_day(**parts), "day" if "day" in parts else min(parts), match
    raise Problem(
        "wrong_type",
        f"{quoted([name])} holds text such as {quoted([text])}, and index.time takes whole numbers, dates, or periods "
        f"such as 2020Q1, 2020Jan, 2020-W01 and 2020-S1.{remedy}",
    )


def _first_day(
    year: int, half: int = 1, quarter: int = 1, month: int = 1, day: int = 1, week: int | None = None
) -> date:
    if week is not None:
        return date.fromisocalendar(year, week, 1)
    return date(year, 6 * (half - 1) + 3 * (quarter - 1) + month, day)


def _notation(matches: list[re.Match[str]]) -> str:
    """The format string of the first match. The others show whether numbers are padded and names abbreviated."""
    match = matches[0]
    notation, parts = match[0], [part for part, value in match.groupdict().items() if value]
    for part in sorted(parts, key=match.start, reverse=True):
        spellings = [value for other in matches if (value := other.groupdict().get(part))]
        if part == "name":
            case = "upper" if match[part].isupper() else "lower" if match[part].islower() else "name"
            field = case + (":.3" if max(map(len, spellings)) == 3 else "")
        else:
            field = part + (":02" if min(map(len, spellings)) == 2 else "")
        notation = f"{notation[: match.start(part)]}{{{field}}}{notation[match.end(part) :]}"
    return notation


def _fields(day: date, by_week: bool) -> dict[str, int | str]:
    iso, name = day.isocalendar(), _MONTH_NAMES[day.month - 1]
    return {
        "year": iso.year if by_week else day.year,
        "half": (day.month + 5) // 6,
        "quarter": (day.month + 2) // 3,
        "month": day.month,
        "week": iso.week,
        "day": day.day,
        "name": name,
        "upper": name.upper(),
        "lower": name.lower(),
    }
