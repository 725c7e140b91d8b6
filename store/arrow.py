"""Tables as uncompressed Arrow files, which are read back without a copy."""

import sys
from typing import Any

import pyarrow as pa

from estimation.design import metadata

_TYPES = {
    "number": pa.types.is_floating,
    "integer": pa.types.is_integer,
    "boolean": pa.types.is_boolean,
    "date": pa.types.is_temporal,
}


def write_table(table: pa.Table, sink: pa.NativeFile) -> None:
    """One batch, so that each column comes back as one contiguous array."""
    table = table.unify_dictionaries().combine_chunks()
    with pa.ipc.new_file(sink, table.schema) as file:
        file.write_table(table)


def read_table(content: pa.Buffer) -> pa.Table:
    return pa.ipc.open_file(content, options=pa.ipc.IpcReadOptions(use_threads=False)).read_all()


def describe_columns(table: pa.Table) -> list[dict[str, Any]]:
    described = []
    for field, column in zip(table.schema, table.columns, strict=True):
        kind = next((name for name, holds in _TYPES.items() if holds(field.type)), "text")
        entry = {"name": field.name, "type": kind, "missing": column.null_count}
        if description := (field.metadata or {}).get(metadata.DESCRIPTION):
            entry["description"] = description.decode()
        described.append(entry)
    return described


def forgo_pandas() -> None:
    """pyarrow imports pandas the first time it makes an array, only to see whether it was given a pandas object.

    That would cost some request half a second. It looks once, so let it find nothing. pandas can still be imported.
    """
    sys.meta_path.insert(0, finder := _NoPandas())
    try:
        pa.array([0])
    finally:
        sys.meta_path.remove(finder)


class _NoPandas:
    def find_spec(self, name: str, *_: object, **__: object) -> None:
        if name == "pandas":
            raise ModuleNotFoundError(name)
