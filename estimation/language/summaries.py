"""Summaries of a column within groups of rows, and the JSON form in which a fit stores them.

Every summary skips missing values. Quantiles interpolate linearly, as R's default (type 7 of Hyndman and Fan, 1996).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np

from estimation.language.column import EXACT_INTEGERS, Column, Kind, any_missing
from estimation.language.levels import ambiguous_numbers, level_names, may_have_lost_digits
from estimation.numerics.arrays import Codes, Indices, Mask, Vector
from estimation.numerics.groups import Groups

_KEY_SEPARATOR = "\x1f"


@dataclass(frozen=True, eq=False)
class GroupedValues:
    """The values that are not missing, and the group of each. A group may be left without any."""

    column: Column
    codes: Codes
    count: int

    @classmethod
    def of(cls, column: Column, groups: Groups) -> "GroupedValues":
        if column.missing is None:
            return cls(column, groups.codes, groups.count)
        present = ~column.missing
        return cls(replace(column, missing=None).take(present), groups.codes[present], groups.count)

    @cached_property
    def sizes(self) -> Indices:
        return np.bincount(self.codes, minlength=self.count)

    def total(self, values: np.ndarray) -> Vector:
        return np.bincount(self.codes, values, self.count).astype(np.float64, copy=False)

    def sum(self) -> Column:
        """0 for a group without values, as in R and pandas. Integers stay integers while their sum is exact."""
        values = self.column.values
        totals = self.total(values)
        is_whole = self.column.kind in ("integer", "boolean") and np.abs(values, dtype=float).sum() < EXACT_INTEGERS
        return Column("integer", totals.astype(np.int64)) if is_whole else Column("number", totals)

    def mean(self) -> Column:
        values = self.column.values
        rough = self.total(values) / self.sizes
        # A second pass removes the rounding of the first, so that the mean of equal values is that value.
        correction = self.total(values - rough[self.codes]) / self.sizes
        return Column("number", np.where(np.isfinite(rough), rough + correction, rough), _mask(self.sizes == 0))

    def sd(self) -> Column:
        squares = self.total(np.square(self.column.values - self.mean().values[self.codes]))
        return Column("number", np.sqrt(squares / (self.sizes - 1)), _mask(self.sizes < 2))

    def quantiles(self, probabilities: Sequence[float]) -> list[Column]:
        values = self.column.values.astype(np.float64, copy=False)
        if self.count == 1:
            ordered = np.sort(values)
        else:
            by_value = np.argsort(values)
            ordered = values[by_value[Groups(self.codes[by_value], self.count).order]] if len(values) else values
        ordered = np.append(ordered, np.nan)  # what a group without values reads
        starts, last = np.cumsum(self.sizes) - self.sizes, np.maximum(self.sizes - 1, 0)
        has_nan = np.isnan(ordered[starts + last])

        def quantile(probability: float) -> Column:
            rank = probability * last
            rank = np.where(np.abs(rank - np.round(rank)) <= 4 * np.spacing(rank), np.round(rank), rank)
            below, above = (ordered[starts + rounded(rank).astype(np.int64)] for rounded in (np.floor, np.ceil))
            between = np.where(below == above, below, (1 - rank % 1) * below + rank % 1 * above)
            return Column("number", np.where(has_nan, np.nan, between), _mask(self.sizes == 0))

        return list(map(quantile, probabilities))

    def n_distinct(self) -> Column:
        pairs = Groups(self.codes, self.count).cross(Groups.of(self.column.values))
        return Column("integer", np.bincount(self.codes[pairs.first_rows], minlength=self.count))

    def first(self) -> Column:
        return self._at(self._extreme(np.minimum, np.arange(len(self.codes))))

    def last(self) -> Column:
        return self._at(self._extreme(np.maximum, np.arange(len(self.codes))))

    def extreme(self, choose: np.ufunc) -> Column:
        """The lowest or the highest value, of any type."""
        keys = self.column.sort_keys()
        best = self._extreme(choose, keys)
        if self.column.dictionary is None:
            return Column(self.column.kind, best, _mask(self.sizes == 0))
        rows, holders = np.zeros(self.count, np.int64), np.flatnonzero(keys == best[self.codes])
        rows[self.codes[holders]] = holders
        return self._at(rows)

    def _extreme(self, choose: np.ufunc, values: np.ndarray) -> np.ndarray:
        best = np.zeros(self.count, values.dtype)
        best[self.codes] = values
        choose.at(best, self.codes, values)
        return best

    def _at(self, rows: Indices) -> Column:
        if len(self.codes) == 0:
            return self.column.all_missing(self.count)
        return replace(self.column.take(rows), missing=_mask(self.sizes == 0))


NUMERIC_SUMMARIES: dict[str, Callable[[GroupedValues], Column]] = {
    "sum": GroupedValues.sum,
    "mean": GroupedValues.mean,
    "sd": GroupedValues.sd,
    "median": lambda values: values.quantiles([0.5])[0],
}

SUMMARIES_OF_ANY_TYPE: dict[str, Callable[[GroupedValues], Column]] = {
    "first": GroupedValues.first,
    "last": GroupedValues.last,
    "lowest": lambda values: values.extreme(np.minimum),
    "highest": lambda values: values.extreme(np.maximum),
    "n_distinct": GroupedValues.n_distinct,
    "count": lambda values: Column("integer", values.sizes),
}


def group_by(keys: Sequence[Column], rows: int) -> Groups:
    """The rows grouped by the keys' values, where a missing value is a value like any other.

    Without keys there is one group, even of no rows.
    """
    if not keys:
        return Groups(np.zeros(rows, np.int32), 1)
    return reduce(Groups.cross, map(_group_by_one, keys))


def _group_by_one(key: Column) -> Groups:
    if key.missing is None:
        return Groups.of(key.values)
    present = Groups.of(key.values[~key.missing])
    codes = np.full(len(key.values), present.count, np.int32)
    codes[~key.missing] = present.codes
    return Groups(codes, present.count + bool(key.missing.any()))


def stored_statistics(statistics: Sequence[Column], keys: Sequence[Column], groups: Groups) -> dict[str, Any]:
    """The statistics of each group as plain JSON, under the group's key. Without keys, the one key is empty."""
    distinct = [key.take(groups.first_rows) for key in keys]
    names, incomplete = [level_names(key) for key in distinct], any_missing(*distinct)
    values = zip(*map(_to_json, statistics), strict=True)
    rows = zip(map(_KEY_SEPARATOR.join, zip(*names, strict=True)) if keys else [""], values, strict=True)
    ambiguous = [
        ambiguous_numbers(set(own)) if key.kind == "text" else None for key, own in zip(keys, names, strict=True)
    ]
    return {
        "kind": statistics[0].kind,
        "width": len(statistics),
        "groups": {key: list(row) for at, (key, row) in enumerate(rows) if incomplete is None or not incomplete[at]},
        "ambiguous": ambiguous,
    }


def recalled_statistics(state: dict[str, Any], keys: Sequence[Column]) -> list[Column]:
    """The stored statistics for each row of the keys, missing for a group that training did not see."""
    stored, unknown = state["groups"], [None] * state["width"]
    if not keys:
        return [_from_json(state["kind"], [value]) for value in stored[""]]
    names = [level_names(key) for key in keys]
    rows = [stored.get(_KEY_SEPARATOR.join(key), unknown) for key in zip(*names, strict=True)]
    for key, ambiguous in zip(keys, state["ambiguous"], strict=True):
        if ambiguous is not None and key.is_numeric:  # a key that was text in training
            for row in np.flatnonzero(may_have_lost_digits(key, ambiguous)):
                rows[row] = unknown
    return [_from_json(state["kind"], [row[j] for row in rows]) for j in range(state["width"])]


def _to_json(column: Column) -> list[Any]:
    """JSON has no NaN or infinity, so those are stored as text, which `float` reads back."""
    if column.dictionary is not None:
        return column.labels()
    values = (column.values.astype(np.int64) if column.kind == "date" else column.values).tolist()
    if (odd := column.non_finite()) is not None:
        for row in np.flatnonzero(odd):
            values[row] = str(values[row])
    for row in () if column.missing is None else np.flatnonzero(column.missing):
        values[row] = None
    return values


def _from_json(kind: Kind, values: list[Any]) -> Column:
    missing = _mask(np.array([value is None for value in values], bool))
    if kind == "text":
        return replace(Column.of_text([value or "" for value in values]), missing=missing)
    filled = np.array([value or 0 for value in values], np.int64 if kind in ("integer", "date") else np.float64)
    return Column(kind, filled.astype("datetime64[us]") if kind == "date" else filled, missing)


def _mask(missing: Mask) -> Mask | None:
    return missing if missing.any() else None
