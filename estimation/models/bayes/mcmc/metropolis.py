"""Random-walk Metropolis-Hastings (Metropolis et al., 1953; Hastings, 1970). R: `mcmc::metrop`. Stata: `bayesmh`.

A normal step from z to z′ is accepted with probability min(1, p(z′)/p(z)).
"""

import math

import numpy as np

from estimation.models.bayes.mcmc.transition import ChainState, Density, TransitionResult


def metropolis(density: Density, state: ChainState, step: float, random: np.random.Generator) -> TransitionResult:
    """One transition, whose `acceptance` is 1 or 0."""
    position = state.position + step * random.standard_normal(len(state.position))
    value, gradient = density(position)
    if math.isfinite(value) and value - state.value > -random.standard_exponential():
        return TransitionResult(ChainState(position, value, gradient), 1.0)
    return TransitionResult(state, 0.0)
