"""References: R's `lm` with `sandwich::NeweyWest`, and `fixest::feols` (reference.R), and `ols` itself."""

import numpy as np
import pytest
from pytest import approx

from tests.support.session import r_data

GUNS = {"index": {"entity": "state", "time": "year"}, "variable": "log(violent)", "shock": "law == 'yes'"}


def numbers(job):
    return np.column_stack([job.column(field) for field in ("estimate", "std_error", "nobs")])


def test_a_cumulative_response_of_a_series_agrees_with_r(session, from_r):
    fields = {"lags": 2, "horizon": 3, "cumulative": True, "controls": ["unemp - inflation"]}
    job = session.run("local_projection", "AER/USMacroG", variable="100 * log(gdp)", shock="diff(tbill)", **fields)
    assert job.terms == [f"response[{h}]" for h in range(4)]
    assert numbers(job) == approx(np.array(from_r["local_projection"]["series"]))


def test_a_panel_agrees_with_fixest(session, from_r):
    job = session.run("local_projection", "AER/Guns", horizon=2, effects="twoways", **GUNS)
    assert numbers(job) == approx(np.array(from_r["local_projection"]["panel"]))


@pytest.mark.parametrize("vcov", ["hc3", {"type": "driscoll_kraay", "lags": 2}, {"type": "cr2", "by": ["state"]}])
def test_each_horizon_is_ols_on_its_own_rows(session, vcov):
    data = r_data("AER/Guns").drop([5, 40, 41, 300])
    job = session.run("local_projection", data, horizon=2, lags=0, controls=["C(year > 1990)"], vcov=vcov, **GUNS)
    formula = "lead(log(violent), 2) ~ law + C(year > 1990) | state"
    expected = session.run("ols", data, index=GUNS["index"], formula=formula, vcov=vcov)
    for field in ("estimate", "std_error", "p_value", "conf_low"):
        assert job["response[2]"][field] == approx(expected.estimates[0][field])
    assert job["response[2]"]["nobs"] == expected.statistics["nobs"]


def test_one_entity_of_a_panel_is_a_series(session):
    fields = GUNS | {"shock": "diff(log(income))", "horizon": 1, "where": "state == 'Texas'"}
    job = session.run("local_projection", "AER/Guns", **fields)
    alone = session.run(
        "local_projection", r_data("AER/Guns").query("state == 'Texas'"), **fields | {"index": {"time": "year"}}
    )
    assert (numbers(job), job.vcov["type"]) == (approx(numbers(alone)), "newey_west")


@pytest.mark.parametrize(
    ("fields", "code"),
    [
        ({"shock": "year == 1990", "effects": "twoways"}, "not_identified"),
        ({"shock": "state == 'Texas'", "lags": 0}, "not_identified"),
        ({"shock": "income", "controls": ["income"]}, "not_identified"),
        ({"index": {}, "effects": "entity"}, "invalid_request"),
        ({"index": {"entity": "state"}, "effects": "twoways"}, "invalid_request"),
        ({"shock": "law"}, "wrong_type"),
        ({"controls": ["incme"]}, "unknown_column"),
        ({"controls": ["income | state"], "horizon": 0}, "wrong_type"),
    ],
)
def test_refusals(session, fields, code):
    assert session.refusal("local_projection", "AER/Guns", **GUNS | fields).code == code
