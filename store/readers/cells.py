"""What the text of a single cell looks like, for finding the table in a file. Types go by whole columns."""

import re
from enum import Enum, auto

from estimation.design.cells.dates import ANY_DATE
from estimation.design.cells.flags import FLAGGED, WITHHELD
from estimation.design.cells.numbers import ANY_NUMBER
from estimation.design.cells.strings import MISSING_WORDS, SPACES

_NUMBER = re.compile(ANY_NUMBER)
_DATE = re.compile(ANY_DATE)
_FLAGGED = re.compile(FLAGGED)
_WITHHELD = re.compile(WITHHELD)
_LONGEST_VALUE = 60

YEAR = re.compile(r"(?:1[5-9]|2[01])[0-9]{2}(?: ?(?:\*+|\(?[epEP]\)?))?")
"""With or without a mark for an estimate."""


class CellKind(Enum):
    EMPTY = auto()
    MISSING = auto()
    NUMBER = auto()
    DATE = auto()
    BOOLEAN = auto()
    WORD = auto()


VALUES = (CellKind.NUMBER, CellKind.DATE, CellKind.BOOLEAN)


def cell_kind(cell: str) -> CellKind:
    cell = cell.strip(SPACES)
    if not cell:
        return CellKind.EMPTY
    if len(cell) > _LONGEST_VALUE:
        return CellKind.WORD
    if cell.lower() in MISSING_WORDS or _WITHHELD.match(cell):
        return CellKind.MISSING
    if cell.lower() in ("true", "false"):
        return CellKind.BOOLEAN
    if _NUMBER.match(cell) or _NUMBER.match(_FLAGGED.sub(r"\1\2", cell)):
        return CellKind.NUMBER
    return CellKind.DATE if _DATE.match(cell) else CellKind.WORD
