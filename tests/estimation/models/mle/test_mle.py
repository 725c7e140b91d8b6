import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import special, stats

from tests.support.session import r_data
from tests.support.textbook import assert_same_covariance, vcov_of

XB = {"xb": "a + b * x + c * z"}
ZEROS = {"a": 0, "b": 0, "c": 0}
SIGMA = {"s": {"start": 1, "lower": 0}}
NORMAL = {"definitions": XB, "log_likelihood": "log(dnorm((y - xb) / s)) - log(s)", "parameters": ZEROS | SIGMA}
WRITTEN = {
    "logit": ("event", "log(logistic((2 * event - 1) * xb))"),
    "probit": ("event", "ifelse(event, log(pnorm(xb)), log(pnorm(-xb)))"),
    "cloglog": ("event", "ifelse(event == 1, log(1 - exp(-exp(xb))), -exp(xb))"),
    "poisson": ("count", "count * xb - exp(xb) - lgamma(count + 1)"),
}
COVARIANCES = ["iid", "opg", "hc0", "hc1", {"type": "cluster", "by": ["town"]}, {"type": "newey_west", "lags": 3}]


def written(family):
    return {"definitions": XB, "log_likelihood": WRITTEN[family][1], "parameters": ZEROS}


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("family", WRITTEN)
def test_a_built_in_model_written_out_gives_the_built_in_answer(session, people, family, seed):
    shared = {"vcov": COVARIANCES[seed % 6], "weights": "weight" if seed >= 6 else None, "index": {"time": "t"}}
    built_in = session.run(family, people(seed), formula=f"{WRITTEN[family][0]} ~ x + z", **shared)
    job = session.run("mle", people(seed), **written(family), **shared)
    assert job.column("estimate") == approx(built_in.column("estimate"), abs=1e-8)
    assert job.column("p_value") == approx(built_in.column("p_value"), rel=1e-5)
    assert_same_covariance(vcov_of(job), vcov_of(built_in), 1e-7)
    assert job.statistics == approx({name: built_in.statistics[name] for name in job.statistics})


@pytest.mark.parametrize("seed", range(8))
def test_the_normal_likelihood_gives_least_squares(session, people, seed):
    shared = {"vcov": "hc0", "weights": "weight" if seed % 2 else None}
    job, ols = (
        session.run("mle", people(seed), **NORMAL, **shared),
        session.run("ols", people(seed), formula="y~x+z", **shared),
    )
    assert job.column("estimate")[:3] == approx(ols.column("estimate"), abs=1e-8)
    assert_same_covariance(vcov_of(job)[:3, :3], vcov_of(ols), 1e-7)


def test_tobit_matches_r(session, reference):
    job = session.run(
        "mle",
        "wooldridge/mroz",
        definitions={"xb": "a + b * educ + c * kidslt6", "s": "exp(log_s)"},
        log_likelihood="ifelse(hours > 0, log(dnorm((hours - xb) / s)) - log_s, log(pnorm(-xb / s)))",
        parameters=ZEROS | {"log_s": 0},
    )
    assert job.column("estimate") == approx(reference["estimate"], rel=1e-7)
    assert job.column("std_error") == approx(reference["std_error"], rel=1e-7)
    assert job.statistics["log_likelihood"] == approx(reference["log_likelihood"], rel=1e-10)
    assert {stage for _, _, stage in session.reported} == {"iterations"}


@pytest.mark.parametrize(("of_x", "of_y"), [(1e-8, 1), (1e8, 1), (1, 1e-8), (1, 1e8), (1e8, 1e-8), (1e-8, 1e8)])
def test_units_change_nothing_though_the_starts_stay(session, people, of_x, of_y):
    table = people()
    plain = session.run("mle", table, **NORMAL, null="b = 0")
    job = session.run("mle", table.assign(x=table.x * of_x, y=table.y * of_y), **NORMAL, null="b = 0")
    units = of_y / np.array([1, of_x, 1, 1])
    assert (job.column("estimate") / units - plain.column("estimate")) / plain.column("std_error") == approx(
        0, abs=1e-7
    )
    assert job.column("std_error") / units == approx(plain.column("std_error"), rel=1e-7)
    assert [test["statistic"] for test in job.tests] == approx([test["statistic"] for test in plain.tests], rel=1e-6)


@pytest.mark.parametrize("factor", [1e-8, 1e8])
@pytest.mark.parametrize("family", WRITTEN)
def test_units_of_a_regressor_or_of_the_weights_change_nothing(session, people, family, factor):
    table, options = people(), written(family) | {"weights": "weight", "vcov": "hc0"}
    plain = session.run("mle", table, **options)
    job = session.run("mle", table.assign(x=table.x * factor, weight=table.weight / factor), **options)
    assert job.column("estimate") * [1, factor, 1] == approx(plain.column("estimate"), abs=1e-8)
    assert job.column("statistic") == approx(plain.column("statistic"), abs=1e-6)


@pytest.mark.parametrize("vcov", ["iid", "opg", "hc0"])
def test_the_three_tests_of_a_restriction_follow_their_formulas(session, people, vcov):
    table = people(3)
    job = session.run("mle", table, **written("poisson"), null=["b = c^2 + 0.3", "a = -0.5"], vcov=vcov)
    by_hand = session.run(
        "mle", table, **written("poisson") | {"definitions": {"xb": "(c^2+.3)*x + c*z - .5"}, "parameters": {"c": 0}}
    )
    x, c = np.column_stack([np.ones(len(table)), table.x, table.z]), by_hand["c"]["estimate"]
    restricted = np.array([-0.5, c**2 + 0.3, c])

    def parts(b):
        scores, information = x * (table["count"].to_numpy() - np.exp(x @ b))[:, None], x.T * np.exp(x @ b) @ x
        inverse = np.linalg.inv(scores.T @ scores if vcov == "opg" else information)
        covariance = inverse @ scores.T @ scores @ inverse if vcov == "hc0" else inverse
        h = np.array([[1, 0, 0], [0, 1, -2 * b[2]]])
        return h @ inverse @ scores.sum(axis=0), np.linalg.inv(h @ covariance @ h.T)

    b = job.column("estimate")
    gaps, (step, middle) = np.array([b[0] + 0.5, b[1] - b[2] ** 2 - 0.3]), parts(restricted)
    assert job.table("restricted").estimate.to_numpy() == approx(restricted)
    assert job.statistics["restricted_log_likelihood"] == approx(by_hand.statistics["log_likelihood"])
    assert {test["name"]: test["statistic"] for test in job.tests} == approx(
        {
            "likelihood_ratio": 2 * (job.statistics["log_likelihood"] - by_hand.statistics["log_likelihood"]),
            "wald": gaps @ parts(b)[1] @ gaps,
            "lagrange_multiplier": step @ middle @ step,
        }
    )
    assert all(test["p_value"] == approx(stats.chi2.sf(test["statistic"], 2)) for test in job.tests)
    assert ("assumes_iid" in job.warned) == (vcov == "hc0")


def test_every_parameter_may_be_restricted(session):
    job = session.run("mle", {"k": [1, 2, 3, 6]}, log_likelihood="k * log(m) - m", parameters={"m": 1}, null="m = 2")
    assert [test["statistic"] for test in job.tests] == approx([2 * (12 * np.log(1.5) - 4), 4 / 3, 4 / 3])


def test_the_score_test_is_null_where_the_likelihood_is_not_concave(session, people):
    job = session.run("mle", people(), **NORMAL, null="s = 10")
    assert job.test("lagrange_multiplier")["statistic"] is None
    assert job.warned == {"not_positive_definite"}


@pytest.mark.parametrize("bounded", [{"start": 3, "lower": 2}, {"start": 2, "lower": 2, "upper": 9}])
def test_a_parameter_on_its_bound_is_taken_as_known(session, people, bounded):
    options = written("logit") | {"vcov": "hc1"}
    job = session.run("mle", people(), **options | {"parameters": ZEROS | {"b": bounded}})
    known = session.run("mle", people(), **options | {"definitions": {"b": "2"} | XB, "parameters": {"a": 0, "c": 0}})
    assert (job["b"]["estimate"], job["b"]["std_error"], job["b"]["conf_low"]) == (2, None, None)
    assert job["c"]["estimate"] == approx(known["c"]["estimate"])
    assert job["c"]["std_error"] == approx(known["c"]["std_error"] * np.sqrt(238 / 237))
    assert job.statistics["aic"] == approx(known.statistics["aic"] + 2)
    assert job.warned == {"at_bound"}
    assert session.run("delta", job, expressions={"d": "2 * c"})["d"]["std_error"] == approx(2 * job["c"]["std_error"])


def test_rows_go_only_for_their_columns_and_lags(session, people):
    table = people().sort_values("t").drop(index=[50])
    table.loc[10, "y"], table.loc[20, "y"], table.loc[30, "z"] = np.nan, np.inf, np.nan
    job = session.run("mle", table, **NORMAL | {"definitions": {"xb": "a + b*lag(y) + c*x"}}, index={"time": "t"})
    ols = session.run("ols", table, formula="y ~ lag(y) + x", index={"time": "t"})
    assert job.sample == ols.sample
    assert job.column("estimate")[:3] == approx(ols.column("estimate"))


def test_text_columns_and_odd_names_serve(session):
    wages = r_data("AER/CPS1985").rename(columns={"wage": "hourly wage"})
    job = session.run(
        "mle",
        wages,
        definitions={"the mean": "ifelse(gender == 'male', `μ of men`, women)"},
        log_likelihood="-log(`the mean`) - `hourly wage` / `the mean`",
        parameters={"women": 1, "μ of men": 1},
        null="`μ of men` = women",
    )
    assert job.column("estimate") == approx(wages.groupby("gender")["hourly wage"].mean().to_numpy())
    assert job.table("restricted").estimate.to_numpy() == approx(wages["hourly wage"].mean())


def test_later_jobs_treat_it_like_the_built_in_model(session, people):
    fits = session.run("mle", people(), **written("logit")), session.run("logit", people(), formula="event ~ x + z")
    ours, theirs = (session.run("bootstrap", fit, replications=30, seed=1) for fit in fits)
    assert ours.column("std_error") == approx(theirs.column("std_error"))
    ours, theirs = (session.run("hypothesis", fit, null=h) for fit, h in zip(fits, ["b = c", "x = z"], strict=True))
    assert ours.tests[0]["p_value"] == approx(theirs.tests[0]["p_value"])


@pytest.mark.parametrize("vcov", ["iid", "opg", {"type": "cluster", "by": ["town"]}])
def test_powers_of_a_calendar_year_cost_no_digits(session, people, vcov):
    """`logit` is the reference. The tests of `null` are those of the same model in centered years."""

    def fit(first_year):
        model = written("logit") | {"definitions": {"xb": "a + b * year + c * year^2"}, "null": "c = 0"}
        return session.run("mle", people(), **model, columns={"year": f"{first_year} + floor(t / 60)"}, vcov=vcov)

    job, years = fit(2000), {"year": "2000 + floor(t / 60)"}
    built_in = session.run("logit", people(), formula="event ~ year + I(year^2)", columns=years, vcov=vcov)
    for field in ("estimate", "std_error"):
        assert job.column(field) == approx(built_in.column(field), rel=1e-6)
    assert [test["statistic"] for test in job.tests] == approx([test["statistic"] for test in fit(0).tests])


def test_a_likelihood_of_0_at_its_maximum_is_no_fault(session, people):
    """Rosenbrock's function has its optimum at (1, 1), and an exact line is found as it was made."""
    valley = "-100 * (b - a^2)^2 - (1 - a)^2"
    job = session.run("mle", people(), log_likelihood=valley, parameters={"a": -1.2, "b": 1})
    assert job.column("estimate") == approx([1, 1], abs=1e-9)
    line = session.run("mle", people(), log_likelihood="-(1 + 2 * x - a - b * x)^2", parameters={"a": 0, "b": 0})
    assert line.column("estimate") == approx([1, 2], abs=1e-9)


@pytest.mark.parametrize("value", [0, 1])
def test_a_share_of_none_or_all_ends_on_its_bound(session, value):
    share = {"p": {"start": 0.5, "lower": 0, "upper": 1}}
    job = session.run("mle", {"y": [value] * 500}, log_likelihood="y * log(p) + (1 - y) * log(1 - p)", parameters=share)
    assert job["p"]["estimate"] == value and job.warned == {"at_bound"}


def test_a_restricted_parameter_may_end_on_its_bound(session, people):
    """The reference states that bound as a second restriction."""
    model = NORMAL | {"parameters": NORMAL["parameters"] | {"b": {"start": 0.5, "lower": 0.4}}, "max_iterations": 60}
    job = session.run("mle", people(), **model, null="b = a * s + 0.45")
    reference = session.run("mle", people(), **model, null=["b = 0.4", "a = -0.05 / s"])
    assert list(job.table("restricted").estimate) == approx(list(reference.table("restricted").estimate), abs=1e-8)


def test_the_multiplier_test_survives_a_repaired_covariance(session, people):
    """The reference is d²/V in NumPy, with the negative eigenvalues of the two-way covariance set to 0."""
    table = people(3).assign(row=lambda d: d.t % 3, column=lambda d: d.t // 3 % 3)
    job = session.run("mle", table, **written("logit"), null="c = 0", vcov={"type": "cluster", "by": ["row", "column"]})
    x = np.c_[np.ones(len(table)), table.x, table.z]
    mean = special.expit(x @ job.table("restricted").estimate.to_numpy())
    scores, inverse = x * (table.event.to_numpy() - mean)[:, None], np.linalg.inv(x.T * mean * (1 - mean) @ x)
    totals = [pd.DataFrame(scores).groupby(ids.to_numpy()).sum() for ids in (table.row, table.column, table.t % 9)]
    meat = sum(sign * each.T @ each for sign, each in zip((1, 1, -1), totals, strict=True)).to_numpy()
    values, vectors = np.linalg.eigh(inverse @ meat @ inverse * 3 / 2 * 239 / 237)
    assert values[0] < 0
    expected = (inverse @ scores.sum(axis=0))[2] ** 2 / (vectors[2] ** 2 @ values.clip(0))
    assert job.test("lagrange_multiplier")["statistic"] == approx(expected)
