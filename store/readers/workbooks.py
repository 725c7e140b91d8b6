"""Reads a sheet of an xlsx workbook."""

import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from estimation.errors import Problem, no_such, quoted, shortened
from store.readers import grid
from store.readers.archives import open_zip
from store.readers.layout import Layout, Row, no_header_at, report_notes
from store.readers.native import as_written, column_of, integers_where_whole
from store.readers.upload import RawColumn, Upload, unreadable

Cells = list[list[Any]]

_ROWS_LOOKED_AT = 200
_SURELY_A_TABLE = 3


def read_workbook(path: Path, upload: Upload) -> list[RawColumn]:
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    upload.is_format("xlsx", "header_row", "sheet")
    with open_zip(path) as archive:
        _inspect(archive, upload)
    try:
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
            sheets.sort(key=lambda sheet: sheet.visible != SheetVisibleEnum.Visible)
            cells = _chosen_sheet(book, [sheet.name for sheet in sheets], upload)
    except CalamineError as error:
        if "limit exceeded" in str(error):
            raise Problem(
                "limit_exceeded",
                f"A sheet spans more cells than can be read from a workbook ({error}). Clear any stray cell far from "
                "the table, or save the table as CSV.",
            ) from error
        raise unreadable(f"This workbook is damaged ({shortened(str(error))}). Save it again.") from error
    return _table(cells, upload)


def _inspect(archive: zipfile.ZipFile, upload: Upload) -> None:
    """Formulas that no spreadsheet has computed, and error values, both come out of the library as empty cells."""
    uncomputed = errors = False
    for block in _sheet_blocks(archive):
        uncomputed = uncomputed or bool(re.search(rb"</f>(?:<v ?/>|<v></v>)?</c>", block))
        errors = errors or b' t="e"' in block
    if uncomputed:
        upload.warn(
            "formulas_without_values",
            "The workbook has formulas with no saved result, which count as missing. If they should have one, "
            "open it in a spreadsheet program and save it again.",
        )
    if errors:
        upload.warn("missing_values", "The workbook has cells with errors such as #DIV/0!, which count as missing.")


def _sheet_blocks(archive: zipfile.ZipFile) -> Iterator[bytes]:
    for member in archive.infolist():
        if member.filename.startswith("xl/worksheets/") and member.filename.endswith(".xml"):
            with archive.open(member) as sheet:
                overlap = b""
                while block := sheet.read(2**20):
                    yield overlap + block
                    overlap = block[-32:]


def _chosen_sheet(book: Any, names: list[str], upload: Upload) -> Cells:
    if (wanted := upload.options.sheet) is not None:
        if wanted not in names:
            raise Problem("invalid_request", no_such("sheet", wanted, names))
        upload.read_as["sheet"] = wanted
        return _cells(book, wanted, upload)
    best: tuple[int, str, Cells] = (0, "", [])
    for name in names:
        cells = _cells(book, name, upload)
        if (likeness := _likeness_to_a_table(cells)) > best[0]:
            best = (likeness, name, cells)
        if likeness == _SURELY_A_TABLE:
            break
    likeness, name, cells = best
    if not likeness:
        raise unreadable(f"No sheet of this workbook holds a header and rows of data. It has {quoted(names)}.")
    upload.read_as["sheet"] = name
    if others := [other for other in names if other != name]:
        upload.warn("other_sheets", f"Read the sheet {quoted([name])}. The option `sheet` can name {quoted(others)}.")
    return cells


def _likeness_to_a_table(cells: Cells) -> int:
    """A cover sheet has a few lines of prose, or labels with a remark each. A table has rows of values."""
    rows = [row for row in _rows(cells, 0, _ROWS_LOOKED_AT) if row.filled]
    if len(rows) < 2:
        return 0
    layout = Layout(rows)
    if layout.value_columns and layout.rows_of_data() >= min(2, len(rows) - 1):
        return _SURELY_A_TABLE
    wide = sum(len(row.filled) > 2 for row in rows) > 1
    return _SURELY_A_TABLE if wide else 2 if layout.used > 1 else 1


def _cells(book: Any, name: str, upload: Upload) -> Cells:
    """From A1, so that rows and columns count as they do on the screen."""
    sheet = book.get_sheet_by_name(name)
    last_row, last_column = sheet.end or (0, 0)
    upload.limits.require_shape(last_row + 1, last_column + 1)
    cells = sheet.to_python(skip_empty_area=False)
    for (top, left), (bottom, right) in sheet.merged_cell_ranges or []:
        if left == right <= last_column and top < len(cells):  # One value for several rows, such as their country.
            for row in cells[top + 1 : bottom + 1]:
                row[left] = cells[top][left]
    return cells


def _rows(cells: Cells, start: int, count: int) -> list[Row]:
    return [Row(at, list(map(as_written, row))) for at, row in enumerate(cells[start : start + count], start + 1)]


def _table(cells: Cells, upload: Upload) -> list[RawColumn]:
    given = upload.options.header_row
    start = given - 1 if given else next((at for at, row in enumerate(cells) if row.count("") < len(row)), 0)
    if given and given > len(cells):
        raise no_header_at(upload, "row")
    if given and start:
        upload.warn("rows_skipped", f"Skipped everything above row {given}, as `header_row` asks.")
    layout = Layout(_rows(cells, start, _ROWS_LOOKED_AT))
    header = layout.header(upload, "row")
    end = _end_of_table(cells, header.number, layout, upload)
    body = [row for row in cells[header.number : end] if row.count("") < len(row)]
    if not body:
        raise unreadable(f"The sheet has a header, in row {header.number}, but no rows of data.")
    columns = [
        column_of(name, [None if row[at] == "" else row[at] for row in body]) for at, name in enumerate(header.cells)
    ]
    for column in columns:
        column.values = integers_where_whole(column.values)
    return grid.tidied(columns, upload, empty_lines=end - header.number - len(body))


def _end_of_table(cells: Cells, start: int, layout: Layout[Row], upload: Upload) -> int:
    """Where the notes begin: the blocks at the end that follow an empty row and hold no data."""
    end = len(cells)
    for at in range(len(cells) - 1, max(start, len(cells) - 1000), -1):
        [row] = _rows(cells, at, 1)
        if not layout.is_note(row):
            break
        if not row.filled:
            end = at
    report_notes(_rows(cells, end, len(cells)), upload)
    return end
