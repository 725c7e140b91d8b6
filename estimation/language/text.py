"""The language's functions of text. Each works on the distinct values, and reads a number or a date as its label."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from estimation.errors import Problem
from estimation.language.column import Column, any_missing
from estimation.language.levels import level_names
from estimation.language.summaries import group_by
from estimation.limits import require_memory
from estimation.numerics.groups import Groups

_LONGEST_ARRAY = 2**31 - 1
"""The bytes that one Arrow array of text can hold."""


def mapped(column: Column, change: Callable[[pa.Array], pa.Array]) -> Column:
    """The column with an Arrow function applied to each text."""
    groups = group_by([column], len(column.values))
    changed = Column.of_text(change(_joined([column], groups, "")))
    return replace(changed.take(groups.codes), missing=column.missing)


def containing(column: Column, part: str) -> Column:
    """Whether each text holds the part, letter for letter."""
    groups = group_by([column], len(column.values))
    found = pc.match_substring(_joined([column], groups, ""), part).to_numpy(zero_copy_only=False)
    return Column("boolean", found[groups.codes].astype(float), column.missing)


def concatenated(parts: Sequence[Column]) -> Column:
    """The parts end to end, missing where any of them is."""
    groups = group_by(parts, len(parts[0].values))
    return replace(Column.of_text(_joined(parts, groups, "")).take(groups.codes), missing=any_missing(*parts))


def combined(keys: Sequence[Column]) -> Column:
    """A level such as `3^1990` for each combination of the keys. Two stay distinct even if they read alike."""
    rows = len(keys[0].values)
    groups = group_by([Column("integer", key.sort_keys(), key.missing) for key in keys], rows)
    missing = any_missing(*keys)
    for odd in (key.non_finite() for key in keys):
        if odd is not None:
            missing = odd if missing is None else missing | odd
    return Column("text", groups.codes, missing, _joined(keys, groups, "^") if rows else pa.array([""]), ordered=True)


def _joined(parts: Sequence[Column], groups: Groups, separator: str) -> pa.Array:
    """For each group, the labels of its values with the separator between them."""
    distinct = [part.take(groups.first_rows) for part in parts]
    size = sum(_text_bytes(part) for part in distinct)
    require_memory(size / 2, "the joined text")
    if size + groups.count * len(parts) > _LONGEST_ARRAY:
        raise Problem("limit_exceeded", "The joined text would take more than 2 GiB. Join fewer or shorter values.")
    return pc.binary_join_element_wise(*map(_labels, distinct), separator)


def _text_bytes(column: Column) -> int:
    if column.dictionary is None:
        return 32 * len(column.values)  # more than the label of any number or date
    return int(pc.binary_length(column.dictionary).to_numpy()[column.values].sum(dtype=np.int64))


def _labels(column: Column) -> pa.Array:
    if column.dictionary is not None:
        return column.dictionary.take(column.values).cast(pa.string())
    if column.kind == "integer":
        return pa.array(column.values).cast(pa.string())
    return pa.array(level_names(column), pa.string())
