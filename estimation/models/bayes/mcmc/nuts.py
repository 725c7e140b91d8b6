"""One step of a Markov chain, in coordinates in which the density is about standard normal."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from estimation.numerics.arrays import Vector

Density = Callable[[Vector], tuple[float, Vector]]
"""The logarithm of a density up to a constant, and its gradient. Where that is not finite, the density is 0."""

_MOST_DOUBLINGS = 10
_DIVERGENCE = 1000.0


class State(NamedTuple):
    position: Vector
    value: float
    gradient: Vector


class Move(NamedTuple):
    state: State
    acceptance: float
    divergent: bool = False


Transition = Callable[[Density, State, float, np.random.Generator], Move]


def metropolis(density: Density, state: State, step: float, random: np.random.Generator) -> Move:
    """A random walk with normal proposals. The acceptance is 1 or 0."""
    position = state.position + step * random.standard_normal(len(state.position))
    value, gradient = density(position)
    if math.isfinite(value) and value - state.value > -random.standard_exponential():
        return Move(State(position, value, gradient), 1.0)
    return Move(state, 0.0)


def nuts(density: Density, state: State, step: float, random: np.random.Generator) -> Move:
    """The no-U-turn sampler of Hoffman and Gelman, with Betancourt's multinomial choice of the next state."""
    momentum = random.standard_normal(len(state.position))
    flight = _Flight(density, momentum.dot(momentum) / 2 - state.value, random.random)
    ends = {True: (state, momentum), False: (state, momentum)}
    chosen, log_weight, total = state, 0.0, momentum
    for depth in range(_MOST_DOUBLINGS):
        forwards = random.random() < 0.5
        piece = flight.extend(*ends[forwards], step if forwards else -step, depth)
        if piece is None:
            break
        if piece.log_weight >= log_weight or random.random() < math.exp(piece.log_weight - log_weight):
            chosen = piece.chosen
        before, total = total, total + piece.total
        if _turns(ends[not forwards][1], ends[forwards][1], before, piece, total, depth):
            break
        log_weight = _log_sum(log_weight, piece.log_weight)
        ends[forwards] = piece.end, piece.last
    return Move(chosen, flight.accepted / flight.steps, flight.divergent)


class _Piece(NamedTuple):
    """A stretch of trajectory: its first and last momenta, their total over it, its end and its candidate."""

    first: Vector
    last: Vector
    total: Vector
    end: State
    chosen: State
    log_weight: float


class _Flight:
    def __init__(self, density: Density, energy: float, uniform: Callable[[], float]) -> None:
        self.density, self.energy, self.uniform = density, float(energy), uniform
        self.steps, self.accepted, self.divergent = 0, 0.0, False

    def extend(self, state: State, momentum: Vector, step: float, depth: int) -> _Piece | None:
        """The next 2^depth leapfrog steps, or None if they diverge or turn back on themselves."""
        if depth == 0:
            return self._leapfrog(state, momentum, step)
        if (near := self.extend(state, momentum, step, depth - 1)) is None:
            return None
        if (far := self.extend(near.end, near.last, step, depth - 1)) is None:
            return None
        total = near.total + far.total
        if _turns(near.first, near.last, near.total, far, total, depth - 1):
            return None
        log_weight = _log_sum(near.log_weight, far.log_weight)
        chosen = far.chosen if self.uniform() < math.exp(far.log_weight - log_weight) else near.chosen
        return _Piece(near.first, far.last, total, far.end, chosen, log_weight)

    def _leapfrog(self, state: State, momentum: Vector, step: float) -> _Piece | None:
        halfway = momentum + step / 2 * state.gradient
        position = state.position + step * halfway
        value, gradient = self.density(position)
        momentum = halfway + step / 2 * gradient
        error = float(momentum.dot(momentum)) / 2 - value - self.energy
        self.steps += 1
        if not -math.inf < error <= _DIVERGENCE:
            self.divergent = True
            return None
        self.accepted += math.exp(-error) if error > 0 else 1.0
        reached = State(position, value, gradient)
        return _Piece(momentum, momentum, momentum, reached, reached, -error)


def _turns(first: Vector, last: Vector, near_total: Vector, far: _Piece, total: Vector, depth: int) -> bool:
    """Whether two joined pieces make a U-turn: as a whole, or either of them with the next step of the other."""
    if first.dot(total) <= 0 or far.last.dot(total) <= 0:
        return True
    if depth == 0:
        return False
    near_part, far_part = near_total + far.first, far.total + last
    return bool(min(first.dot(near_part), far.first.dot(near_part), last.dot(far_part), far.last.dot(far_part)) <= 0)


def _log_sum(a: float, b: float) -> float:
    return max(a, b) + math.log1p(math.exp(-abs(a - b)))
