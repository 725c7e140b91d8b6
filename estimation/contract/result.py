"""The envelope that every method fills."""

import math
from collections import ChainMap
from collections.abc import Container, Mapping, MutableMapping
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np
import pyarrow as pa

from estimation.notices import Notice

Json = dict[str, Any]

JSON_CELLS = b"estimand.json"
"""Field metadata on a text column whose cells are JSON text, to be shown as objects."""

_PLAIN = {str, int, bool, type(None)}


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
        }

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
