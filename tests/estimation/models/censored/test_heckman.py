import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats

from tests.support.textbook import assert_same_covariance, vcov_of

MODEL = {"formula": "y ~ x + v", "selection": "s ~ x + z"}


def workers(seed=0, rows=600, rho=0.6):
    """`y` and `v` are known only where `s` is true."""
    random = np.random.default_rng(seed)
    x, z, v, u, other = random.normal(size=(5, rows))
    s = 0.3 + x / 2 + z + rho * u + np.sqrt(1 - rho**2) * other > 0
    known = np.where(s, 1, np.nan)
    return pd.DataFrame(
        {"x": x, "z": z, "s": s, "v": v * known, "y": (1 + x + 2 * u) * known, "town": np.arange(rows) % 50}
    )


@pytest.mark.parametrize("vcov", ["iid", "hc1", {"type": "cluster", "by": ["town"]}])
def test_maximum_likelihood_equals_the_written_likelihood(session, vcov):
    job = session.run("heckman", workers(), **MODEL, vcov=vcov)
    written = session.run(
        "mle",
        workers().fillna(0),
        definitions={"a": "g0 + g1*x + g2*z", "r": "(y - b0 - b1*x - b2*v) / sigma"},
        log_likelihood="ifelse(s, log(pnorm((a + rho*r) / sqrt(1 - rho^2))) + log(dnorm(r) / sigma), log(pnorm(-a)))",
        parameters=dict.fromkeys(["g0", "g1", "g2", "b0", "b1", "b2"], 0) | {"sigma": 2, "rho": 0.3},
        vcov=vcov,
    )
    assert_allclose(job.column("estimate"), written.column("estimate"), atol=1e-8)
    assert_same_covariance(vcov_of(job), vcov_of(written), 1e-7)
    assert job.statistics == approx(written.statistics | {"selected": workers().s.sum()})


def test_two_steps_follow_the_textbook_formulas(session):
    table, job = workers(), session.run("heckman", workers(), **MODEL, estimator="two_step")
    probit, rows = session.run("probit", table, formula=MODEL["selection"]), table[table.s]
    z, of_probit = np.column_stack([rows.x**0, rows.x, rows.z]), vcov_of(probit)
    index = z @ probit.column("estimate")
    ratios = stats.norm.pdf(index) / stats.norm.cdf(index)
    x, deltas = np.column_stack([rows.x**0, rows.x, rows.v, ratios]), ratios * (ratios + index)
    b, (rss,), *_ = np.linalg.lstsq(x, rows.y)
    variance, inverse = rss / len(x) + deltas.mean() * b[-1] ** 2, np.linalg.inv(x.T @ x)
    slopes = b[-1] * inverse @ (x.T * deltas) @ z
    second = inverse @ (x.T * (variance - b[-1] ** 2 * deltas)) @ x @ inverse + slopes @ of_probit @ slopes.T
    assert_allclose(job.column("estimate"), np.r_[probit.column("estimate"), b])
    assert_same_covariance(
        vcov_of(job), np.block([[of_probit, of_probit @ slopes.T], [slopes @ of_probit, second]]), 1e-7
    )
    assert (job.statistics["sigma"], job.statistics["rho"]) == approx((variance**0.5, b[-1] / variance**0.5))
    assert_allclose(session.run("predict", job).table("predictions").prediction.dropna(), x @ b)


def test_the_two_steps_covary_as_their_bootstrap_replicates_do(session):
    fit = session.run("heckman", workers(rho=0.95), **MODEL, estimator="two_step")
    drawn = session.run("bootstrap", fit, replications=300, seed=1)
    ours, theirs = (vcov_of(job) / np.outer(job.column("std_error"), job.column("std_error")) for job in (fit, drawn))
    assert np.corrcoef(ours[:3, 3:].ravel(), theirs[:3, 3:].ravel())[0, 1] > 0.5
    assert_allclose(fit.column("std_error"), drawn.column("std_error"), rtol=0.15)


@pytest.mark.parametrize("estimator", ["ml", "two_step"])
def test_only_selected_rows_need_the_outcome_and_its_regressors(session, estimator):
    table = workers()
    first, second, third = table.index[table.s][:3]
    table.loc[first, "y"], table.loc[second, "v"], table.loc[third, "z"] = np.nan, np.inf, np.nan
    job = session.run("heckman", table, **MODEL, estimator=estimator)
    assert {reason: count for reason, count in job.sample["dropped"].items() if count} == {
        "missing": 2,
        "non_finite": 1,
    }
    rest = session.run("heckman", table.drop([first, second, third]), **MODEL, estimator=estimator)
    assert_allclose(job.column("estimate"), rest.column("estimate"))


def test_a_missing_or_weak_exclusion_restriction_warns(session):
    assert session.run("heckman", workers(), **MODEL).warned == set()
    table = workers().assign(noise=np.cos(np.arange(600)) / 100)
    for selection, code in (("s ~ x", "no_exclusion_restriction"), ("s ~ I(x + noise)", "weak_exclusion_restriction")):
        assert code in session.run("heckman", table, formula="y ~ x", selection=selection, estimator="two_step").warned


@pytest.mark.parametrize(
    ("table", "fields", "code", "says"),
    [
        (workers(rho=1), {}, "not_converged", '"rho" reaches 1'),
        (workers(), {"where": "s"}, "invalid_values", "in all"),
        (workers(), {"where": "not s"}, "invalid_values", "in all"),
        (workers(), {"selection": "s ~ x + I(s and z > 1)"}, "separation", "selection/I("),
        (workers(), {"selection": "s ~ 1"}, "not_identified", "Mills"),
        (workers(), {"selection": "s ~ x | town"}, "invalid_formula", "fixed effects"),
        (workers(), {"formula": "y ~ wage"}, "unknown_column", "wage"),
        (workers(), {"estimator": "two_step", "vcov": "hc1"}, "invalid_request", "iid"),
    ],
)
def test_refusals(session, table, fields, code, says):
    refusal = session.refusal("heckman", table, **MODEL | fields)
    assert (refusal.code, says in refusal.detail) == (code, True), refusal.detail
