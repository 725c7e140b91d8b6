"""Finds where one table ends and the next begins, in a file that has several below one another."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice, pairwise

from estimation.errors import Problem, quoted
from store.readers.cells import VALUES, YEAR, CellKind
from store.readers.layout import Row
from store.readers.upload import Upload, counted

RowsBetween = Callable[[int, int], Iterator[Row]]
"""Gives the rows from one position in the file to another."""

_MOST_GAPS = 1_000
"""A file may have an empty row after every row, so only this many are looked at."""
_ROWS_LOOKED_AT = 40


def chosen_table(rows: RowsBetween, start: int, end: int, gaps: Iterable[int], upload: Upload) -> tuple[int, int]:
    """The start and the end of the first table, or of the one that the option `table` names.

    `gaps` are the positions at which runs of empty rows and titles start, in order.
    """
    starts, header = [start], None
    for gap in islice(gaps, _MOST_GAPS):
        following = _opening(rows(gap, end))
        if following is None:
            continue
        header = header or _header_of_table(list(islice(rows(starts[-1], gap), _ROWS_LOOKED_AT)))
        # The same header again, without a title, is where two files were joined end to end.
        if header is not None and [row.cells for row in following] != [header.cells]:
            starts.append(gap)
            header = None
    bounds = list(pairwise([*starts, end]))
    return bounds[choose_table(len(bounds), upload)]


def choose_table(count: int, upload: Upload, names: Sequence[str] = ()) -> int:
    """The position, from 0, of the table to read among the file's."""
    if (number := upload.options.table) is not None and number > count:
        raise Problem("invalid_request", f"table={number} is past the end: found {counted(count, 'table')}.")
    if count > 1:
        upload.read_as["table"] = number or 1
        if number is None:
            by_name = f", and `member` by its name: {quoted(names)}" if names else ""
            upload.warn(
                "other_tables",
                f"Read the first of {count:,} tables. The option `table` chooses one by its number{by_name}.",
            )
    return (number or 1) - 1


def _opening(rows: Iterator[Row]) -> list[Row] | None:
    """The titles and the header, if these rows start a table: names directly above a row of values."""
    above: list[Row] = []
    previous, is_set_apart = None, False
    for row in islice(rows, _ROWS_LOOKED_AT):
        if len(row.filled) > 1 and (values := _values(row)) and not _has_years_as_names(row):
            if previous is None or not _are_names_of(previous, row):
                return None
            # One word, even in several columns, may be a stray word in the data, as in "pending".
            words = len({previous.cells[at] for at in values})
            return above if words > 1 or (is_set_apart and len(values) == 1) else None
        if row.filled:
            above.append(row)
        previous, is_set_apart = row, is_set_apart or not row.filled or len(row.cells) == 1
    return None


def _header_of_table(rows: Sequence[Row]) -> Row | None:
    """The header, if these rows hold a table, and not only details of an export such as `Rows, 3`."""
    for at, (header, first) in enumerate(pairwise(filled := [row for row in rows if row.filled])):
        if _are_names_of(header, first):
            data = [row for row in filled[at + 1 :] if len(row.cells) == len(first.cells) and _values(row)]
            is_wide = len(first.filled) > 2 or first.kinds[0] in VALUES
            is_even = len(data) == len(filled) - at - 1 > 2 and len({row.kinds[1] for row in data}) == 1
            if (is_wide and len(data) > 1) or is_even:
                return header
    return None


def _are_names_of(header: Row, row: Row) -> bool:
    values = _values(row)
    if len(header.filled) < 2 or len(row.filled) < 2 or not values or len(header.cells) != len(row.cells):
        return False
    if _values(header):
        return _has_years_as_names(header) and not any(YEAR.fullmatch(row.cells[at].strip()) for at in _values(header))
    return 2 * sum(header.kinds[at] is CellKind.WORD for at in values) >= len(values)


def _has_years_as_names(row: Row) -> bool:
    values = _values(row)
    return len(values) > 1 and all(YEAR.fullmatch(row.cells[at].strip()) for at in values)


def _values(row: Row) -> list[int]:
    return [at for at, kind in enumerate(row.kinds) if kind in VALUES]
