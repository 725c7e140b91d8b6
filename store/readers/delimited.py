"""Reads CSV and its relatives."""

import re
from collections.abc import Generator, Iterator
from contextlib import closing
from itertools import takewhile
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from estimation.design.cells.strings import without_empty
from estimation.errors import Problem
from store.readers import dialect, grid
from store.readers.csv_body import Body, parse, wrong_width
from store.readers.dialect import NONE, SPACE, Line
from store.readers.encoding import read_text
from store.readers.header import Header, read_header
from store.readers.layout import Layout, no_header_at, report_notes, usual_width
from store.readers.stacked_tables import chosen_table
from store.readers.upload import GRID_OPTIONS, RawColumn, Upload, unreadable

_SEP_LINE = re.compile(rb'"?sep=([\t -/:-@\[-`{-~])"?[,;\t ]*\n', re.IGNORECASE)
_NOTES_BYTES = 2**16


def read_delimited(path: Path, upload: Upload) -> list[RawColumn]:
    upload.is_format("csv", "delimiter", "encoding", *GRID_OPTIONS)
    text = read_text(path, upload)
    most_cells = upload.limits.max_columns + 1
    declared = _SEP_LINE.match(bytes(text[:100]))
    start, number = _start(text, declared, upload)
    delimiter = upload.options.delimiter or (declared[1].decode() if declared and declared[1] != b'"' else None)
    delimiter = delimiter or dialect.find_delimiter(text, start, most_cells)
    upload.read_as["delimiter"] = None if delimiter == NONE else delimiter

    def rows_between(first: int, last: int) -> Iterator[Line]:
        return takewhile(lambda row: row.start < last, dialect.split(text, delimiter, first, 1, most_cells))

    with closing(_gaps(text, start, delimiter)) as gaps:  # An open search would keep the text from being cut.
        first, last = chosen_table(rows_between, start, len(text), gaps, upload)
    del text[last:]
    if first > start:
        start, number = first, number + text.count(b"\n", start, first)
    head = dialect.first_rows(dialect.split(text, delimiter, start, number, most_cells), 100)
    layout = Layout(head)
    upload.limits.require_columns(layout.width - 1)
    header = read_header(layout, upload, "line")
    end = _end_of_table(text, header.last.end, delimiter, layout, upload)
    rows = [row for row in head if header.last.end <= row.start < end and row.filled]
    names = _names(header, layout.width, delimiter, upload)
    width = _width(names, rows)
    upload.limits.require_columns(width - 1)
    if bare_na := dialect.quotes_its_text(header.first, rows, delimiter):
        upload.read_as["bare_na_is_missing"] = True

    body = Body(text, header.last.number + text.count(b"\n", header.last.start, header.last.end), delimiter)
    del text[end:], text[: header.last.end]
    if not text:
        raise unreadable(f"The file has a header, on line {header.first.number}, but no rows of data.")
    columns, empty_lines = parse(body, width, bare_na)
    names = _name_for_each(columns, names, rows, upload)
    unnamed = 1 if upload.read_as.get("row_names") else 0
    table = [RawColumn(name, columns[at], header.description(at - unnamed)) for at, name in enumerate(names)]
    table = grid.without_non_data(table, upload, empty_lines)
    del columns
    if bare_na:
        for column in table:
            column.values = without_empty(column.values)
    return table


def _start(text: bytearray, sep_line: re.Match[bytes] | None, upload: Upload) -> tuple[int, int]:
    """The byte and the line from which to look for the header."""
    line = upload.options.header_row
    if line is None:
        after_sep = sep_line.end() if sep_line else 0
        start = re.compile(rb"\n*").match(text, after_sep).end()  # type: ignore[union-attr]
        return start, 1 + text.count(b"\n", 0, start)
    if line == 1 and sep_line:
        raise Problem("invalid_request", "header_row=1 names Excel's `sep=` line. The line below it is 2.")
    start = 0
    for _ in range(line - 1):
        start = text.find(b"\n", start) + 1
        if start == len(text):
            raise no_header_at(upload, "line")
    if line > 1:
        upload.warn("rows_skipped", f"Skipped everything above line {line}, as `header_row` asks.")
    return start, line


def _blank(delimiter: str) -> str:
    """What an empty row may hold, as a regular expression."""
    return r"[ \t]" if delimiter == NONE else rf'[ \t{dialect.literal(delimiter)}]|""'


def _gaps(text: bytearray, start: int, delimiter: str) -> Generator[int, None, None]:
    """Where each run of empty rows and titles starts, other than within a quoted cell."""
    title = "" if delimiter in (NONE, SPACE) else rf'(?:"[^"\n]*+"|[^"\n{dialect.literal(delimiter)}]*+)'
    quotes = 0
    for run in re.compile(rf"\n(?:{title}(?:{_blank(delimiter)})*+\n)++".encode()).finditer(text, start):
        quotes, start = quotes + text.count(b'"', start, run.start()), run.start()
        if quotes % 2 == 0:
            yield start + 1


def _end_of_table(text: bytearray, start: int, delimiter: str, layout: Layout, upload: Upload) -> int:
    """Where the notes begin: the blocks at the end that follow an empty row and hold no data."""
    empty_rows = re.compile(rf"(?m)^(?:{_blank(delimiter)})*+\n|^```\n\Z".encode())
    end = len(text)
    notes: list[Line] = []
    for empty in reversed(list(empty_rows.finditer(text, max(start, end - _NOTES_BYTES)))):
        block = text[empty.end() : end]
        if block.count(b'"') % 2 and re.search(rf'"[{dialect.literal(delimiter)}\n]'.encode(), block):
            continue  # This empty line lies within a quoted cell.
        rows = list(dialect.split(block, delimiter, 0, 1, upload.limits.max_columns))
        if empty.start() == start or not all(map(layout.is_note, rows)):
            break
        notes, end = rows + notes, empty.start()
    report_notes(notes, upload)
    return end


def _names(found: Header[Line], width: int, delimiter: str, upload: Upload) -> list[str]:
    header, names = found.first, list(found.names)
    for name, is_quoted in zip(header.cells, header.quoted, strict=True):
        if not is_quoted and name.lstrip().startswith('"') and name.count('"') % 2:
            raise unreadable(f"On line {header.number}, the header, a quote opens and is not closed. Close it.")
    if header.is_comment and not header.quoted[0] and not upload.options.header_row:
        # NumPy and others write the header as a comment.
        if delimiter == SPACE and names[0] == "#" and len(names) > width:
            del names[0]
        elif names[0].startswith("# ") and not names[0].startswith("# of "):
            names[0] = names[0].removeprefix("# ")
    return names


def _width(names: list[str], rows: list[Line]) -> int:
    """The header's, unless the rows agree on one more cell, or on doing without its empty last ones."""
    usual = usual_width(rows) if any(len(row.cells) > 1 for row in rows) else 1
    agreed = sum(len(row.cells) == usual for row in rows) > len(rows) / 2 and len(rows[0].cells) == usual
    fits = usual == len(names) + 1 or (usual < len(names) and not "".join(names[usual:]).strip())
    return usual if agreed and fits else len(names)


def _name_for_each(columns: list[pa.ChunkedArray], names: list[str], rows: list[Line], upload: Upload) -> list[str]:
    """A header one short means a delimiter at the end of each row, or else R's row names, which are distinct."""
    if len(names) >= len(columns):
        return names[: len(columns)]
    if grid.is_empty(columns[-1], upload):
        return [*names, ""]
    first = columns[0].drop_null()
    if pc.count_distinct(first).as_py() < len(first) or any(not row.cells[0].strip() for row in rows):
        raise wrong_width(rows[0].number, len(columns), len(names), str(rows[0]))
    upload.read_as["row_names"] = True
    upload.warn("row_names", "The header is one name short, so the first column was taken as row names, as R writes.")
    return ["", *names]
