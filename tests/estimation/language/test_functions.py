"""Summaries, and the functions of numbers, dates and text."""

import json
import subprocess
import sys
from datetime import date, datetime

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pytest import approx

from estimation.design.frame import Frame
from estimation.errors import Problem
from estimation.language.column import Column
from estimation.language.levels import ambiguous_numbers, may_have_lost_digits
from estimation.language.parse import parse_expression

TABLE = pa.table(
    {
        "x": [2.5, None, -7.0, 10.0],
        "id": [2**53, 2**53 + 1, 7, 7],
        "g": ["Ünï", "b", None, "b"],
        "day": [date(2023, 12, 31), date(2024, 1, 1), None, date(1969, 8, 15)],
    }
)
MANY = ", ".join(map(str, range(100, 140)))


def value(text, table=TABLE):
    return Frame(table).evaluate(parse_expression(text)).labels()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("round(x)", [2, None, -7, 10]),
        ("round(x / 3, 2) + round(1250, -2)", approx([1200.83, None, 1197.67, 1203.33])),
        ("ceil(x) * sign(x)", [3, None, 7, 10]),
        ("x %% 3", [2.5, None, 2, 1]),
        ("qnorm(0.975) + asinh(0)", approx([1.959963984540054] * 4)),
        ("coalesce(x, lag(x), 0)", [2.5, 2.5, -7, 10]),
        ("coalesce(g, 'none')", ["Ünï", "b", "none", "b"]),
        ("year(coalesce(day, '2000-01-01'))", [2023, 2024, 2000, 1969]),
        ("cut(x, [-7, 2.5, inf])", ["(-7,2.5]", None, None, "(2.5,inf]"]),
        ("quarter(day) * 100 + month(day)", [412, 101, None, 308]),
        ("weekday(day)", [7, 1, None, 5]),
        ("floor_date(day, 'week')", [date(2023, 12, 25), date(2024, 1, 1), None, date(1969, 8, 11)]),
        ("floor_date(day, 'quarter')", [date(2023, 10, 1), date(2024, 1, 1), None, date(1969, 7, 1)]),
        ("day - '2024-01-01'", [-1, 0, None, -19862]),
        ("highest(day) - lag(day)", [None, 1, 0, None]),
        ("day + x", [datetime(2024, 1, 2, 12), None, None, datetime(1969, 8, 25)]),
        ("concat(lower(g), '-', year(day))", ["ünï-2023", "b-2024", None, "b-1969"]),
        ("contains(g, 'n') or contains(day, '-01-')", [True, True, None, False]),
        ("substr(g, 2, 3)", ["nï", "", None, ""]),
        ("substr(id, 15, 16)", ["92", "93", "", ""]),
        ("count() + count(x) / 10", [4.3] * 4),
        ("sum(x, by=g)", [2.5, 10, None, 10]),
        ("mean(x, by=id)", [2.5, None, 1.5, 1.5]),
        ("lowest(id, by=g)", [2**53, 7, None, 7]),
        ("highest(id)", [2**53 + 1] * 4),
        ("highest(g)", ["Ünï"] * 4),
        ("first(g, by=id)", ["Ünï", "b", "b", "b"]),
        ("n_distinct(g)", [2] * 4),
        (f"id in [{MANY}, 9007199254740993]", [False, True, False, False]),
        (f"x in [{MANY}, 2.5, -7]", [True, None, True, False]),
        ("g in [" + "'a, ]', " * 20 + '"b"]', [False, True, None, True]),
        ("day in [" + "'2001-01-01', " * 20 + "'2024Q1']", [False, True, None, False]),
    ],
    ids=lambda text: str(text)[:30],
)
def test_values(text, expected):
    assert value(text) == expected
    assert value(text, TABLE.slice(0, 0)) == []


@pytest.mark.parametrize(
    ("text", "code", "says"),
    [
        ("mean(g)", "wrong_type", '"g" holds text'),
        ("mean(x, g)", "invalid_formula", "mean(x, by=…)"),
        ("max(x)", "invalid_formula", "highest(x)"),
        ("quantile(x, 90)", "invalid_formula", "from 0 to 1"),
        ("winsorize(x, 0.9, 0.1)", "invalid_formula", "lower one first"),
        ("quantile(x, id)", "invalid_formula", "constant"),
        ("ntile(x, 1.5)", "invalid_formula", "whole number"),
        ("cut(x, [3, 1])", "invalid_formula", "rising edges"),
        ("log([1, 2])", "invalid_formula", "belongs after"),
        ("year(id)", "wrong_type", "a date is needed"),
        ("floor_date(day, 'weeks')", "invalid_formula", 'Did you mean "week"'),
        ("day + day", "wrong_type", "subtract another date"),
        ("x % 2", "invalid_formula", "%%"),
        (f"g in [{MANY}]", "wrong_type", "compares text with integer"),
    ],
    ids=lambda text: text[:30],
)
def test_refusals(text, code, says):
    with pytest.raises(Problem) as refusal:
        value(text, TABLE.slice(0, 0))
    assert refusal.value.code == code
    assert says in refusal.value.detail


@pytest.fixture(scope="module")
def wages():
    random = np.random.default_rng(5)
    data = pd.DataFrame({"firm": random.choice(list("abcdefg"), 400), "year": random.integers(2000, 2004, 400)})
    return data.assign(wage=random.lognormal(size=400).round(1)).mask(random.random((400, 3)) < [0, 0, 0.1])


@pytest.mark.parametrize(
    ("call", "expected"),
    [
        ("sum(wage", "sum"),
        ("mean(wage", "mean"),
        ("sd(wage", "std"),
        ("median(wage", "median"),
        ("first(wage", "first"),
        ("last(wage", "last"),
        ("lowest(wage", "min"),
        ("highest(wage", "max"),
        ("n_distinct(wage", "nunique"),
        ("quantile(wage, 0.9", lambda x: x.quantile(0.9)),
        ("winsorize(wage, 0.1, 0.8", lambda x: x.clip(x.quantile(0.1), x.quantile(0.8))),
        ("ntile(wage, 2", lambda x: pd.qcut(x, 2, labels=False) + 1),
    ],
)
def test_summaries_equal_pandas_and_are_recalled_on_new_rows(wages, call, expected):
    table = pa.Table.from_pandas(wages)
    for by, keys in {"": np.zeros(400), ", by=firm^year": ["firm", "year"]}.items():
        node, training = parse_expression(f"{call}{by})"), Frame(table)
        values = training.evaluate(node).numbers("")
        assert values == approx(wages.groupby(keys).wage.transform(expected).to_numpy(float), nan_ok=True)
        stored = json.loads(json.dumps(training.scales, allow_nan=False))
        assert Frame(table.slice(7, 3), scaling=stored).evaluate(node).numbers("") == approx(values[7:10], nan_ok=True)


def test_a_stored_summary_needs_only_its_keys_and_an_unseen_group_is_missing():
    training = Frame(pa.table({"version": ["5.1", "5.10", "6"], "y": [10.0, 50.0, -np.inf]}))
    node = parse_expression("mean(y, by=version)")
    training.evaluate(node)
    stored = json.loads(json.dumps(training.scales, allow_nan=False))
    assert Frame(pa.table({"version": ["5.10", "7"]}), scaling=stored).evaluate(node).labels() == [50, None]
    assert Frame(pa.table({"version": [5.1, 6.0]}), scaling=stored).evaluate(node).labels() == [None, -np.inf]


@pytest.mark.parametrize(
    ("levels", "numbers", "expected"),
    [
        (["5.1", "5.10", "5.2"], [5.1, 5.2], [True, False]),
        (["1000", "1E3", "7"], [1000, 7], [True, False]),
        (["1000", "1,000", "x"], [1000], [True]),
        (["9007199254740992"], [2.0**53], [True]),
    ],
)
def test_a_number_never_matches_a_level_of_which_it_may_have_lost_digits(levels, numbers, expected):
    column = Column("integer" if isinstance(numbers[0], int) else "number", np.array(numbers))
    assert may_have_lost_digits(column, ambiguous_numbers(levels)).tolist() == expected


def test_scoring_rows_need_no_numba():
    script = """
import sys, pyarrow as pa
from estimation.design.frame import Frame, Index
from estimation.design.matrix import Design
from estimation.design.sample import Sample
from estimation.language.formula import read_formula
frame = Frame(pa.table({"e": [1, 1, 1, 2], "t": [202012, 202101, 202102, 202101], "x": [1, 2, 4, 3]}), Index(entity="e", time="t"))
terms = read_formula("x ~ C(e) + lag(x) + mean(x, by=e^t) + ns(x, 2) + concat(e, t)", frame.names).regressors
Design.of(terms, Sample(frame)).matrix(Sample(frame))
assert "numba" not in sys.modules
"""  # noqa: E501
    subprocess.run([sys.executable, "-c", script], check=True)
