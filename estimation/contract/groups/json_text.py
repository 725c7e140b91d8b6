"""Columns written as JSON text all at once. A Python object for each cell would cost more than the fits did."""

from collections.abc import Collection

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.compute as pc

from estimation.contract.model import single_array
from estimation.contract.result import JSON_CELLS, plain

_TEXT = pa.large_string()


def joined(*pieces: str | pa.Array) -> pa.Array:
    """Row by row, and null where any piece is."""
    parts = [pa.scalar(piece, _TEXT) if isinstance(piece, str) else piece.cast(_TEXT) for piece in (*pieces, "")]
    return pc.binary_join_element_wise(*parts)


def json_objects(table: pa.Table, optional: Collection[str] = ()) -> pa.Array:
    """Each row as an object. An `optional` field, which must not come first, is left out where it is null."""
    pieces: list[str | pa.Array] = []
    for field, column in zip(table.schema, map(single_array, table.columns), strict=True):
        key = f"{',' if pieces else '{'}{orjson.dumps(field.name).decode()}:"
        texts = column if JSON_CELLS in (field.metadata or {}) else _json_values(column)
        if field.name in optional:
            pieces.append(joined(key, texts).fill_null(""))
        else:
            pieces += [key, texts.fill_null("null")]
    return joined(*pieces, "}")


def json_list(table: pa.Table, optional: Collection[str] = ()) -> orjson.Fragment:
    if not table.num_rows:
        return orjson.Fragment(b"[]")
    objects = pa.LargeListArray.from_arrays([0, table.num_rows], json_objects(table, optional))
    return orjson.Fragment(b"[%b]" % pc.binary_join(objects, pa.scalar(",", _TEXT))[0].as_buffer())


def _json_values(values: pa.Array) -> pa.Array:
    if pa.types.is_integer(values.type):
        return values.cast(_TEXT)
    if pa.types.is_floating(values.type) and len(values):
        numbers = np.ascontiguousarray(values.to_numpy(zero_copy_only=False))
        listed = pa.array([orjson.dumps(numbers, option=orjson.OPT_SERIALIZE_NUMPY)[1:-1]], pa.large_binary())
        return pc.split_pattern(listed, ",").values.view(_TEXT)
    if pa.types.is_string(values.type) and not pc.any(pc.match_substring_regex(values, r'["\\\x00-\x1f]')).as_py():
        return joined('"', values, '"')
    encoded = (
        values.cast(pa.string()).dictionary_encode() if pa.types.is_null(values.type) else values.dictionary_encode()
    )
    return pa.array([orjson.dumps(plain(value)) for value in encoded.dictionary.to_pylist()], _TEXT).take(
        encoded.indices
    )
