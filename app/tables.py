"""A table as a page of JSON, or whole as CSV or Parquet. Each is streamed, so its size costs no memory."""

import io
import re
from collections.abc import Iterator
from typing import Annotated, Any, Literal

import orjson
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet
from fastapi import Query, Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, ConfigDict, Field

from estimation.contract.result import JSON_CELLS

DEFAULT_LIMIT = 1_000
MEDIA_TYPES = {"csv": "text/csv", "parquet": "application/vnd.apache.parquet"}

_CELLS_AT_ONCE = 1_000_000
_CHUNK_BYTES = 2**18
_FORMULA = r"^([\t\r]|\s*[=+\-@＝＋－＠])"


class TableOptions(BaseModel):
    model_config = ConfigDict(extra="forbid")

    format: Literal["json", "csv", "parquet"] = "json"
    limit: int | None = Field(None, ge=0, le=100_000, description="Rows: 1,000 of JSON by default, and all of a file.")
    offset: int = Field(0, ge=0, le=2**53, description="Rows to skip.")


TableQuery = Annotated[TableOptions, Query()]


def reply(table: pa.Table, name: str, options: TableOptions) -> Response:
    rest = table.slice(min(options.offset, table.num_rows))
    if options.format == "json":
        pieces = _json(rest.slice(0, DEFAULT_LIMIT if options.limit is None else options.limit), table.num_rows)
        return StreamingResponse(_gathered(pieces), media_type="application/json")
    write = _csv if options.format == "csv" else _parquet
    file_name = re.sub(r"[^A-Za-z0-9_-]+", "_", name)[:80]
    headers = {"Content-Disposition": f'attachment; filename="{file_name}.{options.format}"'}
    return StreamingResponse(write(rest.slice(0, options.limit)), 200, headers, MEDIA_TYPES[options.format])


def cells(field: pa.Field, column: pa.ChunkedArray) -> list[Any]:
    """A column's values for orjson, which writes what is not finite as null."""
    column = _decoded(column)
    if field.metadata and JSON_CELLS in field.metadata:
        return [None if cell is None else orjson.Fragment(cell) for cell in column.to_pylist()]
    if pa.types.is_temporal(column.type):  # Arrow knows years that Python's dates do not.
        column = _iso_text(column)
    return column.to_pylist()


def _json(table: pa.Table, total: int) -> Iterator[bytes]:
    yield b'{"total":%d,"data":{' % total
    for position, (field, column) in enumerate(zip(table.schema, table.columns, strict=True)):
        yield b"," * bool(position) + orjson.dumps(field.name) + b":" + orjson.dumps(cells(field, column))
    yield b"}}"


def _gathered(pieces: Iterator[bytes]) -> Iterator[bytes]:
    chunk = bytearray()
    for piece in pieces:
        chunk += piece
        if len(chunk) >= _CHUNK_BYTES:
            yield bytes(chunk)
            chunk.clear()
    yield bytes(chunk)


def _csv(table: pa.Table) -> Iterator[bytes]:
    names = _neutralized(pa.array(table.column_names, pa.string())).to_pylist()
    for number, rows in enumerate(_blocks(table)):
        columns = [_as_csv(_decoded(column)) for column in rows.columns]
        sink = pa.BufferOutputStream()
        pyarrow.csv.write_csv(pa.table(columns, names), sink, pyarrow.csv.WriteOptions(include_header=number == 0))
        yield sink.getvalue().to_pybytes()


def _as_csv(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if pa.types.is_nested(column.type):
        return pa.array(
            [None if cell is None else orjson.dumps(cell).decode() for cell in column.to_pylist()], "string"
        )
    if pa.types.is_timestamp(column.type):
        return _iso_text(column)
    is_text = pa.types.is_string(column.type) or pa.types.is_large_string(column.type)
    return _neutralized(column) if is_text else column


def _neutralized(text: pa.ChunkedArray) -> pa.ChunkedArray:
    """An apostrophe keeps a spreadsheet from running the cell as a formula."""
    return pc.replace_substring_regex(text, _FORMULA, r"'\1", max_replacements=1)


def _parquet(table: pa.Table) -> Iterator[bytes]:
    sink = _Spool()
    schema = pa.schema(field.with_type(_plain_type(field.type)) for field in table.schema)
    with pyarrow.parquet.ParquetWriter(sink, schema) as writer:
        for rows in _blocks(table):
            writer.write_table(rows.cast(schema))
            yield sink.take()
    yield sink.take()


class _Spool(io.BytesIO):
    """A file that gives up what has been written to it so far."""

    def take(self) -> bytes:
        written = self.getvalue()
        self.seek(0)
        self.truncate()
        return written


def _blocks(table: pa.Table) -> Iterator[pa.Table]:
    rows = max(1_000, _CELLS_AT_ONCE // max(1, table.num_columns))
    return (table.slice(start, rows) for start in range(0, max(1, table.num_rows), rows))


def _decoded(column: pa.ChunkedArray) -> pa.ChunkedArray:
    return column.cast(_plain_type(column.type))


def _plain_type(kind: pa.DataType) -> pa.DataType:
    return kind.value_type if pa.types.is_dictionary(kind) else kind


def _iso_text(column: pa.ChunkedArray) -> pa.ChunkedArray:
    text = pc.replace_substring(column.cast(pa.string()), " ", "T")
    return pc.replace_substring_regex(text, r"\.0+$", "")
