"""The steps that evaluate expressions: `where`, `columns` and `aggregate`."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import pyarrow as pa
from pydantic import Field

from estimation.contract.request import Expression
from estimation.design.frame import ColumnName, Frame, Index
from estimation.errors import Problem, quoted
from estimation.language.column import Column
from estimation.language.evaluate import Interpreter
from estimation.language.functions import SUMMARIES, grouping_of
from estimation.language.parse import parse_expression
from estimation.language.tree import Call, Name, Node, names_in, spell
from estimation.limits import require_memory, require_within
from estimation.numerics.groups import Groups
from estimation.transform.grouping import first_appearance, unsorted_groups
from estimation.transform.step import Inputs, NewName, Step
from estimation.transform.table import WorkingTable


class Where(Step):
    """Keeps some rows."""

    where: Expression = Field(description="Keeps the rows where it is true.")

    def apply(self, table: WorkingTable, inputs: Inputs) -> WorkingTable:
        node = parse_expression(self.where)
        truth = _RowInterpreter(_frame(table, node, inputs.index)).run(node).numbers(spell(node))
        return table.take(np.flatnonzero(np.abs(truth) > 0))


class Columns(Step):
    """Adds or replaces columns."""

    columns: dict[NewName, Expression] = Field(min_length=1, description="Derived columns, computed in order.")

    def apply(self, table: WorkingTable, inputs: Inputs) -> WorkingTable:
        require_within("max_design_columns", len(self.columns), "derived columns")
        require_memory(table.rows * (len(table.columns) + len(self.columns)), "the derived columns")
        for name, expression in self.columns.items():
            with _naming_column(name):
                node = parse_expression(expression)
                table = table.with_columns({name: _RowInterpreter(_frame(table, node, inputs.index)).run(node)})
        return table


class Aggregate(Step):
    """Gives one row for each group, in the order in which the groups first appear."""

    aggregate: dict[NewName, Expression] = Field(
        min_length=1, description="Expressions in summaries, such as sum(revenue) / count(), computed in order."
    )
    by: list[ColumnName] = Field([], description="The columns whose values are groups; a missing value is one too.")

    def apply(self, table: WorkingTable, inputs: Inputs) -> WorkingTable:
        require_within("max_design_columns", len(self.aggregate), "summaries")
        keys = table.select(self.by)
        groups = unsorted_groups([keys[name] for name in self.by], table.rows)
        require_memory(groups.count * len(self.aggregate), "the summaries")
        # Summaries are computed in the groups' own order, and only the short result is rearranged.
        result = keys.take(groups.first_rows) if table.rows else WorkingTable(0, keys.columns)
        for name, expression in self.aggregate.items():
            if name in self.by:
                raise Problem("invalid_request", f'{quoted([name])} is in "by" already. Give the summary another name.')
            with _naming_column(name):
                node = parse_expression(expression)
                rows = _RowInterpreter(_frame(table, node, inputs.index), groups)
                result = result.with_columns({name: _GroupInterpreter(_frame(result, node, Index()), rows).run(node)})
        return result.take(first_appearance(groups)) if table.rows else result


@contextmanager
def _naming_column(name: str) -> Iterator[None]:
    try:
        yield
    except Problem as problem:
        raise Problem(problem.code, f"For the column {quoted([name])}: {problem.detail}") from None


def _frame(table: WorkingTable, node: Node, index: Index) -> Frame:
    """A frame of the columns that the node reads, and of the index."""
    frame = Frame(pa.table({"": pa.nulls(table.rows)}), index)
    for name in filter(table.columns.__contains__, [*names_in(node), index.entity, index.time]):
        frame.put(str(name), table[str(name)])
    frame.names = list(table.columns)
    return frame


class _RowInterpreter(Interpreter):
    """Stores no summaries, since a transform is never applied to other rows.

    Within `aggregate`, a summary without `by` goes by its `groups`, as the mean does in `sum((x - mean(x))^2)`.
    """

    def __init__(self, frame: Frame, groups: Groups | None = None) -> None:
        super().__init__(frame)
        self.frame, self.groups = frame, groups or unsorted_groups([], frame.rows)

    def statistics(self, call: Call, keys: Sequence[Column]) -> tuple[list[Column], Groups]:
        groups = unsorted_groups(keys, self.scope.rows) if keys else self.groups
        return self.group_statistics(call, groups), groups


class _GroupInterpreter(Interpreter):
    """Evaluates with one row for each group. Only a summary reads the rows within the groups."""

    def __init__(self, groups: Frame, rows: _RowInterpreter) -> None:
        super().__init__(groups)
        self.frame, self.rows = groups, rows

    def value(self, node: Node) -> Column:
        if isinstance(node, Name) and node.name not in self.frame:
            if node.name not in self.rows.frame:
                return self.rows.value(node)  # a constant such as pi, or the refusal of an unknown column
            raise Problem(
                "invalid_formula",
                f"{quoted([node.name])} has a value for each row, not for each group. Put it in a summary, such as "
                f'mean({spell(node)}), or in "by".',
            )
        if isinstance(node, Call) and node.function in SUMMARIES:
            if grouping_of(node):
                raise Problem("invalid_formula", f'{quoted([spell(node)])} goes by the step\'s "by". Leave out by=.')
            summary = self.rows.group_statistics(node, self.rows.groups)[0]
            return summary.take(np.arange(0)) if self.frame.rows == 0 else summary
        return super().value(node)
