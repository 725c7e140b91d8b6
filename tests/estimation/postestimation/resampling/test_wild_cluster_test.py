"""Reference: every sign vector, refitted on dummies by plain least squares."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from estimation.contract.context import Context
from estimation.language.tree import Name
from estimation.models.linear.ols import OlsFit
from estimation.postestimation.resampling import wild_cluster_ols
from estimation.registry import METHODS

RANDOM = np.random.default_rng(8)
DATA = pd.DataFrame(
    {"g": np.arange(140) % 7, "a": RANDOM.integers(12, size=140), "b": RANDOM.integers(3, size=140)}
    | {name: RANDOM.normal(size=140) for name in ("x", "z", "y")}
    | {"w": RANDOM.uniform(0.5, 3, 140)}
)


def p_by_enumeration(effects, null):
    """Of x − 2z = null. The factor of the standard error is the same in every replicate, so it cancels."""
    root = np.sqrt(DATA["w"].to_numpy())
    dummies = [np.eye(12)[DATA[name]] for name in effects] or [np.ones(140)]
    x = np.column_stack([DATA["x"], DATA["z"] + 2 * DATA["x"], *dummies]) * root[:, None]
    y, solver = (DATA["y"] - null * DATA["x"]).to_numpy() * root, np.linalg.pinv(x)
    fitted = x[:, 1:] @ np.linalg.lstsq(x[:, 1:], y)[0]

    def t(outcome):
        return (
            solver[0] @ outcome / np.linalg.norm(np.bincount(DATA["g"], solver[0] * (outcome - x @ solver @ outcome)))
        )

    replicates = [t(fitted + (y - fitted) * np.array(signs)[DATA["g"]]) for signs in product([-1, 1], repeat=7)]
    return np.mean(np.abs(replicates) >= abs(t(y)) * (1 - 1e-9))


@pytest.mark.parametrize("dense", [256, 0])
@pytest.mark.parametrize("effects", ["", "g", "a", "ab", "gb"])
def test_p_value_and_interval(session, monkeypatch, effects, dense):
    monkeypatch.setattr(wild_cluster_ols, "_MOST_DENSE_CLUSTERS", dense)
    formula = "y ~ x + z" + (" | " + " + ".join(effects) if effects else "")
    fit = session.run("ols", DATA, formula=formula, weights="w", vcov={"type": "cluster", "by": ["g"]})
    job = session.run("wild_cluster_test", fit, null="x - 2 * z = 0.3", level=0.9)
    row = job["x-2*z"]
    assert job.statistics == {"clusters": 7, "replications": 128, "enumerated": True}
    assert row["std_error"] == approx(session.run("delta", fit, expressions={"d": "x - 2 * z"})["d"]["std_error"])
    assert row["p_value"] == p_by_enumeration(effects, 0.3)
    step = 1e-4 * row["std_error"]
    for end, outwards in ((row["conf_low"], -step), (row["conf_high"], step)):
        assert p_by_enumeration(effects, end + outwards) <= 0.1 < p_by_enumeration(effects, end - outwards)


def test_many_levels_in_two_sets_of_effects_take_another_route_to_the_same_t(session):
    random = np.random.default_rng(9)
    data = {name: random.integers(size, size=12_000) for name, size in (("a", 1_300), ("b", 1_100), ("g", 3))}
    data |= {"x": random.normal(size=12_000), "y": random.normal(size=12_000)}
    request = {"formula": "y ~ x | a + b", "vcov": {"type": "cluster", "by": ["g"]}}
    rebuilt = Context(session, METHODS).fit(session.run("ols", data, **request).id, OlsFit)
    sums = wild_cluster_ols.ClusterSums(rebuilt.sandwich, np.ones(1), rebuilt.sample.groups(Name("g")))
    signs = np.array([1.0, -1, 1])
    refit = rebuilt.with_outcome(rebuilt.regression.residuals * signs[sums.clusters.codes])
    t = wild_cluster_ols.bootstrap_t(sums.moments(signs[:, None]).T, 0.0)
    assert t == approx(refit.estimates / refit.covariance.std_errors)


def test_too_few_clusters_for_the_level_leave_the_interval_open(session):
    job = session.run("wild_cluster_test", session.run("ols", DATA, formula="y ~ x"), null="x", cluster="b")
    assert (job["x"]["conf_low"], job["x"]["conf_high"], job.warned) == (None, None, {"unbounded_interval"})


@pytest.mark.parametrize("effects", ["", "| a", "| a + g"])
@pytest.mark.parametrize("shift", [1e4, 1e5, 1e6])
def test_rounding_does_not_close_an_open_interval(session, effects, shift):
    fit = session.run("ols", DATA.assign(z=DATA["z"] + shift, y=DATA["y"] + 1e6), formula=f"y ~ x + z {effects}")
    (row,) = session.run("wild_cluster_test", fit, null="x - z = 1000", cluster="b").estimates
    assert (row["conf_low"], row["conf_high"]) == (None, None)
    assert row["p_value"] >= 2 / 2**3


@pytest.mark.parametrize("null", ["x * z = 0", "x = z", "1 = 1"])
def test_only_linear_restrictions_on_a_number_are_taken(session, null):
    fit = session.run("ols", DATA, formula="y ~ x + z")
    assert session.refusal("wild_cluster_test", fit, null=null, cluster="g").code == "invalid_request"
