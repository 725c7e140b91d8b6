"""Decides what one column of text holds, from all of its cells."""

import json
import unicodedata
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from estimation.design import metadata
from estimation.design.cells import dates, flags, numbers
from estimation.design.cells.strings import (
    MISSING_WORDS,
    as_categories,
    examples,
    holds,
    is_among,
    one_chunk,
    trimmed,
    without,
)
from estimation.errors import quoted, shortened
from estimation.notices import Notice
from store.readers.options import Mark, ReadOptions
from store.readers.upload import counted, unreadable

_MOSTLY = Fraction(4, 5)
"""The share of numbers or dates above which the rest of a column counts as stray text."""
_CELLS_SAMPLED = 200
_MOST_LABELS_COMPARED = 2_000
_MOST_SPELLINGS_COMPARED = 50_000
"""In a long column whose numbers seldom repeat, and so are hardly labels."""


@dataclass
class TypedColumn:
    """A typed column, and what was noticed while typing it."""

    name: str
    values: pa.Array = None
    mark: Mark | None = None
    """The decimal mark that its numbers prove."""
    undecided: pa.Array | None = None
    """In place of `values`: cells such as 1,234, which wait for the file's decimal mark."""
    may_be_lists: bool = False
    """Whether its decimal commas could as well separate the answers to a question, as in 1,3."""
    dayfirst: bool | None = None
    notices: list[Notice] = field(default_factory=list)
    metadata: dict[bytes, bytes] = field(default_factory=dict)

    def check_spellings(self, cells: pa.Array, mark: Mark, declared: bool) -> bool:
        """Whether cells that are all numbers may be read as such: 5.1 and 5.10 could be two labels.

        Text that the file declares as text stays that. In a CSV file there is no telling, so it only warns.
        """
        if not declared and len(cells) > _MOST_SPELLINGS_COMPARED and _are_varied_numbers(cells):
            cells = cells[:_MOST_SPELLINGS_COMPARED]
        if not (merged := numbers.merged_spellings(one_chunk(cells), mark)):
            return True
        if declared:
            self.warn("spellings_kept", f"stays text, because {quoted(merged)} would be one number.")
        else:
            self.warn(
                "spellings_merged",
                f"has both {quoted(merged)}, read as one number. If they are labels, name it in the option `text`.",
            )
        return not declared

    def warn(self, code: str, message: str) -> None:
        self.notices.append(Notice(code, f"Column {quoted([self.name])} {message}"))


class TextColumn:
    """A column of text on its way to a type. Where values repeat, each is looked at once."""

    def __init__(
        self, column: TypedColumn, cells: pa.Array | pa.ChunkedArray, options: ReadOptions, declared: bool = False
    ) -> None:
        self.column, self.options, self.declared = column, options, declared
        cells = one_chunk(cells)
        if not pa.types.is_dictionary(cells.type) and not _are_varied_numbers(cells):
            cells = pc.dictionary_encode(cells)
        self.rows = cells.indices if pa.types.is_dictionary(cells.type) else None
        self.cells = trimmed(cells if self.rows is None else cells.dictionary)
        if self.rows is not None:
            self.repeats = np.bincount(self.rows.drop_null().to_numpy(), minlength=len(self.cells))
            self.cells = without(self.cells, pa.array(self.repeats == 0))
        if options.missing:
            self.cells = self._without_words(self.cells, [word.strip() for word in options.missing])

    def as_text(self) -> pa.Array:
        return self._for_each_row(as_categories(self.cells))

    def infer(self, is_numeric: bool = False) -> None:
        """Fill in the column. It stays text unless every cell is of one other type, or missing.

        `is_numeric` says that the column is known to hold numbers, so that 007 is not an identifier.
        """
        written = without(self.cells, is_among(self.cells, MISSING_WORDS))
        values = self._without_flags(written)
        if values.null_count == len(values):
            typed = pa.nulls(len(values), pa.float64())
        elif all(holds(is_among(part.drop_null(), ("true", "false"))) for part in (values[:50], values)):
            typed = pc.equal(pc.ascii_lower(values), "true")
        elif numbers.are_identifiers(values) and not is_numeric:
            typed, values = as_categories(written), written
        else:
            typed = self._numbers_or_dates(values)
        if typed is None and self.column.undecided is None:
            self.column.values = self.as_text()
            self._report_near_twins(self.column.values.dictionary)
            return
        if written.null_count > self.cells.null_count:
            self._report_missing(self.cells, pc.and_(written.is_null(), self.cells.is_valid()))
        if values is not written:
            self._report_flags(written, values)
        self.column.values = None if typed is None else self._for_each_row(typed)

    def _without_flags(self, cells: pa.Array) -> pa.Array:
        """Numbers without their flags. A column that has none, or is not numbers, comes back as it is."""
        start = flags.without_flags(cells.drop_null()[:_CELLS_SAMPLED])
        if start.null_count < len(start) and not pc.any(numbers.are_numbers(start)).as_py():
            return cells
        bare = flags.without_flags(cells)
        if bare.equals(cells) or flags.could_be_codes(cells) or not self._mostly(numbers.are_numbers(bare)):
            return cells
        return bare

    def _report_flags(self, cells: pa.Array, bare: pa.Array) -> None:
        flagged, withheld = pc.not_equal(cells, bare).fill_null(False), pc.and_(cells.is_valid(), bare.is_null())
        parts = [
            f"{quoted(examples(cells, found, 3))} in {counted(count, 'cell')}, read {how}"
            for found, how in ((flagged, "as numbers without their flags"), (withheld, "as missing"))
            if (count := self._count(found))
        ]
        self.column.warn("flags_dropped", f"has {'; and '.join(parts)}. To keep them, name it in the option `text`.")

    def _for_each_row(self, values: pa.Array) -> pa.Array:
        return values if self.rows is None else values.take(self.rows)

    def _count(self, mask: pa.Array) -> int:
        chosen = mask.fill_null(False).to_numpy(zero_copy_only=False)
        return int(chosen.sum() if self.rows is None else self.repeats[chosen].sum())

    def _mostly(self, mask: pa.Array) -> bool:
        return self._count(mask) >= _MOSTLY * self._count(mask.is_valid())

    def _without_words(self, cells: pa.Array, words: list[str]) -> pa.Array:
        found = is_among(cells, words)
        self._report_missing(cells, found)
        return without(cells, found)

    def _report_missing(self, cells: pa.Array, found: pa.Array) -> None:
        if count := self._count(found):
            words = quoted(examples(cells, found))
            self.column.warn("missing_values", f"has {words} in {counted(count, 'cell')}, read as missing.")

    def _numbers_or_dates(self, cells: pa.Array) -> pa.Array | None:
        numeric = numbers.are_numbers(cells)
        if self._mostly(numeric):
            return self._numbers(cells, numeric)
        if (moments := dates.iso_dates(cells)) is not None:
            return moments
        dated = dates.are_dates(cells)
        if holds(dated):
            return self._dates(dates.SpelledDates.of(cells))
        if self._mostly(dated):
            self._report_stray_dates(cells, pc.invert(dated))
        return None

    def _numbers(self, cells: pa.Array, numeric: pa.Array) -> pa.Array | None:
        given = self.options.decimal
        fitting: dict[Mark, pa.Array] = {}
        for mark in [given] if given else numbers.MARKS:
            fitting[mark] = numbers.are_numbers(cells, mark)
            if holds(fitting[mark]):
                break
        else:
            best = max(fitting.values(), key=self._count)
            self._report_stray_text(cells, pc.invert(best), of_other_mark=holds(numeric))
            return None
        if not self.column.check_spellings(cells, mark, self.declared):
            return None
        self._report_units(cells)
        if not given and numbers.settles_mark(cells):
            self.column.mark = mark
            self.column.may_be_lists = mark == "," and _could_be_lists(cells)
        elif not given and len(numbers.marked(cells)):
            self.column.undecided = self._for_each_row(cells)
            return None
        values = numbers.parse(cells, mark)
        if values is None:
            self.column.warn("long_integers", "has integers too long for 64 bits. It is text, which keeps them exact.")
        return as_categories(cells) if values is None else values

    def _report_units(self, cells: pa.Array) -> None:
        units = numbers.units(cells)
        if currencies := [unit for unit in units if unit != "%"]:
            mixed = " The amounts were not converted to one currency." if len(currencies) > 1 else ""
            self.column.warn("currency_dropped", f"was read as numbers, without {quoted(currencies)}.{mixed}")
        if "%" in units:
            bare = self._count(pc.invert(pc.match_substring(cells, "%")))
            mixed = f" The {counted(bare, 'number')} without the sign stayed as written." if bare else ""
            self.column.warn("percent_scaled", f"has percentages, read as shares: 12% is 0.12.{mixed}")

    def _report_stray_text(self, cells: pa.Array, stray: pa.Array, of_other_mark: bool) -> None:
        words = [shortened(word) for word in examples(cells, stray)]
        self.column.metadata[metadata.STRAY_TEXT] = json.dumps(words).encode()
        remedy = (
            "Write all its numbers with one decimal mark, the one in the option `decimal` if you give that."
            if of_other_mark
            else "Correct them, or name those that mean no value in the option `missing`."
        )
        count = counted(self._count(stray), "cell")
        self.column.warn("stray_text", f"is mostly numbers, but stays text for {quoted(words)} in {count}. {remedy}")

    def _report_near_twins(self, labels: pa.Array) -> None:
        """Porto, PORTO and Porto. would be three categories. That may be meant, so they are kept."""
        if len(labels) > _MOST_LABELS_COMPARED:
            return
        seen: dict[str, str] = {}
        for label in labels.to_pylist():
            plain = " ".join(unicodedata.normalize("NFKC", label[:200]).casefold().rstrip(".").split())
            if len(plain) > 1 and len(label) < 200 and seen.setdefault(plain, label) != label:
                twins = quoted([seen[plain], label])
                self.column.warn("similar_labels", f"has both {twins}, which count as different values.")
                return

    def _report_stray_dates(self, cells: pa.Array, stray: pa.Array) -> None:
        self.column.warn(
            "invalid_dates",
            f"looks like dates, but stays text for {quoted(examples(cells, stray))} in "
            f"{counted(self._count(stray), 'cell')}. Correct them, or name them in the option `missing`.",
        )

    def _dates(self, spelled: dates.SpelledDates) -> pa.Array | None:
        if spelled.are_year_spans() or (dayfirst := self._day_order(spelled)) is None:
            return None
        moments, impossible = spelled.read(dayfirst)
        if impossible.any():
            if self._count(pa.array(impossible)) <= self._count(spelled.cells.is_valid()) / 2:
                self._report_stray_dates(spelled.cells, pa.array(impossible))
            return None
        if spelled.has("first").any():
            self.column.dayfirst = dayfirst
        if spelled.short_years().any():
            span = f"{dates.LAST_SHORT_YEAR - 99} to {dates.LAST_SHORT_YEAR}"
            self.column.warn("two_digit_years", f"has years of two digits, read as {span}.")
        if spelled.has("sign").any():
            self.column.warn("converted_to_utc", "has times with a zone, which are now in UTC.")
        return dates.days_where_possible(moments)

    def _day_order(self, spelled: dates.SpelledDates) -> bool | None:
        """Whether the day comes first, or None where that cannot be told."""
        first, other, given = spelled.number("first"), spelled.number("other"), self.options.dayfirst
        day_first, month_first = (first > 12) & (other <= 12), (other > 12) & (first <= 12)
        if given is not None and (against := month_first if given else day_first).any():
            raise unreadable(
                f"Column {quoted([self.column.name])} holds {quoted(examples(spelled.cells, pa.array(against), 1))}, "
                f"which dayfirst={str(given).lower()} cannot read. Change that option, or name the column in `text`."
            )
        if given is not None:
            return given
        if day_first.any() or month_first.any() or (first == other).all():
            return bool(day_first.sum() >= month_first.sum())
        [example] = examples(spelled.cells, pa.array(first != other), 1)
        self.column.metadata[metadata.AMBIGUOUS_DATES] = example.encode()
        self.column.warn(
            "ambiguous_dates",
            f"stays text: in dates such as {quoted([example])} day and month could be either way round. "
            "Upload the file again with dayfirst=true or dayfirst=false.",
        )
        return None


def _could_be_lists(cells: pa.Array) -> bool:
    """Whether every cell with a comma is two small numbers in rising order."""
    if not holds(pc.match_substring_regex(cells, "^[1-9][0-9]?(?:,[1-9][0-9]?)?$")):
        return False
    pairs = [cell.split(",") for cell in pc.unique(numbers.marked(cells)).to_pylist()]
    return all(int(first) < int(second) for first, second in pairs)


def _are_varied_numbers(cells: pa.Array) -> bool:
    """Whether a long column starts with numbers that seldom repeat, so that finding the distinct ones would not pay."""
    start = pc.unique(cells[:2000])
    return len(start) > 1500 and pc.sum(numbers.are_numbers(pc.utf8_trim_whitespace(start))).as_py() > 1000
