"""The table that passes from one step to the next."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pyarrow as pa

from estimation.design.arrow_columns import stored_column
from estimation.errors import Problem, no_such, quoted, shortened
from estimation.language.column import EXACT_INTEGERS, Column, label_text
from estimation.limits import require_memory
from estimation.notices import warn
from estimation.numerics.arrays import Indices
from estimation.numerics.threads import parallel_map


class LazyColumn:
    """A column that is computed when it is first read, so that one which a later step drops costs nothing."""

    def __init__(self, source: Column | Callable[[], Column], metadata: dict[bytes, bytes] | None = None) -> None:
        self._source, self.metadata = source, metadata

    def get(self) -> Column:
        if not isinstance(self._source, Column):
            self._source = self._source()
        return self._source

    def take(self, rows: Indices) -> "LazyColumn":
        """The values in these rows. A row of −1 is missing."""
        return LazyColumn(lambda: self.get().take_or_missing(rows), self.metadata)


@dataclass(frozen=True, eq=False)
class WorkingTable:
    rows: int
    columns: dict[str, LazyColumn] = field(default_factory=dict)

    @classmethod
    def from_arrow(cls, table: pa.Table) -> "WorkingTable":
        columns = {
            each.name: LazyColumn(partial(stored_column, table, each.name), each.metadata) for each in table.schema
        }
        return cls(table.num_rows, columns)

    def __getitem__(self, name: str) -> Column:
        self.require([name])
        return self.columns[name].get()

    def require(self, names: Iterable[str]) -> None:
        """Refuse a name that no column has, or that is listed twice."""
        seen = set()
        for name in names:
            if name not in self.columns:
                raise Problem("unknown_column", no_such("column", name, self.columns))
            if name in seen:
                raise Problem("invalid_request", f"The column {quoted([name])} is listed twice.")
            seen.add(name)

    def select(self, names: Iterable[str]) -> "WorkingTable":
        self.require(names := list(names))
        return WorkingTable(self.rows, {name: self.columns[name] for name in names})

    def take(self, rows: Indices) -> "WorkingTable":
        return WorkingTable(len(rows), {name: column.take(rows) for name, column in self.columns.items()})

    def with_columns(self, columns: Mapping[str, Column]) -> "WorkingTable":
        """A column of an existing name replaces it in place."""
        return WorkingTable(self.rows, self.columns | {name: LazyColumn(column) for name, column in columns.items()})

    def describe(self, names: Iterable[str], row: int) -> str:
        """`"firm" 3 and "year" 1990`, for a message."""
        labels = {name: self[name].take(np.array([row])).labels()[0] for name in names}
        return " and ".join(
            f"{quoted([name])} {'missing' if label is None else shortened(label_text(label))}"
            for name, label in labels.items()
        )

    def to_arrow(self) -> pa.Table:
        """In the types that a dataset is stored in."""
        require_memory(self.rows * len(self.columns), "the new dataset")
        columns = [column.get() for column in self.columns.values()]
        arrays = parallel_map(_stored_array, columns, numbers=self.rows * len(columns))
        fields = []
        for name, column, array in zip(self.columns, columns, arrays, strict=True):
            if undefined := array.null_count - (0 if column.missing is None else np.count_nonzero(column.missing)):
                warn(
                    "undefined_values",
                    f"{quoted([name])} is undefined in {undefined:,} of {self.rows:,} rows, as log(-1) and 0/0 are. "
                    "Those values were saved as missing.",
                )
            fields.append(pa.field(name, array.type, metadata=self.columns[name].metadata))
        return pa.Table.from_arrays(arrays, schema=pa.schema(fields))


def _stored_array(column: Column) -> pa.Array:
    array = column.to_arrow()
    if column.dictionary is None:
        return array
    if column.ordered or len(column.dictionary) > len(array):  # its dictionary may hold repeated or unused text
        return array.cast(pa.string()).dictionary_encode()
    return pa.DictionaryArray.from_arrays(array.indices, array.dictionary.cast(pa.string()), safe=False)


def concatenated(parts: Mapping[str, Column]) -> Column:
    """Columns end to end. The keys of `parts` say where each comes from, for the refusal of different types.

    Integers and booleans widen to numbers. A numeric column without any value fits every type, because an empty
    column of a file is read as one.
    """
    typed = {source: part for source, part in parts.items() if not _is_blank(part)} or parts
    (first_source, first), *others = typed.items()
    for source, other in others:
        if other.kind != first.kind and not (other.is_numeric and first.is_numeric):
            raise Problem(
                "wrong_type",
                f"{first_source} is of the type {first.kind}, but {source} is of the type {other.kind}, so they "
                f"cannot be one column.{first.remedy or other.remedy}",
            )
    columns = [part if source in typed else first.all_missing(len(part.values)) for source, part in parts.items()]
    missing = None
    if any(column.missing is not None for column in columns):
        missing = np.concatenate([np.zeros(len(c.values), bool) if c.missing is None else c.missing for c in columns])
    if first.dictionary is not None:
        merged = Column.of_text(pa.concat_arrays([c.dictionary.cast(pa.large_string()) for c in columns]))  # type: ignore[union-attr]
        offsets = np.cumsum([0, *(len(column.dictionary or ()) for column in columns)])
        codes = [merged.values[offset:][column.values] for offset, column in zip(offsets, columns, strict=False)]
        return Column("text", np.concatenate(codes), missing, merged.dictionary)
    kinds = {column.kind for column in columns}
    if len(kinds) == 1:
        return Column(first.kind, np.concatenate([column.values for column in columns]), missing)
    for source, part in typed.items():
        if part.kind == "integer" and (np.abs(part.numbers(source)) >= EXACT_INTEGERS).any():
            raise Problem("wrong_type", f"{source} holds integers too long to be one column with other numbers.")
    return Column("number", np.concatenate([column.values for column in columns], dtype=np.float64), missing)


def _is_blank(column: Column) -> bool:
    return column.kind == "number" and (
        len(column.values) == 0 or (column.missing is not None and bool(column.missing.all()))
    )
