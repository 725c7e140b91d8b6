import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from tests.support.panels import INDEX, assert_refit_matches_copies, ragged_panel
from tests.support.textbook import reference_for

R = reference_for(__file__)

D = ragged_panel()
EMPLOYMENT = {"formula": "log(emp) ~ log(wage) + log(capital)", "index": {"entity": "firm", "time": "year"}}
BY_REGION = {"type": "cluster", "by": ["region"]}
MODELS = [
    {"model": "pooled"},
    {"model": "within"},
    {"model": "within", "effects": "twoways"},
    {"model": "between"},
    {"model": "first_difference"},
    {"model": "random"},
    {"model": "random", "effects": "time"},
    {"model": "random", "effects": "twoways"},
]


def run(session, d=D, formula="y ~ x + z", **fields):
    return session.run("panel", d, formula=formula, **{"index": INDEX} | fields)


def assert_same(job, reference, terms):
    assert_allclose([job[term]["estimate"] for term in terms], reference.params[terms], rtol=1e-8)
    assert_allclose([job[term]["std_error"] for term in terms], reference.bse[terms], rtol=1e-8)


@pytest.mark.parametrize(("effects", "dummies"), [("entity", "C(id)"), ("time", "C(t)"), ("twoways", "C(id) + C(t)")])
def test_within_is_the_regression_on_dummies(session, effects, dummies):
    job, reference = run(session, effects=effects), smf.ols(f"y ~ 0 + {dummies} + x + z", D).fit()
    assert_same(job, reference, ["x", "z"])
    assert job.sample["used"] == len(D)
    assert job.statistics["r2"] == pytest.approx(reference.rsquared)
    assert job.statistics["sigma2_error"] == pytest.approx(reference.scale)
    statistic, _, df = reference.compare_f_test(smf.ols("y ~ x + z", D).fit())
    assert (job.test("f_effects")["statistic"], job.test("f_effects")["df"]) == pytest.approx((statistic, df))
    expected = reference.params.to_numpy()[:-2]
    expected = np.insert(expected, D.id.nunique(), 0) if effects == "twoways" else expected
    assert_allclose(job.table("effects").estimate, expected, atol=1e-9)


@pytest.mark.parametrize(
    "vcov", ["hc4", "newey_west", "driscoll_kraay", BY_REGION | {"type": "cr2"}, BY_REGION | {"type": "cr3"}], ids=str
)
@pytest.mark.parametrize(("model", "absorbed"), [("pooled", ""), ("within", " | id")])
def test_pooled_and_within_have_every_covariance_of_ols(session, model, absorbed, vcov):
    d = D[D.id > 0]
    reference = session.run("ols", d, formula=f"y ~ x + z{absorbed}", index=INDEX, vcov=vcov, level=0.8)
    assert_allclose(run(session, d, model=model, vcov=vcov, level=0.8).column("conf_low"), reference.column("conf_low"))


def test_between_clusters_the_means(session):
    means = D.groupby("id").mean()
    reference = smf.ols("y ~ x + z", means).fit(cov_type="cluster", cov_kwds={"groups": means.region.astype(int)})
    job = run(session, model="between", vcov=BY_REGION)
    assert_same(job, reference, ["Intercept", "x", "z"])
    assert (job.statistics["nobs"], job.sample["used"]) == (len(means), len(D))
    assert job.statistics["r2"] == pytest.approx(reference.rsquared)


def test_between_drops_a_column_whose_means_are_rounding(session):
    d = D.assign(centered=D.x - D.groupby("id").x.transform("mean"))
    assert run(session, d, "y ~ centered + z", model="between").result.dropped_terms == ["centered"]


@pytest.mark.parametrize("constant", ["", " - 1"])
def test_first_differences_never_cross_a_gap(session, constant):
    pairs = D.merge(D.assign(t=D.t + 1), on=["id", "t"], suffixes=("", "0"))
    changes = pd.DataFrame({name: pairs[name] - pairs[f"{name}0"] for name in "yxz"})
    reference = smf.ols(f"y ~ x + z{constant}", changes).fit(cov_type="cluster", cov_kwds={"groups": pairs.region})
    job = run(session, formula=f"y ~ x + z + I(fixed + x - x){constant}", model="first_difference", vcov=BY_REGION)
    assert job.result.dropped_terms == ["I(fixed+x-x)"]
    assert_same(job, reference, job.terms)
    assert job.statistics["r2"] == pytest.approx(reference.rsquared)


def test_random_effects_agree_with_plm(session):
    job = session.run("panel", "plm/EmplUK", **EMPLOYMENT, model="random")
    assert_allclose(job.column("estimate"), R["random"]["estimate"], rtol=1e-7)
    assert_allclose(job.column("std_error"), R["random"]["std_error"], rtol=1e-7)
    within = session.run("panel", "plm/EmplUK", **EMPLOYMENT)
    hausman = session.run("compare", fits=[within.id, job.id], test="hausman").test("hausman")
    assert hausman["statistic"] == pytest.approx(R["random"]["hausman"])
    both = session.run("panel", "plm/EmplUK", **EMPLOYMENT, model="random", effects="twoways")
    assert_allclose(both.column("estimate"), R["two_way_random"]["estimate"], rtol=1e-7)
    variances = [both.statistics[f"sigma2_{name}"] for name in ("error", "entity", "time")]
    assert_allclose(variances, R["two_way_random"]["variances"], rtol=1e-7)
    assert both.test("breusch_pagan_lm")["statistic"] == pytest.approx(R["two_way_random"]["breusch_pagan"])


@pytest.mark.parametrize("d", [D, ragged_panel(9, 30)], ids=["wide", "long"])
@pytest.mark.parametrize("effects", ["entity", "time", "twoways"])
def test_random_effects_are_gls_with_the_whole_covariance(session, d, effects):
    job = run(session, d, "y ~ x + z + fixed", model="random", effects=effects)
    omega = job.statistics["sigma2_error"] * np.eye(len(d))
    for name, column in INDEX.items():
        omega += job.statistics.get(f"sigma2_{name}", 0) * np.equal.outer(*[d[column].to_numpy()] * 2)
    reference = smf.gls("y ~ x + z + fixed", d, sigma=omega).fit()
    assert "negative_variance" not in job.warned
    assert_same(job, reference, job.terms)
    if effects != "twoways":
        totals = pd.Series(np.linalg.solve(omega, reference.resid)).groupby(d[INDEX[effects]]).sum()
        assert_allclose(job.table("effects").estimate, job.statistics[f"sigma2_{effects}"] * totals, atol=1e-9)


def test_mundlak_leaves_out_means_that_repeat_a_regressor(session):
    d = D.join(D.groupby("id")[["x", "z"]].transform("mean").add_prefix("m"))
    reference = smf.ols("y ~ x + z + fixed + mx + mz", d).fit(cov_type="cluster", cov_kwds={"groups": d.id})
    test = run(session, formula="y ~ x + z + fixed", model="random").test("mundlak")
    assert test["statistic"] == pytest.approx(reference.f_test("mx = 0, mz = 0").fvalue)
    assert (test["df"], test["df2"]) == (2, d.id.nunique() - 1)


def test_a_negative_variance_gives_the_pooled_fit(session):
    d = D.assign(y=D.y - D.groupby("id").y.transform("mean"))
    job = run(session, d, "y ~ z", model="random")
    assert "negative_variance" in job.warned
    assert job.statistics["theta"] == 0
    assert_same(job, smf.ols("y ~ z", d).fit(), job.terms)


@pytest.mark.parametrize("options", MODELS, ids=str)
def test_units_labels_and_order_change_nothing(session, options):
    d = D.assign(x=D.x * 1e8, z=D.z * 1e-8, id=D.id.map("firm {}".format), t=pd.to_datetime(D.t.map("{}-06-30".format)))
    job, plain = run(session, d[::-1], **options), run(session, **options)
    assert_allclose(job.column("statistic"), plain.column("statistic"), rtol=1e-8)
    assert job.statistics == pytest.approx(plain.statistics)
    assert_allclose([test["statistic"] for test in job.tests], [test["statistic"] for test in plain.tests], rtol=1e-8)


def test_effects_are_listed_in_sorted_order(session):
    d = D[D.id.between(8, 11) & (D.t < 2004)]
    by_number = run(session, d, effects="twoways").table("effects")
    assert list(by_number.level) == ["8", "9", "10", "11", "2000", "2001", "2002", "2003"]
    by_text = run(session, d.astype({"id": str}), effects="twoways").table("effects")
    assert list(by_text.level[:4]) == ["10", "11", "8", "9"]
    assert_allclose(by_text.estimate[:4], by_number.estimate[[2, 3, 0, 1]])


def test_a_panel_in_two_parts_says_that_its_effects_do_not_compare(session):
    job = run(session, D.assign(t=D.t + 50 * (D.id % 2)), effects="twoways")
    assert "disconnected_effects" in job.warned
    assert job.table("effects").set_index("level").estimate[["2000", "2050"]].tolist() == [0, 0]


@pytest.mark.parametrize("options", MODELS, ids=str)
def test_an_entity_drawn_twice_is_two_entities(session, options):
    vcov = "iid" if options.get("effects") == "twoways" else {"type": "cluster", "by": ["id"]}
    assert assert_refit_matches_copies(
        session, "panel", D, formula="y ~ x + z", index=INDEX, vcov=vcov, **options
    ).is_panel


@pytest.mark.parametrize(
    ("fields", "code"),
    [
        ({"index": {"time": "t"}}, "invalid_request"),
        ({"index": {"entity": "id"}, "effects": "twoways"}, "invalid_request"),
        ({"index": {"entity": "id"}, "model": "first_difference"}, "invalid_request"),
        ({"formula": "y ~ x | region"}, "invalid_request"),
        ({"model": "between", "effects": "twoways"}, "invalid_request"),
        ({"model": "first_difference", "effects": "time"}, "invalid_request"),
        ({"model": "random", "effects": "twoways", "variance_components": "pooled_within"}, "invalid_request"),
        ({"model": "random", "effects": "twoways", "vcov": "hc1"}, "invalid_request"),
        ({"model": "random", "vcov": "driscoll_kraay"}, "invalid_request"),
        ({"variance_components": "swamy_arora"}, "invalid_request"),
        ({"model": "between", "vcov": {"type": "cluster", "by": ["t"]}}, "invalid_values"),
        ({"formula": "y ~ fixed"}, "not_identified"),
        ({"formula": "fixed ~ x", "model": "random"}, "not_identified"),
        ({"model": "between", "where": "id < 3"}, "too_few_observations"),
        ({"model": "random", "where": "id < 3"}, "too_few_observations"),
        ({"model": "random", "where": "t == 2003"}, "too_few_observations"),
        ({"model": "first_difference", "columns": {"t": "2 * t"}}, "too_few_observations"),
    ],
    ids=str,
)
def test_refusals(session, fields, code):
    assert session.refusal("panel", D, **{"formula": "y ~ x + z", "index": INDEX} | fields).code == code


def test_a_repeated_pair_is_named(session):
    problem = session.refusal("panel", pd.concat([D, D.iloc[[7, 3]]]), formula="y ~ x", index=INDEX, model="pooled")
    assert problem.code == "duplicate_index"
    assert f'"id" {D.id[7]} with "t" {D.t[7]}' in problem.detail


def test_tests_that_do_not_exist_are_null(session):
    for job, name in [
        (run(session, where="id == 2"), "f_effects"),
        (run(session, where="t == 2003", model="pooled"), "breusch_pagan_lm"),
    ]:
        assert job.test(name)["statistic"] is None
        assert "not_testable" in job.warned
