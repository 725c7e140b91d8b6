"""The options of `did` for staggered adoption, where no other package gives a reference."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from tests.estimation.models.causal.designs import INDEX, cohorts

D, RAGGED = cohorts().query("id < 120"), cohorts(balanced=False).query("id < 120")
BY_COHORT, BY_TREATMENT = ({"outcome": "y", "index": INDEX} | each for each in ({"cohort": "g"}, {"treatment": "w"}))
CALLAWAY_SANTANNA = BY_COHORT | {"estimator": "callaway_santanna"}


def remedy(job, code):
    return next(notice["remedy"] for notice in job.warnings if notice["code"] == code)


def test_a_missing_adoption_row_warns_and_the_cohort_column_dates_it(session):
    d = D[(D.t != D.g) | (D.id % 2 == 0)]
    misdated, dated = (session.run("did", d, **each, estimator="event_study") for each in (BY_TREATMENT, BY_COHORT))
    assert "cohort_uncertain" in misdated.warned - dated.warned
    blank_outcomes = D.assign(y=D.y.where(D.index.isin(d.index)))
    complete = session.run("did", blank_outcomes, **BY_TREATMENT, estimator="event_study")
    assert_allclose(dated.column("estimate"), complete.column("estimate"))
    assert "cohort_uncertain" not in complete.warned


@pytest.mark.parametrize(
    "label", [lambda t: pd.Timestamp("2020-01-06") + pd.Timedelta(weeks=t), lambda t: f"{2020 + t // 4}Q{t % 4 + 1}"]
)
def test_a_cohort_is_written_like_the_time(session, label):
    d = D.assign(t=D.t.map(label), g=D.g.map(label).where(D.g > 0))
    job, plain = (session.run("did", each, **CALLAWAY_SANTANNA) for each in (d, D))
    assert_allclose(job.column("estimate"), plain.column("estimate"))
    assert session.refusal("did", d.assign(g=D.g), **CALLAWAY_SANTANNA).code == "wrong_type"


def test_cohort_0_is_a_period_where_time_reaches_0(session):
    d = D.assign(t=D.t - 3, g=(D.g - 3).where(D.g > 0))
    assert session.run("did", d, **BY_COHORT)["att"] == session.run("did", D, **BY_COHORT)["att"]


@pytest.mark.parametrize("estimator", ["twfe", "event_study", "callaway_santanna", "sun_abraham", "imputation"])
def test_a_weight_of_2_is_an_entity_seen_twice(session, estimator):
    weighted = session.run("did", D.assign(size=1 + D.id % 2), **BY_COHORT, estimator=estimator, weights="size")
    copies = pd.concat([D, D[D.id % 2 == 1].assign(id=lambda d: -d.id)])
    assert_allclose(
        weighted.column("estimate"), session.run("did", copies, **BY_COHORT, estimator=estimator).column("estimate")
    )


def test_the_general_cells_equal_the_closed_form(session):
    fields = CALLAWAY_SANTANNA | {"control": "not_yet_treated", "anticipation": 1}
    general, closed = session.run("did", D.assign(one=3), **fields, weights="one"), session.run("did", D, **fields)
    for name in ("vcov", "group_time"):
        pd.testing.assert_frame_equal(general.table(name), closed.table(name))


def test_empty_cells_are_left_out_with_a_warning(session):
    job = session.run("did", D[(D.g != 4) | (D.t != 6)], **CALLAWAY_SANTANNA, unbalanced="keep")
    assert list(job.table("group_time").query("cohort == 4").time) == [1, 2, 4, 5, 7]
    assert "empty_cells" in job.warned


def test_the_uniform_band_covers_all_event_terms_at_once(session):
    job = session.run("did", D, **CALLAWAY_SANTANNA, bands="uniform", level=0.9, seed=1)
    errors, critical = job.column("std_error")[1:], job.statistics["critical_value"]
    normal = stats.multivariate_normal(cov=job.table("vcov").to_numpy()[1:, 2:].astype(float), seed=1, abseps=1e-3)
    assert normal.cdf(critical * errors, lower_limit=-critical * errors) == pytest.approx(0.9, abs=0.005)
    assert_allclose(job.column("band_high")[1:], job.column("estimate")[1:] + critical * errors)
    assert "seed" not in session.run("did", D, **CALLAWAY_SANTANNA).request


def test_sun_abraham_has_the_same_covariance_with_its_dummies_spelled_out(session):
    d, fields = (
        RAGGED.assign(state=RAGGED.id),
        BY_COHORT | {"estimator": "sun_abraham", "covariates": "z", "weights": "size"},
    )
    by_blocks = session.run("did", d, **fields)
    with_dummies = session.run("did", d, **fields, vcov={"type": "cluster", "by": ["id", "state"]})
    pd.testing.assert_frame_equal(by_blocks.table("vcov"), with_dummies.table("vcov"), rtol=1e-6)
    assert by_blocks.statistics == with_dummies.statistics


def test_imputation_by_clusters_that_split_entities_is_the_two_step_sandwich(session):
    d = RAGGED[~RAGGED.groupby("id").w.transform("all")].assign(part=lambda d: (d.id + d.t // 3) % 41)
    d["size"] *= d.t
    fields = {"covariates": "z", "weights": "size", "vcov": {"type": "cluster", "by": ["part"]}}
    job = session.run("did", d, **BY_COHORT, **fields, estimator="imputation")
    x = np.column_stack([pd.get_dummies(d.id), pd.get_dummies(d.t, drop_first=True), d.z]).astype(float)
    untreated, shares = (d["size"] * ~d.w).to_numpy(), (d["size"] * d.w / (d["size"] @ d.w)).to_numpy()
    loadings = np.linalg.solve(x.T * untreated @ x, x.T * untreated)
    errors = d.y - x @ (loadings @ d.y)
    influences = shares * (errors - shares @ errors) - shares @ x @ loadings * errors
    expected = [shares @ errors, np.linalg.norm(influences.groupby(d.part).sum())]
    assert [job["att"]["estimate"], job["att"]["std_error"]] == pytest.approx(expected)


def test_imputation_drops_the_rows_that_it_cannot_predict(session):
    d = D[D.g.isin([3, 4, 6])].assign(rare=lambda d: d.w & (d.id % 10 == 0))
    job = session.run("did", d, **BY_COHORT, estimator="imputation", covariates="rare")
    kept = d[(d.t < 6) & ~d.rare]
    assert job.sample["dropped"]["no_controls"] == len(d) - len(kept)
    assert job["att"] == pytest.approx(session.run("did", kept, **BY_COHORT, estimator="imputation")["att"])
    assert {"no_controls", "collinear_dropped"} <= job.warned


@pytest.mark.parametrize(
    ("data", "fields", "estimator"),
    [
        (D, {}, "callaway_santanna"),
        (D[D.g.isin([3, 4, 6])], {"estimator": "event_study", "window": [-2, 2], "vcov": "hc1"}, "callaway_santanna"),
        (RAGGED, {"covariates": "z"}, "imputation"),
    ],
)
def test_the_remedy_for_staggered_adoption_runs(session, data, fields, estimator):
    request = remedy(session.run("did", data, **BY_COHORT, **fields), "staggered_adoption")
    assert request["estimator"] == estimator
    assert "staggered_adoption" not in session.submit(request).warned


@pytest.mark.parametrize("estimator", ["twfe", "callaway_santanna", "sun_abraham", "imputation"])
@pytest.mark.parametrize(("arm", "code"), [(4, "few_treated_clusters"), (0, "few_control_clusters")])
def test_fewer_than_ten_clusters_in_an_arm_warn(session, estimator, arm, code):
    def fit(count):
        d = D[D.g.isin([0, 4]) & ((D.g != arm) | D.id.isin(D.id[D.g == arm].unique()[:count]))]
        return session.run("did", d, **BY_COHORT, estimator=estimator)

    assert code not in fit(10).warned
    job = session.submit(remedy(fit(9), code))
    if job.request["method"] == "did":
        job = session.submit(remedy(job, code))
    assert job.request["method"] == "wild_cluster_test"


def test_trends_before_adoption_warn(session):
    assert "pre_trends" not in session.run("did", D, **CALLAWAY_SANTANNA, covariates="x").warned
    assert "pre_trends" in session.run("did", D.assign(y=D.y + (D.g > 0) * D.t), **CALLAWAY_SANTANNA).warned
