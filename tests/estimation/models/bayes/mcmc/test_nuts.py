import numpy as np
import pytest
from pytest import approx
from scipy import stats

from estimation.models.bayes.mcmc.metropolis import metropolis
from estimation.models.bayes.mcmc.nuts import nuts
from estimation.models.bayes.mcmc.transition import ChainState

SHAPES = np.array([0.7, 4.0])


def density(position):
    """Of the logarithms of two gamma variables: skewed, and unequal in spread."""
    return float(SHAPES @ position - np.exp(position).sum()), SHAPES - np.exp(position)


@pytest.mark.parametrize(("transition", "step"), [(nuts, 0.3), (nuts, 0.8), (metropolis, 1.0)])
def test_exact_draws_stay_exact_after_a_step(transition, step):
    random, law = np.random.default_rng(0), stats.loggamma(SHAPES)
    before = law.rvs((6_000, 2), random_state=random)
    after = np.array([transition(density, ChainState(at, *density(at)), step, random).state.position for at in before])
    assert (after != before).mean() > 0.3
    assert stats.kstest(law.cdf(after), "uniform").pvalue.min() > 0.001
    assert after.std(axis=0) == approx(law.std(), rel=0.05)
