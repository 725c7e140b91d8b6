"""The statistics for several endogenous regressors, against the formulas of their papers."""

import numpy as np
import pytest
from pytest import approx
from scipy import linalg

from estimation.models.iv.stock_yogo import critical_values
from tests.support import textbook

MODEL = "y ~ x | p + r ~ z1 + z2 + z3"
BY_UNIT = {"type": "cluster", "by": ["unit"]}


def first_stage(market):
    """Y and Z net of the exogenous terms, Π, and the clustered covariance of vec(Π)."""
    w, y, z = np.hsplit(textbook.design(market, ["Intercept", "x", "p", "r", "z1", "z2", "z3"], [])[0], [2, 4])
    y, z = (each - textbook.hat(w) @ each for each in (y, z))
    pi = np.linalg.lstsq(z, y)[0]
    influences = np.hstack([z @ np.linalg.inv(z.T @ z) * v[:, None] for v in (y - z @ pi).T])
    totals = influences.reshape(30, 6, -1).sum(axis=1)
    return y, z, pi, 30 / 29 * 179 / 175 * totals.T @ totals


def test_kleibergen_paap_is_the_rank_test_of_the_paper(session, market):
    y, z, pi, covariance = first_stage(market)
    g, f = linalg.sqrtm(z.T @ z), np.linalg.inv(linalg.sqrtm(y.T @ y))
    u, _, v = np.linalg.svd(g @ pi @ f.T)
    selection = np.kron(v[1:], u[:, 1:].T) @ np.kron(f, g)
    smallest = selection @ pi.ravel("F")
    wald = smallest @ np.linalg.solve(selection @ covariance @ selection.T, smallest)
    assert session.run("iv", market, formula=MODEL, vcov=BY_UNIT).statistics["kleibergen_paap"] == approx(wald / 3)
    classical = session.run("iv", market, formula=MODEL).statistics
    assert classical["kleibergen_paap"] == approx(classical["cragg_donald"])


@pytest.mark.parametrize("vcov", ["iid", BY_UNIT], ids=str)
def test_sanderson_windmeijer_is_the_f_of_a_two_stage_residual(session, market, vcov):
    slope = session.run("iv", market, formula="p ~ x | r ~ z1 + z2 + z3")["r"]["estimate"]
    stage = session.run("ols", market.assign(v=market.p - slope * market.r), formula="v ~ x + z1 + z2 + z3", vcov=vcov)
    f = session.run("hypothesis", stage, null=["z1", "z2", "z3"]).test("wald")["statistic"]
    assert session.run("iv", market, formula=MODEL, vcov=vcov).statistics["sanderson_windmeijer[p]"] == approx(
        f * 3 / 2
    )


def test_clustering_reveals_weakness_that_cragg_donald_hides(session):
    random = np.random.default_rng(0)
    unit = np.repeat(np.arange(50), 40)
    z1, z2, u, v = random.normal(size=(4, 50))[:, unit]
    table = {"unit": unit, "z1": z1, "z2": z2, "p": 0.3 * z1 + u, "r": 0.3 * z2 + v, "y": random.normal(u + v)}
    job = session.run("iv", table, formula="y ~ 1 | p + r ~ z1 + z2", vcov=BY_UNIT)
    assert job.statistics["cragg_donald"] > 10 > job.statistics["kleibergen_paap"]
    assert job.statistics["stock_yogo_size_10"] == 7.03
    assert "weak_instruments" in job.warned


def test_stock_yogo_values_are_looked_up_by_both_counts():
    assert critical_values("2sls", 1, 1) == {"size_10": 16.38, "size_15": 8.96}
    assert critical_values("gmm", 2, 4) == {"size_10": 16.87, "size_15": 9.93, "bias_10": 7.56}
    assert critical_values("liml", 1, 30) == {"size_10": 3.88, "size_15": 2.18}
    assert critical_values("2sls", 3, 5) == {"bias_10": 6.61}
    assert critical_values("2sls", 1, 31) == critical_values("2sls", 4, 8) == {}


def test_the_anderson_rubin_set_follows_a_prewhitened_covariance(session, market):
    vcov = {"type": "newey_west", "lags": 2, "prewhite": True}
    (ends,) = session.run("iv", market, formula="y ~ x | p ~ z1 + z2", vcov=vcov).table("anderson_rubin").to_numpy()
    for end in ends:
        shifted = session.run(
            "iv", market.assign(y=market.y - end * market.p), formula="y ~ x | p ~ z1 + z2", vcov=vcov
        )
        assert shifted.test("anderson_rubin")["p_value"] == approx(0.05)
