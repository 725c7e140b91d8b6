"""The estimators against linearmodels and the textbook's formulas, and what `iv` refuses."""

import numpy as np
import pytest
from linearmodels.iv import IV2SLS, IVGMM, IVLIML
from numpy.testing import assert_allclose
from pytest import approx

from estimation.contract.context import Context
from estimation.contract.fit import IndexFit
from estimation.design.sample import Draw
from estimation.registry import METHODS
from tests.support import textbook
from tests.support.textbook import assert_same_covariance, vcov_of

MODEL = "y ~ x | p + r ~ z1 + z2 + z3"
BY_UNIT = {"type": "cluster", "by": ["unit"]}


def second_opinion(kind, market, **options):
    parts = market.y, market.assign(one=1)[["one", "x"]], market[["p", "r"]], market[["z1", "z2", "z3"]]
    return kind(*parts, weights=market.w, **options)


@pytest.mark.parametrize(("estimator", "kind"), [("2sls", IV2SLS), ("liml", IVLIML)])
@pytest.mark.parametrize(("vcov", "theirs"), [("iid", "unadjusted"), ("hc1", "robust"), (BY_UNIT, "clustered")])
def test_k_class(session, market, estimator, kind, vcov, theirs):
    job = session.run("iv", market, formula=MODEL, estimator=estimator, vcov=vcov, weights="w")
    clusters = {"clusters": market.unit} if theirs == "clustered" else {}
    wanted = second_opinion(kind, market).fit(cov_type=theirs, debiased=True, **clusters)
    assert job.terms == ["Intercept", "x", "p", "r"]
    assert_allclose(job.column("estimate"), wanted.params)
    assert_same_covariance(vcov_of(job), wanted.cov.to_numpy())
    assert job.statistics.get("kappa", 1) == approx(wanted.kappa)
    assert job.statistics["r2"] == approx(wanted.rsquared)


def test_gmm(session, market):
    job = session.run("iv", market, formula=MODEL, estimator="gmm", weights="w")
    wanted = second_opinion(IVGMM, market).fit(debiased=True)
    assert job.vcov["type"] == "hc1"
    assert_allclose(job.column("estimate"), wanted.params)
    assert_same_covariance(vcov_of(job), wanted.cov.to_numpy())
    assert job.test("hansen_j")["statistic"] == approx(wanted.j_stat.stat)


@pytest.mark.parametrize("estimator", ["liml", "gmm"])
def test_with_no_instrument_to_spare_the_estimators_coincide(session, market, estimator):
    jobs = [
        session.run("iv", market, formula="y ~ 0 | p ~ z1", estimator=each, vcov=BY_UNIT)
        for each in ("2sls", estimator)
    ]
    assert jobs[0]["p"]["std_error"] == approx(jobs[1]["p"]["std_error"])
    assert jobs[0]["p"]["estimate"] == approx(jobs[1]["p"]["estimate"])


@pytest.mark.parametrize("effects", [(), ("unit",), ("unit", "year")])
def test_leverages_are_the_second_stages_and_the_jackknife_redoes_both(session, market, effects):
    market["local"] = market.noise * (market.region == 3)  # an instrument that one cluster takes with it
    exogenous = ["x"] if effects else ["Intercept", "x"]

    def stages(table):
        values, absorbed = textbook.design(table, ["y", *exogenous, "p", "z1", "z2", "local"], effects, "w")
        y, x, q = values[:, 0], values[:, 1:-3], np.delete(values, [0, -4], axis=1)
        fitted = q @ np.linalg.lstsq(q, x, rcond=1e-10)[0]
        b = textbook.solve(fitted, y)
        return b, fitted, y - x @ b, absorbed

    def run(vcov):
        formula = " | ".join(["y ~ x", *[" + ".join(effects)] * bool(effects), "p ~ z1 + z2 + local"])
        return session.run("iv", market, formula=formula, weights="w", vcov=vcov)

    _, fitted, errors, absorbed = stages(market)
    h = np.diag(absorbed + textbook.hat(fitted))
    assert_same_covariance(vcov_of(run("hc2")), textbook.sandwich(fitted, errors, np.diag(1 / (1 - h))))
    job, (matrix, df) = run({"type": "cr2", "by": ["region"]}), textbook.cr2(fitted, errors, absorbed, market.region)
    assert_same_covariance(vcov_of(job), matrix)
    assert_allclose(job.column("df"), df)
    job = run({"type": "cr3", "by": ["region"]})
    assert_same_covariance(vcov_of(job), textbook.jackknife(lambda part: stages(part)[0], market, "region"))
    assert job.test("first_stage[p]")["statistic"] is None


@pytest.mark.parametrize("estimator", ["2sls", "liml", "gmm"])
def test_absorbing_effects_equals_their_dummies_in_any_units(session, market, estimator):
    job = session.run("iv", market, formula="y ~ x + C(year) | p ~ z1 + z2", estimator=estimator, vcov="iid")
    scaled = market.assign(y=market.y * 1e8, p=market.p * 1e-8, z1=market.z1 * 1e8, x=market.x * 1e-8)
    other = session.run("iv", scaled, formula="y ~ x | year | p ~ z1 + z2", estimator=estimator, vcov="iid")
    assert other["p"]["statistic"] == approx(job["p"]["statistic"])
    assert_allclose(other.table("anderson_rubin"), 1e16 * job.table("anderson_rubin"))


def test_refits_and_predictions(session, market):
    job = session.run("iv", market, formula="y ~ x | year | p ~ z1 + z2", estimator="liml")
    rows = np.random.default_rng(0).integers(180, size=180)
    again = session.run("iv", market.iloc[rows], formula=job.request["formula"], estimator="liml")
    assert_allclose(
        Context(session, METHODS).fit(job.id, IndexFit).refit(Draw(rows)).estimates, again.column("estimate")
    )
    index = market[["x", "p"]] @ job.column("estimate")
    predicted = session.run("predict", job, dataset=session.upload(market[["x", "p", "year"]])).table("predictions")
    assert_allclose(predicted.prediction, index + (market.y - index).groupby(market.year).transform("mean"))


def test_fixed_effects_are_stored_without_any_exogenous_term(session, market):
    job = session.run("iv", market, formula="y ~ 1 | year | p ~ z1")
    index = market.p * job["p"]["estimate"]
    predicted = session.run("predict", job).table("predictions").prediction
    assert_allclose(predicted, index + (market.y - index).groupby(market.year).transform("mean"))


def test_collinear_terms_and_instruments_are_dropped_and_named(session, market):
    job = session.run("iv", market, formula="y ~ x + I(2*x) | p ~ z1 + I(z1+x) + z2")
    assert job.result.dropped_terms == ["I(2*x)", "I(z1+x)"]
    assert job["p"]["std_error"] == approx(session.run("iv", market, formula="y ~ x | p ~ z1 + z2")["p"]["std_error"])
    assert job.test("sargan")["df"] == 1


@pytest.mark.parametrize(
    ("fields", "code"),
    [
        ({"formula": "y ~ x"}, "invalid_formula"),
        ({"formula": "y ~ x + p | p ~ z1"}, "invalid_formula"),
        ({"formula": "y ~ x | p ~ z1 + p"}, "invalid_formula"),
        ({"formula": "y ~ x | 1 ~ z1"}, "invalid_formula"),
        ({"formula": "y ~ x | p + r ~ z1"}, "not_identified"),
        ({"formula": "y ~ x | p ~ x"}, "not_identified"),
        ({"formula": "y ~ x | C(year) ~ z1 + z2"}, "not_identified"),
        ({"formula": "y ~ x | unit | I(unit^2) ~ z1"}, "not_identified"),
        ({"formula": "y ~ x | p + I(2*p) ~ z1 + z2"}, "not_identified"),
        ({"where": "unit == 0 and year < 5"}, "too_few_observations"),
        ({"estimator": "liml", "vcov": "hc2"}, "invalid_request"),
        ({"estimator": "gmm", "vcov": BY_UNIT, "where": "unit < 4"}, "too_few_clusters"),
        (
            {"estimator": "gmm", "formula": "y ~ I(z1 == 0) | p ~ z2 + z3", "columns": {"z1": "unit + year"}},
            "invalid_request",
        ),
    ],
)
def test_refusals(session, market, fields, code):
    assert session.refusal("iv", market, **{"formula": MODEL} | fields).code == code
