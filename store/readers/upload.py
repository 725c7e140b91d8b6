"""What the readers share: the upload being read, and the columns that they take from it."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any, Literal

import pyarrow as pa

from estimation.errors import Problem, quoted
from estimation.notices import Notice
from store.readers.options import ReadLimits, ReadOptions
from store.readers.parent import Parent

_MOST_WARNINGS_OF_A_KIND = 20
_FORMAT_OPTIONS = ("delimiter", "encoding", "header_row", "name_rows", "label_rows", "sheet", "table", "member")

GRID_OPTIONS = ("header_row", "name_rows", "label_rows", "table")
"""The options that locate a table in delimited text or in a sheet."""


@dataclass
class RawColumn:
    """A column as the file holds it: its name may be blank or repeated, and its text is not yet typed."""

    name: str
    values: pa.Array | pa.ChunkedArray
    description: str = ""
    numerals: pa.Array | None = None
    """Where true numbers stand among text: the same cells, with those numbers spelled without a decimal mark."""
    text: Literal["cells", "declared", "category"] = "cells"
    """Whether text is all that the format has, or the file declares the column as strings, or as categories."""


@dataclass
class Upload:
    """The options and limits of one reading, and what there is to tell the caller about it."""

    options: ReadOptions
    limits: ReadLimits
    parent: Parent | None = None
    read_as: dict[str, Any] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)

    def warn(self, code: str, message: str) -> None:
        if (notice := Notice(code, message)) not in self.notices[-1:]:
            self.notices.append(notice)

    def selected(self, names: list[str]) -> list[str] | None:
        """The columns that a reader can confine itself to, where the option `select` names them as the file does."""
        wanted, counts = self.options.select, Counter(names)
        return list(dict.fromkeys(wanted)) if wanted and all(counts[name] == 1 for name in wanted) else None

    def warnings(self) -> list[Notice]:
        """A wide file can have one fault in thousands of columns, so each kind is cut short."""
        seen: Counter[str] = Counter()
        shown = []
        for notice in self.notices:
            seen[notice.code] += 1
            if seen[notice.code] <= _MOST_WARNINGS_OF_A_KIND:
                shown.append(notice)
        left_out = seen - Counter(notice.code for notice in shown)
        return shown + [Notice(code, f"Likewise in {counted(more, 'more column')}.") for code, more in left_out.items()]

    def is_format(self, name: str, *takes: str) -> None:
        """Record the format, and refuse the options that mean nothing for it."""
        self.read_as["format"] = name
        unusable = [each for each in _FORMAT_OPTIONS if each not in takes and getattr(self.options, each) is not None]
        if unusable:
            raise Problem(
                "invalid_request",
                f"This is a file of the format {name}, to which {quoted(unusable)} cannot apply. Leave that out.",
            )


def unreadable(detail: str) -> Problem:
    return Problem("unreadable_file", detail)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
