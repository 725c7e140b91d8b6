import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx

from tests.support.session import r_data

TRAVEL = {"formula": "choice ~ gcost + wait", "group": "individual"}


def test_several_events_in_a_group_match_r(session, reference):
    shuffled = r_data("wooldridge/wagepan").sample(frac=1, random_state=0)
    job = session.run("conditional_logit", shuffled, formula="union ~ married + lwage + black", group="nr")
    wanted = reference["conditional_logit"]
    assert_allclose([job.column("estimate"), job.column("std_error")], [wanted["estimate"], wanted["std_error"]])
    assert job.statistics["log_likelihood"] == approx(wanted["log_likelihood"], rel=1e-10)
    assert (job.statistics["groups"], job.sample["dropped"]["no_variation"]) == (246, 2392)
    assert job.warned >= {"no_variation", "collinear_dropped"}


def test_robust_errors_sum_the_scores_of_a_group(session, reference):
    by_group = {"type": "cluster", "by": ["individual"], "small_sample": False}
    for vcov, factor in (("hc0", 1), ("hc1", 840 / 838), (by_group, 1)):
        job = session.run("conditional_logit", "AER/TravelMode", **TRAVEL, vcov=vcov)
        assert_allclose(job.column("std_error"), np.sqrt(factor) * np.array(reference["choices"]["hc0"]))


def test_large_groups_do_not_overflow_and_approach_the_logit(session, people):
    table = people(2, 4000).assign(half=lambda table: table.t % 2)
    job = session.run("conditional_logit", table, formula="event ~ x + z", group="half")
    logit = session.run("logit", table, formula="event ~ x + z | half")
    assert_allclose(
        [job.column("estimate"), job.column("std_error")], [logit.column("estimate"), logit.column("std_error")], 1e-3
    )


def test_predictions_are_shares_within_each_choice_set(session):
    fit, table = session.run("conditional_logit", "AER/TravelMode", **TRAVEL), r_data("AER/TravelMode")[:12]
    table = table.assign(gcost=table.gcost + 1e5, wait=table.wait.mask(table.index == 9))
    odds = np.exp((table.gcost - 1e5) * fit["gcost"]["estimate"] + table.wait * fit["wait"]["estimate"])
    wanted = (odds / odds.groupby(table.individual).transform("sum")).mask(table.individual == 3)
    predictions = session.run("predict", fit, dataset=session.upload(table)).table("predictions").prediction
    assert_allclose(predictions, wanted)


def test_the_bootstrap_draws_whole_groups(session, reference):
    job = session.run(
        "bootstrap", session.run("conditional_logit", "AER/TravelMode", **TRAVEL), replications=150, seed=1
    )
    assert_allclose(job.column("std_error"), reference["choices"]["hc0"], rtol=0.2)


@pytest.mark.parametrize(
    ("fields", "code"),
    [
        ({"formula": "choice ~ wait + I(choice == 'yes' and individual < 9)"}, "separation"),
        ({"formula": "choice ~ wait + I((choice == 'yes') + individual)"}, "separation"),
        ({"formula": "choice ~ income"}, "not_identified"),
        ({"formula": "size ~ wait"}, "invalid_values"),
        ({"formula": "I(income > 30) ~ wait"}, "empty_sample"),
        ({"vcov": {"type": "cluster", "by": ["mode"]}}, "invalid_values"),
    ],
)
def test_refusals(session, fields, code):
    assert session.refusal("conditional_logit", "AER/TravelMode", **TRAVEL | fields).code == code
