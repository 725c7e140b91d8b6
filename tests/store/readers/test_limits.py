"""Small files that claim to be huge, and the process in which binary formats are read."""

import gzip
import io
import struct
import zipfile

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest

from store.readers import ReadLimits

SMALL = ReadLimits(max_upload_bytes=100_000, max_columns=5)
LONG = b"x\n" + b"1\n" * 100_000


def zipped(content):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("table.csv", content)
    return file.getvalue()


def parquet(columns):
    pyarrow.parquet.write_table(pa.table(columns), file := io.BytesIO(), compression="zstd")
    return file.getvalue()


def arrow(columns):
    table, options = pa.table(columns), pa.ipc.IpcWriteOptions(compression="zstd")
    with pa.ipc.new_file(file := io.BytesIO(), table.schema, options=options) as writer:
        writer.write_table(table)
    return file.getvalue()


def stata(columns):
    pd.DataFrame(columns).to_stata(file := io.BytesIO(), write_index=False, version=118)
    return file.getvalue()


@pytest.mark.parametrize(
    "make",
    [
        lambda: LONG,
        lambda: gzip.compress(LONG),
        lambda: zipped(LONG),
        lambda: zipped(gzip.compress(LONG)),
        lambda: parquet({"x": [1] * 100_000}),
        lambda: parquet({"x": ["a" * 200_000]}),
        lambda: arrow({"x": ["a" * 200_000]}),
        lambda: "[" + ",".join(['{"a":1,"b":1,"c":1}'] + ["{}"] * 10_000) + "]",
    ],
)
def test_the_size_once_unpacked_is_limited(refusal, make):
    assert "ESTIMAND_MAX_UPLOAD_BYTES" in refusal(make(), "limit_exceeded", limits=SMALL)


def test_a_header_that_claims_too_many_rows_is_refused_unread(refusal):
    content = stata({"x": [1.5]}).replace(b"<N>" + struct.pack("<Q", 1), b"<N>" + struct.pack("<Q", 2 * 10**9))
    assert "ESTIMAND_MAX_UPLOAD_BYTES" in refusal(content, "limit_exceeded")


def test_text_that_would_not_fit_in_memory_is_refused(refusal, monkeypatch):
    monkeypatch.setattr("store.readers.options.memory_for_reading", lambda: 10**6)
    assert "memory" in refusal(LONG, "limit_exceeded")


def test_an_endless_line_is_refused(refusal):
    assert "Line 1 is too long" in refusal(gzip.compress(b"a" * 2**25, 1))


def test_endless_packing_is_refused(refusal):
    content = b"x\n1\n"
    for _ in range(5):
        content = gzip.compress(content)
    assert "within archives" in refusal(content)


@pytest.mark.parametrize("save", ["csv", "json", "parquet", "arrow", "stata", "xlsx"])
def test_columns_are_limited(read, refusal, workbook, save):
    def saved(width):
        columns = {f"c{at}": [1, 2] for at in range(width)}
        frame = pd.DataFrame(columns)
        return {
            "csv": lambda: frame.to_csv(index=False).replace("\n", ",\n"),
            "json": lambda: frame.to_json(orient="records"),
            "parquet": lambda: parquet(columns),
            "arrow": lambda: arrow(columns),
            "stata": lambda: stata(columns),
            "xlsx": lambda: workbook(Data=[list(columns), *frame.to_numpy().tolist()]),
        }[save]()

    assert len(read(saved(5), limits=SMALL).data) == 5
    for width in (6, 50):
        assert "ESTIMAND_MAX_COLUMNS" in refusal(saved(width), "limit_exceeded", limits=SMALL)


def test_a_reading_comes_back_whole_from_its_own_process(read, refusal):
    outcome = read(gzip.compress(parquet({"x": ["1", "2", "3", "4", "many"], "y": [0.5] * 5})), apart=True)
    assert outcome.data == {"x": ["1", "2", "3", "4", "many"], "y": [0.5] * 5}
    assert outcome.read_as == {"compression": "gzip", "format": "parquet"}
    assert outcome.table.schema.field("x").metadata
    assert "stray_text" in outcome.warnings
    assert "No column" in refusal(parquet({"x": [1]}), "unknown_column", apart=True, text=["z"])


@pytest.mark.parametrize(("cell", "cause"), [("XFD1048576", "stray cell"), ("CA1000000", "bytes of memory")])
def test_a_far_cell_in_a_small_workbook_cannot_take_the_memory(refusal, cell, cause):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active[cell] = 1
    book.save(file := io.BytesIO())
    assert cause in refusal(file.getvalue(), "limit_exceeded", apart=True)
