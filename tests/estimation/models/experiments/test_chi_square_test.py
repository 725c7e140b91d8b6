"""`chi_square_test`, against SciPy."""

import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from tests.support.session import r_data


def test_independence_from_rows_and_from_counts(session):
    data, names = r_data("AER/CPS1985"), ["occupation", "sector"]
    crossed = pd.crosstab(data.occupation, data.sector)
    expected = stats.chi2_contingency(crossed, correction=False)
    counted = crossed.stack().rename("n").reset_index()
    for job in (
        session.run("chi_square_test", data, variables=names),
        session.run("chi_square_test", counted, variables=names, counts="n"),
    ):
        test = job.test("chi_square")
        assert (test["statistic"], test["df"], test["p_value"]) == approx((expected[0], expected[2], expected[1]))
        assert job.statistics == approx({"nobs": 534, "cramers_v": stats.contingency.association(crossed)})
        assert job.table("cells").expected.to_numpy() == approx(expected.expected_freq.ravel())
        assert job.warned == {"small_expected_counts"}


def test_a_level_that_is_never_counted_takes_no_degree_of_freedom(session):
    data = {"a": [*"xxyyzz"], "b": [*"pqpqpq"], "n": [10, 20, 30, 15, 0, 0]}
    test = session.run("chi_square_test", data, variables=["a", "b"], counts="n").test("chi_square")
    assert (test["statistic"], test["df"]) == approx((stats.chi2_contingency([[10, 20], [30, 15]], False)[0], 1))


def test_an_unseen_level_counts_zero_and_sorts_as_a_number(session):
    data = {"face": [2, 10, 10], "n": [30, 20, 25]}
    job = session.run("chi_square_test", data, variables=["face"], counts="n", expected={"10": 2, "2.0": 2, "3": 1})
    assert job.table("cells")[["face", "observed"]].to_numpy().tolist() == [[2, 30], [3, 0], [10, 45]]
    assert job.test("chi_square")["p_value"] == approx(stats.chisquare([30, 0, 45], [30, 15, 30]).pvalue)


@pytest.mark.parametrize(
    ("fields", "code"),
    [
        ({"variables": ["one"]}, "invalid_values"),
        ({"variables": ["a", "one"]}, "invalid_values"),
        ({"variables": ["a"], "counts": "n"}, "invalid_values"),
        ({"variables": ["a"], "expected": {"x": 1}}, "invalid_values"),
        ({"variables": ["a"], "expected": {"x": 1, "y": 0}}, "invalid_request"),
        ({"variables": ["a", "n"], "expected": {"x": 1, "y": 1}}, "invalid_request"),
        ({"variables": ["a", "a"]}, "invalid_request"),
    ],
)
def test_refusals(session, fields, code):
    assert session.refusal("chi_square_test", {"a": [*"xy"], "one": [1, 1], "n": [3, -1]}, **fields).code == code
