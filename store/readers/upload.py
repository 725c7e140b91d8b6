"""What the readers share: the upload being read, and the columns that they take from it."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa

from estimation.errors import Problem, quoted
from estimation.notices import Notice
from store.readers.options import ReadLimits, ReadOptions

_MOST_WARNINGS_OF_A_KIND = 20
_FORMAT_OPTIONS = ("delimiter", "encoding", "header_row", "sheet")


@dataclass
class RawColumn:
    """A column as the file holds it: its name may be blank or repeated, and its text is not yet typed."""

    name: str
    values: pa.Array | pa.ChunkedArray
    description: str = ""
    numerals: pa.Array | None = None
    """Where true numbers stand among text: the same cells, with those numbers spelled without a decimal mark."""


@dataclass
class Upload:
    """The options and limits of one reading, and what there is to tell the caller about it."""

    options: ReadOptions
    limits: ReadLimits
    read_as: dict[str, Any] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)

    def warn(self, code: str, message: str) -> None:
        self.notices.append(Notice(code, message))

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
