"""JSON, Parquet, Arrow, Excel, Stata and SPSS, packed or not."""

import gzip
import io
import json
import zipfile
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from math import inf, nan

import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pyreadstat
import pytest

DATA = {
    "day": [date(2020, 1, 31), date(2020, 2, 29), None],
    "town": ["Köln", "NA", None],
    "code": ["007", "7", "08"],
    "count": [1, None, 3],
    "rate": [0.1234567890123457, -1.234567890123e-7, None],
}
TYPES = {"day": "date", "town": "text", "code": "text", "count": "integer", "rate": "number"}
ROWS = [list(row) for row in zip(*DATA.values(), strict=True)]
RECORDS = [dict(zip(DATA, row, strict=True)) for row in ROWS]


def parquet(table, **options):
    pyarrow.parquet.write_table(pa.table(table), file := io.BytesIO(), **options)
    return file.getvalue()


def arrow(table, writer=pa.ipc.new_file, **options):
    table, file = pa.table(table), io.BytesIO()
    with writer(file, table.schema, options=pa.ipc.IpcWriteOptions(**options)) as out:
        out.write_table(table, max_chunksize=2)
    return file.getvalue()


def zipped(members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


@pytest.fixture
def saved(tmp_path, workbook):
    def labelled(write, **options):
        write(pd.DataFrame(DATA), tmp_path / "labelled", **options)
        return (tmp_path / "labelled").read_bytes()

    return {
        "csv": lambda: pd.DataFrame(DATA, dtype=object).to_csv(index=False).encode(),
        "records": lambda: json.dumps(RECORDS, default=str).encode(),
        "columns": lambda: json.dumps(DATA, default=str, indent=2).encode("utf-16"),
        "lines": lambda: "\n".join(json.dumps(each, default=str) for each in RECORDS).encode(),
        "parquet": lambda: parquet(DATA, row_group_size=2),
        "delta": lambda: parquet(DATA, use_dictionary=False, column_encoding={"town": "DELTA_BYTE_ARRAY"}),
        "arrow": lambda: arrow(DATA, compression="zstd"),
        "stream": lambda: arrow(DATA, pa.ipc.new_stream),
        "xlsx": lambda: workbook(Data=[list(DATA), *ROWS]),
        "stata": lambda: labelled(pyreadstat.write_dta),
        "spss": lambda: labelled(pyreadstat.write_sav),
        "zsav": lambda: labelled(pyreadstat.write_sav, compress=True),
    }


FORMATS = ["csv", "records", "columns", "lines", "parquet", "delta", "arrow", "stream", "xlsx", "stata", "spss", "zsav"]


@pytest.mark.parametrize("pack", [bytes, gzip.compress, lambda content: zipped({"a/t": content, "__MACOSX/._t": "x"})])
@pytest.mark.parametrize("name", FORMATS)
def test_every_format_gives_the_same_dataset(read, saved, name, pack):
    outcome = read(pack(saved[name]()))
    assert (outcome.data, outcome.types) == (DATA, TYPES)


@pytest.mark.parametrize("name", ["records", "parquet", "arrow", "xlsx", "stata", "spss"])
def test_a_file_cut_short_is_refused(refusal, saved, name):
    content = saved[name]()
    assert refusal(content[: len(content) * 2 // 3])
    assert "cut short" in refusal(gzip.compress(content)[:-12])


@pytest.mark.parametrize("name", ["records", "parquet", "xlsx", "stata"])
def test_options_hold_for_every_format(read, refusal, saved, name):
    outcome = read(saved[name](), text=["count"], missing=["köln", "0.1234567890123457"])
    assert outcome.data["count"] == ["1", None, "3"]
    assert outcome.data["town"][0] is outcome.data["rate"][0] is None
    assert "delimiter" in refusal(saved[name](), "invalid_request", delimiter=";")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (zipped({}), "no file"),
        (zipped({"mimetype": "", "content.xml": ""}), "not an xlsx"),
        (b"%PDF-1.7", "PDF"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "xls"),
        (b"<!DOCTYPE html>\n<p>Not found,sorry</p>", "web page"),
        (bytes(range(256)) * 4, "not text"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_table_is_named(refusal, content, cause):
    assert cause in refusal(content)


@pytest.mark.parametrize(
    ("content", "data"),
    [
        ('[{"a": 1}, {"b": 2.5, "a": NaN}, {"b": Infinity}]', {"a": [1, None, None], "b": [None, 2.5, inf]}),
        ('{"a": 1, "b": "x"}', {"a": [1], "b": ["x"]}),
        ('[{"a": 1, "a": 2}]', {"a": [1], "a_2": [2]}),
        ('{"a": [1.234, "n/a", "2,5"]}', {"a": [1.234, None, 2.5]}),
        ('{"a": [1.234, "word"], "b": [true, 1]}', {"a": ["1.234", "word"], "b": ["True", "1"]}),
        ('{"a": [12345678901234567890123, 1]}', {"a": ["12345678901234567890123", "1"]}),
        ('{"a": [9007199254740993, 0.5]}', {"a": [2.0**53, 0.5]}),
        ('{"a": [[1, {"b": 2}], null]}', {"a": ['[1, {"b": 2}]', None]}),
        ('{"total": 2, "data": [{"a": 1}, {"a": 2}]}', {"a": [1, 2]}),
        ('{"total": 2, "data": {"a": [1, 2]}}', {"a": [1, 2]}),
        ('{"a": {"0": 1, "1": 2}, "b": {"1": 4, "0": 3}}', {"a": [1, 2], "b": [3, 4]}),
        ('{"0": {"a": 1}, "1": {"a": 2}}', {"a": [1, 2]}),
        ('{"columns": ["a", "b"], "data": [[1, 2]]}', {"a": [1], "b": [2]}),
        ('```json\n// two rows\n[{"a": 1}, {"a": 2}]\n```', {"a": [1, 2]}),
        ('[["a", "b"], [1, 2]]', {"a": [1], "b": [2]}),
    ],
)
def test_shapes_of_json(read, content, data):
    assert read(content).data == data


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('{"a": 1}\n{"a": }\n', "line 2"),
        ("{'a': [1]}", "line 1"),
        ('{"a": [1, 2], "b": [1]}', '"b" has 1 value'),
        ("[1, 2]", "not an object"),
        ("[]", "no rows"),
        ("{}", "no rows"),
        ('{"a": []}', "no rows"),
        ('{"a": ["\\ud800"]}', "half of a character"),
        ("[" * 100_000, "nested too deeply"),
    ],
    ids=lambda value: value[:20],
)
def test_json_that_is_no_table(refusal, content, cause):
    assert cause in refusal(content)


@pytest.mark.parametrize("save", [parquet, arrow])
def test_types_of_arrow(read, save):
    noon = datetime(2020, 1, 1, 12, tzinfo=UTC)
    columns = {
        "small": (pa.array([1, -2], pa.int8()), [1, -2]),
        "long": (pa.array([2**64 - 1, 1], pa.uint64()), [str(2**64 - 1), "1"]),
        "single": (pa.array([0.5, nan], pa.float32()), [0.5, None]),
        "decimal": (pa.array([Decimal("1.100"), None]), [1.1, None]),
        "zoned": (pa.array([noon, None], pa.timestamp("ns", "Asia/Tokyo")), [noon.replace(tzinfo=None), None]),
        "midnight": (pa.array([datetime(2020, 1, 1), None]), [date(2020, 1, 1), None]),
        "category": (pa.DictionaryArray.from_arrays([0, 2], ["a ", "unused", "a"]), ["a", "a"]),
        "coded": (pa.array([5, 7]).dictionary_encode(), [5, 7]),
        "large": (pa.array(["x", ""], pa.large_string()), ["x", None]),
        "view": (pa.array(["x", "y"], pa.string_view()), ["x", "y"]),
        "bytes": (pa.array([b"x", None]), ["x", None]),
        "nothing": (pa.nulls(2), [None, None]),
        "no text": (pa.nulls(2, pa.string()), [None, None]),
        "span": (pa.array([timedelta(minutes=1), None]), [60, None]),
        "clock": (pa.array([time(9, 30), None], pa.time32("ms")), ["09:30:00.000", None]),
    }
    outcome = read(save({name: values for name, (values, _) in columns.items()}))
    assert outcome.data == {name: expected for name, (_, expected) in columns.items()}


def test_periods_of_pandas_are_dates(read):
    frame = pd.DataFrame({f: pd.period_range("2020-01-01", periods=2, freq=f) for f in ("D", "M", "Q")})
    seconds = {name: values[1] for name, values in read(frame.to_parquet()).data.items()}
    assert seconds == {"D": date(2020, 1, 2), "M": date(2020, 2, 1), "Q": date(2020, 4, 1)}


def test_columns_that_cannot_be_stored_are_named(refusal):
    assert '"a"' in refusal(parquet({"a": [b"\xff"]}))
    assert "9999" in refusal(arrow({"a": pa.array([10**7], pa.date32())}))
    assert "decimal" in refusal(parquet({"a": [1.5]}), "invalid_request", decimal=",")


def test_a_sheet_with_titles_notes_and_gaps(read, workbook):
    rows = [[], ["Sales"], [], [None, "town", 2019, 2020], [None, "Porto", 1.5, 2], [], [None, "Köln", "..", 4]]
    outcome = read(workbook(Data=[*rows, [None, "Total", 1.5, 6], [], [None, "Source: a survey"]]))
    assert outcome.data == {"town": ["Porto", "Köln"], "2019": [1.5, None], "2020": [2, 4]}
    assert outcome.read_as["header_row"] == 4
    assert {"rows_skipped", "notes_skipped", "empty_rows_skipped", "total_skipped"} <= set(outcome.warnings)


def test_the_first_sheet_with_a_table_is_read(read, refusal, workbook):
    cover = [["About these data"], [], ["Author", "The office"], ["Updated", date(2024, 1, 1)], ["Unit", "euro"]]
    content = workbook(Empty=[], Cover=cover, Data=[["a", "b"], [1, 2], [3, 4]], More=[["t"], ["c"], [5]])
    outcome = read(content)
    assert (outcome.read_as["sheet"], outcome.data) == ("Data", {"a": [1, 3], "b": [2, 4]})
    assert outcome.read_as["sheets"] == ["Empty", "Cover", "Data", "More"]
    assert "More" in outcome.warnings["other_sheets"]
    assert read(content, sheet="More", header_row=2).data == {"c": [5]}
    assert 'Did you mean "Data"' in refusal(content, "invalid_request", sheet="Dta")
    assert "empty" in refusal(content, sheet="Empty")


def test_cells_of_a_sheet_keep_their_precision_among_text(read, workbook):
    rows = [["a", "b", "c"], [1.234567890123e-7, 1.234, datetime(2020, 1, 1, 9)], ["n/a", "0,5", date(2020, 1, 2)]]
    assert read(workbook(Data=rows)).data == {
        "a": [1.234567890123e-7, None],
        "b": [1.234, 0.5],
        "c": [datetime(2020, 1, 1, 9), datetime(2020, 1, 2)],
    }


def test_a_cell_merged_down_a_column_holds_for_each_row(read):
    frame = pd.DataFrame({"land": ["Peru", "Peru", "Mali"], "year": [2019, 2020, 2019], "x": [1, 2, 3]})
    frame.set_index(["land", "year"]).to_excel(file := io.BytesIO(), engine="openpyxl", merge_cells=True)
    assert read(file.getvalue()).data == frame.to_dict("list")


def test_errors_and_uncomputed_formulas_are_reported(read, workbook):
    outcome = read(workbook(Data=[["a", "b"], [1, 5], [2, "#DIV/0!"], [3, "=A4*2"]]))
    assert outcome.data["b"] == [5, None, None]
    assert {"missing_values", "formulas_without_values"} <= set(outcome.warnings)


@pytest.mark.parametrize(
    ("write", "code", "options"),
    [
        (pyreadstat.write_dta, "a", {"missing_user_values": {"sex": ["a"]}}),
        (pyreadstat.write_sav, 9, {"missing_ranges": {"sex": [9]}}),
    ],
)
def test_labels_and_missing_codes(read, tmp_path, write, code, options):
    labels = {"column_labels": ["Sex"], "variable_value_labels": {"sex": {1: "male", 2: "female"}}}
    write(pd.DataFrame({"sex": [1, 2, code, nan]}), tmp_path / "file", **labels, **options)
    outcome = read((tmp_path / "file").read_bytes())
    assert outcome.data["sex"] == [1, 2, None, None]
    assert outcome.columns["sex"]["description"] == "Sex: 1 = male, 2 = female"


@pytest.mark.parametrize("version", [114, 117, 118])
def test_dates_of_stata(read, version):
    units = ["tc", "td", "tm", "tq", "th", "ty"]
    frame = pd.DataFrame({unit: pd.to_datetime(["2020-08-15 09:30", None]) for unit in units}).assign(town="Köln")
    frame.to_stata(
        file := io.BytesIO(), convert_dates={unit: unit for unit in units}, write_index=False, version=version
    )
    *moments, town = read(file.getvalue()).data.values()
    days = [date(2020, 8, 15), date(2020, 8, 1), date(2020, 7, 1), date(2020, 7, 1)]
    assert moments == [[value, None] for value in [datetime(2020, 8, 15, 9, 30), *days, 2020]]
    assert town == ["Köln", "Köln"]
