"""The recursions and the likelihood of exponential smoothing (Hyndman, Koehler, Ord and Snyder, 2008, chapters 2, 5).

With level l, slope b and seasonal state s, let q = l(t−1) + φ·b(t−1). The one-step forecast μ(t) is q + s(t−m) or
q·s(t−m), and d = y(t) − μ(t) updates the states:

    additive season          l(t) = q + α·d       b(t) = φ·b(t−1) + β·d       s(t) = s(t−m) + γ·d
    multiplicative season    l(t) = q + α·d/s     b(t) = φ·b(t−1) + β·d/s     s(t) = s(t−m) + γ·d/q

The error e(t) is d or d/μ(t), and −2 log L = n·(log(2π·Σ e²/n) + 1), plus 2 Σ log |μ(t)| for multiplicative errors.
The smoothing parameters and the initial states are estimated together. R: `forecast::ets`.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimation.models.timeseries.levenberg_marquardt import minimize_squares
from estimation.numerics.arrays import Indices, Matrix, OutMatrix, Vector
from estimation.numerics.jit import inner, kernel, unchecked

_LOWEST, _HIGHEST = 1e-4, 0.9999
_LOWEST_PHI, _HIGHEST_PHI = 0.8, 0.98
"""The default bounds of `forecast::ets`. Besides these, β ≤ α and γ ≤ 1 − α."""

_UNIT_CIRCLE = 1 + 1e-10
"""A root of this modulus is on the unit circle but for rounding."""


@dataclass(frozen=True)
class Effort:
    """How hard to search."""

    starts: tuple[tuple[float, float, float], ...]
    """Each has α, and how far β and γ lie between their bounds, from 0 to 1."""
    tolerance: float
    """The gain in twice the log-likelihood at which a search stops."""
    iterations: int


@dataclass(frozen=True)
class Form:
    """Which components a model has: `error` A or M, `trend` N, A or Ad, and `season` N, A or M of length `period`."""

    error: str
    trend: str
    season: str
    period: int = 1

    @property
    def name(self) -> str:
        return self.error + self.trend + self.season

    @property
    def terms(self) -> list[str]:
        present = {"alpha": True, "beta": self.trend != "N", "gamma": self.season != "N", "phi": self.trend == "Ad"}
        return [term for term, is_present in present.items() if is_present]

    @cached_property
    def coordinates(self) -> Indices:
        """Which of α, β, γ, φ, the level, the slope and the m − 1 free seasonal states the search varies."""
        has_trend = self.trend != "N"
        return np.flatnonzero(
            [True, has_trend, self.season != "N", self.trend == "Ad", True, has_trend, *[True] * (self.period - 1)]
        )

    @property
    def parameters(self) -> int:
        """k, with the variance."""
        return len(self.coordinates) + 1

    @cached_property
    def bounds(self) -> tuple[Vector, Vector]:
        seasonal = np.ones(self.period - 1)
        low = [_LOWEST, 0, 0, _LOWEST_PHI, -np.inf, -np.inf, *seasonal * (_LOWEST if self.season == "M" else -np.inf)]
        high = [_HIGHEST, 1, 1, _HIGHEST_PHI, np.inf, np.inf, *seasonal * np.inf]
        return np.array(low)[self.coordinates], np.array(high)[self.coordinates]


@dataclass(frozen=True, eq=False)
class Likelihood:
    """For a `y` in units where the initial states are of order 1. A *point* holds the form's `coordinates`."""

    form: Form
    y: Vector

    def search(self, effort: Effort, states: Vector) -> tuple[float, Vector]:
        """The highest log-likelihood that the search finds, and its point.

        `states` are the starting values of the level, the slope and all m seasonal states.
        """
        form, n, compiled, no_path = self.form, len(self.y), unchecked(_scaled_errors), np.empty((0, 0))
        arguments = (form.coordinates, self.y, form.period, form.error == "M", form.season == "M", no_path)

        def residuals(points: Matrix) -> Matrix:
            return compiled(points, *arguments)[0]

        ends: list[tuple[float, Vector]] = []
        for smoothing in dict.fromkeys(
            (a, b * (form.trend != "N"), g * (form.period > 1)) for a, b, g in effort.starts
        ):
            start = np.concatenate([[*smoothing, _HIGHEST_PHI], states[:-1]])[form.coordinates]
            ends.append(minimize_squares(residuals, start, *form.bounds, effort.tolerance / n, effort.iterations, ends))
        squares, point = min(ends, key=lambda end: end[0])
        return -n / 2 * (np.log(2 * np.pi * squares / n) + 1), point

    def smooth(self, point: Vector) -> tuple[Vector, Matrix]:
        """α, β, γ and φ, and rows of e(t), l(t), b(t) and s(t)."""
        form, path = self.form, np.empty((4, len(self.y)))
        flags = (form.error == "M", form.season == "M")
        return _scaled_errors(point[None], form.coordinates, self.y, form.period, *flags, path)[1][:4, 0], path


@kernel
def _scaled_errors(
    points: Matrix, coordinates: Indices, y: Vector, m: int, relative: bool, multiplicative: bool, path: OutMatrix
) -> tuple[Matrix, Matrix]:
    """A row of errors for each point, and a column of its parameters and final states.

    `relative` errors are multiplied by the geometric mean of |μ|, so that the likelihood depends only on their sum of
    squares. All errors are NaN if the first point is not forecastable. A `path` that is not empty receives that point's
    errors and states. The points are the inner loop, because each period has to wait for the one before it.
    """
    count, n = len(points), len(y)
    errors, log_sum, product = np.empty((count, n)), np.zeros(count), np.empty(count)
    state = np.zeros((6 + m, count))  # α, β, γ, φ, l, b, and the seasonal states in the order of their first use
    for i in range(count):
        state[3, i], state[5 + m, i], product[i] = 1.0, m * multiplicative, 1.0
        for j in range(len(coordinates)):
            row, value = coordinates[j], points[i, j]
            if row == 1 or row == 2:
                value = _LOWEST + value * ((state[0, i] if row == 1 else 1 - state[0, i]) - _LOWEST)
            state[row, i] = value
            state[5 + m, i] -= value * (row >= 6)  # the seasonal states add up to 0, or average 1
    for t in range(n):
        row = 6 + t % m
        for i in range(count):
            slope, season = state[3, i] * state[5, i], state[row, i]
            trend = state[4, i] + slope
            forecast = trend * season if multiplicative else trend + season
            error = change = seasonal_change = y[t] - forecast
            if relative:
                error, product[i] = error / forecast, product[i] * forecast
            if multiplicative:
                change, seasonal_change = error * trend, error * season
            errors[i, t], state[row, i] = error, season + state[2, i] * seasonal_change
            state[4, i], state[5, i] = trend + state[0, i] * change, slope + state[1, i] * change
        if len(path):
            path[0, t], path[1, t], path[2, t], path[3, t] = errors[0, t], state[4, 0], state[5, 0], state[row, 0]
        if relative and (t % 16 == 15 or t == n - 1):  # one logarithm for many periods
            for i in range(count):
                log_sum[i], product[i] = log_sum[i] + np.log(abs(product[i])), 1.0
    allowed = m == 1 or state[1, 0] == 0 or _is_forecastable(state[0, 0], state[1, 0], state[2, 0], state[3, 0], m)
    for i in range(count if relative or not allowed else 0):
        scale = np.exp(log_sum[i] / n) if allowed and log_sum[i] > -np.inf else np.nan
        for t in range(n):
            errors[i, t] *= scale
    return errors, state


@inner
def _is_forecastable(alpha: float, beta: float, gamma: float, phi: float, m: int) -> bool:
    """Whether the weights of past values decay (Hyndman, Akram and Archibald, 2008), by the Schur-Cohn test.

    Within the bounds, only a model with both a trend and a season can fail this.
    """
    c = np.empty(m + 2)
    for j in range(m + 2):
        c[j] = alpha + beta - alpha * phi
    c[0], c[1], c[m], c[m + 1] = 1.0, alpha + beta - phi, c[m] + gamma - 1, phi * (1 - alpha - gamma)
    for j in range(m + 2):
        c[j] /= _UNIT_CIRCLE**j
    for degree in range(m + 1, 0, -1):
        reflection = c[degree] / c[0]
        if not abs(reflection) < 1:
            return False
        for j in range(degree // 2 + 1):
            near, far = c[j], c[degree - j]
            c[j], c[degree - j] = near - reflection * far, far - reflection * near
    return True
