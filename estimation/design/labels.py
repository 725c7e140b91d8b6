"""Matching the labels of new rows with those that a fit stored: categories, fixed effects and groups.

Labels are compared as the text that names them in a term, so the integer 1995 matches the number 1995.0.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from estimation.language.column import Column, label_text
from estimation.language.levels import ambiguous_numbers, may_have_lost_digits
from estimation.numerics.arrays import Indices, Mask

_SEPARATOR = "\x00"
_FEW_LOOKUPS = 1_000


def label_texts(column: Column) -> pa.Array:
    """Each value as `label_text` writes it, and null where it is missing."""
    if column.kind in ("text", "integer"):
        return column.to_arrow().cast(pa.large_string())
    encoded = column.to_arrow().dictionary_encode()
    distinct = pa.array([label_text(label) for label in encoded.dictionary.to_pylist()], pa.large_string())
    return distinct.take(encoded.indices)


def joined_texts(texts: Sequence[pa.Array], separator: str) -> pa.Array:
    if len(texts) == 1:
        return texts[0]
    return pc.binary_join_element_wise(*texts, pa.scalar(separator, pa.large_string()))


class LabelIndex:
    """Finds rows of labels among stored ones. `texts` and `is_text` have an item for each column."""

    def __init__(self, texts: Sequence[pa.Array], is_text: Sequence[bool]) -> None:
        self.texts, self.is_text = texts, is_text
        self._keys = joined_texts(texts, _SEPARATOR)
        self._was_used = False
        self._ambiguous: dict[int, Sequence[float]] = {}

    def find(self, columns: Sequence[Column]) -> Indices:
        """The position of each row's labels, or −1 where they are missing or were not stored."""
        wanted = joined_texts([label_texts(column) for column in columns], _SEPARATOR)
        if self._was_used and len(wanted) <= _FEW_LOOKUPS:
            found = np.array([self._positions.get(key, -1) for key in wanted.to_pylist()], np.int64)
        else:
            found = self._scan(wanted)
        self._was_used = True
        for number, column in enumerate(columns):
            if self.is_text[number] and column.is_numeric:
                found[self._may_have_lost_digits(number, column)] = -1
        return found

    def position(self, texts: Sequence[str]) -> int:
        """Of one row of labels, or −1."""
        return self._positions.get(_SEPARATOR.join(texts), -1)

    @cached_property
    def _positions(self) -> dict[str, int]:
        """Worth building only for a model that scores again and again."""
        return {key: position for position, key in enumerate(self._keys.to_pylist())}

    def _scan(self, wanted: pa.Array) -> Indices:
        """One pass over the stored labels, with a hash table of the wanted ones, which are usually far fewer."""
        encoded = wanted.dictionary_encode()
        hits = pc.index_in(self._keys, value_set=encoded.dictionary).fill_null(-1).to_numpy()
        positions = np.full(len(encoded.dictionary) + 1, -1)
        positions[hits[hits >= 0]] = np.flatnonzero(hits >= 0)
        return positions[encoded.indices.fill_null(-1).to_numpy()]

    def _may_have_lost_digits(self, number: int, column: Column) -> Mask:
        """The number 5.1 may have been typed "5.10", so it matches neither where both texts are levels."""
        if number not in self._ambiguous:
            self._ambiguous[number] = ambiguous_numbers(self.texts[number].unique().drop_null().to_pylist())
        return may_have_lost_digits(column, self._ambiguous[number])
