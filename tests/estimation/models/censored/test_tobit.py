import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats


@pytest.mark.parametrize("vcov", ["iid", "hc0"])
def test_two_limits_match_r(session, reference, vcov):
    job = session.run("tobit", "AER/Affairs", formula="affairs ~ age + rating", right=7, vcov=vcov)
    wanted = reference["tobit"]
    assert_allclose(
        [job.column("estimate"), job.column("std_error")], [wanted["estimate"], wanted["std_error"][vcov]], 1e-6
    )
    assert job.statistics["log_likelihood"] == approx(wanted["log_likelihood"], rel=1e-10)
    assert (job.statistics["left_censored"], job.statistics["right_censored"]) == (451, 80)


def test_without_limits_it_is_least_squares(session, people):
    job = session.run("tobit", people(), formula="y ~ x + z", left=None, vcov="hc0")
    ols = session.run("ols", people(), formula="y ~ x + z", vcov="hc0")
    assert_allclose(
        [job.column("estimate")[:3], job.column("std_error")[:3]], [ols.column("estimate"), ols.column("std_error")]
    )
    assert job.statistics["aic"] == approx(ols.statistics["aic"])


@pytest.mark.parametrize(("left", "right"), [(0, None), (None, 0.5), (-1, 1)])
def test_predictions_and_effects_are_those_of_the_censored_mean(session, people, numerical_effects, left, right):
    def shortfall(mean, sigma):
        """E[max(0, v)] for a normal v."""
        return mean * stats.norm.cdf(mean / sigma) + sigma * stats.norm.pdf(mean / sigma)

    def means(b, x):
        eta = b[0] + b[1] * x
        raised = 0 if left is None else shortfall(left - eta, b[2])
        return np.array([eta + raised - (0 if right is None else shortfall(eta - right, b[2]))])

    fit, x = session.run("tobit", people(), formula="y ~ x", left=left, right=right), people().x.to_numpy()
    assert_allclose(session.run("predict", fit).table("predictions").prediction, means(fit.column("estimate"), x)[0])
    effects = session.run("marginal_effects", fit)
    assert_allclose([effects.column("estimate"), effects.column("std_error")], numerical_effects(fit, means, x), 1e-5)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_units_and_the_origin_of_the_outcome_change_nothing(session, people, unit):
    plain = session.run("tobit", people(), formula="y ~ x")
    job = session.run("tobit", people(), formula=f"I((y + 1e5) * {unit}) ~ x", left=1e5 * unit)
    assert_allclose(job.column("estimate")[1:] / unit, plain.column("estimate")[1:], rtol=1e-7)


@pytest.mark.parametrize(
    ("fields", "code", "says"),
    [
        ({"formula": "y ~ x + I(y < -1)"}, "separation", "I(y<-1)"),
        ({"formula": "x ~ I(2 * x)"}, "not_converged", "sigma"),
        ({"formula": "x ~ I(2 * x)", "left": None}, "invalid_values", "exactly"),
        ({"left": 100}, "invalid_values", "censored in all"),
        ({"right": -1}, "invalid_request", "null"),
        ({"formula": "y ~ sigma", "columns": {"sigma": "x"}}, "invalid_request", "sigma"),
    ],
)
def test_refusals(session, people, fields, code, says):
    refusal = session.refusal("tobit", people(), **{"formula": "y ~ x"} | fields)
    assert (refusal.code, says in refusal.detail) == (code, True), refusal.detail
