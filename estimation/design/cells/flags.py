"""The flags that statistics offices attach to numbers, as in `12.3 p` and `6.1(P)`, or put in their place, as `(D)`.

Letters that could be a unit or a multiplier, such as k, m and g, are no flags: dropping one would change the number.
"""

import pyarrow as pa
import pyarrow.compute as pc

from estimation.design.cells.strings import holds, without

_GAP = "[ \u00a0]"
_LETTERS = "[bcdefinprsuz]{1,4}"
"""Eurostat's, such as p for provisional and e for estimated."""
_SIGNS = rf"{_GAP}*(?:\*{{1,3}}|[†‡]|\([A-Za-z]{{1,2}}\)|\[(?:[A-Za-z]{{1,3}}|(?:[Nn]ote )?[0-9]{{1,2}})\])"
_SUFFIX = rf"(?:{_GAP}+(?:{_LETTERS}|[EPR])|{_SIGNS})"

FLAGGED = rf"^(?P<number>.*[0-9%]){_SUFFIX}+$|^(?P<decimal>.*[.,][0-9]+)[eprEPR]$"
"""A letter directly after a whole number is likelier to be part of a code, as in 12e."""

WITHHELD = rf"^(?:\((?:[DHLNSTXZ]|NA|NM)\)|\[(?:[cuwxz]|low)\]|\*{{2,5}}|:{_GAP}*(?:{_LETTERS}|@?[CN]))$"
"""The marks of US agencies, the UK's government statistics and Eurostat for a value that is not published."""


def without_flags(cells: pa.Array) -> pa.Array:
    """The cells with their flags taken off, and null for those that are withheld."""
    bare = pc.replace_substring_regex(cells, FLAGGED, r"\1\2")
    return without(bare, pc.match_substring_regex(cells, WITHHELD))


def could_be_codes(cells: pa.Array) -> bool:
    """Whether all cells are alike in a way that codes are too: `5 b` and `5 c`, `12.5 E` and `8.1 E`, or `(D)`."""
    return any(
        holds(pc.match_substring_regex(cells, pattern))
        for pattern in (f"^[0-9]+{_GAP}*(?:[b-dfinr-z][a-z]*|\\([A-Za-z]+\\))$", "E$", r"^[(\[][A-Za-z]+[)\]]$|^\*+$")
    )
