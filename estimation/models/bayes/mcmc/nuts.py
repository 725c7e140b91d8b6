"""The no-U-turn sampler (NUTS) of Hoffman and Gelman (2014), with the multinomial sampling of Betancourt (2017).

Hamiltonian Monte Carlo follows the energy H = −log p(z) + r′r/2 by leapfrog steps. NUTS doubles the trajectory, forward
or backward at random, until it starts to turn back, and draws the next state with weights exp(−H).
R: `rstan::sampling`.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from estimation.models.bayes.mcmc.transition import ChainState, Density, TransitionResult
from estimation.numerics.arrays import Vector

_MAX_TREE_DEPTH = 10
_MAX_ENERGY_ERROR = 1000.0
"""A trajectory whose energy drifts by more than this has diverged. Both limits are Stan's defaults."""


def nuts(density: Density, state: ChainState, step: float, random: np.random.Generator) -> TransitionResult:
    """One transition. Its `acceptance` is the mean Metropolis acceptance probability over the trajectory."""
    momentum = random.standard_normal(len(state.position))
    trajectory = Trajectory(density, momentum.dot(momentum) / 2 - state.value, random.random)
    ends = {True: (state, momentum), False: (state, momentum)}
    chosen, log_weight, total = state, 0.0, momentum
    for depth in range(_MAX_TREE_DEPTH):
        forwards = random.random() < 0.5
        subtree = trajectory.extend(*ends[forwards], step if forwards else -step, depth)
        if subtree is None:
            break
        if subtree.log_weight >= log_weight or random.random() < math.exp(subtree.log_weight - log_weight):
            chosen = subtree.chosen
        before, total = total, total + subtree.total
        if is_u_turn(ends[not forwards][1], ends[forwards][1], before, subtree, total, depth):
            break
        log_weight = _log_sum(log_weight, subtree.log_weight)
        ends[forwards] = subtree.end, subtree.last
    return TransitionResult(chosen, trajectory.accepted / trajectory.steps, trajectory.divergent)


class Subtree(NamedTuple):
    """Part of a trajectory: its first and last momenta, the sum of all its momenta, its end, and its sampled state."""

    first: Vector
    last: Vector
    total: Vector
    end: ChainState
    chosen: ChainState
    log_weight: float


class Trajectory:
    """Builds the subtrees of one transition, and counts its steps, their acceptance and any divergence."""

    def __init__(self, density: Density, energy: float, uniform: Callable[[], float]) -> None:
        self.density, self.energy, self.uniform = density, float(energy), uniform
        self.steps, self.accepted, self.divergent = 0, 0.0, False

    def extend(self, state: ChainState, momentum: Vector, step: float, depth: int) -> Subtree | None:
        """The next 2^depth leapfrog steps, or None if they diverge or turn back on themselves."""
        if depth == 0:
            return self._leapfrog(state, momentum, step)
        if (near := self.extend(state, momentum, step, depth - 1)) is None:
            return None
        if (far := self.extend(near.end, near.last, step, depth - 1)) is None:
            return None
        total = near.total + far.total
        if is_u_turn(near.first, near.last, near.total, far, total, depth - 1):
            return None
        log_weight = _log_sum(near.log_weight, far.log_weight)
        chosen = far.chosen if self.uniform() < math.exp(far.log_weight - log_weight) else near.chosen
        return Subtree(near.first, far.last, total, far.end, chosen, log_weight)

    def _leapfrog(self, state: ChainState, momentum: Vector, step: float) -> Subtree | None:
        halfway = momentum + step / 2 * state.gradient
        position = state.position + step * halfway
        value, gradient = self.density(position)
        momentum = halfway + step / 2 * gradient
        error = float(momentum.dot(momentum)) / 2 - value - self.energy
        self.steps += 1
        if not -math.inf < error <= _MAX_ENERGY_ERROR:
            self.divergent = True
            return None
        self.accepted += math.exp(-error) if error > 0 else 1.0
        reached = ChainState(position, value, gradient)
        return Subtree(momentum, momentum, momentum, reached, reached, -error)


def is_u_turn(first: Vector, last: Vector, near_total: Vector, far: Subtree, total: Vector, depth: int) -> bool:
    """Whether two joined subtrees make a U-turn: as a whole, or either of them with the next step of the other."""
    if first.dot(total) <= 0 or far.last.dot(total) <= 0:
        return True
    if depth == 0:
        return False
    near_part, far_part = near_total + far.first, far.total + last
    return bool(min(first.dot(near_part), far.first.dot(near_part), last.dot(far_part), far.last.dot(far_part)) <= 0)


def _log_sum(a: float, b: float) -> float:
    return max(a, b) + math.log1p(math.exp(-abs(a - b)))
