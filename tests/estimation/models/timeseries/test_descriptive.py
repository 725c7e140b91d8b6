"""`autocorrelation`, `unit_root` and `arma_process`. References: statsmodels, and R (reference.R)."""

import numpy as np
import pytest
from pytest import approx
from statsmodels.tsa import stattools
from statsmodels.tsa.arima_process import ArmaProcess

from tests.support.session import r_data


@pytest.mark.parametrize("lags", [None, 250])
def test_autocorrelation(session, lags):
    y = r_data("datasets/sunspot.year")["value"].to_numpy()
    job = session.run("autocorrelation", {"y": y}, variable="y", lags=lags)
    table, lags = job.table("autocorrelation"), lags or 24
    gamma = stattools.acovf(y, nlag=lags, fft=False)
    assert list(table["autocovariance"]) == approx(gamma)
    assert list(table["pacf"]) == approx(stattools.levinson_durbin(gamma, lags, isacov=True)[2])
    long_run = gamma[0] + 2 * gamma[1:] @ (1 - np.arange(1, lags + 1) / (lags + 1))
    assert job.statistics == approx({"nobs": 289, "lags": lags, "long_run_variance": long_run})
    assert (job["mean"]["estimate"], job["mean"]["std_error"]) == approx((y.mean(), np.sqrt(long_run / 288)))


def test_ljung_box(session, from_r):
    test = session.run("autocorrelation", "datasets/lh", variable="value").test("ljung_box")
    assert (test["statistic"], test["df"]) == approx((from_r["ljung_box"], 16))
    assert session.refusal("autocorrelation", "datasets/lh", variable="value", lags=48).code == "too_few_observations"


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("lags", [None, 0, "aic", "bic"])
@pytest.mark.parametrize(("trend", "regression"), [("none", "n"), ("constant", "c"), ("trend", "ct")])
@pytest.mark.parametrize("name", ["Nile", "WWWusage", "lynx"])
def test_unit_root(session, name, trend, regression, lags):
    y = r_data(f"datasets/{name}")["value"].to_numpy(float)
    job = session.run("unit_root", {"y": y * 1e-8}, variable="y", trend=trend, lags=lags)
    fixed = {None: 4, 0: 0}.get(lags)
    tau, p_value, chosen, *_ = stattools.adfuller(y, fixed, regression, autolag=lags or None)
    assert (job.test("adf")["statistic"], job.test("adf")["p_value"]) == approx((tau, p_value))
    assert job.statistics == {"nobs": len(y), "lags": chosen, "kpss_lags": 4}
    statistic, p_value, *_ = stattools.kpss(y, "ct" if trend == "trend" else "c", 4)
    assert (job.test("kpss")["statistic"], job.test("kpss")["p_value"]) == approx((statistic, p_value))
    assert ("p_value_bounded" in job.warned) == (p_value in (0.01, 0.1))


@pytest.mark.parametrize(("n", "lags"), [(64, 3), (65, 4), (125, 4), (126, 5)])
def test_the_default_lags_at_an_exact_cube(session, n, lags):
    assert (
        session.run("unit_root", {"y": np.random.default_rng(0).normal(size=n)}, variable="y").statistics["lags"]
        == lags
    )


def test_an_exact_line_has_no_tests(session):
    job = session.run("unit_root", {"y": np.arange(30) / 10}, variable="y", trend="trend")
    assert ([test["p_value"] for test in job.tests], job.warned) == ([None, None], {"not_testable"})


@pytest.mark.parametrize(("ar", "ma"), [([], []), ([1.4, -0.7], [0.3]), ([0.5], [2.0, 0.0, -0.4])])
def test_a_stationary_process(session, ar, ma):
    job = session.run("arma_process", ar=ar, ma=ma, intercept=3, sigma=2, lags=8, simulate=100_000, seed=1)
    process, moments = ArmaProcess.from_coeffs(ar, ma), job.statistics
    assert (moments["stationary"], moments["invertible"]) == (True, process.isinvertible)
    assert list(job.table("autocorrelation")["autocovariance"]) == approx(4 * process.acovf(9))
    assert list(job.table("autocorrelation")["pacf"]) == approx(process.pacf(9))
    assert list(job.table("impulse_response")["response"]) == approx(process.arma2ma(9))
    assert moments["mean"] == approx(3 / (1 - sum(ar)))
    assert moments["long_run_variance"] == approx(4 * (2 * process.acovf(500).sum() - process.acovf(1)[0]))
    simulated = moments["simulated_mean"], moments["simulated_variance"]
    assert simulated == approx((moments["mean"], moments["variance"]), rel=0.03)


def test_a_path_starts_from_the_stationary_distribution(session):
    jobs = [session.run("arma_process", ar=[0.9], ma=[0.5], lags=0, simulate=2, seed=seed) for seed in range(300)]
    first = [job.result.tables["simulation"]["y"][0].as_py() for job in jobs]
    assert np.var(first) == approx(jobs[0].statistics["variance"], rel=0.25)


def test_a_unit_root_has_no_moments_and_starts_from_zero(session):
    job = session.run("arma_process", ar=[0.5, 0.5], intercept=1, sigma=1e-12, simulate=3, seed=1)
    assert [job.statistics[key] for key in ("mean", "variance", "long_run_variance")] == [None] * 3
    assert (job.warned, "autocorrelation" in job.result.tables) == ({"non_stationary"}, False)
    assert list(job.table("simulation")["y"]) == approx([1, 1.5, 2.25])


@pytest.mark.parametrize("fields", [{"ma": [1e200]}, {"intercept": 1e308}])
def test_a_process_whose_moments_would_overflow_is_refused(session, fields):
    assert session.refusal("arma_process", **fields).code == "invalid_request"
