"""The steps that bring in another dataset: `join` and `stack`."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from estimation.contract.request import DatasetId
from estimation.design.frame import ColumnName
from estimation.errors import Problem, quoted
from estimation.language.column import Column, any_missing
from estimation.limits import require_memory
from estimation.notices import warn
from estimation.numerics.arrays import Codes, Indices
from estimation.numerics.groups import Groups
from estimation.transform.grouping import unsorted_groups
from estimation.transform.step import Inputs, NewName, Step
from estimation.transform.table import LazyColumn, WorkingTable, concatenated

Keys = Annotated[list[ColumnName], Field(min_length=1)] | Annotated[dict[ColumnName, ColumnName], Field(min_length=1)]


class Join(Step):
    """Adds the columns of another dataset's matching rows. The rows so far are the left side, and keep their order."""

    join: DatasetId = Field(description="The dataset on the right side.")
    on: Keys = Field(description="The key columns, or the right side's name for each key of the left side.")
    how: Literal["left", "inner", "full"] = Field(
        "left", description="Which unmatched rows to keep: those of the left side, none, or those of both sides."
    )
    many: bool = Field(False, description="Allows a key to repeat on the right, which repeats the left side's row.")
    suffix: NewName | None = Field(None, description="Is added to the right side's names that the left has too.")

    def apply(self, table: WorkingTable, inputs: Inputs) -> WorkingTable:
        left, right = table, WorkingTable.from_arrow(inputs.dataset(self.join))
        pairs = list(self.on.items()) if isinstance(self.on, dict) else [(name, name) for name in self.on]
        left.require(name for name, _ in pairs)
        try:
            right.require(name for _, name in pairs)
        except Problem as problem:
            raise Problem(problem.code, f"In the joined dataset: {problem.detail}") from None
        keys = {own: _key_of_both_sides(left, own, right, other) for own, other in pairs}
        added = self._added_columns(left, right, [name for _, name in pairs])
        codes, count = _key_codes(list(keys.values()), left.rows + right.rows)
        matches = _Matches(codes[: left.rows], codes[left.rows :], count)
        if not self.many and (row := matches.repeated_right_row()) is not None:
            raise Problem(
                "duplicate_index",
                f"The joined dataset has several rows with {right.describe([name for _, name in pairs], row)}. "
                'Aggregate it first, or set "many" to true to get a row for each match.',
            )
        require_memory(matches.size(self.how) * (2 + len(left.columns) + len(added.columns)), "the joined table")
        self._report_unmatched(matches, list(keys))
        left_rows, right_rows = matches.rows(self.how)
        is_unchanged = len(left_rows) == left.rows and self.how == "left"
        columns = (left if is_unchanged else left.take(left_rows)).columns | added.take(right_rows).columns
        if self.how == "full":
            rows = np.where(left_rows < 0, left.rows + right_rows, left_rows)
            columns |= {name: LazyColumn(key, left.columns[name].metadata).take(rows) for name, key in keys.items()}
        return WorkingTable(len(left_rows), columns)

    def _added_columns(self, left: WorkingTable, right: WorkingTable, keys: list[str]) -> WorkingTable:
        others = {name: column for name, column in right.columns.items() if name not in keys}
        shared = [name for name in others if name in left.columns]
        if shared and self.suffix is None:
            raise Problem(
                "invalid_request",
                f'Both sides have {quoted(shared)}. Give a "suffix" for the right side, or rename it on the left.',
            )
        names = {name: f"{name}{self.suffix}" for name in shared}
        if taken := [name for name in names.values() if name in left.columns or name in others]:
            raise Problem("invalid_request", f'With this "suffix", two columns would be called {quoted(taken[:1])}.')
        return WorkingTable(right.rows, {names.get(name, name): column for name, column in others.items()})

    def _report_unmatched(self, matches: "_Matches", keys: list[str]) -> None:
        sides = {
            "left": (np.count_nonzero(matches.counts == 0), len(matches.left), self.how != "inner"),
            "right": (len(matches.unmatched_right), len(matches.right), self.how == "full"),
        }
        counts = [
            f"{unmatched:,} of the {rows:,} rows on the {side} ({'kept, with missing values' if kept else 'dropped'})"
            for side, (unmatched, rows, kept) in sides.items()
            if unmatched
        ]
        if counts:
            warn("unmatched_rows", f"The join on {quoted(keys)} found no match for {' and '.join(counts)}.")


class Stack(Step):
    """Adds another dataset's rows below these. Columns match by name."""

    stack: DatasetId = Field(description="The dataset whose rows are added.")
    fill: bool = Field(False, description="Allows a column on one side only; it is missing in the other's rows.")

    def apply(self, table: WorkingTable, inputs: Inputs) -> WorkingTable:
        below = WorkingTable.from_arrow(inputs.dataset(self.stack))
        every = below.columns | table.columns
        names, rows = list(table.columns | below.columns), table.rows + below.rows
        lone = [name for name in names if name not in table.columns or name not in below.columns]
        if lone and not self.fill:
            raise Problem(
                "unknown_column",
                f'Only one of the two tables has {quoted(lone)}. Rename or drop that, or set "fill" to true to leave '
                "it missing in the other's rows.",
            )
        require_memory(rows * len(names), "the stacked table")

        def stacked(name: str) -> LazyColumn:
            parts = {
                f"{quoted([name])} {place}": side[name]
                if name in side.columns
                else every[name].get().all_missing(side.rows)
                for place, side in {"so far": table, "in the stacked dataset": below}.items()
            }
            return LazyColumn(concatenated(parts), every[name].metadata)

        return WorkingTable(rows, {name: stacked(name) for name in names})


def _key_of_both_sides(left: WorkingTable, own: str, right: WorkingTable, other: str) -> Column:
    """The left side's values of a key, and then the right side's."""
    kinds = left[own].kind, right[other].kind
    if kinds[0] != kinds[1] and set(kinds) != {"integer", "number"}:
        raise Problem(
            "wrong_type",
            f"The key {quoted([own])} is of the type {kinds[0]}, but {quoted([other])} in the joined dataset is of the "
            f'type {kinds[1]}. Upload the one that is not text again with the option "text".',
        )
    return concatenated({f"The key {quoted([own])}": left[own], f"The joined key {quoted([other])}": right[other]})


def _key_codes(keys: list[Column], rows: int) -> tuple[Codes, int]:
    """A code for each row's key, −1 where part of it is missing, and the number of codes."""
    groups = unsorted_groups(keys, rows)
    lacking = [any_missing(*keys), *(np.isnan(key.values) for key in keys if key.kind == "number")]
    codes = groups.codes
    for mask in lacking:
        codes = codes if mask is None else np.where(mask, np.int32(-1), codes)
    return codes, groups.count


class _Matches:
    """Which rows of the right side have the key of each row of the left side. A code of −1 matches nothing."""

    def __init__(self, left: Codes, right: Codes, count: int) -> None:
        self.left, self.right = left, right
        self._keyed = np.flatnonzero(right >= 0)
        self._sizes = np.bincount(right[self._keyed], minlength=count + 1)  # the spare last entry is that of −1
        self.counts = self._sizes[left]
        on_left = np.zeros(count + 1, bool)
        on_left[left] = True
        on_left[-1] = False
        self.unmatched_right = np.flatnonzero(~on_left[right])

    def repeated_right_row(self) -> int | None:
        return int(np.argmax(self._sizes[self.right] > 1)) if self._sizes.max() > 1 else None

    def size(self, how: str) -> int:
        """The number of rows that the join will have."""
        unmatched_left = 0 if how == "inner" else int(np.count_nonzero(self.counts == 0))
        return int(self.counts.sum()) + unmatched_left + (len(self.unmatched_right) if how == "full" else 0)

    def rows(self, how: str) -> tuple[Indices, Indices]:
        """For each row of the join, its row on the left and on the right, or −1."""
        repeats = self.counts if how == "inner" else np.maximum(self.counts, 1)
        if self._sizes.max() <= 1:
            by_code = np.full(len(self._sizes), -1)
            by_code[self.right[self._keyed]] = self._keyed
            left = np.flatnonzero(repeats) if how == "inner" else np.arange(len(repeats))
            right = by_code[self.left[left] if how == "inner" else self.left]
        else:
            ordered = self._keyed[Groups(self.right[self._keyed], len(self._sizes)).order]
            left = np.repeat(np.arange(len(repeats)), repeats)
            within = np.arange(len(left)) - (np.cumsum(repeats) - repeats)[left]
            positions = (np.cumsum(self._sizes) - self._sizes)[self.left[left]] + within
            right = np.where(self.counts[left] > 0, ordered.take(positions, mode="clip"), -1)
        if how != "full":
            return left, right
        return np.append(left, np.full(len(self.unmatched_right), -1)), np.append(right, self.unmatched_right)
