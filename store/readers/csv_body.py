"""Splits the body of a text file into columns of text with Arrow's parser, and finds the line of any damage.

That parser is lenient about quotes: an unclosed one swallows the rest of the file. So they are checked first.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from estimation.design.cells.strings import SPACES
from estimation.errors import Problem, quoted
from store.readers.dialect import NONE, QUOTED, SPACE, literal, padding
from store.readers.options import require_room
from store.readers.upload import counted, unreadable

_BLOCK = 2**22
_MOST_BLANK_LINES = 10**7


@dataclass
class Body:
    """The lines below the header and above any notes."""

    text: bytearray
    first_line: int
    delimiter: str

    def line_at(self, position: int) -> int:
        starts = range(0, position, _BLOCK)
        return self.first_line + sum(self.text.count(b"\n", at, min(at + _BLOCK, position)) for at in starts)

    def matches(self, pattern: str) -> bool:
        return pc.match_substring_regex(self._as_array(), pattern)[0].as_py()

    def rewrite(self, pattern: str, replacement: str) -> None:
        self.text = bytearray(pc.replace_substring_regex(self._as_array(), pattern, replacement)[0].as_buffer())

    def _as_array(self) -> pa.Array:
        """The text as a single value, so that RE2 searches it in linear time and without holding the GIL."""
        offsets = pa.array([0, len(self.text)], pa.int64()).buffers()[1]
        return pa.Array.from_buffers(pa.large_binary(), 1, [None, offsets, pa.py_buffer(self.text)])


def parse(body: Body, width: int, bare_na_is_missing: bool) -> tuple[list[pa.ChunkedArray], int]:
    """The columns, and how many empty lines were left out. Null stands for a bare NA, or else for an empty cell."""
    lines = body.line_at(len(body.text)) - body.first_line
    require_room(2 * len(body.text) + 12 * lines * width)
    has_quotes = b'"' in body.text
    if has_quotes:
        _check_quotes(body)
    if body.delimiter == SPACE and body.matches(r"\t|  |\n | \n|\A "):
        _close_up_spaces(body, has_quotes)
    missing = ["NA" if bare_na_is_missing else ""]
    try:
        table = _read(body, width, missing, has_quotes)
    except pa.ArrowInvalid:
        table = _read_carefully(body, width, missing, has_quotes)
    empty_lines = lines - table.num_rows
    if empty_lines and has_quotes:
        empty_lines -= sum(pc.sum(pc.count_substring(column, "\n"), min_count=0).as_py() for column in table.columns)
    return table.columns, empty_lines


def _cell(delimiter: str, padded: bool) -> str:
    """A well-formed cell and the mark after it. A quote within bare text, as in 5" nail, is text."""
    mark, pad = literal(delimiter), padding(delimiter)
    if delimiter == SPACE:
        return rf'(?:{QUOTED}|[^"{mark}\n][^{mark}\n]*|)[{mark}\n]'
    around = f"[{pad}]*" if padded else ""
    return rf'(?:{around}{QUOTED}{around}|[{pad}]*(?:[^"{pad}{mark}\n][^{mark}\n]*)?)[{mark}\n]'


def _check_quotes(body: Body) -> None:
    """Refuse a quote that is not closed at the end of its cell, and bring the others to the form that Arrow reads."""
    if body.matches(rf"\A(?:{_cell(body.delimiter, padded=False)})*\z"):
        return
    cell = _cell(body.delimiter, padded=True)
    if not body.matches(rf"\A(?:{cell})*\z"):
        escaped = Body(body.text.replace(b'\\"', b'""'), body.first_line, body.delimiter)
        if not escaped.matches(rf"\A(?:{cell})*\z"):
            raise _unclosed_quote(body, cell)
        body.text = escaped.text
    if body.delimiter != SPACE:
        mark, pad = literal(body.delimiter), padding(body.delimiter)
        body.rewrite(rf'[{pad}]*(?:({QUOTED})[{pad}]*|([^"{mark}\n][^{mark}\n]*|))([{mark}\n])', r"\1\2\3")


def _unclosed_quote(body: Body, cell: str) -> Problem:
    good_cells, position = re.compile(f"(?:{cell}){{1,1000}}".encode()), 0
    while match := good_cells.match(body.text, position):
        position = match.end()
    shown = body.text[position : position + 60].partition(b"\n")[0].decode(errors="ignore")
    return unreadable(
        f"On line {body.line_at(position)} a quote opens and is not closed at the end of its cell: {shown.strip()} "
        '… Close it, and write a quote within quoted text as two ("").'
    )


def _close_up_spaces(body: Body, has_quotes: bool) -> None:
    """Turn each run of spaces between cells into one delimiter."""
    if has_quotes:
        body.rewrite(rf"[ \t]*({QUOTED}|[^ \t\n]+)[ \t]*", rf"\1{NONE}")
    else:
        body.rewrite(r"[ \t]+", NONE)
    mark = NONE.encode()
    body.text = body.text.replace(mark + b"\n", b"\n").replace(b"\n" + mark, b"\n").removeprefix(mark)
    body.delimiter = NONE


def _read(
    body: Body, width: int, missing: list[str], has_quotes: bool, on_ragged_row: Callable[[Any], str] | None = None
) -> pa.Table:
    names = [str(at) for at in range(width)]
    careful = on_ragged_row is not None
    return pyarrow.csv.read_csv(
        pa.BufferReader(pa.py_buffer(body.text)),
        pyarrow.csv.ReadOptions(
            column_names=names,
            use_threads=not careful and len(body.text) > _BLOCK,
            block_size=2**28 if careful else max(_BLOCK, 4096 * width),
        ),
        pyarrow.csv.ParseOptions(
            delimiter=body.delimiter, newlines_in_values=has_quotes, invalid_row_handler=on_ragged_row
        ),
        pyarrow.csv.ConvertOptions(
            check_utf8=False,
            column_types=dict.fromkeys(names, pa.string()),
            null_values=missing,
            strings_can_be_null=True,
            quoted_strings_can_be_null=False,
        ),
    )


def _read_carefully(body: Body, width: int, missing: list[str], has_quotes: bool) -> pa.Table:
    """In order and on one thread, passing over lines of spaces and delimiters, and stopping at any other misfit."""
    ragged, blanks = [], count()

    def on_ragged_row(row: pyarrow.csv.InvalidRow) -> str:
        if not row.text.replace('""', "").strip(SPACES + body.delimiter) and next(blanks) < _MOST_BLANK_LINES:
            return "skip"
        ragged.append(row)
        return "error"

    try:
        return _read(body, width, missing, has_quotes, on_ragged_row)
    except pa.ArrowInvalid as error:
        if not ragged:
            raise unreadable("The file has a line too long to be a row of a table. Check its line ends.") from error
    row = ragged[0].text.encode() + b"\n"
    position = 0 if body.text.startswith(row) else body.text.find(b"\n" + row) + 1
    shown = ragged[0].text.replace(NONE, " ")
    raise wrong_width(body.line_at(position), ragged[0].actual_columns, width, shown)


def wrong_width(line: int, cells: int, width: int, shown: str) -> Problem:
    remedy = "Put text that holds the delimiter in quotes" if cells > width else "Complete or remove the line"
    return unreadable(
        f"Line {line} has {counted(cells, 'cell')} where the table has {counted(width, 'column')}: {quoted([shown])}. "
        f"{remedy}, or give the option `delimiter` or `header_row` if the table was not recognized."
    )
