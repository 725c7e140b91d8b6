"""The Kalman filter of an ARIMA process, for series with holes and for forecasts.

The state is that of the ARMA part, whose first entry is the differenced value, followed by the latest levels. Nothing
is known of the levels before the first period: their start is exactly diffuse.
"""

import numpy as np

from estimation.numerics.arma import process_autocovariances
from estimation.numerics.arrays import Matrix, Vector
from estimation.numerics.jit import inner, kernel

_DIFFUSE = 1e-9
_SETTLED = 1e-15


def state_form(ar: Vector, ma: Vector) -> tuple[Vector, Vector, Matrix]:
    """φ and θ of α(t+1)[i] = φ[i]·α(t)[0] + α(t)[i+1] + θ[i]·e(t+1), and the stationary covariance of α."""
    size = max(len(ar), len(ma) + 1)
    phi, theta = np.zeros(size), np.zeros(size)
    phi[: len(ar)], theta[0], theta[1 : len(ma) + 1] = ar, 1.0, ma
    return phi, theta, _stationary_covariance(phi, theta, process_autocovariances(ar, ma, size))


def one_step_predictions(ar: Vector, ma: Vector, carry: Vector, columns: Matrix) -> tuple[Matrix, Vector]:
    """Each value's mean and variance given the observed ones before it. The variance is infinite while none is known.

    The levels are y(t) = Σ carry[i]·y(t−i) + the ARMA process. A NaN in the last column makes a hole in all.
    """
    return _filter(*state_form(ar, ma), carry, columns)


@kernel
def _stationary_covariance(phi: Vector, theta: Vector, gamma: Vector) -> Matrix:
    size = len(phi)
    first, covariance = np.zeros(size + 1), np.zeros((size, size))
    for i in range(size):
        first[i] = gamma[i]
        for j in range(i):
            first[i] -= phi[j] * gamma[i - 1 - j]
    for i in range(size - 1, -1, -1):
        for j in range(size - 1, i - 1, -1):
            own = phi[i] * (phi[j] * gamma[0] + first[j + 1]) + phi[j] * first[i + 1] + theta[i] * theta[j]
            covariance[i, j] = covariance[j, i] = own + (covariance[i + 1, j + 1] if j + 1 < size else 0.0)
    return covariance


@kernel
def _filter(phi: Vector, theta: Vector, start: Matrix, carry: Vector, columns: Matrix) -> tuple[Matrix, Vector]:
    (count, n), size, unknown = columns.shape, len(phi) + len(carry), len(carry)
    means, variances, states = np.empty((count, n)), np.empty(n), np.zeros((count, size))
    known, diffuse, before = np.zeros((size, size)), np.zeros((size, size)), np.zeros((size, size))
    cross, wide, gain = np.zeros(size), np.zeros(size), np.zeros(size)
    for i in range(len(phi)):
        for j in range(len(phi)):
            known[i, j] = start[i, j]
    for i in range(len(phi), size):
        diffuse[i, i] = 1.0
    settled, variance, spread = False, 0.0, 0.0
    for t in range(n):
        observed = not np.isnan(columns[count - 1, t])
        settled = settled and observed
        if not settled:
            variance = _with_value(known, carry, cross)
            spread = _with_value(diffuse, carry, wide) if unknown else 0.0
            for i in range(size):
                gain[i] = wide[i] / spread if spread > _DIFFUSE else cross[i] / variance
        variances[t] = np.inf if spread > _DIFFUSE else variance
        for c in range(count):
            means[c, t] = _value(states[c], carry)
            for i in range(size if observed else 0):
                states[c, i] += gain[i] * (columns[c, t] - means[c, t])
            _advance(states[c], phi, carry)
        if settled:
            continue
        for i in range(size if observed else 0):
            for j in range(size):
                known[i, j] += gain[i] * (gain[j] * variance - cross[j]) - cross[i] * gain[j]
            for j in range(size if spread > _DIFFUSE else 0):
                diffuse[i, j] -= gain[i] * wide[j]
        if unknown:
            _advance_both_sides(diffuse, phi, carry)
        _advance_both_sides(known, phi, carry)
        settled = _add_shock(known, theta, before) <= _SETTLED * variance and observed and unknown == 0
        if observed and spread > _DIFFUSE:
            unknown -= 1
    return means, variances


@inner
def _value(state: Vector, carry: Vector) -> float:
    """The level that a state stands for."""
    total, first = state[0], len(state) - len(carry)
    for i in range(len(carry)):
        total += carry[i] * state[first + i]
    return total


@inner
def _with_value(covariance: Matrix, carry: Vector, cross: Vector) -> float:
    """The level's variance; `cross` receives its covariances with the state."""
    for i in range(len(cross)):
        cross[i] = _value(covariance[i], carry)
    return _value(cross, carry)


@inner
def _advance(state: Vector, phi: Vector, carry: Vector) -> None:
    level, first, size = _value(state, carry), state[0], len(phi)
    for i in range(size - 1):
        state[i] = phi[i] * first + state[i + 1]
    state[size - 1] = phi[size - 1] * first
    for i in range(len(state) - 1, size, -1):
        state[i] = state[i - 1]
    if len(carry):
        state[size] = level


@inner
def _advance_both_sides(covariance: Matrix, phi: Vector, carry: Vector) -> None:
    """T·P·T′."""
    for side in range(2):
        for i in range(len(covariance)):
            _advance(covariance[i], phi, carry)
        for i in range(len(covariance)):
            for j in range(i):  # transpose after the first side; after the second, make it exactly symmetric
                lower, upper = covariance[i, j], covariance[j, i]
                covariance[j, i], covariance[i, j] = lower, lower if side else upper


@inner
def _add_shock(covariance: Matrix, theta: Vector, before: Matrix) -> float:
    """Add the new shock's share. Give the largest change since the period `before`, and bring that up to date."""
    largest = 0.0
    for i in range(len(covariance)):
        for j in range(len(theta) if i < len(theta) else 0):
            covariance[i, j] += theta[i] * theta[j]
        for j in range(i + 1):
            largest, before[i, j] = max(largest, abs(covariance[i, j] - before[i, j])), covariance[i, j]
    return largest
