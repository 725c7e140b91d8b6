"""Tables as uncompressed Arrow files, which are read back without a copy."""

import sys
from typing import Any

import pyarrow as pa

from estimation.design import metadata
from store.column_types import kind_of

_SINGLE_THREADED = pa.ipc.IpcReadOptions(use_threads=False)


def write_table(table: pa.Table, sink: pa.NativeFile) -> None:
    """Write the table as one record batch, so that each column is read back as one contiguous array."""
    table = table.unify_dictionaries().combine_chunks()
    with pa.ipc.new_file(sink, table.schema) as file:
        file.write_table(table)


def read_table(content: pa.Buffer) -> pa.Table:
    return pa.ipc.open_file(content, options=_SINGLE_THREADED).read_all()


def describe_columns(schema: pa.Schema, missing: dict[str, int]) -> list[dict[str, Any]]:
    """A dataset's `columns` as the API shows them, given each column's count of missing values."""
    described = []
    for field in schema:
        entry = {"name": field.name, "type": kind_of(field.type), "missing": missing[field.name]}
        if description := (field.metadata or {}).get(metadata.DESCRIPTION):
            entry["description"] = description.decode()
        described.append(entry)
    return described


def skip_pandas_import() -> None:
    """Keep pyarrow from importing pandas, which would cost some request half a second.

    pyarrow tries the import once, when it makes its first array, only to recognize pandas objects. This makes that
    one attempt fail. pandas can still be imported afterwards.
    """
    sys.meta_path.insert(0, finder := _PandasBlocker())
    try:
        pa.array([0])
    finally:
        sys.meta_path.remove(finder)


class _PandasBlocker:
    def find_spec(self, name: str, *_: object, **__: object) -> None:
        if name == "pandas":
            raise ModuleNotFoundError(name)
