"""`forecast` on stored models. References: the same forecast reached another way."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from estimation.models.timeseries.arima.filters import one_step_predictions

TIME = {"time": "month"}
FITS = {
    "arima": {"variable": "y", "order": [1, 1, 1], "constant": True},
    "ets": {"variable": "y", "model": "MAM"},
    "var": {"variables": ["y", "price"]},
    "vecm": {"variables": ["y", "price"], "trend": "trend"},
    "garch": {"variable": "y"},
}


def sales(stores="a", months=60, seed=0):
    random, dates = np.random.default_rng(seed), pd.date_range("2015-01-01", periods=months, freq="MS")
    frames = [pd.DataFrame({"store": store, "month": dates, "price": random.uniform(1, 2, months)}) for store in stores]
    table = pd.concat(frames, ignore_index=True)
    return table.assign(y=50 - 9 * np.log(table["price"]) + random.normal(size=len(table)))


@pytest.mark.parametrize("method", FITS)
def test_a_forecast_needs_no_dataset(session, method):
    fit = session.run(method, sales(), index=TIME, **FITS[method])
    before = session.run("forecast", fit, horizon=3)
    session.delete(fit.request["dataset"])
    after = session.run("forecast", fit, horizon=3)
    assert after.table("forecast").equals(before.table("forecast"))
    assert (after.plots, after.sample) == (before.plots, fit.sample)
    assert str(after.table("forecast")["time"][0]) == "2020-01-01"


@pytest.mark.parametrize("holes", [[], [2_990]])
def test_the_stored_end_of_a_long_series_forecasts_as_all_of_it_does(session, holes):
    shocks = np.random.default_rng(1).normal(size=3_001)
    y = np.cumsum(shocks[1:] - 0.8 * shocks[:-1])
    y[holes] = np.nan
    fit = session.run("arima", {"y": y}, variable="y", order=[1, 1, 1])
    ar, ma = fit.column("estimate")[:, None]
    means, variances = one_step_predictions(ar, ma, np.ones(1), np.append(y, [np.nan] * 2)[None])
    table = session.run("forecast", fit, horizon=2).table("forecast")
    assert list(table["forecast"]) == approx(means[0, -2:], rel=1e-12)
    assert list(table["std_error"] ** 2) == approx(fit.statistics["sigma2"] * variances[-2:], rel=1e-12)


def test_levels_and_the_way_back_from_logarithms(session):
    fit = session.run("arima", sales(), variable="log(y)", order=[1, 0, 0])
    logs, median, mean = (
        session.run("forecast", fit, levels=[0.8, 0.995], back_transform=how).table("forecast")
        for how in ("none", "median", "mean")
    )
    assert list(logs["high_99.5"]) == approx(list(logs["forecast"] + stats.norm.ppf(0.9975) * logs["std_error"]))
    ends = ["low", "high", "low_80", "high_80"]
    assert median[["forecast", *ends]].to_numpy() == approx(np.exp(logs[["forecast", *ends]].to_numpy()))
    assert list(mean["forecast"]) == approx(stats.lognorm.mean(logs["std_error"], scale=np.exp(logs["forecast"])))
    assert mean[["std_error", *ends]].equals(median[["std_error", *ends]])
    plain = session.run("var", sales(), variables=["log(y)", "price"])
    assert session.refusal("forecast", plain, back_transform="median").code == "invalid_request"
    assert session.refusal("forecast", fit, levels=[0.8, 0.8]).code == "invalid_request"


@pytest.mark.parametrize(
    ("regressor", "values"),
    [
        ("log(price)", lambda price: np.log(price[60:])),
        ("cost", lambda price: 2 * price[60:] + 1),
        ("lag(price)", lambda price: price[59:-1]),
        ("scale(price)", lambda price: (price[60:] - price[:60].mean()) / price[:60].std(ddof=1)),
    ],
)
def test_each_group_takes_its_own_rows_of_the_future_dataset(session, regressor, values):
    data = sales("ab", 63)
    past, future = data[data["month"] < "2020"], data[data["month"] >= "2019-12"].drop(columns="y")
    columns = {"twice": "2 * price", "unused": "y + 1", "cost": "twice + 1"}
    fields = {"index": TIME, "variable": "y", "order": [1, 0, 0], "regressors": [regressor], "columns": columns}
    fit = session.run("arima", past, by=["store"], **fields)
    table = session.run("forecast", fit, horizon=3, future=session.upload(future[::-1])).table("forecast")
    for store in "ab":
        alone = session.run("arima", past[past["store"] == store], **fields)
        listed = {regressor: list(values(data["price"][data["store"] == store].to_numpy()))}
        expected = session.run("forecast", alone, horizon=3, future=listed).table("forecast")
        assert list(table["forecast"][table["store"] == store]) == approx(list(expected["forecast"]))


def test_a_faulty_future_fails_only_its_group_and_says_why(session):
    data = sales("abcd", 62)
    fields = {"index": TIME, "variable": "y", "order": [1, 0, 0], "regressors": ["price"], "by": ["store"]}
    fit, future = session.run("arima", data[data["month"] < "2020"], **fields), data[data["month"] >= "2020"]
    faulty = pd.concat([future.drop(123), future.loc[[185]]]).assign(
        price=lambda rows: rows["price"].mask(rows.index == 247)
    )
    job = session.run("forecast", fit, horizon=2, future=session.upload(faulty))
    assert list(job.table("forecast")["store"]) == ["a", "a"]
    for warning, cause in zip(job.warnings, ["no row for", "several rows", "has no value"], strict=True):
        assert (warning["code"], cause in warning["message"]) == ("group_failed", True)
    for column in ("store", "month", "price"):
        assert (
            session.refusal("forecast", fit, future=session.upload(future.drop(columns=column))).code
            == "unknown_column"
        )
