"""One Markov chain: a warm-up that adapts the step size and the metric in windows, as Stan does, and then the draws.

The random walk starts from the optimal scaling 2.38/√d of Roberts, Gelman and Gilks (1997).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol, Self

import numpy as np

from estimation.models.bayes.mcmc.metropolis import metropolis
from estimation.models.bayes.mcmc.nuts import nuts
from estimation.models.bayes.mcmc.transition import ChainState, Density, Transition
from estimation.numerics.arrays import Mask, Matrix, Vector
from estimation.numerics.tolerances import TINY

_WINDOWS = (0.04, 0.1, 0.2, 0.4, 0.75)
"""The shares of the warm-up at which a window ends. The first only lets the chain settle."""

_SHORTEST_WINDOW = 15

_MIN_STEP, _MAX_STEP = 1e-100, 1e20
"""These keep the step size finite and positive where every proposal is rejected, or every one accepted."""


class Transform(Protocol):
    """A map from the sampler's coordinates to the parameters, with the posterior density in those coordinates."""

    @property
    def density(self) -> Density: ...

    def parameters(self, position: Vector) -> Vector: ...

    def moved(self, origin: Vector, axes: Matrix) -> Self:
        """The coordinates z of the position `origin + axes @ z`."""


@dataclass(frozen=True)
class Sampler:
    transition: Transition
    step: float
    """The best step for a standard normal density, roughly."""
    acceptance: float | None = None
    """What the step is tuned to. With None, nothing is tuned."""

    @classmethod
    def no_u_turn(cls, size: int, acceptance: float) -> "Sampler":
        return cls(nuts, 1.2 * size**-0.25, acceptance)

    @classmethod
    def random_walk(cls, size: int) -> "Sampler":
        return cls(metropolis, 2.38 * size**-0.5, 0.25 + 0.17 / size)


class ChainDraws(NamedTuple):
    parameters: Matrix
    acceptances: Vector
    divergent: Mask


def run_chain(
    sampler: Sampler,
    coordinates: Transform,
    start: Vector,
    warmup: int,
    draws: int,
    random: np.random.Generator,
    progress: Callable[[int], None],
) -> ChainDraws:
    state, step, done = ChainState(start, *coordinates.density(start)), _StepSizeAdaptation(sampler), 0
    for number, end in enumerate([*(int(share * warmup) for share in _WINDOWS), warmup]):
        density, (positions, gradients) = coordinates.density, np.empty((2, end - done, len(start)))
        for i in range(end - done):
            state, acceptance, _ = sampler.transition(density, state, step.size, random)
            positions[i], gradients[i] = state.position, state.gradient
            step.learn(acceptance)
            progress(done := done + 1)
        learns = sampler.acceptance is not None and 0 < number < len(_WINDOWS) and len(positions) >= _SHORTEST_WINDOW
        if learns and (axes := _adapt_metric(positions, gradients)) is not None:
            coordinates, origin = coordinates.moved(state.position, axes), np.zeros(len(start))
            state, step = ChainState(origin, *coordinates.density(origin)), _StepSizeAdaptation(sampler)
    kept, density = (
        ChainDraws(np.empty((draws, len(start))), np.empty(draws), np.empty(draws, bool)),
        coordinates.density,
    )
    for i in range(draws):
        state, kept.acceptances[i], kept.divergent[i] = sampler.transition(density, state, step.settled, random)
        kept.parameters[i] = coordinates.parameters(state.position)
        progress(warmup + i + 1)
    return kept


def dispersed_start(density: Density, size: int, random: np.random.Generator) -> Vector:
    """A random point about the origin, drawn ever nearer until it has a density comparable to the origin's."""
    least = density(np.zeros(size))[0] - 5 * size - 10
    for shrinkage in 1.5 * 0.7 ** np.arange(200):
        value, gradient = density(position := shrinkage * random.standard_normal(size))
        if least < value < np.inf and np.isfinite(gradient).all():
            return position
    return np.zeros(size)


class _StepSizeAdaptation:
    """Tunes the step size to a target acceptance rate by stochastic approximation (Robbins and Monro, 1951).

    The gain falls only when the error changes sign (Kesten, 1958).
    """

    def __init__(self, sampler: Sampler) -> None:
        self.target, self.size, self.settled = sampler.acceptance, sampler.step, sampler.step
        self._crossings, self._error = 0, 0.0

    def learn(self, acceptance: float) -> None:
        if self.target is None:
            return
        error = acceptance - self.target
        self._crossings, self._error = self._crossings + (error * self._error < 0), error
        self.size = min(max(self.size * math.exp(1.5 * error / (2 + self._crossings) ** 0.6), _MIN_STEP), _MAX_STEP)
        self.settled *= (self.size / self.settled) ** (2 / (2 + self._crossings))


def _adapt_metric(positions: Matrix, gradients: Matrix) -> Matrix | None:
    """A root of the geometric mean of the draws' covariance and the inverse of their gradients' covariance.

    For a normal density that is its covariance exactly, however little of it the chain has seen. Gradients do not
    reveal a hard edge of the density, so no axis may far exceed the spread of the draws.
    """
    spread, steepness = _covariance(positions), _covariance(np.nan_to_num(gradients, posinf=0, neginf=0))
    lengths = np.sqrt(np.diag(spread))
    if not (np.isfinite(spread).all() and np.isfinite(steepness).all() and np.ptp(positions, axis=0).all()):
        return None
    root = lengths[:, None] * np.linalg.cholesky(spread / np.outer(lengths, lengths))
    values, vectors = np.linalg.eigh(root.T @ steepness @ root)
    axes = root @ vectors
    most = np.clip(1 / np.linalg.norm(axes, axis=0), 1.5, 10)
    return axes * np.minimum(np.maximum(values, TINY) ** -0.25, most)


def _covariance(rows: Matrix) -> Matrix:
    """Shrunk a little towards its diagonal, so that it has full rank."""
    centered, share = rows - rows.mean(axis=0), rows.shape[1] / (rows.shape[1] + 2 * len(rows))
    covariance = centered.T @ centered / len(rows)
    return (1 - share) * covariance + share * np.diag(np.diag(covariance))
