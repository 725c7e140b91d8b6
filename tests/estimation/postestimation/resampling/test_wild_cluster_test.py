"""Reference: every sign vector, refitted on dummies by plain least squares."""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from estimation.contract.context import Context
from estimation.language.tree import Name
from estimation.models.linear.ols import OlsFit
from estimation.postestimation.resampling import cluster_totals
from estimation.postestimation.resampling.wild_cluster_ols import WildClusterOls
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
    monkeypatch.setattr(cluster_totals, "_MOST_DENSE_CLUSTERS", dense)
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
    clusters = rebuilt.sample.groups(Name("g"))
    test = WildClusterOls(rebuilt.sandwich, np.ones(1), rebuilt.covariance.std_errors[0], clusters)
    signs = np.array([1.0, -1, 1])
    refit = rebuilt.with_outcome(rebuilt.regression.residuals * signs[clusters.codes])
    t = test.t_statistics(test.replicates(signs[:, None]).T, 0.0)
    assert t == approx(refit.estimates / refit.covariance.std_errors)


def test_too_few_clusters_for_the_level_leave_the_interval_open(session):
    job = session.run("wild_cluster_test", session.run("ols", DATA, formula="y ~ x"), null="x", cluster="b")
    assert (job["x"]["conf_low"], job["x"]["conf_high"]) == (None, None)
    (remedy,) = [notice["remedy"] for notice in job.warnings if notice["code"] == "unbounded_interval"]
    assert session.submit(remedy).statistics == {"clusters": 3, "replications": 9_999, "enumerated": False}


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


BY_G = {"vcov": {"type": "cluster", "by": ["g"]}}
PANEL = DATA.assign(t=np.arange(140) // 7, d=lambda frame: (frame.g < 3) & (frame.t >= 10), arm=DATA.g % 2)
INDEX = {"index": {"entity": "g", "time": "t"}}


@pytest.mark.parametrize(
    ("method", "fields", "term", "formula", "same_term"),
    [
        ("panel", {"formula": "y ~ x", "effects": "twoways"} | INDEX, "x", "y ~ x | g + t", "x"),
        ("panel", {"formula": "y ~ x", "model": "first_difference"} | INDEX, "x", "diff(y) ~ diff(x)", "diff(x)"),
        ("did", {"outcome": "y", "treatment": "d", "estimator": "twfe"} | INDEX, "att", "y ~ d | g + t", "d"),
        ("ate", {"outcome": "y", "treatment": "arm"} | BY_G, "ate", "y ~ arm", "arm"),
    ],
)
def test_other_regressions_give_the_test_of_the_same_ols(session, method, fields, term, formula, same_term):
    job = session.run("wild_cluster_test", session.run(method, PANEL, **fields), null=f"{term} = 0.1")
    same = session.run("ols", PANEL, formula=formula, **INDEX, **BY_G)
    expected = session.run("wild_cluster_test", same, null=f"{same_term} = 0.1")
    assert job.estimates[0] | {"term": 0} == approx(expected.estimates[0] | {"term": 0}, rel=1e-5)
    assert "few_clusters" in same.warned - job.warned - expected.warned


def test_the_average_of_an_event_study_has_its_own_standard_error(session):
    fit = session.run("did", PANEL, outcome="y", treatment="d", estimator="event_study", window=[-2, 2], **INDEX)
    job = session.run("wild_cluster_test", fit, null="att = 0")
    assert job["att"]["std_error"] == approx(fit["att"]["std_error"])


IV = DATA.assign(q=RANDOM.normal(size=140), r=RANDOM.normal(size=140))
IV = IV.assign(p=IV.q + IV.r / 2 + IV.y + RANDOM.normal(size=140), s=IV.z - IV.r + RANDOM.normal(size=140))


def wre_p_by_enumeration(endogenous, instruments, effects, tested, null):
    """Both stages are refitted on dummies for every sign vector."""
    root = np.sqrt(IV["w"].to_numpy())[:, None]
    controls = np.column_stack([IV["x"], np.eye(12)[IV[effects]] if effects else np.ones(140)])
    x, q = (np.column_stack([IV[list(names)], controls]) * root for names in (endogenous, instruments))
    y, j, projection = IV["y"].to_numpy() * root[:, 0], [*endogenous, "x"].index(tested), q @ np.linalg.pinv(q)

    def t(outcome, regressors):
        solver = np.linalg.pinv(projection @ regressors)
        errors = outcome - regressors @ solver @ outcome
        return (solver[j] @ outcome - null) / np.linalg.norm(np.bincount(IV["g"], solver[j] * errors))

    free = np.linalg.pinv(projection @ np.delete(x, j, axis=1)) @ (y - null * x[:, j])
    restricted = np.insert(free, j, null)
    u = y - x @ restricted
    fitted = q @ np.linalg.lstsq(np.column_stack([q, u]), x)[0][:-1]
    replicates = []
    for signs in product([-1, 1], repeat=7):
        v = np.array(signs)[IV["g"]]
        drawn = fitted + v[:, None] * (x - fitted)
        replicates.append(t(drawn @ restricted + v * u, drawn))
    return np.mean(np.abs(replicates) >= abs(t(y, x)) * (1 - 1e-9))


@pytest.mark.parametrize(
    ("endogenous", "instruments", "effects", "tested"),
    [("p", "q", "", "p"), ("p", "qr", "a", "p"), ("p", "qr", "g", "x"), ("ps", "qrz", "a", "s")],
)
def test_iv_gets_the_wild_restricted_efficient_bootstrap(session, endogenous, instruments, effects, tested):
    formula = f"y ~ x {'| ' * bool(effects)}{effects} | {' + '.join(endogenous)} ~ {' + '.join(instruments)}"
    fit = session.run("iv", IV, formula=formula, weights="w", **BY_G)
    row = session.run("wild_cluster_test", fit, null=f"{tested} = 0.1", level=0.8)[tested]
    p_value = partial(wre_p_by_enumeration, endogenous, instruments, effects, tested)
    assert (row["std_error"], row["p_value"]) == approx((fit[tested]["std_error"], p_value(0.1)))
    step = 0.02 * row["std_error"]
    for end, outwards in ((row["conf_low"], -step), (row["conf_high"], step)):
        assert p_value(end + outwards) <= 0.2 < p_value(end - outwards)


def test_estimators_that_are_not_one_least_squares_or_two_stage_fit_are_refused(session):
    liml = session.run("iv", IV, formula="y ~ x | p ~ q + r", estimator="liml", **BY_G)
    staggered = session.run("did", PANEL, outcome="y", treatment="d", estimator="callaway_santanna", **INDEX)
    assert session.refusal("wild_cluster_test", liml, null="p").code == "invalid_request"
    assert session.refusal("wild_cluster_test", staggered, null="att").code == "invalid_request"


def test_varying_slopes_that_cross_the_clusters_equal_their_dummies(session):
    absorbed, written = (
        session.run("wild_cluster_test", session.run("ols", DATA, formula=formula, weights="w", **BY_G), null="x = 0.1")
        for formula in ("y ~ x | b[z]", "y ~ x + C(b) * z")
    )
    assert absorbed["x"] | {"term": 0} == approx(written["x"] | {"term": 0}, rel=1e-5)
