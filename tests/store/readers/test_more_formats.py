"""xls, ods, SAS and R files, zips of several files, and what typed formats hide in their metadata."""

import io
import math
import struct
import uuid
from datetime import date, datetime, time, timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
import xlsxwriter
import xlwt

from store.readers.readstat import untruncated
from tests.store.readers.test_formats import DATA, ROWS, TYPES, arrow, parquet, zipped

R_FILES = Path(__file__).with_name("r_files")


def xls(rows, formats=()):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Data")
    for row, cells in enumerate(rows):
        for column, cell in enumerate(cells):
            code = dict(formats).get(column, "yyyy-mm-dd" if isinstance(cell, date) else "General")
            sheet.write(row, column, cell, xlwt.easyxf(num_format_str=code))
    book.save(file := io.BytesIO())
    return file.getvalue()


def xlsx(rows, formats=()):
    book = openpyxl.Workbook()
    for cells in rows:
        book.active.append(cells)
    for column, code in dict(formats).items():
        for row in book.active.iter_rows():
            row[column].number_format = code
    book.save(file := io.BytesIO())
    return file.getvalue()


def ods(rows):
    """A cell may be given as its XML attributes and the text that it shows."""

    def cell(value):
        if value is None:
            return "<table:table-cell/>"
        kind = "date" if isinstance(value, date) else "string" if isinstance(value, str) else "float"
        typed = f'office:value-type="{kind}" ' + {
            "date": f'office:date-value="{value}"',
            "float": f'office:value="{value}"',
        }.get(kind, "")
        attributes, shown = value if isinstance(value, tuple) else (typed, value)
        return f"<table:table-cell {attributes}><text:p>{shown}</text:p></table:table-cell>"

    spaces = " ".join(f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text"))
    body = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
    table = f'<table:table table:name="Data">{body}</table:table>'
    table = f"<office:body><office:spreadsheet>{table}</office:spreadsheet></office:body>"
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest/>",
            "content.xml": f"<office:document-content {spaces}>{table}</office:document-content>",
        }
    )


def written(write, data, folder, **options):
    write(pd.DataFrame(data), folder / "written", **options)
    return (folder / "written").read_bytes()


NEW_FORMATS = {
    "xls": lambda folder: xls([list(DATA), *ROWS]),
    "ods": lambda folder: ods([list(DATA), *ROWS]),
    "xpt": lambda folder: written(pyreadstat.write_xport, DATA, folder),
    "sas7bdat": lambda folder: written(pyreadstat.write_sas7bdat, DATA, folder),
    "rds": lambda folder: (R_FILES / "gzip.rds").read_bytes(),
    "rds bzip2": lambda folder: (R_FILES / "bzip2.rds").read_bytes(),
    "rdata": lambda folder: (R_FILES / "workspace.RData").read_bytes(),
}


@pytest.mark.parametrize("name", NEW_FORMATS)
def test_every_format_gives_the_same_dataset(read, refusal, tmp_path, name):
    content = NEW_FORMATS[name](tmp_path)
    outcome = read(content)
    assert (outcome.data, outcome.types, outcome.read_as["format"]) == (DATA, TYPES, name.split()[0])
    assert read(zipped({"t": content}), select=["rate", "code"]).table.column_names == ["rate", "code"]
    assert refusal(content[: len(content) // 2 + 1], apart=name == "xls")


def test_the_types_of_r(read, refusal):
    workspace = (R_FILES / "workspace.RData").read_bytes()
    assert '"kinds"' in read(workspace).warnings["other_tables"]
    outcome = read(workspace, member="kinds")
    assert (
        outcome.data
        == read(workspace, table=2).data
        == {
            "column_1": ["Fiat", "Volvo"],
            "id": [1, 2],
            "size": ["10", None],
            "sold": [True, None],
            "at": [datetime(2020, 6, 1, 12, 30), None],
            "wait": [90, None],
            "sex": [1, 2],
            "tags": ['["a", "b"]', None],
        }
    )
    assert outcome.columns["sex"]["description"] == "Sex: 1 = male, 2 = female"
    assert "model" in refusal(workspace, "invalid_request", member="model")
    assert "no data frame" in refusal((R_FILES / "matrix.rds").read_bytes())


def test_a_transport_file_with_two_tables(read, tmp_path):
    first, second = (written(pyreadstat.write_xport, data, tmp_path) for data in ({"a": [1, 2]}, {"b": [3.5]}))
    outcome = read(both := first + second[240:])
    assert (outcome.data, list(outcome.warnings)) == ({"a": [1, 2]}, ["other_tables"])
    assert read(both, table=2).data == {"b": [3.5]}


def test_a_zip_of_several_files_gives_its_first_table(read, refusal):
    content = zipped({"about.pdf": "%PDF-", "Metadata_Country.csv": "m\n1", "x/API.csv": "a\n2", "more.csv": "b\n3"})
    outcome = read(content)
    assert (outcome.data, outcome.read_as["member"]) == ({"a": [2]}, "x/API.csv")
    assert outcome.read_as["members"][-2:] == ["x/API.csv", "more.csv"]
    assert '"more.csv"' in outcome.warnings["other_tables"]
    assert read(content, member="more.csv").data == {"b": [3]}
    assert read(content, member="API.csv").warnings == {}
    assert 'Did you mean "more.csv"' in refusal(content, "invalid_request", member="mor.csv")
    assert "member" in refusal("a\n1", "invalid_request", member="a.csv")


def test_formulas_that_xlsxwriter_never_computed_are_missing(read):
    with xlsxwriter.Workbook(file := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["x", "double", "computed"])
        for row in (1, 2):
            sheet.write_row(row, 0, [row - 1, f"=2*A{row + 1}"])
            sheet.write_formula(row, 2, f"=3*A{row + 1}", None, 3 * (row - 1))
    outcome = read(file.getvalue())
    assert outcome.data == {"x": [0, 1], "double": [None, None], "computed": [0, 3]}
    assert "formulas_without_values" in outcome.warnings


@pytest.mark.parametrize("save", [xlsx, xls])
def test_number_formats_that_carry_meaning(read, save):
    rows = [
        ["zip", "id", "day", "shift", "lap", "clock"],
        [1061, 12, -18260, 1.25, 90 / 86400, 0.375],
        [90210, 34567, 43831, 0.5, None, 0.5],
    ]
    formats = enumerate(["00000", r"000\-00", "yyyy-mm-dd", "[h]:mm", "mm:ss", "h:mm"])
    assert read(save(rows, dict(formats))).data == {
        "zip": ["01061", "90210"],
        "id": ["000-12", "345-67"],
        "day": [date(1850, 1, 1), date(2020, 1, 1)],
        "shift": [108_000, 43_200],
        "lap": [90, None],
        "clock": ["09:00:00", "12:00:00"],
    }


def test_durations_among_words_are_seconds(read):
    outcome = read(xlsx([["id", "wait"], [1, timedelta(hours=30)], [2, "n/a"], [3, time(0, 1)]]))
    assert outcome.data["wait"] == [108_000, None, 60]
    assert "durations_in_seconds" in outcome.warnings


def test_codes_durations_and_merged_cells_of_ods(read):
    land = ('office:value-type="string" table:number-rows-spanned="2"', "Peru")
    code = ('office:value-type="float" office:value="1061"', "01061")
    long, short = ((f'office:value-type="time" office:time-value="PT{hours}H00M00S"', "") for hours in ("30", "01"))
    rows = [["land", "zip", "wait", "day"], [land, code, long, date(1850, 1, 1)], [None, 90210, short, None]]
    assert read(ods(rows)).data == {
        "land": ["Peru", "Peru"],
        "zip": ["01061", "90210"],
        "wait": [108_000, 3_600],
        "day": [date(1850, 1, 1), None],
    }


def test_int96_times_uuids_and_lists_of_parquet(read):
    ids = [uuid.UUID(int=2**127 + 5), None]
    table = {
        "ends": pa.array([datetime(9999, 12, 31), datetime(1, 1, 1)], pa.timestamp("us")),
        "id": pa.array([ids[0].bytes, None], pa.uuid()),
        "tags": [["é", "b"], None],
        "place": [{"lat": math.nan, "name": "x"}, {"lat": 1.5, "name": "x"}],
    }
    outcome = read(content := parquet(table, use_deprecated_int96_timestamps=True))
    assert outcome.data == {
        "ends": [date(9999, 12, 31), date(1, 1, 1)],
        "id": [str(ids[0]), None],
        "tags": ['["é", "b"]', None],
        "place": ['{"lat": null, "name": "x"}', '{"lat": 1.5, "name": "x"}'],
    }
    assert "nested_values" in outcome.warnings
    assert list(read(content, select=["place", "id"]).data) == ["place", "id"]


@pytest.mark.parametrize("save", [parquet, arrow])
@pytest.mark.parametrize(
    ("index", "columns"),
    [
        (pd.RangeIndex(2000, 2010, 5, name="year"), {"year": [2000, 2005]}),
        (pd.Index([7, 3], name="id"), {"id": [7, 3]}),
        (pd.Index([7, 3]), {}),
        (pd.RangeIndex(2), {}),
        (pd.to_datetime(["2020-01-01", "2020-01-02"]), {"index": [date(2020, 1, 1), date(2020, 1, 2)]}),
    ],
)
def test_the_index_of_pandas(read, save, index, columns):
    assert read(save(pd.DataFrame({"x": [1, 2]}, index=index))).data == {"x": [1, 2]} | columns


def test_short_floats_are_the_numbers_that_were_typed(read):
    typed = [0.2, 1234.567, None, 1e-10]
    frame = pd.DataFrame({"rate": np.array(typed, np.float32), "half": np.array([0.2, 1.5, None, 3], np.float16)})
    assert read(arrow(frame)).data == {"rate": typed, "half": [0.2, 1.5, None, 3]}
    frame[["rate"]].to_stata(file := io.BytesIO(), write_index=False)
    assert read(file.getvalue()).data == {"rate": typed}


def test_numbers_that_sas_cut_short_are_restored():
    typed = [0.2, -1234.56, 1999.0, 0.0]
    cut = [struct.unpack(">d", struct.pack(">d", value)[:4] + bytes(4))[0] for value in typed]
    assert untruncated(pa.array([*cut, None]), 4, is_hexadecimal=False).to_pylist() == [*typed, None]
    assert untruncated(pa.array([0x333333 / 2**24]), 4, is_hexadecimal=True).to_pylist() == [0.2]


@pytest.mark.parametrize("save", [parquet, arrow, lambda data: pd.DataFrame(data).to_json(orient="records")])
def test_declared_strings_stay_text_where_typing_would_merge_them(read, save):
    outcome = read(save({"version": ["5.1", "5.10"], "code": ["1E3", "1000"], "price": ["5.1", "5.20"]}))
    assert outcome.data == {"version": ["5.1", "5.10"], "code": ["1E3", "1000"], "price": [5.1, 5.2]}
    assert "spellings_kept" in outcome.warnings
