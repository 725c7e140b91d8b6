"""Reads rows that are appended to a dataset as that dataset's columns."""

from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from estimation.design.cells import numbers
from estimation.design.cells.numbers import Mark, integers_where_whole
from estimation.design.cells.strings import MISSING_WORDS, is_among
from estimation.errors import Problem, no_such, quoted

_TYPES = {
    "number": pa.float64(),
    "integer": pa.int64(),
    "boolean": pa.bool_(),
    "date": pa.date32(),
    "timestamp": pa.timestamp("us"),
    "text": pa.dictionary(pa.int32(), pa.string()),
}
_WIDER = {pa.int64(): pa.float64(), pa.date32(): pa.timestamp("us")}


@dataclass(frozen=True)
class Parent:
    """The dataset that a file is appended to: its types, and the choices that were made in reading it."""

    types: dict[str, str]
    missing: list[str]
    decimal: Mark | None
    dayfirst: dict[str, bool]
    exact: bool = True
    """Whether the new rows must have exactly these columns. Otherwise any others are typed as in an upload."""

    @classmethod
    def of(cls, schema: pa.Schema, read_as: dict[str, Any], exact: bool = True) -> "Parent":
        names = {kind: name for name, kind in _TYPES.items()}
        types = {field.name: names.get(field.type, "text") for field in schema}
        return cls(types, read_as.get("missing", []), read_as.get("decimal"), read_as.get("dayfirst", {}), exact)

    def require_same_columns(self, names: list[str]) -> None:
        given = set(names)
        if unknown := [name for name in names if name not in self.types]:
            raise Problem(
                "unknown_column",
                f"The dataset lacks a column of the new rows. {no_such('column', unknown[0], self.types)} The option "
                "`select` can leave it out.",
            )
        if lacking := [name for name in self.types if name not in given]:
            raise Problem(
                "unknown_column", f"The new rows lack {quoted(lacking)}. They need every column of the dataset."
            )

    def conformed(self, name: str, values: pa.Array) -> pa.Array:
        """The values in the parent's type, or in the wider one where they need that."""
        wanted = _TYPES[self.types[name]]
        if values.null_count == len(values) and values.type != wanted:
            return pa.nulls(len(values), wanted)
        if values.type == wanted:
            return values
        if _WIDER.get(values.type) == wanted:
            return values.cast(wanted, safe=False)
        if _WIDER.get(wanted) == values.type:
            return integers_where_whole(values)
        distinct = values.drop_null().unique().cast(pa.string())
        odd = distinct.filter(pc.invert(pc.or_(numbers.are_numbers(distinct), is_among(distinct, MISSING_WORDS))))
        example = odd if len(odd) and self.types[name] in ("number", "integer") else distinct
        raise Problem(
            "wrong_type",
            f"Column {quoted([name])} is of the type {self.types[name].replace('timestamp', 'date')}, but the new rows "
            f"hold {quoted(example[:3].to_pylist())}. Correct that, or give the option `missing`, "
            "`decimal` or `dayfirst`.",
        )
