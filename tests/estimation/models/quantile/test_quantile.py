"""`quantile` against quantreg, and its loss against a general linear-programming solver."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize, stats

from tests.support.textbook import assert_same_covariance, reference_for, vcov_of

R = reference_for(__file__)
SCHOOLS = {"data": "AER/CASchools", "formula": "read ~ log(income) + english"}


@pytest.mark.parametrize("wanted", R["fits"], ids=lambda wanted: str(wanted["tau"]))
def test_estimates_and_kernel_errors_equal_quantreg(session, wanted):
    job = session.run("quantile", **SCHOOLS, quantiles=[wanted["tau"]])
    for field in ("estimate", "std_error", "p_value"):
        assert job.column(field) == approx(wanted[field])
    assert job.table("quantiles").objective[0] == approx(wanted["objective"])
    assert ("extreme_quantile" in job.warned) == (wanted["tau"] == 0.005)


def test_quantiles_covary_as_in_anova_rq(session):
    job = session.run("quantile", **SCHOOLS, quantiles=[0.9, 0.2])
    null = [f"`q0.2/{term}` = `q0.9/{term}`" for term in ("log(income)", "english")]
    assert session.run("hypothesis", job, null=null).test("wald")["statistic"] == approx(R["equal_slopes"])
    assert job.table("quantiles")["quantile"].tolist() == [0.2, 0.9]


def least_loss(x, y, tau):
    """The maximum of the dual program, which equals the minimum of the loss."""
    return -optimize.linprog(-y, A_eq=x.T, b_eq=np.zeros(x.shape[1]), bounds=(tau - 1, tau)).fun


OUTCOMES = {
    "heavy tails": lambda random, x: x * random.standard_cauchy(len(x)),
    "counts": lambda random, x: random.poisson(1 + np.round(x) % 3).astype(float),
    "mostly zero": lambda random, x: np.maximum(random.normal(x - 2), 0),
    "curved": lambda random, x: random.normal(np.sqrt(x), 0.01),
}


@pytest.mark.parametrize("rows", [40, 4_000])
@pytest.mark.parametrize("outcome", OUTCOMES)
def test_the_loss_is_the_least_possible(session, outcome, rows):
    """The larger table is solved near a pilot fit, which is unlikely to have seen the three `rare` rows."""
    random = np.random.default_rng(rows)
    table = pd.DataFrame({"x": random.lognormal(size=rows), "d": random.integers(2, size=rows)})
    table = table.assign(rare=np.arange(rows) < 3, y=OUTCOMES[outcome](random, table.x))
    taus, x = [0.01, 0.3, 0.5, 0.95], np.column_stack([np.ones(rows), table.x, table.d, table.rare]).astype(float)
    job = session.run("quantile", table, formula="y ~ x + d + rare", quantiles=taus)
    for tau, b, loss in zip(taus, job.column("estimate").reshape(4, -1), job.table("quantiles").objective, strict=True):
        u = table.y.to_numpy() - x @ b
        assert loss == approx(u @ (tau - (u < 0)), rel=1e-10) == approx(least_loss(x, table.y, tau), rel=1e-9)
        assert np.sum(np.abs(u) < 1e-9) >= 4


def test_units_and_a_large_mean_do_not_matter(session):
    job = session.run("quantile", **SCHOOLS)
    scaled = session.run(
        "quantile", "AER/CASchools", formula="I(read * 1e-20) ~ I(1e5 + log(income)) + I(english * 1e9)"
    )
    assert scaled.column("statistic")[1:] == approx(job.column("statistic")[1:], rel=1e-5)


def test_clustered_errors_follow_their_formula(session):
    random = np.random.default_rng(2)
    group, x = np.arange(300) % 50, np.column_stack([np.ones(300), random.normal(size=300)])
    y = random.normal(random.normal(size=50)[group])
    vcov = {"type": "cluster", "by": ["group"]}
    job = session.run("quantile", {"y": y, "x": x[:, 1], "group": group}, formula="y ~ x", quantiles=[0.25], vcov=vcov)
    u, z = np.round(y - x @ job.column("estimate"), 12), stats.norm.ppf(0.25)
    b = 300 ** (-1 / 3) * stats.norm.ppf(0.975) ** (2 / 3) * (1.5 * stats.norm.pdf(z) ** 2 / (2 * z**2 + 1)) ** (1 / 3)
    h = (stats.norm.ppf(0.25 + b) - stats.norm.ppf(0.25 - b)) * min(u.std(ddof=1), stats.iqr(u) / 1.34)
    totals = (x * (0.25 - (u < 0))[:, None]).reshape(6, 50, 2).sum(axis=0) @ np.linalg.inv(
        x.T * stats.norm.pdf(u, 0, h) @ x
    )
    assert_same_covariance(vcov_of(job), 50 / 49 * 299 / 298 * totals.T @ totals)
    assert job.vcov["df"] == 49


@pytest.mark.parametrize("vcov", ["kernel", {"type": "cluster", "by": ["d"]}], ids=str)
def test_residuals_without_spread_leave_no_standard_errors(session, vcov):
    table = {"x": np.arange(100.0), "d": np.arange(100) % 50, "y": np.arange(100.0) * (np.arange(100) % 10 == 0)}
    job = session.run("quantile", table, formula="y ~ x", quantiles=[0.5, 0.97], vcov=vcov)
    assert [row["std_error"] is None for row in job.estimates] == [True, True, False, False]
    assert "no_standard_errors" in job.warned


def test_a_discrete_outcome_warns(session):
    random = np.random.default_rng(0)
    table = {"d": random.integers(2, size=500), "y": random.poisson(4, 500)}
    assert "discrete_outcome" in session.run("quantile", table, formula="y ~ d").warned


@pytest.mark.parametrize(
    "fields",
    [
        {"quantiles": [0.5, 0.5]},
        {"quantiles": [0]},
        {"quantiles": []},
        {"vcov": "hc1"},
        {"vcov": {"type": "cluster", "by": ["county", "grades"]}},
        {"formula": "read ~ income | county"},
    ],
    ids=str,
)
def test_refusals(session, fields):
    assert session.refusal("quantile", **SCHOOLS | fields).code == "invalid_request"
