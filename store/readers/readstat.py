"""Reads Stata and SPSS files, whose variables and values carry labels."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from estimation.design.cells.strings import without
from estimation.errors import quoted, shortened
from store.readers.native import as_written, integers_where_whole
from store.readers.upload import RawColumn, Upload, unreadable

_MOST_LABELS = 200
_DAY = 86_400
_STATA_MONTHS = {"m": 1, "q": 3, "h": 6}
_SPSS_DATE = re.compile(r"[AEJS]?DATE|QYR|MOYR|WKYR|YMDHMS")


def read_stata(path: Path, upload: Upload) -> list[RawColumn]:
    import pyreadstat

    upload.is_format("stata", "encoding")
    return _read(pyreadstat.read_dta, _stata_dates, path, upload)


def read_spss(path: Path, upload: Upload) -> list[RawColumn]:
    import pyreadstat

    upload.is_format("spss", "encoding")
    return _read(pyreadstat.read_sav, _spss_dates, path, upload)


def _read(
    read: Callable[..., Any], as_dates: Callable[[pa.Array, str], pa.Array | None], path: Path, upload: Upload
) -> list[RawColumn]:
    import pyreadstat

    settings = {"encoding": upload.options.encoding, "output_format": "dict", "disable_datetime_conversion": True}
    try:
        _, about = read(path, metadataonly=True, **settings)
        upload.limits.require_shape(about.number_rows or 0, about.number_columns)
        data, about = read(path, **settings)
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, ValueError, TypeError, LookupError) as error:
        raise unreadable(
            f"This file could not be read ({shortened(str(error))}). If it is whole, and its text is not in the "
            "encoding that it declares, give the option `encoding`."
        ) from error
    upload.limits.require_shape(about.number_rows or 0, about.number_columns)
    columns = []
    for name in about.column_names:
        values = pa.array(data.pop(name), from_pandas=True)
        if values.type != pa.string():
            numbers = values.cast(pa.float64())
            try:
                moments = as_dates(without(numbers, pc.is_inf(numbers)), about.original_variable_types[name] or "")
            except pa.ArrowInvalid as error:
                raise unreadable(f"Column {quoted([name])} has dates outside the calendar. Correct them.") from error
            values = integers_where_whole(numbers) if moments is None else moments
        description = _description(about.column_names_to_labels.get(name), about.variable_value_labels.get(name, {}))
        columns.append(RawColumn(name or "", values, description))
    return columns


def _description(label: str | None, value_labels: dict[Any, str]) -> str:
    meanings = [f"{as_written(value)} = {meaning}" for value, meaning in value_labels.items()]
    if len(meanings) > _MOST_LABELS:
        meanings[_MOST_LABELS:] = [f"and {len(meanings) - _MOST_LABELS:,} more"]
    return ": ".join(filter(None, [label, ", ".join(meanings)]))


def _stata_dates(values: pa.Array, display: str) -> pa.Array | None:
    """Stata counts from 1960. Its years and its 52 weeks a year stay integers, which step evenly as they are."""
    unit = re.match(r"%-?(?:t([cCdmqh])|d)", display)
    if not unit:
        return None
    if unit[1] in _STATA_MONTHS:
        periods = pc.floor(values).cast(pa.int32()).cast(pa.int64()).fill_null(0).to_numpy()
        months = np.datetime64("1960-01") + periods * _STATA_MONTHS[unit[1]]
        return pa.array(months.astype("datetime64[s]"), mask=values.is_null().to_numpy(zero_copy_only=False))
    milliseconds = values if unit[1] in ("c", "C") else pc.multiply(pc.floor(values), 1000.0 * _DAY)
    return _since(milliseconds, "1960-01-01")


def _spss_dates(values: pa.Array, display: str) -> pa.Array | None:
    return _since(pc.multiply(values, 1000.0), "1582-10-14") if _SPSS_DATE.match(display) else None


def _since(milliseconds: pa.Array, origin: str) -> pa.Array:
    start = int(np.datetime64(origin, "ms").astype(np.int64))
    return pc.add_checked(pc.round(milliseconds).cast(pa.int64()), start).cast(pa.timestamp("ms"))
