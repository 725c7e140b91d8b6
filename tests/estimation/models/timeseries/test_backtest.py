"""References: R's forecast::dm.test (reference.R), and each origin's model fitted as a job of its own."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from estimation import engine
from tests.support.session import r_data

ERRORS = ["value - lag(value, 3)", "value - 900"]
MODELS = {
    "auto": {"method": "arima", "order": "auto", "max_order": [1, 1]},
    "system": {"method": "var", "variables": ["tbill", "unemp"], "lags": "bic", "max_lags": 3},
    "direct": {"method": "ols", "formula": "unemp ~ lag(unemp, 2:3) + scale(lag(inflation, 2))"},
}


@pytest.mark.parametrize("variance", ["acf", "bartlett"])
def test_diebold_mariano_agrees_with_r(session, from_r, variance):
    fields = {"horizon": 3, "loss": "absolute", "alternative": "less", "variance": variance}
    test = session.run("diebold_mariano", "datasets/Nile", errors=ERRORS, **fields).test("diebold_mariano")
    assert (test["statistic"], test["p_value"], test["df"]) == approx((*from_r["diebold_mariano"][variance], 96))


def test_the_textbook_form_with_a_written_loss(session):
    a, b = np.random.default_rng(0).normal(size=(2, 50))
    fields = {"loss": "exp(e) - e", "lags": 2, "small_sample": False, "alternative": "greater"}
    job = session.run("diebold_mariano", {"a": a, "b": b}, errors=["a", "b"], **fields)
    d = np.exp(a) - a - np.exp(b) + b
    std_error = np.sqrt(np.correlate(d - d.mean(), d - d.mean(), "full")[47:52].sum()) / 50
    assert job["loss_difference"]["std_error"] == approx(std_error)
    assert job.test("diebold_mariano")["p_value"] == approx(stats.norm.sf(d.mean() / std_error))


def test_a_variance_that_is_not_positive(session):
    data = {"a": np.tile([1.0, 3.0], 10) + np.arange(20) / 100, "b": np.full(20, 2.0)}
    job, plain = (session.run("diebold_mariano", data, errors=["a", "b"], horizon=horizon) for horizon in (2, 1))
    assert (job.tests, job.warned) == (plain.tests, {"negative_variance"})
    job = session.run("diebold_mariano", data, errors=["a", "a + 0.1"], loss="absolute")
    assert (job.test("diebold_mariano")["p_value"], job.warned) == (None, {"zero_variance"})


@pytest.fixture
def macro():
    return r_data("AER/USMacroG")[:80].assign(t=range(80))


@pytest.mark.parametrize("window", ["expanding", "rolling"])
def test_each_origin_is_a_fit_of_its_own(session, macro, window):
    shared, y = {"index": {"time": "t"}}, macro["unemp"]
    job = session.run("backtest", macro, variable="unemp", models=MODELS, horizon=2, origins=4, window=window, **shared)
    errors = job.table("errors")
    assert (list(errors["origin"]), list(errors["time"])) == ([74, 75, 76, 77], [76, 77, 78, 79])
    regressors = np.column_stack([np.ones(80), y.shift(2), y.shift(3), macro["inflation"].shift(2)])
    for row in errors.itertuples():
        first = 3 + (row.origin - 74) * (window == "rolling")  # the regression's lags trim every model's series
        rows = shared | {"dataset": session.upload(macro), "where": f"t >= {first} and t <= {row.origin}"}
        for name, own in (("auto", {"variable": "unemp"}), ("system", {})):
            ahead = session.run("forecast", session.submit(MODELS[name] | rows | own), horizon=2).table("forecast")
            assert getattr(row, name) == approx(y[row.time] - ahead["forecast"].iloc[-1])
        slopes = np.linalg.lstsq(regressors[first : row.origin + 1], y[first : row.origin + 1])[0]
        assert row.direct == approx(y[row.time] - regressors[row.time] @ slopes)
    assert job.column("estimate") == approx((errors[list(MODELS)] ** 2).mean().to_numpy())
    assert job.column("mae") == approx(errors[list(MODELS)].abs().mean().to_numpy())
    (alone,) = session.run("diebold_mariano", errors, errors=["auto", "direct"], horizon=2).tests
    assert job.test("diebold_mariano[auto,direct]")["p_value"] == approx(alone["p_value"])


@pytest.mark.parametrize("all_horizons", [False, True])
@pytest.mark.parametrize("window", ["expanding", "rolling"])
def test_steps_horizons_and_scores_of_a_random_walk_by_hand(session, macro, window, all_horizons):
    models = {"walk": {"method": "arima", "order": [0, 1, 0]}, "mean": {"method": "ols", "formula": "unemp ~ 1"}}
    fields = {"horizon": 3, "origins": 9, "step": 2, "season": 4, "level": 0.8, "all_horizons": all_horizons}
    job = session.run("backtest", macro, variable="unemp", models=models, window=window, **fields)
    y, origins, h = macro["unemp"].to_numpy(), np.arange(60, 77, 2), np.arange(1 if all_horizons else 3, 4)
    windows = [y[(origin - 60) * (window == "rolling") : origin + 1] for origin in origins]
    errors = y[origins[:, None] + h] - y[origins, None]
    scales = np.array([np.abs(each[4:] - each[:-4]).mean() for each in windows])
    margins = stats.norm.ppf(0.9) * np.sqrt(np.outer([np.mean(np.diff(each) ** 2) for each in windows], h))
    accuracy = job.table("accuracy").query("model == 'walk'")
    assert list(accuracy["horizon"]) == list(h)
    assert list(accuracy["mase"]) == approx((np.abs(errors) / scales[:, None]).mean(axis=0))
    assert list(accuracy["coverage"]) == approx((np.abs(errors) <= margins).mean(axis=0))
    assert list(job.table("errors")["walk"]) == approx(errors[:, -1])
    losses = (errors**2).mean(axis=1)
    centered = losses - losses.mean()
    variance = (centered @ centered + centered[1:] @ centered[:-1]) / 9  # ⌈3/2⌉ − 1 lags, with Bartlett's weight
    assert (job["walk"]["estimate"], job["walk"]["std_error"]) == approx((losses.mean(), np.sqrt(variance / 8)))
    means = np.array([each.mean() for each in windows])
    assert job["mean"]["mae"] == approx(np.abs(y[origins[:, None] + h] - means[:, None]).mean())
    assert job["mean"]["coverage"] is None


def test_ets_and_auto_forecast_are_refitted_at_each_origin(session, macro):
    models = {"ets": {"method": "ets", "model": "AZN"}, "auto": {"method": "auto_forecast", "season": 4}}
    errors = session.run("backtest", macro, variable="unemp", models=models, horizon=2, origins=2, step=5).table(
        "errors"
    )
    smoothed = session.run("forecast", session.run("ets", macro[:73], variable="unemp", model="AZN"), horizon=2)
    automatic = session.run("auto_forecast", macro[:73], variable="unemp", season=4, horizon=2)
    for name, job in (("ets", smoothed), ("auto", automatic)):
        assert errors[name][0] == approx(macro["unemp"][74] - job.table("forecast")["forecast"][1])


def test_a_constant_loss_has_no_p_value(session, macro):
    models = {"mean": {"method": "ols", "formula": "gdp ~ 1"}}
    job = session.run("backtest", macro, variable="gdp", models=models, loss="e > 0")
    assert (job["mean"]["estimate"], job["mean"]["p_value"], job.warned) == (1, None, {"zero_variance"})


def test_parts_give_the_same_numbers_in_any_order_and_process(session, macro):
    models = {"arma": {"method": "arima", "order": [1, 0, 1]}}
    whole = session.run("backtest", macro, variable="unemp", models=models, origins=25)
    sizes, done = engine.run(whole.request, session).sizes, []
    tables = [engine.run(whole.request, session).run(number, done.append) for number in (2, 1, 0)]
    assert (sizes, len(done)) == ([10, 10, 5], 25)
    assert engine.run(whole.request, session).combine(tables[::-1]).envelope() == whole.envelope


@pytest.mark.parametrize(
    "regressor", ["tbill", "lag(tbill)", "diff(tbill, 2)", "lag(lead(tbill), 2)", "lag(tbill, 2):gdp", "recent"]
)
def test_a_regression_may_not_see_past_the_origin(session, macro, regressor):
    models = {"m": {"method": "ols", "formula": f"unemp ~ lag(old) + {regressor}"}}
    columns = {"old": "lag(gdp)", "recent": "old + lag(tbill, 5)"}
    refusal = session.refusal("backtest", macro, columns=columns, variable="unemp", models=models, horizon=2)
    assert (refusal.code, "not known at the origin" in refusal.detail) == ("invalid_request", True)
    assert "lag(old" not in refusal.detail


@pytest.mark.parametrize(
    ("model", "origins", "code"),
    [
        ({"method": "var", "variables": ["tbill"]}, 5, "invalid_request"),
        ({"method": "ols", "formula": "tbill ~ lag(unemp)"}, 5, "invalid_request"),
        ({"method": "arima", "order": [1, 0, 0], "regressors": ["tbill"]}, 5, "invalid_request"),
        ({"method": "arima", "order": [1, 0, 0], "variable": "unemp"}, 5, "invalid_request"),
        ({"method": "arima", "order": [2, 0, 2]}, 75, "too_few_observations"),
        (MODELS["system"], 75, "too_few_observations"),
        (MODELS["direct"], 73, "too_few_observations"),
        (MODELS["auto"], 80, "too_few_observations"),
    ],
)
def test_refusals(session, macro, model, origins, code):
    assert session.refusal("backtest", macro, variable="unemp", models={"m": model}, origins=origins).code == code
