import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import special, stats

from estimation.contract.context import Context
from estimation.contract.fit import GenerativeFit
from estimation.design.sample import Draw
from estimation.numerics import threads
from estimation.numerics.glm.families import FAMILIES
from estimation.registry import METHODS
from tests.support.session import r_data

LINKS = sm.families.links
PEERS = {
    "logit": sm.families.Binomial(),
    "probit": sm.families.Binomial(LINKS.Probit()),
    "cloglog": sm.families.Binomial(LINKS.CLogLog()),
    "poisson": sm.families.Poisson(),
}
BIRTHS = {"formula": "low ~ lwt + smoke", "columns": {"w": "ftv + 1"}, "weights": "w", "offset": "age / 50"}
every_family = pytest.mark.parametrize("method", PEERS)


def drawn(method, n=400, seed=0):
    random = np.random.default_rng(seed)
    d = pd.DataFrame(random.normal(size=(n, 3)), columns=["x", "z", "o"])
    d = d.assign(a=random.integers(8, size=n), b=random.integers(5, size=n), w=random.integers(1, 4, n), one=1.0)
    return d.assign(y=FAMILIES[method].draw((0.5 * d.x - 0.3 * d.z + 0.3 * d.o + 0.1 * d.a - 0.6).to_numpy(), random))


def by_statsmodels(method, d, x):
    model = sm.GLM(d.y, x, PEERS[method], offset=0.3 * d.o, freq_weights=d.w)
    return model.fit(start_params=model.fit().params, method="newton", tol=1e-13)


def cluster(*columns):
    return {"type": "cluster", "by": list(columns)}


def assert_same(job, other, terms=None, rtol=1e-7):
    for term in terms or job.terms:
        assert_allclose(*([each[term]["estimate"], each[term]["std_error"]] for each in (job, other)), rtol=rtol)


@pytest.mark.parametrize("method", ["logit", "probit", "cloglog"])
def test_binary_models_match_r(session, reference, method):
    estimates, errors, deviance, null_deviance = reference["binary"][method].values()
    job = session.run(method, "MASS/birthwt", **BIRTHS, vcov="expected")
    assert_allclose([job.column("estimate"), job.column("std_error")], [estimates, errors], rtol=1e-6)
    assert job.statistics == pytest.approx(
        {
            "nobs": 189,
            "log_likelihood": -deviance / 2,
            "null_log_likelihood": -null_deviance / 2,
            "deviance": deviance,
            "pseudo_r2": 1 - deviance / null_deviance,
            "aic": deviance + 6,
            "bic": deviance + 3 * np.log(189),
        }
    )
    ratio = job.test("likelihood_ratio")
    assert (ratio["statistic"], ratio["df"]) == (pytest.approx(null_deviance - deviance), 2)


@pytest.mark.parametrize("vcov", [{"type": "newey_west", "lags": 3}, cluster("age")])
def test_dependent_rows_match_sandwich_and_inference_stays_normal(session, reference, vcov):
    errors = reference["dependent_rows"][vcov["type"]]
    job = session.run("logit", "MASS/birthwt", **BIRTHS, vcov=vcov, level=0.9)
    assert_allclose(job.column("std_error"), errors, rtol=1e-7)
    assert_allclose(job.column("p_value"), 2 * stats.norm.sf(np.abs(job.column("statistic"))))
    assert_allclose(job.column("conf_high") - job.column("estimate"), stats.norm.ppf(0.95) * job.column("std_error"))
    assert job.test("wald_slopes")["distribution"] == "chi2"


def test_poisson_matches_r(session, reference):
    request = {"formula": 'Claims ~ District + I(Age == ">35")', "offset": "log(Holders)", "weights": "District"}
    job, robust = (session.run("poisson", "MASS/Insurance", **request, vcov=vcov) for vcov in ("iid", "hc1"))
    wanted = reference["poisson"]
    assert_allclose([job.column("estimate"), job.column("std_error")], [wanted["estimate"], wanted["std_error"]])
    assert_allclose(robust.column("std_error"), wanted["hc1"])
    for name in ("log_likelihood", "deviance", "dispersion"):
        assert job.statistics[name] == pytest.approx(wanted[name], rel=1e-7)
    assert job.test("likelihood_ratio")["statistic"] == pytest.approx(wanted["null_deviance"] - wanted["deviance"])
    assert ("overdispersion" in job.warned, "overdispersion" in robust.warned) == (True, False)


@pytest.mark.parametrize("method", ["logit", "probit", "cloglog"])
def test_binary_models_with_effects_match_fixest(session, reference, method):
    estimates, errors, *criteria = reference["binary_effects"][method].values()
    job = session.run(method, "wooldridge/wagepan", formula="union ~ married + lwage | nr + year", vcov="expected")
    assert_allclose([job.column("estimate"), job.column("std_error")], [estimates, errors], rtol=1e-6)
    assert_allclose([job.statistics["aic"], job.statistics["bic"]], criteria)
    assert (job.sample["used"], job.sample["dropped"]["no_variation"]) == (1968, 2392)
    assert job.warned >= {"no_variation", "incidental_parameters"}
    assert [test["name"] for test in job.tests] == ["wald_slopes"]


@pytest.mark.parametrize(
    ("name", "vcov"), [("state", cluster("state")), ("state_year", cluster("state", "year")), ("hc1", "hc1")]
)
def test_poisson_of_a_rate_with_effects_matches_fixest(session, reference, name, vcov):
    estimates, log_likelihood, deviance, errors = reference["poisson_effects"].values()
    formula = "murder ~ log(income) + law | state + year"
    job = session.run("poisson", "AER/Guns", formula=formula, weights="population", vcov=vcov)
    assert_allclose([job.column("estimate"), job.column("std_error")], [estimates, errors[name]])
    assert_allclose([job.statistics["log_likelihood"], job.statistics["deviance"]], [log_likelihood, deviance])


@every_family
@pytest.mark.parametrize("effects", ["", "a + b"])
def test_covariances_follow_from_statsmodels_hessian_and_scores(session, method, effects):
    d = drawn(method)
    x = d[["x", "z", "one"]]
    if effects:
        x = x.join(pd.get_dummies(d[["a", "b"]].astype(str), drop_first=True, dtype=float))
    peer, w, (n, k) = by_statsmodels(method, d, x), d[["w"]].to_numpy(), x.shape
    unweighted = sm.GLM(d.y, x, PEERS[method], offset=0.3 * d.o).score_obs(peer.params)
    bread = np.linalg.inv(-peer.model.hessian(peer.params, observed=True))
    robust = bread @ (w * unweighted).T @ (w * unweighted) @ bread
    wanted = {"iid": bread, "hc0": robust, "hc1": robust * n / (n - k)}
    wanted |= {} if effects else {"opg": np.linalg.inv(unweighted.T @ (w * unweighted))}
    formula, b = f"y ~ x + z | {effects}".rstrip("| "), peer.params.to_numpy()[:2]
    for vcov, matrix in wanted.items():
        job = session.run(method, d, formula=formula, weights="w", offset="0.3 * o", vcov=vcov)
        assert_allclose(job.column("estimate")[-2:], b)
        assert_allclose(job.table("vcov")[["x", "z"]][-2:], matrix[:2, :2], rtol=1e-6)
        assert job.test("wald_slopes")["statistic"] == pytest.approx(b @ np.linalg.solve(matrix[:2, :2], b))
        assert job.statistics["aic"] == pytest.approx(2 * k - 2 * peer.llf)
        assert ("sandwich_not_a_remedy" in job.warned) == (method != "poisson" and vcov.startswith("hc"))


@every_family
@pytest.mark.parametrize("offset", [None, "o"])
def test_the_null_model_is_a_constant_with_the_same_weights_and_offset(session, method, offset):
    full, null = (
        session.run(method, drawn(method), formula=formula, weights="w", offset=offset)
        for formula in ("y ~ x | a", "y ~ 1")
    )
    assert full.statistics["null_log_likelihood"] == pytest.approx(null.statistics["log_likelihood"], rel=1e-12)
    assert null.tests == []


@every_family
def test_a_weight_acts_as_that_many_rows(session, method):
    d = drawn(method)
    for vcov in ("iid", "expected", "opg"):
        weighted = session.run(method, d, formula="y ~ x + z", weights="w", vcov=vcov)
        assert_same(weighted, session.run(method, d.loc[d.index.repeat(d.w)], formula="y ~ x + z", vcov=vcov))


@every_family
@pytest.mark.parametrize("formula", ["y ~ x + z", "y ~ x + z | a + b"])
@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_units_change_nothing(session, method, formula, unit):
    d = drawn(method)
    scaled = d.assign(x=(d.x + 1e4) * unit, z=d.z / unit, w=d.w * unit, y=d.y * (unit if method == "poisson" else 1))
    plain, job = (session.run(method, each, formula=formula, weights="w", vcov="hc0") for each in (d, scaled))
    for field in ("estimate", "std_error"):
        assert_allclose(job.column(field)[-2:] * [unit, 1 / unit], plain.column(field)[-2:], rtol=1e-8)


@every_family
def test_nearly_collinear_powers_keep_their_digits(session, method):
    d = drawn(method)
    centered, raw = (session.run(method, each, formula="y ~ x + x^2 + x^3") for each in (d, d.assign(x=d.x + 100)))
    assert_same(raw, centered, ["I(x^3)"], rtol=1e-6)


@pytest.mark.parametrize("method", ["logit", "poisson"])
def test_poorly_connected_effects_match_their_dummies(session, method):
    rows = np.arange(4000)
    d = drawn(method, 4000).assign(a=rows // 50, b=(rows + 25) // 50)
    absorbed, dummies = (session.run(method, d, formula=f"y ~ x + z {rest}") for rest in ("| a + b", "+ C(a) + C(b)"))
    assert_same(absorbed, dummies)
    assert absorbed.statistics == pytest.approx(dummies.statistics, rel=1e-9)


@pytest.mark.parametrize(("method", "formula"), [("probit", "y ~ x + z"), ("poisson", "y ~ x + z | a + b")])
def test_many_rows_reach_the_maximum_whatever_the_threads(session, monkeypatch, method, formula):
    d, jobs = drawn(method, 140_000), []
    for budget in (1, 2):
        monkeypatch.setattr(threads, "_budget", lambda budget=budget: budget)
        jobs.append(session.run(method, d, formula=formula, weights="w", offset="0.3 * o"))
    assert jobs[0].estimates == jobs[1].estimates
    dummies = pd.get_dummies(d[["a", "b"]].astype(str), drop_first=True, dtype=float) if "|" in formula else d[[]]
    peer = by_statsmodels(method, d, d[["x", "z", "one"]].join(dummies))
    assert_allclose(jobs[0].column("estimate")[-2:], peer.params[:2], rtol=1e-9)
    assert_allclose(jobs[0].column("std_error")[-2:], peer.bse[:2], rtol=1e-7)


def test_a_row_far_in_the_tail_counts_in_full(session):
    d = drawn("probit", 2000)
    d.loc[0, ["y", "o"]] = 1, -40
    job = session.run("probit", d, formula="y ~ x", offset="o")
    margins = (2 * d.y - 1) * (d[["one", "x"]] @ job.column("estimate") + d.o)
    scores = (2 * d.y - 1) * np.exp(stats.norm.logpdf(margins) - special.log_ndtr(margins))
    assert scores[0] > 39
    assert_allclose(scores @ d[["one", "x"]], 0, atol=1e-8)
    assert job.statistics["log_likelihood"] == pytest.approx(special.log_ndtr(margins).sum(), rel=1e-12)


def test_every_form_of_binary_outcome_gives_the_same_fit(session):
    d = drawn("logit")
    d = d.assign(flag=d.y > 0, word=np.where(d.y > 0, "yes", "no").astype(object))
    plain = session.run("logit", d, formula="y ~ x")
    for outcome in ("flag", "I(y > 0.5)", "word"):
        assert_same(job := session.run("logit", d, formula=f"{outcome} ~ x"), plain)
    assert job.statistics["event"] == "yes"
    d.loc[:9, "word"] = "unsure"
    assert session.run("logit", d, formula="word ~ x", where='word != "unsure"').statistics["event"] == "yes"
    assert "unsure" in session.refusal("logit", d, formula="word ~ x").detail


def test_rows_and_terms_are_dropped_with_their_reasons(session):
    d = drawn("poisson").assign(exposure=1.0)
    d.loc[0, "exposure"], d.loc[1, "x"], d.loc[2, "w"], d.loc[3, "a"] = 0, np.nan, 0, 99
    d.loc[4:6, ["a", "y"]] = 50, 0
    d.loc[6:7, "b"] = 60  # alone once the group without counts has gone
    d.loc[7, "y"] = 3
    job = session.run("poisson", d, formula="y ~ x + I(2 * x) + a | a + b", offset="log(exposure)", weights="w")
    reasons = {"non_finite": 1, "missing": 1, "zero_weight": 1, "singleton": 1, "no_variation": 4}
    assert {reason: count for reason, count in job.sample["dropped"].items() if count} == reasons
    assert job.warned >= {"no_variation", "collinear_dropped"}
    assert_same(job, session.run("poisson", d[8:], formula="y ~ x | a + b", weights="w"))


@pytest.mark.parametrize(
    ("method", "fields", "code"),
    [
        ("logit", {"formula": "a ~ x"}, "invalid_values"),
        ("logit", {"formula": "one ~ x"}, "invalid_values"),
        ("probit", {"formula": "word ~ x", "where": "y == 1"}, "invalid_values"),
        ("poisson", {"formula": "x ~ z"}, "invalid_values"),
        ("poisson", {"where": "y == 0"}, "invalid_values"),
        ("poisson", {"formula": "word ~ x"}, "wrong_type"),
        ("poisson", {"offset": "word"}, "wrong_type"),
        ("logit", {"weights": "x"}, "invalid_weights"),
        ("logit", {"formula": "y ~ x | word"}, "empty_sample"),
        ("logit", {"formula": "y ~ a | a"}, "not_identified"),
        ("logit", {"formula": "y ~ 1 | x ~ z"}, "invalid_formula"),
        ("logit", {"formula": "y ~ x | a", "vcov": "opg"}, "invalid_request"),
        ("logit", {"vcov": "hc3"}, "invalid_request"),
        ("logit", {"vcov": {"type": "cr2", "by": ["a"]}}, "invalid_request"),
        ("logit", {"vcov": cluster("one")}, "too_few_clusters"),
        ("poisson", {"formula": "I(y * 1e-200) ~ x"}, "invalid_values"),
        ("cloglog", {"formula": "y ~ x | a + b", "offset": "1e30 * o"}, "not_converged"),
        ("cloglog", {"max_iterations": 1}, "not_converged"),
    ],
)
def test_refusals(session, method, fields, code):
    d = drawn("logit")
    d["word"] = np.where(d.y > 0, "yes", "no")
    assert session.refusal(method, d, **{"formula": "y ~ x"} | fields).code == code


@pytest.mark.parametrize(
    "formula", ["exp(0.3 * x) ~ x + z", "exp(0.3 * x + a / 5) ~ x + z | a + b", "I(7 * one) ~ x + z"]
)
def test_an_exact_poisson_fit_has_no_robust_test(session, formula):
    robust, plain = (session.run("poisson", drawn("poisson"), formula=formula, vcov=vcov) for vcov in ("hc1", "iid"))
    assert (robust["z"]["std_error"], robust["z"]["p_value"]) == (0, None)
    assert "perfect_fit" in robust.warned
    assert (plain["z"]["p_value"], plain.warned) == (pytest.approx(1), set())


def test_iterations_are_reported_as_progress(session):
    session.run("probit", drawn("probit"), formula="y ~ x")
    assert session.reported[:3] == [(step, None, "iterations") for step in range(3)]


@every_family
@pytest.mark.parametrize("formula", ["y ~ x + z", "y ~ x + z | a"])
def test_a_refit_is_the_fit_of_the_drawn_rows(session, method, formula):
    d, request = drawn(method), {"formula": formula, "weights": "w", "offset": "o", "vcov": "hc1"}
    fit = Context(session, METHODS).fit(session.run(method, d, **request).id, GenerativeFit)
    random = np.random.default_rng(1)
    rows, outcome = random.integers(len(d), size=len(d)), fit.draw_outcome(random)
    for again, table in ((fit.refit(Draw(rows)), d.iloc[rows]), (fit.with_outcome(outcome), d.assign(y=outcome))):
        job = session.run(method, table, **request)
        assert_allclose(
            [again.estimates, again.covariance.std_errors], [job.column("estimate"), job.column("std_error")]
        )


@every_family
def test_predictions_include_the_offset_and_the_effects(session, method):
    d = drawn(method)
    fit = session.run(method, d, formula="y ~ x | a", weights="w", offset="0.3 * o")
    peer = by_statsmodels(method, d, d[["x"]].join(pd.get_dummies(d.a, dtype=float)))
    assert_allclose(session.run("predict", fit).table("predictions").prediction, peer.fittedvalues)


def test_levels_whose_rows_were_dropped_are_unseen(session):
    fit = session.run("logit", "wooldridge/wagepan", formula="union ~ lwage | nr")
    job, shares = session.run("predict", fit), r_data("wooldridge/wagepan").groupby("nr").union.transform("mean")
    assert job.table("predictions").prediction.isna().tolist() == shares.isin([0, 1]).tolist()
    assert "unseen_levels" in job.warned
