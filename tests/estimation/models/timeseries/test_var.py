"""References: statsmodels' VAR, least squares equation by equation, and R's vars (reference.R)."""

import numpy as np
import pytest
from pytest import approx
from statsmodels.tsa.api import VAR

from tests.support.session import r_data

NAMES = ["unemp", "inflation", "tbill"]


@pytest.fixture
def macro():
    return r_data("AER/USMacroG")[NAMES].dropna().reset_index(drop=True)


@pytest.mark.parametrize("lags", [3, "aic", "bic"])
def test_everything_agrees_with_statsmodels(session, macro, lags):
    job = session.run("var", macro, variables=NAMES, lags=lags, horizon=5)
    fit = VAR(macro).fit(3) if lags == 3 else VAR(macro).fit(8, ic=lags)
    assert job.terms[:3] == ["unemp/Intercept", "unemp/lag(unemp,1)", "unemp/lag(inflation,1)"]
    assert job.column("estimate") == approx(fit.params.to_numpy().T.ravel())
    assert job.column("std_error") == approx(fit.stderr.to_numpy().T.ravel())
    assert (job.statistics["lags"], job.statistics["nobs"], job.statistics["stationary"]) == (fit.k_ar, fit.nobs, True)
    assert job.statistics["aic"] == approx(2 * fit.params.size - 2 * fit.llf)
    assert job.table("residual_covariance")[NAMES].to_numpy() == approx(fit.sigma_u.to_numpy())
    assert list(job.table("roots")["modulus"]) == approx(sorted(1 / abs(fit.roots), reverse=True))
    responses = job.table("impulse_responses")
    assert list(responses["unit"]) == approx(fit.ma_rep(5).transpose(0, 2, 1).ravel())
    assert list(responses["orthogonal"]) == approx(fit.orth_ma_rep(5).transpose(0, 2, 1).ravel())
    ahead = session.run("forecast", job, horizon=4, level=0.8).table("forecast")
    expected = fit.forecast_interval(macro.to_numpy(), 4, alpha=0.2)
    assert ahead[["forecast", "low", "high"]].to_numpy() == approx(np.reshape(expected, (3, -1)).T)


def test_agrees_with_r(session, from_r):
    names = [f"100*diff(log({name}))" for name in ("DAX", "SMI", "CAC")]
    job = session.run("var", "datasets/EuStockMarkets", variables=names, lags=2)
    assert job.statistics["log_likelihood"] == approx(from_r["var"]["log_likelihood"])
    assert list(session.run("forecast", job, horizon=3).table("forecast")["low"][1::3]) == approx(from_r["var"]["low"])


def test_the_bands_and_the_variance_decomposition_agree_with_vars(session, from_r, macro):
    job = session.run("var", macro, variables=NAMES[:2], lags=2, horizon=4, level=0.9, replications=1_000)
    assert list(job.table("variance_decomposition")["share"]) == approx(from_r["var"]["shares"])
    table, (low, high) = (
        job.table("impulse_responses"),
        (np.array(from_r["var"][f"orthogonal_{end}"]) for end in ("low", "high")),
    )
    monte_carlo_error = 0.1 * (high - low)
    assert (np.abs(table["orthogonal_low"] - low) <= monte_carlo_error).all()
    assert (np.abs(table["orthogonal_high"] - high) <= monte_carlo_error).all()
    assert ((table["unit_low"] <= table["unit"]) & (table["unit"] <= table["unit_high"])).all()


def test_a_large_model_has_bands_only_when_asked(session):
    data = dict(zip("ab", np.random.default_rng(0).normal(size=(2, 50_000)), strict=True))
    job = session.run("var", data, variables=["a", "b"], horizon=1)
    assert (job.warned, job.table("impulse_responses")["unit_low"].isna().all()) == ({"bands_skipped"}, True)
    assert not session.run("var", data, variables=["a", "b"], replications=0).warned
    assert session.submit(job.warnings[0]["remedy"]).table("impulse_responses")["unit_low"].notna().all()


def test_granger_is_the_f_test_in_the_effects_equation_in_any_units(session, macro):
    job = session.run("var", macro * [1e-8, 1e8, 1] + [0, 0, 1e5], variables=NAMES, lags=2)
    fit = session.run("ols", macro, formula="unemp ~ lag(unemp, 1:2) + lag(inflation, 1:2) + lag(tbill, 1:2)")
    (expected,) = session.run("hypothesis", fit, null=["lag(tbill,1) = 0", "lag(tbill,2) = 0"]).tests
    assert job.test("granger[tbill,unemp]") == approx(expected | {"name": "granger[tbill,unemp]"})
    assert len(job.tests) == 6


@pytest.mark.parametrize("scheme", ["parametric", "residual"])
def test_the_bootstrap_rebuilds_the_series(session, macro, scheme):
    job = session.run("var", macro, variables=["diff(unemp)", "inflation"])
    drawn = session.run("bootstrap", job, scheme=scheme, replications=300, seed=1)
    assert drawn.column("std_error") == approx(job.column("std_error"), rel=0.2)


def test_refusals(session, macro):
    assert session.run("var", macro[:12], variables=NAMES, lags=2).vcov["df"] == 3
    assert session.refusal("var", macro[:11], variables=NAMES, lags=2).code == "too_few_observations"
    assert session.refusal("var", macro, variables=[*NAMES, "tbill - inflation"]).code == "not_identified"
    assert session.refusal("var", macro, variables=["tbill", "tbill"]).code == "invalid_request"
