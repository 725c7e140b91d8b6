"""The steps between the wide and the long form: `unpivot` and `pivot`."""

import re
from typing import Annotated

import numpy as np
import pyarrow as pa
from pydantic import Field

from estimation.contract.request import Options
from estimation.design.arrow_columns import stored_column
from estimation.design.cells import dates, numbers
from estimation.design.cells.strings import holds
from estimation.design.frame import ColumnName
from estimation.errors import Problem, quoted
from estimation.language.column import Column
from estimation.language.levels import level_names
from estimation.limits import require_memory, require_within
from estimation.transform.grouping import groups_as_they_appear
from estimation.transform.step import Inputs, NewName, Step
from estimation.transform.table import LazyColumn, WorkingTable, concatenated

_WORLD_BANK_CODE = re.compile(r"(?<=\S) \[YR\w+\]$")
"""DataBank names its columns like `2015 [YR2015]`."""


class AllExcept(Options):
    """All columns but some."""

    except_: list[ColumnName] = Field(alias="except", description="The columns that stay as they are.")


class Unpivot(Step):
    """From wide to long: each row becomes one row for each of the listed columns."""

    unpivot: Annotated[list[ColumnName], Field(min_length=1)] | AllExcept = Field(
        description='The columns that become rows, or {"except": […]} for all others.'
    )
    names_to: NewName = Field("name", description="The new column that holds the old columns' names.")
    values_to: NewName = Field("value", description="The new column that holds their values.")

    def apply(self, table: WorkingTable, inputs: Inputs) -> WorkingTable:
        table.require(listed := self.unpivot.except_ if isinstance(self.unpivot, AllExcept) else self.unpivot)
        names = _other_columns(table, listed) if isinstance(self.unpivot, AllExcept) else listed
        if not names:
            raise Problem("invalid_request", '"except" lists every column, so none is left to unpivot.')
        kept = table.select(_other_columns(table, names))
        if taken := [name for name in (self.names_to, self.values_to) if name in kept.columns]:
            raise Problem("invalid_request", f'{quoted(taken)} is a column already. Change "names_to" or "values_to".')
        if self.names_to == self.values_to:
            raise Problem("invalid_request", f'"names_to" and "values_to" are both {quoted([self.names_to])}.')
        require_memory(table.rows * len(names) * (len(kept.columns) + 5), "the long table")
        values = concatenated({quoted([name]): table[name] for name in names})
        rows, columns = np.divmod(np.arange(table.rows * len(names)), len(names))
        added = {
            self.names_to: _typed_names(names).take(columns),
            self.values_to: values.take(columns * table.rows + rows),
        }
        return kept.take(rows).with_columns(added)


class Pivot(Step):
    """From long to wide: one column for each value of `pivot`, in the order in which the values first appear."""

    pivot: ColumnName = Field(description="The column whose values name the new columns.")
    values: ColumnName = Field(description="The column whose values fill them.")
    by: list[ColumnName] | None = Field(None, description="The columns that identify a new row; by default all others.")

    def apply(self, table: WorkingTable, inputs: Inputs) -> WorkingTable:
        by = _other_columns(table, [self.pivot, self.values]) if self.by is None else self.by
        table.require([self.pivot, self.values, *by])
        key = table[self.pivot]
        if key.missing is not None and key.missing.any():
            raise Problem(
                "invalid_values",
                f"{quoted([self.pivot])} is missing in row {np.argmax(key.missing) + 1:,}, so it cannot name a column. "
                'Drop such rows with "where", or fill them with coalesce().',
            )
        rows = groups_as_they_appear([table[name] for name in by], table.rows)
        columns = groups_as_they_appear([key], table.rows)
        require_within("max_design_columns", columns.count, f"columns for the values of {quoted([self.pivot])}")
        require_memory(rows.count * (2 * columns.count + len(by)), "the wide table")
        sources = np.full((columns.count, rows.count), -1)
        sources[columns.codes, rows.codes] = np.arange(table.rows)
        if len(repeats := np.flatnonzero(sources[columns.codes, rows.codes] != np.arange(table.rows))):
            raise Problem(
                "duplicate_index",
                f"Several rows have {table.describe([*by, self.pivot], repeats[0])}, and a cell takes one value. "
                'Aggregate first, or add a column to "by".',
            )
        names = level_names(key.take(columns.first_rows))
        if unusable := [name for name in names if name in by or not name.strip()]:
            raise Problem(
                "invalid_values",
                f'The value {quoted(unusable[:1])} of {quoted([self.pivot])} is blank or names a column of "by". '
                "Add a prefix with concat().",
            )
        values = LazyColumn(table[self.values])
        wide = {name: values.take(source) for name, source in zip(names, sources, strict=True)}
        return WorkingTable(rows.count, table.select(by).take(rows.first_rows).columns | wide)


def _other_columns(table: WorkingTable, names: list[str]) -> list[str]:
    listed = set(names)
    return [name for name in table.columns if name not in listed]


def _typed_names(names: list[str]) -> Column:
    """Names as numbers or dates, by the rules for a file's cells, unless that is ambiguous or would merge two."""
    cells = pa.array([_WORLD_BANK_CODE.sub("", name) for name in names])
    typed = None
    if holds(numbers.are_numbers(cells, ".")):
        typed = None if numbers.are_identifiers(cells) else numbers.parse(cells, ".")
    elif holds(dates.are_dates(cells)) and not (spelled := dates.SpelledDates.of(cells)).are_year_spans():
        readings = [moments for moments, impossible in map(spelled.read, (True, False)) if not impossible.any()]
        typed = readings[0] if readings and readings[0].equals(readings[-1]) else None
    if typed is None or len(typed.unique()) < len(names):
        return Column.of_text(names)
    return stored_column(pa.table({"name": typed}), "name")
