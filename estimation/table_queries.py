"""Filtering, sorting and picking the columns of a stored table, for reading it."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from estimation.design.frame import Frame
from estimation.design.sample import rows_where
from estimation.errors import Problem, no_such, quoted
from estimation.language.parse import parse_expression
from estimation.language.tree import names_in
from estimation.numerics.arrays import Indices


def select_columns(table: pa.Table, names: Sequence[str]) -> pa.Table:
    """The named columns in the order given, or all of them if none is named."""
    for name in names:
        _require_column(table, name)
    return table.select(list(dict.fromkeys(names))) if names else table


def select_rows(table: pa.Table, where: str | None, sort: Sequence[str]) -> Indices:
    """The positions of the rows where the expression is true, ordered by the `sort` columns.

    `-name` sorts in descending order. Ties keep their order, and missing values come last either way.
    """
    keys = [_sort_key(table, key) for key in sort]
    rows = np.arange(table.num_rows) if where is None else _passing(table, where)
    if not keys:
        return rows
    columns = {str(position): _sortable(table[name].take(rows)) for position, (name, _) in enumerate(keys)}
    order = pc.sort_indices(pa.table(columns), [(str(position), way) for position, (_, way) in enumerate(keys)])
    return rows[order.to_numpy()]


def _passing(table: pa.Table, where: str) -> Indices:
    for name in set(names_in(parse_expression(where))).intersection(table.column_names):
        _require_plain(table, name)
    frame = Frame(table)
    with np.errstate(all="ignore"):
        frame.keep(where)
        return rows_where(frame).rows


def _sort_key(table: pa.Table, key: str) -> tuple[str, str]:
    """A column whose own name starts with a minus sign is taken at its word."""
    descending = key.startswith("-") and key not in table.column_names
    name = key[1:] if descending else key
    _require_column(table, name)
    _require_plain(table, name)
    return name, "descending" if descending else "ascending"


def _sortable(column: pa.ChunkedArray) -> pa.ChunkedArray:
    return column.cast(column.type.value_type) if pa.types.is_dictionary(column.type) else column


def _require_column(table: pa.Table, name: str) -> None:
    if not table.schema.get_all_field_indices(name):
        raise Problem("unknown_column", no_such("column", name, table.column_names))


def _require_plain(table: pa.Table, name: str) -> None:
    if pa.types.is_nested(table.schema.field(name).type):
        raise Problem("wrong_type", f"The cells of {quoted([name])} hold lists or records, which cannot be compared.")
