"""Groups of rows for aggregating, joining and pivoting, none of which needs them sorted."""

import secrets
from collections.abc import Sequence

import numpy as np

from estimation.language.column import Column
from estimation.language.summaries import group_by
from estimation.numerics.arrays import Indices, OutCodes
from estimation.numerics.groups import FEW_ROWS, Groups
from estimation.numerics.jit import inner, kernel


def unsorted_groups(keys: Sequence[Column], rows: int) -> Groups:
    """The rows grouped by the keys, in no promised order. A missing value is a value like any other."""
    return group_by([_renumbered(key) for key in keys], rows)


def first_appearance(groups: Groups) -> Indices:
    """The groups in the order of their first rows."""
    return np.argsort(groups.first_rows)


def groups_as_they_appear(keys: Sequence[Column], rows: int) -> Groups:
    """The rows grouped by the keys, with the groups numbered in the order of their first rows."""
    groups = unsorted_groups(keys, rows) if rows else Groups.single(0)
    numbers = np.empty(groups.count, np.int32)
    numbers[first_appearance(groups)] = np.arange(groups.count)
    return Groups(numbers[groups.codes], groups.count)


def _renumbered(key: Column) -> Column:
    """Widely scattered ids as consecutive numbers, which `Groups` handles without hashing or sorting."""
    if (
        key.kind != "integer"
        or len(key.values) <= FEW_ROWS
        or int(key.values.max()) - int(key.values.min()) < 4 * len(key.values)
    ):
        return key
    codes = np.empty(len(key.values), np.int32)
    # A random multiplier keeps any set of ids from colliding. The numbers that come out do not depend on it.
    _number_by_hashing(key.values, secrets.randbits(63) | 1, codes)
    return Column("integer", codes, key.missing)


@inner
def _slot(table: np.ndarray, bits: int, multiplier: int, value: int) -> int:
    """Where the value is, or belongs: multiply-shift hashing with linear probing."""
    mixed = value * multiplier
    slot = (((mixed ^ (mixed >> 32)) * multiplier) >> (64 - bits)) & (len(table) - 1)
    while table[slot, 1] and table[slot, 0] != value:
        slot = (slot + 1) & (len(table) - 1)
    return slot


@kernel
def _number_by_hashing(values: Indices, multiplier: int, codes: OutCodes) -> None:
    """Number the distinct values from 1. A row of the table holds a value and its number, or 0 if it is free."""
    bits, count = 10, 0
    table = np.zeros((1 << bits, 2), np.int64)
    for row in range(len(values)):
        slot = _slot(table, bits, multiplier, values[row])
        if table[slot, 1] == 0:
            count += 1
            table[slot, 0], table[slot, 1] = values[row], count
        codes[row] = table[slot, 1]
        if 2 * count > len(table):
            bits += 1
            smaller, table = table, np.zeros((1 << bits, 2), np.int64)
            for old in range(len(smaller)):
                if smaller[old, 1]:
                    slot = _slot(table, bits, multiplier, smaller[old, 0])
                    table[slot, 0], table[slot, 1] = smaller[old, 0], smaller[old, 1]
