import numpy as np
import pytest
from pytest import approx
from scipy.signal import lfilter

from estimation.models.bayes.mcmc.diagnostics import ess_bulk, ess_mean, ess_tail, r_hat


def chains(correlation, length, shift=0.0):
    shocks = np.random.default_rng(5).normal(size=(4, length))
    return lfilter([1], [1, -correlation], shocks, axis=1) + shift * np.arange(4)[:, None]


def diagnostics(draws):
    return [r_hat(draws), ess_bulk(draws), ess_tail(draws), draws.std(ddof=1) / np.sqrt(ess_mean(draws))]


@pytest.mark.parametrize(
    ("draws", "of_arviz"),
    [
        (chains(0.0, 1000), [1.000676106, 3788.022159, 3849.610117, 0.01624471594]),
        (chains(-0.5, 501), [1.000205779, 6566.562727, 1934.455327, 0.01342472499]),
        (np.exp(chains(0.7, 400) / 2), [1.010049686, 231.3571633, 585.1285292, 0.05678803268]),
        (np.round(chains(0.5, 1000)), [1.000977949, 1412.812862, 2098.971049, 0.03216004509]),
    ],
    ids=["independent", "antithetic and of odd length", "skewed", "tied"],
)
def test_they_match_arviz(draws, of_arviz):
    """ArviZ 0.23.4: `rhat`, `ess`, `ess(method="tail")` and `mcse`."""
    assert diagnostics(draws) == approx(of_arviz, rel=1e-9)


def test_chains_that_stay_apart_differ_from_arviz_only_by_the_last_lags():
    """Here no pair of autocorrelations turns negative, and ArviZ stops a few lags short of the end."""
    found = diagnostics(chains(0.6, 1000, shift=0.5))
    assert found[0] == approx(1.120911418, rel=1e-9)
    assert found[1:] == approx([25.99165288, 335.7275698, 0.2752980084], rel=0.01)


def test_chains_that_differ_only_in_spread_are_noticed():
    assert r_hat(chains(0.0, 1000) * np.array([[1], [1], [1], [4]])) > 1.1


def test_draws_that_do_not_vary_have_none():
    assert np.isnan(diagnostics(np.full((4, 100), 0.1))).all()
