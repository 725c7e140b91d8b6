import io
import json

import openpyxl
import pyarrow as pa
import pytest

from estimation.errors import Problem
from store.arrow import describe_columns
from store.readers import ReadLimits, ReadOptions, isolation, read_table

STORED_TYPES = {
    pa.float64(),
    pa.int64(),
    pa.bool_(),
    pa.date32(),
    pa.timestamp("us"),
    pa.dictionary(pa.int32(), pa.string()),
}


class Outcome:
    """A reading, checked against what every stored table promises."""

    def __init__(self, reading):
        self.table, self.read_as = reading.table, reading.read_as
        self.table.validate(full=True)
        assert self.table.num_rows > 0
        assert len(set(self.table.column_names)) == self.table.num_columns > 0
        for column in self.table.columns:
            assert column.type in STORED_TYPES
            assert column.num_chunks == 1
            if pa.types.is_dictionary(column.type):
                labels = column.chunk(0).dictionary.to_pylist()
                assert None not in labels
                assert len(set(labels)) == len(labels)
        self.data = self.table.to_pydict()
        assert all(value == value for values in self.data.values() for value in values)
        missing = {name: values.count(None) for name, values in self.data.items()}
        described = describe_columns(self.table.schema, missing)
        self.columns = {column["name"]: column for column in described}
        self.types = {name: column["type"] for name, column in self.columns.items()}
        self.warnings = {notice.code: notice.message for notice in reversed(reading.warnings)}
        json.dumps([self.columns, self.read_as, self.warnings], ensure_ascii=False, allow_nan=False).encode()


@pytest.fixture
def read(tmp_path, monkeypatch):
    """Reads bytes or text. Starting a process for each binary file would be slow, so that is left to `apart=True`."""

    def read(content, limits=None, apart=False, **options):
        path = tmp_path / "upload"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        with monkeypatch.context() as patch:
            if not apart:
                patch.setattr(isolation, "_run_child", isolation.carry_out)
            try:
                return Outcome(read_table(path, ReadOptions(**options), limits or ReadLimits()))
            finally:
                assert list(tmp_path.glob("tmp*")) == []

    return read


@pytest.fixture
def refusal(read):
    """The detail with which a file is refused."""

    def refusal(content, code="unreadable_file", **options):
        with pytest.raises(Problem) as caught:
            read(content, **options)
        assert caught.value.code == code, caught.value.detail
        return caught.value.detail

    return refusal


@pytest.fixture
def column(read):
    """Reads cells as the column `x` of a tab-separated file."""

    def column(cells, **options):
        return read("id\tx\n" + "".join(f"r{row}\t{cell}\n" for row, cell in enumerate(cells)), **options)

    return column


@pytest.fixture
def workbook():
    """An xlsx file with a sheet for each list of rows."""

    def workbook(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(file := io.BytesIO())
        return file.getvalue()

    return workbook
