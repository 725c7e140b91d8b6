"""Converts tables in memory to and from what is sent. pandas and pyarrow are used if installed, but not required."""

import io
import json
import math
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from decimal import Decimal
from importlib import import_module
from typing import Any

from estimand.errors import EstimandError


def as_frame(columns: dict[str, list[Any]]) -> Any:
    """A pandas data frame, or without pandas the columns as they are."""
    try:
        return import_module("pandas").DataFrame(columns)
    except ImportError:
        return columns


def with_group_columns(columns: dict[str, list[Any]]) -> dict[str, list[Any]]:
    """The columns, followed by one for each `by` column in their `group`. A name that is taken gets the ending `.1`."""
    groups = [group if isinstance(group, dict) else {} for group in columns.get("group", ())]
    flat = dict(columns)
    for by in dict.fromkeys(name for group in groups for name in group):
        name = by
        while name in flat:
            name += ".1"
        flat[name] = [group.get(by) for group in groups]
    return flat


def as_records(rows: Any) -> list[Any]:
    """One record, a list of records, or a pandas, Polars or Arrow table, as records with None for NaN."""
    if hasattr(rows, "reset_index"):
        frame = _with_index_as_columns(rows.to_frame().T if rows.ndim == 1 else rows)
        return frame.astype(object).where(frame.notna(), None).to_dict("records")
    if convert := getattr(rows, "to_dicts", None) or getattr(rows, "to_pylist", None):
        rows = convert()
    records = [rows] if isinstance(rows, Mapping) else rows
    return [
        {name: None if isinstance(value, float) and math.isnan(value) else value for name, value in record.items()}
        for record in records
    ]


def as_file(table: Any) -> bytes:
    """A pandas, Polars or Arrow table, a mapping of columns or a list of records, as Parquet or JSON."""
    if hasattr(table, "reset_index"):
        return _from_pandas(table.to_frame() if table.ndim == 1 else table)
    file = io.BytesIO()
    if hasattr(table, "write_parquet"):
        table.write_parquet(file)
    elif hasattr(table, "__arrow_c_stream__"):
        import_module("pyarrow.parquet").write_table(import_module("pyarrow").table(table), file)
    elif isinstance(table, Mapping | list):
        return _json(table)
    else:
        raise EstimandError("invalid_request", f"Upload a path, bytes or a data frame, not a {type(table).__name__}.")
    return file.getvalue()


def plain(value: Any) -> Any:
    """For `json.dumps`: NumPy's and pandas' values, dates and ranges in JSON's own types."""
    if hasattr(value, "isoformat"):
        return value.isoformat()
    if getattr(getattr(value, "dtype", None), "kind", "") == "M":  # Its `tolist` may give nanoseconds.
        return value.astype(str).tolist()
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, range):
        return list(value)
    if isinstance(value, Decimal):
        return float(value)
    raise EstimandError("invalid_request", f"A value of the type {type(value).__name__} cannot be sent.")


def _with_index_as_columns(frame: Any) -> Any:
    """An index becomes columns, unless it only numbers the rows."""
    numbers_the_rows = frame.index.names == [None] and frame.index.dtype.kind in "iu"
    frame = frame.reset_index(drop=numbers_the_rows or set(frame.index.names) <= set(frame.columns))
    frame.columns = ["_".join(filter(None, map(str, name))) if isinstance(name, tuple) else str(name) for name in frame]
    if repeated := [name for name, count in Counter(frame.columns).items() if count > 1]:
        raise EstimandError("invalid_request", f"The data frame has more than one column {repeated[0]!r}.")
    return frame


def _from_pandas(frame: Any) -> bytes:
    frame = _with_index_as_columns(frame)
    with suppress(ImportError, TypeError, ValueError):  # No pyarrow, or a column of mixed types.
        return frame.to_parquet(index=False)
    return _json({name: column.astype(object).where(column.notna(), None).tolist() for name, column in frame.items()})


def _json(table: Any) -> bytes:
    return json.dumps(table, default=plain).encode()
