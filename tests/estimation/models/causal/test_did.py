import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
import vl_convert
from numpy.testing import assert_allclose

from tests.support.panels import INDEX, assert_refit_matches_copies, staggered_panel
from tests.support.session import r_data

D = staggered_panel()
PANEL = {"outcome": "y", "treatment": "w", "index": INDEX}
TWO_GROUPS = {"outcome": "y", "group": "early", "post": "after", "columns": {"early": "g == 3", "after": "t >= 3"}}
COHORTS = {"estimator": "callaway_santanna"}
ESTIMATORS = ["twfe", "event_study", "callaway_santanna", "sun_abraham", "imputation"]


def test_growing_effects_mislead_twfe_and_not_callaway_santanna(session):
    d = staggered_panel(entities=3_000, periods=10, adoptions=(2, 4, 7, 99), seed=7)
    truth = d.effect[d.w].mean()
    cohorts, twfe = session.run("did", d, **PANEL, **COHORTS), session.run("did", d, **PANEL)
    assert cohorts["att"]["conf_low"] < truth < cohorts["att"]["conf_high"] < truth + 0.2
    for k in (-6, -2, 0, 3, 7):
        assert cohorts[f"event[{k}]"]["estimate"] == pytest.approx(max(k + 1, 0), abs=0.2)
    assert cohorts.test("pre_trends")["p_value"] > 0.05
    assert not cohorts.warned
    assert twfe["att"]["conf_high"] < truth - 1
    assert "staggered_adoption" in twfe.warned


def test_two_groups_are_the_regression_with_a_product(session):
    d = r_data("wooldridge/injury")
    covariates = "~ highearn * lprewage + C(indust)"
    job = session.run("did", d, outcome="ldurat", group="highearn", post="afchnge", covariates=covariates, vcov="hc1")
    reference = smf.ols("ldurat ~ highearn * afchnge + highearn * lprewage + C(indust)", d).fit(cov_type="HC1")
    assert job.terms[:4] == ["Intercept", "highearn", "afchnge", "att"]
    assert job["att"]["estimate"] == pytest.approx(reference.params["highearn:afchnge"])
    assert job["att"]["std_error"] == pytest.approx(reference.bse["highearn:afchnge"])
    assert job.statistics["r2"] == pytest.approx(reference.rsquared)
    assert not job.warned


def test_twfe_is_ols_with_two_sets_of_effects(session):
    d = D[np.where(D.id == 1, D.t == 0, D.index % 9 > 0)].assign(w=lambda d: d.w & (d.t != 6))
    job = session.run("did", d, **PANEL, covariates="x")
    reference = session.run("ols", d, formula="y ~ w + x | id + t", vcov={"type": "cluster", "by": ["id"]})
    assert (job.terms, job.sample["dropped"]["singleton"], job.vcov) == (["att", "x"], 1, reference.vcov)
    assert_allclose(job.column("p_value"), reference.column("p_value"), rtol=1e-6)


@pytest.mark.parametrize("vcov", [{"type": "cluster", "by": ["id"]}, {"type": "cr2", "by": ["id"]}, "hc3"], ids=str)
def test_an_event_study_bins_its_ends_and_weighs_att_by_rows(session, vcov):
    job = session.run("did", D, **PANEL, estimator="event_study", window=[-3, 1], covariates="~ x", vcov=vcov)
    assert job.terms == ["att", "event[-3]", "event[-2]", "event[0]", "event[1]", "x"]
    event = (D.t - D.g).clip(-3, 1).where(D.g < 99, -1)
    on, later = (event == 0) * 1.0, (event == 1) * 1.0
    # In these columns the coefficient of att is the weighted mean, and that of the last is event[1].
    d = D.assign(
        att=on * (1 + later.sum() / on.sum()), a=event == -3, b=event == -2, c=later - on * later.sum() / on.sum()
    )
    reference = session.run("ols", d, formula="y ~ att + a + b + c + x | id + t", vcov=vcov)
    for field in ("estimate", "std_error", "conf_low"):
        assert_allclose(np.delete(job.column(field), 3), reference.column(field), rtol=1e-7)
    joint = session.run("hypothesis", job, null=["`event[-3]`", "`event[-2]`"]).test("wald")
    assert job.test("pre_trends") == pytest.approx(joint | {"name": "pre_trends"})


@pytest.mark.parametrize(
    ("control", "adoptions"),
    [("never_treated", (1, 5, 6, 99)), ("not_yet_treated", (3, 5, 6, 99)), ("not_yet_treated", (2, 4, 7))],
)
def test_callaway_santanna_by_its_influence_functions(session, control, adoptions):
    d = staggered_panel(adoptions=adoptions)
    y, g = d.pivot(index="id", columns="t", values="y").to_numpy(), d.groupby("id").g.first().to_numpy()
    cells, influences = [], []
    for cohort, t in ((cohort, t) for cohort in adoptions if cohort < 99 for t in range(8) if t != cohort - 1):
        own, change = g == cohort, y[:, t] - y[:, cohort - 1]
        others = (g == 99) if control == "never_treated" else ~own & (g > max(t, cohort - 1))
        if others.any():
            a, b = change[own].mean(), change[others].mean()
            influences.append(own * (change - a) / own.sum() - others * (change - b) / others.sum())
            cells.append((cohort, t, a - b, np.linalg.norm(influences[-1]), own.sum(), others.sum()))
    job = session.run("did", d, **PANEL, **COHORTS, control=control)
    assert_allclose(job.table("group_time"), cells)
    cohort, t, effect, _, size, _ = np.array(cells).T
    chosen = np.array([t >= cohort, *(t - cohort == k for k in np.unique(t - cohort))])
    means = chosen @ (size * effect) / (chosen @ size)
    sums = (chosen * size) @ influences + (chosen * (effect - means[:, None])) @ (cohort[:, None] == g)
    total = sums / (chosen @ size)[:, None]
    assert_allclose(job.column("estimate"), means)
    assert_allclose(job.table("vcov").iloc[:, 1:], total @ total.T, atol=1e-12)


@pytest.mark.parametrize("lone", [3, 99], ids=["treated", "control"])
def test_a_single_entity_on_either_side_warns(session, lone):
    d = D[(D.g != lone) | (D.id == D.id[D.g == lone].min())]
    assert "small_cohorts" in session.run("did", d, **PANEL, **COHORTS).warned


def test_cohorts_are_not_bootstrapped_by_clusters_that_split_entities(session):
    job = session.run("did", D.assign(state=(D.id + (D.t > 4)) % 20), **PANEL, **COHORTS)
    assert 'split the rows of one "id"' in session.refusal("bootstrap", job, cluster="state", replications=5).detail


def test_an_event_study_in_steps_of_two_is_told_to_set_the_step(session):
    problem = session.refusal("did", D.assign(t=2 * D.t), **PANEL, estimator="event_study")
    assert problem.code == "not_identified"
    assert "set index.step" in problem.detail
    stepped = PANEL | {"index": INDEX | {"step": 2}, "estimator": "event_study"}
    expected = session.run("did", D, **PANEL, estimator="event_study").estimates
    assert session.run("did", D.assign(t=2 * D.t), **stepped).estimates == expected


def test_the_event_axis_labels_every_period_and_the_ends_of_the_window(session):
    job = session.run("did", D, **PANEL, estimator="event_study", window=[-5, 4])
    picture = vl_convert.vegalite_to_svg(job.plots["event_study"], allowed_base_urls=[])
    assert re.findall(r">([^<>]+)</text>", picture.replace("\N{MINUS SIGN}", "-"))[:10] == [
        "≤-5",
        "-4",
        "-3",
        "-2",
        "-1",
        "0",
        "1",
        "2",
        "3",
        "≥4",
    ]


def test_by_groups_each_plot_states_its_own_effect(session):
    job = session.run("did", D.assign(odd=D.id % 2), **PANEL, estimator="event_study", by=["odd"])
    plot, effects = job.plots["event_study"], [row["estimate"] for row in job.estimates if row["term"] == "att"]
    assert "subtitle" not in plot["title"]
    for panel, effect in zip(plot["vconcat"], effects, strict=True):
        assert f"adoption {effect:.3g} " in panel["title"]["subtitle"][1]


def test_who_is_dropped_and_who_counts_as_never_treated(session):
    first, second = D.id[D.g == 3].unique()[:2]
    d = D.assign(w=D.w | (D.id == first), y=D.y.mask((D.id == second) & (D.t == 3)))
    job = session.run("did", d, **PANEL, **COHORTS, where="t < 6")
    assert (job.sample["dropped"]["always_treated"], job.sample["dropped"]["unbalanced"]) == (6, 5)
    assert job.statistics == {"nobs": 58 * 6, "entities": 58, "cohorts": 2}
    assert job.warned == {"always_treated", "unbalanced_dropped"}
    assert set(job.table("group_time").n_control) == {D.id[D.g >= 6].nunique()}


def test_a_blank_outcome_does_not_move_a_cohort(session):
    d = D.assign(y=D.y.mask((D.t == D.g) & (D.id % 2 == 0)))
    job = session.run("did", d, **PANEL, estimator="event_study")
    reference = smf.ols("y ~ C(id) + C(t) + C(k, Treatment(-1))", d.assign(k=(d.t - d.g).where(d.g < 99, -1))).fit()
    assert job.statistics["cohorts"] == 3
    assert_allclose(job.column("estimate")[1:], reference.params.filter(like="C(k"))


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_units_labels_and_order_change_nothing(session, estimator):
    quarters = pd.date_range("2020-01-01", periods=8, freq="QE")
    d = D.assign(y=(D.y + 1e4 * D.id) * 1e-8, id=D.id.map("s{}".format), t=quarters[D.t], w=D.w.astype(int))
    job, plain = (session.run("did", each, **PANEL, estimator=estimator) for each in (d[::-1], D))
    assert job.terms == plain.terms
    assert_allclose(job.column("statistic"), plain.column("statistic"), rtol=1e-6)
    assert vl_convert.vegalite_to_svg(job.plots["trends"], allowed_base_urls=[]).count("2020-12-31") > 0


def test_too_few_entities_leave_no_test_of_pre_trends(session):
    job = session.run("did", staggered_panel(4, adoptions=(6, 99), seed=3), **PANEL, **COHORTS)
    assert job.test("pre_trends")["p_value"] is None
    assert "not_testable" in job.warned
    assert not session.run("did", staggered_panel(adoptions=(1, 99)), **PANEL, **COHORTS).tests


@pytest.mark.parametrize("estimator", ESTIMATORS[1:])
def test_an_outcome_without_noise_has_no_p_values(session, estimator):
    job = session.run("did", D, **PANEL | {"outcome": "effect + sin(id) + log(t + 1)"}, estimator=estimator)
    assert job["event[2]"]["estimate"] == pytest.approx(3)
    assert {job["event[2]"]["p_value"], *(test["p_value"] for test in job.tests)} == {None}
    assert "perfect_fit" in job.warned


@pytest.mark.parametrize("fields", [TWO_GROUPS, *(PANEL | {"estimator": name} for name in ESTIMATORS)], ids=str)
def test_an_entity_drawn_twice_is_two_entities(session, fields):
    assert assert_refit_matches_copies(session, "did", D, **fields).is_panel == ("treatment" in fields)


@pytest.mark.parametrize(
    ("fields", "code"),
    [
        ({"outcome": "y", "group": "w"}, "invalid_request"),
        (TWO_GROUPS | {"treatment": "w"}, "invalid_request"),
        (TWO_GROUPS | {"estimator": "twfe"}, "invalid_request"),
        (TWO_GROUPS | {"post": "t"}, "invalid_values"),
        (TWO_GROUPS | {"where": "early or after"}, "not_identified"),
        (PANEL | {"index": {"entity": "id"}}, "invalid_request"),
        (PANEL | {"window": [-2, 2]}, "invalid_request"),
        (PANEL | {"control": "never_treated"}, "invalid_request"),
        (PANEL | {"columns": {"att": "x"}, "covariates": "att"}, "invalid_request"),
        (PANEL | {"estimator": "event_study", "window": [-1, 2]}, "invalid_request"),
        (PANEL | {"estimator": "event_study", "window": [-2, -1]}, "invalid_request"),
        (PANEL | COHORTS | {"adjustment": "ipw"}, "invalid_request"),
        (PANEL | COHORTS | {"vcov": "hc1"}, "invalid_request"),
        (PANEL | {"columns": {"w": "ifelse(w, 'yes', 'no')"}}, "invalid_values"),
        (PANEL | COHORTS | {"columns": {"w": "w and t < 7"}}, "invalid_values"),
        (PANEL | {"columns": {"t": "min(t, 6)"}}, "duplicate_index"),
        (PANEL | {"where": "g == 99"}, "not_identified"),
        (PANEL | {"where": "w"}, "not_identified"),
        (PANEL | {"where": "g == 3"}, "not_identified"),
        (PANEL | {"estimator": "event_study", "where": "g < 99"}, "not_identified"),
        (PANEL | {"estimator": "event_study", "where": "t != g - 1"}, "not_identified"),
        (PANEL | COHORTS | {"where": "g < 99"}, "not_identified"),
        (PANEL | COHORTS | {"where": "t != g"}, "not_identified"),
        (PANEL | COHORTS | {"where": "t != 1"}, "time_gaps"),
        (TWO_GROUPS | {"weights": "t"}, "invalid_request"),
        (PANEL | {"cohort": "g"}, "invalid_request"),
        (PANEL | {"anticipation": 1}, "invalid_request"),
        (PANEL | COHORTS | {"seed": 1}, "invalid_request"),
        (PANEL | COHORTS | {"vcov": {"type": "cluster", "by": ["id"], "small_sample": True}}, "invalid_request"),
        (PANEL | COHORTS | {"columns": {"size": "t + 1"}, "weights": "size"}, "invalid_values"),
        (PANEL | COHORTS | {"vcov": {"type": "cluster", "by": ["t"]}}, "invalid_values"),
        (PANEL | COHORTS | {"covariates": "t"}, "not_identified"),
        (PANEL | COHORTS | {"covariates": "I(g + x)"}, "separation"),
        (PANEL | {"treatment": None, "cohort": "t"}, "invalid_values"),
        (PANEL | {"treatment": None, "cohort": "half", "columns": {"half": "g + 0.5"}}, "invalid_values"),
        (PANEL | {"estimator": "sun_abraham", "where": "g < 99"}, "not_identified"),
        (PANEL | {"estimator": "sun_abraham", "where": "g != 5 or t != 4"}, "not_identified"),
        (PANEL | {"estimator": "imputation", "where": "g == 3"}, "not_identified"),
    ],
    ids=str,
)
def test_refusals(session, fields, code):
    assert session.refusal("did", D, **fields).code == code
