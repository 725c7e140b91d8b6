"""Absorbed slopes against the same model written with dummies."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from pytest import approx
from statsmodels.api import families

from tests.support.textbook import reference_for

R = reference_for(__file__)
BY_FIRM = {"by": ["firm"]}
MODELS = {
    "firm[year]": "C(firm) + C(firm):year",
    "firm[year, z] + region": "C(firm) + C(firm):year + C(firm):z + C(region)",
    "firm[[z]]": "C(firm):z",
    "firm + region[z]": "C(firm) + C(region) + C(region):z",
    "firm[[z]] + region[[year]]": "C(firm):z + C(region):year",
}


@pytest.fixture(scope="module")
def firms():
    random = np.random.default_rng(5)
    firm, year = np.divmod(np.arange(150), 10)
    table = pd.DataFrame(random.normal(size=(150, 2)), columns=["x", "z"])
    table = table.assign(firm=firm, year=2000 + year, region=random.integers(6, size=150), w=random.uniform(1, 5, 150))
    index = 0.3 * table.x + random.normal(scale=0.1, size=15)[firm] * year
    return table.assign(y=random.normal(index), count=random.poisson(np.exp(2 + index))).sample(frac=1, random_state=0)


def predictions(session, job, **fields):
    return session.run("predict", job, **fields).table("predictions").prediction.to_numpy(float)


@pytest.mark.parametrize("vcov", ["hc0", "hc3"])
@pytest.mark.parametrize("absorbed", MODELS)
def test_ols_equals_the_regression_on_dummies(session, firms, absorbed, vcov):
    job = session.run("ols", firms, formula=f"y ~ x | {absorbed}", weights="w", vcov=vcov)
    dummies = session.run("ols", firms, formula=f"y ~ x + {MODELS[absorbed]}", weights="w", vcov=vcov)
    assert (job["x"]["estimate"], job["x"]["std_error"]) == approx(
        (dummies["x"]["estimate"], dummies["x"]["std_error"])
    )
    assert job.statistics["r2"] == approx(dummies.statistics["r2"])
    later = session.upload(firms.assign(year=2015, z=3.0))
    assert predictions(session, job, dataset=later) == approx(predictions(session, dummies, dataset=later))


@pytest.mark.parametrize("absorbed", MODELS)
def test_poisson_equals_the_model_with_dummies(session, firms, absorbed):
    job = session.run("poisson", firms, formula=f"count ~ x | {absorbed}")
    dummies = session.run("poisson", firms, formula=f"count ~ x + {MODELS[absorbed]}")
    assert (job["x"]["estimate"], job["x"]["std_error"]) == approx(
        (dummies["x"]["estimate"], dummies["x"]["std_error"])
    )
    assert predictions(session, job) == approx(predictions(session, dummies))


@pytest.mark.parametrize("case", R["varying_slopes"], ids=lambda case: case["method"] + case["formula"])
def test_clustered_errors_equal_fixest(session, case):
    job = session.run(
        case["method"],
        "AER/Guns",
        formula=case["formula"],
        columns={"t": "year - 1977"},
        vcov={"type": "cluster", "by": ["state"]},
    )
    assert (job["density"]["estimate"], job["density"]["std_error"]) == approx(case["density"], rel=1e-5)


def test_a_slope_that_separates_zeros_drops_them(session, firms):
    """Firm 0 has its only event in the last year, so an ever steeper trend fits its zeros ever better."""
    table = firms.assign(count=np.where((firms.firm == 0) & (firms.year < 2009), 0, firms["count"]))
    job = session.run("poisson", table, formula="count ~ x | firm[year] + region")
    rest = smf.glm("count ~ x + C(firm) * I(year - 2000) + C(region)", table[table.firm > 0], family=families.Poisson())
    assert job.sample["dropped"]["separated"] == 10
    assert job["x"]["estimate"] == approx(rest.fit().params["x"])


def test_a_slope_that_a_level_does_not_identify_predicts_nothing_new(session, firms):
    table = firms.assign(z=np.where(firms.firm == 3, 2.0, firms.z))
    job = session.run("ols", table, formula="y ~ x | firm[z]")
    rows = session.upload({"x": [0.0] * 3, "firm": [3, 3, 4], "z": [2.0, 2.5, 2.5]})
    assert np.isnan(predictions(session, job, dataset=rows)).tolist() == [False, True, False]


@pytest.mark.parametrize("kind", ["cr2", "cr3"])
def test_leverage_corrections_need_nested_effects(session, firms, kind):
    vcov = {"type": kind} | BY_FIRM
    job = session.run("ols", firms, formula="y ~ x | firm[year]", vcov=vcov)
    detrended = firms.assign(**{name: smf.ols(f"{name} ~ C(firm) * year", firms).fit().resid for name in "xy"})
    plain = session.run("ols", detrended, formula="y ~ 0 + x", vcov=vcov)
    assert job["x"]["std_error"] == approx(plain["x"]["std_error"])
    assert "nested" in session.refusal("ols", firms, formula="y ~ x | firm[year] + region", vcov=vcov).detail


@pytest.mark.parametrize(
    ("method", "fields", "number"),
    [
        ("wild_cluster_test", {"null": "x = 0", "replications": 99, "seed": 1}, lambda job: job.tests[0]["p_value"]),
        ("bootstrap", {"scheme": "wild", "replications": 19, "seed": 1}, lambda job: job["x"]["std_error"]),
    ],
)
def test_resampling_equals_that_of_the_dummies(session, firms, method, fields, number):
    fits = [
        session.run("ols", firms, formula=formula, vcov={"type": "cluster"} | BY_FIRM)
        for formula in ("y ~ x | firm + region[z]", "y ~ x + C(region) * z | firm")
    ]
    assert number(session.run(method, fits[0], **fields)) == approx(number(session.run(method, fits[1], **fields)))


def test_slopes_can_be_tested_against_common_effects(session, firms):
    fits = [
        session.run("ols", firms, formula=f"y ~ x | {absorbed}").id for absorbed in ("firm", "firm[year]", "firm[z]")
    ]
    assert session.run("compare", fits=fits[:2], test="f").tests[0]["df"] == 15
    assert session.refusal("compare", fits=fits[1:], test="f").code == "not_comparable"


def test_poorly_connected_sets_converge(session):
    random = np.random.default_rng(1)
    worker, year = np.divmod(np.arange(2_400), 6)
    table = {"worker": worker, "year": year, "firm": worker // 4 + year // 5, "x": random.normal(size=2_400)}
    table["y"] = 2 * table["x"] + random.normal(size=101)[table["firm"]] + random.normal(size=400)[worker] * year
    job = session.run("ols", table, formula="y ~ x | worker[year] + firm")
    assert job["x"]["estimate"] == approx(2, rel=1e-9)
