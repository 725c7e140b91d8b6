"""Reads JSON and JSON Lines: a list of records, or an object of columns.

The standard parser is used because it keeps long integers exact, takes NaN, and can show a key that is repeated.
"""

import json
import re
from collections import Counter
from pathlib import Path
from typing import Any

from estimation.errors import quoted
from store.readers.encoding import read_text
from store.readers.native import as_written, column_of, warn_of_nested_values
from store.readers.upload import RawColumn, Upload, counted, unreadable

_REMARKS = re.compile(r"(?:\s+|(?://|#|```).*)*+")
_SHAPES = 'Send a list of records, [{"x": 1}, {"x": 2}], or an object of columns, {"x": [1, 2]}.'


class _Object(tuple[tuple[str, Any], ...]):
    """A JSON object as its pairs, in order."""

    __slots__ = ()


Columns = list[tuple[str, list[Any]]]


def read_json(path: Path, upload: Upload) -> list[RawColumn]:
    upload.is_format("json", "encoding")
    try:
        documents = _documents(read_text(path, upload).decode())
        if len(documents) > 1:
            upload.read_as["format"] = "jsonl"
        columns = _columns(documents if len(documents) > 1 else documents[0], upload)
        return [column_of(name.encode().decode(), _flat(name, cells, upload)) for name, cells in columns]
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise unreadable(f"The JSON is damaged or cut short at {place}: {error.msg}.") from error
    except RecursionError as error:
        raise unreadable(f"The JSON is nested too deeply to be a table. {_SHAPES}") from error
    except UnicodeError as error:
        raise unreadable("The JSON has a \\u escape that is half of a character. Correct or remove it.") from error


def after_remarks(text: str, position: int) -> int:
    """Past any spaces, comment lines and Markdown fences, which may stand around a document."""
    remarks = _REMARKS.match(text, position)
    return remarks.end() if remarks else position


def _integer(digits: str) -> int | str:
    return int(digits) if len(digits) < 300 else digits


def _documents(text: str) -> list[Any]:
    decoder = json.JSONDecoder(object_pairs_hook=_Object, parse_int=_integer)
    documents, position = [], 0
    while (position := after_remarks(text, position)) < len(text):
        document, position = decoder.raw_decode(text, position)
        documents.append(document)
    return documents


def _columns(document: Any, upload: Upload) -> Columns:
    if isinstance(document, list):
        if document and isinstance(document[0], list) and all(isinstance(name, str) for name in document[0]):
            return _from_rows(document[0], document[1:], upload)
        return _from_records(document, upload)
    fields = dict(document)
    if isinstance(fields.get("columns"), list) and _is_list_of(fields.get("data"), list):
        _report_unread(fields, ["columns", "data"], upload)
        return _from_rows([as_written(name) for name in fields["columns"]], fields["data"], upload)
    tables = [key for key, value in document if _is_list_of(value, _Object) or (key == "data" and _has_columns(value))]
    if len(tables) == 1 and (len(fields) == 1 or not _has_columns(document)):
        _report_unread(fields, tables, upload)
        return _columns(fields[tables[0]], upload)
    upload.limits.require_columns(len(document))
    if any(isinstance(value, list) for _, value in document):
        return _from_lists(document)
    if all(isinstance(value, _Object) for _, value in document):
        return _from_labeled_cells(document, upload)
    return _from_records([document], upload)


def _is_list_of(value: Any, kind: type) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(each, kind) for each in value)


def _has_columns(value: Any) -> bool:
    if not isinstance(value, _Object) or not all(isinstance(each, list) for _, each in value):
        return False
    return len({len(each) for _, each in value}) == 1


def _report_unread(fields: dict[str, Any], read: list[str], upload: Upload) -> None:
    if others := [key for key in fields if key not in read]:
        upload.warn("fields_skipped", f"The table is the JSON's {quoted(read)}. Skipped {quoted(others)}.")


def _from_lists(document: _Object) -> Columns:
    first, rows = next((name, len(cells)) for name, cells in document if isinstance(cells, list))
    for name, cells in document:
        if not isinstance(cells, list):
            raise unreadable(f"In the JSON, {quoted([first])} is a list, but {quoted([name])} is not. {_SHAPES}")
        if len(cells) != rows:
            raise unreadable(
                f"Column {quoted([name])} has {counted(len(cells), 'value')}, but {quoted([first])} has {rows:,}. "
                "Give every column the same number, with null where a value is missing."
            )
    return list(document)


def _from_records(records: list[Any], upload: Upload) -> Columns:
    """A key that a record lacks is missing there, and one that it repeats is a further column."""
    columns: dict[tuple[str, int], list[Any]] = {}
    keys: tuple[str, ...] = ()
    targets: list[list[Any]] = []
    for row, record in enumerate(records):
        if not isinstance(record, _Object):
            raise unreadable(f"Record {row + 1} of the JSON is not an object. {_SHAPES}")
        if (own_keys := tuple([key for key, _ in record])) != keys:
            keys, seen, targets = own_keys, Counter[str](), []
            for key in keys:
                seen[key] += 1
                if (key, seen[key]) not in columns:
                    upload.limits.require_shape(len(records), len(columns) + 1)
                    columns[key, seen[key]] = [None] * len(records)
                targets.append(columns[key, seen[key]])
        for target, (_, value) in zip(targets, record, strict=True):
            target[row] = value
    return [(key, cells) for (key, _), cells in columns.items()]


def _from_rows(names: list[str], rows: list[Any], upload: Upload) -> Columns:
    upload.limits.require_columns(len(names))
    for number, row in enumerate(rows, 1):
        if not isinstance(row, list) or len(row) != len(names):
            raise unreadable(f"Row {number} of the JSON's data is not a list of {counted(len(names), 'value')}.")
    return [(name, [row[at] for row in rows]) for at, name in enumerate(names)]


def _from_labeled_cells(document: _Object, upload: Upload) -> Columns:
    """pandas' default, {column: {row: value}}. Its transpose has the same shape, but numbers as the outer keys."""
    if document and all(key.isdigit() for key, _ in document) and not all(key.isdigit() for key, _ in document[0][1]):
        return _from_records([record for _, record in document], upload)
    labels = list(dict.fromkeys(label for _, cells in document for label, _ in cells))
    upload.limits.require_shape(len(labels), len(document))
    columns: Columns = [] if all(label.isdigit() and len(label) < 9 for label in labels) else [("", labels)]
    for name, cells in document:
        by_label = dict(cells)
        if len(by_label) < len(cells):
            raise unreadable(f"Column {quoted([name])} of the JSON has two values for one row. {_SHAPES}")
        columns.append((name, [by_label.get(label) for label in labels]))
    return columns


def _flat(name: str, cells: list[Any], upload: Upload) -> list[Any]:
    if not {list, _Object} & set(map(type, cells)):
        return cells
    warn_of_nested_values(name, upload)
    return [
        json.dumps(_plain(cell), ensure_ascii=False) if isinstance(cell, list | _Object) else cell for cell in cells
    ]


def _plain(value: Any) -> Any:
    if isinstance(value, _Object):
        return {key: _plain(each) for key, each in value}
    return [_plain(each) for each in value] if isinstance(value, list) else value
