"""Numbers as people write them, read a whole column at a time and without loss of precision."""

import re
from typing import Literal

import pyarrow as pa
import pyarrow.compute as pc

from estimation.design.cells.strings import holds, without

Mark = Literal[".", ","]
"""The decimal mark."""

MARKS: tuple[Mark, Mark] = (".", ",")
_SPACES = " \u00a0\u2007\u2009\u202f"
_APOSTROPHES = "'’"
_MINUSES = "-−–"
_CURRENCY_SIGNS = "$¢£¥֏฿￥" + "".join(map(chr, range(0x20A0, 0x20C1)))
_CURRENCY = rf"(?:(?:US|AU|CA|NZ|HK|MX|[ACRS])?\$|[{_CURRENCY_SIGNS}]|CHF|EUR|USD|GBP)"
_DECORATION = f"{_MINUSES}+()%{_SPACES}{_CURRENCY_SIGNS}ABCDEFGHKMNPRSUXZ"
_INFINITY = f"^[{_MINUSES}+]?(?:(?i:inf|infinity)|∞)$"
_PLAIN = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_EITHER_WAY = r"^[^0-9.,]*[1-9][0-9]{0,2}[.,][0-9]{3}[^0-9.,]*$"


def _pattern(mark: Mark) -> str:
    """A number with this decimal mark, in the syntax that RE2 and Python share."""
    other = "," if mark == "." else "."
    grouped = [f"[1-9][0-9]{{0,2}}(?:[{marks}][0-9]{{3}})+" for marks in (other, _APOSTROPHES, _SPACES)]
    lakhs = ["[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}"] if mark == "." else []
    whole = "|".join(["[0-9]+", *grouped, *lakhs])
    digits = f"(?:(?:{whole})(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][{_MINUSES}+]?[0-9]+)?"
    gap, sign = f"[{_SPACES}]*", f"[{_MINUSES}+]"
    amount = f"(?:{_CURRENCY}{gap}{digits}|{digits}(?:{gap}(?:%|{_CURRENCY}))?)"
    forms = [
        f"(?:{sign}{gap})?{amount}",
        f"{_CURRENCY}{gap}{sign}{gap}{digits}",
        f"{amount}[{_MINUSES}]",
        rf"\({gap}{amount}{gap}\)",
        rf"{_CURRENCY}{gap}\({digits}\)",
        rf"\({digits}\){gap}(?:%|{_CURRENCY})",
    ]
    return f"^(?:{'|'.join(forms)})$|{_INFINITY}"


_PATTERNS = {mark: _pattern(mark) for mark in MARKS}
ANY_NUMBER = "|".join(_PATTERNS.values())


def are_numbers(cells: pa.Array, mark: Mark | None = None) -> pa.Array:
    """Whether each cell is a number with this decimal mark, or with either."""
    return pc.match_substring_regex(cells, _PATTERNS[mark] if mark else ANY_NUMBER)


def plain_numbers(cells: pa.Array) -> pa.Array | None:
    """The quick way, for a column written as programs write it. None for any other, and for identifiers."""
    if not all(_PLAIN.fullmatch(cell) for cell in cells[:50].to_pylist() if cell is not None):
        return None
    try:
        return None if are_identifiers(cells) else _cast(cells)
    except pa.ArrowInvalid:
        return None


def are_identifiers(cells: pa.Array) -> bool:
    """Whole numbers, some with a leading zero."""
    return _are_whole(cells) and bool(
        pc.any(pc.and_(pc.starts_with(cells, "0"), pc.greater(pc.binary_length(cells), 1))).as_py()
    )


def _are_whole(cells: pa.Array) -> bool:
    return all(holds(pc.ascii_is_decimal(pc.ascii_ltrim(part, "+-"))) for part in (cells[:50], cells))


def _cast(cells: pa.Array) -> pa.Array | None:
    """None for integers too long for int64, which a float would round and merge."""
    if not _are_whole(cells):
        values = cells.cast(pa.float64())
        return without(values, pc.is_nan(values))
    try:
        signed = pc.any(pc.starts_with(cells, "+")).as_py()
        return (pc.replace_substring_regex(cells, r"^\+([0-9])", r"\1") if signed else cells).cast(pa.int64())
    except pa.ArrowInvalid:
        return None


def marked(cells: pa.Array) -> pa.Array:
    """The cells that hold a point or a comma."""
    return cells.filter(pc.or_(pc.match_substring(cells, "."), pc.match_substring(cells, ",")))


def settles_mark(cells: pa.Array) -> bool:
    """Whether some number shows which mark is decimal, as 1.5 and 1,234.50 do, and 1,234 does not."""
    return any(not holds(pc.match_substring_regex(marked(part), _EITHER_WAY)) for part in (cells[:50], cells))


def parse(cells: pa.Array, mark: Mark) -> pa.Array | None:
    """The values of cells that are all numbers with this mark, or None for integers too long for int64."""
    written = _all_text(cells)
    digits = cells
    if any(letter.encode() in written for letter in "nN∞"):
        digits = pc.if_else(pc.match_substring_regex(cells, _INFINITY), "1e999", cells)
    digits = pc.utf8_trim(digits, _DECORATION)
    respelled = {"," if mark == "." else ".": "", **dict.fromkeys(_SPACES + _APOSTROPHES, ""), "−": "-", "–": "-"}
    for old, new in (respelled | ({",": "."} if mark == "," else {})).items():
        if old.encode() in written:
            digits = pc.replace_substring(digits, old, new)
    negative = pc.match_substring_regex(cells, f"^[^0-9]*[{_MINUSES}(]|[{_MINUSES}]$")
    digits = pc.binary_join_element_wise(pc.if_else(negative, "-", ""), digits, "")
    return _percent_as_share(digits, pc.match_substring(cells, "%")) if b"%" in written else _cast(digits)


def _percent_as_share(digits: pa.Array, percent: pa.Array) -> pa.Array:
    """Moves the exponent where there is none yet: 1.1e-2 is 0.011, and 1.1 / 100 is not quite."""
    has_exponent = pc.match_substring(pc.ascii_lower(digits), "e")
    shifted = pc.binary_join_element_wise(digits, pc.if_else(pc.and_not(percent, has_exponent), "e-2", ""), "")
    return pc.divide(shifted.cast(pa.float64()), pc.if_else(pc.and_(percent, has_exponent), 100.0, 1.0))


def units(cells: pa.Array) -> list[str]:
    """The currency and percent signs in cells that are all numbers."""
    written = _all_text(cells)
    signs = "%$" if written.isascii() else f"%{_CURRENCY_SIGNS}"
    return [unit for unit in (*signs, "CHF", "EUR", "USD", "GBP") if unit.encode() in written]


def merged_spellings(cells: pa.Array, mark: Mark) -> list[str]:
    """Two different cells that are the same number, such as 5.1 and 5.10, if there are any."""
    distinct = pc.unique(cells.drop_null())
    values = plain_numbers(distinct) if mark == "." else None
    values = parse(distinct, mark) if values is None else values
    if values is None or len(counts := pc.value_counts(values)) == len(distinct):
        return []
    repeated = counts.field("values").filter(pc.greater(counts.field("counts"), 1))[0]
    return distinct.filter(pc.equal(values, repeated))[:2].to_pylist()


def as_typed(floats: pa.Array) -> pa.Array:
    """Floats as float64. One of 2 or 4 bytes becomes the shortest decimal that it stands for: 0.2, not 0.200000003."""
    if pa.types.is_float16(floats.type):
        return pa.array(floats.to_numpy(zero_copy_only=False).astype(str)).cast(pa.float64())
    return (floats.cast(pa.string()) if pa.types.is_float32(floats.type) else floats).cast(pa.float64())


def integers_where_whole(values: pa.Array) -> pa.Array:
    """For formats that keep every number as a float."""
    if values.type != pa.float64() or values.null_count == len(values):
        return values
    whole = pc.and_(pc.equal(pc.floor(values), values), pc.less_equal(pc.abs(values), 2.0**53))
    return values.cast(pa.int64()) if holds(whole) else values


def _all_text(cells: pa.Array) -> bytes:
    """Every cell end to end. One search of this spares a pass over the cells for each sign that is absent."""
    joined = pa.ListArray.from_arrays([0, len(cells) - cells.null_count], cells.drop_null())
    return pc.binary_join(joined, "").cast(pa.binary())[0].as_py()
