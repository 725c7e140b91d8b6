"""References: full refits, SciPy's BCa, and the analytic standard errors that each scheme converges to."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from scipy.signal import lfilter

from estimation import engine
from estimation.errors import Problem
from estimation.postestimation.resampling import replications, replicator
from estimation.registry import METHODS
from tests.support.session import r_data

BY_STATE = {"vcov": {"type": "cluster", "by": ["state"]}}
GUNS = {"formula": "log(violent) ~ law + density + log(income)", "weights": "population"}


@pytest.mark.parametrize("name", [name for name, method in METHODS.items() if "bootstrap" in method.capabilities])
def test_every_fitted_model_can_be_bootstrapped(session, name):
    fit = session.example(METHODS[name].example)
    job = session.run("bootstrap", fit, replications=30, seed=1)
    assert job.terms == fit.terms
    assert job.column("estimate") == approx(fit.column("estimate"))
    assert np.median(job.column("replications")) >= 27
    if "vcov" in fit.result.tables:
        assert 0.4 < np.nanmedian(job.column("std_error") / fit.column("std_error")) < 2.5


@pytest.mark.parametrize(
    ("model", "scheme"),
    [
        *(({}, scheme) for scheme in ("pairs", "block", "subsample", "residual", "wild", "parametric")),
        (BY_STATE | {"formula": "log(violent) ~ law + density | state"}, "cluster"),
        (BY_STATE | {"formula": "log(violent) ~ law + density | state + year"}, "wild"),
        (BY_STATE | {"restrictions": ["density + log(income) = 1"]}, "cluster"),
        ({"formula": "violent ~ density + (violent > 2900)"}, "pairs"),
    ],
)
def test_the_shortcut_gives_the_numbers_of_full_refits(session, monkeypatch, model, scheme):
    fit = session.run("ols", "AER/Guns", **GUNS | model)
    quick = session.run("bootstrap", fit, scheme=scheme, replications=40, seed=2).table("draws").to_numpy()
    monkeypatch.setattr(replicator, "shortcut_for", lambda scheme: None)
    full = session.run("bootstrap", fit, scheme=scheme, replications=40, seed=2).table("draws").to_numpy()
    assert quick == approx(full, rel=1e-8, nan_ok=True)


@pytest.mark.parametrize(
    ("scheme", "vcov"),
    [("pairs", "hc1"), ("subsample", "hc1"), ("wild", "hc0"), ("residual", "iid"), ("parametric", "iid")],
)
def test_each_scheme_approaches_its_analytic_standard_error(session, scheme, vcov):
    fit = session.run("ols", "AER/CPS1985", formula="wage ~ education + age", vcov=vcov)
    job = session.run("bootstrap", fit, scheme=scheme, replications=4_000, seed=3)
    assert job.column("std_error") == approx(fit.column("std_error"), rel=0.07)


def test_intervals_follow_from_the_draws(session):
    fit = session.run("ols", "datasets/cars", formula="dist ~ speed")
    jobs = {
        kind: session.run(
            "bootstrap", fit, interval=kind, replications=199, seed=4, expressions={"double": "2 * speed"}
        )
        for kind in ("percentile", "basic", "normal", "studentized")
    }
    ends = {kind: np.array([job["speed"]["conf_low"], job["speed"]["conf_high"]]) for kind, job in jobs.items()}
    draws, theta = np.sort(jobs["basic"].table("draws")["speed"]), fit["speed"]["estimate"]
    assert ends["percentile"] == approx(draws[[4, 194]])
    assert ends["basic"] == approx(2 * theta - draws[[194, 4]])
    assert ends["normal"] == approx(stats.norm.interval(0.95, theta, draws.std(ddof=1)))
    assert jobs["studentized"]["double"]["conf_low"] == approx(2 * ends["studentized"][0])
    assert jobs["basic"]["speed"]["bias_corrected"] == approx(2 * theta - draws.mean())


def test_bca_agrees_with_scipy_on_the_same_draws(session):
    wages = r_data("AER/CPS1985")["wage"].to_numpy()[:60]
    job = session.run(
        "bootstrap", session.run("ols", {"y": wages}, formula="y ~ 1"), interval="bca", replications=20_000, seed=5
    )
    earlier = stats.bootstrap([wages], np.mean, n_resamples=2, method="basic")
    earlier.bootstrap_distribution = job.table("draws")["Intercept"].to_numpy()
    expected = stats.bootstrap([wages], np.mean, n_resamples=0, bootstrap_result=earlier).confidence_interval
    assert (job["Intercept"]["conf_low"], job["Intercept"]["conf_high"]) == approx(tuple(expected), rel=1e-3)


@pytest.mark.parametrize("successes", [3, 5, 7, 11])
def test_bca_does_not_count_replicates_equal_to_the_estimate_as_below_it(session, successes):
    y = (np.arange(30) < successes) * 1.0
    job = session.run("bootstrap", session.run("ols", {"y": y}, formula="y ~ 1"), interval="bca", seed=5)
    counts, u = np.round(30 * job.table("draws")["Intercept"]), y - y.mean()
    z0, a = stats.norm.ppf(np.mean(counts < successes)), np.sum(u**3) / (6 * np.sum(u**2) ** 1.5)
    w = z0 + stats.norm.ppf([0.025, 0.975])
    expected = np.quantile(counts / 30, stats.norm.cdf(z0 + w / (1 - a * w)), method="weibull")
    assert [job["Intercept"]["conf_low"], job["Intercept"]["conf_high"]] == approx(expected)


def test_scale_keeps_its_units_in_a_replicate_that_drops_rows(session):
    random = np.random.default_rng(7)
    data = {"y": random.poisson(0.8, 120), "x": random.normal(size=120), "g": np.arange(120) // 6}
    raw, scaled = (session.run("poisson", data, formula=f"y ~ {x} | g") for x in ("x", "scale(x)"))
    draws = [
        session.run("bootstrap", fit, replications=20, seed=7).table("draws").iloc[:, 1] / fit.column("estimate")[0]
        for fit in (raw, scaled)
    ]
    assert list(draws[0]) == approx(list(draws[1]), rel=1e-5)


def test_wild_weights_go_by_row_where_the_fit_has_no_one_cluster_column(session):
    plain = session.run("ols", "AER/Guns", **GUNS)
    two_way = session.run("ols", "AER/Guns", **GUNS, vcov={"type": "cluster", "by": ["state", "year"]})
    by_row, job = (session.run("bootstrap", fit, scheme="wild", replications=20, seed=8) for fit in (plain, two_way))
    assert (job.estimates, job.warned & {"clusters_ignored"}) == (by_row.estimates, {"clusters_ignored"})


def test_a_block_of_all_rows_wraps_around_to_the_same_sample(session):
    job = session.run(
        "bootstrap", session.run("ols", "datasets/cars", formula="dist ~ speed"), scheme="block", block_length=50
    )
    assert job.column("std_error") == approx([0, 0], abs=1e-10)
    assert "one_block" in job.warned


def test_a_scheme_that_splits_a_panel_is_refused_on_arrival(session):
    fit = session.example(METHODS["panel"].example)
    with pytest.raises(Problem, match="does not suit"):
        engine.accept({"method": "bootstrap", "fit": fit.id, "scheme": "pairs"}, session)


@pytest.mark.parametrize(
    ("levels", "lacking"), [("abc", ["Intercept", "g[b]", "g[c]"]), ("cab", ["g[c]"])], ids=["base", "other"]
)
def test_a_replicate_without_a_level_keeps_the_terms_whose_meaning_stays(session, levels, lacking):
    random = np.random.default_rng(6)
    data = {"y": random.normal(size=30), "x": random.normal(size=30), "g": np.repeat(list(levels), [1, 15, 14])}
    fit = session.run("ols", data, formula="y ~ x + g")
    expressions = {"twice": "2 * x", "positive": "`g[c]` > 0"}
    job = session.run("bootstrap", fit, replications=300, seed=6, expressions=expressions)
    draws, failed = job.table("draws").iloc[:, 1:], job.statistics["failed"]
    assert failed == approx(300 * (29 / 30) ** 30, abs=30) and "failed_replications" in job.warned
    assert draws.isna().sum().to_dict() == {term: failed * (term in [*lacking, "positive"]) for term in job.terms}
    assert list(job.column("replications")) == list(draws.count())
    assert job.column("std_error") == approx(draws.std().to_numpy())
    assert np.linalg.eigvalsh(job.table("vcov").iloc[:, 1:])[0] > -1e-12


def test_an_event_study_keeps_the_replicates_that_lack_a_distant_event(session):
    index = {"entity": "sid", "time": "year"}
    fit = session.run(
        "did", "causaldata/castle", outcome="l_homicide", treatment="post", index=index, estimator="event_study"
    )
    job = session.run("bootstrap", fit, replications=40, seed=1)
    assert job.statistics["failed"] > 10 and job["att"]["replications"] == job["event[0]"]["replications"] == 40


def common_shocks(periods=150, entities=20):
    """A panel whose regressor and error each share a persistent shock across all entities."""
    random = np.random.default_rng(3)
    x, y = (
        np.repeat(lfilter([1], [1, -0.4], random.normal(size=periods)), entities)
        + random.normal(size=periods * entities)
        for _ in range(2)
    )
    return {"x": x, "y": y, "t": np.repeat(np.arange(periods), entities), "id": np.tile(np.arange(entities), periods)}


def smooth_fields(n=2_000):
    """Points on the globe whose regressor and error are each shared by the points within 40 km of a center."""
    random = np.random.default_rng(4)
    lat, lon, (center_lat, center_lon) = (
        random.uniform(0, 20, n),
        random.uniform(0, 20, n),
        random.uniform(0, 20, (2, 900)),
    )
    near = np.hypot(lat[:, None] - center_lat, lon[:, None] - center_lon) < 40 / 111
    x, y = near @ random.normal(size=900), near @ random.normal(size=900)
    return {name: np.repeat(values, 2) for name, values in {"x": x, "y": y, "lat": lat, "lon": lon}.items()}


PLACES = {"latitude": "lat", "longitude": "lon", "cutoff_km": 80}
PANEL = {"index": {"entity": "id", "time": "t"}, "vcov": "driscoll_kraay"}


@pytest.mark.parametrize(
    ("method", "data", "fields"),
    [
        ("ols", common_shocks, PANEL),
        ("panel", common_shocks, PANEL),
        ("ols", smooth_fields, {"vcov": {"type": "conley", **PLACES}}),
    ],
)
def test_blocks_keep_the_dependence_that_the_fit_allows_for(session, method, data, fields):
    fit = session.run(method, data(), formula="y ~ x", **fields)
    job = session.run("bootstrap", fit, replications=200, seed=1)
    assert job.statistics["scheme"] == "block" and "clusters_ignored" not in job.warned
    assert job["x"]["std_error"] == approx(fit["x"]["std_error"], rel=0.2)
    other = {"scheme": "cluster"} if method == "panel" else {"scheme": "pairs"}
    ignoring = session.run("bootstrap", fit, replications=200, seed=1, **other)
    assert ignoring["x"]["std_error"] < 0.65 * fit["x"]["std_error"]
    (remedy,) = [notice["remedy"] for notice in ignoring.warnings if notice["code"] == "clusters_ignored"]
    assert session.submit(remedy).estimates == job.estimates
    assert session.refusal("bootstrap", fit, interval="studentized").code == "invalid_request"


@pytest.mark.parametrize(
    ("fields", "code"),
    [
        ({"scheme": "block", "block_length": 50}, "one_block"),
        ({"interval": "bca", "expressions": {"gap": "abs(speed - 3.9324087591240877)"}}, "no_interval"),
    ],
)
def test_a_remedy_ends_its_warning(session, fields, code):
    fit = session.run("ols", "datasets/cars", formula="dist ~ speed")
    job = session.run("bootstrap", fit, replications=50, seed=1, **fields)
    (remedy,) = [notice["remedy"] for notice in job.warnings if notice["code"] == code]
    assert code not in session.submit(remedy).warned


def test_neither_the_length_nor_the_order_of_the_parts_changes_a_bit(session, monkeypatch):
    request = {"method": "bootstrap", "fit": session.run("ols", "AER/Guns", **GUNS).id, "replications": 900, "seed": 7}
    whole = session.submit(request)
    monkeypatch.setattr(replications, "_PART_SECONDS", 1e-6)
    count = len(engine.run(request, session).sizes)
    tables = {part: engine.run(request, session).run(part, lambda *_: None) for part in reversed(range(count))}
    assert count > 5
    assert engine.run(request, session).combine([tables[part] for part in range(count)]).envelope() == whole.envelope


@pytest.mark.parametrize(
    ("model", "fields", "code"),
    [
        ({}, {"weights": "webb"}, "invalid_request"),
        ({}, {"scheme": "cluster"}, "invalid_request"),
        ({}, {"scheme": "cluster", "cluster": "stat"}, "unknown_column"),
        ({"columns": {"c": "log(year - 1980)"}}, {"scheme": "cluster", "cluster": "c"}, "invalid_values"),
        ({"vcov": {"type": "cluster", "by": ["state", "year"]}}, {}, "invalid_request"),
        ({"index": {"entity": "state", "time": "year"}}, {"scheme": "block"}, "invalid_request"),
        ({}, {"expressions": {"density": "density"}}, "invalid_request"),
        ({}, {"scheme": "block", "block_length": 1_174}, "invalid_request"),
        ({}, {"replications": 1_000_001}, "limit_exceeded"),
    ],
)
def test_refusals(session, model, fields, code):
    assert session.refusal("bootstrap", session.run("ols", "AER/Guns", **GUNS | model), **fields).code == code
