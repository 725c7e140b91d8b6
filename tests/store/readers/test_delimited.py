"""Text files: their encodings and delimiters, what surrounds the table, its header, and damage."""

import pytest
from pydantic import ValidationError

from store.readers import ReadOptions

CLEAN = "town,year,rate\nKöln,2019,1.5\nPorto,2020,-2.25\nGenève,2021,3\n"
DATA = {"town": ["Köln", "Porto", "Genève"], "year": [2019, 2020, 2021], "rate": [1.5, -2.25, 3.0]}
HEADER, *ROWS = CLEAN.splitlines(keepends=True)
BODY = "".join(ROWS)


def test_a_clean_file_shows_its_choices_and_has_no_warnings(read):
    outcome = read(CLEAN)
    assert outcome.data == DATA
    assert outcome.read_as == {"format": "csv", "encoding": "utf-8", "delimiter": ",", "header_row": 1, "decimal": "."}
    assert outcome.warnings == {}


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings_and_line_ends(read, encoding, ending):
    assert read(CLEAN.replace("\n", ending).encode(encoding)).data == DATA


def test_an_accent_far_down_decides_the_encoding(read):
    assert read(("a,b\n" + "x,1\n" * 300_000 + "é,2\n").encode("cp1252")).data["a"][-1] == "é"


def test_other_scripts_are_not_taken_for_windows_1252(read):
    content = "town,x\nМосква,1\nКазань,2\n".encode("cp1251")
    assert read(content).read_as["encoding"] == "windows-1251"
    assert read(content, encoding="cp1251").data["town"] == ["Москва", "Казань"]


def test_a_bad_byte_in_utf8_is_refused_with_its_line(refusal):
    assert "Line 5" in refusal(CLEAN.encode() + b"Malm\xf6,2022,1\n")


def test_accents_that_follow_their_letter_are_the_same_text(read):
    outcome = read("Ko\u0308ln,x\nKo\u0308ln,1\nKöln,2\n")
    assert outcome.data == {"Köln": ["Köln", "Köln"], "x": [1, 2]}


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.replace(",", delimiter) for delimiter in [";", "\t", "|", " ", "    ", ", ", " , ", " | ", " \t "]),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t").replace(".", ","),
        CLEAN.replace(",", " ").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "sep=^\r\n" + CLEAN.replace(",", "^"),
        "  town  year   rate\n  Köln  2019   1.5\n Porto  2020  -2.25  \nGenève  2021   3\n",
        '"town"  "year"  "rate"\n"Köln"  2019 1.5\n "Porto" 2020  -2.25 \n"Genève" 2021 3\n',
        '"town", "year", "rate"\n"Köln" , "2019", "1.5"\n "Porto", 2020, -2.25\n"Genève", 2021, "3" \n',
        CLEAN.rstrip(),
        CLEAN + "\n\n\x1a",
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace("\n", ",,,\n"),
        HEADER + BODY.replace("\n", ",\n"),
        HEADER.replace("\n", ",\n") + BODY,
        "".join(f",{line}" for line in [HEADER, *ROWS]),
        HEADER + "\n" + BODY,
        HEADER + ROWS[0] + "\n   \n,,\n,\n" + ROWS[1] + ',"",\n' + ROWS[2],
        HEADER + ROWS[0] + ROWS[1] + "\n" + ROWS[2],
        HEADER + ROWS[0] + HEADER + ROWS[1] + ROWS[2],
        "\n\n" + CLEAN,
        "Rates by town\n" + CLEAN,
        "[draft] Rates by town\n" + CLEAN,
        "Rates, by town\nIn percent, yearly, as published, unrevised\n\n" + CLEAN,
        "Rates by town,,\nSecond line,,\n,,\n" + CLEAN,
        "Rates; by town\n2021\n" + CLEAN,
        "Exported,2024-01-31,\nRows,3,\n,,\n" + CLEAN,
        ",Figures,Figures\n" + CLEAN,
        '# a "comment\n# with, three, cells\n' + CLEAN,
        "# comment\n" * 500 + CLEAN,
        "# " + CLEAN,
        "# " + CLEAN.replace(",", " "),
        "Rates by town\n\n" + CLEAN.replace(",", "  "),
        "```csv\n" + CLEAN + "```\n",
        CLEAN + "\nSource: ONS, 2021\n",
        CLEAN + '\n"Provisional,\nand ""rounded""",,\n,,\n\n1) Old borders\nLast updated: 2024-01-31,,\n',
        CLEAN + '\nA 5" nail was used\n',
        CLEAN + "\nLast updated,31 January 2024\n",
        CLEAN + "\n2024-01-31\n",
        CLEAN + "Source: a survey,,\n",
        "Report,2021\n" + CLEAN,
        "Year:,Unit:,2021\n,,\n" + CLEAN,
        CLEAN + "Total,,2.25\n",
        CLEAN + ",,\nTotal,,2.25\n",
    ],
)
def test_untidy_forms_of_one_table(read, content):
    assert read(content).data == DATA


def test_what_is_set_aside_is_reported(read):
    outcome = read(
        "Title,,,\n" + (HEADER + ROWS[0] + ",,\n" + ROWS[1] + ROWS[2]).replace("\n", ",\n") + "\nSee the notes\n"
    )
    assert outcome.data == DATA
    assert outcome.read_as["header_row"] == 2
    assert "Title" in outcome.warnings["rows_skipped"]
    assert "See the notes" in outcome.warnings["notes_skipped"]
    assert "1 empty row" in outcome.warnings["empty_rows_skipped"]
    assert "1 empty column" in outcome.warnings["empty_columns_skipped"]


def test_a_firm_called_total_stays(read):
    outcome = read("firm,sales\nEni,70\nShell,260\nTotal,180\n")
    assert outcome.data["sales"] == [70, 260, 180]
    assert "total_kept" in outcome.warnings


@pytest.mark.parametrize(
    ("content", "data"),
    [
        (
            'a,b\n"x, y",1\n"two\n\nlines",2\n"say ""hi""",3\n',
            {"a": ["x, y", "two\n\nlines", 'say "hi"'], "b": [1, 2, 3]},
        ),
        ('a,b\n1,"x\n\nnote"\n', {"a": [1], "b": ["x\n\nnote"]}),
        ('a,b\n5" nail,1\nbolt,2\n', {"a": ['5" nail', "bolt"], "b": [1, 2]}),
        ('"a" "b"\n"say \\"hi\\"" 1\n"x y" 2\n"z" 3\n', {"a": ['say "hi"', "x y", "z"], "b": [1, 2, 3]}),
        ('a, b\n1, "x, y"\n2, "z"\n', {"a": [1, 2], "b": ["x, y", "z"]}),
        ("name;x\nSmith, J;1\nDoe, A;2\n", {"name": ["Smith, J", "Doe, A"], "x": [1, 2]}),
        ("name, first;x\nSmith, J;1\nDoe, A;2\n", {"name, first": ["Smith, J", "Doe, A"], "x": [1, 2]}),
        ('a|b\n"x,\ny"|1,5\n"z,\nw"|2,5\n', {"a": ["x,\ny", "z,\nw"], "b": [1.5, 2.5]}),
        ("id,tags\n1,a;b\n2,c;d\n", {"id": [1, 2], "tags": ["a;b", "c;d"]}),
        ("a;b\n1,5;2\n2,5;3\n", {"a": [1.5, 2.5], "b": [2, 3]}),
        ("x\n1,5\n2\n7,25\n", {"x": [1.5, 2, 7.25]}),
        ("x\n1\n\n3\n", {"x": [1, 3]}),
        ('x\n1\n""\n3\n', {"x": [1, None, 3]}),
        ("Title\n\nx\n1\n2\n", {"x": [1, 2]}),
        ("net income\n1\n2\n", {"net income": [1, 2]}),
        ("full name\nAda King\nAlan Smith\n", {"full name": ["Ada King", "Alan Smith"]}),
        ("room\nRoom 1\nRoom 2\n", {"room": ["Room 1", "Room 2"]}),
        ("x y\n100 200\n150 250\n", {"x": [100, 150], "y": [200, 250]}),
        ("a,b\nx,y\nz,w\n", {"a": ["x", "z"], "b": ["y", "w"]}),
        ("Title\na,b\nx,y\nz,w\n", {"a": ["x", "z"], "b": ["y", "w"]}),
        ("a,b,c\nx,,\ny,1,2\n", {"a": ["x", "y"], "b": [None, 1], "c": [None, 2]}),
        ("a,b,c\n1,2,3\n\n4,,\n", {"a": [1, 4], "b": [2, None], "c": [3, None]}),
        ("a,b\n#f00,1\n#0f0,2\n", {"a": ["#f00", "#0f0"], "b": [1, 2]}),
        ("a,b\n#f00,1\nred,2\nblue,3\n", {"a": ["#f00", "red", "blue"], "b": [1, 2, 3]}),
        ("#,a\n1,x\n2,y\n", {"#": [1, 2], "a": ["x", "y"]}),
        ("#id,a\nk,1\nm,2\n", {"#id": ["k", "m"], "a": [1, 2]}),
        ("# of rooms,a\n1,x\n2,y\n", {"# of rooms": [1, 2], "a": ["x", "y"]}),
        ("[id],a\n1,x\n", {"[id]": [1], "a": ["x"]}),
        ("a,b\n1,\n2,\n", {"a": [1, 2], "b": [None, None]}),
        ("land,2019,2020\nPeru,1.5,2\nMali,3,4\n", {"land": ["Peru", "Mali"], "2019": [1.5, 3], "2020": [2, 4]}),
        ("GDP,,\nland,2019,2020\nPeru,1,2\n", {"land": ["Peru"], "2019": [1], "2020": [2]}),
        (",Year,Year\nland,2019,2020\nPeru,1,2\n", {"land": ["Peru"], "2019": [1], "2020": [2]}),
        ("land,2020Q1\nPeru,1\nMali,3\n", {"land": ["Peru", "Mali"], "2020Q1": [1, 3]}),
        ("land,x,y\nPeru,2019,2020\nMali,3,4\n", {"land": ["Peru", "Mali"], "x": [2019, 3], "y": [2020, 4]}),
        ("dose,0.5,1.5\n1,2,3\n4,5,6\n", {"dose": [1, 4], "0.5": [2, 5], "1.5": [3, 6]}),
        ("0,1\n1.5,2\n3,4\n", {"0": [1.5, 3], "1": [2, 4]}),
        (",x,y\n0,late,3\n1,2,4\n2,5,6\n", {"column_1": [0, 1, 2], "x": ["late", "2", "5"], "y": [3, 4, 6]}),
        ("Table 1\nx y\n1 2\n3 4\n", {"x": [1, 3], "y": [2, 4]}),
        ("x,y\n1,2\n3,4\n\nData from the survey, 2020\n", {"x": [1, 3], "y": [2, 4]}),
        (",x\n0,1.5\n1,2\n", {"column_1": [0, 1], "x": [1.5, 2]}),
        (",x\na,b\nc,d\n", {"column_1": ["a", "c"], "x": ["b", "d"]}),
        ("a,,,\n1,2,3,4\n", {"a": [1], "column_2": [2], "column_3": [3], "column_4": [4]}),
        ("x,y\na,1,2\nb,3,4\n", {"column_1": ["a", "b"], "x": [1, 3], "y": [2, 4]}),
        ("x,y\na,1,\nb,3,4\n", {"column_1": ["a", "b"], "x": [1, 3], "y": [None, 4]}),
        ('"x"\n"1" 5\n"2" 7\n', {"column_1": [1, 2], "x": [5, 7]}),
        ("x y\n1 5 6\n2 7 8\n", {"column_1": [1, 2], "x": [5, 7], "y": [6, 8]}),
        ("Title,\nx,y\na,1,2\nb,3,4\n", {"column_1": ["a", "b"], "x": [1, 3], "y": [2, 4]}),
        ("Name,Sales\nRows,2\n\nx,y\n1,2\n3,4\n", {"x": [1, 3], "y": [2, 4]}),
        ("Unit,Euro\n\nx,y\na,2\nb,4\n", {"x": ["a", "b"], "y": [2, 4]}),
    ],
)
def test_tables_that_could_be_mistaken(read, content, data):
    assert read(content).data == data


def test_names_are_trimmed_and_made_distinct(read):
    outcome = read(' x ,x,,x_2,x,"two\nlines",column_3\n1,2,3,4,5,6,7\n')
    assert list(outcome.data) == ["x", "x_3", "column_3_2", "x_2", "x_4", "two lines", "column_3"]
    assert "columns_renamed" in outcome.warnings
    assert list(read("x,x\n1,2\n").data) == ["x", "x_2"]


def test_bare_na_is_missing_only_where_text_is_quoted(read):
    assert read('"c","x"\n"NA",1\nNA,2\n"ZA",NA\n').data == {"c": ["NA", None, "ZA"], "x": [1, 2, None]}
    assert read("c,x\nNA,1\nZA,NA\n").data == {"c": ["NA", "ZA"], "x": [1, None]}
    assert read('c,x\nNA,1\n"Korea, Rep.",2\n').data["c"] == ["NA", "Korea, Rep."]
    assert read('"c","x"\nNA,1\nZA,2\n').data["c"] == ["NA", "ZA"]


@pytest.mark.parametrize(
    ("content", "line"),
    [
        (CLEAN + "Lyon,2022\n", 5),
        (CLEAN + "Lyon\n", 5),
        (CLEAN + "Lyon,2022,1,7\n", 5),
        (CLEAN + "\nLyon,2022\n", 6),
        (HEADER + "Lyon,2022,1,7\n" + BODY, 2),
        (HEADER + "Lyon,2022\n" + BODY, 2),
        (HEADER + "Lyon\n" + BODY, 2),
        ('Title\n\na,b\n"two\nlines",1\n\nx,2\ny,3,4\nz,5\n', 8),
        ("a,b,c\n1,2\n3,4\n", 2),
        ("a,b,c\nx,y\nz,w\n", 2),
        ("a,b\n1,2,3,4\n5,6,7,8\n", 2),
        ("a,b\n1\n2\n3\n", 2),
        ("a,b\n1,5,2\n1,7,3\n", 2),
        ("a,b\n1,2\n3,4,5\n6,7,8\n", 3),
        ("a b c\n1  2 3\n4 5\n6 7 8\n", 3),
        ('a,b\n1,x\n2,"y\n3,z\n', 3),
        ('a,b\n1,"x\n2,"y"\n3,z\n', 2),
        ('a,"b\n1,2\n', 1),
        ("a,b\n" + "1,2\n" * 1_200_000 + "3\n4,5\n", 1_200_002),
        ("1.5,2\n3,4\n", 1),
        ("Peru,2019,1.5\nMali,2020,2.5\n", 1),
    ],
    ids=lambda value: str(value)[:40],
)
def test_damage_is_refused_with_its_line(refusal, content, line):
    assert f"line {line} " in refusal(content).lower().replace(",", " ")


@pytest.mark.parametrize("content", ["", "\n\n", " \n", ",,\n,,\n", "\ufeff", HEADER, HEADER + ",,\n", "x", "sep=;\n"])
def test_a_file_without_data_is_refused(refusal, content):
    detail = refusal(content)
    assert "empty" in detail or "no rows" in detail


def test_options_settle_the_delimiter_and_the_header(read):
    assert read("a:b\n1:2\n", delimiter=":").data == {"a": [1], "b": [2]}
    assert read("a,b\tc\n1,2\t3\n", delimiter="tab").data == {"a,b": [1.2], "c": [3]}
    assert read("a,b\n1,2\n\n5,6\n7,8\n", header_row=4).data == {"5": [7], "6": [8]}


def test_options_that_cannot_apply_are_refused(refusal):
    assert "sheet" in refusal(CLEAN, "invalid_request", sheet="Data")
    assert "header_row=9" in refusal(CLEAN, "invalid_request", header_row=9)
    assert "header_row=1" in refusal("\n" + CLEAN, "invalid_request", header_row=1)
    assert 'Did you mean "town"' in refusal(CLEAN, "unknown_column", text=["twon"])


@pytest.mark.parametrize(
    "options",
    [
        {"delimiter": ";;"},
        {"delimiter": '"'},
        {"decimal": ";"},
        {"encoding": "zlib"},
        {"encoding": "\0"},
        {"header_row": 0},
    ],
)
def test_impossible_options_are_invalid(options):
    with pytest.raises(ValidationError):
        ReadOptions(**options)


def test_a_row_or_a_column_of_r_s_na_is_part_of_the_table(read):
    assert read('"a","b"\n1,"x"\nNA,NA\n,\n3,\n').data == {"a": [1, None, 3], "b": ["x", None, None]}
    named_rows = read('"x" "y"\n"1" 5 NA\n"2" 7 NA\n')
    assert named_rows.data == {"column_1": [1, 2], "x": [5, 7], "y": [None, None]}


def test_a_title_may_hold_as_many_commas_as_the_header(read):
    assert read("Real wages, by year\nyear,wage\n1990,2\n1991,4\n").data == {"year": [1990, 1991], "wage": [2, 4]}
    assert read("first name, score\nAl, none yet\nBo, 4\nCy, 5\n").data["first name"] == ["Al", "Bo", "Cy"]


@pytest.mark.parametrize(
    ("table", "note"),
    [
        ("town,x,y\na,2,3\nb,4,5\n", "Retrieved,2024-01-05,"),
        ("town,x,y\na,2,3\nb,4,5\n", "Base year:,2015,"),
        ("year,x,y\n1990,2,3\n1991,4,5\n", "Base year,2015,"),
    ],
)
def test_a_note_may_hold_a_value(read, table, note):
    assert read(f"{table}\n{note}\n").data == read(table).data


def test_a_sparse_row_after_an_empty_one_is_data(read):
    assert read("town,x,y\na,2,3\nb,4,5\n\nc,6,\n").data["x"] == [2, 4, 6]
    assert read("town,x,y\na,,3\nb,,5\n\nc,6,\n").data["x"] == [None, None, 6]


def test_a_first_name_may_start_with_a_hash(read):
    assert read("#tag,town\na,u\nb,v\n").data == {"#tag": ["a", "b"], "town": ["u", "v"]}


def test_windows_1252_may_have_runs_of_punctuation(read):
    assert read("item;price\n“é”;5,5\u00a0€\u00a0\n".encode("cp1252")).data == {"item": ["“é”"], "price": [5.5]}


def test_the_sep_line_is_no_header(refusal):
    assert "sep=" in refusal("sep=;\na;b\n1;2\n", "invalid_request", header_row=1)
