"""A variance that is 0 by construction gives no p-value, and one that is merely small keeps its own."""

import numpy as np
import pytest
from pytest import approx

from tests.support.session import r_data


@pytest.mark.parametrize(
    ("formula", "vcov", "lost"),
    [
        ("invest ~ C(year) + firm", {"type": "cluster", "by": ["firm"]}, "firm["),
        ("invest ~ firm + C(year)", {"type": "cluster", "by": ["year"]}, "year["),
        ("invest ~ firm | year", {"type": "cluster", "by": ["firm"]}, "firm["),
        ("invest ~ firm", {"type": "cr2", "by": ["firm"]}, ""),
        ("invest ~ capital | firm", {"type": "conley", "axes": ["year"], "cutoff": 20}, ""),
        ("invest ~ firm + C(year)", {"type": "conley", "axes": ["year"], "cutoff": 0.5}, "year["),
        ("invest ~ C(year)", "driscoll_kraay", ""),
        ("invest ~ I(value < 6000)", "hc1", "Intercept"),
    ],
)
def test_scores_that_cancel_are_not_tested(session, formula, vcov, lost):
    job = session.run("ols", "AER/Grunfeld", formula=formula, vcov=vcov, index={"time": "year"})
    wanted = [term for term in job.terms if term.startswith(lost)]
    assert [row["term"] for row in job.estimates if row["p_value"] is None and row["std_error"] == 0] == wanted
    assert [notice["terms"] for notice in job.warnings if notice["code"] == "zero_variance"] == [wanted]


def test_a_group_whose_errors_are_tiny_keeps_its_standard_error(session):
    group = np.arange(100) % 2
    y = np.random.default_rng(0).normal(0, np.where(group, 1, 1e-8))
    job = session.run("ols", {"y": y, "group": group}, formula="y ~ 0 + C(group)", vcov="hc2")
    assert job["group[0]"]["std_error"] == approx(y[group == 0].std(ddof=1) / np.sqrt(50), abs=0, rel=1e-6)
    assert "zero_variance" not in job.warned


def test_an_instrument_that_is_one_of_two_clusters_tests_nothing(session):
    firms = r_data("AER/Grunfeld").query("firm in ['IBM', 'Chrysler']")
    job = session.run("iv", firms, formula="invest ~ 1 | value ~ firm", vcov={"type": "cluster", "by": ["firm"]})
    assert job["value"]["p_value"] is job.test("first_stage[value]")["p_value"] is None
    assert job.statistics["anderson_rubin_pieces"] is None
    assert {"zero_variance", "not_testable"} <= job.warned


@pytest.mark.parametrize("seed", range(6))
def test_a_lone_term_that_rests_on_one_row_has_no_test(session, seed):
    y, x = np.random.default_rng(seed).normal(size=(2, 6))
    job = session.run("ols", {"y": y, "x": x * (np.arange(6) == 2)}, formula="y ~ 0 + x", vcov="hc1")
    assert (job["x"]["std_error"], job["x"]["p_value"], "zero_variance" in job.warned) == (0, None, True)
