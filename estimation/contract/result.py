"""The envelope that every method fills."""

import math
from collections import ChainMap
from collections.abc import Container, Mapping, MutableMapping, Sequence
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np
import orjson
import pyarrow as pa

from estimation.notices import Notice

Json = dict[str, Any]

JSON_CELLS = b"estimand.json"
"""Field metadata on a text column whose cells are JSON text, to be shown as objects."""

_PLAIN = {str, int, bool, type(None)}

_COLUMNS = {
    "estimates": ("term", "estimate", "std_error", "statistic", "p_value", "conf_low", "conf_high"),
    "tests": ("name", "statistic", "distribution", "df", "df2", "p_value"),
}
_TEXT_COLUMNS = {"term", "name", "distribution"}


@dataclass
class Result:
    """A method's answer. NaN and infinity may stand for a value that does not exist: they leave as null."""

    estimates: list[Json] = field(default_factory=list)
    statistics: Json = field(default_factory=dict)
    tests: list[Json] = field(default_factory=list)
    sample: Json | None = None
    vcov: Json | None = None
    warnings: list[Notice] = field(default_factory=list)
    tables: MutableMapping[str, pa.Table] = field(default_factory=dict)
    plots: dict[str, Json] = field(default_factory=dict)
    state: Json = field(default_factory=dict)
    """What later jobs need of this one beyond the envelope. It is stored, but not shown."""
    model: Mapping[str, pa.Table] = field(default_factory=dict)
    """All that is needed to apply the fit without its dataset, as named Arrow tables. It is stored, but not shown."""
    truncated: bool = False
    """Whether the lists hold only the first groups of a job that has very many. The tables always hold all."""
    encoded: dict[str, orjson.Fragment] = field(default_factory=dict)
    """A grouped job's `estimates`, `tests` and `warnings` as finished JSON, which then stands for those lists."""

    @property
    def dropped_terms(self) -> list[str]:
        return [term for notice in self.warnings if notice.code == "collinear_dropped" for term in notice.terms]

    def envelope(self) -> Json:
        """The public part as strict JSON, less the `tables`, `plots` and `versions` that the service adds."""
        return {
            "estimates": plain(self.estimates),
            "statistics": plain(self.statistics),
            "tests": plain(self.tests),
            "sample": plain(self.sample),
            "vcov": plain(self.vcov),
            "warnings": [plain(notice.as_json()) for notice in self.warnings],
            "truncated": self.truncated,
        } | self.encoded

    @classmethod
    def from_stored(
        cls, envelope: Json, state: Json, tables: Mapping[str, pa.Table], model: Mapping[str, pa.Table] | None = None
    ) -> "Result":
        return cls(
            estimates=envelope["estimates"],
            statistics=envelope["statistics"],
            tests=envelope["tests"],
            sample=envelope["sample"],
            vcov=envelope["vcov"],
            warnings=[Notice.from_json(each) for each in envelope["warnings"]],
            tables=ChainMap({}, cast(MutableMapping[str, pa.Table], tables)),
            state=state,
            model={} if model is None else model,
            truncated=envelope.get("truncated", False),
        )


def plain(value: Any) -> Any:
    """Python's own types in place of NumPy's, ISO text for dates, and null for what is not finite."""
    if type(value) in _PLAIN:
        return value
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value.isoformat() if hasattr(value, "isoformat") else value


def table(columns: Mapping[str, Any]) -> pa.Table:
    """A result's table from arrays or lists, with null for the numbers that are not finite."""
    return pa.Table.from_arrays([_array(values) for values in columns.values()], names=list(columns))


def envelope_tables(envelope: Json) -> dict[str, pa.Table]:
    """The tables `estimates`, `tests` and `warnings`, which every job has. Only a grouped job needs to store them."""
    tables = {kind: table_of_rows(envelope[kind], kind) for kind in ("estimates", "tests")}
    return tables | {"warnings": warning_rows(envelope["warnings"])}


def table_of_rows(rows: Sequence[Json], kind: str = "") -> pa.Table:
    """From rows of JSON's own types. A field that a row lacks is null, and lists and objects become JSON cells."""
    names = dict.fromkeys(name for row in rows for name in row) or dict.fromkeys(_COLUMNS.get(kind, ()))
    if not names:
        return pa.table({"": pa.nulls(len(rows))}).select([])
    fields, columns = [], []
    for name in names:
        values = [row.get(name) for row in rows]
        kinds = set(map(type, values)) - {type(None)}
        if kinds & {dict, list} or (len(kinds) > 1 and kinds != {int, float}):
            fields.append(pa.field(name, pa.string(), metadata={JSON_CELLS: b"1"}))
            columns.append(_json_cells(values))
            continue
        standard = pa.string() if name in _TEXT_COLUMNS else pa.float64()
        is_standard = not kinds and kind and any(name in each for each in _COLUMNS.values())
        columns.append(pa.array(values, standard if is_standard else None))
        fields.append(pa.field(name, columns[-1].type))
    return pa.Table.from_arrays(columns, schema=pa.schema(fields))


def warning_rows(warnings: Sequence[Json]) -> pa.Table:
    texts = {name: pa.array([each[name] for each in warnings], pa.string()) for name in ("code", "message")}
    objects = ["group"] * any("group" in each for each in warnings) + ["terms", "remedy"]
    cells = {name: _json_cells([each.get(name) for each in warnings]) for name in objects}
    columns = {name: cells[name] for name in objects[:-2]} | texts | cells
    fields = [pa.field(name, pa.string(), metadata={JSON_CELLS: b"1"} if name in cells else None) for name in columns]
    return pa.Table.from_arrays(list(columns.values()), schema=pa.schema(fields))


def columns_of(rows: pa.Table) -> dict[str, list[Any]]:
    """A table's columns as lists, with JSON cells read back."""
    columns = {}
    for description, column in zip(rows.schema, rows.columns, strict=True):
        is_numbers = not column.null_count and (pa.types.is_floating(column.type) or pa.types.is_integer(column.type))
        values = column.to_numpy().tolist() if is_numbers else column.to_pylist()
        if JSON_CELLS in (description.metadata or {}):
            values = [None if text is None else orjson.loads(text) for text in values]
        columns[description.name] = values
    return columns


def rows_of(rows: pa.Table) -> list[Json]:
    """The inverse of `table_of_rows`."""
    columns = columns_of(rows)
    return [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]


def _json_cells(values: list[Any]) -> pa.Array:
    return pa.array([None if value is None else orjson.dumps(value).decode() for value in values], pa.string())


def keyed_table(keys: Mapping[str, Any], names: list[str], matrix: np.ndarray) -> pa.Table:
    """The key columns, then a column of the matrix for each name. A name that a key has too gets the ending `.1`."""
    taken = {*keys, *names}
    free = [spare_name(name, taken) if name in keys else name for name in names]
    return table({**keys, **{name: matrix[:, j] for j, name in enumerate(free)}})


def spare_name(name: str, taken: Container[str]) -> str:
    """The name, with as many endings `.1` as make it a new one."""
    while name in taken:
        name += ".1"
    return name


def matrix_table(key: str, names: list[str], matrix: np.ndarray) -> pa.Table:
    """A square matrix, with its row names under `key`."""
    return keyed_table({key: names}, names, matrix)


def _array(values: Any) -> pa.Array:
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return values
    if not isinstance(values, np.ndarray):
        return pa.array(plain(list(values)))
    if values.dtype.kind == "f" and not (finite := np.isfinite(values)).all():
        return pa.array(values, mask=~finite)
    return pa.array(values)
