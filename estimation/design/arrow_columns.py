"""From a dataset's Arrow columns to the language's, without copying where that can be avoided."""

import json

import numpy as np
import pyarrow as pa

from estimation.design.cells.numbers import as_typed
from estimation.design.metadata import AMBIGUOUS_DATES, STRAY_TEXT
from estimation.language.column import Column


def stored_column(table: pa.Table, name: str) -> Column:
    chunks = table.column(name)
    array = chunks.chunk(0) if chunks.num_chunks == 1 else chunks.combine_chunks()
    missing = _view(array.is_null().cast(pa.uint8()), np.bool_) if array.null_count else None
    if pa.types.is_floating(array.type):
        return Column("number", _view(as_typed(array), np.float64), missing)
    if pa.types.is_boolean(array.type):
        return Column("boolean", _view(array.cast(pa.float64()), np.float64), missing)
    if pa.types.is_integer(array.type):
        return Column("integer", _view(array.cast(pa.int64()), np.int64), missing)
    if pa.types.is_temporal(array.type):
        return Column("date", _view(array.cast(pa.timestamp("us")), np.dtype("datetime64[us]")), missing)
    encoded = array if pa.types.is_dictionary(array.type) else array.cast(pa.string()).dictionary_encode()
    positions = _view(encoded.indices.cast(pa.int32()), np.int32)
    notes = table.field(name).metadata or {}
    return Column(
        "text",
        positions if missing is None else np.where(missing, np.int32(0), positions),
        missing,
        encoded.dictionary if len(encoded.dictionary) else pa.array([""]),
        stray_text=tuple(json.loads(notes.get(STRAY_TEXT, "[]"))),
        ambiguous_dates=AMBIGUOUS_DATES in notes,
    )


def _view(array: pa.Array, dtype: type | np.dtype) -> np.ndarray:
    """The array's values, whatever lies under its nulls."""
    if len(array) == 0:
        return np.empty(0, dtype)
    values = np.frombuffer(array.buffers()[1], dtype, len(array), array.offset * np.dtype(dtype).itemsize)
    values.flags.writeable = False
    return values
