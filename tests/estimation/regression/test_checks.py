"""Which warning each cause gets, that its remedy answers it, and the checks on large or awkward data."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from bench.size import linear, tables
from bench.size.tables import PANEL, cluster
from estimation.regression.checks.checked_fit import MOST_ROWS

TIME = {"time": "t"}


def fit(session, draw, formula="y ~ x", method="ols", **fields):
    return session.run(method, dict(draw(np.random.default_rng(1))), formula=formula, **fields)


def warning(job, code):
    (found,) = (each for each in job.warnings if each["code"] == code)
    return found


CAUSES = [
    ("heteroskedasticity", tables.cross_section(300, spread=np.abs), {}),
    ("high_leverage", tables.panel(200, 2), {"formula": "y ~ x | unit", "vcov": "hc0"}),
    ("clustered_errors", tables.grouped(np.full(50, 20), 1, 0.3), {"vcov": cluster("subgroup")}),
    ("clustered_errors", tables.grouped(np.full(5, 60), 1, 0.3, treated=2), {}),
    ("few_treated_clusters", tables.policy(50, 6, 5, 0), {"formula": "y ~ x | unit + t", "vcov": cluster("unit")}),
    ("serial_correlation", tables.panel(50, 10, 0.8), {"index": PANEL, "vcov": cluster("t")}),
    ("serial_correlation", tables.panel(4, 200, 0.7, effects=0), {"index": PANEL}),
    ("serial_correlation", tables.series(300, 0.7, 0.7), {}),
    ("cross_sectional_dependence", tables.panel(50, 40, shocks=1), {"index": PANEL, "vcov": cluster("unit")}),
    ("lags_too_short", tables.series(1_000, 0.9, 0.9), {"vcov": "newey_west"}),
    ("unit_root", tables.series(200, 1, 1), {"index": TIME}),
    ("omitted_trend", tables.series(100, 0, 0, trend=0.05), {"index": TIME}),
    ("missing_lags", linear.dynamic(1, 400, of_error=0.5), {"formula": "y ~ before", "index": TIME}),
    ("nickell_bias", linear.dynamic(200, 6), {"formula": "y ~ lag(y) + x + C(unit)", "index": PANEL}),
    ("nickell_bias", linear.dynamic(200, 6), {"formula": "I(y - before) ~ before | unit", "index": PANEL}),
    ("correlated_effects", linear.correlated_effects, {"method": "panel", "model": "random", "index": PANEL}),
    ("many_instruments", linear.instrumented(15, 40), linear.iv(40, vcov="hc2")),
    ("treated_as_exogenous", linear.interacted, {"method": "iv", "formula": "y ~ d + d:x | x ~ z0"}),
]


@pytest.mark.parametrize(("code", "draw", "fields"), CAUSES, ids=[case[0] for case in CAUSES])
def test_a_cause_gets_its_warning_and_the_remedy_answers_it(session, code, draw, fields):
    assert code not in session.submit(warning(fit(session, draw, **fields), code)["remedy"]).warned


def test_a_short_cutoff_is_usually_noticed_and_widened(session):
    random, draw = np.random.default_rng(0), linear.spatial(10)
    jobs = [session.run("ols", dict(draw(random)), formula="y ~ x", vcov=linear.conley(3)) for _ in range(40)]
    warned = [job for job in jobs if "cutoff_too_short" in job.warned]
    assert len(warned) >= 25
    wider = session.submit(warning(warned[0], "cutoff_too_short")["remedy"])
    assert wider.vcov["cutoff"] == 9 and wider["x"]["std_error"] > warned[0]["x"]["std_error"]


def test_one_treated_state_is_one_effective_cluster(session):
    job = fit(session, tables.policy(50, 6, 1, 0), "y ~ x | unit + t", vcov=cluster("unit"))
    found = warning(job, "few_treated_clusters")
    assert found["terms"] == ["x"] and "effectively 1.0" in found["message"]
    assert session.submit(found["remedy"]).tests[0]["p_value"] > job["x"]["p_value"]


def test_few_clusters_suggests_only_what_the_model_supports(session):
    draw, fields = tables.panel(10, 8), {"method": "panel", "index": PANEL, "vcov": cluster("unit")}
    assert warning(fit(session, draw, **fields), "few_clusters")["remedy"]["vcov"]["type"] == "cr2"
    assert "remedy" not in warning(fit(session, draw, **fields, model="random"), "few_clusters")


@pytest.mark.parametrize(
    ("formula", "columns", "terms"),
    [
        ("y ~ square | x ~ z0", {"square": "x^2"}, ["square"]),
        ("y ~ d | x ~ z0 + d:x", {}, ["d:x"]),
        ("y ~ lag(x) + I(d / group1) | I(x / group1) ~ z0", {"group1": "group + 1"}, None),
    ],
)
def test_a_function_of_an_endogenous_variable_is_not_exogenous(session, formula, columns, terms):
    job = fit(session, linear.interacted, formula, "iv", columns=columns)
    assert next((each["terms"] for each in job.warnings if each["code"] == "treated_as_exogenous"), None) == terms


LARGE = 2 * MOST_ROWS


@pytest.mark.parametrize(
    ("codes", "draw", "fields"),
    [
        (set(), tables.panel(LARGE // 8, 8, effects=0), {"index": PANEL}),
        (set(), tables.series(LARGE, 0.5, 0.5), {"index": TIME, "vcov": "newey_west"}),
        ({"heteroskedasticity"}, tables.cross_section(LARGE, spread=np.abs), {}),
        ({"serial_correlation"}, tables.panel(LARGE // 8, 8, 0.7), {"formula": "y ~ x | unit", "index": PANEL}),
        ({"unit_root"}, tables.series(LARGE, 1, 1), {"index": TIME, "vcov": "newey_west"}),
        ({"few_treated_clusters"}, tables.policy(LARGE // 4, 4, 1, 0), {"vcov": cluster("unit")}),
    ],
)
def test_a_large_shuffled_table_is_judged_from_some_of_its_rows(session, codes, draw, fields):
    table = pd.DataFrame(draw(np.random.default_rng(2))).sample(frac=1, random_state=0)
    assert session.run("ols", table, **{"formula": "y ~ x"} | fields).warned == codes


def test_a_table_sorted_by_its_outcome_is_no_time_series(session):
    x, errors = np.random.default_rng(3).normal(size=(2, 500))
    assert not session.run("ols", pd.DataFrame({"x": x, "y": x + errors}).sort_values("y"), formula="y ~ x").warned


def test_an_omitted_quantity_is_no_identifier(session):
    random = np.random.default_rng(4)
    age = random.integers(20, 60, 1_000)
    table = {"age": age, "x": random.normal(age, 3), "y": random.normal(age)}
    assert not session.run("ols", table, formula="y ~ x").warned


def test_blanks_in_the_index_and_in_unused_columns_change_no_estimate(session):
    table = pd.DataFrame(tables.panel(30, 6, 0.9)(np.random.default_rng(5)))
    gaps = np.arange(180) % 7 == 0
    table["day"] = pd.to_datetime(table.t, unit="D").mask(gaps)
    table["name"] = table.unit.astype(str).mask(np.roll(gaps, 1))
    plain = session.run("ols", table, formula="y ~ x")
    indexed = session.run("ols", table, formula="y ~ x", index={"entity": "name", "time": "day"})
    assert indexed["x"] == approx(plain["x"])
    assert "serial_correlation" in indexed.warned


@pytest.mark.parametrize("scale", [1e-120, 1e120])
def test_units_change_no_warning(session, scale):
    table = pd.DataFrame(tables.cross_section(300, spread=np.abs)(np.random.default_rng(6)))
    assert session.run("ols", table.assign(y=table.y * scale), formula="y ~ x").warned == {"heteroskedasticity"}
