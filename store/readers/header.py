"""Turns the rows at the top of a table into names and descriptions.

Names may take several rows, with groups such as Exports above 2021 and 2022. Rows of labels or units may follow them.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic

from estimation.design.cells.strings import SPACES
from estimation.errors import Problem, quoted
from store.readers.cells import VALUES, CellKind
from store.readers.layout import AnyRow, Layout, Row
from store.readers.upload import Upload, counted

_MOST_ROWS = 4
"""Of names, and of plain labels, unless an option asks for more."""
_UNIT = re.compile(
    r"(?i)^[(\[].*[)\]]$|[%$€£°/]|^(?:in|per) |\b(?:usd|eur|gbp|chf|percent|index|thousands?|[mb]illions?)\b"
)
_QUALTRICS_ID = '{"ImportId"'


@dataclass(frozen=True)
class Header(Generic[AnyRow]):
    first: AnyRow
    last: AnyRow
    """The last row that is not data."""
    names: list[str]
    descriptions: list[str]

    def description(self, column: int) -> str:
        return self.descriptions[column] if 0 <= column < len(self.descriptions) else ""


def read_header(layout: Layout[AnyRow], upload: Upload, unit: str) -> Header[AnyRow]:
    """`unit` is what a row is called in this kind of file."""
    block = _rows_of_names(layout, layout.header_row(upload, unit), upload, unit)
    names = _joined_names(block) if len(block) > 1 else list(block[0].cells)
    below = [row for row in layout.rows if row.number > block[-1].number and row.filled]
    labels = _rows_of_labels(layout, names, below, upload, unit)
    used = below[: len(labels)]
    # The row with the names of pandas' index is the last that passed for labels, or the one after them.
    for row in below[max(len(labels) - 1, 0) : len(labels) + 1] if len(block) + len(labels) > 1 else ():
        if _names_index(layout, row, names):
            names[: len(row.filled)] = row.cells[: len(row.filled)]
            labels, used = [each for each in labels if each is not row], [*used, row]
    _report(layout, block, names, labels, upload, unit)
    texts = [[_text(row, at) for row in labels] for at in range(len(names))]
    descriptions = [
        "; ".join(text for text in own if text and text != name.strip(SPACES) and not text.startswith(_QUALTRICS_ID))
        for name, own in zip(names, texts, strict=True)
    ]
    return Header(block[0], (used or block)[-1], names, descriptions)


def _report(
    layout: Layout, block: list[AnyRow], names: list[str], labels: list[AnyRow], upload: Upload, unit: str
) -> None:
    if above := [row for row in layout.rows if row.filled and row.number < block[0].number]:
        upload.warn(
            "rows_skipped",
            f"The header is {unit} {block[0].number}. Skipped {counted(len(above), unit)} above it: "
            f"{quoted(above, 3)}. If that is wrong, give the option `header_row`.",
        )
    upload.read_as["header_row"] = block[0].number
    if len(block) > 1:
        upload.read_as["name_rows"] = len(block)
        upload.warn(
            "header_rows_joined",
            f"The names take {counted(len(block), unit)}, which were joined, as in {quoted(names[-1:])}. "
            "If that is wrong, give the option `name_rows`.",
        )
    if labels:
        upload.read_as["label_rows"] = len(labels)
        upload.warn(
            "label_rows",
            f"Took {counted(len(labels), unit)} below the header as the columns' descriptions: {quoted(labels, 2)}. "
            "If that is data, give label_rows=0.",
        )


def _rows_of_names(layout: Layout[AnyRow], header: AnyRow, upload: Upload, unit: str) -> list[AnyRow]:
    position = next(at for at, row in enumerate(layout.rows) if row is header)
    if upload.options.name_rows == 1:
        return [header]
    first, last = position, position + 1
    while first and not upload.options.header_row and last - first < _MOST_ROWS:
        if not _groups_columns(layout, layout.rows[first - 1], layout.rows[first:last]):
            break
        first -= 1
    if (given := upload.options.name_rows) is not None:
        if first + given >= len(layout.rows):
            raise Problem("invalid_request", f"name_rows={given} leaves no {unit} of data.")
        return list(layout.rows[first : first + given])
    while last + 1 < len(layout.rows) and last - first < _MOST_ROWS:
        if not _divides_groups(layout, layout.rows[first:last], layout.rows[last]):
            break
        last += 1
    return list(layout.rows[first:last])


def _groups_columns(layout: Layout, above: Row, block: Sequence[Row]) -> bool:
    """Whether a row above the names groups them, and is not a title."""
    if above.names < 2 or above.is_comment or len(above.cells) != len(block[0].cells):
        return False
    names = _joined_names(block)
    is_merged_down = any(_text(above, at) == names[at] for at in above.filled)
    # Words that already distinguish all columns need no group before them, but years do.
    if above.merged and (is_merged_down or (len(above.merged) > 1 and layout.count(block[0], *VALUES))):
        return True
    named = [name for name in names if name]
    if len(set(named)) < len(named):
        return len(set(_joined_names([above, *block])) - {""}) > len(set(named))
    # The first column's name may stand in the upper row alone, beside a name that spans several columns.
    spans = any(not _text(above, at) for at in block[0].filled)
    only_words = not any(kind in VALUES for kind in above.kinds)
    return (
        spans
        and only_words
        and not names[0]
        and 0 in above.filled
        and bool(layout.value_columns)
        and not above.opening.endswith(":")
    )


def _divides_groups(layout: Layout, block: Sequence[Row], below: Row) -> bool:
    """Whether a row below the names distinguishes columns that share a name, and is not data."""
    if not below.filled or len(below.cells) != len(block[0].cells):
        return False
    names, joined = _joined_names(block), _joined_names([*block, below])
    groups = [joined[at].removesuffix(_text(below, at)).strip() or names[at] for at in range(len(names))]
    counts = Counter(groups)
    shared = [at for at in below.filled if groups[at] and counts[groups[at]] > 1]
    spans = block[-1].merged or any(not _text(block[-1], at) for at in shared)
    if not shared or len(set(joined)) <= len(counts) or not (spans or 2 * len(shared) > len(below.filled)):
        return False
    if not layout.value_columns:
        return bool(block[-1].merged) and any(_text(below, at) in ("", names[at]) for at in range(len(names)))
    values = [at for at in below.filled if at < len(below.kinds) and below.kinds[at] is not CellKind.WORD]
    if not values:
        return layout.count(below, CellKind.WORD) > 0
    # Numbers such as 1, 2, 1, 2 are names only if they repeat from group to group, in a row without a label.
    texts = [_text(below, at) for at in values]
    repeats = all(map(str.isdigit, texts)) and 1 < len(set(texts)) <= len(texts) / 2 and len(set(joined)) == len(joined)
    return layout.are_periods(below, values) or (repeats and _text(below, 0) in ("", names[0]))


def _joined_names(block: Sequence[Row]) -> list[str]:
    """A group's name holds for the cells that it is merged with, or else for the blank cells to its right."""
    width = max(len(row.cells) for row in block)
    parts: list[list[str]] = [[] for _ in range(width)]
    for level, row in enumerate(block):
        texts = [_text(row, at) for at in range(width)]
        for span in row.merged:
            texts[span.start : span.stop] = [texts[span.start]] * len(span)
        if not row.merged and row is not block[-1]:
            start = 0
            for at in range(1, width):
                if texts[at] or parts[at] != parts[start]:
                    start = at
                elif any(_text(lower, at) for lower in block[level + 1 :]):
                    texts[at] = texts[start]
        for own, text in zip(parts, texts, strict=True):
            if text and text not in own[-1:]:
                own.append(text)
    return [" ".join(own) for own in parts]


def _rows_of_labels(layout: Layout, names: list[str], below: list[AnyRow], upload: Upload, unit: str) -> list[AnyRow]:
    if (given := upload.options.label_rows) is not None:
        if given and given >= len(below):
            raise Problem("invalid_request", f"label_rows={given} leaves no {unit} of data.")
        return below[:given]
    missing = {word.strip().lower() for word in upload.options.missing}
    count = _facts_about_series(layout, below)
    while count < min(_MOST_ROWS, len(below) - 1) and _holds_labels(layout, below[count:], names, missing):
        count += 1
    return below[:count]


def _facts_about_series(layout: Layout, below: Sequence[Row]) -> int:
    """How many rows such as `Unit:` and `Multiplier:` stand above the first date, as central banks write them."""
    count = next((at for at, row in enumerate(below) if row.kinds[0] is not CellKind.WORD), 0)
    is_dated = bool(below) and 0 in layout.value_columns and below[count].kinds[0] is CellKind.DATE
    return count if is_dated and any(layout.count(row, CellKind.WORD) > 1 for row in below[:count]) else 0


def _holds_labels(layout: Layout, rows: Sequence[Row], names: list[str], missing: set[str]) -> bool:
    """Whether the first row has words where the others have numbers, and these do not just mean a missing value."""
    row, *rest = rows
    if len(row.cells) != layout.width or row.is_comment or any(kind in VALUES for kind in row.kinds):
        return False
    words = {at: _text(row, at) for at in layout.value_columns if row.kinds[at] is CellKind.WORD}
    if not words or any(word.lower() in missing for word in words.values()):
        return False
    if any(_text(later, at) == word for later in rest for at, word in words.items()):
        return False
    if all(_UNIT.search(word) for word in words.values()):
        return True
    # What the row holds in the columns of text shows whether it is one more observation.
    texts = [at for at, kind in enumerate(row.kinds[: len(names)]) if kind is CellKind.WORD and at not in words]
    texts = [at for at in texts if _text(row, at).lower() != names[at].strip(SPACES).lower()]
    if not texts:
        return layout.used > 1 and row.filled != [0]
    if len(set(words.values())) > 1 and 2 * len(words) > len(layout.value_columns):
        return True
    is_phrase = all(re.search(r"\w \w|\?|!!", word) for word in words.values())
    return is_phrase and any(_is_word_above_ids(_text(row, at), [_text(each, at) for each in rest]) for at in texts)


def _is_word_above_ids(text: str, below: list[str]) -> bool:
    return not any(map(str.isdigit, text)) and all(any(map(str.isdigit, each)) for each in below)


def _names_index(layout: Layout, row: Row, names: list[str]) -> bool:
    """Whether a row holds only the names of the first columns, as pandas writes them below several rows of names."""
    is_lone = row.filled == list(range(len(row.filled))) and 2 * len(row.filled) <= len(names)
    return is_lone and all(
        row.kinds[at : at + 1] == [CellKind.WORD] and (not names[at] or at in layout.value_columns) for at in row.filled
    )


def _text(row: Row, at: int) -> str:
    return row.cells[at].strip(SPACES) if at < len(row.cells) else ""
