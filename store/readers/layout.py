"""Finds the table among the titles, comments, notes and empty rows around it, in a text file or a sheet."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Generic, TypeVar

from estimation.design.cells.strings import SPACES
from estimation.errors import Problem, quoted
from store.readers.cells import VALUES, YEAR, CellKind, cell_kind
from store.readers.upload import Upload, counted, unreadable

SOURCE_LINE = r"(?i)(?:sources?|notes?|quelle|fuente)\s*:"
_NOTE = re.compile(SOURCE_LINE + r"|[*†©]|```|last updated\b|(?:grand )?totals?\s*:?$")
_COLUMNS_LOOKED_AT = 200


@dataclass
class Row:
    number: int
    """Its line in the file or its row in the sheet, from 1."""
    cells: list[str]
    merged: list[range] = field(default_factory=list, kw_only=True)
    """The runs of its columns that a sheet merges into one cell."""

    @cached_property
    def filled(self) -> list[int]:
        return [at for at, cell in enumerate(self.cells) if cell.strip(SPACES)]

    @cached_property
    def kinds(self) -> list[CellKind]:
        return [cell_kind(cell) for cell in self.cells[:_COLUMNS_LOOKED_AT]]

    @property
    def names(self) -> int:
        """How many distinct cells it has."""
        return len({self.cells[at] for at in self.filled})

    @property
    def opening(self) -> str:
        return self.cells[self.filled[0]].strip(SPACES)

    @property
    def is_comment(self) -> bool:
        return bool(self.filled) and self.cells[0].lstrip().startswith(("#", "```")) and self.kinds[0] is CellKind.WORD

    @property
    def is_prose(self) -> bool:
        """Whether it reads as a phrase that happens to hold the delimiter, such as `Real wages, by year`."""
        spaced = len(self.cells) > 1 and all(cell.startswith(" ") for cell in self.cells[1:])
        return spaced and len(str(self).split()) > 2

    def __str__(self) -> str:
        return ", ".join(self.cells[at].strip(SPACES) for at in self.filled[:10])


AnyRow = TypeVar("AnyRow", bound=Row)


def usual_width(rows: Sequence[Row]) -> int:
    """The commonest number of cells, leaving aside lines of one cell, which titles and notes are."""
    wide = [row for row in rows if len(row.filled) > 1] or [row for row in rows if row.filled and len(row.cells) > 1]
    widths = Counter(len(row.cells) for row in wide)
    return widths.most_common(1)[0][0] if widths else 1


def without_comments(rows: Sequence[AnyRow]) -> list[AnyRow]:
    """The filled rows. Where most start with #, that is data, such as a rank or a color."""
    filled = [row for row in rows if row.filled]
    plain = [row for row in filled if not row.is_comment]
    return (
        plain
        if len(plain) > 1 and not (len(filled) > 2 and filled[-2].is_comment and filled[-1].is_comment)
        else filled
    )


class Layout(Generic[AnyRow]):
    """The shape of a table, judged from a file's first rows."""

    def __init__(self, rows: Sequence[AnyRow]) -> None:
        self.rows = rows
        plain = without_comments(rows)
        self.width = usual_width(plain)
        fitting = [row for row in plain if len(row.cells) == self.width]
        self.used = len({at for row in fitting for at in row.filled})
        body = [row for row in fitting if self._is_full(row)]
        self.value_columns = [
            at
            for at, kinds in enumerate(zip(*(row.kinds for row in body[1:] or body), strict=True))
            if sum(each in VALUES for each in kinds) >= max(1, kinds.count(CellKind.WORD))
        ]

    def _is_full(self, row: Row) -> bool:
        return 2 * len(row.filled) > self.used

    def count(self, row: Row, *kinds: CellKind) -> int:
        """How many of the row's cells look like this, in the columns of numbers and dates."""
        return sum(row.kinds[at] in kinds for at in self.value_columns if at < len(row.kinds))

    def _is_data(self, row: Row) -> bool:
        return len(row.cells) >= self.width and self._is_full(row) and self.count(row, *VALUES, CellKind.MISSING) > 0

    def rows_of_data(self) -> int:
        return sum(map(self._is_data, self.rows))

    def _fits(self, row: Row) -> bool:
        """Whether it has a name for each column, or for all but R's row names."""
        return len(row.cells) >= max(self.width - 1, 1) and row.filled[-1] < self.width

    def is_note(self, row: Row) -> bool:
        """Whether a row that follows an empty one, below the table, is prose and not more data."""
        if not row.filled or row.is_comment or _NOTE.match(row.opening):
            return True
        if self.count(row, *VALUES):
            return row.kinds[0] is CellKind.WORD and self._is_labeled_remark(row)
        if self.count(row, CellKind.WORD):
            return len(row.cells) != self.width or len(row.filled) <= 2 or not self._is_full(row)
        return len(row.filled) == 1 < self.used and not self.count(row, CellKind.MISSING)

    def _is_labeled_remark(self, row: Row) -> bool:
        """Whether a word and then a value are a remark, such as `Base year, 2015` or `Retrieved, 2024-01-05`."""
        if row.opening.endswith(":"):
            return True
        if 0 in self.value_columns and (len(row.opening.split()) > 2 or len(row.filled) == 2 < self.used):
            return True
        above = [each for each in self.rows if self._is_data(each) and each.cells != row.cells]
        return len(row.filled) == 2 and any(
            len(kinds := {each.kinds[at] for each in above} & set(VALUES)) == 1 and row.kinds[at] not in kinds
            for at in self.value_columns
            if at < len(row.kinds) and row.kinds[at] in VALUES
        )

    def header_row(self, upload: Upload, unit: str) -> AnyRow:
        """The row of names, or one of several. `unit` is what a row is called in this kind of file."""
        rows = [row for row in self.rows if row.filled]
        if not rows:
            raise unreadable("The file is empty: it has no cell with anything in it.")
        header = rows[0] if upload.options.header_row else self._find_header(rows, unit)
        if upload.options.header_row not in (None, header.number):
            raise no_header_at(upload, unit)
        return header

    def _find_header(self, filled: list[AnyRow], unit: str) -> AnyRow:
        rows = self._below_details([row for row in filled if not row.is_comment] or filled)
        is_first = self._is_data if self.value_columns else self._is_full
        candidates = [row for row in rows if is_first(row)] or rows
        first = next((row for row in candidates if not self.count(row, CellKind.WORD)), candidates[0])
        above = [row for row in rows if row.number < first.number]
        best = max(above, key=self._likeness_to_names, default=None)
        if not self.value_columns:
            return self._header_of_words(filled, first, best)
        if best and self._fits(best) and self._is_full(best):
            groups_of_periods = best.names < len(best.filled) and self._names_periods(first)
            return first if groups_of_periods else best
        comments = [row for row in filled if row.is_comment and row.number < first.number]
        if self.count(first, CellKind.WORD) or self._names_periods(first) or self._groups_by_period(first):
            return first
        if comments and self._is_full(comments[-1]) and len(comments[-1].cells) >= self.width - 1:
            return comments[-1]
        if best:
            return best
        raise unreadable(
            f"{unit.capitalize()} {first.number} ({quoted([first])}) looks like data, not like the names of columns. "
            f"Add a header above it, or give header_row={first.number} if these are the names."
        )

    def _header_of_words(self, filled: list[AnyRow], first: AnyRow, best: AnyRow | None) -> AnyRow:
        """In a table of text alone, only its place and its width tell the header from the data."""
        before = [row for row in filled if row.number < first.number]
        if before and self._opens_with_hash(before[-1]):
            return before[-1]
        if best and best.number + 1 == first.number and self._fits(best) and best.filled[0] > first.filled[0]:
            return best
        return first

    def _opens_with_hash(self, row: Row) -> bool:
        """Whether it has names of which the first is `#` or `#id`, and so only looks like a comment."""
        name = row.cells[0].strip()
        return len(row.cells) == self.width and (name == "#" or (self.width > 1 and bool(re.fullmatch(r"#\w+", name))))

    def _likeness_to_names(self, row: Row) -> tuple[bool, bool, bool, int, bool, bool, int]:
        """Titles, groups of columns and units all have fewer distinct cells than the header has."""
        only_words = self.count(row, CellKind.WORD) > 0 and not self.count(row, *VALUES)
        return (
            self._fits(row),
            self._is_full(row),
            only_words,
            row.names,
            row.number + 1 not in self._empty_rows,
            not row.is_prose or self._is_spaced,
            -row.number,
        )

    @cached_property
    def _is_spaced(self) -> bool:
        """Whether the data too have a space after each delimiter, so that this does not mark a title."""
        return any(row.is_prose for row in self.rows[-2:] if self._is_data(row))

    @cached_property
    def _empty_rows(self) -> set[int]:
        return {row.number for row in self.rows if not row.filled}

    def _below_details(self, rows: list[AnyRow]) -> list[AnyRow]:
        """Drops a block of `label, value` lines that an empty row separates from a narrow table."""
        start = 0
        for at, (before, row) in enumerate(pairwise(rows[: min(30, len(rows) - 1)]), 1):
            if len(before.filled) > 2 or cell_kind(before.opening) is not CellKind.WORD:
                break
            named = self.count(row, CellKind.WORD) == len(self.value_columns) > 0 and self._is_full(row)
            if named and row.number - 1 in self._empty_rows and self._is_data(rows[at + 1]):
                start = at
        return rows[start:]

    def _names_periods(self, row: Row) -> bool:
        """Whether its numbers and dates name columns: distinct periods, or pandas' 0, 1, 2."""
        columns = [at for at in self.value_columns if at in row.filled and at < len(row.kinds)]
        names = [row.cells[at].strip(SPACES) for at in columns]
        numbered = len(names) > 1 and names == [str(at) for at in range(len(names))]
        return numbered or (len(set(names)) == len(names) > 0 and self.are_periods(row, columns))

    def _groups_by_period(self, row: Row) -> bool:
        """Whether it has periods, such as 2020, 2020, 2021, 2021, above a row of further names."""
        below = next((each for each in self.rows if each.number > row.number), None)
        columns = [at for at in self.value_columns if at in row.filled and at < len(row.kinds)]
        is_names = below is not None and self.count(below, CellKind.WORD) > 1 and not self.count(below, *VALUES)
        return is_names and self.are_periods(row, columns)

    def are_periods(self, row: Row, columns: Sequence[int]) -> bool:
        """Whether these cells of the row are years or dates that stand above other kinds of value."""
        below: list[Row] = [
            each for each in self.rows if each.number > row.number and len(each.cells) == len(row.cells)
        ]

        def is_period(at: int) -> bool:
            if row.kinds[at] is CellKind.DATE:
                return all(each.kinds[at] is not CellKind.DATE for each in below)
            years = [YEAR.fullmatch(each.cells[at].strip(SPACES)) for each in [row, *below]]
            return bool(years[0]) and not all(years[1:])

        return all(map(is_period, columns))


def no_header_at(upload: Upload, unit: str) -> Problem:
    return Problem(
        "invalid_request",
        f"header_row={upload.options.header_row} names a {unit} that is empty or past the end. The first {unit} is 1.",
    )


def report_notes(notes: Sequence[Row], upload: Upload) -> None:
    if filled := [row for row in notes if row.filled]:
        upload.warn("notes_skipped", f"Skipped {counted(len(filled), 'note')} below the table: {quoted(filled, 3)}.")
