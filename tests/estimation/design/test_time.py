"""How index.time is read: steps, integers that spell dates, and periods written as text."""

from datetime import date

import numpy as np
import pyarrow as pa
import pytest
from pytest import approx

from estimation.design.frame import Frame, Index
from estimation.errors import Problem
from estimation.language.parse import parse_expression
from estimation.notices import collecting


def indexed(times, step=None):
    return Frame(pa.table({"t": times, "x": range(len(times))}), Index(time="t", step=step))


@pytest.mark.parametrize(
    ("times", "step", "following", "warned"),
    [
        ([201811, 201812, 201901], None, 201902, {"time_read_as_dates"}),
        ([201806, 201809, 201812], None, 201903, {"time_read_as_dates"}),
        ([201806, 201809, 201812], 3, 201903, {"time_read_as_dates"}),
        ([20210130, 20210131, 20210201], None, 20210202, {"time_read_as_dates"}),
        ([20191130, 20191231, 20200131], None, 20200229, {"time_read_as_dates"}),
        ([201902, 201903, 201904, 202001], None, 202002, {"time_read_as_dates"}),
        ([20191, 20192, 20193, 20194, 20201], None, 20202, {"time_read_as_dates"}),
        ([202052, 202053, 202101], None, 202102, {"time_read_as_dates"}),
        ([200011, 200012, 200013], None, 200014, set()),
        ([1992, 1996, 2000], 4, 2004, set()),
        ([date(1990, 1, 1), date(1995, 1, 1), date(2000, 1, 1)], 5, date(2005, 1, 1), set()),
        ([date(2020, 1, 6), date(2020, 1, 20), date(2020, 2, 3)], 2, date(2020, 2, 17), set()),
        (["3Q2019", "4Q2019", "1Q2020"], None, "2Q2020", set()),
        (["2019Nov", "2019Dec", "2020Jan"], None, "2020Feb", set()),
        (["MARCH 2020", "APRIL 2020", "MAY 2020"], None, "JUNE 2020", set()),
        (["2020-W52", "2020-W53", "2021-W01"], None, "2021-W02", set()),
        (["2019-S2", "2020-S1", "2020-S2"], None, "2021-S1", set()),
        (["2019M9", "2019M10", "2019M11"], None, "2019M12", set()),
    ],
    ids=str,
)
def test_consecutive_periods_have_lags_and_continue_in_their_notation(times, step, following, warned):
    frame = indexed(times, step)
    with collecting() as notices:
        assert frame.evaluate(parse_expression("lag(x)")).labels() == [None, *range(len(times) - 1)]
    assert {notice.code for notice in notices} == warned
    calendar = frame.time_index.calendar
    assert calendar.times(frame.time_index.periods).labels() == times
    assert calendar.periods("t", frame["t"]).tolist() == frame.time_index.periods.tolist()
    assert calendar.ending_with(frame["t"]).times(np.array([1])).labels() == [following]


@pytest.mark.parametrize(
    ("times", "step", "code", "says"),
    [
        ([1990, 1994, 1999], 4, "invalid_values", "from 1994 to 1999"),
        (["2020Q1", "2020-W03"], None, "wrong_type", "different lengths"),
        (["2021-W52", "2021-W53"], None, "wrong_type", '"2021-W53"'),
        (["spring"], None, "wrong_type", '"spring"'),
    ],
)
def test_refusals(times, step, code, says):
    with pytest.raises(Problem) as refusal:
        indexed(times, step).evaluate(parse_expression("lag(x)"))
    assert refusal.value.code == code
    assert says in refusal.value.detail


def test_a_forecast_continues_text_periods(session):
    quarters = [f"{quarter}Q{year}" for year in range(2000, 2010) for quarter in (1, 2, 3, 4)]
    data = {"t": quarters, "y": np.random.default_rng(0).normal(size=40)}
    fit = session.run("arima", data, variable="y", order=[1, 0, 0], index={"time": "t"})
    assert list(session.run("forecast", fit, horizon=2).table("forecast").time) == ["1Q2010", "2Q2010"]


def test_years_that_step_by_five(session):
    x, y = np.random.default_rng(1).normal(size=(2, 30)).cumsum(axis=1)
    data = {"year": 1850 + 5 * np.arange(30), "count": np.arange(30), "x": x, "y": y}
    hac = {"formula": "y ~ x", "vcov": {"type": "newey_west", "lags": 3}}
    stepped = session.run("ols", data, index={"time": "year", "step": 5}, **hac)
    assert stepped["x"]["std_error"] == approx(
        session.run("ols", data, index={"time": "count"}, **hac)["x"]["std_error"]
    )
    assert "time_step" not in stepped.warned
    assert "time_step" in session.run("ols", data, index={"time": "year"}, **hac).warned
    assert "time_step" in session.run("ols", data, index={"time": "count"}, where="count %% 2 == 0", **hac).warned
    assert session.run("ols", data, formula="y ~ lag(x, 5)", index={"time": "year"}).sample["used"] == 29
    assert "index.step to 5" in session.refusal("ols", data, formula="y ~ lag(x)", index={"time": "year"}).detail
