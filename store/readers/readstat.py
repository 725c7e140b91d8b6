"""Reads Stata, SPSS and SAS files through the ReadStat library."""

import math
import mmap
import re
from collections.abc import Callable
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from estimation.design.cells.numbers import as_typed, integers_where_whole
from estimation.design.cells.strings import without
from estimation.errors import quoted, shortened
from store.readers.native import value_labels
from store.readers.stacked_tables import choose_table
from store.readers.upload import RawColumn, Upload, unreadable

_DAY = 86_400
_STATA_MONTHS = {"m": 1, "q": 3, "h": 6}
_SPSS_DATE = re.compile(r"[AEJS]?DATE|QYR|MOYR|WKYR|YMDHMS")
_SAS_DATETIME = re.compile(r"DATETIME|DATEAMPM|DT[A-Z]|NLDATM|MDYAMPM|(?:[BE]|IS)8601D[TNZX]|EURDFDT")
_SAS_DATE = re.compile(
    r"DATE|NLDATE|YY(?:MM|Q|MON)|MMDDYY|DDMMYY|MMYY|MONYY|WORDDAT|WEEKDAT|JULIAN|(?:[BE]|IS)8601DA|EURDF"
    r"|(?:YEAR|QTR|MONTH|MONNAME|DOWNAME|WEEKDAY|WEEK[UVW]|DAY)[0-9.]*$"
)
_TRANSPORT_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(?:ER|V8)  HEADER RECORD!{7}")


def read_stata(path: Path, upload: Upload) -> list[RawColumn]:
    import pyreadstat

    upload.is_format("stata", "encoding")
    return _read(pyreadstat.read_dta, _stata_dates, path, upload)


def read_spss(path: Path, upload: Upload) -> list[RawColumn]:
    import pyreadstat

    upload.is_format("spss", "encoding")
    return _read(pyreadstat.read_sav, _spss_dates, path, upload)


def read_sas(path: Path, upload: Upload) -> list[RawColumn]:
    import pyreadstat

    upload.is_format("sas7bdat", "encoding")
    return _read(pyreadstat.read_sas7bdat, _sas_dates, path, upload)


def read_sas_transport(path: Path, upload: Upload) -> list[RawColumn]:
    """ReadStat would take a second table for more rows of the first, so it is given one table at a time."""
    import pyreadstat

    upload.is_format("xpt", "encoding", "table")
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        starts = [found.start() for found in _TRANSPORT_MEMBER.finditer(content)]
        if not starts or len(content) % 80:
            raise unreadable("This SAS transport file is damaged or cut short. Upload it whole.")
        chosen = choose_table(len(starts), upload)
        if len(starts) == 1:
            return _read(pyreadstat.read_xport, _sas_dates, path, upload)
        with NamedTemporaryFile(dir=path.parent) as single:
            single.write(content[: starts[0]] + content[starts[chosen] : [*starts, None][chosen + 1]])
            single.flush()
            return _read(pyreadstat.read_xport, _sas_dates, Path(single.name), upload)


def _read(
    read: Callable[..., Any], as_dates: Callable[[pa.Array, str], pa.Array | None], path: Path, upload: Upload
) -> list[RawColumn]:
    import pyreadstat

    settings = {"encoding": upload.options.encoding, "output_format": "dict", "disable_datetime_conversion": True}
    try:
        _, about = read(path, metadataonly=True, **settings)
        selected = upload.selected(about.column_names)
        upload.limits.require_shape(about.number_rows or 0, len(selected or about.column_names))
        data, about = read(path, usecols=selected, **settings)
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
            values = integers_where_whole(_as_entered(numbers, name, about, upload)) if moments is None else moments
        description = value_labels(about.column_names_to_labels.get(name), about.variable_value_labels.get(name, {}))
        columns.append(RawColumn(name or "", values, description, text="declared"))
    return columns


def _as_entered(numbers: pa.Array, name: str, about: Any, upload: Upload) -> pa.Array:
    """Numbers that were stored in fewer than 8 bytes, as the decimals that they stand for."""
    if about.readstat_variable_types[name] == "float":
        return as_typed(numbers.cast(pa.float32()))
    width, format_name = about.variable_storage_width[name], upload.read_as["format"]
    if format_name in ("sas7bdat", "xpt") and 2 < width < 8:
        return untruncated(numbers, width, is_hexadecimal=format_name == "xpt")
    return numbers


def untruncated(numbers: pa.Array, width: int, is_hexadecimal: bool) -> pa.Array:
    """SAS shortens a number by cutting off its last bytes. This gives the shortest decimal that is cut to each value.

    Its transport files hold IBM's floats, whose exponent is a power of 16.
    """
    encoded = numbers.dictionary_encode()
    restored = []
    for value in encoded.dictionary.to_pylist():
        exponent = math.frexp(value)[1]
        step = math.ldexp(1, -(-exponent // 4) * 4 - 8 * width + 8 if is_hexadecimal else exponent - 8 * width + 11)
        middle = abs(value) + step / 2
        decimals = (float(f"{middle:.{digits}g}") for digits in range(1, 16))
        shortest = next((each for each in decimals if abs(value) <= each < abs(value) + step), abs(value))
        restored.append(value if value.is_integer() else math.copysign(shortest, value))
    return pa.array(restored, pa.float64()).take(encoded.indices)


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


def _sas_dates(values: pa.Array, display: str) -> pa.Array | None:
    """SAS counts seconds or days from 1960."""
    if _SAS_DATETIME.match(display.upper()):
        return _since(pc.multiply(values, 1000.0), "1960-01-01")
    return (
        _since(pc.multiply(pc.floor(values), 1000.0 * _DAY), "1960-01-01") if _SAS_DATE.match(display.upper()) else None
    )


def _since(milliseconds: pa.Array, origin: str) -> pa.Array:
    start = int(np.datetime64(origin, "ms").astype(np.int64))
    return pc.add_checked(pc.round(milliseconds).cast(pa.int64()), start).cast(pa.timestamp("ms"))
