"""`cointegration` and `vecm`. References: R's urca and vars (reference.R), and statsmodels."""

import numpy as np
import pytest
from pytest import approx
from statsmodels.tsa.stattools import coint
from statsmodels.tsa.vector_ar.vecm import VECM, coint_johansen

from tests.support.session import r_data

COLUMNS = ["consumption", "gdp", "invest"]
LOGS = [f"log({name})" for name in COLUMNS]
TRENDS = ["constant", "restricted_constant", "trend"]


def walks(count, n=150):
    return np.random.default_rng(count).normal(size=(n, count)).cumsum(axis=0)


def named(y):
    return {f"y{j}": values for j, values in enumerate(y.T)}


@pytest.mark.parametrize("trend", TRENDS)
def test_johansen_agrees_with_urca_in_any_units(session, from_r, trend):
    variables = [f"{unit} * {name}" for unit, name in zip((1e-8, 1, 1e8), LOGS, strict=True)]
    job, expected = (
        session.run("cointegration", "AER/USMacroG", variables=variables, lags=2, trend=trend),
        from_r["johansen"][trend],
    )
    ranks = job.table("ranks")
    for column in ("eigenvalue", "trace", "max_eigenvalue"):
        assert list(ranks[column]) == approx(expected[column], rel=1e-5)
    if trend != "constant":
        assert list(ranks["trace_critical"]) == expected["critical"]
    assert job.statistics["rank"] == [*(ranks["trace"] <= ranks["trace_critical"]), True].index(True)


def test_ten_variables_have_the_critical_values_of_statsmodels(session):
    ranks = session.run("cointegration", named(walks(10)), variables=list(named(walks(10)))).table("ranks")
    expected = coint_johansen(walks(10), 0, 1)
    assert list(ranks["trace"]) == approx(expected.lr1)
    assert list(ranks["trace_critical"]) == approx(expected.cvt[:, 1])
    assert list(ranks["max_eigenvalue_critical"]) == approx(expected.cvm[:, 1])


def test_stationary_series_have_full_rank(session):
    assert (
        session.run("cointegration", named(np.diff(walks(2), axis=0)), variables=["y0", "y1"]).statistics["rank"] == 2
    )


@pytest.mark.parametrize("lags", [0, 3])
@pytest.mark.parametrize("trend", ["constant", "trend"])
@pytest.mark.parametrize("count", [2, 3, 4, 5, 6])
def test_engle_granger_agrees_with_statsmodels(session, count, trend, lags):
    y = walks(count)
    y[:, 0] = y[:, 0] if lags else y[:, 1] + np.convolve(np.diff(y[:, 0], prepend=0), 0.8 ** np.arange(30))[:150]
    job = session.run("cointegration", named(y), variables=list(named(y)), test="engle_granger", trend=trend, lags=lags)
    expected = coint(y[:, 0], y[:, 1:], "c" if trend == "constant" else "ct", maxlag=lags, autolag=None)
    assert (job.test("engle_granger")["statistic"], job.test("engle_granger")["p_value"]) == approx(tuple(expected)[:2])


@pytest.mark.parametrize("trend", TRENDS)
def test_vecm_agrees_with_urca_and_forecasts_as_vars_does(session, from_r, trend):
    job, expected = (
        session.run("vecm", "AER/USMacroG", variables=LOGS, lags=2, rank=2, trend=trend),
        from_r["johansen"][trend],
    )
    columns = np.column_stack([job.column(field) for field in ("estimate", "std_error", "p_value")])
    assert columns == approx(np.array(expected["coefficients"]), rel=1e-4)
    assert job.table("cointegrating_vectors")[["ec[1]", "ec[2]"]].to_numpy() == approx(
        np.array(expected["beta"]), rel=1e-5, abs=1e-9
    )
    assert job.statistics["log_likelihood"] == approx(expected["log_likelihood"])
    table = session.run("forecast", job, horizon=4).table("forecast")
    assert table[["forecast", "low"]].to_numpy()[1::3] == approx(np.array(expected["ahead"]))


def test_vecm_without_lagged_differences_agrees_with_statsmodels(session):
    job = session.run("vecm", "AER/USMacroG", variables=LOGS, lags=0)
    expected = VECM(np.log(r_data("AER/USMacroG")[COLUMNS].to_numpy()), k_ar_diff=0, deterministic="co").fit()
    assert job.column("estimate")[::2] == approx(expected.alpha[:, 0])
    assert list(session.run("forecast", job, horizon=3).table("forecast")["forecast"]) == approx(
        expected.predict(3).ravel()
    )


def test_a_rank_that_the_trace_test_disputes_warns(session):
    y = walks(3)
    y[:, 0] = y[:, 1] + np.diff(y[:, 0], prepend=0)
    (warning,) = session.run("vecm", named(y), variables=list(named(y)), rank=2).warnings
    assert (warning["code"], warning["remedy"]["rank"], session.submit(warning["remedy"]).warnings) == (
        "rank_disputed",
        1,
        [],
    )


@pytest.mark.parametrize(
    ("method", "fields", "code"),
    [
        ("cointegration", {"variables": ["gdp", "dpi", "gdp - dpi"]}, "not_identified"),
        ("cointegration", {"variables": ["gdp", "dpi", "gdp - dpi"], "test": "engle_granger"}, "not_identified"),
        ("cointegration", {"variables": [f"gdp^{k}" for k in range(1, 8)], "test": "engle_granger"}, "invalid_request"),
        ("cointegration", {"trend": "restricted_constant", "test": "engle_granger"}, "invalid_request"),
        ("cointegration", {"lags": 10**18}, "too_few_observations"),
        ("cointegration", {"variables": ["gdp"]}, "invalid_request"),
        ("vecm", {"rank": 3}, "invalid_request"),
        ("vecm", {"variables": ["gdp", "trend"], "columns": {"trend": "dpi"}, "trend": "trend"}, "invalid_request"),
    ],
)
def test_refusals(session, method, fields, code):
    assert session.refusal(method, "AER/USMacroG", **{"variables": LOGS} | fields).code == code
