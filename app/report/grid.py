"""A table that is ready to be set, in whichever format. Its text is raw: each format escapes for itself."""

import math
import re
from dataclasses import dataclass, field
from typing import TypeVar

Item = TypeVar("Item")

COLUMNS_ACROSS = 7
UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ufffe\uffff]")
"""Line breaks, control characters, and the marks that reverse the text that follows."""


@dataclass(frozen=True)
class Number:
    digits: str
    """Rounded, in ASCII: `-1,234.5`, `1.234e-08` or `<0.001`."""
    stars: str = ""
    in_parentheses: bool = False

    @property
    def mantissa(self) -> str:
        return self.digits.partition("e")[0]

    @property
    def exponent(self) -> int:
        return int(self.digits.partition("e")[2] or 0)


@dataclass(frozen=True)
class Label:
    """The words for something that the API knows by `name`."""

    words: str
    name: str

    def __str__(self) -> str:
        return self.words


Cell = str | Label | Number
Row = list[Cell]


@dataclass
class Grid:
    title: str
    header: list[str]
    body: list[Row]
    """A row whose first cell is empty goes on from the one above, as a standard error does."""
    foot: list[Row] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def numeric(self) -> list[bool]:
        """Which columns hold numbers."""
        return [
            any(isinstance(cell, Number) for cell in column) for column in zip(*self.body, self.header, strict=True)
        ]


def page_widths(columns: list[Item]) -> list[list[Item]]:
    """The columns, dealt evenly into as few tables as fit across a page."""
    if not columns:
        return []
    across = math.ceil(len(columns) / math.ceil(len(columns) / COLUMNS_ACROSS))
    return [columns[start : start + across] for start in range(0, len(columns), across)]


def left_out(shown: int, total: int, things: str) -> list[str]:
    """The note for what a bound has cut, if it cut anything."""
    return [f"The first {shown:,} of {total:,} {things} are shown."] if total > shown else []
