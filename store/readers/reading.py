"""The way in: unpack a file, tell its format, read its columns, and give them names and types."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyarrow as pa

from estimation.design import metadata
from estimation.notices import Notice
from store.readers.archives import unpacked
from store.readers.formats import read_any_format
from store.readers.options import ReadLimits, ReadOptions
from store.readers.upload import Upload

_TYPE_NAMES = {
    pa.float64(): "number",
    pa.int64(): "integer",
    pa.bool_(): "boolean",
    pa.date32(): "date",
    pa.timestamp("us"): "date",
    pa.dictionary(pa.int32(), pa.string()): "text",
}


@dataclass(frozen=True)
class Reading:
    table: pa.Table
    """One chunk a column, of float64 without NaN, int64, bool, date32, timestamp[us] or dictionary-encoded text."""
    read_as: dict[str, Any]
    warnings: list[Notice]


def read_table(path: Path, options: ReadOptions, limits: ReadLimits) -> Reading:
    """Read the file at `path`, whatever its name, or raise a `Problem`. Scratch files come and go beside it."""
    limits.require_bytes(path.stat().st_size)
    upload = Upload(options, limits)
    with unpacked(path, upload) as plain:
        table = read_any_format(plain, upload)
    return Reading(table, upload.read_as, upload.warnings())


def describe_columns(table: pa.Table) -> list[dict[str, Any]]:
    described = []
    for field, column in zip(table.schema, table.columns, strict=True):
        entry = {"name": field.name, "type": _TYPE_NAMES[field.type], "missing": column.null_count}
        if description := (field.metadata or {}).get(metadata.DESCRIPTION):
            entry["description"] = description.decode()
        described.append(entry)
    return described
