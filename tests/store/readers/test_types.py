"""What a column of text becomes: numbers, identifiers, booleans, dates, missing values."""

import json
from datetime import date, datetime
from math import inf

import numpy as np
import pytest

from estimation.design import metadata
from store.readers import ReadLimits, ReadOptions, read_table


@pytest.mark.parametrize(
    ("cells", "kind", "values"),
    [
        (["1", "-2", "+5", " 7 ", "0"], "integer", [1, -2, 5, 7, 0]),
        (["1.0", "2"], "number", [1, 2]),
        (["1E-3", "+5", ".5", "5.", "Inf", "-inf", "Infinity"], "number", [0.001, 5, 0.5, 5, inf, -inf, inf]),
        (["−1.5", "(5)", "2.5-", "1e−2"], "number", [-1.5, -5, -2.5, 0.01]),
        (["1,234.5", "1,234", "12,34,567"], "number", [1234.5, 1234, 1234567]),
        (["1.234,5", "1.234", "-0,25", "1,5E3"], "number", [1234.5, 1234, -0.25, 1500]),
        (["1,234,567", "1,234"], "integer", [1234567, 1234]),
        (["1.234.567", "1.234"], "integer", [1234567, 1234]),
        (["0,125", "1,234"], "number", [0.125, 1.234]),
        (["1'234.5", "1’234"], "number", [1234.5, 1234]),
        (["1 234,5", "1\u00a0234", "1\u202f234\u202f567"], "number", [1234.5, 1234, 1234567]),
        (["$5", "-$1,000.5", "$-2", "($3.25)", "$ (4)", "US$ 6"], "number", [5, -1000.5, -2, -3.25, -4, 6]),
        (["5,5 €", "-1.000,00 €", "€ 2"], "number", [5.5, -1000, 2]),
        (["12%", "1.1 %", "-0.07%", "(5%)", "1e1%"], "number", [0.12, 0.011, -0.0007, -0.05, 0.1]),
        (["1.234", "2.5"], "number", [1.234, 2.5]),
        (["1.234", "2.345"], "number", [1.234, 2.345]),
        (["007", "1.5"], "number", [7, 1.5]),
        (["9007199254740993", "9007199254740992"], "integer", [2**53 + 1, 2**53]),
        (["12345678901234567890", "12345678901234567891"], "text", ["12345678901234567890", "12345678901234567891"]),
        (["01", "1", "001", "NA"], "text", ["01", "1", "001", None]),
        (["0x1F", "0x20"], "text", ["0x1F", "0x20"]),
        (["1-2", "3-4"], "text", ["1-2", "3-4"]),
        (["TRUE", "false", " True ", "", "NA"], "boolean", [True, False, True, None, None]),
        (["T", "F"], "text", ["T", "F"]),
        (["NA", "ZA", "", "-", " ZA"], "text", ["NA", "ZA", None, "-", "ZA"]),
        (["NA", "", "."], "number", [None, None, None]),
        (["2008-09", "2009-10", "2010-11"], "text", ["2008-09", "2009-10", "2010-11"]),
        (["1960-74", "1975-79"], "text", ["1960-74", "1975-79"]),
    ],
)
def test_values(column, cells, kind, values):
    outcome = column(cells)
    assert (outcome.types["x"], outcome.data["x"]) == (kind, values)


@pytest.mark.parametrize("word", ["NA", "n/a", "NaN", "NULL", "None", "#N/A", "#div/0!", ".", "..", "-", ":"])
@pytest.mark.parametrize(("cell", "value"), [("1", 1), ("1.5", 1.5), ("2020-03-01", date(2020, 3, 1)), ("true", True)])
def test_words_for_missing(column, word, cell, value):
    outcome = column([word, cell, word])
    assert outcome.data["x"] == [None, value, None]
    assert f'"{word}" in 2 cells' in outcome.warnings["missing_values"]


@pytest.mark.parametrize("spell", [repr, lambda x: repr(x).replace(".", ","), lambda x: f"$ {x!r}"])
def test_full_precision(column, spell):
    random = np.random.default_rng(1)
    values = (random.normal(size=3000) * 10.0 ** random.integers(-300, 300, 3000)).tolist()
    assert column(map(spell, values)).data["x"] == values


@pytest.mark.parametrize(("last", "kind"), [("0.5", "number"), ("007", "text"), ("word", "text"), ("1,5", "number")])
def test_the_last_cell_of_a_long_column_decides(column, last, kind):
    assert column([*range(30_000), last]).types["x"] == kind


def test_an_ambiguous_mark_follows_the_other_numbers(read, refusal):
    assert read("a;b\n1,234;0.5\n").data["a"] == [1234]
    assert read("a;b\n1,234;0,5\n").data["a"] == [1.234]
    assert read("a;b\n1.234;0,5\n12;1\n").data["a"] == [1234, 12]
    assert read("a;b\n1.234;0,5\n12;1\n").types["a"] == "integer"
    for content in ["a;b\n1,234;5\n", 'a,b\n"1,234",5\n', "a;b\n1,234;1.234\n", "a;b;c\n1.234;0,5;0.5\n"]:
        assert "decimal" in refusal(content)
    assert read("a;b\n1,234;5\n", decimal=",").data["a"] == [1.234]
    assert read("a;b\n1,234;5\n", decimal=".").data["a"] == [1234]
    assert read("a;b\n1,234;5\n", text=["a"]).data["a"] == ["1,234"]
    assert "decimal_assumed" in read("a;b\n1.234;5\n").warnings
    assert read("a,b\n1.234,5\n").warnings == {}
    assert "decimal" in refusal("a\tb\n1.230\t5\n987\t6\n")


def test_numbers_with_both_marks_stay_text(column):
    outcome = column(["1.5", "2,5", "3.5"])
    assert outcome.types["x"] == "text"
    assert '"2,5"' in outcome.warnings["stray_text"]
    assert column(["1.5", "2.5"], decimal=",").types["x"] == "text"


def test_stray_text(column):
    cells = ["1", "1", "1", "1", "pending", "NA"]
    outcome = column(cells)
    assert outcome.data["x"] == cells
    assert '"pending"' in outcome.warnings["stray_text"]
    assert json.loads(outcome.table.schema.field("x").metadata[metadata.STRAY_TEXT]) == ["pending"]
    assert column(cells, missing=["Pending"]).data["x"] == [1, 1, 1, 1, None, None]
    assert column(["1", "2", "3", "many"]).table.schema.field("x").metadata is None


def test_further_missing_values_match_in_text_and_by_value(column):
    assert column(["1.5", "-999", "-999.0"], missing=["-999"]).data["x"] == [1.5, None, None]
    assert column(["1,5", "-9,90"], missing=["-9,9"]).data["x"] == [1.5, None]
    assert column(["1", "-9.9"], missing=["-9.9"]).data["x"] == [1, None]
    assert column(["NA", "ZA"], missing=["NA"]).data["x"] == [None, "ZA"]


def test_the_option_text(column):
    assert column(["1.50", "NA", ""], text=["x"]).data["x"] == ["1.50", "NA", None]


def test_changes_and_doubts_are_reported(read, column):
    assert "44012" in read("date,x\n44012,1\n").warnings["serial_dates"]
    assert "not converted" in column(["$1", "€2"]).warnings["currency_dropped"]
    assert "1 number without" in column(["1%", "2"]).warnings["percent_scaled"]
    assert '"Porto" and "PORTO"' in column(["Porto", "PORTO"]).warnings["similar_labels"]


def test_warnings_of_a_wide_file_are_cut_short(read, tmp_path):
    read(",".join(f"c{at}" for at in range(50)) + "\n" + ",".join(["1%"] * 50))
    warnings = read_table(tmp_path / "upload", ReadOptions(), ReadLimits()).warnings
    assert len(warnings) == 21
    assert "30 more columns" in warnings[-1].message


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        *((cell, date(2020, 3, 1)) for cell in ["2020-03", "2020M03", "2020m3", "Mar 2020", "MARCH 2020", "2020 Mar"]),
        *((cell, date(2020, 4, 1)) for cell in ["2020Q2", "2020 Q2", "2020-Q2", "2020q2", "Q2 2020", "04/2020"]),
        *(
            (cell, date(2020, 12, 31))
            for cell in [
                *("2020-12-31", "2020/12/31", "31/12/2020", "12/31/2020", "31.12.2020", "31-Dec-2020", "31dec2020"),
                *("31 December 2020", "Dec 31, 2020", "12/31/20", "31-Dec-20", "2020-12-31 00:00:00", "31-12-2020"),
            ]
        ),
        ("1066-10-14", date(1066, 10, 14)),
        ("2020-12-31T10:30:15.25", datetime(2020, 12, 31, 10, 30, 15, 250_000)),
        ("2020-12-31T10:30:15.123456789Z", datetime(2020, 12, 31, 10, 30, 15, 123_456)),
        ("2020-12-31 00:30+02:00", datetime(2020, 12, 30, 22, 30)),
        ("2020-12-31T23:00:00-0530", datetime(2021, 1, 1, 4, 30)),
        ("12/31/2020 12:05 AM", datetime(2020, 12, 31, 0, 5)),
        ("12/31/2020 1:05:09 pm", datetime(2020, 12, 31, 13, 5, 9)),
    ],
)
def test_spellings_of_dates(column, cell, value):
    assert column([cell, "", cell]).data["x"] == [value, None, value]


def test_spellings_may_be_mixed(column):
    values = column(["2020-01-31", "13/02/2020", "1/3/2020", "Apr 2020"]).data["x"]
    assert values == [date(2020, 1, 31), date(2020, 2, 13), date(2020, 3, 1), date(2020, 4, 1)]


def test_ambiguous_dates_stay_text_until_dayfirst_settles_them(column):
    cells = ["01/01/2020", "01/02/2020"]
    outcome = column(cells)
    assert outcome.data["x"] == cells
    assert "dayfirst" in outcome.warnings["ambiguous_dates"]
    assert outcome.table.schema.field("x").metadata[metadata.AMBIGUOUS_DATES] == b"01/02/2020"
    assert column(cells, dayfirst=True).data["x"][1] == date(2020, 2, 1)
    assert column(cells, dayfirst=False).data["x"][1] == date(2020, 1, 2)
    assert column([*cells, "13/02/2020"]).read_as["dayfirst"] == {"x": True}


def test_dayfirst_against_the_dates_is_refused(refusal):
    assert "12/31/2020" in refusal("day,x\n12/31/2020,1\n", dayfirst=True)


@pytest.mark.parametrize("odd", ["2021-02-29", "2021-13-01", "2021-01-01 25:00", "02/13/2021", "soon"])
def test_an_impossible_date_keeps_the_column_text(column, odd):
    outcome = column(["13/01/2021"] * 5 + [odd])
    assert outcome.types["x"] == "text"
    assert odd in outcome.warnings["invalid_dates"]
