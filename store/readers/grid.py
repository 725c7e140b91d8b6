"""Drops what lies inside a table but is not data: empty rows and columns, totals, repeated headers."""

import math
import re
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from estimation.design.cells import numbers
from estimation.design.cells.strings import SPACES, holds, one_chunk, trimmed
from estimation.errors import quoted
from store.readers.layout import SOURCE_LINE
from store.readers.upload import RawColumn, Upload, counted

_TOTAL = re.compile(r"(?i)(?:grand )?(?:totals?|totaal|totale|sum|summe|gesamt|insgesamt)\s*:?")


def without_non_data(columns: list[RawColumn], upload: Upload, empty_lines: int = 0) -> list[RawColumn]:
    """`empty_lines` were left out before the rows were split into cells."""
    kept = [column for column in columns if column.name.strip(SPACES) or not is_empty(column.values, upload)]
    if skipped := len(columns) - len(kept):
        upload.warn("empty_columns_skipped", f"Skipped {counted(skipped, 'empty column')} without a name.")
    if not kept:
        return kept
    rows = len(kept[0].values)
    if len(kept) > 1:
        kept = _without_rows(kept, _rows_where(kept, lambda values, _: _are_blank(values, upload)))
    if empty_rows := empty_lines + rows - len(kept[0].values):
        upload.warn("empty_rows_skipped", f"Skipped {counted(empty_rows, 'empty row')}.")
    return _without_closing_row(_without_repeated_headers(kept, upload), upload)


def is_empty(values: pa.Array | pa.ChunkedArray, upload: Upload) -> bool:
    return holds(_are_blank(values[:100], upload)) and holds(_are_blank(values, upload))


def _are_blank(values: pa.Array | pa.ChunkedArray, upload: Upload) -> pa.Array:
    """R's NA is a missing value, but no blank: a row or a column of them is part of the table."""
    blank = (trimmed(values) if values.type == pa.string() else values).is_null()
    return pc.and_(blank, values.is_valid()) if upload.read_as.get("bare_na_is_missing") else blank


def _rows_where(columns: list[RawColumn], test: Callable[[pa.Array, str], pa.Array]) -> pa.Array:
    """The rows in which every cell passes. After the first column there are seldom any left to test."""
    rows = pc.indices_nonzero(one_chunk(test(columns[0].values, columns[0].name)))
    for column in columns[1:]:
        if len(rows):
            rows = rows.filter(one_chunk(test(column.values.take(rows), column.name)))
    return rows


def _without_rows(columns: list[RawColumn], rows: pa.Array) -> list[RawColumn]:
    if not len(rows):
        return columns
    keep = np.ones(len(columns[0].values), bool)
    keep[rows.to_numpy()] = False
    for column in columns:
        column.values = column.values.filter(keep)
        column.numerals = None if column.numerals is None else column.numerals.filter(keep)
    return columns


def _without_repeated_headers(columns: list[RawColumn], upload: Upload) -> list[RawColumn]:
    """Files that were joined end to end repeat their header."""
    named = [column for column in columns if column.name.strip(SPACES)]
    if len(named) < 2 or any(column.values.type != pa.string() for column in named):
        return columns
    rows = _rows_where(named, lambda values, name: pc.equal(pc.utf8_trim(values, SPACES), name.strip(SPACES)))
    if len(rows):
        upload.warn("rows_skipped", f"Skipped {counted(len(rows), 'row')} that only repeated the header.")
    return _without_rows(columns, rows)


def _without_closing_row(columns: list[RawColumn], upload: Upload) -> list[RawColumn]:
    """A source or a total in the last row. Total could also be a firm, so it is dropped only if it is the sum."""
    last = len(columns[0].values) - 1
    if last < 2:
        return columns
    cells = (str(cell).strip(SPACES) for column in columns[:5] if (cell := column.values[last].as_py()) is not None)
    label = next(filter(None, cells), "")
    filled = (not is_empty(each.values[last:], upload) for each in columns)
    if re.match(SOURCE_LINE, label) and sum(filled) == 1 < len(columns):
        upload.warn("notes_skipped", f"Skipped a note in the last row: {quoted([label])}.")
        return _without_rows(columns, pa.array([last]))
    if not _TOTAL.fullmatch(label):
        return columns
    if any(_adds_up(column.values) for column in columns):
        upload.warn("total_skipped", f"Skipped the last row, {quoted([label])}, which adds up the others.")
        return _without_rows(columns, pa.array([last]))
    upload.warn("total_kept", f"The last row, {quoted([label])}, was kept as data. Remove it if it is a total.")
    return columns


def _adds_up(values: pa.Array | pa.ChunkedArray) -> bool:
    cells = trimmed(one_chunk(values).cast(pa.string()))
    for mark in numbers.MARKS:
        numeric = numbers.are_numbers(cells, mark)
        if numeric[-1].as_py() and (parsed := numbers.parse(cells.filter(numeric), mark)) is not None:
            amounts = parsed.cast(pa.float64(), safe=False)
            total, added = amounts[-1].as_py(), pc.sum(amounts[:-1], min_count=2).as_py()
            if total and added and math.isclose(total, added, rel_tol=1e-3):
                return True
    return False
