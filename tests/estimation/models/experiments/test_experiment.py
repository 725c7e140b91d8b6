"""`experiment`, against tea-tasting (see reference.py), SciPy, statsmodels and its formulas."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize, stats
from statsmodels.stats.multitest import multipletests

REFERENCE = json.loads((Path(__file__).parent / "reference.json").read_text())
FIELDS = ("estimate", "std_error", "p_value", "conf_low")
ARMS = {"arm": "arm", "control": "c"}


def users(n=600):
    random = np.random.default_rng(2)
    before = random.gamma(2, 5, n)
    return pd.DataFrame(
        {"user": np.arange(n), "arm": random.choice([*"abc"], n), "device": random.choice(["phone", "desk"], n)}
        | {"before": before, "y": before + random.gamma(2, 4, n), "visits": random.integers(1, 6, n)}
    )


def numbers(job):
    return np.array([job.column(field) for field in FIELDS])


def test_means_ratios_and_cuped_equal_tea_tasting(session):
    ratio = {"numerator": "re78", "denominator": "educ"}
    metrics = {
        "mean": {"value": "re78"},
        "cuped": {"value": "re78", "cuped": "re75"},
        "ratio": ratio,
        "both": ratio | {"cuped": {"numerator": "re75", "denominator": "age"}},
    }
    job = session.run(
        "experiment", "causaldata/nsw_mixtape", arm="treat", control=0, metrics=metrics, segments=["marr"]
    )
    for name, expected in REFERENCE.items():
        found = job[f"difference{name}"] | {"lift": job[f"lift{name}"]["estimate"]}
        assert {field: found[field] for field in expected} == approx(expected)


def test_lifts_and_quantiles_follow_their_formulas(session):
    data = users()
    job = session.run("experiment", data, metrics={"p90": {"value": "y", "quantile": 0.9}}, segments=["device"], **ARMS)
    z, estimates, variances = stats.norm.ppf(0.975), [], []
    for arm in "ca":
        y = data.y[(data.arm == arm) & (data.device == "phone")]
        low, middle, high = y.quantile(0.9 + z * np.sqrt(0.09 / len(y)) * np.array([-1, 0, 1]))
        estimates.append(middle)
        variances.append((len(y) - 1) * ((high - low) / (2 * z)) ** 2 / len(y))
    (m0, m1), (v0, v1), lift = estimates, variances, job["lift[p90,a,device=phone]"]
    assert job["quantile[p90,c,device=phone]"]["std_error"] == approx(np.sqrt(v0))
    assert (lift["estimate"], lift["std_error"]) == approx((m1 / m0 - 1, np.sqrt(v1 / m0**2 + v0 * m1**2 / m0**4)))
    assert (lift["metric"], lift["arm"], lift["segment"]) == ("p90", "a", "device=phone")


@pytest.mark.parametrize(("adjust", "theirs"), [("holm", "holm"), ("bh", "fdr_bh")])
def test_differences_and_lifts_are_two_families(session, adjust, theirs):
    metrics = {"y": {"value": "y + 3 * (arm == 'a')"}, "zero": {"value": "0"}, "visits": {"value": "visits"}}
    job = session.run("experiment", users(), metrics=metrics, segments=["device"], adjust=adjust, **ARMS)
    for kind in ("difference", "lift"):
        family = [row for row in job.estimates if row["term"].startswith(kind) and row["metric"] != "zero"]
        expected = multipletests([row["p_value"] for row in family], method=theirs)[1]
        assert len(family) == 12 and [row["p_adjusted"] for row in family] == approx(expected)
    assert job["difference[zero,a]"]["p_adjusted"] is None and job.warned == {"zero_variance", "not_testable"}


def test_events_are_combined_into_units_before_they_are_clipped(session):
    units = users()
    events = units.loc[units.index.repeat(units.visits)].assign(y=lambda rows: rows.y / rows.visits, one=1)
    events.loc[events.duplicated("user"), ["before", "device"]] = None
    stray = events[events.user == 0].assign(user=-1)
    events = pd.concat([events, stray.assign(arm="a"), stray.assign(arm="b")]).sample(frac=1, random_state=1)
    metrics = {
        "y": {"value": "y", "cuped": "before", "winsorize": [0.1, 0.9]},
        "rate": {"numerator": "y", "denominator": "one"},
        "most": {"value": "y", "aggregate": "max"},
    }
    job = session.run("experiment", events, unit="user", metrics=metrics, segments=["device"], **ARMS)
    same = {
        "y": {"value": "clipped", "cuped": "before"},
        "rate": {"numerator": "y", "denominator": "visits"},
        "most": {"value": "y / visits"},
    }
    units["clipped"] = units.y.clip(*units.y.quantile([0.1, 0.9]))
    assert numbers(job) == approx(numbers(session.run("experiment", units, metrics=same, segments=["device"], **ARMS)))
    assert job.sample["dropped"]["multiple_arms"] == 2 * len(stray) and job.warned == {"multiple_arms"}


def test_a_missing_value_leaves_only_its_own_metric_or_segment(session):
    data = users()
    data.loc[:49, "y"], data.loc[40:99, "before"], data.loc[500:, "device"] = np.nan, np.nan, None
    metrics = {"y": {"value": "y", "cuped": "before"}, "visits": {"value": "visits"}}
    job = session.run("experiment", data, metrics=metrics, segments=["device"], **ARMS)
    filled = data[50:].fillna({"before": data.before[50:].mean()})
    expected = session.run("experiment", filled, metrics=metrics, **ARMS)
    assert [job["lift[y,b]"][field] for field in FIELDS] == approx([expected["lift[y,b]"][field] for field in FIELDS])
    assert sum(job[f"mean[visits,{arm}]"]["n"] for arm in "abc") == 600
    assert sum(row.get("n") or 0 for row in job.estimates if row["segment"] and row["metric"] == "visits") == 500
    assert job.warned == {"missing_values"}


def test_a_large_mean_costs_no_digits_and_a_perfect_covariate_leaves_no_variance(session):
    metrics = {"y": {"value": "visits"}, "far": {"value": "visits + 1e9"}, "same": {"value": "y / 3", "cuped": "y"}}
    job = session.run("experiment", users(), metrics=metrics, segments=["device"], **ARMS)
    assert job["difference[far,a]"]["std_error"] == approx(job["difference[y,a]"]["std_error"], rel=1e-7)
    assert (job["difference[same,a]"]["std_error"], job["difference[same,a]"]["p_value"]) == (0, None)


def test_a_sequential_interval_touches_zero_where_its_p_value_is_alpha(session):
    fields = {"metrics": {"y": {"value": "y + 4 * (arm == 'a')"}}, **ARMS}
    fixed = session.run("experiment", users(), **fields)["lift[y,a]"]
    fields["sequential"] = {"planned_n": 1_000}
    always = session.run("experiment", users(), **fields)["lift[y,a]"]
    assert always["conf_low"] < fixed["conf_low"] and always["std_error"] == fixed["std_error"]

    def row(alpha):
        return session.run("experiment", users(), level=1 - alpha, **fields)["lift[y,a]"]

    alpha = optimize.brentq(lambda alpha: row(alpha)["conf_low"], 1e-8, 0.5, xtol=1e-12)
    assert row(alpha)["p_value"] == approx(alpha, rel=1e-5)


def test_an_arm_that_was_planned_but_is_empty_is_a_sample_ratio_mismatch(session):
    allocation = {"a": 1, "b": 1, "c": 1, "d": 0.1}
    job = session.run("experiment", users(), metrics={"y": {"value": "y"}}, allocation=allocation, **ARMS)
    arms = job.table("arms")
    assert list(arms.arm) == [*"cabd"] and list(arms.expected) == approx(np.array([1, 1, 1, 0.1]) * 600 / 3.1)
    assert job.test("sample_ratio")["p_value"] == approx(stats.chisquare(arms.units, arms.expected).pvalue)
    assert job.warned == {"sample_ratio_mismatch"}


def test_cells_that_are_empty_tiny_or_without_a_denominator_are_null(session):
    data = {"arm": [*"cccttt"], "y": [1, 2, 4, 3, 5, 9], "x": [1, 0, 2, 0, 0, 0], "plan": [*"ppqppp"]}
    metrics = {"y": {"value": "y"}, "r": {"numerator": "y", "denominator": "x"}, "q": {"value": "y", "quantile": 0.9}}
    job = session.run("experiment", data, metrics=metrics, segments=["plan"], **ARMS)
    assert (job["mean[r,c]"]["estimate"], job["mean[r,t]"]["estimate"]) == (approx(7 / 3), None)
    assert (job["mean[y,c,plan=q]"]["std_error"], job["difference[y,t,plan=q]"]["estimate"]) == (None, None)
    assert (job["difference[q,t]"]["estimate"], job["difference[q,t]"]["std_error"]) == (approx(4.6), None)
    assert job.warned == {"non_finite", "not_testable"}


@pytest.mark.parametrize(
    ("fields", "code"),
    [
        ({"control": "none"}, "invalid_values"),
        ({"where": "arm == 'c'"}, "invalid_values"),
        ({"allocation": {"a": 1, "c": 1}}, "invalid_values"),
        ({"unit": "arm", "segments": ["device"]}, "invalid_values"),
        ({"unit": "arm", "metrics": {"y": {"value": "y", "cuped": "before"}}}, "invalid_values"),
        ({"segments": ["arm"]}, "invalid_request"),
        ({"segments": ["devise"]}, "unknown_column"),
        ({"metrics": {"y": {"value": "device"}}}, "wrong_type"),
        ({"metrics": {"y": {"value": "y", "denominator": "visits"}}}, "invalid_request"),
        ({"metrics": {"y": {"value": "y", "cuped": "before", "quantile": 0.5}}}, "invalid_request"),
        ({"metrics": {"y": {"value": "y", "winsorize": [0.9, 0.1]}}}, "invalid_request"),
    ],
)
def test_refusals(session, fields, code):
    assert session.refusal("experiment", users(), **ARMS | {"metrics": {"y": {"value": "y"}}} | fields).code == code


@pytest.mark.parametrize(("treated", "warns"), [(20, True), (300, False)])
def test_a_skewed_metric_warns_only_where_the_arms_are_unequal(session, treated, warns):
    data = {"arm": np.where(np.arange(600) < treated, "t", "c"), "y": np.random.default_rng(0).lognormal(0, 1.5, 600)}
    job = session.run("experiment", data, metrics={"y": {"value": "y"}}, **ARMS)
    assert ("skewed_metric" in job.warned) == warns
