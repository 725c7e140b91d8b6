"""The Gaussian GARCH likelihood and its maximum (Engle, 1982; Bollerslev, 1986).

    e(t) = y(t) − mean,    h(t) = ω + Σ αᵢ e(t−i)² + Σ βⱼ h(t−j),    −log L = ½ Σ (log 2π + log h(t) + e(t)²/h(t))

A point of the search holds the mean, ω, the alphas and the betas. R: `fGarch::garchFit`. Stata: `arch`.
"""

from dataclasses import dataclass

import numpy as np

from estimation.models.timeseries.minimum import Minimum, finish
from estimation.models.timeseries.model import Progress
from estimation.numerics.arrays import Matrix, Vector
from estimation.numerics.jit import kernel
from estimation.numerics.optimize.problem import Quadratic

LEAST_OMEGA = 1e-14
"""The bound that keeps ω positive, for a series of variance 1."""

_LARGEST_VARIANCE = 1e60
"""An explosive trial point is capped here, so that its likelihood stays finite."""
_FLOOR = 1e-100
"""Keeps a derivative that decays away from the subnormal numbers, which are slow."""
_ROUGH_GAIN, _ROUGH_GRADIENT = 1e-6, 1e-4
"""Where L-BFGS-B stops, in log-likelihood and in standard errors: near enough to rank the starts."""
_HESSIAN_STEP = 1e-4
"""In standard errors. It balances the rounding of the gradient against the error of the differences."""


@dataclass(frozen=True, eq=False)
class GarchLikelihood:
    """With `a` alphas and `g` betas, for a `y` of mean 0 and variance 1. Its `value` is minus the log-likelihood."""

    y: Vector
    a: int
    g: int

    @property
    def low(self) -> Vector:
        return np.concatenate([[-np.inf, LEAST_OMEGA], np.zeros(self.a + self.g)])

    def variances(self, point: Vector) -> Vector:
        return _recursion(self.y, point, self.a)[0]

    def scores(self, point: Vector) -> Matrix:
        """Each period's derivatives of minus the log-likelihood."""
        return _recursion(self.y, point, self.a)[2]

    def value(self, point: Vector) -> float:
        return self._value_and_gradient(point)[0]

    def expand(self, point: Vector) -> Quadratic:
        """The Hessian is by central differences of the exact gradient, over a small share of a standard error."""
        scores = self.scores(point)
        steps = _HESSIAN_STEP / np.linalg.norm(scores, axis=0).clip(min=1.0)
        changes = [
            self._value_and_gradient(point + m)[1] - self._value_and_gradient(point - m)[1] for m in np.diag(steps)
        ]
        hessian = np.array(changes) / (2 * steps[:, None])
        return Quadratic(self.value(point), scores.sum(axis=0), (hessian + hessian.T) / 2)

    def maximize(self, progress: Progress) -> Minimum:
        """L-BFGS-B from several starts, and Newton's method from the best result."""
        starts, minima = self._starts(), []
        for done, start in enumerate(starts):
            progress(done, len(starts))
            minima.append(self._descend(start))
        return self.finish_from(min(minima, key=self.value))

    def finish_from(self, point: Vector) -> Minimum:
        return finish(self, point, self.low, np.full(len(point), np.inf))

    def _starts(self) -> list[Vector]:
        """Short and long memories, and with several betas, each of them alone."""
        memories = [(0.1, 0.8), (0.03, 0.96), (0.3, 0.1)] if self.g else [(0.1, 0.0), (0.7, 0.0)]
        shapes = [(alpha, np.full(self.g, beta / max(self.g, 1))) for alpha, beta in memories]
        shapes += [(0.1, 0.85 * alone) for alone in np.eye(self.g) if self.g > 1]
        return [np.array([0, 1 - alpha - beta.sum(), *[alpha / self.a] * self.a, *beta]) for alpha, beta in shapes]

    def _descend(self, start: Vector) -> Vector:
        """Each parameter is measured in about one standard error."""
        from scipy.optimize import Bounds, minimize

        unit = 1 / np.linalg.norm(self.scores(start), axis=0).clip(min=1.0)

        def in_units(scaled: Vector) -> tuple[float, Vector]:
            cost, gradient = self._value_and_gradient(scaled * unit)
            return cost, gradient * unit

        options = {"ftol": _ROUGH_GAIN / len(self.y), "gtol": _ROUGH_GRADIENT, "maxiter": 300}
        bounds = Bounds(self.low / unit, np.inf)
        return minimize(in_units, start / unit, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x * unit

    def _value_and_gradient(self, point: Vector) -> tuple[float, Vector]:
        h, squares, scores = _recursion(self.y, point, self.a)
        return float(len(h) * np.log(2 * np.pi) + np.log(h).sum() + squares) / 2, np.ones(len(h)) @ scores


@kernel
def _recursion(y: Vector, point: Vector, a: int) -> tuple[Vector, float, Matrix]:
    """The variances h, Σ e²/h, and each period's derivatives of (log h + e²/h)/2."""
    n, k, mean, omega = len(y), len(point), point[0], point[1]
    g, average, average_square, persistence = k - 2 - a, 0.0, 0.0, 0.0
    for t in range(n):
        average, average_square = average + (y[t] - mean), average_square + (y[t] - mean) ** 2
    for j in range(2, k):
        persistence += point[j]
    h, derivatives = np.empty(n), np.zeros((n, k))
    for t in range(n):
        h[t], derivatives[t, 1] = omega, 1.0
        if t < max(a, g):
            h[t] += persistence * average_square / n
            derivatives[t, 0] = -2 * persistence * average / n
            for j in range(2, k):
                derivatives[t, j] = average_square / n
            continue
        for i in range(a):
            e = y[t - 1 - i] - mean
            h[t] += point[2 + i] * e * e
            derivatives[t, 0] += _FLOOR - 2 * point[2 + i] * e
            derivatives[t, 2 + i] = e * e
        for i in range(g):
            h[t] += point[2 + a + i] * h[t - 1 - i]
            derivatives[t, 2 + a + i] += h[t - 1 - i]
            for j in range(k if h[t] < _LARGEST_VARIANCE else 0):
                derivatives[t, j] += point[2 + a + i] * derivatives[t - 1 - i, j]
        h[t] = min(h[t], _LARGEST_VARIANCE)
    squares = 0.0
    for t in range(n):
        e, precision = y[t] - mean, 1 / h[t]
        squares += e * e * precision
        for j in range(k):
            derivatives[t, j] *= (1 - e * e * precision) * precision / 2
        derivatives[t, 0] -= e * precision
    return h, squares, derivatives


@kernel
def garch_path(omega: float, alpha: Vector, beta: Vector, squares: Vector, variances: Vector, shocks: Vector) -> Vector:
    """The variances that follow these latest e² and h, where each later e is its shock times √h.

    With shocks of 1 they are the expected variances.
    """
    past, n = len(squares), len(shocks)
    e2, h = np.zeros(past + n), np.zeros(past + n)
    for t in range(past):
        e2[t], h[t] = squares[t], variances[t]
    for t in range(past, past + n):
        h[t] = omega
        for i in range(len(alpha)):
            h[t] += alpha[i] * e2[t - 1 - i]
        for j in range(len(beta)):
            h[t] += beta[j] * h[t - 1 - j]
        e2[t] = h[t] * shocks[t - past] ** 2
    return h[past:]
