"""The values of the `by` columns that tell a job's groups apart."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import orjson
import pyarrow as pa

from estimation.contract.groups.json_text import joined, json_objects
from estimation.contract.result import JSON_CELLS, Json, spare_name
from estimation.design.arrow_columns import stored_column
from estimation.design.labels import LabelIndex, joined_texts, label_texts
from estimation.errors import Problem, quoted, shortened
from estimation.language.column import Column, label_text
from estimation.numerics.arrays import Indices

KEYS = "keys"
"""The name of the table in `Result.model`."""

BY = "by"
"""The key in `Result.state` under which a grouped job names its columns."""

GROUP_FIELD = pa.field("group", pa.string(), metadata={JSON_CELLS: b"1"})


@dataclass(frozen=True, eq=False)
class GroupKeys:
    """`table` has the `by` columns, with a row for each group in sorted order."""

    table: pa.Table

    @classmethod
    def of(cls, columns: dict[str, Column]) -> "GroupKeys":
        return cls(pa.table({name: decoded(column) for name, column in columns.items()}))

    @property
    def count(self) -> int:
        return self.table.num_rows

    @property
    def by(self) -> list[str]:
        return self.table.column_names

    def values(self, group: int) -> Json:
        return {name: column[group].as_py() for name, column in zip(self.by, self.table.columns, strict=True)}

    def name(self, group: int) -> str:
        """`firm = 3, year = 1990`."""
        return ", ".join(f"{name} = {label_text(value)}" for name, value in self.values(group).items())

    def names(self, groups: Indices) -> pa.Array:
        """`name` for many groups at once."""
        parts = [joined(f"{name} = ", texts.take(groups)) for name, texts in zip(self.by, self._texts, strict=True)]
        return joined_texts(parts, ", ")

    @cached_property
    def cells(self) -> pa.Array:
        """Each group's `values` as JSON text."""
        return json_objects(self.table).cast(pa.string())

    def find(self, columns: Sequence[Column]) -> Indices:
        """The group of each row of the `by` columns, or −1."""
        return self._index.find(columns)

    def number(self, values: Json) -> int:
        """The group that a caller names by its values."""
        if sorted(values) != sorted(self.by) or not all(
            isinstance(v, str | int | float | date) for v in values.values()
        ):
            raise Problem("invalid_request", f'"group" needs one value for each of {quoted(self.by)}, and no more.')
        group = self._index.position([label_text(values[name]) for name in self.by])
        if group < 0:
            raise Problem("not_found", f"This job has no group {shortened(orjson.dumps(values, str).decode())}.")
        return group

    def labeled(self, table: pa.Table, groups: Indices) -> pa.Table:
        """The table between the column `group` and the `by` columns. `groups` has each row's group, or −1 for none."""
        if "group" in table.column_names:
            table = table.rename_columns({"group": spare_name("group", table.column_names)})
        rows = pa.array(groups, mask=groups < 0 if len(groups) and groups.min() < 0 else None)
        table = table.add_column(0, GROUP_FIELD, self.cells.take(rows))
        for name, column in zip(self.by, self.table.columns, strict=True):
            table = table.append_column(spare_name(name, table.column_names), column.take(rows))
        return table

    def unlabeled(self, table: pa.Table, has_by_columns: bool = True) -> pa.Table:
        return table.select(range(1, table.num_columns - len(self.by) * has_by_columns))

    @cached_property
    def _texts(self) -> list[pa.Array]:
        return [label_texts(stored_column(self.table, name)) for name in self.by]

    @cached_property
    def _index(self) -> LabelIndex:
        return LabelIndex(self._texts, [pa.types.is_string(kind) for kind in self.table.schema.types])


def decoded(column: Column) -> pa.Array:
    """With text as plain strings: a dictionary would bring along every word of the dataset."""
    values = column.to_arrow()
    return values.cast(pa.string()) if column.kind == "text" else values
