"""SUR and 3SLS against systemfit, on Kmenta's market for food."""

import numpy as np
import pytest
from pytest import approx

from tests.support.session import r_data
from tests.support.textbook import reference_for, vcov_of

R = reference_for(__file__)
MARKET = {"demand": "Q ~ P + D", "supply": "Q ~ P + F + A"}
OPTIONS = {
    "sur": {},
    "iterated_sur": {"iterate": True, "equations": {"quantity": "Q ~ D + A", "price": "P ~ F"}},
    "three_stage": {"instruments": ["D", "F", "A"]},
    "iterated_three_stage": {"instruments": ["D + F", "A"], "iterate": True},
}


@pytest.mark.parametrize("name", OPTIONS)
def test_estimates_equal_systemfit(session, name):
    job = session.run("sur", "sem/Kmenta", **{"equations": MARKET} | OPTIONS[name])
    assert job.column("estimate") == approx(R[name]["estimate"])
    assert vcov_of(job) == approx(np.array(R[name]["covariance"]), rel=1e-5)
    assert job.table("equations").r2.tolist() == approx(R[name]["r2"])


def test_the_same_regressors_give_ols_on_the_common_sample(session):
    equations = {"a": "Ozone ~ Wind + C(Month) + I(2 * Wind)", "b": "I(Solar.R * 1e12) ~ Wind + C(Month)"}
    job = session.run("sur", "datasets/airquality", equations=equations)
    alone = session.run("ols", r_data("datasets/airquality").dropna(), formula="Ozone ~ Wind + C(Month)")
    assert job.column("estimate")[:6] == approx(alone.column("estimate"))
    assert job.result.dropped_terms == ["a/I(2*Wind)"]
    assert job.statistics["nobs"] == 111


def test_weak_instruments_are_judged_as_by_iv(session):
    table = r_data("sem/Kmenta").assign(noise=np.random.default_rng(0).normal(size=20))
    equations = {"demand": "Q ~ P + D", "other": "F ~ D"}
    job = session.run("sur", table, equations=equations, instruments=["D", "noise"])
    statistic = session.run("iv", table, formula="Q ~ D | P ~ noise").statistics["cragg_donald"]
    (message,) = (each["message"] for each in job.warnings if each["code"] == "weak_instruments")
    assert f'"demand": its Cragg-Donald statistic is {statistic:.3g}' in message


@pytest.mark.parametrize(
    ("fields", "code"),
    [
        ({"equations": {"one": "Q ~ P"}}, "invalid_request"),
        ({"equations": MARKET | {"third": "D ~ P | A"}}, "invalid_request"),
        ({"vcov": "hc1"}, "invalid_request"),
        ({"equations": MARKET | {"third": "I(1 - Q) ~ P + D"}}, "not_identified"),
        ({"equations": MARKET | {"third": "I(P + D) ~ P + D"}}, "not_identified"),
        ({"iterate": True}, "not_identified"),
        ({"instruments": ["D", "F"]}, "not_identified"),
        ({"instruments": ["nothing"]}, "unknown_column"),
        ({"where": "A < 4"}, "too_few_observations"),
    ],
)
def test_refusals(session, fields, code):
    assert session.refusal("sur", "sem/Kmenta", **{"equations": MARKET} | fields).code == code
