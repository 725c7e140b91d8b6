"""Many groups of `by` at once, with no Python work for each: their rows, and their results as whole columns.

A batch function takes the ordinary groups and those with common faults. It leaves a group whose numbers lie near a
threshold to be run alone, so that both ways always give the same answer.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
import pyarrow as pa

from estimation.contract.groups.results import DROPPED, SUMMARIES, GroupResults, vcov_summary
from estimation.contract.groups.rows import GroupedRows
from estimation.contract.result import Json, plain, table, warning_rows
from estimation.design.frame import depends_on_sample
from estimation.design.needs import Needs
from estimation.design.sample import Sample
from estimation.errors import Problem
from estimation.language.column import any_missing
from estimation.notices import collecting
from estimation.numerics.arrays import Indices, Mask, Vector
from estimation.numerics.groups import Groups


@dataclass(frozen=True, eq=False)
class Batch:
    """Groups, none of them empty. The one at position g has the rows `starts[g]` to `starts[g + 1]` of `sample`."""

    sample: Sample
    groups: Indices
    """Their numbers among all the job's groups."""
    starts: Indices
    dropped: dict[str, Indices]
    results: GroupResults

    @classmethod
    def select(cls, rows: GroupedRows, needs: Needs, results: GroupResults, drops_rows: bool = True) -> "Batch | None":
        """As `select` does for one group. None where a value depends on the group's sample, as that of `scale()`."""
        frame, groups = rows.sample.frame, rows.groups
        if any(map(depends_on_sample, needs.variables)) or frame.index.columns:
            return None
        selection, codes = rows.sample.selection, groups.codes
        if not groups.is_sorted:
            selection, codes = rows.sample.rows[groups.order], codes[groups.order]
        sample = Sample(frame, selection, weights_column=needs.weights)
        dropped = {reason: np.zeros(groups.count, np.int64) for reason in sample.dropped}
        is_left_out = np.zeros(groups.count, bool)

        def drop(unwanted: Mask | None, reason: str | None) -> None:
            nonlocal sample, codes
            if unwanted is not None and unwanted.any():
                if reason is not None:
                    dropped[reason] += np.bincount(codes[unwanted], minlength=groups.count)
                sample, codes = replace(sample, selection=sample.rows[~unwanted]), codes[~unwanted]

        columns = [frame.evaluate(node) for node in needs.variables] if drops_rows else []
        if (missing := any_missing(*columns)) is not None:
            drop(missing[sample.rows], "missing")
        if non_finite := [mask for column in columns if (mask := column.non_finite()) is not None]:
            drop(reduce(np.logical_or, non_finite)[sample.rows], "non_finite")
        if sample.weights is not None:
            is_left_out[codes[sample.weights < 0]] = True
            drop(is_left_out[codes], None)
            drop(sample.weights == 0, "zero_weight")
        sizes = groups.sizes if sample.n == rows.sample.n else np.bincount(codes, minlength=groups.count)
        every = cls(sample, np.arange(groups.count), np.append(0, np.cumsum(sizes)), dropped, results)

        def require_rows(position: int) -> None:
            own = {reason: int(counts[position]) for reason, counts in dropped.items()}
            Sample(frame, np.empty(0, np.int64), own).require_rows()

        every.fail_alike((sizes == 0) & ~is_left_out, dropped.values(), require_rows)
        return every.take(sizes > 0) if sample.n else None

    @property
    def count(self) -> int:
        return len(self.groups)

    @cached_property
    def sizes(self) -> Indices:
        return np.diff(self.starts)

    def sum(self, values: np.ndarray) -> np.ndarray:
        """A total for each group."""
        return np.add.reduceat(values, self.starts[:-1], dtype=float)

    def repeat(self, values: np.ndarray) -> np.ndarray:
        """Each group's value in each of its rows."""
        return np.repeat(values, self.sizes, axis=0)

    def centered(self, values: Vector, weights: Vector | None = None) -> tuple[Vector, Vector]:
        """Each group's mean, and the deviations from it: exactly 0 where all its values are equal."""
        firsts = values[self.starts[:-1]]
        deviations = values - self.repeat(firsts)
        offsets = (
            self.sum(deviations) / self.sizes if weights is None else self.sum(deviations * weights) / self.sum(weights)
        )
        deviations -= self.repeat(offsets)
        return firsts + offsets, deviations

    def take(self, chosen: Mask | Indices) -> "Batch":
        """Some of the groups, in order."""
        positions = np.flatnonzero(chosen) if chosen.dtype == bool else np.asarray(chosen, np.int64)
        if len(positions) == self.count:
            return self
        sizes, sample = self.sizes[positions], self.sample
        starts = np.append(0, np.cumsum(sizes))
        if starts[-1] < sample.n:
            sample = replace(sample, selection=sample.rows[self.rows_of(positions)])
        dropped = {reason: counts[positions] for reason, counts in self.dropped.items()}
        return Batch(sample, self.groups[positions], starts, dropped, self.results)

    def rows_of(self, positions: Indices) -> Indices:
        sizes = self.sizes[positions]
        return np.repeat(self.starts[positions] - np.cumsum(sizes) + sizes, sizes) + np.arange(sizes.sum())

    def alone(self, position: int) -> Sample:
        """One group's rows."""
        return replace(self.sample, selection=self.sample.rows[self.starts[position] : self.starts[position + 1]])

    def fail_alike(self, failing: Mask, causes: Any, refuse: Callable[[int], object]) -> None:
        """Groups with the same `causes` fail alike, so `refuse` is called for one position of each kind."""
        for positions in alike(failing, causes):
            try:
                refuse(int(positions[0]))
            except Problem as problem:
                self.results.add_failure(self.groups[positions], problem)

    def warn_alike(self, warned: Mask, causes: Any, warn_of: Callable[[int], object]) -> None:
        """Likewise for warnings: `warn_of` gives those of the group at a position."""
        notices: list[Json] = []
        groups, rows = [], []
        for positions in alike(warned, causes):
            with collecting() as own:
                warn_of(int(positions[0]))
            for notice in own:
                groups.append(self.groups[positions])
                rows.append(np.full(len(positions), len(notices)))
                notices.append(plain(notice.as_json()))
        if notices:
            self.results.add("warnings", np.concatenate(groups), warning_rows(notices).take(np.concatenate(rows)))

    def add_rows(self, kind: str, rows: Sequence[Mapping[str, Any]]) -> None:
        """`estimates`, `tests` or `statistics`. Each of `rows` has one value for a field, or one for each group."""
        if rows:
            names = dict.fromkeys(name for row in rows for name in row)
            columns = {name: self._interleaved([row.get(name) for row in rows]) for name in names}
            self.results.add(kind, np.repeat(self.groups, len(rows)), table(columns))

    def add_summaries(self, vcov: Json | None = None, df: Indices | None = None, reasons: Sequence[str] = ()) -> None:
        """`reasons` are further ones for dropping rows that the method lists, though no group here had them."""
        columns: Json = {"used": self.sizes} | {DROPPED + reason: counts for reason, counts in self.dropped.items()}
        columns |= {DROPPED + reason: np.zeros(self.count, np.int64) for reason in reasons}
        if vcov is not None:
            columns["vcov"] = pa.repeat(vcov_summary(vcov | {"df": None})["vcov"], self.count)
            columns["df"] = pa.nulls(self.count) if df is None else df
        self.results.add(SUMMARIES, self.groups, table(columns))

    def tiled(self, names: Sequence[str]) -> pa.Array:
        """The names once for each group."""
        return pa.array(names).take(np.tile(np.arange(len(names), dtype=np.int32), self.count))

    def _interleaved(self, values: list[Any]) -> Any:
        if all(isinstance(value, str) for value in values):
            return self.tiled(values)
        known = [value for value in values if value is not None]
        if not known:
            return pa.nulls(self.count * len(values), pa.float64())
        column = np.zeros((self.count, len(values)), np.result_type(*known))
        for j, value in enumerate(values):
            column[:, j] = 0 if value is None else value
        if len(known) == len(values):
            return column.ravel()
        return pa.array(column.ravel(), mask=np.tile([value is None for value in values], self.count))


def alike(chosen: Mask, causes: Any) -> Iterator[Indices]:
    """The chosen positions, in sets for which each of the arrays `causes` has one value."""
    positions = np.flatnonzero(chosen)
    if len(positions):
        kinds = reduce(Groups.cross, (Groups.of(cause[positions]) for cause in causes), Groups.single(len(positions)))
        yield from [positions] if kinds.count == 1 else np.split(positions[kinds.order], kinds.starts[1:-1])
