"""References: lme4, by reference.R, and the likelihood written with the full covariance matrix."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from tests.support.panels import assert_refit_matches_copies
from tests.support.session import r_data

REFERENCE = json.loads(Path(__file__).with_name("reference.json").read_text())
CHICKS, CAKES = "datasets/ChickWeight", "lme4/cake"
CASES = {
    "two_slopes": (CHICKS, "weight ~ Time * C(Diet)", [{"group": "Chick", "slopes": ["Time", "Time^2"]}], "reml"),
    "slope_by_ml": (CHICKS, "log(weight) ~ Time", [{"group": "Chick", "slopes": ["Time"]}], "ml"),
    "crossed": (CHICKS, "weight ~ 1", [{"group": name} for name in ("Time", "Chick", "Diet")], "reml"),
    "nested": (CAKES, "angle ~ temp + recipe", [{"group": "replicate"}, {"group": "recipe^replicate"}], "ml"),
    "singular": (CAKES, "angle ~ temp", [{"group": "recipe", "slopes": ["temp / 100 - 2"]}], "reml"),
}
SLOPE = {"formula": "y ~ x", "random": [{"group": "id", "slopes": ["x"]}]}


def schools(seed=0, groups=50, rows=400, slope_sd=0.7):
    """Groups of unequal size, some of a single row, in five `district`s."""
    random = np.random.default_rng(seed)
    id, x = (groups * random.random(rows) ** 2).astype(int), random.normal(size=rows)
    y = random.normal(random.normal(size=groups)[id] + random.normal(1, slope_sd, groups)[id] * x)
    return pd.DataFrame({"id": id, "district": id % 5, "x": x, "y": y})


@pytest.mark.parametrize("name", CASES)
def test_it_equals_lme4(session, name):
    (data, formula, random, estimator), expected = CASES[name], REFERENCE[name]
    job = session.run("mixed", data, formula=formula, random=random, estimator=estimator)
    for field in ("estimate", "std_error"):
        assert job.column(field) == approx(expected[field], rel=1e-4, abs=1e-8)
    assert job.statistics == approx(expected["statistics"] | {"nobs": len(r_data(data))}, rel=1e-6)
    assert sorted(job.table("variance_components").std_dev) == approx(expected["std_dev"], rel=1e-4, abs=1e-4)
    assert list(job.table("correlations").correlation) == approx(expected["correlation"], abs=1e-4)
    assert list(session.run("predict", job).table("predictions").prediction[:15]) == approx(
        expected["fitted"], rel=1e-5
    )
    assert ("boundary" in job.warned) == expected["is_singular"]


def test_many_nested_groups_have_the_likelihood_of_the_full_matrix(session):
    d = schools(groups=150).assign(pair=lambda d: d.id // 2, y=lambda d: d.y + np.sin(d.id // 2))
    job = session.run("mixed", d, formula="y ~ x", random=[{"group": "pair"}, {"group": "id"}], estimator="ml")
    variances = job.table("variance_components").set_index("grouping").std_dev ** 2
    parts = {name: variance * np.equal.outer(*[d[name].to_numpy()] * 2) for name, variance in variances.items()}
    covariance = sum(parts.values()) + job.statistics["sigma"] ** 2 * np.eye(len(d))
    residuals = d.y - job["Intercept"]["estimate"] - job["x"]["estimate"] * d.x
    assert job.statistics["log_likelihood"] == approx(stats.multivariate_normal(cov=covariance).logpdf(residuals))
    modes = job.table("random_effects").query("grouping == 'pair'")
    expected = pd.Series(parts["pair"] @ np.linalg.solve(covariance, residuals)).groupby(d.pair).first()
    assert list(modes.level) == list(map(str, expected.index))
    assert list(modes.estimate) == approx(list(expected))


def test_units_and_origins_change_nothing(session):
    d = schools()
    plain, job = (
        session.run("mixed", each, **SLOPE) for each in (d, d.assign(x=(d.x + 1e4) * 1e-9, y=d.y * 1e7 + 1e12))
    )
    assert job["x"]["statistic"] == approx(plain["x"]["statistic"], rel=1e-5)
    assert job.table("variance_components").std_dev[1] == approx(
        1e16 * plain.table("variance_components").std_dev[1], rel=1e-5
    )
    assert not job.warned


def test_a_new_level_or_no_random_effects_gives_the_fixed_part(session):
    job = session.run("mixed", schools(), **SLOPE)
    rows, modes = session.upload({"id": [3, 999], "x": [2.0, 2.0]}), job.table("random_effects").query("level == '3'")
    fixed = job.column("estimate") @ [1, 2]
    for fields, own in (({}, modes.estimate @ np.array([1, 2])), ({"random_effects": False}, 0)):
        predictions = session.run("predict", job, dataset=rows, **fields).table("predictions")
        assert list(predictions.prediction) == approx([fixed + own, fixed])


def test_a_group_drawn_twice_is_two_groups(session):
    assert_refit_matches_copies(session, "mixed", schools(), **SLOPE)


def test_restricted_likelihoods_of_different_formulas_are_not_compared(session):
    data = session.upload(schools())

    def compare(estimator, **smaller):
        fits = [session.run("mixed", data, **SLOPE | each, estimator=estimator).id for each in (smaller, {})]
        return {"fits": fits, "test": "likelihood_ratio"}

    assert session.run("compare", **compare("reml", random=[{"group": "id"}])).tests[0]["df"] == 2
    assert session.run("compare", **compare("ml", formula="y ~ 1")).tests[0]["df"] == 1
    assert session.refusal("compare", **compare("reml", formula="y ~ 1")).code == "not_comparable"
    assert session.refusal("compare", **compare("ml", random=[{"group": "district"}])).code == "not_comparable"


def test_an_omitted_random_slope_warns(session):
    job = session.run("mixed", schools(slope_sd=1.5), formula="y ~ x", random=[{"group": "id"}])
    (notice,) = job.warnings
    assert (notice["code"], notice["terms"]) == ("clustered_errors", ["x"])
    resampled = session.submit(notice["remedy"] | {"replications": 40, "seed": 1})
    assert resampled["x"]["std_error"] > 2 * job["x"]["std_error"]
    assert "few_clusters" in session.run("mixed", schools(), formula="y ~ x", random=[{"group": "district"}]).warned


@pytest.mark.parametrize(
    ("fields", "code"),
    [
        ({"vcov": "hc1"}, "invalid_request"),
        ({"random": [{"group": "id", "slopes": ["x"]}, {"group": "district"}]}, "invalid_request"),
        ({"formula": "y ~ x | id"}, "invalid_formula"),
        ({"random": [{"group": "id^town"}]}, "unknown_column"),
        ({"where": "id == 0"}, "not_identified"),
        ({"random": [{"group": "x"}]}, "not_identified"),
        ({"random": [{"group": "id"}, {"group": "id^district"}]}, "not_identified"),
        ({"random": [{"group": "id", "slopes": ["x", "2 * x"]}]}, "not_identified"),
        ({"formula": "district ~ x"}, "not_identified"),
    ],
    ids=str,
)
def test_refusals(session, fields, code):
    assert session.refusal("mixed", schools(), **SLOPE | fields).code == code
