"""mean_test, proportion_test and power. References: SciPy, statsmodels and R (see reference.R)."""

import json
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from statsmodels.stats.power import TTestIndPower
from statsmodels.stats.proportion import proportion_confint

from estimation.models.descriptive.planned_tests import planned_test
from estimation.models.descriptive.power import PowerRequest
from tests.support.session import r_data

REFERENCE = json.loads((Path(__file__).parent / "reference.json").read_text())


@pytest.mark.parametrize("alternative", ["two_sided", "less", "greater"])
def test_welch_and_fisher(session, alternative):
    teeth = r_data("datasets/ToothGrowth")
    juice, vitamin = (teeth["len"][teeth["supp"] == level] for level in ("OJ", "VC"))
    side = alternative.replace("_", "-")
    means = session.run("mean_test", teeth, variable="len", group="supp", null_value=1, alternative=alternative)
    welch = stats.ttest_ind(juice - 1, vitamin, equal_var=False, alternative=side)
    assert (means["difference"]["p_value"], means.test("mean_test")["df"]) == approx((welch.pvalue, welch.df))
    shares = session.run("proportion_test", teeth, variable="len > 20", group="supp", alternative=alternative)
    counts = [[(values > 20).sum(), (values <= 20).sum()] for values in (juice, vitamin)]
    assert shares.test("exact")["p_value"] == approx(stats.fisher_exact(counts, side).pvalue)


@pytest.mark.parametrize(("interval", "name"), [("exact", "beta"), ("wilson", "wilson"), ("wald", "normal")])
def test_intervals_of_a_proportion(session, interval, name):
    row = session.run("proportion_test", successes=1, trials=12, interval=interval)["proportion"]
    assert (row["conf_low"], row["conf_high"]) == approx(proportion_confint(1, 12, method=name))


def test_power_of_two_means_in_each_direction(session):
    expected = TTestIndPower().power(0.4, 60, 0.05)
    assert session.run("power", test="two_means", n=60, effect=2, sd=5).statistics["power"] == approx(expected)
    assert session.run("power", test="two_means", n=60, power=expected, sd=5).statistics["effect"] == approx(2)
    assert session.run("power", test="two_means", effect=2, power=expected - 1e-9, sd=5).statistics["n"] == 60


@pytest.mark.parametrize(("alternative", "effect"), [("two_sided", 0.12), ("two_sided", -0.1), ("less", -0.15)])
def test_exact_sample_size_is_the_first_that_reaches_the_target(session, alternative, effect):
    def by_enumeration(n):
        x, size = np.arange(n + 1), 0.025 if alternative == "two_sided" else 0.05
        rejects = stats.binom.cdf(x, n, 0.3) <= size
        if alternative == "two_sided":
            rejects |= stats.binom.sf(x - 1, n, 0.3) <= size
        return stats.binom.pmf(x[rejects], n, 0.3 + effect).sum()

    first = next(n for n in range(1, 500) if by_enumeration(n) >= 0.8)
    found = session.run("power", test="proportion", null_value=0.3, effect=effect, power=0.8, alternative=alternative)
    assert (found.statistics["n"], found.statistics["power"]) == approx((first, by_enumeration(first)))


@pytest.mark.parametrize(
    ("method", "fields"),
    [
        ("power", {"test": "mean", "effect": 0, "power": 0.8}),
        ("power", {"test": "mean", "effect": -1, "power": 0.8, "alternative": "greater"}),
        ("power", {"test": "proportion", "effect": 0, "power": 0.8}),
        ("power", {"test": "proportion", "n": 3, "power": 0.8}),
        ("power", {"test": "proportion", "n": 30, "effect": 0.6}),
        ("power", {"test": "mean", "n": 30, "effect": 1, "threshold": 0.2}),
        ("proportion_test", {"successes": 3, "trials": 9, "where": "x > 0"}),
        ("power", {"test": "two_proportions", "n": 30, "effect": 0.5}),
        ("power", {"test": "two_proportions", "n": 30, "effect": 0.1, "distribution": "exact"}),
        ("proportion_test", {"successes": 3}),
        ("proportion_test", {"successes": 3, "trials": 9, "ref": "a"}),
    ],
)
def test_requests_that_cannot_be_honored(session, method, fields):
    assert session.refusal(method, **fields).code == "invalid_request"


def test_the_exact_interval_of_a_rare_event(session):
    """With one success the lower bound solves 1 − (1 − p)^n = 0.025."""
    row = session.run("proportion_test", successes=1, trials=10**9)["proportion"]
    assert row["conf_low"] == approx(-np.expm1(np.log(0.975) / 10**9), rel=1e-9, abs=0)


@pytest.mark.parametrize("method", ["mean_test", "proportion_test"])
def test_a_constant_group_says_why_it_has_no_statistic(session, method):
    job = session.run(method, {"x": [1, 1, 0, 1, 0], "g": [*"aabbb"]}, variable="x", group="g")
    assert (job.estimates[1]["statistic"], job.warned) == (None, {"zero_variance"})


def test_the_power_of_two_proportions_equals_power_prop_test(session):
    def solved(**fields):
        return session.run("power", test="two_proportions", null_value=0.2, **fields).statistics

    assert solved(n=400, effect=-0.03)["power"] == approx(REFERENCE["power"])
    assert solved(power=0.9, effect=0.03)["n"] == REFERENCE["n"]
    assert solved(n=400, power=0.8, alternative="greater")["effect"] == approx(REFERENCE["effect"])


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"alternative": "greater", "threshold": 0.305},
        {"power": 0.06},
        {"null_value": 0.001, "effect": 0.001},
        {"null_value": 0.998, "effect": 0.001},
    ],
)
def test_skipping_sizes_finds_the_same_n_as_trying_them_all(session, fields):
    request = {"method": "power", "test": "proportion", "null_value": 0.3, "effect": 0.01, "power": 0.8} | fields
    sizes = np.arange(1, 30_000)
    powers = planned_test(PowerRequest.read(request)).power(sizes, request["effect"])
    assert session.submit(request).statistics["n"] == sizes[powers >= request["power"]][0]


def test_a_tiny_effect_gets_an_exact_sample_size_close_to_the_normal_one(session):
    exact, normal = (
        session.run("power", test="proportion", effect=1e-4, power=0.8, distribution=each).statistics["n"]
        for each in ("exact", "normal")
    )
    assert exact == approx(normal, rel=1e-4)


@pytest.mark.parametrize("by", [None, ["dose"]])
@pytest.mark.parametrize("method", ["mean_test", "proportion_test"])
def test_ref_names_the_group_that_is_subtracted(session, method, by):
    def difference(**fields):
        job = session.run(method, "datasets/ToothGrowth", variable="len > 24", group="supp", where="dose > 1", **fields)
        return job["difference"]["estimate"], job["difference"]["p_value"]

    estimate, p_value = difference(alternative="less")
    assert estimate != 0 and difference(ref="OJ", alternative="greater", by=by) == approx((-estimate, p_value))
    assert difference(ref="VC", alternative="less", by=by) == approx((estimate, p_value))
    assert (
        session.refusal(method, "datasets/ToothGrowth", variable="len > 9", group="supp", ref=1).code
        == "invalid_values"
    )
