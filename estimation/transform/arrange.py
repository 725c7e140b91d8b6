"""The steps that only rearrange: `select`, `rename` and `sort`."""

from collections import Counter
from functools import reduce

import numpy as np
from pydantic import Field

from estimation.design.frame import ColumnName
from estimation.errors import Problem, quoted
from estimation.language.column import Column
from estimation.numerics.groups import Groups
from estimation.transform.step import Inputs, NewName, Step
from estimation.transform.table import WorkingTable


class Select(Step):
    """Keeps some columns."""

    select: list[ColumnName] = Field(min_length=1, description="The columns to keep, in this order.")

    def apply(self, table: WorkingTable, inputs: Inputs) -> WorkingTable:
        return table.select(self.select)


class Rename(Step):
    """Renames columns, all at once, so that two may swap their names."""

    rename: dict[ColumnName, NewName] = Field(min_length=1, description="The new name of each old name.")

    def apply(self, table: WorkingTable, inputs: Inputs) -> WorkingTable:
        table.require(self.rename)
        names = [self.rename.get(name, name) for name in table.columns]
        if repeated := [name for name, count in Counter(names).items() if count > 1]:
            raise Problem("invalid_request", f"Two columns would be called {quoted(repeated[:1])}.")
        return WorkingTable(table.rows, dict(zip(names, table.columns.values(), strict=True)))


class Sort(Step):
    """Sorts the rows. Equal rows keep their order, and missing values come last."""

    sort: list[str] = Field(min_length=1, description="The columns to sort by; -NAME sorts in descending order.")

    def apply(self, table: WorkingTable, inputs: Inputs) -> WorkingTable:
        names = [name if name in table.columns else name.removeprefix("-") for name in self.sort]
        table.require(names)
        if table.rows == 0:
            return table
        ranks = (_ranks(table[name], descending=name != given) for name, given in zip(names, self.sort, strict=True))
        return table.take(reduce(Groups.cross, ranks).order)


def _ranks(column: Column, descending: bool) -> Groups:
    keys = column.sort_keys()
    present = ~np.isnan(keys) if keys.dtype.kind == "f" else np.ones(len(keys), bool)
    if column.missing is not None:
        present &= ~column.missing
    groups = Groups.of(keys[present])
    ranks = np.full(len(keys), groups.count, np.int32)
    ranks[present] = groups.count - 1 - groups.codes if descending else groups.codes
    return Groups.of(ranks)
