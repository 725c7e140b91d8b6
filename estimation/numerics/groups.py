"""Rows sorted into groups: clusters, entities, the levels of a fixed effect."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from estimation.numerics.arrays import ABSENT, CodeMatrix, Codes, Indices, Mask, Matrix, OutCodes, OutVector, Vector
from estimation.numerics.jit import inner, kernel
from estimation.numerics.threads import parallel_map

FEW_ROWS = 10_000
"""Up to this many rows, `of`, `sizes` and `first_rows` use NumPy alone: the API process scores rows without numba."""


@dataclass(frozen=True, eq=False)
class Groups:
    """Row i is in group `codes[i]`, from 0 to `count` − 1. No group is empty."""

    codes: Codes
    count: int

    @classmethod
    def of(cls, values: np.ndarray) -> "Groups":
        """One group for each distinct value, numbered in the values' sorted order."""
        if len(values) == 0:
            return cls(np.empty(0, np.int32), 0)
        if values.dtype.kind in "iubM":
            whole = values.astype(np.int64, copy=False)
            low, high = int(whole.min()), int(whole.max())
            if high - low < 4 * len(whole) + 1024:
                if len(whole) <= FEW_ROWS:
                    offsets = whole - low
                    numbers = np.cumsum(np.bincount(offsets) > 0, dtype=np.int32) - 1
                    return cls(numbers[offsets], int(numbers[-1]) + 1)
                codes = np.empty(len(whole), np.int32)
                return cls(codes, _number_densely(whole, low, high - low + 1, codes))
        encoded = pa.array(values + 0.0 if values.dtype.kind == "f" else values).dictionary_encode()  # −0 is 0
        ranks = np.argsort(np.argsort(encoded.dictionary.to_numpy())).astype(np.int32)
        return cls(ranks[encoded.indices.to_numpy()], len(ranks))

    @classmethod
    def single(cls, rows: int) -> "Groups":
        return cls(np.zeros(rows, np.int32), min(rows, 1))

    @cached_property
    def sizes(self) -> Indices:
        if len(self.codes) <= FEW_ROWS:
            return np.bincount(self.codes, minlength=self.count)
        return _count(self.codes, self.count)

    @cached_property
    def first_rows(self) -> Indices:
        """The first row of each group."""
        if len(self.codes) <= FEW_ROWS:
            rows = np.full(self.count, len(self.codes))
            np.minimum.at(rows, self.codes, np.arange(len(self.codes)))
            return rows
        return _first_rows(self.codes, self.count)

    @cached_property
    def starts(self) -> Indices:
        """Group g is `order[starts[g]:starts[g + 1]]`."""
        return np.concatenate([[0], np.cumsum(self.sizes)])

    @cached_property
    def is_sorted(self) -> bool:
        return bool((self.codes[1:] >= self.codes[:-1]).all())

    @cached_property
    def order(self) -> Indices:
        """The rows by group, and within a group as they come."""
        return _counting_sort(self.codes, self.starts)

    def sum(self, values: Vector | Matrix, weights: Vector | None = None) -> Vector | Matrix:
        """A total for each group: of a vector, or of each column of a matrix."""
        columns = np.atleast_2d(values.T)
        totals = np.zeros((len(columns), self.count))

        def add(j: int) -> None:
            _group_sums(self.codes, columns[j], ABSENT if weights is None else weights, totals[j])

        parallel_map(add, range(len(columns)), numbers=values.size)
        return totals[0] if values.ndim == 1 else totals.T

    def mean(self, values: Vector | Matrix, weights: Vector | None = None) -> Vector | Matrix:
        return (self.sum(values, weights).T / (self.sizes if weights is None else self.sum(weights))).T

    def take(self, rows: Indices | Mask) -> "Groups":
        return Groups.of(self.codes[rows])

    def cross(self, other: "Groups") -> "Groups":
        """A group for each combination that occurs, sorted by this grouping and then the other."""
        return Groups.of(self.codes.astype(np.int64) * other.count + other.codes)

    def nested_in(self, other: "Groups") -> bool:
        """Whether each of these groups lies within one of the other's."""
        return self is other or (self.count >= other.count and _nested(self.codes, self.count, other.codes))

    def components(self, other: "Groups") -> Codes:
        """For these groups and then the other's, the connected part that each is in. Sharing a row links two."""
        many, few = (self, other) if self.count >= other.count else (other, self)
        of_many, of_few = _roots(many.codes, many.count, few.codes, few.count)
        return Groups.of(np.concatenate([of_many, of_few] if many is self else [of_few, of_many])).codes


def singletons(groupings: Sequence[Groups]) -> Mask:
    """The rows that are alone in a group, or become so as such rows are removed."""
    if not any((groups.sizes == 1).any() for groups in groupings):
        return np.zeros(len(groupings[0].codes), bool)
    return _iterated_singletons(*stacked_codes(groupings))


def stacked_codes(groupings: Sequence[Groups]) -> tuple[CodeMatrix, int]:
    """Several groupings numbered through, a column for each, and the number of groups in all."""
    codes, total = np.empty((len(groupings[0].codes), len(groupings)), np.int32), 0
    for j, groups in enumerate(groupings):
        np.add(groups.codes, total, out=codes[:, j])
        total += groups.count
    return codes, total


@kernel
def _number_densely(values: Indices, low: int, span: int, codes: OutCodes) -> int:
    numbers = np.zeros(span, np.int32)
    for value in values:
        numbers[value - low] = 1
    count = 0
    for slot in range(span):
        present = numbers[slot]
        numbers[slot] = count
        count += present
    for i in range(len(values)):
        codes[i] = numbers[values[i] - low]
    return count


@kernel
def _count(codes: Codes, count: int) -> Indices:
    sizes = np.zeros(count, np.int64)
    for code in codes:
        sizes[code] += 1
    return sizes


@kernel
def _first_rows(codes: Codes, count: int) -> Indices:
    rows = np.empty(count, np.int64)
    for i in range(len(codes) - 1, -1, -1):
        rows[codes[i]] = i
    return rows


@kernel
def _counting_sort(codes: Codes, starts: Indices) -> Indices:
    order, free = np.empty(len(codes), np.int64), starts.copy()
    for i in range(len(codes)):
        order[free[codes[i]]] = i
        free[codes[i]] += 1
    return order


@kernel
def _group_sums(codes: Codes, values: Vector, weights: Vector, totals: OutVector) -> None:
    for i in range(len(codes)):
        totals[codes[i]] += values[i] * weights[i] if len(weights) else values[i]


@kernel
def _nested(codes: Codes, count: int, outer: Codes) -> bool:
    outer_of = np.full(count, -1, np.int32)
    for i in range(len(codes)):
        if outer_of[codes[i]] < 0:
            outer_of[codes[i]] = outer[i]
        elif outer_of[codes[i]] != outer[i]:
            return False
    return True


@inner
def _root(parents: Indices, node: int) -> int:
    while parents[node] != node:
        parents[node] = parents[parents[node]]
        node = parents[node]
    return node


@kernel
def _roots(first: Codes, first_count: int, second: Codes, second_count: int) -> tuple[Indices, Indices]:
    """Union-find over the second grouping's levels. Each level of the first joins all those that it meets."""
    parents, met = np.arange(second_count), np.zeros(first_count, np.int64)
    seen, parts = np.zeros(first_count, np.bool_), second_count
    for i in range(len(first)):
        if parts == 1:
            break
        if not seen[first[i]]:
            seen[first[i]], met[first[i]] = True, second[i]
        a, b = _root(parents, met[first[i]]), _root(parents, int(second[i]))
        if a != b:
            parents[max(a, b)] = min(a, b)
            parts -= 1
    for node in range(second_count):
        parents[node] = _root(parents, node)
    for level in range(first_count):
        met[level] = parents[met[level]]
    return met, parents


@kernel
def _iterated_singletons(codes: CodeMatrix, count: int) -> Mask:
    """A level's size and the sum of its rows' numbers tell its last row, so a long chain takes one pass."""
    rows, sets = codes.shape
    sizes, sums = np.zeros(count, np.int64), np.zeros(count, np.int64)
    for i in range(rows):
        for j in range(sets):
            sizes[codes[i, j]] += 1
            sums[codes[i, j]] += i
    removed = np.zeros(rows, np.bool_)
    waiting = [level for level in range(count) if sizes[level] == 1]
    while waiting:
        level = waiting.pop()
        if sizes[level] == 1:
            i = sums[level]
            removed[i] = True
            for j in range(sets):
                sizes[codes[i, j]] -= 1
                sums[codes[i, j]] -= i
                if sizes[codes[i, j]] == 1:
                    waiting.append(int(codes[i, j]))
    return removed
