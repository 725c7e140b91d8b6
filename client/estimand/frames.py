"""Between tables in memory and tables on the wire. pandas and pyarrow are used where installed, and never needed."""

import io
import json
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


def _from_pandas(frame: Any) -> bytes:
    """An index becomes columns, unless it only numbers the rows."""
    numbers_the_rows = frame.index.names == [None] and frame.index.dtype.kind in "iu"
    frame = frame.reset_index(drop=numbers_the_rows or set(frame.index.names) <= set(frame.columns))
    frame.columns = ["_".join(filter(None, map(str, name))) if isinstance(name, tuple) else str(name) for name in frame]
    if repeated := [name for name, count in Counter(frame.columns).items() if count > 1]:
        raise EstimandError("invalid_request", f"The data frame has more than one column {repeated[0]!r}.")
    with suppress(ImportError, TypeError, ValueError):  # No pyarrow, or a column of mixed types.
        return frame.to_parquet(index=False)
    return _json({name: column.astype(object).where(column.notna(), None).tolist() for name, column in frame.items()})


def _json(table: Any) -> bytes:
    return json.dumps(table, default=plain).encode()
