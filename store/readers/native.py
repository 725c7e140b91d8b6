"""Values that come with a type of their own, from Arrow or from Python, brought to the few types that are stored."""

import json
import math
import uuid
from collections.abc import Sequence
from datetime import date, datetime
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from estimation.design.cells import dates
from estimation.design.cells.numbers import as_typed
from estimation.design.cells.strings import one_chunk, without
from estimation.errors import quoted
from store.readers.inference import TypedColumn
from store.readers.upload import RawColumn, Upload, unreadable

_MOST_LABELS = 200
_TICKS_A_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


def is_text(kind: pa.DataType) -> bool:
    return kind == pa.string() or (pa.types.is_dictionary(kind) and kind.value_type == pa.string())


def is_typed(kind: pa.DataType) -> bool:
    """Whether the values are numbers, booleans or dates already."""
    return pa.types.is_primitive(kind) or pa.types.is_decimal(kind)


def stored_form(values: pa.Array | pa.ChunkedArray, column: TypedColumn) -> pa.Array | pa.ChunkedArray:
    """Numbers, booleans and dates in their stored type, and all else as text that has yet to be typed."""
    try:
        return _converted(values, column)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError) as error:
        raise unreadable(
            f"Column {quoted([column.name])} holds values of the type {quoted([values.type])} that are not usable "
            "numbers, dates or text. Convert the column, or leave it out of the file."
        ) from error


def _converted(values: pa.Array | pa.ChunkedArray, column: TypedColumn) -> pa.Array | pa.ChunkedArray:
    kind, types = values.type, pa.types
    if kind in (pa.string(), pa.bool_()):
        return values
    if isinstance(kind, pa.BaseExtensionType):
        return _converted(one_chunk(values).storage, column)
    if types.is_dictionary(kind):
        encoded = one_chunk(values.cast(pa.dictionary(pa.int32(), kind.value_type)))
        distinct = _converted(encoded.dictionary, column)
        if is_text(distinct.type):
            return pa.DictionaryArray.from_arrays(encoded.indices, distinct)
        return distinct.take(encoded.indices)
    if types.is_floating(kind) or types.is_null(kind):
        floats = as_typed(one_chunk(values))
        return without(floats, pc.is_nan(floats))
    if types.is_integer(kind):
        too_long = kind == pa.uint64() and (pc.max(values).as_py() or 0) >= 2**63
        return values.cast(pa.string() if too_long else pa.int64())
    if types.is_decimal(kind):
        digits = values.cast(pa.string())
        return digits if kind.scale == 0 else digits.cast(pa.float64())
    if types.is_timestamp(kind) or types.is_date(kind):
        return _moments(one_chunk(values), column)
    if types.is_duration(kind):
        column.warn("durations_in_seconds", "holds durations, read as numbers of seconds.")
        return pc.divide(values.cast(pa.int64()).cast(pa.float64(), safe=False), _TICKS_A_SECOND[kind.unit])
    if kind == pa.binary(16):  # how Parquet and Arrow store a UUID
        return pa.array([cell and str(uuid.UUID(bytes=cell)) for cell in values.to_pylist()], pa.string())
    return values.cast(pa.string())


def _moments(values: pa.Array, column: TypedColumn) -> pa.Array:
    if getattr(values.type, "tz", None) not in (None, "UTC", "+00:00"):
        column.warn("converted_to_utc", f"has times in the zone {quoted([values.type.tz])}, which are now in UTC.")
    moments = pc.cast(values, options=pc.CastOptions(pa.timestamp("us"), allow_time_truncate=True))
    if not dates.in_calendar(moments):
        raise unreadable(f"Column {quoted([column.name])} has dates outside the years 1 to 9999. Correct them.")
    return dates.days_where_possible(moments)


def json_text(name: str, cells: Sequence[Any], upload: Upload) -> pa.Array:
    """A column of lists or records as JSON text."""
    warn_of_nested_values(name, upload)
    written = [None if cell is None else json.dumps(_finite(cell), ensure_ascii=False, default=str) for cell in cells]
    return pa.array(written, pa.string())


def warn_of_nested_values(name: str, upload: Upload) -> None:
    upload.warn("nested_values", f"Column {quoted([name])} holds lists or objects, which were kept as JSON text.")


def _finite(value: Any) -> Any:
    """With null for NaN and infinity, which JSON lacks."""
    if isinstance(value, dict):
        return {key: _finite(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_finite, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def value_labels(label: str | None, meanings: dict[Any, str]) -> str:
    """A variable's label and the meanings of its values, as a column's description."""
    listed = [f"{as_written(value)} = {meaning}" for value, meaning in meanings.items()]
    if len(listed) > _MOST_LABELS:
        listed[_MOST_LABELS:] = [f"and {len(listed) - _MOST_LABELS:,} more"]
    return ": ".join(filter(None, [label, ", ".join(listed)]))


def column_of(name: str, cells: Sequence[Any]) -> RawColumn:
    """A column from Python values. Where their types differ, all are written as text and typed as in a CSV file."""
    kinds = set(map(type, cells)) - {type(None)}
    try:
        if kinds <= {int, float} or kinds in ({str}, {bool}, {date}, {datetime}):
            return RawColumn(name, pa.array(cells), text="declared")
    except (OverflowError, pa.ArrowInvalid):
        pass  # An integer is too long for the column's type. As text it stays exact.
    written = pa.array([None if cell is None else as_written(cell) for cell in cells], pa.string())
    if float not in kinds:
        return RawColumn(name, written)
    numerals = [_numeral(cell) if isinstance(cell, float) else None for cell in cells]
    return RawColumn(name, written, numerals=pc.coalesce(pa.array(numerals, pa.string()), written))


def as_written(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer() and abs(cell) <= 2**53:
        return str(int(cell))
    return "" if cell is None else str(cell)


def _numeral(number: float) -> str:
    """1.234 as 1234e-3, which reads the same under either decimal mark."""
    mantissa, _, exponent = as_written(number).partition("e")
    whole, point, fraction = mantissa.partition(".")
    return f"{whole}{fraction}e{int(exponent or 0) - len(fraction)}" if point else as_written(number)
