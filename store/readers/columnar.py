"""Reads Parquet and Arrow."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet

from estimation.design import metadata
from estimation.errors import quoted, shortened
from store.readers.archives import first_bytes
from store.readers.native import json_text
from store.readers.upload import RawColumn, Upload, unreadable

_UNNAMED_INDEX = re.compile(r"__index_level_([0-9]+)__")


def read_parquet(path: Path, upload: Upload) -> list[RawColumn]:
    upload.is_format("parquet")
    with reporting_damage("Parquet"):
        footer = pyarrow.parquet.read_metadata(path)
        groups = [footer.row_group(at) for at in range(footer.num_row_groups)]
        selected = upload.selected(footer.schema.to_arrow_schema().names)
        leaves = {at: footer.schema.column(at) for at in range(footer.num_columns)}
        if selected:
            leaves = {at: leaf for at, leaf in leaves.items() if _is_part_of(leaf.path, selected)}
        upload.limits.require_shape(max(footer.num_rows, sum(abs(group.num_rows) for group in groups)), len(leaves))
        upload.limits.require_bytes(
            sum(abs(group.column(at).total_uncompressed_size) for group in groups for at in leaves)
        )
        texts = [
            at
            for at, leaf in leaves.items()
            if leaf.path == leaf.name and all(_is_coded_text(group.column(at)) for group in groups)
        ]
        # INT96 times would be read as nanoseconds, which wrap around outside the years 1677 to 2262.
        with pyarrow.parquet.ParquetFile(
            path, metadata=footer, read_dictionary=texts, coerce_int96_timestamp_unit="us"
        ) as file:
            return raw_columns(file.read(selected), upload)


def _is_part_of(path: str, names: list[str]) -> bool:
    return any(path == name or path.startswith(f"{name}.") for name in names)


def _is_coded_text(chunk: pyarrow.parquet.ColumnChunkMetaData) -> bool:
    """Such text is read as a dictionary, in which one long value in a million rows stays one value."""
    plain_or_coded = not any(encoding.startswith("DELTA") for encoding in chunk.encodings)
    return chunk.physical_type == "BYTE_ARRAY" and chunk.has_dictionary_page and plain_or_coded


def read_arrow(path: Path, upload: Upload) -> list[RawColumn]:
    upload.is_format("arrow")
    with reporting_damage("Arrow"), pa.OSFile(str(path)) as source:
        batches: Iterable[pa.RecordBatch]
        if first_bytes(path).startswith(b"ARROW1"):
            reader = pa.ipc.open_file(source)
            batches = map(reader.get_batch, range(reader.num_record_batches))
        else:
            batches = reader = pa.ipc.open_stream(source)
        kept, rows, size = [], 0, 0
        for batch in batches:
            batch.validate()
            rows, size = rows + batch.num_rows, size + sum(_own_bytes(column) for column in batch.columns)
            upload.limits.require_shape(rows, batch.num_columns)
            upload.limits.require_bytes(size)
            kept.append(batch)
        return raw_columns(pa.Table.from_batches(kept, reader.schema), upload)


def _own_bytes(values: pa.Array) -> int:
    """Leaves out a dictionary, which batches share."""
    return (values.indices if pa.types.is_dictionary(values.type) else values).get_total_buffer_size()


@contextmanager
def reporting_damage(format_name: str) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError, OverflowError) as error:
        cause = shortened("".join(filter(str.isprintable, str(error))))
        raise unreadable(f"This {format_name} file is damaged or cut short ({cause}). Save it again.") from error


def _is_nested(kind: pa.DataType) -> bool:
    if isinstance(kind, pa.BaseExtensionType):
        return _is_nested(kind.storage_type)
    return _is_nested(kind.value_type) if pa.types.is_dictionary(kind) else pa.types.is_nested(kind)


def raw_columns(table: pa.Table, upload: Upload) -> list[RawColumn]:
    """The columns of an Arrow table, with what pandas keeps in its metadata."""
    table.validate(full=True)
    periods, columns = _pandas_periods(table.schema), []
    for field, values in zip(table.schema, table.columns, strict=True):
        if field.name in periods:
            values = _first_days(values, periods[field.name])
        elif _is_nested(field.type):
            values = json_text(field.name, values.to_pylist(), upload)
        description = (field.metadata or {}).get(metadata.DESCRIPTION, b"").decode()
        columns.append(RawColumn(field.name, values, description, text="declared"))
    return _range_index(table) + [column for column in columns if _keep_unless_row_numbers(column, upload)]


def _range_index(table: pa.Table) -> list[RawColumn]:
    """pandas saves a range as its start and its step, and not as a column. With a name, such as year, it is data."""
    columns = []
    for index in (table.schema.pandas_metadata or {}).get("index_columns", []):
        if isinstance(index, dict) and index.get("name") is not None and str(index["name"]) not in table.column_names:
            numbers = range(index["start"], index["stop"], index["step"])
            if len(numbers) == table.num_rows:  # Another program may have changed the rows and kept the metadata.
                columns.append(RawColumn(str(index["name"]), pa.array(numbers, pa.int64())))
    return columns


def _keep_unless_row_numbers(column: RawColumn, upload: Upload) -> bool:
    """An index without a name is what filtering left of the row numbers, if it is integers. Any other is data."""
    if not (level := _UNNAMED_INDEX.fullmatch(column.name)):
        return True
    if pa.types.is_integer(column.values.type):
        upload.warn("fields_skipped", "Skipped pandas' index, which has no name. Name it if it holds data.")
        return False
    column.name = "index" if level[1] == "0" else f"level_{level[1]}"
    upload.warn("columns_renamed", f"pandas' index has no name, and is called {quoted([column.name])}.")
    return True


def _pandas_periods(schema: pa.Schema) -> dict[str, str]:
    """The frequency of each column that pandas saved as a count of months, quarters or the like."""
    return {
        column["field_name"]: period[1]
        for column in (schema.pandas_metadata or {}).get("columns", [])
        if (period := re.fullmatch(r"period\[(.+)\]", str(column.get("numpy_type"))))
    }


def _first_days(values: pa.ChunkedArray, frequency: str) -> pa.Array:
    import pandas as pd

    ordinals = values.cast(pa.int64()).fill_null(pd.NaT.value).to_numpy()
    return pa.array(pd.PeriodIndex.from_ordinals(ordinals, freq=frequency).to_timestamp())
