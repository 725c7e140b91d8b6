"""An exponential smoothing model once it is estimated: the choice among forms by AICc, and the forecasts.

The variances of the forecasts are those of Hyndman, Koehler, Ord and Snyder (2008, chapter 6).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import product

import numpy as np

from estimation.contract.result import Json
from estimation.covariance.likelihood import likelihood_statistics
from estimation.models.timeseries.ets.likelihood import Effort, Form, Likelihood
from estimation.models.timeseries.model import Forecast, Forecaster
from estimation.models.timeseries.seasons import seasonal_indices
from estimation.numerics.arrays import Matrix, Vector

LONGEST_SEASON = 24
"""As in R. Each period of a season costs a parameter, so a longer one is better left to `stl`."""


THOROUGH = Effort(
    starts=(
        (0.2, 0.1, 0.05),
        (0.5, 0.01, 0.01),
        (0.9, 0.2, 0.2),
        (0.4, 0.8, 0.3),
        *product((0.03, 0.15, 0.7), (0.0, 0.3, 0.9), (0.01, 0.9)),
    ),
    tolerance=1e-6,
    iterations=200,
)
"""The likelihood often has one maximum with little smoothing and another with much, in each of the components."""


@dataclass(frozen=True, eq=False)
class EtsForecaster(Forecaster):
    kind = "ets"
    alpha: float
    beta: float
    gamma: float
    phi: float
    level: float
    slope: float
    seasons: Vector
    """The seasonal states of the next m periods."""
    sigma2: float
    relative_errors: bool
    multiplicative_season: bool

    def forecast(self, future: Matrix) -> Forecast:
        means, variances = (self._multiplicative if self.multiplicative_season else self._additive)(len(future))
        return Forecast(means[:, None], np.sqrt(np.maximum(variances, 0))[:, None])

    def _additive(self, horizon: int) -> tuple[Vector, Vector]:
        """An error moves the forecast j periods later by c(j) = α + β(φ + … + φʲ), plus γ if j is a whole season.

        With relative errors, θ(h) = mean(h)² + σ² Σ c(j)²·θ(h − j) is the expected square of the one-step forecast.
        """
        steps, m = np.arange(1, horizon + 1), len(self.seasons)
        damping = (self.phi**steps).cumsum()
        means = self.level + damping * self.slope + self.seasons[(steps - 1) % m]
        weights = self.sigma2 * np.square(self.alpha + self.beta * damping + self.gamma * (steps % m == 0))
        if not self.relative_errors:
            return means, self.sigma2 + weights.cumsum() - weights
        theta = np.square(means)
        for h in range(1, horizon):
            theta[h] += weights[h - 1 :: -1] @ theta[:h]
        return means, (1 + self.sigma2) * theta - means**2

    def _multiplicative(self, horizon: int) -> tuple[Vector, Vector]:
        """The exact moments of u = (l, b)·s, for each period's seasonal state s.

        Each error e multiplies u by F + G·e, and in that state's own period also by 1 + γ·e.
        """
        m, sigma2, gamma, h = len(self.seasons), self.sigma2, self.gamma, np.array([1.0, self.phi])
        f, g = np.array([h, [0.0, self.phi]]), np.outer([self.alpha, self.beta], h)
        k, own_first = g + gamma * f, f + gamma * sigma2 * g
        second = _kron(f, f) + sigma2 * _kron(g, g)
        own_second = _kron(own_first, own_first) + sigma2 * _kron(k, k) + 2 * (gamma * sigma2) ** 2 * _kron(g, g)
        state, transitions = np.array([self.level, self.slope]), np.zeros((2, 6, 6))
        transitions[:, :2, :2], transitions[:, 2:, 2:] = (f.T, own_first.T), (second.T, own_second.T)
        moments = np.hstack([np.outer(self.seasons, state), np.outer(self.seasons**2, np.outer(state, state))])
        (usual, own), due = transitions, np.empty((horizon, 6))
        for step in range(horizon):
            due[step] = moments[step % m]
            moments = moments @ usual
            moments[step % m] = due[step] @ own
        means = due[:, :2] @ h
        return means, (1 + sigma2) * due[:, 2:] @ np.outer(h, h).ravel() - means**2


def _kron(a: Matrix, b: Matrix) -> Matrix:
    """`np.kron` of 2 × 2 matrices, in a tenth of its time."""
    return (a[:, None, :, None] * b[:, None, :]).reshape(4, 4)


@dataclass(frozen=True, eq=False)
class Ets:
    """The search runs on (y − `center`)/`scale`, so that the data's units cannot matter."""

    likelihood: Likelihood
    point: Vector
    log_likelihood: float
    center: float
    scale: float

    @property
    def form(self) -> Form:
        return self.likelihood.form

    @property
    def aicc(self) -> float:
        n, k = len(self.likelihood.y), self.form.parameters
        return 2 * k * n / (n - k - 1) - 2 * self.log_likelihood

    @property
    def smoothing(self) -> dict[str, float]:
        """The form's terms."""
        values = dict(zip(("alpha", "beta", "gamma", "phi"), self._smoothed[0].tolist(), strict=True))
        return {term: values[term] for term in self.form.terms}

    @cached_property
    def components(self) -> dict[str, Vector]:
        """The states after each period. One that the form lacks is 0."""
        _, level, slope, season = self._smoothed[1]
        season = season if self.form.season == "M" else self.scale * season
        return {"level": self.center + self.scale * level, "slope": self.scale * slope, "season": season}

    @property
    def sigma2(self) -> float:
        errors = self._smoothed[1][0]
        return (1 if self.form.error == "M" else self.scale**2) * (errors @ errors) / (len(errors) - len(self.point))

    @property
    def statistics(self) -> Json:
        likelihood = likelihood_statistics(self.log_likelihood, len(self.likelihood.y), self.form.parameters)
        return {**likelihood, "aicc": self.aicc, "sigma2": self.sigma2}

    @property
    def forecaster(self) -> EtsForecaster:
        (level, slope, seasons), form = self.components.values(), self.form
        alpha, beta, gamma, phi = self._smoothed[0].tolist()
        state = level[-1], slope[-1], seasons[-form.period :]
        return EtsForecaster(alpha, beta, gamma, phi, *state, self.sigma2, form.error == "M", form.season == "M")

    @cached_property
    def _smoothed(self) -> tuple[Vector, Matrix]:
        return self.likelihood.smooth(self.point)


@cache
def candidate_forms(model: str, damped: bool | None, period: int, is_positive: bool) -> tuple[Form, ...]:
    """The forms that a code such as ZZZ allows. As in R, additive errors never go with a multiplicative season."""
    errors = {"A": "A", "M": "M", "Z": "AM" if is_positive else "A"}[model[0]]
    slopes = {None: ["A", "Ad"], True: ["Ad"], False: ["A"]}[damped]
    trends = {"N": ["N"], "A": slopes, "Z": slopes if damped else ["N", *slopes]}[model[1]]
    seasons = "N" if period == 1 else "NAM" if model[2] == "Z" else model[2]
    return tuple(
        Form(error, trend, season, 1 if season == "N" else period)
        for error, trend, season in product(errors, trends, seasons)
        if error == "M" or season != "M"
    )


def periods_needed(form: Form) -> int:
    """With fewer, AICc does not exist."""
    return form.parameters + 2


def estimate_each(forms: Sequence[Form], y: Vector, effort: Effort = THOROUGH) -> Iterator[Ets]:
    """The forms for which the series is long enough and that have a likelihood. `y` must vary."""
    starting_values: dict[tuple[str, str], tuple[float, float, Vector, Vector, Vector]] = {}
    for form in forms:
        if len(y) < periods_needed(form):
            continue
        if (key := (form.error, form.season)) not in starting_values:
            center, scale = (0.0, y[: form.period + 2].mean()) if form.error == "M" else (y[0], y.std())
            standardized = (y - center) / scale
            starting_values[key] = center, scale, standardized, *_starting_states(standardized, form)
        center, scale, standardized, flat, sloped = starting_values[key]
        likelihood, states = Likelihood(form, standardized), flat if form.trend == "N" else sloped
        value, point = likelihood.search(effort, states)
        if value > -np.inf:
            yield Ets(likelihood, point, value - len(y) * np.log(scale), center, scale)


def _starting_states(y: Vector, form: Form) -> tuple[Vector, Vector]:
    """Without and with a trend: the mean or the line of the first seasonally adjusted values, and the indices."""
    m, count, is_ratio = form.period, min(max(10, 2 * form.period), len(y)), form.season == "M"
    indices = seasonal_indices(y, m, is_ratio) if m > 1 else np.zeros(1)
    seasons = indices[np.arange(count) % m]
    adjusted, time = y[:count] / seasons if is_ratio else y[:count] - seasons, np.arange(count) - (count - 1) / 2
    mean, slope = adjusted.sum() / count, float(time @ adjusted / (time @ time))
    level = mean - slope * (count + 1) / 2
    if form.error == "M" and level + min(slope, 0) * count <= 0:  # relative errors need positive forecasts
        level, slope = adjusted[0], 0.0
    return np.concatenate([[mean, 0.0], indices]), np.concatenate([[level, slope], indices])
