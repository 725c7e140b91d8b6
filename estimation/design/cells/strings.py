"""Operations on whole arrays of text."""

import unicodedata
from collections.abc import Collection

import pyarrow as pa
import pyarrow.compute as pc

SPACES = " \t\n\r\v\f\0\u00a0\u2002\u2003\u2007\u2009\u200a\u200b\u202f\u3000\ufeff"
_SPREADSHEET_ERRORS = ("#n/a", "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!", "#nv")
_PLACEHOLDERS = (".", "..", "...", "…", ":", "-", "--", "–", "—", "−")
_WORDS = ("na", "n/a", "n.a.", "<na>", "nan", "-nan", "nat", "null", "none", "\\n")
MISSING_WORDS = frozenset(_WORDS + _PLACEHOLDERS + _SPREADSHEET_ERRORS)


def one_chunk(values: pa.Array | pa.ChunkedArray) -> pa.Array:
    if not isinstance(values, pa.ChunkedArray):
        return values
    return values.chunk(0) if values.num_chunks == 1 else values.combine_chunks()


def trimmed(cells: pa.Array) -> pa.Array:
    """Without the spaces around each value. What is then empty is null."""
    return without_empty(pc.utf8_trim(cells, SPACES))


def without_empty(cells: pa.Array) -> pa.Array:
    return without(cells, pc.equal(pc.binary_length(cells), 0))


def without(values: pa.Array, unwanted: pa.Array) -> pa.Array:
    """Null where `unwanted`."""
    return pc.if_else(unwanted, pa.scalar(None, values.type), values) if pc.any(unwanted).as_py() else values


def is_among(cells: pa.Array, words: Collection[str]) -> pa.Array:
    """Whether each cell is one of the `words`, in any case."""
    lower = pc.ascii_lower if all(word.isascii() or not word.isalpha() for word in words) else pc.utf8_lower
    return pc.is_in(lower(cells), lower(pa.array(list(words), pa.string())))


def holds(mask: pa.Array) -> bool:
    """Whether a condition is true of every cell that is not null."""
    return bool(pc.all(mask, min_count=0).as_py())


def examples(cells: pa.Array, where: pa.Array, most: int = 5) -> list[str]:
    return pc.unique(cells.filter(where)[:10_000])[:most].to_pylist()


def as_categories(cells: pa.Array) -> pa.DictionaryArray:
    """Each distinct text once. An accent counts the same whether it is part of its letter or follows it."""
    encoded = pc.dictionary_encode(cells)
    if holds(pc.string_is_ascii(encoded.dictionary)):
        return encoded
    if not pc.any(pc.match_substring_regex(encoded.dictionary, r"[\pM\x{1100}-\x{11ff}]")).as_py():
        return encoded
    composed = [unicodedata.normalize("NFC", text) for text in encoded.dictionary.to_pylist()]
    return pc.dictionary_encode(pa.array(composed, pa.string())).take(encoded.indices)
