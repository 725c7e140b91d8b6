"""How a text file separates and quotes its cells: splitting its first lines, and detecting the delimiter from them."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

from store.readers.cells import VALUES, CellKind, cell_kind
from store.readers.layout import Row, usual_width, without_comments
from store.readers.upload import unreadable

SPACE = " "
NONE = "\x1f"
"""Stands in as the delimiter of a file with one column."""
QUOTED = r'"[^"]*(?:""[^"]*)*"'
_CANDIDATES = ("\t", ";", "|", ",")
_SAMPLE_BYTES = 2**18
_LONGEST_ROW = 2**24


@dataclass
class Line(Row):
    """A row of a text file, which may span several of its lines."""

    quoted: list[bool]
    start: int
    end: int


def literal(delimiter: str) -> str:
    """The delimiter as it is written in a regular expression's character class."""
    return r" \t" if delimiter == SPACE else rf"\x{ord(delimiter):02x}"


def padding(delimiter: str) -> str:
    return " " if delimiter == "\t" else r" \t"


def split(text: bytearray, delimiter: str, start: int, number: int, most_cells: int) -> Iterator[Line]:
    """The rows from byte `start`, which is line `number`. A quote that is out of place counts as text here."""
    mark, pad = literal(delimiter), padding(delimiter)
    if delimiter == SPACE:
        pattern = rf"[{pad}]*+(?:({QUOTED})|([^{mark}\n]*+))(?:[{pad}]*+(\n)|[{pad}]++)"
    else:
        pattern = rf"(?:[{pad}]*+({QUOTED})[{pad}]*+|([^{mark}\n]*+))(?:(\n)|[{mark}])"
    cell = re.compile(pattern.encode())
    position = start
    while position < len(text):
        line = Line(number, [], [], position, position)
        ended = False
        while not ended:
            if not (match := cell.match(text, position, line.start + _LONGEST_ROW)):
                raise unreadable(f"Line {number} is too long to be a row of a table. Check the file's line ends.")
            quoted, bare, ended = match[1], match[2], bool(match[3])
            line.cells.append((quoted[1:-1].replace(b'""', b'"') if quoted else bare).decode())
            line.quoted.append(bool(quoted))
            position = match.end()
            if len(line.cells) > most_cells and not ended:
                position, ended = text.index(b"\n", position) + 1, True
        line.end = position
        number += text.count(b"\n", line.start, position)
        yield line


def first_rows(lines: Iterator[Line], count: int) -> list[Line]:
    """Up to `count` rows after any comments, and fewer where they are long."""
    rows: list[Line] = []
    plain = size = 0
    for line in islice(lines, 5_000):
        rows.append(line)
        plain += bool(line.filled) and not line.is_comment
        size += line.end - line.start
        if plain >= count or (size > _SAMPLE_BYTES and plain > 5) or (size > 4 * _SAMPLE_BYTES and len(rows) > 5):
            break
    return rows


def find_delimiter(text: bytearray, start: int, most_cells: int) -> str:
    """The delimiter under which most rows have the same number of cells."""

    def rows_by(delimiter: str) -> list[Line]:
        return without_comments(first_rows(split(text, delimiter, start, 1, most_cells), 60))

    whole = rows_by(NONE)
    if not whole or _is_one_column(whole):
        return NONE
    sample = text[start : whole[-1].end]
    splits = {mark: rows_by(mark) for mark in _CANDIDATES if mark.encode() in sample}
    scores = {mark: _score(rows) for mark, rows in splits.items() if usual_width(rows) > 1}
    all_empty = [mark for mark, rows in splits.items() if not rows]
    best = max(scores, key=scores.__getitem__, default=all_empty[0] if all_empty else NONE)
    if b" " in sample or b"\t" in sample:
        spaced = rows_by(SPACE)
        (agreement, values), (to_beat, their_values) = _score(spaced), scores.get(best, (0, 0))
        if agreement > to_beat and values >= their_values and _is_spaced_table(spaced, best):
            return SPACE
    return best


def _is_one_column(lines: Sequence[Line]) -> bool:
    """A name above single values, whose commas and spaces then belong to them: 1,5 or Mar 2020."""
    name, *values = (line.cells[0].strip() for line in lines)
    if not values or any(mark in name for mark in _CANDIDATES) or cell_kind(name) is not CellKind.WORD:
        return False
    row_names = len(values) > 2 and all(value.startswith(f"{row},") for row, value in enumerate(values, 1))
    as_many_names = all(
        len(value.split()) == len(name.split()) > 1 and cell_kind(value) is CellKind.NUMBER for value in values
    )
    return not row_names and not as_many_names and all(cell_kind(value) is not CellKind.WORD for value in values)


def _score(rows: Sequence[Line]) -> tuple[float, float]:
    """The share of rows that have the usual width, and of their cells that are values or quoted."""
    width = usual_width(rows)
    fitting = [row for row in rows if len(row.cells) == width > 1]
    header_one_short = bool(fitting) and len(rows[0].cells) == width - 1
    clean = [
        each in VALUES or quoted
        for row in fitting[-10:]
        for each, quoted in zip(row.kinds, row.quoted, strict=False)
        if each is not CellKind.EMPTY
    ]
    return (len(fitting) + header_one_short / 2) / max(1, len(rows)), sum(clean) / max(1, len(clean))


def _is_spaced_table(rows: Sequence[Line], rival: str) -> bool:
    """Prose has spaces too, so this takes names above values or quoted text, and no other delimiter between cells."""
    width = usual_width(rows)
    fitting = [row for row in rows if len(row.cells) == width]
    bare = [cell for row in fitting for cell, quoted in zip(row.cells, row.quoted, strict=True) if not quoted]
    if 2 * len(fitting) < len(rows) - 1 or sum(cell.endswith(rival) for cell in bare) >= len(fitting):
        return False
    if any(any(row.quoted) for row in fitting):
        return True
    header = next(row for row in rows if len(row.cells) in (width, max(2, width - 1)))
    named = header is rows[0] or all(each not in VALUES for each in header.kinds)
    return named and _score(rows)[1] > 0


def quotes_its_text(header: Line, body: Sequence[Line], delimiter: str) -> bool:
    """Whether words are always in quotes, needed or not, as R writes them. A bare NA is then no word."""
    bare_word = any(
        each is CellKind.WORD and not quoted
        for row in body
        for each, quoted in zip(row.kinds, row.quoted, strict=False)
    )
    needless = any(
        quoted and cell and not any(mark in cell for mark in (delimiter, '"', "\n"))
        for row in (header, *body)
        for cell, quoted in zip(row.cells, row.quoted, strict=True)
    )
    return needless and not bare_word
