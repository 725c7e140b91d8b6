"""How rows become a series, and how its time steps on into a forecast."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from estimation.contract.result import plain

WITHOUT_HOLES = {
    "autocorrelation": {"variable": "y"},
    "unit_root": {"variable": "y"},
    "arima": {"variable": "y", "order": [1, 0, 0], "estimator": "css"},
    "var": {"variables": ["y", "x"]},
    "garch": {"variable": "y"},
    "ets": {"variable": "y", "model": "ANN"},
    "stl": {"variable": "y", "season": 4},
    "auto_forecast": {"variable": "y", "models": ["theta"]},
    "cointegration": {"variables": ["y", "x"], "test": "engle_granger"},
    "vecm": {"variables": ["y", "x"]},
    "diebold_mariano": {"errors": ["y", "x"]},
    "backtest": {"variable": "y", "origins": 2, "models": {"mean": {"method": "arima", "order": [0, 0, 0]}}},
}
TIME = {"time": "t"}


def rows(times=range(1950, 1990)):
    y, x = np.random.default_rng(2).normal(size=(2, len(times)))
    return pd.DataFrame({"t": times, "y": y, "x": x})


@pytest.mark.parametrize("method", WITHOUT_HOLES)
def test_a_hole_is_refused_by_name_however_it_arises(session, method):
    data, fields = rows(), WITHOUT_HOLES[method] | {"index": TIME}
    blank = data.assign(y=data["y"].mask(data["t"] == 1960))
    for table, where in ((data.drop(10), None), (blank, None), (data, "t != 1960")):
        refusal = session.refusal(method, table, where=where, **fields)
        assert (refusal.code, '"t" 1960' in refusal.detail) == ("time_gaps", True)
    assert "row 11" in session.refusal(method, blank, **WITHOUT_HOLES[method]).detail


@pytest.mark.parametrize("method", WITHOUT_HOLES)
def test_the_ends_are_trimmed_and_the_rows_put_in_order(session, method):
    data, fields = rows(), WITHOUT_HOLES[method] | {"index": TIME}
    job = session.run(method, data.assign(y=data["y"][2:-1]).sample(frac=1, random_state=0), **fields)
    expected = session.run(method, data[2:-1], **fields)
    assert (job.estimates, job.tests, job.statistics) == (expected.estimates, expected.tests, expected.statistics)
    assert (job.sample["used"], job.sample["dropped"]["missing"]) == (37, 3)


@pytest.mark.parametrize("method", WITHOUT_HOLES)
def test_there_must_be_one_series(session, method):
    both, fields = pd.concat([rows().assign(firm="a"), rows().assign(firm="b")]), WITHOUT_HOLES[method]
    assert session.refusal(method, both, index=TIME, **fields).code == "duplicate_index"
    assert session.refusal(method, both, index=TIME | {"entity": "firm"}, **fields).code == "invalid_request"
    assert (
        session.run(method, both, index=TIME | {"entity": "firm"}, where='firm == "b"', **fields).sample["used"] == 40
    )
    assert session.refusal(method, rows()[:1], **fields).code == "too_few_observations"
    if method not in ("diebold_mariano", "auto_forecast"):
        assert session.refusal(method, rows().assign(y=0.1), **fields).code == "invalid_values"


@pytest.mark.parametrize("step", ["D", "W-WED", "MS", "ME", "QS", "QE", "QS-FEB", "YS", "YE", "6h"])
def test_forecasts_step_on_by_the_calendar(session, step):
    dates = pd.date_range("1999-11-01", periods=44, freq=step)
    data = rows(dates[:40]).drop(7).sample(frac=1, random_state=0)
    fit = session.run("arima", data, index=TIME, variable="y", order=[1, 0, 0])
    assert f"{dates[7]:%Y-%m-%d}" in fit.warnings[0]["message"]
    job = session.run("forecast", fit, horizon=4)
    shown = plain(job.result.tables["forecast"]["time"].to_pylist())
    assert shown == [date.isoformat() if step == "6h" else f"{date:%Y-%m-%d}" for date in dates[40:]]
    assert {layer["encoding"]["x"]["type"] for layer in job.plots["fan"]["vconcat"][0]["layer"]} == {"temporal"}


@pytest.mark.parametrize(
    ("label", "expected"),
    [(lambda year, i: f"{year}Q{i}", ["2010Q1", "2010Q2"]), (lambda year, i: year * 100 + 3 * i, [201003, 201006])],
)
def test_periods_in_a_notation_go_on_in_it_and_are_drawn_as_dates(session, label, expected):
    data = rows([label(year, i) for year in range(2000, 2010) for i in (1, 2, 3, 4)])
    job = session.run("auto_forecast", data, index=TIME, variable="y", horizon=2, models=["seasonal_naive"])
    assert (list(job.table("forecast")["time"]), job.statistics["season"]) == (expected, 4)
    assert {layer["encoding"]["x"]["type"] for layer in job.plots["fan"]["vconcat"][0]["layer"]} == {"temporal"}
    assert list(session.run("stl", data, index=TIME, variable="y").table("components")["time"]) == list(data["t"])


def test_a_forecast_starts_after_the_last_period_used(session):
    fit = session.run("var", rows(), index=TIME, where="t < 1980", variables=["y", "x"])
    table = session.run("forecast", fit, horizon=2).table("forecast")
    assert list(zip(table["time"], table["variable"], strict=True)) == [
        (1980, "y"),
        (1980, "x"),
        (1981, "y"),
        (1981, "x"),
    ]
    assert session.refusal("forecast", session.run("ols", rows(), formula="y ~ x")).code == "invalid_request"


def test_the_plot_of_a_long_series_is_small_and_keeps_its_extremes(session):
    data = rows(range(100_000))
    points = session.run("autocorrelation", data, variable="y").plots["series"]["vconcat"][0]["layer"][0]["data"][
        "values"
    ]
    values = [point["value"] for point in points]
    assert len(values) < 1_100
    assert (min(values), max(values)) == approx((data["y"].min(), data["y"].max()))


@pytest.mark.parametrize("method", ["autocorrelation", "unit_root", "var"])
@pytest.mark.parametrize("lags", [100, 20_000, 10**18])
def test_lags_beyond_the_series_are_too_many_for_it(session, method, lags):
    fields = {"variables": ["value"]} if method == "var" else {"variable": "value"}
    assert session.refusal(method, "datasets/Nile", lags=lags, **fields).code == "too_few_observations"
