"""The user's names stay text in LaTeX and Markdown."""

import shutil
import subprocess

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from markdown_it import MarkdownIt

from app.report.grid import Grid, Number
from app.report.latex import escaped, latex
from app.report.markdown import markdown
from tests.support.reading import HOSTILE, Document

RENDERER = MarkdownIt("commonmark").enable(["table", "strikethrough"])
TABLE_TAGS = {"table", "thead", "tbody", "tr", "th", "td", "p"}


def grid_of(names):
    body = [[name, Number("-1.235e-09", "***"), Number("1,234.50", in_parentheses=True)] for name in names]
    return Grid("", ["", *names[:1] * 2], body, [["R²", Number("<0.001"), "χ²(1)"]], ["Of", *names[:1], "* p < 0.1"])


@settings(derandomize=True, max_examples=300, deadline=None)
@given(st.lists(st.sampled_from([*HOSTILE, *"\\`*_[]()<>!&#|~^:; a1", "&lt;", "<b>"]), min_size=1, max_size=8))
def test_markdown_gives_back_each_name_as_text(pieces):
    name = "".join(pieces)
    shown = Document(RENDERER.render(markdown([grid_of([name])])))
    assert shown.tags == TABLE_TAGS
    assert shown.rows[1] == [name.strip(), "-1.235e-09***", "(1,234.50)"]


def test_markdown_leaves_ordinary_names_legible_and_keeps_a_row_on_its_line():
    lines = markdown([grid_of(["gender[male]", "log_wage:I(age^2)", "a\nb\r\x0bc"])]).splitlines()
    assert [line.split("|")[1].strip() for line in lines[2:5]] == ["gender[male]", "log_wage:I(age^2)", "a b  c"]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        (r"\input{x}", r"\textbackslash{}input\{x\}"),
        ("50% a_b & #1 $", r"50\% a\_b \& \#1 \$"),
        ("^^5c~", r"\textasciicircum{}\textasciicircum{}5c\textasciitilde{}"),
        ("[1cm]", "{}[1cm]"),
        (" *x", "{} *x"),
        ("a--b\n\nc", "a-{}-b  c"),
        ("β<Δ", r"$\beta$\textless{}$\Delta$"),
    ],
)
def test_latex_escapes(name, expected):
    assert escaped(name) == expected


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
@pytest.mark.parametrize("packages", ["longtable", "longtable,booktabs"])
def test_latex_compiles(tmp_path, packages):
    names = [*HOSTILE, "`a b`", "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ é ß – …"]
    tables = latex([grid_of(names), grid_of(names * 10)])
    assert (tables.count(r"\begin{tabular}"), tables.count(r"\begin{longtable}")) == (1, 1)
    source = rf"\documentclass{{article}}\usepackage{{{packages}}}\begin{{document}}" + f"\n{tables}\\end{{document}}"
    (tmp_path / "table.tex").write_text(source)
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "-no-shell-escape", "table.tex"]
    ran = subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=100)
    assert ran.returncode == 0, ran.stdout[-2_000:]
