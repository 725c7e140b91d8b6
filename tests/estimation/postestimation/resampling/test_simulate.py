"""References: the known moments of each law, and studies without chance."""

import numpy as np
import pytest
from pytest import approx

from estimation.postestimation.resampling.table_generator import TableGenerator

OLS = {"method": "ols", "formula": "y ~ x"}


@pytest.mark.parametrize(
    ("law", "mean", "variance"),
    [
        ("rnorm(sd = 2, mean = 1)", 1, 4),
        ("runif(2, 8)", 5, 3),
        ("rt(10)", 0, 1.25),
        ("rchisq(3)", 3, 6),
        ("rexp(4)", 0.25, 0.0625),
        ("rcauchy(1, 2) < 3", 0.75, 0.1875),
        ("rbinom(10, 0.2)", 2, 1.6),
        ("rpois(3)", 3, 3),
        ("rnorm() - rnorm()", 0, 2),
        ("ar(rnorm(), 0.5)", 0, 4 / 3),
    ],
)
def test_laws(law, mean, variance):
    x = TableGenerator(100_000, None, False, {"x": law}).draw(np.random.default_rng(10))["x"].to_numpy()
    assert (x.mean(), x.var()) == approx((mean, variance), rel=0.03, abs=0.02)


def test_a_panel_starts_anew_in_each_group():
    table = TableGenerator(5, 2, True, {"x": "ar(1, 0.5)", "first": "per_group(x + group)", "before": "lag(x)"})
    assert table.draw(np.random.default_rng(0)).to_pydict() == {
        "t": [1, 2, 3, 1, 2],
        "group": [1, 1, 1, 2, 2],
        "x": [1, 1.5, 1.75, 1, 1.5],
        "first": [2, 2, 2, 3, 3],
        "before": [None, 1, 1.5, None, 1],
    }


def test_summaries_follow_from_the_draws(session):
    variables = {"x": "rnorm()", "z": "x + rnorm()", "y": "x + z + rnorm()"}
    fits = {"short": OLS, "long": OLS | {"formula": "y ~ x + z"}}
    job = session.run(
        "simulate", n=50, replications=400, variables=variables, fits=fits, truth={"x": 1, "long/z": 1}, seed=11
    )
    draws, short = job.table("draws")["short/x"], job["short/x"]
    assert (short["bias"], short["sd"], short["rmse"]) == approx(
        (draws.mean() - 1, draws.std(), np.sqrt(((draws - 1) ** 2).mean()))
    )
    assert (short["bias"], short["coverage"], job["long/x"]["coverage"]) == approx((1, 0, 0.95), abs=0.04)
    assert "coverage" not in job["long/Intercept"]
    assert list(job.table("tests")["test"]) == ["short/f_overall", "long/f_overall"]


def test_failed_fits_are_counted(session):
    variables = {"x": "rnorm()", "y": "rbinom(1, logistic(2 * x))"}
    job = session.run(
        "simulate", n=8, replications=60, variables=variables, fits={"a": OLS | {"method": "logit"}}, seed=12
    )
    assert 0 < job["a/x"]["failed"] == job.table("draws")["a/x"].isna().sum()
    assert "failed_replications" in job.warned


@pytest.mark.parametrize(
    ("fields", "code"),
    [
        ({"variables": {"x": "rnorm(sd = -1)", "y": "x"}}, "invalid_values"),
        ({"variables": {"x": "rt()", "y": "x"}}, "invalid_formula"),
        ({"fits": {"a": OLS | {"formula": "y ~ rnorm()"}}}, "invalid_formula"),
        ({"fits": {"a": OLS | {"formula": "y ~ w"}}}, "unknown_column"),
        ({"fits": {"a": OLS | {"dataset": "ds_0"}}}, "invalid_request"),
        ({"fits": {"a": {"method": "delta"}}}, "invalid_request"),
        ({"truth": {"b/x": 1}}, "unknown_term"),
        ({"n": 2}, "too_few_observations"),
        ({"n": 2**31 - 1}, "limit_exceeded"),
    ],
)
def test_refusals(session, fields, code):
    study = {"n": 9, "replications": 3, "variables": {"x": "rnorm()", "y": "rnorm()"}, "fits": {"a": OLS}}
    assert session.refusal("simulate", **study | fields).code == code


def test_a_study_without_chance_has_no_spread_and_says_so(session):
    fits = {"a": {"method": "ols", "formula": "y ~ t"}}
    job = session.run("simulate", n=20, replications=10, variables={"y": "sqrt(t)"}, fits=fits)
    assert (list(job.column("sd")), job["a/t"]["p_value"], job.warned) == ([0, 0], None, {"zero_variance"})
