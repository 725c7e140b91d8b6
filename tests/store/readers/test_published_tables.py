"""Tables as statistics offices and survey tools publish them, and rows that are appended to a dataset."""

import csv
import io
from datetime import date

import openpyxl
import pandas as pd
import pytest

from estimation.errors import Problem
from store.readers import Parent, ReadLimits, ReadOptions, read_table
from tests.store.readers.test_formats import parquet

BODY = "North,1.5,2,3,4\nSouth,5.5,6,7,8\nWest,9.5,10,11,12\n"
TRADE = ["Region", "Exports 2021", "Exports 2022", "Imports 2021", "Imports 2022"]


def as_sheet(text, merged=()):
    book = openpyxl.Workbook()
    for row in csv.reader(io.StringIO(text)):
        book.active.append([float(cell) if cell.replace(".", "", 1).isdigit() else cell or None for cell in row])
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize(
    ("header", "merged", "names"),
    [
        ("Region,Exports,,Imports,\n,2021,2022,2021,2022\n", ["A1:A2", "B1:C1", "D1:E1"], TRADE),
        ("Trade,,,,\n,Exports,,Imports,\nRegion,2021,2022,2021,2022\n", ["A1:E1", "B2:C2", "D2:E2"], TRADE),
        ("Region,Exports,Exports,Imports,Imports\n,2021,2022,2021,2022\n", [], TRADE),
        (",Exports,Exports,Imports,Imports\n,2021,2022,2021,2022\nRegion,,,,\n", [], TRADE),
        (
            "Region,2021,,2022,\n,M,F,M,F\n",
            ["A1:A2", "B1:C1", "D1:E1"],
            ["Region", "2021 M", "2021 F", "2022 M", "2022 F"],
        ),
        ("Region,2020,2020,2021,2021\n,a,b,a,b\n", [], ["Region", "2020 a", "2020 b", "2021 a", "2021 b"]),
        ("Region,A,,B,\n,1,2,1,2\n", ["A1:A2", "B1:C1", "D1:E1"], ["Region", "A 1", "A 2", "B 1", "B 2"]),
        (
            "Region,GDP,,,\n,2019,2020,2021,2022\n",
            ["A1:A2", "B1:E1"],
            ["Region", *(f"GDP {y}" for y in range(2019, 2023))],
        ),
        (
            "Region,Pop,Trade,,\n,,in,out,net\n",
            ["A1:A2", "B1:B2", "C1:E1"],
            ["Region", "Pop", "Trade in", "Trade out", "Trade net"],
        ),
        (
            "Region,Trade,,,\n,Exports,,Imports,\n,2021,2022,2021,2022\n",
            ["A1:A3", "B1:E1", "B2:C2", "D2:E2"],
            ["Region", *(f"Trade {name}" for name in TRADE[1:])],
        ),
    ],
)
def test_names_in_several_rows_are_joined(read, header, merged, names):
    for content in (header + BODY, as_sheet(header + BODY, merged)):
        outcome = read(content)
        assert list(outcome.data) == names
        assert outcome.data[names[1]] == [1.5, 5.5, 9.5]
        assert "header_rows_joined" in outcome.warnings


def test_groups_above_distinct_names_leave_the_names_as_they_are(read):
    outcome = read(as_sheet(f"Place,,Figures,,\nr,a,b,c,d\n{BODY}", ["A1:B1", "C1:E1"]))
    assert list(outcome.data) == ["r", "a", "b", "c", "d"]


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("id,Q1,Q2\nResponse ID,How old are you?,Gender\n", ["id", "Q1", "Q2"]),
        ("GEO_ID,B01_001E,NAME\nGeography,Estimate!!Total,Area Name\n", ["GEO_ID", "B01_001E", "NAME"]),
    ],
)
def test_labels_above_a_single_column_of_numbers(read, header, names):
    assert read(header + "R_1,34,a\nR_2,40,b\n").data == dict(
        zip(names, [["R_1", "R_2"], [34, 40], ["a", "b"]], strict=True)
    )


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("Series,A,B\nUnit:,Index,Number\nMultiplier:,1,1\nTime Period,X1,X2\n", ["Series", "A", "B"]),
        ("Price,Close,High\nTicker,AAPL,AAPL\nDate,,\n", ["Date", "Close", "High"]),
    ],
)
def test_headers_above_dated_series(read, header, names):
    outcome = read(header + "".join(f"2020-01-0{day},1.5,{day}\n" for day in range(1, 6)))
    assert outcome.types == dict(zip(names, ["date", "number", "integer"], strict=True))
    assert outcome.table.num_rows == 5


def test_options_say_how_many_rows_the_header_takes(read):
    assert list(read("a,b\nx,y\n1,2\n", name_rows=2).data) == ["a x", "b y"]
    assert read("r,a,\n,2021,2022\nn,1,2\n", name_rows=1).data["a"] == [2021, 1]
    assert read("a,b\nkg,m\n1,2\n3,4\n", label_rows=0).data["a"] == ["kg", "1", "3"]
    assert read("a,b\nx,y\nz,w\n", label_rows=1).data == {"a": ["z"], "b": ["w"]}


@pytest.mark.parametrize(
    ("labels", "descriptions"),
    [
        (",EUR,EUR,kg,%\n", [None, "EUR", "EUR", "kg", "%"]),
        (",(%),,,\n", [None, "(%)", None, None, None]),
        (
            "Name,Income,Age,Rooms,Cars\n" + '"{""ImportId"":""x""}",' * 4 + '"{""ImportId"":""y""}"\n',
            ["Name", "Income", "Age", "Rooms", "Cars"],
        ),
        (
            "Area,Income,Age,Rooms,Cars\n-,USD,years,-,-\n",
            ["Area; -", "Income; USD", "Age; years", "Rooms; -", "Cars; -"],
        ),
    ],
)
def test_labels_below_the_header_become_descriptions(read, labels, descriptions):
    text = f"r,a,b,c,d\n{labels}{BODY}"
    for outcome in (read(text), read(as_sheet(text))):
        assert outcome.data["a"] == [1.5, 5.5, 9.5]
        assert [column.get("description") for column in outcome.columns.values()] == descriptions
        assert "label_rows" in outcome.warnings


@pytest.mark.parametrize(
    ("cells", "missing"), [("(D),(D),(D),(D)", []), ("late,late,late,late", []), ("a,b,c,d", ["a"])]
)
def test_a_first_row_of_data_without_numbers_is_kept(read, cells, missing):
    assert read(f"r,w,x,y,z\nEast,{cells}\n{BODY}", missing=missing).data["r"][0] == "East"


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["12.3 p", "7 bu", ": c", "1.5", ":"], [12.3, 7, None, 1.5, None]),
        (["6.1(P)", "1,234.5 (r)", "(D)", "(NA)", "2"], [6.1, 1234.5, None, None, 2]),
        (["(D)", "*****", "(S)", "40"], [None, None, None, 40]),
        (["3,5*", "4,25 [p]", "[x]", "1,5 †", "-2,5r"], [3.5, 4.25, None, 1.5, -2.5]),
        (["12.3 p", "4.5 p"], [12.3, 4.5]),
        ([": c", ": z"], [None, None]),
    ],
)
def test_flags_are_dropped(column, cells, values):
    outcome = column(cells)
    assert outcome.data["x"] == values
    assert "flags_dropped" in outcome.warnings


@pytest.mark.parametrize(
    "cells",
    [["5 b", "5 c"], ["12", "12e"], ["1.5 k", "2"], ["1.2b", "3"], ["8.5 E", "9.1 E"], ["(D)", "(S)"], ["**", "***"]],
)
def test_codes_and_units_are_not_flags(column, cells):
    assert column(cells).data["x"] == cells


@pytest.mark.parametrize("save", [str, as_sheet])
@pytest.mark.parametrize(
    ("between", "second", "data"),
    [
        ("\nAnnual figures\n", "r,a,b,c,d\nx,1,2,3,4\n", {"r": ["x"], "a": [1], "b": [2], "c": [3], "d": [4]}),
        ("Table 2\n", "t,v\n2,1\n", {"t": [2], "v": [1]}),
        ("\n", "town,2019,2020\nx,1,2\ny,3,4\n", {"town": ["x", "y"], "2019": [1, 3], "2020": [2, 4]}),
        ("\nSource: us\n\nTable 2\n\n", "t,v\n" + "1,2\n" * 200, {"t": [1] * 200, "v": [2] * 200}),
    ],
    ids=["same names", "title alone", "years", "longer and narrower"],
)
def test_the_first_of_several_tables_is_read(read, refusal, save, between, second, data):
    content = save(f"Table 1\n\nr,a,b,c,d\n{BODY}{between}{second}\nCopyright us\n")
    outcome = read(content)
    assert outcome.data["a"] == [1.5, 5.5, 9.5]
    assert "2 tables" in outcome.warnings["other_tables"]
    assert read(content, table=2).data == data
    assert "found 2" in refusal(content, "invalid_request", table=3)


@pytest.mark.parametrize("between", ["\n", "\nr,a,b,c,d\n", "\nEurope,,,,\n"])
def test_a_gap_within_a_table_does_not_end_it(read, between):
    outcome = read(f"r,a,b,c,d\n{BODY}{between}{BODY}")
    assert list(filter(None, outcome.data["a"])) == [1.5, 5.5, 9.5] * 2
    assert "other_tables" not in outcome.warnings


@pytest.mark.parametrize("save", [str, as_sheet])
def test_a_stray_word_after_a_missing_value_starts_no_table(read, save):
    assert read(save("r,x\na,1\nb,2\nc,3\nd,\ne,pending\nf,4\n")).table.num_rows == 6
    assert read(save(f"r,a,b,c,d\n{BODY}\nEast,late,late,late,late\n{BODY}")).table.num_rows == 7


def test_a_decimal_mark_that_another_column_decided_is_reported(read):
    content = 'income,reasons\n"41,373","1,2"\n"78,698",3\n'
    assert "decimal_assumed" in read(content).warnings
    assert read(content, decimal=".").data == {"income": [41373, 78698], "reasons": ["1,2", "3"]}
    assert 'because "b" has a decimal point' in read("a;b\n1,234;0.5\n").warnings["decimal_assumed"]
    assert "lists" in read('id,reasons\n1,"1,2"\n2,3\n').warnings["decimal_assumed"]
    assert read("a,b\n1.234,0.5\n").warnings == {}


@pytest.mark.parametrize("cells", [["5.1", "5.10"], ["1E3", "1000"], ["5,1", "5,10", "NA"]])
def test_spellings_that_a_csv_merges_are_reported(column, cells):
    assert f'"{cells[0]}" and "{cells[1]}"' in column(cells).warnings["spellings_merged"]


@pytest.mark.parametrize(
    ("encoding", "words"),
    [
        ("cp1250", "Łódź Kraków Gdańsk Białystok"),
        ("cp1250", "Plzeň Budějovice Třebíč"),
        ("cp1250", "Přerov Brno"),
        ("cp1250", "Győr Pécs Hódmezővásárhely"),
        ("iso8859_2", "Łódź Śląsk Gdańsk Białystok"),
        ("cp1252", "Köln Genève"),
        ("cp1252", "España Logroño"),
        ("cp1252", "Århus København Næstved"),
        ("cp1252", "Forlì Cantù"),
        ("cp1252", "area_m² vol_m³ cost_£"),
        ("cp1252", "Côte_d’Ivoire Curaçao São_Tomé Türkiye"),
        ("cp1254", "İstanbul Şanlıurfa Muğla"),
        ("cp1257", "Rīga Liepāja Jēkabpils"),
        ("cp850", "Köln München Gießen"),
        ("cp1251", "Москва Казань"),
        ("cp1253", "Αθήνα Θεσσαλονίκη"),
        ("cp932", "都道府県 東京都 大阪府"),
        ("gbk", "省份 北京市 广东省"),
    ],
)
def test_the_likeliest_code_page_is_taken_with_a_warning(read, encoding, words):
    outcome = read(("town;x\n" + "".join(f"{word};1\n" for word in words.split())).encode(encoding))
    assert outcome.data["town"] == words.split()
    assert "encoding_assumed" in outcome.warnings


def test_select_reads_only_some_columns(read, refusal):
    assert read("a;b;c\n1;1,234;x\n", select=["c", "a"]).table.to_pylist() == [{"c": "x", "a": 1}]
    assert 'Did you mean "rate"' in refusal("id,rate\n1,2\n", "unknown_column", select=["rates"])


@pytest.fixture
def appended(read, tmp_path):
    first = read("zip;n;x;day\n007;1;1,5;31/01/2020\nA1;-99;2;01/02/2020\n", missing=["-99"])

    def appended(content, exact=True):
        (path := tmp_path / "more").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, ReadOptions(), ReadLimits(), Parent.of(first.table.schema, first.read_as, exact)).table

    return appended


def test_appended_rows_are_read_as_the_parent_was(appended):
    table = appended("day;x;n;zip\n02/03/2020;1,250;007;5.10\n;3;-99;\n")
    assert table.to_pydict() == {"zip": ["5.10", None], "n": [7, None], "x": [1.25, 3], "day": [date(2020, 3, 2), None]}
    table = appended(parquet(pd.DataFrame({"zip": [12], "n": [0.5], "x": [2], "day": [None]})))
    assert table.to_pylist() == [{"zip": "12", "n": 0.5, "x": 2, "day": None}]
    assert [str(kind) for kind in table.schema.types[1:]] == ["double", "double", "date32[day]"]
    assert appended("zip,other\n1,2\n", exact=False).to_pydict() == {"zip": ["1"], "other": [2]}


@pytest.mark.parametrize(
    ("content", "code", "says"),
    [
        ("zip,n,x\na,1,2\n", "unknown_column", '"day"'),
        ("zip,n,x,day,z\na,1,2,,3\n", "unknown_column", '"z"'),
        ("zip,n,x,day\na,1,2,\nb,1,soon,\n", "wrong_type", '"x" is of the type number, but the new rows hold "soon"'),
    ],
)
def test_appended_rows_that_do_not_fit_are_refused_by_name(appended, content, code, says):
    with pytest.raises(Problem) as refusal:
        appended(content)
    assert refusal.value.code == code
    assert says in refusal.value.detail
