import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn import metrics

from tests.support.session import r_data

BIRTHS = r_data("MASS/birthwt")


def delong(scores, is_event):
    """From every pair of an event and a non-event."""
    wins = (np.sign(np.subtract.outer(scores[is_event], scores[~is_event])) + 1) / 2
    return wins.mean(), np.sqrt(sum(wins.mean(axis).var(ddof=1) / wins.shape[1 - axis] for axis in (0, 1)))


def predictions(session, fit, **fields):
    return session.run("predict", fit, **fields).table("predictions").prediction.to_numpy()


@pytest.mark.parametrize("method", ["logit", "probit", "cloglog", "ols"])
@pytest.mark.parametrize("formula", ["low ~ smoke + ht + ptl", "low ~ lwt + smoke | race"])
def test_everything_matches_scikit_learn_and_all_pairs(session, method, formula):
    fit = session.run(method, BIRTHS, formula=formula, weights="age")
    job, scores, y = session.run("roc", fit, threshold=0.3, level=0.9), predictions(session, fit), BIRTHS.low.to_numpy()
    area, error = delong(scores, y == 1)
    assert area == pytest.approx(metrics.roc_auc_score(y, scores))
    z, margin = (area - 0.5) / error, stats.norm.ppf(0.95) * error
    assert_allclose(list(job["auc"].values())[1:], [area, error, z, 2 * stats.norm.sf(z), area - margin, area + margin])
    predicted = scores > 0.3
    assert job.statistics == pytest.approx(
        {
            "nobs": 189,
            "events": 59,
            "accuracy": metrics.accuracy_score(y, predicted),
            "sensitivity": metrics.recall_score(y, predicted),
            "specificity": metrics.recall_score(y, predicted, pos_label=0),
            "precision": metrics.precision_score(y, predicted),
        }
    )
    counts = metrics.confusion_matrix(y, predicted).ravel()
    assert_allclose(job.table("confusion").T, [[0, 0, 1, 1], [0, 1, 0, 1], counts])
    false, true, thresholds = metrics.roc_curve(y, scores, drop_intermediate=False)
    assert_allclose(job.table("curve").T, [[*thresholds[1:], np.nan], false, true])


def test_other_rows_are_scored_and_the_area_is_never_flipped(session):
    words = BIRTHS.assign(low=np.where(BIRTHS.low, "yes", "no").astype(object))
    fit = session.run("logit", words, formula="low ~ lwt")
    other = words.assign(lwt=-words.lwt.astype(float))
    other.loc[0, "low"], other.loc[1, "lwt"] = None, np.nan
    job = session.run("roc", fit, dataset=session.upload(other), where="age < 35")
    rest = BIRTHS[2:].query("age < 35")
    assert job["auc"]["estimate"] == pytest.approx(metrics.roc_auc_score(rest.low, rest.lwt))
    assert job["auc"]["estimate"] < 0.5
    assert (job.sample["used"], job.sample["dropped"]["missing"]) == (len(rest), 2)
    other.loc[5, "low"] = "unsure"
    assert session.refusal("roc", fit, dataset=session.upload(other)).code == "invalid_values"


def test_rows_are_ranked_by_the_index_where_probabilities_round_to_one(session):
    fit = session.run("probit", BIRTHS, formula="low ~ lwt")
    far = pd.DataFrame({"lwt": [-1e4, -2e4, -3e4, -4e4, -5e4], "low": [0, 0, 1, 0, 1]})
    job = session.run("roc", fit, dataset=session.upload(far))
    assert job.table("curve").threshold[:5].tolist() == [1] * 5
    assert (job["auc"]["estimate"], job["auc"]["conf_high"]) == (pytest.approx(5 / 6), 1)


def test_what_does_not_exist_is_null_with_a_warning(session):
    job = session.run("roc", session.run("logit", BIRTHS, formula="low ~ 1"))
    assert (job["auc"]["estimate"], job["auc"]["p_value"], job.statistics["precision"]) == (0.5, None, None)
    assert job.warned_anew == {"not_testable", "no_predicted_events"}


def test_refusals(session):
    assert (
        session.refusal("roc", session.run("logit", BIRTHS, formula="low ~ lwt"), where="low == 1").code
        == "invalid_values"
    )
    for method, formula in (("poisson", "low ~ lwt"), ("ols", "bwt ~ lwt")):
        assert session.refusal("roc", session.run(method, BIRTHS, formula=formula)).code == "invalid_request"
