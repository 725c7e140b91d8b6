import datetime

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimation.design.frame import Frame
from estimation.errors import Problem
from estimation.language.formula import read_formula
from estimation.language.parse import parse_expression
from estimation.language.tree import spell

TABLE = pa.table(
    {
        "x": [1.0, None, -4.0],
        "id": [2**53, 2**53 + 1, 7],
        "g": ["b", "Z", None],
        "flag": [True, False, None],
        "day": [datetime.date(2020, 3, 31), datetime.date(2020, 4, 1), None],
        "net income": [1, 2, 3],
        "आय": [4, 5, 6],
    }
)


def value(text):
    return Frame(TABLE).evaluate(parse_expression(text)).labels()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-2^2 + 2**-1 + 2^3^2", [508.5] * 3),
        ("8 / 4 / 2 - 1 - 1", [-1] * 3),
        ("x + flag", [2, None, None]),
        ("id == 9007199254740993", [False, True, False]),
        ("g < 'a'", [False, True, None]),
        ("g in ['b', 'c']", [True, False, None]),
        ("not x > 0", [False, None, True]),
        ("is_missing(x) or x > 0", [True, True, False]),
        ("x > 0 & flag", [True, False, False]),
        ("x > 0 | flag", [True, None, None]),
        ("ifelse(is_missing(x), 0, x)", [1, 0, -4]),
        ("ifelse(x > 0, sqrt(x), 9)", [1, None, 9]),
        ("ifelse(flag, g, 'other')", ["b", "other", None]),
        ("day >= '2020Q2'", [False, True, None]),
        ("max(x, 0, `net income`)", [1, None, 3]),
        ("lag(आय) + lead(आय, k=1)", [None, 10, None]),
        ("diff(आय, 2)", [None, None, 2]),
        ("scale(आय)", [-1, 0, 1]),
        ("log(dnorm(100)) + log(sqrt(2 * pi))", [pytest.approx(-5000)] * 3),
    ],
)
def test_values(text, expected):
    assert value(text) == expected


def test_arithmetic_failure_is_not_a_missing_value():
    column = Frame(TABLE).evaluate(parse_expression("log(x) > 0"))
    assert list(column.missing) == [False, True, False]
    assert np.isnan(column.values[2])


def test_a_column_named_pi_wins_over_the_constant():
    assert Frame(pa.table({"pi": [0.02]})).evaluate(parse_expression("2 * pi")).labels() == [0.04]


@pytest.mark.parametrize(
    ("text", "code", "says"),
    [
        ("__import__('os').getpid()", "invalid_formula", "position 17"),
        ("x[0]", "invalid_formula", '"["'),
        ("lg(x)", "invalid_formula", "Did you mean"),
        ("log(x, 10)", "invalid_formula", "log(x)"),
        ("x = 1", "invalid_formula", "=="),
        ("1 < x < 2", "invalid_formula", "position 7"),
        ("lag(x, 0.5)", "invalid_formula", "whole number"),
        ("Net_income", "unknown_column", '"net income"'),
        ("g + 1", "wrong_type", '"g"'),
        ("g == 1", "wrong_type", "quotes"),
        ("day > 'spring'", "wrong_type", "2020-01-31"),
        ("(" * 101 + "x" + ")" * 101, "limit_exceeded", "ESTIMAND_MAX_EXPRESSION_DEPTH"),
        ("-" * 9_000 + "x", "limit_exceeded", "ESTIMAND_MAX_EXPRESSION_DEPTH"),
        ("x+" * 10_000 + "x", "limit_exceeded", "ESTIMAND_MAX_EXPRESSION_LENGTH"),
    ],
    ids=lambda text: text[:30],
)
def test_refusals_name_the_cause(text, code, says):
    with pytest.raises(Problem) as refusal:
        value(text)
    assert refusal.value.code == code
    assert says in refusal.value.detail


def test_expressions_at_the_limits_are_served():
    assert value("x+" * 9_000 + "x")[0] == 9_001
    assert value("abs(0 or 1 and 1 == 0 + 1 * " * 100 + "x" + ")" * 100)[0] == 1


def test_a_long_recoding_evaluates_each_branch_once():
    assert value("".join(f"ifelse(id == {k}, {k}, " for k in range(90)) + "0.5" + ")" * 90) == [0.5, 0.5, 7]


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("lag( log(x) )", "lag(log(x),1)"),
        ("diff(x)", "diff(x)"),
        ("I( x > 1.0  and  not g in [ 'a b' ] )", "I(x>1.0 and not g in ['a b'])"),
        ("log(`net income`)", "log(`net income`)"),
    ],
)
def test_names_are_as_written(text, name):
    assert spell(parse_expression(text)) == name


PIECES = [
    *TABLE.column_names[:5],
    *"()[],+-*/^:~|&!<=.`'0129 ",
    "lag(",
    "C(",
    "scale(",
    "ifelse(",
    "1e999",
    " in ",
    "'a'",
]


def survives(text):
    """Reading and evaluating either works or is refused with a `Problem`."""
    frame = Frame(TABLE)
    try:
        nodes = read_formula(text, frame.names).regressors.variables if "~" in text else [parse_expression(text)]
        return all(len(frame.evaluate(node).labels()) == 3 for node in nodes)
    except Problem as refusal:
        return refusal.code != "internal"


def combined(parts):
    infix = st.sampled_from([*"+-*/^:<", "==", " and ", " or "])
    functions = st.sampled_from(["lag", "diff", "scale", "is_missing", "C", "I", "log", "max", "ifelse", "-", "not "])
    return st.one_of(
        st.tuples(parts, infix, parts).map("".join),
        st.tuples(functions, st.lists(parts, min_size=1, max_size=3)).map(lambda f: f"{f[0]}({','.join(f[1])})"),
        st.tuples(parts, parts).map(lambda pair: f"({pair[0]} in [{pair[1]}])"),
    )


ATOMS = st.sampled_from([*TABLE.column_names[:5], "0", "1", "2", "1e999", "9" * 30, "'a'", "'2020'", "true", "."])
TEXTS = st.one_of(
    st.lists(st.sampled_from(PIECES)).map("".join), st.text(), st.recursive(ATOMS, combined, max_leaves=8)
)


@settings(max_examples=600, derandomize=True, deadline=None, database=None)
@given(TEXTS)
def test_no_text_crashes_the_parser_or_the_interpreter(text):
    assert survives(text)
    assert survives(f"x ~ {text}")
