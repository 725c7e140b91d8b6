"""References: series made from a known signal, `backtest`, and the theta model written out."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import minimize

from estimation.models.timeseries.auto_forecast.theta import theta_forecast
from tests.support.session import r_data

DATED = {"index": {"time": "t"}, "variable": "y"}
BOUNDS = ["low_95", "low_80", "forecast", "high_80", "high_95"]


def dated(y, step="MS"):
    return pd.DataFrame({"t": pd.date_range("2001-01-01", periods=len(y), freq=step), "y": y})


def mean_error(job, actual):
    return np.abs(job.table("forecast")["forecast"] - actual).mean()


def test_theta_is_smoothing_plus_a_share_of_the_line_through_the_values_so_far():
    y = r_data("datasets/airmiles")["value"].to_numpy(float) ** 0.5

    def one_step(parameters, values):
        (level, alpha, share), forecasts = parameters, []
        for t in range(1, len(values) + 2):
            slope, intercept = np.polyfit(np.arange(1, t), values[: t - 1], 1) if t > 2 else (0, 0)
            forecasts.append(
                level + share * ((1 - alpha) ** (t - 1) * intercept + (1 - (1 - alpha) ** t) / alpha * slope)
            )
            level += alpha * (values[min(t, len(values)) - 1] - level)
        return np.array(forecasts[2:])

    bounds = [(None, None), (0.1, 0.99), (0, 1)]
    best = minimize(lambda p: np.square(y[2:] - one_step(p, y)[:-1]).sum(), [y[0], 0.5, 0.5], bounds=bounds).x
    first = one_step(best, y)[-1]
    assert theta_forecast(y, 2)[0] == approx([first, one_step(best, np.append(y, first))[-1]], rel=1e-3)


@pytest.mark.parametrize(
    ("step", "n", "horizon", "periods", "season"),
    [
        ("W", 130, 13, [52.18], None),
        ("W", 220, 26, [52.18], None),
        ("D", 1_100, 28, [7, 365.25], None),
        ("D", 1_100, 28, [7, 365.25], [365, 7]),
    ],
)
def test_long_seasons_beat_the_seasonal_naive_forecast(session, step, n, horizon, periods, season):
    t, fields = np.arange(n + horizon), DATED | {"horizon": horizon, "season": season}
    signal = 100 + 0.02 * t + sum(25 * np.sin(2 * np.pi * t / period) for period in periods)
    y = signal + np.random.default_rng(n).normal(0, 4, len(t))
    job, naive = (
        session.run("auto_forecast", dated(y[:n], step), **fields | own) for own in ({}, {"models": ["seasonal_naive"]})
    )
    assert mean_error(job, signal[n:]) < 0.6 * mean_error(naive, signal[n:])
    assert (job.statistics["season"], job.statistics["model"], job.warned) == (int(periods[0]), "combination", set())
    assert job.table("accuracy")["weight"].sum() == approx(1)


def test_the_intervals_cover_random_walks(session):
    walks = np.random.default_rng(0).normal(size=(100, 44)).cumsum(axis=1)
    data = {"series": np.repeat(np.arange(100), 40), "y": walks[:, :40].ravel()}
    table, actual = (
        session.run("auto_forecast", data, variable="y", horizon=4, by=["series"]).table("forecast"),
        walks[:, 40:].ravel(),
    )
    assert 0.92 <= np.mean((table["low_95"] <= actual) & (actual <= table["high_95"])) <= 0.995
    assert 0.74 <= np.mean((table["low_80"] <= actual) & (actual <= table["high_80"])) <= 0.9


def test_without_the_combination_the_least_mase_wins_and_is_that_of_a_backtest(session):
    shared = {"variable": "value", "season": 12, "horizon": 6, "origins": 4, "step": 5}
    job = session.run("auto_forecast", "datasets/AirPassengers", models=["seasonal_naive", "theta", "arima"], **shared)
    accuracy = job.table("accuracy").set_index("model")
    assert job.statistics["model"] == accuracy["mase"].idxmin() == accuracy["weight"].idxmax()
    assert sorted(accuracy["weight"]) == [0, 0, 1]
    models = {
        name: {"method": "auto_forecast", "models": [name], "season": 12, "origins": 1} for name in accuracy.index
    }
    backtest = session.run("backtest", "datasets/AirPassengers", models=models, all_horizons=True, **shared)
    assert list(accuracy["mase"]) == approx(backtest.column("mase"))


@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_the_units_play_no_part(session, unit):
    plain, scaled = (
        session.run("auto_forecast", "datasets/UKgas", variable=f"{each} * value", season=4).table("forecast")[BOUNDS]
        for each in (1, unit)
    )
    assert scaled.to_numpy() / unit == approx(plain.to_numpy(), rel=1e-3)


def test_levels_and_the_way_back_from_logarithms(session):
    logs, median = (
        session.run("auto_forecast", "datasets/lynx", variable="log(value)", levels=[0.5], back_transform=how)
        for how in ("none", "median")
    )
    columns = ["forecast", "low_50", "high_50"]
    assert median.table("forecast")[columns].to_numpy() == approx(np.exp(logs.table("forecast")[columns].to_numpy()))
    assert list(session.run("auto_forecast", "datasets/lynx", variable="value", level=0.9).table("forecast"))[3:] == [
        "low_90",
        "high_90",
    ]


@pytest.mark.parametrize(
    ("y", "warning", "expected"),
    [
        ([7.0] * 30, "no_variation", [7, 7]),
        ([3.0, 5, 4], "too_few_origins", [4, 4]),
        ([0.0] * 20 + [3] + [0] * 10 + [2, 0, 0, 0], "intermittent_series", None),
        ([0.0] * 39 + [5], "intermittent_series", None),
        ([4.0, 6, 5, 4, 5, 6, 5, 5, 4, 6, 5, 4, 6, 5], "season_ignored", None),
        (2.0 * np.arange(60), None, [120, 122]),
        (np.tile(np.arange(1.0, 13), 5), "model_skipped", [1, 2]),
    ],
)
def test_an_awkward_series_gets_a_forecast(session, y, warning, expected):
    job = session.run("auto_forecast", dated(y), horizon=2, **DATED)
    bounds = job.table("forecast")[BOUNDS].to_numpy()
    assert np.isfinite(bounds).all() and (np.diff(bounds) >= 0).all()
    assert warning in job.warned if warning else not job.warned
    assert list(bounds[:, 2]) == approx(expected, abs=0.02) if expected else 0 <= bounds[:, 2].min() <= max(y)
    assert bounds.min() >= 0 or min(y) > 0


@pytest.mark.parametrize("y", [[5.0] * 50 + [9.0] * 6, [100.0, 101, 99, 100, 102] * 10 + [10_000, 100, 101, 99]])
def test_a_late_surprise_leaves_the_intervals_on_the_scale_of_the_series(session, y):
    table = session.run("auto_forecast", dated(y), **DATED).table("forecast")
    assert 0 < (table["high_95"] - table["low_95"]).max() < 10 * np.ptp(y)


def test_a_series_that_is_refused_fails_only_its_own_group(session):
    y = np.random.default_rng(0).normal(size=30)
    groups = {"fine": dated(y), "gap": dated(y).drop(9), "short": dated(y[:2])}
    data = pd.concat([rows.assign(name=name) for name, rows in groups.items()])
    job = session.run("auto_forecast", data, horizon=1, by=["name"], **DATED)
    assert list(job.table("forecast")["name"]) == ["fine"]
    assert [each["group"]["name"] for each in job.warnings if each["code"] == "group_failed"] == ["gap", "short"]


@pytest.mark.parametrize(
    ("fields", "code"),
    [
        ({"back_transform": "median"}, "invalid_request"),
        ({"models": ["ets", "ets"]}, "invalid_request"),
        ({"models": ["ets"], "where": "time < 1874"}, "too_few_observations"),
    ],
)
def test_refusals(session, fields, code):
    assert session.refusal("auto_forecast", "datasets/Nile", variable="value", **fields).code == code
