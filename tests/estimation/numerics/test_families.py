import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from estimation.numerics.glm.families import (
    CLOGLOG,
    FAMILIES,
    GAMMA,
    LOGIT,
    POISSON,
    PROBIT,
    Fractional,
    NegativeBinomial,
)

LAWS = {LOGIT: stats.logistic, PROBIT: stats.norm, CLOGLOG: stats.gumbel_l}
INDEX = np.array([-300, -40, -20, -6, -4.6, -1, -0.01, 0.01, 0.7, 3, 6, 20, 40])


def slope(function, at):
    return (function(at + 1e-5) - function(at - 1e-5)) / 2e-5


@pytest.mark.parametrize("family", LAWS, ids=lambda family: family.name)
def test_binary_likelihoods_match_scipy_far_into_the_tails(family):
    for y, wanted in ((1.0, LAWS[family].logcdf), (0.0, LAWS[family].logsf)):
        assert_allclose(family.log_likelihoods(np.full(len(INDEX), y), INDEX), wanted(INDEX), rtol=1e-10, atol=1e-16)


@pytest.mark.parametrize("family", FAMILIES.values(), ids=list(FAMILIES))
@pytest.mark.parametrize("outcome", [0.0, 1.0])
def test_derivatives_match_differences(family, outcome):
    def at(index):
        return family.derivatives(np.full(len(index), outcome), index)

    assert_allclose(at(INDEX).score, slope(lambda index: at(index).value, INDEX), rtol=1e-5)
    assert_allclose(at(INDEX).curvature, -slope(lambda index: at(index).score, INDEX), rtol=1e-5, atol=1e-10)
    assert_allclose(family.link.slope(INDEX), slope(family.link.mean, INDEX), rtol=1e-5, atol=1e-10)
    assert_allclose(family.link.curvature(INDEX), slope(family.link.slope, INDEX), rtol=1e-5)


def test_poisson_likelihoods_keep_their_digits_for_large_counts():
    y = np.array([0, 1, 7, 9_999, 10_001, 50_000.0])
    assert_allclose(POISSON.log_likelihoods(y, np.log(y + 3)), stats.poisson.logpmf(y, y + 3), rtol=1e-9)
    huge = np.array([1e16])
    assert_allclose(POISSON.log_likelihoods(huge, np.log(huge + 1e8)), stats.norm.logpdf(1e8, scale=1e8), rtol=1e-7)


def test_the_logit_likelihood_is_exact_to_rounding():
    index = np.linspace(-700, 700, 1_001) * np.linspace(-1, 1, 1_001) ** 4
    assert_allclose(LOGIT.derivatives(np.ones(len(index)), index).value, -np.logaddexp(0, -index), rtol=1e-15)


@pytest.mark.parametrize(
    "family", [POISSON, GAMMA, NegativeBinomial(0.4), Fractional(LOGIT), Fractional(PROBIT)], ids=lambda each: each.name
)
def test_the_score_the_information_and_the_deviance_follow_from_the_link_and_the_variance(family):
    eta, y = np.linspace(-3, 3, 9), np.linspace(0.1, 0.9, 9)
    mean, by_eta = family.link.mean(eta), family.link.slope(eta)
    assert_allclose(family.link(mean), eta, atol=1e-12)
    assert_allclose(family.derivatives(y, eta).score, (y - mean) * by_eta / family.variance(mean), atol=1e-12)
    assert_allclose(family.expected_curvature(eta), by_eta**2 / family.variance(mean))
    assert_allclose(
        family.deviances(y, eta),
        2 * (family.derivatives(y, family.link(y)).value - family.derivatives(y, eta).value),
        atol=1e-12,
    )
