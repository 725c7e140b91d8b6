"""What the text of a single cell looks like, for finding the table in a file. Types go by whole columns."""

import re
from enum import Enum, auto

from estimation.design.cells.dates import ANY_DATE
from estimation.design.cells.numbers import ANY_NUMBER
from estimation.design.cells.strings import MISSING_WORDS, SPACES

_NUMBER = re.compile(ANY_NUMBER)
_DATE = re.compile(ANY_DATE)
_LONGEST_VALUE = 60


class Look(Enum):
    EMPTY = auto()
    MISSING = auto()
    NUMBER = auto()
    DATE = auto()
    BOOLEAN = auto()
    WORD = auto()


VALUES = (Look.NUMBER, Look.DATE, Look.BOOLEAN)


def look(cell: str) -> Look:
    cell = cell.strip(SPACES)
    if not cell:
        return Look.EMPTY
    if len(cell) > _LONGEST_VALUE:
        return Look.WORD
    if cell.lower() in MISSING_WORDS:
        return Look.MISSING
    if cell.lower() in ("true", "false"):
        return Look.BOOLEAN
    if _NUMBER.match(cell):
        return Look.NUMBER
    return Look.DATE if _DATE.match(cell) else Look.WORD
