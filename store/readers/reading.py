"""The entry point: unpack a file, detect its format, read its columns, and give them names and types."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyarrow as pa

from estimation.notices import Notice
from store.readers.archives import unpacked
from store.readers.formats import read_any_format
from store.readers.options import ReadLimits, ReadOptions
from store.readers.parent import Parent
from store.readers.upload import Upload


@dataclass(frozen=True)
class Reading:
    table: pa.Table
    """One chunk a column, of float64 without NaN, int64, bool, date32, timestamp[us] or dictionary-encoded text."""
    read_as: dict[str, Any]
    warnings: list[Notice]


def read_table(path: Path, options: ReadOptions, limits: ReadLimits, parent: Parent | None = None) -> Reading:
    """Read the file at `path`, whatever its name, or raise a `Problem`. Scratch files are made and removed beside it.

    With a `parent`, the table has that dataset's columns and types, except that integers and dates may widen.
    """
    limits.require_bytes(path.stat().st_size)
    upload = Upload(options, limits, parent)
    with unpacked(path, upload) as plain:
        table = read_any_format(plain, upload)
    return Reading(table, upload.read_as, upload.warnings())
