"""`c(y1, y2) ~ x` against one fit for each outcome, and against sandwich for the covariances between them."""

import numpy as np
import pytest
from pytest import approx

from tests.support.textbook import assert_same_covariance, reference_for, vcov_of

R = reference_for(__file__)
SCHOOLS = "AER/CASchools"
VCOVS = {"iid": "iid", "hc0": "hc0", "cluster": {"type": "cluster", "by": ["county"], "small_sample": False}}


@pytest.mark.parametrize("name", VCOVS)
def test_the_joint_covariance_equals_sandwich(session, name):
    job = session.run("ols", SCHOOLS, formula="c(read, math) ~ lunch", vcov=VCOVS[name])
    assert job.terms == ["read/Intercept", "read/lunch", "math/Intercept", "math/lunch"]
    assert_same_covariance(vcov_of(job), np.array(R["several_outcomes"][name]))


@pytest.mark.parametrize("vcov", ["iid", "hc1", {"type": "cluster", "by": ["county"]}], ids=str)
@pytest.mark.parametrize("absorbed", ["county + grades", "county[[income]]"])
def test_each_outcome_equals_its_own_fit_in_any_units(session, vcov, absorbed):
    shared = {"weights": "students", "vcov": vcov, "columns": {"tiny": "math / 1e12"}}
    job = session.run("ols", SCHOOLS, formula=f"c(read, tiny) ~ lunch + I(2 * lunch) | {absorbed}", **shared)
    predicted, outcomes = session.run("predict", job).table("predictions"), job.table("outcomes").set_index("outcome")
    for name in ("read", "tiny"):
        alone = session.run("ols", SCHOOLS, formula=f"{name} ~ lunch | {absorbed}", **shared)
        for field in ("estimate", "std_error", "conf_low"):
            assert job[f"{name}/lunch"][field] == approx(alone["lunch"][field], rel=1e-6, abs=0)
        assert outcomes.r2[name] == approx(alone.statistics["r2"])
        wanted = session.run("predict", alone).table("predictions").prediction
        np.testing.assert_allclose(predicted[f"prediction[{name}]"], wanted)
    assert session.run("hypothesis", job, null=["`read/lunch` = 0", "`tiny/lunch` = 0"]).tests[0]["p_value"] < 0.01


def test_the_outcomes_share_one_sample_and_its_draws(session):
    job = session.run("ols", "datasets/airquality", formula="c(Ozone, Solar.R) ~ Wind", vcov="hc1")
    assert job.statistics["nobs"] == 111
    drawn = session.run("bootstrap", job, replications=199, seed=1)
    assert drawn.column("std_error") == approx(job.column("std_error"), rel=0.25)


@pytest.mark.parametrize("fields", [{"vcov": "hc3"}, {"vcov": "newey_west"}, {"restrictions": ["lunch = 0"]}], ids=str)
def test_options_for_one_outcome_are_refused(session, fields):
    assert session.refusal("ols", SCHOOLS, formula="c(read, math) ~ lunch", **fields).code == "invalid_request"


@pytest.mark.parametrize(
    ("method", "fields"), [("diagnostics", {}), ("marginal_effects", {}), ("bootstrap", {"scheme": "wild"})]
)
def test_later_methods_for_one_outcome_are_refused(session, method, fields):
    job = session.run("ols", SCHOOLS, formula="c(read, math) ~ lunch")
    assert session.refusal(method, job, **fields).code == "invalid_request"
