"""gls against a plain loop over statsmodels' OLS and WLS."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from pytest import approx

from estimation.contract.context import Context
from estimation.contract.fit import IndexFit
from estimation.design.sample import Draw
from estimation.registry import METHODS
from tests.support.session import r_data

MODEL = {"formula": "invest ~ value + capital", "index": {"entity": "firm", "time": "year"}}


@pytest.fixture(scope="module")
def firms():
    """Grunfeld's panel, shuffled and with gaps, and with investment relative to each firm's mean."""
    table = r_data("AER/Grunfeld").sample(190, random_state=2)
    return table.assign(one=1.0, invest=table.invest / table.groupby("firm").invest.transform("mean"))


def quasi_differenced(firms, estimator, iterate=True, rho=None):
    z = firms.set_index(["firm", "year"])[["one", "value", "capital", "invest"]]
    before = z.reindex([(firm, year - 1) for firm, year in z.index]).to_numpy()
    z, follows = z.to_numpy(), ~np.isnan(before[:, 0])

    def fit(rho):
        rows = np.where(follows[:, None], z - rho * before, np.sqrt(1 - rho**2) * z)
        rows = rows if estimator == "prais_winsten" else rows[follows]
        return sm.OLS(rows[:, -1], rows[:, :-1])

    contrast = np.append(-sm.OLS(z[:, -1], z[:, :-1]).fit().params, 1)
    for _ in range(0 if rho is not None else 100 if iterate else 1):
        rho = sm.OLS(z[follows] @ contrast, before[follows] @ contrast).fit().params[0]
        contrast = np.append(-fit(rho).fit().params, 1)
    return rho, fit(rho)


@pytest.mark.parametrize("estimator", ["prais_winsten", "cochrane_orcutt"])
@pytest.mark.parametrize("options", [{}, {"iterate": False}, {"rho": -0.4}, {"rho": 0}])
def test_ar1(session, firms, estimator, options):
    job = session.run("gls", firms, errors="ar1", estimator=estimator, vcov="hc3", **MODEL, **options)
    rho, model = quasi_differenced(firms, estimator, **options)
    wanted = model.fit(cov_type="HC3")
    assert job.statistics["rho"] == approx(rho, abs=1e-8)
    assert_allclose(job.column("estimate"), wanted.params, rtol=1e-6)
    assert_allclose(job.column("std_error"), wanted.bse, rtol=1e-6)
    assert job.statistics["sigma"] == approx(np.sqrt(wanted.scale))
    assert job.sample["used"] == job.statistics["nobs"] == wanted.nobs
    assert job.sample["dropped"].get("first_period", 0) == 190 - wanted.nobs
    assert job.statistics["iterations"] == (0 if "rho" in options else 1) or not options


@pytest.mark.parametrize(("variance", "columns"), [(None, ["one", "value", "capital"]), ("year", ["one", "year"])])
def test_heteroskedastic(session, firms, variance, columns):
    job = session.run("gls", firms, errors="heteroskedastic", variance=variance, **MODEL)
    x = firms[["one", "value", "capital"]]
    spread = sm.OLS(np.log(sm.OLS(firms.invest, x).fit().resid ** 2), firms[columns]).fit()
    wanted = sm.WLS(firms.invest, x, np.exp(-spread.fittedvalues)).fit()
    assert_allclose(job.table("variance").estimate, spread.params)
    assert_allclose(job.column("estimate"), wanted.params)
    assert_allclose(job.column("std_error"), wanted.bse)
    assert job.test("f_overall")["statistic"] == approx(wanted.fvalue)


@pytest.mark.parametrize(
    "options", [{"errors": "ar1"}, {"errors": "ar1", "estimator": "cochrane_orcutt"}, {"errors": "heteroskedastic"}]
)
def test_drawn_rows_keep_their_lags_and_predictions_are_untransformed(session, firms, options):
    job = session.run("gls", firms, **MODEL | {"formula": "invest ~ scale(value) + capital"}, **options)
    fit = Context(session, METHODS).fit(job.id, IndexFit)
    shuffled = fit.refit(Draw(np.random.default_rng(0).permutation(fit.sample.n)))
    assert_allclose(shuffled.estimates, job.column("estimate"))
    x = firms.assign(value=(firms.value - firms.value.mean()) / firms.value.std())[["one", "value", "capital"]]
    assert_allclose(session.run("predict", job).table("predictions").prediction, x @ fit.estimates)
    assert_allclose(fit.linear_predictor, (x @ fit.estimates).iloc[fit.sample.rows])


def test_a_perfect_fit_has_no_rho(session, firms):
    job = session.run("gls", firms.assign(invest=2 * firms.value), errors="ar1", **MODEL)
    assert job.statistics["rho"] is None
    assert job["value"]["estimate"] == approx(2)
    assert "perfect_fit" in job.warned


@pytest.mark.parametrize(
    ("fields", "code"),
    [
        ({"errors": "ar1", "formula": "invest ~ value | firm"}, "invalid_request"),
        ({"errors": "ar1", "variance": "value"}, "invalid_request"),
        ({"errors": "ar1", "rho": 1}, "invalid_request"),
        ({"errors": "ar1", "rho": 0.5, "iterate": True}, "invalid_request"),
        ({"errors": "ar1", "vcov": "newey_west"}, "invalid_request"),
        ({"errors": "heteroskedastic", "iterate": False}, "invalid_request"),
        ({"errors": "heteroskedastic", "variance": "value - 1"}, "invalid_request"),
        ({"errors": "heteroskedastic", "variance": "size"}, "unknown_column"),
        ({"errors": "heteroskedastic", "formula": "invest ~ I(value > 6000)"}, "invalid_values"),
        ({"errors": "ar1", "columns": {"year": "2 * year"}}, "time_gaps"),
        ({"errors": "ar1", "index": {"time": "year"}}, "duplicate_index"),
        ({"errors": "ar1", "formula": "I(2^(year - 1935)) ~ 1"}, "not_converged"),
    ],
)
def test_refusals(session, firms, fields, code):
    assert session.refusal("gls", firms, **MODEL | fields).code == code


def test_replicates_of_a_persistent_model_fail_where_rho_reaches_one(session):
    fit = session.run("gls", "AER/Grunfeld", errors="ar1", **MODEL)
    job = session.run("bootstrap", fit, replications=30, seed=1)
    assert fit.statistics["rho"] > 0.95
    assert "not stationary" in {each["code"]: each["message"] for each in job.warnings}["failed_replications"]
