"""A table as a page of JSON, or as a CSV, Parquet or Arrow file. Each is streamed, so its size costs no memory."""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet
from fastapi import Query, Request, Response
from pydantic import Field
from starlette.concurrency import run_in_threadpool

from app import etags
from app.parameters import QueryOptions
from app.service import Service
from app.streaming import download, streamed
from estimation.contract.result import JSON_CELLS
from estimation.table_queries import select_columns
from store import table_reading
from store.table_reading import TableAddress

DEFAULT_LIMIT = 1_000
MEDIA_TYPES = {
    "csv": "text/csv",
    "parquet": "application/vnd.apache.parquet",
    "arrow": "application/vnd.apache.arrow.stream",
}

_BLOCK_BYTES = 2**18
"""About this much of a table is encoded at a time, which bounds what a stalled download holds."""
_ROW_GROUP_BYTES = 2**21
"""Parquet takes larger blocks, since its readers are slow on many small row groups."""
_MIN_BLOCK_ROWS = 64
_SPREADSHEET_FORMULA = r"^([\t\r]|\s*[=+\-@＝＋－＠])"


class TableOptions(QueryOptions):
    format: Literal["json", "csv", "parquet", "arrow"] = "json"
    where: str | None = Field(None, description="An expression. Keeps the rows where it is true.")
    columns: list[str] = Field([], description="A column to give, which may repeat. By default, all of them.")
    sort: list[str] = Field([], max_length=100, description="A column to sort by, which may repeat. `-name` descends.")
    limit: int | None = Field(None, ge=0, le=100_000, description="Rows: 1,000 of JSON by default, and all of a file.")
    offset: int = Field(0, ge=0, le=2**53, description="Rows to skip.")

    @property
    def window(self) -> slice:
        limit = DEFAULT_LIMIT if self.limit is None and self.format == "json" else self.limit
        return slice(self.offset, None if limit is None else self.offset + limit)


TableQuery = Annotated[TableOptions, Query()]


async def reply(request: Request, service: Service, address: TableAddress, options: TableOptions) -> Response:
    whole = await run_in_threadpool(address.load, service.store)
    headers = etags.headers(request, address.id, address.name or "")
    if unchanged := etags.not_modified(request, headers):
        return unchanged
    table = select_columns(whole, options.columns)
    if options.where is None and not options.sort:
        total, rows = table.num_rows, _Rows(table[options.window])
    else:
        query = (service.settings, address, options.where, options.sort, options.window)
        total, positions = await service.table_queries.call(table_reading.query, *query)
        rows = _Rows(table, positions)
    if options.format == "json":
        return await run_in_threadpool(streamed, _json(rows, total), "application/json", headers)
    file_name = re.sub(r"[^A-Za-z0-9_-]+", "_", address.name or address.id)[:80]
    headers["Content-Disposition"] = f'attachment; filename="{file_name}.{options.format}"'
    pieces = {"csv": _csv, "parquet": _parquet, "arrow": _arrow}[options.format](rows)
    return await download(pieces, MEDIA_TYPES[options.format], headers)


@dataclass(frozen=True)
class _Rows:
    """A table, or its rows at some positions, which are gathered only a block at a time."""

    table: pa.Table
    positions: np.ndarray | None = None

    @property
    def schema(self) -> pa.Schema:
        return pa.schema(field.with_type(_plain_type(field.type)) for field in self.table.schema)

    def blocks(self, block_bytes: int = _BLOCK_BYTES) -> Iterator[pa.Table]:
        """At least one block, with plain text in place of dictionaries."""
        count, schema = self.table.num_rows if self.positions is None else len(self.positions), self.schema
        row_bytes = sum(_cell_bytes(column) for column in self.table.columns)
        step = max(_MIN_BLOCK_ROWS, block_bytes // max(1, row_bytes))
        for start in range(0, max(1, count), step):
            if self.positions is None:
                yield self.table.slice(start, step).cast(schema)
            else:
                yield _take(self.table, self.positions[start : start + step], schema)


def _cell_bytes(column: pa.ChunkedArray) -> int:
    """The typical size of a cell once it is decoded."""
    if pa.types.is_dictionary(column.type) and column.num_chunks:
        column = column.chunk(0).dictionary
    return max(8, column.nbytes // max(1, len(column)))


def _take(table: pa.Table, positions: np.ndarray, schema: pa.Schema) -> pa.Table:
    """The rows at these positions. Arrow's own `take` would first join all chunks of the table, for every block."""
    batches = table.to_batches()
    starts = np.cumsum([0, *(batch.num_rows for batch in batches)])
    owners = np.searchsorted(starts, positions, side="right") - 1
    taken = [batches[at].take(positions[owners == at] - starts[at]).cast(schema) for at in np.unique(owners)]
    gathered = pa.Table.from_batches(taken, schema)
    return gathered.take(np.argsort(np.argsort(owners, kind="stable"))) if len(taken) > 1 else gathered


def cells(field: pa.Field, column: pa.ChunkedArray) -> list[Any]:
    """A column's values for orjson, which writes what is not finite as null."""
    column = column.cast(_plain_type(column.type))
    if field.metadata and JSON_CELLS in field.metadata:
        return [None if cell is None else orjson.Fragment(cell) for cell in column.to_pylist()]
    if pa.types.is_temporal(column.type):  # Arrow supports years that Python's dates do not.
        column = _iso_text(column)
    return column.to_pylist()


def _json(rows: _Rows, total: int) -> Iterator[bytes]:
    yield b'{"total":%d,"data":{' % total
    for position, field in enumerate(rows.table.schema):
        yield b"," * bool(position) + orjson.dumps(field.name) + b":["
        for number, block in enumerate(_Rows(rows.table.select([position]), rows.positions).blocks()):
            yield b"," * bool(number) + orjson.dumps(cells(field, block.column(0)))[1:-1]
        yield b"]"
    yield b"}}"


def _csv(rows: _Rows) -> Iterator[bytes]:
    names = _without_formulas(pa.array(rows.table.column_names, pa.string())).to_pylist()
    for number, block in enumerate(rows.blocks()):
        sink, options = pa.BufferOutputStream(), pyarrow.csv.WriteOptions(include_header=number == 0)
        pyarrow.csv.write_csv(pa.table([_csv_column(column) for column in block.columns], names), sink, options)
        yield sink.getvalue().to_pybytes()


def _csv_column(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if pa.types.is_nested(column.type):
        return pa.array(
            [None if cell is None else orjson.dumps(cell).decode() for cell in column.to_pylist()], "string"
        )
    if pa.types.is_timestamp(column.type):
        return _iso_text(column)
    is_text = pa.types.is_string(column.type) or pa.types.is_large_string(column.type)
    return _without_formulas(column) if is_text else column


def _without_formulas(text: pa.ChunkedArray) -> pa.ChunkedArray:
    """An apostrophe keeps a spreadsheet from running the cell as a formula."""
    return pc.replace_substring_regex(text, _SPREADSHEET_FORMULA, r"'\1", max_replacements=1)


def _parquet(rows: _Rows) -> Iterator[bytes]:
    sink = _DrainableFile()
    return _written(pyarrow.parquet.ParquetWriter(sink, rows.schema), sink, rows.blocks(_ROW_GROUP_BYTES))


def _arrow(rows: _Rows) -> Iterator[bytes]:
    sink = _DrainableFile()
    return _written(pa.ipc.new_stream(sink, rows.schema), sink, rows.blocks())


def _written(writer: Any, sink: "_DrainableFile", blocks: Iterator[pa.Table]) -> Iterator[bytes]:
    with writer:
        for block in blocks:
            writer.write_table(block)
            yield sink.drain()
    yield sink.drain()


class _DrainableFile(io.BytesIO):
    def drain(self) -> bytes:
        """Return what has been written since the last call, and forget it."""
        written = self.getvalue()
        self.seek(0)
        self.truncate()
        return written


def _plain_type(kind: pa.DataType) -> pa.DataType:
    return kind.value_type if pa.types.is_dictionary(kind) else kind


def _iso_text(column: pa.ChunkedArray) -> pa.ChunkedArray:
    text = pc.replace_substring(column.cast(pa.string()), " ", "T")
    return pc.replace_substring_regex(text, r"\.0+$", "")
