"""A likelihood times independent priors on a box, and a normal approximation to that."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg import solve_triangular

from estimation.models.bayes.mcmc.transition import Density
from estimation.numerics.arrays import Matrix, OutVector, Vector
from estimation.numerics.jit import kernel, unchecked
from estimation.numerics.linalg.least_squares import triangular_factor
from estimation.numerics.optimize.newton import minimize
from estimation.numerics.optimize.problem import Box, Quadratic
from estimation.numerics.tolerances import CANCELLATION

_NO_CURVATURE = 1e-11
"""A column of the precision's root is collinear when the earlier ones leave at most this share of it."""

_MIN_GAIN = 1e-4
"""A smaller gain in log density is not worth another step, since the mode only centers the warm-up."""


class LogLikelihood(Protocol):
    def __call__(self, point: Vector) -> tuple[float, Vector]:
        """The log-likelihood up to a constant, and a new array with its gradient."""

    def root(self, point: Vector) -> Matrix:
        """R such that R′R is about the information."""


class PriorKernel(NamedTuple):
    """Every prior's log density is, up to a constant and with z = (x − location)/scale,

    power·log x + power_of_rest·log(1 − x) − rate·x − inverse_rate/x − normal·z²/2 − tails·log(1 + z²).
    """

    power: float = 0.0
    power_of_rest: float = 0.0
    rate: float = 0.0
    inverse_rate: float = 0.0
    location: float = 0.0
    scale: float = 1.0
    normal: float = 0.0
    tails: float = 0.0
    squared: bool = False
    """Whether x is the parameter's square."""


@dataclass(frozen=True, eq=False)
class Posterior:
    likelihood: LogLikelihood
    kernels: Matrix
    """A `PriorKernel` for each parameter."""
    centering: Vector
    """The first prior is for the first parameter plus this combination of the others."""
    box: Box

    @cached_property
    def density(self) -> Density:
        """The log posterior density and its gradient, for points inside the box."""
        likelihood, add, kernels, centering = self.likelihood, unchecked(_add_priors), self.kernels, self.centering
        curvatures = np.empty(len(centering))

        def density(point: Vector) -> tuple[float, Vector]:
            value, gradient = likelihood(point)
            return value + add(point, kernels, centering, gradient, curvatures), gradient

        return density

    def approximation(self, start: Vector) -> tuple[Vector, Matrix]:
        """The Laplace approximation: the mode, or the start if there is none, and a root of the precision there."""
        objective = _BarrierObjective(self)
        optimum = minimize(objective, start, self.box, max_iterations=300)
        mode = None if optimum.status == "diverged" else objective.refine_mode(optimum.point)
        center = start if mode is None else mode
        return center, objective.root(center)


@dataclass(frozen=True, eq=False)
class _BarrierObjective:
    """Minus the log density, with a logarithmic barrier at each bound: its minimum is the mode on a log scale."""

    posterior: Posterior

    def value(self, point: Vector) -> float:
        return self._slopes(point)[0]

    def expand(self, point: Vector) -> Quadratic:
        root = self._stacked_root(point)
        return Quadratic(*self._slopes(point), root.T @ root)

    def root(self, point: Vector) -> Matrix:
        """A root of the precision. A direction without curvature is given some, which the warm-up then corrects."""
        stacked = np.nan_to_num(self._stacked_root(point), posinf=0, neginf=0)
        lengths, left = np.linalg.norm(stacked, axis=0), np.abs(triangular_factor(stacked).diagonal())
        ridge = np.where(lengths > 0, lengths / 10, 1 / np.maximum(np.abs(point), 1))
        return triangular_factor(np.vstack([stacked, np.diag(np.where(left > _NO_CURVATURE * lengths, 0, ridge))]))

    def refine_mode(self, point: Vector) -> Vector | None:
        """The mode nearby, if there is one. Steps by the root reach it where the Hessian is too nearly singular.

        At a kink the gradient never vanishes, so being within about a standard deviation is enough. A spike is no mode.
        """
        for _ in range(30):
            (value, gradient), root = self._slopes(point), self.root(point)
            whitened = solve_triangular(root, gradient, trans="T", check_finite=False)
            step = solve_triangular(root, whitened, check_finite=False)
            trials = (point - step * 0.5**halvings for halvings in range(12))
            if (
                better := next((trial for trial in trials if -np.inf < self.value(trial) < value - _MIN_GAIN), None)
            ) is None:
                is_spike = not (np.abs(root * point) < 1 / CANCELLATION).all()
                return point if whitened @ whitened < len(point) and not is_spike else None
            point = better
        return None

    def _gaps(self, point: Vector) -> Matrix:
        return np.array([point - self.posterior.box.lower, self.posterior.box.upper - point])

    def _slopes(self, point: Vector) -> tuple[float, Vector]:
        (value, gradient), gaps = self.posterior.density(point), self._gaps(point)
        return -value - np.log(gaps[gaps < np.inf]).sum(), -gradient - 1 / gaps[0] + 1 / gaps[1]

    def _stacked_root(self, point: Vector) -> Matrix:
        posterior, (slopes, curvatures) = self.posterior, np.zeros((2, len(point)))
        _add_priors(point, posterior.kernels, posterior.centering, slopes, curvatures)
        priors = np.diag(np.sqrt(np.abs(curvatures + (self._gaps(point) ** -2.0).sum(axis=0))))
        priors[0] += priors[0, 0] * posterior.centering
        return np.vstack([posterior.likelihood.root(point), priors])


@kernel
def _add_priors(point: Vector, kernels: Matrix, centering: Vector, gradient: OutVector, curvatures: OutVector) -> float:
    """The priors' log density. It adds their gradient, and sets minus each one's second derivative."""
    total = shift = 0.0
    for j in range(len(point)):
        shift += centering[j] * point[j]
    for j in range(len(point)):
        power, power_of_rest, rate, inverse_rate, location, scale, normal, tails, squared = kernels[j]
        x = point[j] ** 2 if squared else point[j] + (shift if j == 0 else 0.0)
        z = (x - location) / scale
        value, slope, curvature = -rate * x - normal * z * z / 2, -rate - normal * z / scale, normal / scale**2
        if power or inverse_rate:
            value += power * np.log(x) - inverse_rate / x
            slope += (power + inverse_rate / x) / x
            curvature += (power + 2 * inverse_rate / x) / x**2
        if power_of_rest:
            value += power_of_rest * np.log1p(-x)
            slope -= power_of_rest / (1 - x)
            curvature += power_of_rest / (1 - x) ** 2
        if tails:
            value -= tails * np.log1p(z * z)
            slope -= 2 * tails * z / (scale * (1 + z * z))
            curvature += 2 * tails * (1 - z * z) / (scale * (1 + z * z)) ** 2
        if squared:
            value, slope, curvature = (
                value + np.log(point[j]),
                2 * point[j] * slope + 1 / point[j],
                4 * x * curvature - 2 * slope + 1 / x,
            )
        total += value
        gradient[j] += slope
        curvatures[j] = curvature
        if j == 0:
            for k in range(len(point)):
                gradient[k] += slope * centering[k]
    return total
