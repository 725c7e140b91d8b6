"""`cox` and `kaplan_meier`, against R's survival (see reference.R)."""

import json
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from tests.support.session import r_data

REFERENCE = json.loads((Path(__file__).parent / "reference.json").read_text())
VETERAN = "survival/veteran"
MODELS = {
    "plain": (VETERAN, {"formula": "time ~ karno + age + trt", "event": "status"}),
    "strata": (
        VETERAN,
        {"formula": "I(floor(time / 30) + 1) ~ karno + age", "event": "status", "strata": ["trt", "prior"]},
    ),
    "start": (
        "survival/heart",
        {"formula": "stop ~ age + transplant", "event": "event", "start": "start", "strata": ["surgery"]},
    ),
}


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("model", MODELS)
def test_cox_equals_coxph(session, model, ties):
    (data, fields), expected = MODELS[model], REFERENCE[ties][model]
    fit, robust = (session.run("cox", data, ties=ties, vcov=vcov, **fields) for vcov in ("iid", "hc0"))
    null, maximum = expected["log_likelihood"]
    assert fit.column("estimate") == approx(expected["estimate"])
    assert fit.column("std_error") == approx(expected["std_error"])
    assert robust.column("std_error") == approx(expected["hc0"])
    assert (fit.statistics["log_likelihood"], fit.statistics["bic"]) == approx((maximum, expected["bic"]))
    assert fit.test("likelihood_ratio")["statistic"] == approx(2 * (maximum - null))
    tested = [*fit.table("proportional_hazards").statistic, fit.test("proportional_hazards")["statistic"]]
    assert tested == approx(expected["proportional_hazards"], rel=1e-5)
    assert list(fit.table("baseline").cumulative_hazard) == approx(expected["baseline"])


def test_splitting_rows_into_episodes_changes_nothing(session):
    whole = r_data(VETERAN).assign(id=np.arange(137), start=0.0)
    early = whole.assign(time=whole.time * 0.3, status=0)
    episodes = {name: np.concatenate([early[name], whole.assign(start=early.time)[name]]) for name in whole}
    fields = {"formula": "time ~ karno + celltype", "event": "status"}
    by_id = {"type": "cluster", "by": ["id"], "small_sample": False}
    split, expected = (
        session.run("cox", episodes, start="start", vcov=by_id, **fields),
        session.run("cox", whole, vcov="hc0", **fields),
    )
    assert split.column("estimate") == approx(expected.column("estimate"))
    assert split.column("std_error") == approx(expected.column("std_error"))


def test_times_that_differ_only_by_rounding_are_tied(session):
    fields = {"event": "status", "columns": {"part": "age / 700"}}
    exact = session.run("cox", VETERAN, formula="I(floor(time / 30) + 1) ~ karno", **fields)
    rounded = session.run("cox", VETERAN, formula="I((floor(time / 30) + 1) / 10 + part - part) ~ karno", **fields)
    assert rounded.column("estimate") == approx(exact.column("estimate"), rel=1e-12)


def test_a_regressor_that_is_the_same_in_every_risk_set_is_dropped(session):
    whole = r_data(VETERAN).assign(start=0, late=0)
    later = whole[whole.time > 60].assign(start=60, late=1)
    whole.loc[whole.time > 60, ["time", "status"]] = 60, 0
    episodes = {name: np.concatenate([whole[name], later[name]]) for name in whole}
    fit = session.run("cox", episodes, formula="time ~ age + late + karno", event="status", start="start")
    expected = session.run("cox", VETERAN, formula="time ~ age + karno", event="status")
    assert fit.terms == expected.terms and "collinear_dropped" in fit.warned
    assert fit.column("std_error") == approx(expected.column("std_error"))


@pytest.mark.parametrize("term", ["I(status == 0)", "I(-time)", "I(time < 8)"])
def test_an_infinite_coefficient_is_refused_by_name(session, term):
    refusal = session.refusal("cox", VETERAN, formula=f"time ~ age + {term}", event="status", ties="breslow")
    assert refusal.code == "separation" and term.replace(" ", "") in refusal.detail


def test_predictions_are_uncentered_relative_hazards(session):
    fit = session.run("cox", VETERAN, **MODELS["plain"][1])
    index = r_data(VETERAN)[fit.terms].to_numpy() @ fit.column("estimate")
    assert session.run("predict", fit).table("predictions").prediction.to_numpy() == approx(np.exp(index))
    assert session.run("predict", fit, type="link").table("predictions").prediction.to_numpy() == approx(index)


@pytest.mark.parametrize(
    ("fields", "code"),
    [
        ({"event": "trt"}, "invalid_values"),
        ({"event": "status > 1"}, "invalid_values"),
        ({"start": "diagtime"}, "invalid_values"),
        ({"event": "celltype"}, "wrong_type"),
        ({"strata": ["trt"]}, "not_identified"),
        ({"formula": "time ~ age | trt"}, "invalid_formula"),
    ],
)
def test_refusals(session, fields, code):
    assert session.refusal("cox", VETERAN, **{"formula": "time ~ trt", "event": "status"} | fields).code == code


def test_kaplan_meier_equals_survfit(session):
    job = session.run("kaplan_meier", VETERAN, time="time", event="status", group="celltype", level=0.9)
    expected, curves = REFERENCE["kaplan_meier"], job.table("survival")
    for field in ("at_risk", "survival", "std_error", "conf_low", "conf_high"):
        assert curves[field].to_numpy(float) == approx(np.array(expected[field], float), nan_ok=True)
    medians = np.column_stack([job.column(field) for field in ("estimate", "conf_low", "conf_high")])
    assert medians == approx(np.array(expected["medians"], float))
    assert (job.test("log_rank")["statistic"], job.test("log_rank")["df"]) == approx((expected["log_rank"], 3))
    assert job.warned == {"no_interval"}


def test_a_curve_that_rests_at_one_half_or_never_falls(session):
    data = {"t": [1, 2, 5, 8, 1, 3, 6, 9, 4], "e": [1, 1, 0, 0, 1, 1, 1, 0, 0], "g": [*"aaaabbbbc"]}
    job = session.run("kaplan_meier", data, time="t", event="e", group="g")
    assert [row["estimate"] for row in job.estimates] == [5, 4.5, None] and "median_not_reached" in job.warned
    assert set(job.table("survival").group) == {"a", "b"}
