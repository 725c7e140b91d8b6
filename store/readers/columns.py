"""From a file's raw columns to the stored table: names, types, and one decimal mark for the file."""

import re
import unicodedata
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pyarrow as pa
import pyarrow.compute as pc

from estimation.design import metadata
from estimation.design.cells import numbers
from estimation.design.cells.strings import SPACES, holds, one_chunk, without
from estimation.errors import Problem, no_such, quoted
from store.readers.inference import TextColumn, TypedColumn
from store.readers.native import is_text, is_typed, stored_form
from store.readers.options import Mark, ReadOptions
from store.readers.upload import RawColumn, Upload, counted, unreadable
from store.settings import machine_cores

_THREADS = min(4, machine_cores())
_ROWS_WORTH_THREADS = 20_000
_DATE_NAME = re.compile(r"(?i)(?:^|[\W_])(?:date|datum|timestamp)(?:$|[\W_])|^(?:day|month|period)$")


def typed_table(raw: list[RawColumn], upload: Upload) -> pa.Table:
    """Empties `raw` as it goes, so that a column's text is freed once it has its type."""
    if not raw or not len(raw[0].values):
        raise unreadable("The file has no rows of data. A table needs a header and at least one row.")
    upload.limits.require_columns(len(raw))
    names = _names([column.name for column in raw], upload)
    chosen = _chosen_columns(names, upload)
    given = upload.options.model_dump(include={"decimal", "dayfirst"}, exclude_none=True)
    if given and all(is_typed(column.values.type) for column in raw):
        raise Problem("invalid_request", f"This file holds no text, so {quoted(given)} cannot apply. Leave that out.")
    if parent := upload.parent:
        missing = list(dict.fromkeys([*parent.missing, *upload.options.missing]))
        upload.options = upload.options.model_copy(update={"missing": missing})
    waiting = dict(zip(names, raw, strict=True))
    threads = _THREADS if len(raw[0].values) >= _ROWS_WORTH_THREADS else 1
    raw.clear()
    with ThreadPoolExecutor(threads) as pool:
        columns = list(pool.map(lambda name: _typed(name, waiting.pop(name), upload), chosen))
    _settle_decimal_mark(columns, upload)
    orders = {column.name: column.dayfirst for column in columns if column.dayfirst is not None}
    if orders:
        upload.read_as["dayfirst"] = orders
    codes = _missing_codes(upload)
    for column in columns:
        _drop_missing_codes(column, codes)
        if parent and column.name in parent.types:
            column.values = parent.conformed(column.name, column.values)
        _report_serial_dates(column)
        for notice in column.notices:
            upload.warn(notice.code, notice.message)
    upload.read_as |= upload.options.model_dump(include={"missing", "text", "select"}, exclude_defaults=True)
    fields = [pa.field(column.name, column.values.type, metadata=column.metadata or None) for column in columns]
    return pa.Table.from_arrays([column.values for column in columns], schema=pa.schema(fields))


def _chosen_columns(names: list[str], upload: Upload) -> list[str]:
    """The columns to read, in the order that the table will have."""
    options, known = upload.options, set(names)
    for option, listed in {"select": options.select, "text": options.text}.items():
        for name in listed:
            if name not in known:
                raise Problem("unknown_column", f"In the option `{option}`: {no_such('column', name, names)}")
    chosen = list(dict.fromkeys(options.select)) or names
    if unread := set(options.text).difference(chosen):
        raise Problem("unknown_column", f"The option `text` names {quoted(sorted(unread))}, which `select` leaves out.")
    if upload.parent is None or not upload.parent.exact:
        return chosen
    upload.parent.require_same_columns(chosen)
    return list(upload.parent.types)


def _names(written: list[str], upload: Upload) -> list[str]:
    """Trimmed and distinct. A name that the file gives once is never taken by one that is made up here."""
    given = [re.sub(r"[\x00-\x1f]+", " ", unicodedata.normalize("NFC", name.strip(SPACES))) for name in written]
    taken, seen, copies = set(given), {""}, Counter[str]()
    names, made_up = [], []
    for position, name in enumerate(given, 1):
        stem = unique = name or f"column_{position}"
        if name in seen:
            while unique in taken:
                copies[stem] = max(2, copies[stem] + 1)
                unique = f"{stem}_{copies[stem]}"
            made_up.append(unique)
        seen.add(name)
        taken.add(unique)
        names.append(unique)
    if made_up:
        upload.warn("columns_renamed", f"Columns with a missing or repeated name are called {quoted(made_up)}.")
    return names


def _typed(name: str, raw: RawColumn, upload: Upload) -> TypedColumn:
    column, options = TypedColumn(name), upload.options
    values = stored_form(raw.values, column)
    expected = upload.parent.types.get(name) if upload.parent else None
    if upload.parent and options.dayfirst is None and name in upload.parent.dayfirst:
        options = options.model_copy(update={"dayfirst": upload.parent.dayfirst[name]})
    declared = raw.text == "declared" and expected is None
    if name in options.text or expected == "text" or (raw.text == "category" and expected is None):
        column.values = TextColumn(
            column, values if is_text(values.type) else values.cast(pa.string()), options
        ).as_text()
    elif not is_text(values.type):
        column.values = one_chunk(values)
    elif raw.numerals is not None and (mixed := _numbers_among_text(name, raw.numerals, options)):
        column = mixed
    elif declared or not _take_plain_numbers(column, values, options):
        TextColumn(column, values, options, declared).infer(is_numeric=expected in ("number", "integer"))
    if raw.description:
        column.metadata[metadata.DESCRIPTION] = raw.description.encode()
    return column


def _numbers_among_text(name: str, numerals: pa.Array, options: ReadOptions) -> TypedColumn | None:
    column = TypedColumn(name)
    TextColumn(column, numerals, options).infer()
    return column if column.undecided is not None or not is_text(column.values.type) else None


def _take_plain_numbers(column: TypedColumn, cells: pa.Array | pa.ChunkedArray, options: ReadOptions) -> bool:
    if cells.type != pa.string() or options.decimal == "," or cells.null_count == len(cells):
        return False
    values = numbers.plain_numbers(cells)
    if values is None or values.null_count > cells.null_count:
        return False
    if values.type == pa.float64():
        column.check_spellings(cells, ".", declared=False)
    if values.type == pa.float64() and not options.decimal:
        if numbers.settles_mark(cells):
            column.mark = "."
        elif len(numbers.marked(cells)):
            column.undecided = one_chunk(cells)
    column.values = one_chunk(values)
    return True


def _settle_decimal_mark(columns: list[TypedColumn], upload: Upload) -> None:
    """1,234 and 1.234 follow the file's other numbers. With none to follow, only the point is taken as decimal."""
    proven = {column.mark: column.name for column in reversed(columns) if column.mark}
    if len(proven) > 1:
        upload.warn(
            "mixed_decimal_marks",
            f"Column {quoted([proven['.']])} was read with a decimal point and {quoted([proven[',']])} with a decimal "
            "comma. If one of them holds no numbers, name it in the option `text`.",
        )
    inherited = upload.parent.decimal if upload.parent and not proven else None
    mark: Mark = upload.options.decimal or inherited or ("," if list(proven) == [","] else ".")
    comma_separated = upload.read_as.get("delimiter") == ","
    for column in columns:
        if column.may_be_lists and comma_separated:
            column.warn(
                "decimal_assumed",
                "was read with a decimal comma. If its cells are lists, such as the answers 1 and 3, name it in the "
                "option `text`.",
            )
        if column.undecided is not None and len(proven) == 1:
            _report_borrowed_mark(column, column.undecided, mark, proven[mark], comma_separated)
        elif column.undecided is not None and not inherited:
            _assume_point(column, column.undecided, upload, conflicting=bool(proven))
        if column.undecided is not None and (column.values is None or mark == ","):
            column.values = numbers.parse(column.undecided, mark)
    if upload.options.decimal or proven or any(column.undecided is not None for column in columns):
        upload.read_as["decimal"] = mark


def _report_borrowed_mark(column: TypedColumn, cells: pa.Array, mark: Mark, source: str, comma_separated: bool) -> None:
    """The other column may have misled, as a list of answers such as "1,2" does. Only the plainest case is safe."""
    marked = numbers.marked(cells)
    if mark == "," or not comma_separated or pc.any(pc.match_substring(marked, ",")).as_py():
        value = marked[0].as_py().replace("." if mark == "," else ",", "").replace(",", ".")
        column.warn(
            "decimal_assumed",
            f"holds {quoted([marked[0]])}, read as {value} because "
            f"{quoted([source])} has a decimal {'comma' if mark == ',' else 'point'}. If that is wrong, give the "
            "option `decimal`.",
        )


def _assume_point(column: TypedColumn, cells: pa.Array, upload: Upload, conflicting: bool) -> None:
    """Where nothing settles the mark, 1.234 is a decimal unless there is a reason to doubt it."""
    marked = numbers.marked(cells)
    with_comma = marked.filter(pc.match_substring(marked, ","))
    comma_separated = upload.read_as.get("delimiter") == ","
    # A writer that keeps the last zero of 1.230 would write 987 as 987.000.
    like_thousands = len(marked) < len(cells) - cells.null_count and pc.any(pc.ends_with(marked, "0")).as_py()
    if conflicting or len(with_comma) or (like_thousands and not comma_separated):
        raise unreadable(
            f"Column {quoted([column.name])} holds {quoted([(with_comma or marked)[0]])}, and the file's other numbers "
            'do not show whether that mark is decimal or separates thousands. Give the option `decimal` ("." or ","), '
            "or name the column in `text`."
        )
    if not comma_separated:
        column.warn(
            "decimal_assumed",
            f"holds {quoted([marked[0]])}, read with a decimal point. If that separates thousands, set "
            '`decimal` to ",".',
        )


def _report_serial_dates(column: TypedColumn) -> None:
    """A spreadsheet counts days from 1900, and shows the count where a date has lost its format."""
    if not _DATE_NAME.search(column.name) or column.values.type not in (pa.int64(), pa.float64()):
        return
    low, high = pc.min_max(column.values).as_py().values()
    if low is not None and 20_000 < low <= high < 60_000:
        column.warn(
            "serial_dates",
            f"holds numbers such as {low:g}, which may be a spreadsheet's count of days. If so, format them as dates.",
        )


def _missing_codes(upload: Upload) -> dict[str, pa.Array]:
    """The numbers in the option `missing`. They match by value too: -999 finds -999.0, and a Parquet file's -999."""
    codes = {}
    for word in upload.options.missing:
        cell = pa.array([word.strip()])
        marks = [
            mark
            for mark in (upload.read_as.get("decimal", "."), *numbers.MARKS)
            if holds(numbers.are_numbers(cell, mark))
        ]
        if marks and (value := numbers.parse(cell, marks[0])) is not None:
            codes[word] = value
    return codes


def _drop_missing_codes(column: TypedColumn, codes: dict[str, pa.Array]) -> None:
    if column.values.type not in (pa.int64(), pa.float64()):
        return
    for word, value in codes.items():
        common = value.type if value.type == column.values.type else pa.float64()
        found = pc.equal(column.values.cast(common, safe=False), value.cast(common, safe=False)[0])
        if count := pc.sum(found).as_py():
            column.values = without(column.values, found)
            column.warn("missing_values", f"has {quoted([word])} in {counted(count, 'cell')}, read as missing.")
