"""Newey-West, Driscoll-Kraay and hc4 against their sums over all pairs."""

import numpy as np
import pandas as pd
import pytest

from tests.support import textbook
from tests.support.session import r_data
from tests.support.textbook import assert_same_covariance, differences, reference_for, vcov_of

R = reference_for(__file__)

INDEX = {"entity": "unit", "time": "year"}


@pytest.fixture(scope="module")
def table():
    """A shuffled panel with gaps, in which no unit has the years 10 to 14."""
    random = np.random.default_rng(3)
    unit, year = np.divmod(np.arange(400), 100)
    table = pd.DataFrame({"unit": unit, "year": year, "x": random.lognormal(size=400), "w": random.uniform(1, 3, 400)})
    table["y"] = random.normal(np.sin(year / 3))
    return table[(year < 10) | (year > 14)].sample(300, random_state=0)


def by_all_pairs(table, pair_weights):
    y, x = np.hsplit(textbook.design(table, ["y", "x"], ["unit"], "w")[0], [1])
    return textbook.sandwich(x, (y - x @ textbook.solve(x, y))[:, 0], pair_weights)


def fit(session, table, vcov, index=INDEX):
    return session.run("ols", table, formula="y ~ x | unit", weights="w", vcov=vcov, index=index)


@pytest.mark.parametrize("lags", [None, 0, 1, 7, 40, 5_000])
def test_distance_goes_by_periods(session, table, lags):
    periods = table.year.nunique()
    used = int(periods**0.25) if lags is None else lags
    weights = textbook.bartlett(table.year, used)

    job = fit(session, table, {"type": "newey_west", "lags": lags})
    assert job.vcov == {"type": "newey_west", "lags": used, "small_sample": True, "df": 295}
    assert_same_covariance(vcov_of(job), 300 / 295 * by_all_pairs(table, weights * (differences(table.unit) == 0)))

    job = fit(session, table, {"type": "driscoll_kraay", "lags": lags})
    assert job.vcov == {"type": "driscoll_kraay", "lags": used, "small_sample": True, "df": periods - 1}
    assert_same_covariance(vcov_of(job), periods / (periods - 1) * 299 / 295 * by_all_pairs(table, weights))
    assert ("lags_too_long" in job.warned) == (used >= 40)


def test_without_times_each_entitys_rows_are_consecutive(session, table):
    job = fit(session, table, {"type": "newey_west", "lags": 3, "small_sample": False}, {"entity": "unit"})
    weights = textbook.bartlett(table.groupby("unit").cumcount(), 3) * (differences(table.unit) == 0)
    assert_same_covariance(vcov_of(job), by_all_pairs(table, weights))


def test_hc4_counts_the_fixed_effects_in_leverages_and_in_k(session, table):
    x, absorbed = textbook.design(table, ["x"], ["unit"], "w")
    h = np.diag(absorbed + textbook.hat(x))
    weights = np.diag((1 - h) ** -np.minimum(4, 300 * h / 5))
    assert_same_covariance(vcov_of(fit(session, table, "hc4")), by_all_pairs(table, weights))


@pytest.mark.parametrize(
    ("fields", "code"),
    [
        ({"vcov": "newey_west", "index": {"time": "year"}}, "duplicate_index"),
        ({"vcov": "driscoll_kraay"}, "invalid_request"),
        ({"vcov": "driscoll_kraay", "index": INDEX, "where": "year == 3"}, "too_few_clusters"),
        ({"vcov": {"type": "newey_west", "lags": -1}}, "invalid_request"),
    ],
)
def test_refusals(session, table, fields, code):
    assert session.refusal("ols", table, formula="y ~ 1", **fields).code == code


@pytest.mark.parametrize(
    ("model", "method", "formula"),
    [
        ("ols", "ols", "inflation ~ unemp + tbill"),
        ("mean", "ols", "unemp ~ 1"),
        ("iv", "iv", "inflation ~ unemp | tbill ~ interest + log(m1)"),
        ("logit", "logit", "I(inflation > 4) ~ unemp + tbill"),
    ],
)
@pytest.mark.parametrize(
    ("name", "lags", "prewhite"), [("auto", "auto", False), ("auto_prewhite", "auto", True), ("six_prewhite", 6, True)]
)
def test_automatic_lags_and_prewhitening_agree_with_sandwich(session, model, method, formula, name, lags, prewhite):
    vcov = {"type": "newey_west", "lags": lags, "prewhite": prewhite, "small_sample": False}
    job = session.run(method, r_data("AER/USMacroG")[1:], formula=formula, vcov=vcov)
    assert job.column("std_error") == pytest.approx(R["newey_west"][model][name], rel=1e-6)
    assert isinstance(job.vcov["lags"], int)


def test_prewhitening_needs_consecutive_periods(session, table):
    fields = {"vcov": {"type": "newey_west", "prewhite": True}, "index": INDEX, "where": "year in [1, 3, 5, 7]"}
    assert session.refusal("ols", table, formula="y ~ x", **fields).code == "too_few_observations"
