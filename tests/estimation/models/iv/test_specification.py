"""The tests, the strength of the instruments and the Anderson-Rubin set, against the `ols` jobs that define them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import linalg, stats

from tests.support import textbook
from tests.support.textbook import vcov_of


def auxiliary_f(session, table, formula, tested, options):
    job = session.run("ols", table, formula=formula, **options)
    test = session.run("hypothesis", job, null=tested).test("wald")
    f, df, df2 = test["statistic"], test["df"], job.vcov["df"]  # under cr2 too, these tests use G − 1
    return {"statistic": f, "df": df, "df2": df2, "p_value": stats.f.sf(f, df, df2)}


def assert_test(job, name, wanted):
    assert {key: job.test(name)[key] for key in wanted} == approx(wanted)


def test_each_test_is_an_auxiliary_f(session, market, options):
    job = session.run("iv", market, formula="y ~ x | unit | p ~ z1 + z2", **options)
    assert_test(job, "first_stage[p]", auxiliary_f(session, market, "p ~ x + z1 + z2 | unit", ["z1", "z2"], options))
    assert_test(job, "anderson_rubin", auxiliary_f(session, market, "y ~ x + z1 + z2 | unit", ["z1", "z2"], options))

    stage, shown = session.run("ols", market, formula="p ~ x + z1 + z2 | unit", **options), job.table("first_stage")
    assert shown.term.tolist() == ["z1", "z2", "x"]
    for field in ("estimate", "std_error", "statistic", "p_value"):
        assert_allclose(shown[field], np.roll(stage.column(field), -1))

    market["v"] = market.p - session.run("predict", stage).table("predictions").prediction
    assert_test(job, "wu_hausman", auxiliary_f(session, market, "y ~ x + p + v | unit", ["v"], options))

    x, z = np.hsplit(textbook.design(market, ["x", "z1", "z2"], ["unit"], "w")[0], [1])
    gram, pi = z.T @ (z - textbook.hat(x) @ z), stage.column("estimate")[1:]
    assert job.statistics["effective_f"] == approx(pi @ gram @ pi / np.trace(vcov_of(stage)[1:, 1:] @ gram))


def test_the_classical_statistics(session, market):
    job = session.run("iv", market, formula="y ~ x | unit | p + r ~ z1 + z2 + z3")
    y, x, endogenous, z = np.hsplit(
        textbook.design(market, ["y", "x", "p", "r", "z1", "z2", "z3"], ["unit"])[0], [1, 2, 4]
    )
    project, net = textbook.hat(np.hstack([x, z])), endogenous - textbook.hat(x) @ endogenous
    explained = net.T @ project @ net
    assert job.statistics["cragg_donald"] == approx(146 / 3 * linalg.eigvalsh(explained, net.T @ net - explained)[0])
    assert job.statistics["partial_r2[r]"] == approx(explained[1, 1] / (net[:, 1] @ net[:, 1]))
    errors = y[:, 0] - np.hstack([x, endogenous]) @ job.column("estimate")
    assert job.test("sargan")["statistic"] == approx(150 * errors @ project @ errors / (errors @ errors))
    assert "anderson_rubin" not in job.result.tables


@pytest.mark.parametrize("instruments", [["z1"], ["z1", "z2"], ["noise"], ["noise", "z3"]])
def test_the_set_holds_exactly_the_values_not_rejected(session, market, options, instruments):
    job = session.run("iv", market, formula=f"y ~ x | p ~ {' + '.join(instruments)}", level=0.9, **options)
    pieces = job.table("anderson_rubin").astype(float).fillna({"low": -np.inf, "high": np.inf}).to_numpy()
    assert job.statistics["anderson_rubin_pieces"] == len(pieces)
    assert ("unbounded_interval" in job.warned) == np.isinf(pieces).any()
    assert ("weak_instruments" in job.warned) == (job.statistics["effective_f"] < 10)

    def p_value(beta):
        shifted, formula = market.assign(y=market.y - beta * market.p), f"y ~ x + {' + '.join(instruments)}"
        return auxiliary_f(session, shifted, formula, instruments, options)["p_value"]

    for end in pieces[np.isfinite(pieces)]:
        assert p_value(end) == approx(0.1, rel=1e-8)
    for beta in (-1e4, -1, 0.5):
        assert (p_value(beta) >= 0.1) == any(low <= beta <= high for low, high in pieces)


def test_instruments_that_contradict_each_other_leave_an_empty_set(session, market):
    job = session.run("iv", market.assign(y=market.y + 5 * market.z2), formula="y ~ x | p ~ z1 + z2")
    assert job.table("anderson_rubin").empty
    assert job.statistics["anderson_rubin_pieces"] == 0
    assert job.warned == {"empty_interval", "instruments_rejected"}


def test_a_very_strong_instrument_gives_the_usual_interval(session, market):
    market["p"] = market.z1 + 1e-7 * market.u
    job = session.run("iv", market.assign(y=2 * market.p + market.u + market.noise), formula="y ~ x | p ~ z1")
    assert_allclose(job.table("anderson_rubin"), [[job["p"]["conf_low"], job["p"]["conf_high"]]], rtol=1e-4)


def test_first_stage_residuals_may_lack_full_rank(session, market):
    job = session.run(
        "iv", market.assign(r=market.z3 - market.p), formula="y ~ x | p + r ~ z1 + z2 + z3", estimator="liml"
    )
    assert job.test("wu_hausman")["df"] == 1
    assert job.statistics["kappa"] >= 1
    assert job.statistics["cragg_donald"] > 10


@pytest.mark.parametrize("estimator", ["2sls", "liml"])
def test_a_regressor_that_is_its_own_instrument_gives_ols(session, market, estimator):
    job = session.run("iv", market.assign(z1=3 * market.p), formula="y ~ x | p ~ z1 + z2", estimator=estimator)
    assert job["p"]["std_error"] == approx(session.run("ols", market, formula="y ~ x + p")["p"]["std_error"])
    assert job.test("first_stage[p]")["statistic"] is job.test("wu_hausman")["statistic"] is None
    assert job.warned == {"not_testable"}


@pytest.mark.parametrize("estimator", ["2sls", "liml"])
def test_a_perfect_fit_is_said_so(session, market, estimator):
    job = session.run(
        "iv", market.assign(y=market.x - 2 * market.p), formula="y ~ x | p ~ z1 + z2", estimator=estimator
    )
    assert (job["p"]["estimate"], job["p"]["std_error"]) == (approx(-2), 0)
    assert job.warned == {"perfect_fit", "not_testable"}


def test_too_few_clusters_leave_nulls(session, market):
    vcov = {"type": "cluster", "by": ["year"]}
    job = session.run("iv", market, formula="y ~ x | p ~ z1 + z2 + z3", where="year < 3", vcov=vcov)
    assert [test["name"] for test in job.tests if test["p_value"] is not None] == ["wu_hausman"]
    assert job.statistics["anderson_rubin_pieces"] is None
    assert "not_testable" in job.warned


def test_a_set_of_several_pieces_is_found_whole(session):
    """Heavy tails give the robust F more than one peak. A fine scan is the second opinion."""
    random = np.random.default_rng(167)
    y, p, z1, z2 = random.standard_t(2, size=(4, 14))
    job = session.run("iv", {"y": y, "p": p, "z1": z1, "z2": z2}, formula="y ~ 0 | p ~ z1 + z2", vcov="hc0", level=0.6)
    betas, z = np.tan(np.linspace(-1.57, 1.57, 20_000)), np.column_stack([z1, z2])
    outcomes = y - betas[:, None] * p
    meats = np.einsum("bi,ij,ik->bjk", (outcomes - outcomes @ textbook.hat(z)) ** 2, z, z)
    statistics = np.einsum("bj,bjk,bk->b", outcomes @ z, np.linalg.inv(meats), outcomes @ z) / 2
    pieces = job.table("anderson_rubin").astype(float).fillna({"low": -np.inf, "high": np.inf}).to_numpy()
    assert len(pieces) >= 3
    inside = ((pieces[:, :1] <= betas) & (betas <= pieces[:, 1:])).any(axis=0)
    assert (inside == (statistics <= stats.f.ppf(0.6, 2, 12))).all()
