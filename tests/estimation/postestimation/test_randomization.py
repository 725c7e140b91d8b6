"""References: SciPy's exact permutation test, and refits of every assignment by NumPy."""

from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

_random = np.random.default_rng(8)
D = pd.DataFrame({"village": np.arange(20) // 2, "x": _random.normal(size=20), "size": _random.uniform(1, 3, 20)})
D["block"], D["w"] = np.where(D.village < 4, "a", "b"), D.village.isin([0, 1, 2, 4, 5]) * 1
D["y"] = np.round(_random.normal(D.x + D.w / 2), 1)
DESIGN = {"treatment": "w", "strata": "block", "cluster": "village"}


@pytest.mark.parametrize("alternative", ["two_sided", "greater", "less"])
def test_a_difference_in_means_is_the_exact_permutation_test(session, alternative):
    d = D[3:14]
    job = session.run("randomization_test", session.run("ate", d, outcome="y", treatment="w"), alternative=alternative)

    def statistic(treated, controls, axis):
        gap = treated.mean(axis=axis) - controls.mean(axis=axis)
        return np.round({"two_sided": np.abs(gap), "greater": gap, "less": -gap}[alternative], 10)

    exact = stats.permutation_test((d.y[d.w == 1], d.y[d.w == 0]), statistic, alternative="greater")
    assert job.test("randomization")["p_value"] == approx(exact.pvalue)
    assert job.statistics == {"replications": 330, "enumerated": True}
    assert not job.estimates


@pytest.mark.parametrize(
    ("formula", "columns", "statistic"),
    [
        ("y ~ w + x | block", lambda w: [w, D.x, D.block == "a"], "estimate"),
        ("y ~ C(w) + x", lambda w: [w, D.x], "t"),
        ("y ~ w * x", lambda w: [w, D.x, w * D.x], "estimate"),
    ],
)
def test_every_assignment_of_clusters_within_strata_is_refitted(session, formula, columns, statistic):
    job = session.run(
        "randomization_test", session.run("ols", D, formula=formula, weights="size"), **DESIGN, statistic=statistic
    )
    expected, root = [], np.sqrt(D["size"].to_numpy())
    for first, second in product(combinations(range(4), 3), combinations(range(4, 10), 2)):
        x = np.column_stack([*columns(D.village.isin(first + second) * 1), np.ones(20)]) * root[:, None]
        slopes, (rss,), *_ = np.linalg.lstsq(x, D.y * root)
        std_error = np.sqrt(rss / (20 - x.shape[1]) * np.linalg.inv(x.T @ x)[0, 0])
        expected.append(slopes[0] / (std_error if statistic == "t" else 1))
    assert sorted(job.table("draws").statistic) == approx(sorted(expected))
    assert job.test("randomization")["statistic"] == approx(expected[0])
    assert job.test("randomization")["p_value"] == approx(np.mean(np.abs(expected) >= abs(expected[0])))


def test_random_assignments_keep_the_design_and_count_the_observed_one(session):
    fit = session.run("ate", D, outcome="y", treatment="w", covariates="x")
    every = session.run("randomization_test", fit, **DESIGN).table("draws").statistic
    job = session.run("randomization_test", fit, **DESIGN, replications=59, seed=1)
    draws = job.table("draws").statistic
    assert set(draws) <= set(every) and draws.nunique() > 25
    assert job.test("randomization")["p_value"] == approx((1 + sum(draws.abs() >= abs(fit["ate"]["estimate"]))) / 60)
    assert job.statistics == {"replications": 59, "enumerated": False}


def test_failed_refits_are_left_out(session):
    d = D.assign(other=D.village.isin([1, 2, 3, 8, 9]))
    job = session.run("randomization_test", session.run("ols", d, formula="y ~ other + w"), **DESIGN)
    assert (job.statistics["replications"], job.table("draws").statistic.isna().sum()) == (59, 1)
    assert "failed_replications" in job.warned


def test_permuting_within_the_clusters_of_a_fit_warns(session):
    fit = session.run("ate", D, outcome="y", treatment="w", vcov={"type": "cluster", "by": ["village"]})
    (notice,) = session.run("randomization_test", fit, replications=300, seed=1).warnings
    assert notice["code"] == "clusters_ignored"
    assert session.submit(notice["remedy"]).statistics == {"replications": 252, "enumerated": True}


@pytest.mark.parametrize(
    ("fit", "fields", "code"),
    [
        ({}, {"treatment": None}, "invalid_request"),
        ({"formula": "y ~ x"}, {}, "invalid_request"),
        ({"formula": "I(y - w) ~ w"}, {}, "invalid_request"),
        ({"formula": "y ~ w + b", "columns": {"a": "w * x", "b": "2 * a"}}, {}, "invalid_request"),
        ({}, {"treatment": "x"}, "invalid_values"),
        ({}, {"cluster": "block"}, "invalid_values"),
        ({"columns": {"high": "x > 0"}}, {"cluster": "village", "strata": "high"}, "invalid_values"),
        ({"columns": {"earlier": "lag(village)"}}, {"strata": "earlier"}, "invalid_values"),
        ({}, {"strata": "village"}, "not_identified"),
        ({}, {"strata": "county"}, "unknown_column"),
        ({}, {"term": "z"}, "unknown_term"),
    ],
    ids=str,
)
def test_refusals(session, fit, fields, code):
    job = session.run("ols", D, **{"formula": "y ~ w + x"} | fit)
    assert session.refusal("randomization_test", job, **{"treatment": "w"} | fields).code == code
