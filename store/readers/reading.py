"""The way in: unpack a file, tell its format, read its columns, and give them names and types."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyarrow as pa

from estimation.notices import Notice
from store.readers.archives import unpacked
from store.readers.formats import read_any_format
from store.readers.options import ReadLimits, ReadOptions
from store.readers.upload import Upload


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
