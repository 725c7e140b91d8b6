"""Seeded fuzzing. `FUZZ_ROUNDS=20000 FUZZ_SEED=1 pytest tests/store/readers/test_fuzz.py` goes further."""

import csv
import gzip
import io
import lzma
import os
import random
import zipfile
from collections import Counter
from datetime import date, timedelta

import openpyxl
import pandas as pd
import pyreadstat
import pytest

from estimation.errors import Problem
from store.readers import ReadLimits
from tests.store.readers.test_more_formats import NEW_FORMATS

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "300"))
SEED = int(os.environ.get("FUZZ_SEED", "0"))
LIMITS = ReadLimits(max_upload_bytes=10**7, max_columns=100)
PIECES = [
    *'",;\t| \n\r#.-+()%$€−\0\\{}[]:\x1f\ufeff',
    *("\n\n", '""', "NA", "007", "1,234", "1.234,5", "1e999", "9" * 25, "Inf", "true", "Total", "sep=;\n", "null", "é"),
    *("2020-02-30", "0000-01-01", "9999-12-31T23:00-09:00", "01/02/2020", "2020Q1", "Mar 2020", "\u017fep 2020", "٣"),
    *(" p", "(D)", ": c", "*", "2021", ",,\n", "\n\nx,y\n1,2\n", "(%)"),
]
OPTIONS = {
    "delimiter": [",", ";", "tab", "space", "\\", "]", "\x1f"],
    "decimal": [".", ","],
    "encoding": ["utf-8", "utf-16", "cp1252", "shift_jis", "utf-7", "utf-32"],
    "header_row": [1, 2, 5, 10**6],
    "name_rows": [1, 2, 20],
    "label_rows": [0, 1, 20],
    "table": [1, 2],
    "select": [["c1"], ["c1", "c0", "c1"]],
    "dayfirst": [True, False],
    "missing": [["NA"], ["1", ""], ["é", "1e999", "9" * 25]],
    "text": [["c0"], ["c1", "c0"]],
}
LABELS = ["Köln", "São Paulo", "Smith, J", "a;b", 'the "best"', "two\nlines", "x|y", "it's", "plain"]


def random_table(rng):
    """Its first column is full, since a row with nothing in it is skipped."""
    makers = [
        lambda: rng.randint(-5000, 5000),
        lambda: round(rng.gauss(0, 10 ** rng.randint(0, 6)), 2),
        lambda: date(2020, 1, 1) + timedelta(rng.randint(-9999, 9999)),
        lambda: rng.random() < 0.5,
        lambda: rng.choice(LABELS),
    ]
    rows, table = rng.randint(1, 12), {}
    for at in range(rng.randint(2, 6)):
        make = rng.choice(makers)
        table[f"c{at}"] = [None if at and rng.random() < 0.15 else make() for _ in range(rows)]
    return table


def as_saved(table, rng):
    """The table as some program in some country might write it."""
    delimiter, mark = rng.choice(",;\t|"), rng.choice(".,")
    thousands = rng.choice(["", "", "'", " ", "," if mark == "." else "."])
    date_format, extra = rng.choice(["%Y-%m-%d", "%d-%b-%Y", "%Y/%m/%d"]), [""] * rng.choice([0, 0, 1])

    def spelled(value):
        if isinstance(value, float):
            return f"{value:,.2f}".translate({ord(","): thousands, ord("."): mark})
        return value.strftime(date_format) if isinstance(value, date) else value

    rows = [list(table), *([spelled(value) for value in row] for row in zip(*table.values(), strict=True))]
    padding = [""] * (len(table) - 1) if rng.random() < 0.5 else []
    if rng.random() < 0.3:
        rows = [["Figures by town", *padding], ["", *padding], *rows]
    if rng.random() < 0.3:
        rows += [["", *padding], ["Provisional figures", *padding]]
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC])
    writer = csv.writer(file := io.StringIO(), delimiter=delimiter, quoting=quoting)
    writer.writerows(row + extra for row in rows)
    return file.getvalue()


def mutated(content, rng):
    content = bytearray(content)
    for _ in range(rng.randint(1, 6)):
        at = rng.randrange(len(content) + 1)
        piece = rng.choice([rng.choice(PIECES).encode()] * 6 + [b"", rng.randbytes(1), content[: rng.randrange(40)]])
        content[at : at + rng.choice([0, 0, 1, 1, 3, 20])] = piece
    return bytes(content)


def overwritten(content, rng):
    """Of the same length, so that a binary file's offsets still lead somewhere."""
    content = bytearray(content)
    for _ in range(rng.randint(1, 4)):
        content[rng.randrange(len(content))] = rng.choice([0, 1, 127, 255, rng.randrange(256)])
    return bytes(content)


def ending(read, content, **options):
    """`read` checks a table that comes back, and anything but a refusal that is raised fails the test."""
    try:
        read(content, limits=LIMITS, **options)
    except Problem as problem:
        assert problem.detail.encode()
        return problem.code
    except Exception as error:
        error.add_note(f"on {content[:2000]!r} with {options}")
        raise
    return "read"


def test_a_table_comes_back_however_it_is_saved(read):
    rng = random.Random(SEED)
    for _ in range(ROUNDS):
        table = random_table(rng)
        content = as_saved(table, rng)
        try:
            outcome = read(content.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))).data
        except Problem as problem:
            outcome = problem
        assert outcome == table, content


def test_damaged_text_is_read_or_refused(read):
    rng, endings = random.Random(SEED), Counter()
    for _ in range(2 * ROUNDS):
        table = random_table(rng)
        orient = rng.choice([None] * 8 + ["records", "columns", "split", "index"])
        text = pd.DataFrame(table).to_json(orient=orient, date_format="iso") if orient else as_saved(table, rng)
        if rng.random() < 0.15:
            text = "".join(rng.choices([*PIECES, "\n", "\n", "\n", ",", ",", "1", "a"], k=rng.randint(1, 25)))
        content = mutated(text.encode(), rng)
        if rng.random() < 0.05:
            with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
                archive.writestr(zipfile.ZipInfo("table.csv"), content, zipfile.ZIP_DEFLATED)
            content = overwritten(rng.choice([gzip.compress(content, mtime=0), file.getvalue()]), rng)
        options = {name: rng.choice(choices) for name, choices in OPTIONS.items() if rng.random() < 0.08}
        endings[ending(read, content, **options)] += 1
    assert endings["read"] > ROUNDS / 10
    assert endings["unreadable_file"] > ROUNDS / 10


def test_odd_sheets_are_read_or_refused(read):
    rng, endings = random.Random(SEED), set()
    cells = [None] * 8 + [
        1,
        2020,
        -1.5,
        True,
        date(2020, 1, 1),
        timedelta(hours=1),
        "a",
        "b",
        "1,5",
        "NA",
        "Total",
        " ",
    ]
    for _ in range(ROUNDS // 5):
        book, width = openpyxl.Workbook(), rng.randint(1, 5)
        for _ in range(rng.randint(0, 9)):
            book.active.append(rng.choices([*cells, "=A1", 1e300], k=rng.choice([0, width, width, width, 2])))
        for row in book.active.iter_rows():
            rng.choice(row).number_format = rng.choice(["General"] * 6 + ["00000", "yyyy-mm-dd", "mm:ss", "h:mm"])
        if rng.random() < 0.4:
            book.active.merge_cells(rng.choice(["B1:C1", "A1:A2", "A2:H3", "G20:H20"]))
        book.save(file := io.BytesIO())
        endings.add(ending(read, file.getvalue()))
    assert {"read", "unreadable_file"} <= endings


def test_odd_headers_and_gaps_are_read_or_refused(read):
    rng, endings = random.Random(SEED), Counter()
    rows = [["", "", "a", "b", "%"], ["", "2020", "2021"], ["1", "2.5", "(D)", "3 p", ""], ["1", "2"], [""]]
    for _ in range(ROUNDS):
        width = rng.randint(1, 5)
        kinds = [rows[0], *rng.choices(rows, k=rng.randint(1, 10))]
        lines = [",".join(rng.choices(kind, k=width if rng.random() < 0.9 else rng.randint(1, 6))) for kind in kinds]
        options = {
            name: rng.choice(OPTIONS[name]) for name in ("name_rows", "label_rows", "table") if rng.random() < 0.1
        }
        endings[ending(read, "\n".join(lines), **options)] += 1
    assert endings["read"] > ROUNDS / 10


@pytest.mark.parametrize(
    "kind", ["parquet", "arrow", "stata", "spss", "xlsx", "xls", "ods", "xpt", "sas7bdat", "rds", "rdata"]
)
def test_a_damaged_binary_file_is_read_or_refused(read, workbook, tmp_path, kind):
    """In a process of its own, as in the server: these libraries may crash."""
    frame, path = pd.DataFrame({"a": [1, 2, 3], "b": [0.5, None, 2], "c": ["x", "y", "x"]}), tmp_path / "whole"
    writers = {
        "parquet": frame.to_parquet,
        "arrow": frame.to_feather,
        "stata": frame.to_stata,
        "spss": lambda path: pyreadstat.write_sav(frame, path),
        "xlsx": lambda path: path.write_bytes(workbook(Data=[list(frame), *frame.to_numpy().tolist()])),
    }
    if kind in writers:
        writers[kind](path)
    whole = path.read_bytes() if kind in writers else NEW_FORMATS[kind](tmp_path)
    whole = {"rds": gzip.decompress, "rdata": lzma.decompress}.get(kind, bytes)(whole)
    rng = random.Random(SEED)
    for _ in range(max(1, ROUNDS // 300)):
        content = overwritten(whole, rng)
        assert ending(read, content, apart=True) in ("read", "unreadable_file", "limit_exceeded")
