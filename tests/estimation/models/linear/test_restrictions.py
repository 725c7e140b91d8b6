"""A restricted fit is the regression that substituting the equations gives."""

import pytest
from numpy.testing import assert_allclose
from pytest import approx

from estimation import engine
from estimation.errors import Problem
from tests.support.session import r_data

STATES = "plm/Produc"
MODEL = "log(gsp) ~ log(pc) + log(emp) + unemp"
RETURNS = "log(pc) + log(emp) = 1"
INDEX = {"entity": "state", "time": "year"}
BY_STATE = [{"type": kind, "by": ["state"]} for kind in ("cluster", "cr2", "cr3")]


@pytest.mark.parametrize("effects", ["", " | state + year"])
@pytest.mark.parametrize("vcov", ["iid", "hc1", "hc4", "newey_west", "driscoll_kraay", *BY_STATE])
def test_it_equals_the_substituted_model(session, vcov, effects):
    shared = {"vcov": vcov, "index": INDEX, "weights": "water"}
    job = session.run("ols", STATES, formula=MODEL + effects, restrictions=[RETURNS], **shared)
    for kept, other in (("pc", "emp"), ("emp", "pc")):
        smaller = session.run(
            "ols", STATES, formula=f"log(gsp/{other}) ~ log({kept}/{other}) + unemp{effects}", **shared
        )
        assert job[f"log({kept})"] | {"term": 0} == approx(smaller[f"log({kept}/{other})"] | {"term": 0})
    for name in ("df_residual", "sigma", "log_likelihood", "aic"):
        assert job.statistics[name] == approx(smaller.statistics[name])

    free = session.run("ols", STATES, formula=f"log(gsp/emp) ~ log(pc/emp) + log(emp) + unemp{effects}", **shared)
    (test,) = job.tests
    assert (test["name"], test["df"], test["df2"]) == ("restrictions", 1, free.vcov["df"])
    assert test["statistic"] == approx(free["log(emp)"]["statistic"] ** 2)


def test_r2_goes_by_the_outcome_as_written(session):
    job, free = (
        session.run("ols", STATES, formula=MODEL + " | state", restrictions=each) for each in ([RETURNS], None)
    )
    growth = (job.statistics["sigma"] / free.statistics["sigma"]) ** 2 * 766 / 765
    for name in ("r2", "r2_within"):
        assert 1 - job.statistics[name] == approx(growth * (1 - free.statistics[name]))


@pytest.mark.parametrize("vcov", ["iid", BY_STATE[1], {"type": "cluster", "by": ["region", "year"]}])
def test_terms_that_the_equations_fix_together(session, vcov):
    equations = ["0.1 * log(pc) + 0.3 * log(emp) + unemp = 1", "log(pc) / 10 + 3 * log(emp) / 10 = 1.01"]
    job = session.run("ols", STATES, formula=MODEL, restrictions=equations, vcov=vcov)
    row = job["unemp"]
    assert (row["std_error"], row["statistic"], row["p_value"]) == (0, None, None)
    assert row["conf_low"] == row["conf_high"] == row["estimate"] == approx(-0.01)
    assert [notice["terms"] for notice in job.warnings if notice["code"] == "fixed_term"] == [["unemp"]]


def test_units_do_not_matter(session):
    table = r_data(STATES)
    plain = session.run("ols", table, formula="gsp ~ pc + emp + hwy", restrictions=["pc = hwy", "emp = 100 * pc"])
    table = table.assign(pc=table.pc * 1e-8, emp=table.emp * 1e8)
    scaled = session.run(
        "ols", table, formula="gsp ~ pc + emp + hwy", restrictions=["pc = 1e8 * hwy", "emp = 1e-14 * pc"]
    )
    assert_allclose(scaled.column("statistic"), plain.column("statistic"), rtol=1e-10)


def test_levels_are_named_in_backticks(session):
    job = session.run("ols", STATES, formula="gsp ~ pc + C(region)", restrictions=["`region[2]` = `region[3]`"])
    assert job["region[2]"]["estimate"] == job["region[3]"]["estimate"]
    for equation in ("`region[1]` = 0", "pcc = 0"):
        assert (
            session.refusal("ols", STATES, formula="gsp ~ pc + C(region)", restrictions=[equation]).code
            == "unknown_term"
        )


def test_a_dropped_term_is_unknown(session):
    refusal = session.refusal("ols", STATES, formula="gsp ~ pc + I(2*pc)", restrictions=["I(2*pc) = 1"])
    assert refusal.code == "unknown_term"


def test_restrictions_can_supply_the_missing_degree_of_freedom(session):
    job = session.run("ols", {"y": [1.0, 4.0], "x": [1.0, 2.0]}, formula="y ~ x", restrictions=["x = 1"])
    assert job["Intercept"]["estimate"] == approx(1)
    assert job.test("restrictions")["statistic"] is None
    assert "not_testable" in job.warned


@pytest.mark.parametrize(
    ("equations", "code"),
    [
        (["pc * emp = 1"], "invalid_request"),
        (["pc = emp", "2 * emp = 2 * pc"], "invalid_request"),
        (["pc = 1", "pc = 2"], "invalid_request"),
        (["1 = 1"], "invalid_request"),
        (["pc = 1 / 0"], "invalid_request"),
        (["pc = 1", "emp = 1", "Intercept = 0"], "invalid_request"),
        (["hwy = 1"], "unknown_term"),
        (["pc = = 1"], "invalid_formula"),
    ],
)
def test_bad_equations_are_refused_before_any_row_is_read(session, equations, code):
    request = {
        "method": "ols",
        "dataset": session.upload(STATES),
        "formula": "gsp ~ pc + emp",
        "restrictions": equations,
    }
    with pytest.raises(Problem) as raised:
        engine.accept(request, session)
    assert raised.value.code == code
