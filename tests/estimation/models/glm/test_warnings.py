import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from tests.support.session import r_data


def remedy(job, code):
    return next(warning["remedy"] for warning in job.warnings if warning["code"] == code)


@pytest.mark.parametrize(
    ("weights", "warns"), [("weight", True), ("ceil(weight) + 10", True), ("1 + town^2", True), ("ceil(weight)", False)]
)
@pytest.mark.parametrize(("method", "outcome"), [("probit", "event"), ("negbin", "count"), ("multinomial", "event")])
def test_survey_weights_under_a_model_based_vcov_warn(session, people, method, outcome, weights, warns):
    job = session.run(method, people(), formula=f"{outcome} ~ x", columns={"w": weights}, weights="w")
    assert ("weights_as_frequencies" in job.warned) == warns
    if warns:
        robust = session.submit(remedy(job, "weights_as_frequencies"))
        assert robust.vcov["type"] == "hc1"
        assert not robust.warned & {"weights_as_frequencies", "sandwich_not_a_remedy"}


def test_small_groups_point_to_the_conditional_logit(session):
    job = session.run("logit", "wooldridge/wagepan", formula="union ~ married + lwage | year + nr")
    conditional = session.submit(remedy(job, "incidental_parameters"))
    assert (conditional.request["group"], conditional.request["formula"]) == ("nr", "union ~ married+lwage + C(year)")
    assert job["lwage"]["estimate"] / conditional["lwage"]["estimate"] == pytest.approx(8 / 7, rel=0.02)
    probit = session.run("probit", "wooldridge/wagepan", formula="union ~ lwage | nr")
    assert session.submit(remedy(probit, "incidental_parameters")).request["method"] == "ols"


def test_conley_errors_are_the_sandwich_of_the_scores_of_neighbors(session, people):
    table = people()
    job = session.run("logit", table, formula="event ~ x", vcov={"type": "conley", "axes": ["z"], "cutoff": 0.1})
    x = np.column_stack([np.ones(len(table)), table.x])
    p, z = expit(x @ job.column("estimate")), table.z.to_numpy()
    influences = (x * (table.event.to_numpy() - p)[:, None]) @ np.linalg.inv((x.T * p * (1 - p)) @ x)
    covariance = influences.T @ (np.abs(z[:, None] - z) <= 0.1) @ influences * 240 / 238
    assert_allclose(job.column("std_error"), np.sqrt(np.diag(covariance)))
    assert job.vcov["df"] is None
    for method in ("poisson", "negbin"):
        vcovs = ({"type": "conley", "axes": ["town"], "cutoff": 0.5}, {"type": "cluster", "by": ["town"]})
        near, clustered = (
            session.run(method, table, formula="I(count^2) ~ x", vcov=each | {"small_sample": False}) for each in vcovs
        )
        assert_allclose(near.column("std_error"), clustered.column("std_error"))


def test_clustered_probit_errors_lie_as_far_from_r_as_the_manual_says(session, reference):
    gaps = []
    for case in reference["clustered_probit"]:
        vcov = {"type": "cluster", "by": [case["by"]]}
        job = session.run("probit", r_data(case["data"]), formula=case["formula"], vcov=vcov)
        gaps.append(np.abs(job.column("std_error") / case["std_error"] - 1).max())
    assert np.round(100 * np.array(gaps), 1).tolist() == [5.3, 1.5, 3.8, 7.3, 3.1, 13.3]
