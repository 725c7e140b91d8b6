"""References: R's `arima`, `ar.yw` and `auto.arima` (reference.R), and the Gaussian density written out in full."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.linalg import toeplitz
from scipy.signal import lfilter
from scipy.stats import multivariate_normal
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.arima_process import arma_acovf

from tests.support.session import r_data

CASES = {
    "airline": (
        "AirPassengers",
        {"variable": "log(value)", "order": [0, 1, 1], "seasonal": [0, 1, 1, 12]},
        "ma[1] sma[1]",
    ),
    "holes": ("presidents", {"order": [1, 0, 1]}, "ar[1] ma[1] mean"),
    "drift": ("BJsales", {"order": [1, 1, 1], "constant": True}, "ar[1] ma[1] drift"),
    "css": ("lh", {"order": [1, 0, 1], "estimator": "css"}, "ar[1] ma[1] mean"),
    "yule_walker": ("lh", {"order": [3, 0, 0], "estimator": "yule_walker"}, "ar[1] ar[2] ar[3] mean"),
}


@pytest.mark.parametrize("case", CASES)
def test_fits_and_forecasts_agree_with_r(session, from_r, case):
    (name, fields, terms), expected = CASES[case], from_r["arima"][case]
    job = session.run("arima", f"datasets/{name}", **{"variable": "value"} | fields)
    assert job.terms == terms.split()
    assert (job.column("estimate") - expected["estimates"]) / expected["std_errors"] == approx(0, abs=1e-3)
    assert job.column("std_error") == approx(expected["std_errors"], rel=1e-3)
    assert {key: job.statistics[key] for key in expected["statistics"]} == approx(expected["statistics"], rel=1e-6)
    assert ("aic" in job.statistics) == ("estimator" not in fields)
    assert len(job.table("residuals")) == job.statistics["nobs"] - 3 * (fields.get("estimator") == "yule_walker")
    table = session.run("forecast", job, horizon=3).table("forecast")
    assert table[["forecast", "std_error"]].to_numpy() == approx(np.array(expected["ahead"]), rel=5e-5)


@pytest.mark.parametrize(("y_unit", "x_unit"), [(1, 1), (1e-8, 1e8), (1e8, 1e-8)])
def test_a_regressor_in_any_units(session, from_r, y_unit, x_unit):
    expected = from_r["arima"]["regressor"]
    columns = {"y": f"value * {y_unit}", "the year": f"(time - 1920) * {x_unit}"}
    job = session.run(
        "arima", "datasets/LakeHuron", columns=columns, variable="y", order=[2, 0, 0], regressors=["`the year`"]
    )
    units = np.array([1, 1, y_unit, y_unit / x_unit])
    assert job.column("estimate") / units == approx(expected["estimates"], rel=1e-4)
    assert job.column("std_error") / units == approx(expected["std_errors"], rel=1e-3)
    assert job.statistics["bic"] == approx(
        5 * np.log(98) + 2 * (98 * np.log(y_unit) - expected["statistics"]["log_likelihood"])
    )
    future = {"the year": [year * x_unit for year in (53, 54, 55)]}
    ahead = session.run("forecast", job, horizon=3, future=future).table("forecast")
    assert list(ahead["forecast"] / y_unit) == approx(np.array(expected["ahead"])[:, 0], rel=1e-7)
    for wrong in ({}, {"the year": [1, 2]}, future | {"other": [1, 2, 3]}):
        assert session.refusal("forecast", job, horizon=3, future=wrong).code == "invalid_request"


@pytest.mark.parametrize("holes", [[], [20, 21, 40, 58]])
def test_the_likelihood_and_forecast_are_those_of_the_joint_normal_given_the_first_values(session, holes):
    y = np.log(r_data("datasets/UKgas")["value"].to_numpy()[:60])
    x = np.random.default_rng(0).normal(size=63)
    data = pd.DataFrame({"t": range(60), "y": y, "x": x[:60]}).drop(holes)
    model = {"order": [1, 1, 0], "seasonal": [0, 1, 1, 4], "regressors": ["x"]}
    job = session.run("arima", data, index={"time": "t"}, variable="y", **model)
    ar, sma, slope = job.column("estimate")
    gamma = arma_acovf([1, -ar], [1, 0, 0, 0, sma], 58, job.statistics["sigma2"])
    undo = np.linalg.inv((np.eye(63) - np.eye(63, k=-1)) @ (np.eye(63) - np.eye(63, k=-4)))
    mean = slope * x + undo[:, :5] @ np.linalg.solve(undo[:5, :5], (y - slope * x[:60])[:5])
    covariance, seen = undo[:, 5:] @ toeplitz(gamma) @ undo[:, 5:].T, data["t"].to_numpy()[5:]
    past, cross = covariance[np.ix_(seen, seen)], covariance[60:, seen]
    assert job.statistics["log_likelihood"] == approx(multivariate_normal(mean[seen], past).logpdf(y[seen]), abs=1e-7)
    assert job.statistics["nobs"] == len(seen)
    assert list(job.table("residuals")["time"]) == list(seen)
    assert ("missing_periods" in job.warned) == bool(holes)
    ahead = session.run("forecast", job, horizon=3, future={"x": list(x[60:])}).table("forecast")
    assert list(ahead["forecast"]) == approx(mean[60:] + cross @ np.linalg.solve(past, y[seen] - mean[seen]))
    assert list(ahead["std_error"] ** 2) == approx(
        np.diag(covariance[60:, 60:] - cross @ np.linalg.solve(past, cross.T))
    )


def test_a_random_walk_has_no_terms(session):
    y = r_data("datasets/Nile")["value"].to_numpy()
    job = session.run("arima", "datasets/Nile", variable="value", order=[0, 1, 0])
    assert job.terms == []
    assert job.statistics["sigma2"] == approx(np.mean(np.diff(y) ** 2))
    ahead = session.run("forecast", job, horizon=4, level=0.9).table("forecast")
    assert list(ahead["high"]) == approx(y[-1] + 1.6448536 * np.sqrt(job.statistics["sigma2"] * np.arange(1, 5)))
    assert ahead["time"].isna().all()


def test_too_many_differences_end_on_the_boundary(session):
    job = session.run("arima", {"y": np.random.default_rng(1).normal(size=80)}, variable="y", order=[0, 2, 1])
    assert (job["ma[1]"]["estimate"], job["ma[1]"]["std_error"]) == (approx(-1), None)
    assert job.warned == {"boundary"}


def test_roots_have_the_seasonal_part_multiplied_in(session):
    job = session.run("arima", "datasets/UKgas", variable="log(value)", order=[1, 0, 1], seasonal=[1, 1, 0, 4])
    ar, ma, sar = job.column("estimate")
    roots = job.table("roots")
    assert list(roots["part"]) == ["ar"] * 5 + ["ma"]
    values = (roots["real"] + 1j * roots["imaginary"]).to_numpy()
    assert np.poly(values[:5]) == approx(np.convolve([1, -ar], [1, 0, 0, 0, -sar]), abs=1e-12)
    assert values[5] == approx(-ma)
    assert (np.diff(roots["modulus"][:5]) < 1e-12).all()


@pytest.mark.parametrize(("name", "d", "criterion"), [("lh", 0, "aic"), ("Nile", 1, "bic"), ("uspop", 2, "aic")])
def test_auto_returns_the_best_of_its_candidates(session, name, d, criterion):
    job = session.run(
        "arima", f"datasets/{name}", variable="value", order="auto", max_order=[2, 1], criterion=criterion
    )
    assert session.reported[-1] == (5, 6, "models")
    fits = [
        session.run("arima", f"datasets/{name}", variable="value", order=[p, d, q]) for p in range(3) for q in range(2)
    ]
    sound = [fit for fit in fits if not (fit.table("roots")["modulus"] > 0.99).any()]
    assert list(job.table("candidates")[criterion]) == approx([fit.statistics[criterion] for fit in sound])
    best = min(sound, key=lambda fit: fit.statistics[criterion])
    assert job.statistics == approx(best.statistics)
    ahead, expected = (list(session.run("forecast", each).table("forecast")["forecast"]) for each in (job, best))
    assert ahead == approx(expected)


def test_auto_with_a_strong_season_judges_the_other_roots(session):
    model = {"order": "auto", "max_order": [1, 1], "seasonal": [1, 0, 0, 12]}
    job = session.run("arima", "datasets/AirPassengers", variable="log(value)", **model)
    assert (job.warned, len(job.table("candidates"))) == ({"seasonal_roots"}, 4)
    assert job["sar[1]"]["estimate"] > 0.99**12


@pytest.mark.parametrize(
    ("name", "variable", "order", "gain"),
    [
        ("lynx", "log(value)", [3, 1, 3], 0),
        ("WWWusage", "value", [2, 1, 2], 0),
        ("sunspot.year", "value", [3, 1, 3], 0),
        ("Nile", "value", [3, 0, 2], 1),
        ("USAccDeaths", "value", [2, 0, 2], 1),
        ("AirPassengers", "log(value)", [2, 1, 2], 15),
    ],
)
def test_among_rival_maxima_the_search_ends_at_least_as_high_as_r(session, from_r, name, variable, order, gain):
    """R's is the better of its methods "CSS-ML" and "ML". The height reached is confirmed by the full density."""
    job = session.run("arima", f"datasets/{name}", variable=variable, order=order)
    assert job.statistics["log_likelihood"] > from_r["arima"]["rival_maxima"][name] + gain - 1e-3
    y = r_data(f"datasets/{name}")["value"].to_numpy(float)
    y = np.diff(y if variable == "value" else np.log(y), order[1])
    ar, ma, mean = np.split(job.column("estimate"), [order[0], order[0] + order[2]])
    gamma = arma_acovf(np.r_[1, -ar], np.r_[1, ma], len(y), job.statistics["sigma2"])
    assert job.statistics["log_likelihood"] == approx(multivariate_normal(cov=toeplitz(gamma)).logpdf(y - mean.sum()))


def test_a_long_series_ends_at_the_maximum(session):
    y = lfilter([1, 0.4, 0.3], [1, -0.9, 0.4], np.random.default_rng(3).normal(size=2_500))
    job = session.run("arima", {"y": y}, variable="y", order=[2, 0, 2], constant=False)
    model, at = ARIMA(y, order=(2, 0, 2), trend="n"), np.append(job.column("estimate"), job.statistics["sigma2"])
    assert job.statistics["log_likelihood"] == approx(model.loglike(at))
    assert model.score(at)[:4] * job.column("std_error") == approx(0, abs=1e-3)
    assert (np.abs(at[:4] - [0.9, -0.4, 0.4, 0.3]) < 3 * job.column("std_error")).all()


def test_an_explosive_css_fit_warns_and_forecasts_by_its_recursion(session):
    y = r_data("datasets/uspop")["value"].to_numpy()
    job = session.run("arima", {"y": y}, variable="y", order=[1, 0, 0], constant=False, estimator="css")
    ar = y[1:] @ y[:-1] / (y[:-1] @ y[:-1])
    assert (job["ar[1]"]["estimate"], job.warned) == (approx(ar), {"non_stationary"})
    assert list(session.run("forecast", job, horizon=2).table("forecast")["forecast"]) == approx(
        y[-1] * ar ** np.r_[1, 2]
    )


def test_a_regressor_that_differencing_removes_is_dropped_aloud(session):
    job = session.run("arima", "datasets/Nile", variable="value", order=[0, 1, 1], constant=True, regressors=["time"])
    assert (job.terms, job.result.dropped_terms) == (["ma[1]", "drift"], ["time"])


def test_seasonal_css_needs_only_the_season_that_it_takes_as_given(session):
    y = r_data("datasets/lh")["value"].to_numpy()[:22]
    job = session.run("arima", {"y": y}, variable="y", order=[0, 0, 0], seasonal=[1, 0, 0, 12], estimator="css")
    assert [job["sar[1]"]["estimate"], job.statistics["intercept"]] == approx(np.polyfit(y[:10], y[12:], 1), rel=1e-5)


def test_a_regressor_may_have_the_name_of_a_constant_term_that_is_absent(session):
    fields = {"variable": "value", "columns": {"drift": "time"}, "regressors": ["drift"]}
    own = session.run("arima", "datasets/Nile", order=[0, 1, 1], **fields)
    built_in = session.run("arima", "datasets/Nile", variable="value", order=[0, 1, 1], constant=True)
    assert own["drift"]["estimate"] == approx(built_in["drift"]["estimate"])
    assert session.run("arima", "datasets/Nile", order=[1, 0, 0], **fields).terms == ["ar[1]", "mean", "drift"]
    for order in ([0, 1, 1], "auto"):
        assert session.refusal("arima", "datasets/Nile", order=order, constant=True, **fields).code == "invalid_request"


def test_a_summit_beside_an_ar_unit_root_is_a_result(session):
    job = session.run("arima", "datasets/austres", variable="value", order=[3, 0, 2], seasonal=[0, 1, 1, 4])
    assert "boundary" in job.warned
    assert job["ar[1]"]["std_error"] is None
    assert job.table("roots")["modulus"][0] == approx(1, abs=1e-3)


def test_the_fit_serves_later_jobs(session):
    job = session.run("arima", "datasets/LakeHuron", variable="value", order=[1, 0, 0])
    twice = session.run("delta", job, expressions={"twice": "2 * `ar[1]`"})["twice"]
    assert twice["std_error"] == approx(2 * job["ar[1]"]["std_error"])
    for scheme in ("parametric", "residual"):
        drawn = session.run("bootstrap", job, scheme=scheme, replications=150, seed=1)
        assert drawn.column("std_error") == approx(job.column("std_error"), rel=0.3)


@pytest.mark.parametrize(
    ("fields", "code"),
    [
        ({"order": [0, 1, 0], "seasonal": [0, 1, 0, 4], "constant": True}, "invalid_request"),
        ({"order": [1, 0, 1], "estimator": "yule_walker"}, "invalid_request"),
        ({"estimator": "yule_walker", "regressors": ["time"]}, "invalid_request"),
        ({"order": "auto", "estimator": "css"}, "invalid_request"),
        ({"criterion": "bic"}, "invalid_request"),
        ({"seasonal": "auto"}, "invalid_request"),
        ({"order": "auto", "season": 4}, "invalid_request"),
        ({"where": "time < 1874"}, "too_few_observations"),
        ({"variable": "ifelse(time == 1900, log(0), value)", "estimator": "css"}, "time_gaps"),
        ({"regressors": ["2 * value"]}, "invalid_values"),
        ({"regressors": ["time * 1e-200"]}, "invalid_values"),
    ],
)
def test_refusals(session, fields, code):
    assert session.refusal("arima", "datasets/Nile", **{"variable": "value", "order": [1, 0, 0]} | fields).code == code


@pytest.mark.parametrize(
    ("name", "variable", "season"), [("USAccDeaths", "value", 12), ("JohnsonJohnson", "log(value)", 4)]
)
def test_the_seasonal_search_agrees_with_auto_arima(session, from_r, name, variable, season):
    fields = {"variable": variable, "order": "auto", "seasonal": "auto", "season": season, "max_order": [1, 1]}
    job, expected = session.run("arima", f"datasets/{name}", **fields), from_r["arima"]["seasonal_auto"][name]
    orders = [job.statistics[key] for key in ("p", "d", "q", "seasonal_p", "seasonal_d", "seasonal_q", "season")]
    assert (orders, "drift" in job.terms) == (expected["orders"], expected["has_drift"])
    assert job.statistics["log_likelihood"] == approx(expected["log_likelihood"], abs=0.02)
    assert job.table("candidates")["aic"].min() == approx(job.statistics["aic"])
    drawn = session.run("bootstrap", job, scheme="parametric", replications=20, seed=1)
    assert (drawn.terms, drawn.column("estimate")) == (job.terms, approx(job.column("estimate")))


def monthly(name):
    values = r_data(f"datasets/{name}")["value"]
    return pd.DataFrame({"month": pd.date_range("1973-01-01", periods=len(values), freq="MS"), "y": values})


def test_an_ignored_season_warns_and_its_remedy_finds_the_season(session):
    fields = {"index": {"time": "month"}, "variable": "y", "order": [1, 0, 0]}
    (warning,) = session.run("arima", monthly("USAccDeaths"), **fields).warnings
    better = session.submit(warning["remedy"] | {"max_order": [0, 1]})
    assert (warning["code"], better.statistics["season"], better.statistics["seasonal_d"]) == ("season_ignored", 12, 1)
    assert "season_ignored" in session.run("arima", monthly("USAccDeaths").drop(30), **fields).warned
    assert not session.run("arima", monthly("Nile"), **fields).warned


def test_the_seasonal_search_drops_a_season_that_is_too_long(session):
    fields = {"index": {"time": "month"}, "variable": "y", "order": "auto", "seasonal": "auto", "max_order": [1, 0]}
    job = session.run("arima", monthly("USAccDeaths")[:24], **fields)
    assert (job.statistics["season"], "season_ignored" in job.warned) == (1, True)
