import numpy as np
import pytest
from pytest import approx

from estimation.models.bayes.mcmc.diagnostics import ess_bulk, ess_mean, ess_tail, r_hat
from tests.estimation.models.bayes.mcmc.reference import DRAWS, chains


def diagnostics(draws):
    return [r_hat(draws), ess_bulk(draws), ess_tail(draws), draws.std(ddof=1) / np.sqrt(ess_mean(draws))]


@pytest.mark.parametrize("name", [name for name in DRAWS if name != "apart"])
def test_they_match_arviz(reference, name):
    assert diagnostics(DRAWS[name]) == approx(reference[name], rel=1e-9)


def test_chains_that_stay_apart_differ_from_arviz_only_by_the_last_lags(reference):
    """Here no pair of autocorrelations turns negative, and ArviZ stops a few lags short of the end."""
    found = diagnostics(DRAWS["apart"])
    assert found[0] == approx(reference["apart"][0], rel=1e-9)
    assert found[1:] == approx(reference["apart"][1:], rel=0.01)


def test_chains_that_differ_only_in_spread_are_noticed():
    assert r_hat(chains(0.0, 1000) * np.array([[1], [1], [1], [4]])) > 1.1


def test_draws_that_do_not_vary_have_none():
    assert np.isnan(diagnostics(np.full((4, 100), 0.1))).all()
