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
from store.readers.upload import RawColumn, Upload, unreadable


def read_parquet(path: Path, upload: Upload) -> list[RawColumn]:
    upload.is_format("parquet")
    with _reporting_damage("Parquet"):
        footer = pyarrow.parquet.read_metadata(path)
        groups = [footer.row_group(at) for at in range(footer.num_row_groups)]
        upload.limits.require_shape(
            max(footer.num_rows, sum(abs(group.num_rows) for group in groups)), footer.num_columns
        )
        upload.limits.require_bytes(sum(abs(group.total_byte_size) for group in groups))
        _require_flat(footer.schema.to_arrow_schema())
        texts = [at for at in range(footer.num_columns) if all(_is_coded_text(group.column(at)) for group in groups)]
        with pyarrow.parquet.ParquetFile(path, metadata=footer, read_dictionary=texts) as file:
            return _columns(file.read())


def _is_coded_text(chunk: pyarrow.parquet.ColumnChunkMetaData) -> bool:
    """Such text is read as a dictionary, in which one long value in a million rows stays one value."""
    plain_or_coded = not any(encoding.startswith("DELTA") for encoding in chunk.encodings)
    return chunk.physical_type == "BYTE_ARRAY" and chunk.has_dictionary_page and plain_or_coded


def read_arrow(path: Path, upload: Upload) -> list[RawColumn]:
    upload.is_format("arrow")
    with _reporting_damage("Arrow"), pa.OSFile(str(path)) as source:
        batches: Iterable[pa.RecordBatch]
        if first_bytes(path).startswith(b"ARROW1"):
            reader = pa.ipc.open_file(source)
            batches = map(reader.get_batch, range(reader.num_record_batches))
        else:
            batches = reader = pa.ipc.open_stream(source)
        _require_flat(reader.schema)
        kept, rows, size = [], 0, 0
        for batch in batches:
            batch.validate()
            rows, size = rows + batch.num_rows, size + sum(_own_bytes(column) for column in batch.columns)
            upload.limits.require_shape(rows, batch.num_columns)
            upload.limits.require_bytes(size)
            kept.append(batch)
        return _columns(pa.Table.from_batches(kept, reader.schema))


def _own_bytes(values: pa.Array) -> int:
    """Leaves out a dictionary, which batches share."""
    return (values.indices if pa.types.is_dictionary(values.type) else values).get_total_buffer_size()


@contextmanager
def _reporting_damage(format_name: str) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError) as error:
        cause = shortened("".join(filter(str.isprintable, str(error))))
        raise unreadable(f"This {format_name} file is damaged or cut short ({cause}). Save it again.") from error


def _require_flat(schema: pa.Schema) -> None:
    if nested := [field.name for field in schema if _is_nested(field.type)]:
        raise unreadable(
            f"The cells of {quoted(nested)} hold lists or records. Spread them over plain columns, or leave them out."
        )


def _is_nested(kind: pa.DataType) -> bool:
    if isinstance(kind, pa.BaseExtensionType):
        return _is_nested(kind.storage_type)
    return _is_nested(kind.value_type) if pa.types.is_dictionary(kind) else pa.types.is_nested(kind)


def _columns(table: pa.Table) -> list[RawColumn]:
    table.validate(full=True)
    periods = _pandas_periods(table.schema)
    return [
        RawColumn(
            field.name,
            _first_days(values, periods[field.name]) if field.name in periods else values,
            (field.metadata or {}).get(metadata.DESCRIPTION, b"").decode(),
        )
        for field, values in zip(table.schema, table.columns, strict=True)
    ]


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
