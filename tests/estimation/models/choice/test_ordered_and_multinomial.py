import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy.special import expit, ndtr, softmax

from tests.support.textbook import assert_same_covariance, vcov_of

HOUSING = {"formula": "Sat ~ Infl + Cont", "weights": "Freq"}
both_models = pytest.mark.parametrize("method", ["ordered", "multinomial"])


@pytest.fixture
def graded(people):
    table = people(1, 400)
    return table.assign(grade=np.digitize(table.y + table.x, [-1, 0.5]))


def assert_matches(job, wanted, rtol):
    assert_allclose([job.column("estimate"), job.column("std_error")], [wanted["estimate"], wanted["std_error"]], rtol)
    assert job.statistics["log_likelihood"] == approx(wanted["log_likelihood"], rel=1e-10)


@pytest.mark.parametrize("link", ["logit", "probit"])
def test_ordered_matches_r(session, reference, link):
    job = session.run("ordered", "MASS/housing", **HOUSING, link=link, levels=["Low", "Medium", "High"])
    assert_matches(job, reference["ordered"][link], 1e-7)
    assert (job.terms[:2], job.warned) == (["cut[1]", "cut[2]"], set())


def test_multinomial_matches_r(session, reference):
    job = session.run("multinomial", "MASS/housing", **HOUSING, base="Low")
    assert_matches(job, reference["multinomial"], 1e-5)
    assert (job.terms[0], job.terms[-1]) == ("High/Intercept", "Medium/Cont[Low]")


@pytest.mark.parametrize("vcov", ["hc0", "hc1", {"type": "cluster", "by": ["town"]}])
@pytest.mark.parametrize(
    ("method", "log_likelihood", "starts"),
    [
        (
            "ordered",
            "log(ifelse(grade == 2, 1, logistic(ifelse(grade, b, a) - c*x - d*z))"
            " - ifelse(grade == 0, 0, logistic(ifelse(grade == 2, b, a) - c*x - d*z)))",
            {"a": -1, "b": 1, "c": 0, "d": 0},
        ),
        (
            "multinomial",
            "(grade == 1) * (a + b*x + c*z) + (grade == 2) * (d + e*x + f*z)"
            " - log(1 + exp(a + b*x + c*z) + exp(d + e*x + f*z))",
            dict.fromkeys("abcdef", 0),
        ),
    ],
    ids=["ordered", "multinomial"],
)
def test_robust_covariances_equal_those_of_the_written_likelihood(
    session, graded, method, log_likelihood, starts, vcov
):
    job = session.run(method, graded, formula="grade ~ x + z", weights="weight", vcov=vcov)
    written = session.run("mle", graded, log_likelihood=log_likelihood, parameters=starts, weights="weight", vcov=vcov)
    assert_allclose(job.column("estimate"), written.column("estimate"), atol=1e-8)
    assert_same_covariance(vcov_of(job), vcov_of(written), 1e-7)
    assert written.statistics == approx({name: job.statistics[name] for name in written.statistics})


@both_models
def test_two_levels_give_the_logit(session, graded, method):
    job, logit = (session.run(each, graded, formula="event ~ x + z") for each in (method, "logit"))
    signs = [-1 if method == "ordered" else 1, 1, 1]
    assert_allclose(
        [signs * job.column("estimate"), job.column("std_error")], [logit.column("estimate"), logit.column("std_error")]
    )


@pytest.mark.parametrize("model", ["logit", "probit", "multinomial"])
def test_predictions_and_effects_follow_the_textbook_probabilities(session, graded, numerical_effects, model):
    def probabilities(b, x):
        if model == "multinomial":
            return softmax([b[0] + b[1] * x + b[2] * x**2, 0 * x, b[3] + b[4] * x + b[5] * x**2], axis=0)
        cumulative = (expit if model == "logit" else ndtr)(b[:2, None] - b[2] * x - b[3] * x**2)
        return np.diff(cumulative, axis=0, prepend=0, append=1)

    fields = {"method": model, "base": 1} if model == "multinomial" else {"method": "ordered", "link": model}
    fit, x = session.run(data=graded, formula="grade ~ x + x^2", weights="weight", **fields), graded.x.to_numpy()
    predictions = session.run("predict", fit).table("predictions")[[f"prediction[{j}]" for j in range(3)]]
    assert_allclose(predictions.T, probabilities(fit.column("estimate"), x), atol=1e-12)
    slopes = session.run("marginal_effects", fit)
    wanted = numerical_effects(fit, probabilities, x, graded.weight)
    assert slopes.terms == ["0/x", "1/x", "2/x"]
    assert_allclose([slopes.column("estimate"), slopes.column("std_error")], wanted, rtol=1e-5)
    change = session.run("marginal_effects", fit, change={"x": "x + 1e-6"})
    assert_allclose([change.column("estimate") * 1e6, change.column("std_error") * 1e6], wanted, rtol=1e-4)


@both_models
def test_units_and_nearly_collinear_powers_cost_no_digits(session, graded, method):
    moved = graded.assign(x=(graded.x + 100) * 1e6, weight=graded.weight * 1e-9)
    plain, job = (
        session.run(method, each, formula="grade ~ x + x^2 + x^3", weights="weight", vcov="hc0")
        for each in (graded, moved)
    )
    assert job.estimates[-1]["statistic"] == approx(plain.estimates[-1]["statistic"], rel=1e-6)


@both_models
def test_an_extreme_value_is_not_taken_for_separation(session, graded, method):
    row = graded.index[graded.grade == 2][0]
    job = session.run(method, graded.assign(x=graded.x.mask(graded.index == row, 999_999)), formula="grade ~ x")
    assert_allclose(
        job.column("estimate"), session.run(method, graded.drop(row), formula="grade ~ x").column("estimate"), 1e-6
    )


@both_models
@pytest.mark.parametrize("separating", ["grade + weight / 10", "(grade == 2) * (town < 9)", "(grade == 0) * weight"])
def test_separation_is_refused_with_its_term(session, graded, method, separating):
    refusal = session.refusal(method, graded, formula="grade ~ z + s", columns={"s": separating})
    assert (refusal.code, 's"' in refusal.detail, 'z"' in refusal.detail) == ("separation", True, False), refusal.detail


def test_the_levels_of_an_ordered_outcome(session, graded):
    plain = session.run("ordered", graded, formula="grade ~ x")
    reverse = session.run("ordered", graded, formula="grade ~ x", levels=[2, 1.5, 1.0, 0])
    assert (reverse["x"]["estimate"], reverse.warned) == (approx(-plain["x"]["estimate"]), {"empty_category"})
    assert reverse.table("levels").level.tolist() == ["2", "1", "0"]
    assert "alphabetical_levels" in session.run("ordered", "MASS/housing", **HOUSING).warned
    cuts = session.run("ordered", graded, formula="grade ~ 1").column("estimate")
    assert_allclose(expit(cuts), [(graded.grade <= j).mean() for j in (0, 1)])


@both_models
def test_a_replicate_that_lacks_the_lowest_level_fails(session, graded, method):
    rare = graded.assign(grade=graded.grade.mask(graded.t == 0, -1))
    job = session.run("bootstrap", session.run(method, rare, formula="grade ~ 1"), replications=60, seed=1)
    assert 10 < job.statistics["failed"] < 35  # a row is left out of 37% of the draws


@pytest.mark.parametrize(
    ("method", "fields", "code"),
    [
        ("ordered", {"levels": [0, 1]}, "invalid_values"),
        ("ordered", {"levels": [0, 1, 2, 2.0]}, "invalid_request"),
        ("ordered", {"where": "grade == 1"}, "invalid_values"),
        ("ordered", {"formula": "grade ~ C(cut)", "columns": {"cut": "event"}}, "invalid_request"),
        ("ordered", {"formula": "grade ~ x | town"}, "invalid_formula"),
        ("ordered", {"max_iterations": 1}, "not_converged"),
        ("ordered", {"formula": "y ~ x"}, "too_few_observations"),
        ("multinomial", {"base": 7}, "invalid_values"),
        ("multinomial", {"formula": "grade ~ 0"}, "not_identified"),
        ("multinomial", {"vcov": "opg"}, "invalid_request"),
    ],
)
def test_refusals(session, graded, method, fields, code):
    assert session.refusal(method, graded, **{"formula": "grade ~ x"} | fields).code == code


@both_models
def test_a_large_table_starts_from_a_subsample_and_reaches_the_same_maximum(session, graded, method):
    repeated = graded.loc[graded.index.repeat(210)].reset_index(drop=True)
    weighted = session.run(method, graded.assign(copies=210), formula="grade ~ x", weights="copies")
    job = session.run(method, repeated, formula="grade ~ x")
    assert_allclose(
        [job.column("estimate"), job.column("std_error")], [weighted.column("estimate"), weighted.column("std_error")]
    )
    rare = repeated.index.isin(repeated.drop_duplicates("grade").index)  # a dummy that the subsample misses
    job = session.run(method, repeated.assign(rare=rare), formula="grade ~ x + rare")
    assert job.statistics["log_likelihood"] > weighted.statistics["log_likelihood"]
