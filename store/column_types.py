"""The types of a dataset's columns, and the rules by which they widen when rows are added."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, Self

import orjson
import pyarrow as pa
import pyarrow.compute as pc

from estimation.errors import Problem, no_such, quoted

Kind = Literal["number", "integer", "boolean", "date", "text"]

TEXT = pa.dictionary(pa.int32(), pa.string())
TIMESTAMP = pa.timestamp("us")

_LARGEST_EXACT_INTEGER = 2**53
"""Above this, neighboring integers become the same float64."""

_KINDS: dict[Kind, Callable[[pa.DataType], bool]] = {
    "number": pa.types.is_floating,
    "integer": pa.types.is_integer,
    "boolean": pa.types.is_boolean,
    "date": pa.types.is_temporal,
}
_STORED_TYPES = {"number": pa.float64(), "integer": pa.int64(), "boolean": pa.bool_(), "text": TEXT}
_WIDER_TYPES = {pa.int64(): pa.float64(), pa.date32(): TIMESTAMP}
_PLURALS = {"number": "numbers", "integer": "integers", "boolean": "true and false", "date": "dates", "text": "text"}


def kind_of(arrow_type: pa.DataType) -> Kind:
    """The type as the API names it."""
    return next((kind for kind, matches in _KINDS.items() if matches(arrow_type)), "text")


def stored_type(arrow_type: pa.DataType) -> pa.DataType:
    """The type in which an uploaded file's column of this kind is stored."""
    if (kind := kind_of(arrow_type)) == "date":
        return pa.date32() if pa.types.is_date(arrow_type) else TIMESTAMP
    return _STORED_TYPES[kind]


@dataclass(frozen=True)
class Shape:
    """What is known of a table without reading it: its schema, its rows, and each column's missing values."""

    schema: pa.Schema
    rows: int
    missing: dict[str, int]

    @classmethod
    def of(cls, table: pa.Table) -> Self:
        missing = {name: column.null_count for name, column in zip(table.column_names, table.columns, strict=True)}
        return cls(table.schema, table.num_rows, missing)

    def is_empty(self, name: str) -> bool:
        """Whether the column has no value at all, so that its type is only a placeholder."""
        return self.missing[name] == self.rows

    def settled_fields(self) -> list[pa.Field]:
        """The columns whose type further rows must fit. One without any value is free to take the new rows' type."""
        return [field.with_type(stored_type(field.type)) for field in self.schema if not self.is_empty(field.name)]

    def followed_by(self, other: "Shape") -> "Shape":
        """The shape of these rows with the other's below them. Integers widen to numbers, and dates to timestamps."""
        self.require_same_names(other.schema.names)
        fields = [field.with_type(self._common_type(field.name, other)) for field in self.schema]
        missing = {name: count + other.missing[name] for name, count in self.missing.items()}
        return Shape(pa.schema(fields), self.rows + other.rows, missing)

    def require_same_names(self, names: list[str]) -> None:
        given = set(names)
        lacking = [name for name in self.missing if name not in given]
        if unknown := [name for name in names if name not in self.missing]:
            detail = no_such("column", unknown[0], lacking or self.missing)
            also = f" They also lack {quoted(lacking)}." if lacking else ""
            raise Problem("unknown_column", f"The new rows have {quoted(unknown)}, unlike the old ones. {detail}{also}")
        if lacking:
            raise Problem(
                "unknown_column", f"The new rows lack {quoted(lacking)}. Add each, with empty cells if need be."
            )

    def _common_type(self, name: str, other: "Shape") -> pa.DataType:
        old, new = (stored_type(shape.schema.field(name).type) for shape in (self, other))
        if old == new or other.is_empty(name) or _WIDER_TYPES.get(new) == old:
            return old
        if self.is_empty(name) or _WIDER_TYPES.get(old) == new:
            return new
        raise _mismatch(name, old, _PLURALS[kind_of(new)])


def _mismatch(name: str, old: pa.DataType, found: str) -> Problem:
    return Problem(
        "wrong_type",
        f"Column {quoted([name])} holds {_PLURALS[kind_of(old)]}, but the new rows have {found} in it. "
        "Correct that, or name words that mean no value in the option `missing`.",
    )


def require_exact_widening(rows: pa.Table, schema: pa.Schema) -> None:
    """Refuse to turn the integers of these rows into the schema's numbers where that would change some of them."""
    for field in schema:
        if pa.types.is_floating(field.type) and pa.types.is_integer(rows[field.name].type):
            extremes = pc.min_max(rows[field.name]).as_py().values()
            if any(abs(value or 0) > _LARGEST_EXACT_INTEGER for value in extremes):
                raise Problem(
                    "wrong_type",
                    f"Column {quoted([field.name])} would hold both fractions and integers above 2^53, which numbers "
                    "cannot store exactly. Round the fractions, or load the whole column as text.",
                )


def cast_to(table: pa.Table, schema: pa.Schema) -> pa.Table:
    """A segment's rows in the schema of a dataset that contains it, whose types may be wider."""
    if table.schema.equals(schema):
        return table
    return pa.Table.from_arrays([_cast(table[field.name], field.type) for field in schema], schema=schema)


def _cast(values: pa.ChunkedArray, wanted: pa.DataType) -> pa.ChunkedArray:
    if values.type == wanted:
        return values
    if values.null_count == len(values):
        return pa.chunked_array([pa.nulls(len(values), wanted)])
    if pa.types.is_dictionary(values.type):
        values = values.cast(values.type.value_type)
    if wanted == TEXT:
        return values.cast(pa.string()).dictionary_encode()
    # Writers call `require_exact_widening`. A reader must not fail on a dataset that is already stored.
    return values.cast(wanted, safe=not pa.types.is_floating(wanted))


def _without_nan(values: pa.ChunkedArray) -> pa.ChunkedArray:
    """Stored numbers are missing where they would be NaN."""
    if pa.types.is_floating(values.type) and pc.any(is_nan := pc.is_nan(values)).as_py():
        return pc.if_else(is_nan, None, values)
    return values


def as_dataset(table: pa.Table) -> pa.Table:
    """A table from a job or a database, in the types of an uploaded file. Lists and records become JSON text."""
    columns = []
    for values in table.columns:
        if pa.types.is_nested(values.type):
            cells = [None if cell is None else orjson.dumps(cell).decode() for cell in values.to_pylist()]
            values = pa.chunked_array([pa.array(cells, pa.string())])
        plain_type = values.type.value_type if pa.types.is_dictionary(values.type) else values.type
        columns.append(
            _without_nan(_cast(values, pa.float64() if pa.types.is_null(plain_type) else stored_type(plain_type)))
        )
    return pa.Table.from_arrays(columns, table.column_names)
