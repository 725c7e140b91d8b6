"""Reads a sheet of an xlsx, xls or ods workbook."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import time, timedelta
from functools import cached_property
from pathlib import Path
from typing import Any

from estimation.design.cells.numbers import integers_where_whole
from estimation.errors import Problem, no_such, quoted, shortened
from store.readers import cell_formats, grid
from store.readers.cell_formats import Cells
from store.readers.header import read_header
from store.readers.layout import Layout, Row, no_header_at, report_notes
from store.readers.native import as_written, column_of
from store.readers.stacked_tables import chosen_table
from store.readers.upload import GRID_OPTIONS, RawColumn, Upload, unreadable

_ROWS_LOOKED_AT = 200
_SURELY_A_TABLE = 3


@dataclass
class Sheet:
    """The cells from A1, so that rows and columns count as they do on the screen."""

    name: str
    cells: Cells
    merged: list[tuple[tuple[int, int], tuple[int, int]]]
    """The top left and the bottom right of each merged cell."""

    def rows(self, start: int, stop: int) -> Iterator[Row]:
        for at in range(start, min(stop, len(self.cells))):
            yield Row(at + 1, list(map(as_written, self.cells[at])), merged=self._merged_across.get(at, []))

    def is_empty(self, row: int) -> bool:
        return self.cells[row].count("") == len(self.cells[row])

    def is_gap(self, row: int) -> bool:
        """Whether the row is empty or could be a title."""
        return self.cells[row].count("") >= len(self.cells[row]) - 1

    def fill_merged_down(self) -> None:
        """A cell that is merged down a column, such as a country, holds for each of its rows."""
        for (top, left), (bottom, right) in self.merged:
            if left == right and top < len(self.cells) and left < len(self.cells[top]):
                for row in self.cells[top + 1 : bottom + 1]:
                    row[left] = self.cells[top][left]

    @cached_property
    def _merged_across(self) -> dict[int, list[range]]:
        spans: dict[int, list[range]] = {}
        for (top, left), (_, right) in self.merged:
            if top < len(self.cells) and len(span := range(left, min(right + 1, len(self.cells[top])))) > 1:
                spans.setdefault(top, []).append(span)
        return spans


def read_xlsx(path: Path, upload: Upload) -> list[RawColumn]:
    return _read("xlsx", cell_formats.correct_xlsx, path, upload)


def read_xls(path: Path, upload: Upload) -> list[RawColumn]:
    return _read("xls", cell_formats.correct_xls, path, upload)


def read_ods(path: Path, upload: Upload) -> list[RawColumn]:
    return _read("ods", cell_formats.correct_ods, path, upload)


def _read(
    format_name: str, correct: Callable[[Cells, Path, str, Upload], None], path: Path, upload: Upload
) -> list[RawColumn]:
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    upload.is_format(format_name, "sheet", *GRID_OPTIONS)
    try:
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
            sheets.sort(key=lambda sheet: sheet.visible != SheetVisibleEnum.Visible)
            sheet = _chosen_sheet(book, [sheet.name for sheet in sheets], upload)
    except CalamineError as error:
        if "limit exceeded" in str(error):
            raise Problem(
                "limit_exceeded",
                f"A sheet spans more cells than can be read from a workbook ({error}). Clear any stray cell far from "
                "the table, or save the table as CSV.",
            ) from error
        raise unreadable(
            f"This is not a whole {format_name} workbook, or it has a password ({shortened(str(error))}). "
            "Save it again without one."
        ) from error
    correct(sheet.cells, path, sheet.name, upload)
    sheet.fill_merged_down()
    return _table(sheet, upload)


def _chosen_sheet(book: Any, names: list[str], upload: Upload) -> Sheet:
    if len(names) > 1:
        upload.read_as["sheets"] = names
    if (wanted := upload.options.sheet) is not None:
        if wanted not in names:
            raise Problem("invalid_request", no_such("sheet", wanted, names))
        upload.read_as["sheet"] = wanted
        return _sheet(book, wanted, upload)
    likeness, best = 0, Sheet("", [], [])
    for name in names:
        if (own := _likeness_to_a_table(sheet := _sheet(book, name, upload))) > likeness:
            likeness, best = own, sheet
        if likeness == _SURELY_A_TABLE:
            break
    name = best.name
    if not likeness:
        raise unreadable(f"No sheet of this workbook holds a header and rows of data. It has {quoted(names)}.")
    upload.read_as["sheet"] = name
    if others := [other for other in names if other != name]:
        upload.warn("other_sheets", f"Read the sheet {quoted([name])}. The option `sheet` can name {quoted(others)}.")
    return best


def _likeness_to_a_table(sheet: Sheet) -> int:
    """A cover sheet has a few lines of prose, or labels with a remark each. A table has rows of values."""
    rows = [row for row in sheet.rows(0, _ROWS_LOOKED_AT) if row.filled]
    if len(rows) < 2:
        return 0
    layout = Layout(rows)
    if layout.value_columns and layout.rows_of_data() >= min(2, len(rows) - 1):
        return _SURELY_A_TABLE
    wide = sum(len(row.filled) > 2 for row in rows) > 1
    return _SURELY_A_TABLE if wide else 2 if layout.used > 1 else 1


def _sheet(book: Any, name: str, upload: Upload) -> Sheet:
    stored = book.get_sheet_by_name(name)
    last_row, last_column = stored.end or (0, 0)
    upload.limits.require_shape(last_row + 1, last_column + 1)
    return Sheet(name, stored.to_python(skip_empty_area=False), stored.merged_cell_ranges or [])


def _table(sheet: Sheet, upload: Upload) -> list[RawColumn]:
    given, end = upload.options.header_row, len(sheet.cells)
    if given and given > end:
        raise no_header_at(upload, "row")
    start = given - 1 if given else 0
    if start:
        upload.warn("rows_skipped", f"Skipped everything above row {given}, as `header_row` asks.")
    gaps = (at for at in range(start + 1, end) if sheet.is_gap(at) and not sheet.is_gap(at - 1))
    start, end = chosen_table(sheet.rows, start, end, gaps, upload)
    start = start if given else next((at for at in range(start, end) if not sheet.is_empty(at)), start)
    layout = Layout(list(sheet.rows(start, min(end, start + _ROWS_LOOKED_AT))))
    header = read_header(layout, upload, "row")
    start, end = header.last.number, _end_of_table(sheet, header.last.number, end, layout, upload)
    body = [sheet.cells[at] for at in range(start, end) if not sheet.is_empty(at)]
    if not body:
        raise unreadable(f"The sheet has a header, in row {header.first.number}, but no rows of data.")
    columns = [
        _column(name, [row[at] for row in body], header.description(at), upload) for at, name in enumerate(header.names)
    ]
    return grid.without_non_data(columns, upload, empty_lines=end - start - len(body))


def _column(name: str, cells: list[Any], description: str, upload: Upload) -> RawColumn:
    if timedelta in map(type, cells):
        upload.warn("durations_in_seconds", f"Column {quoted([name])} holds durations, read as numbers of seconds.")
        cells = list(map(_in_seconds, cells))
    column = column_of(name, [None if cell == "" else cell for cell in cells])
    column.values, column.description = integers_where_whole(column.values), description
    return column


def _in_seconds(cell: Any) -> Any:
    """Among durations, one of less than a day may have come as a time of day."""
    if isinstance(cell, time):
        cell = timedelta(hours=cell.hour, minutes=cell.minute, seconds=cell.second, microseconds=cell.microsecond)
    return cell.total_seconds() if isinstance(cell, timedelta) else cell


def _end_of_table(sheet: Sheet, start: int, last: int, layout: Layout[Row], upload: Upload) -> int:
    """Where the notes begin: the blocks at the end that follow an empty row and hold no data."""
    end = last
    for at in range(last - 1, max(start, last - 1000), -1):
        [row] = sheet.rows(at, at + 1)
        if not layout.is_note(row):
            break
        if not row.filled:
            end = at
    report_notes(list(sheet.rows(end, last)), upload)
    return end
