import datetime

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pytest import approx

from estimation.design.frame import Frame, Index
from estimation.errors import Problem
from estimation.language.parse import parse_expression

RANDOM = np.random.default_rng(1)


def test_a_row_counts_under_its_first_reason(session):
    data = {
        "keep": [0, np.nan, *[1] * 10],
        "x": [np.nan, 1, np.nan, 0, 0, 2, 3, 4, 5, 6, 7, 8],
        "w": [1, 1, 0, 0, np.nan, 0, 1, 1, 1, 1, 1, 1],
        "g": [*"aaaaab", *"bccccc"],
        "y": RANDOM.normal(size=12),
    }
    job = session.run("ols", data, formula="y ~ log(x) | g", where="keep == 1", weights="w")
    dropped = {"where": 2, "missing": 2, "non_finite": 1, "zero_weight": 1, "singleton": 1}
    assert job.sample == {"rows": 12, "used": 5, "dropped": dropped}


def test_scale_goes_by_the_sample_in_a_formula_and_by_all_rows_in_columns(session):
    x = RANDOM.normal(size=40)
    data, rows = {"x": x, "y": x + RANDOM.normal(size=40)}, {"where": "x > 0"}
    slope = session.run("ols", data, formula="y ~ x", **rows)["x"]["estimate"]
    assert session.run("ols", data, formula="y ~ scale(x)", **rows)["scale(x)"]["estimate"] == approx(
        slope * x[x > 0].std(ddof=1)
    )
    derived = session.run("ols", data, formula="y ~ z", columns={"z": "scale(x)"}, **rows)
    assert derived["z"]["estimate"] == approx(slope * x.std(ddof=1))


def lagged(times, entities=None):
    table = pa.table({"t": times, "x": range(len(times)), "e": entities or [0] * len(times)})
    return Frame(table, Index(entity="e", time="t")).evaluate(parse_expression("lag(x)")).labels()


def dates(text):
    return [datetime.date.fromisoformat(day) for day in text.split()]


@pytest.mark.parametrize(
    "times",
    [
        [2002, 2001, 2005, 2004],
        dates("2020-02-29 2020-01-31 2020-05-01 2020-04-15"),
        dates("2020-06-30 2020-03-31 2021-03-31 2020-12-31"),
        dates("2001-07-01 2000-07-01 2004-07-01 2003-07-01"),
        dates("2020-01-10 2020-01-03 2020-01-31 2020-01-24"),
        dates("2020-01-03 2020-01-02 2020-01-07 2020-01-06"),
    ],
)
def test_a_lag_never_crosses_a_gap(times):
    assert lagged(times) == [1, None, 3, None]


def test_firms_with_different_year_ends_lag_by_a_year():
    assert lagged(dates("2020-03-31 2021-03-31 2020-12-31 2021-12-31"), [1, 1, 2, 2]) == [None, 0, None, 2]


def test_rows_without_an_entity_or_a_time_have_no_lag_and_are_none():
    assert lagged([1, None, 2, 2], [1, 1, 1, None]) == [None, None, 0, None]


def test_the_first_repeated_pair_is_named():
    with pytest.raises(Problem, match='"e" b with "t" 3'):
        lagged([1, 3, 3, 1], ["a", "b", "b", "a"])


@pytest.mark.parametrize(("step", "zone"), [("D", "America/New_York"), ("W", "Europe/Berlin"), ("MS", "Europe/London")])
def test_daylight_saving_does_not_break_the_step(session, step, zone):
    times = pd.date_range("2020-03-01", periods=12, freq=step, tz=zone).tz_convert("UTC").tz_localize(None)
    data = pd.DataFrame({"t": times, "x": range(12)}).drop(index=5)
    row = session.run("describe", data, variables=["diff(x)"], index={"time": "t"})["diff(x)"]
    assert (row["n"], row["min"], row["max"]) == (9, 1, 1)
