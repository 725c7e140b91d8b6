"""References: R's fGarch (reference.R), and the likelihood written out and differentiated by statsmodels."""

import numpy as np
import pytest
from pytest import approx
from statsmodels.tools.numdiff import approx_fprime, approx_hess3

from tests.support.session import r_data


def contributions(parameters, y):
    """Of a GARCH(1, 1), with the variances."""
    mean, omega, alpha, beta = parameters
    squares = (y - mean) ** 2
    h = [omega + (alpha + beta) * squares.mean()]
    for square in squares[:-1]:
        h.append(omega + alpha * square + beta * h[-1])
    return -(np.log(2 * np.pi * np.array(h)) + squares / h) / 2, np.array(h)


@pytest.mark.parametrize("unit", [1, 1e-8, 1e8])
def test_agrees_with_r_in_any_units(session, from_r, unit):
    expected = from_r["garch"]
    job = session.run("garch", "datasets/EuStockMarkets", variable=f"{100 * unit} * diff(log(DAX))", order=[2, 1])
    assert job.terms == ["mean", "omega", "alpha[1]", "alpha[2]", "beta[1]"]
    assert job.column("estimate") / [unit, unit**2, 1, 1, 1] == approx(expected["estimates"], rel=1e-4)
    assert job.statistics["log_likelihood"] + 1859 * np.log(unit) == approx(expected["log_likelihood"], abs=1e-4)
    ahead = session.run("forecast", job, horizon=3).table("forecast")
    assert list(ahead["std_error"] / unit) == approx(expected["ahead"], rel=1e-5)


def test_both_covariances_and_the_volatility(session):
    y = r_data("AER/MarkPound")["value"].to_numpy()[:600]
    plain, robust = (session.run("garch", {"y": y}, variable="y", vcov=vcov) for vcov in ("iid", "hc0"))
    at = plain.column("estimate")
    bread = np.linalg.inv(-approx_hess3(at, lambda b: contributions(b, y)[0].sum(), 1e-5))
    influence = approx_fprime(at, lambda b: contributions(b, y)[0], centered=True) @ bread
    assert influence.sum(axis=0) == approx(0, abs=1e-6)
    assert plain.column("std_error") == approx(np.sqrt(np.diag(bread)), rel=1e-3)
    assert robust.column("std_error") == approx(np.linalg.norm(influence, axis=0), rel=1e-3)
    assert list(plain.table("volatility")["sigma"] ** 2) == approx(contributions(at, y)[1])
    assert plain.statistics["unconditional_variance"] == approx(at[1] / (1 - at[2] - at[3]))


def test_a_spare_beta_on_noise_ends_at_its_bound(session):
    data = {"y": np.random.default_rng(1).standard_t(3, size=300)}
    job = session.run("garch", data, variable="y", order=[1, 2])
    assert (job["beta[2]"]["estimate"], job["beta[2]"]["std_error"]) == (0, None)
    assert "boundary" in job.warned


def test_persistence_is_not_restricted(session):
    y = np.random.default_rng(0).normal(size=300) * 1.02 ** np.arange(300)
    job = session.run("garch", {"y": y}, variable="y")
    assert job.statistics["persistence"] > 1
    assert (job.statistics["unconditional_variance"], "non_stationary" in job.warned) == (None, True)


@pytest.mark.parametrize("scheme", ["parametric", "residual"])
def test_the_bootstrap_rebuilds_the_series(session, scheme):
    vcov = "iid" if scheme == "parametric" else "hc0"
    job = session.run("garch", "AER/MarkPound", variable="value", order=[1, 0], vcov=vcov)
    drawn = session.run("bootstrap", job, scheme=scheme, replications=100, seed=1)
    assert drawn.column("std_error") == approx(job.column("std_error"), rel=0.3)
