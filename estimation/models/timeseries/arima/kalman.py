"""The Kalman filter of an ARIMA process, for series with holes and for forecasts.

The state is that of the ARMA part, whose first entry is the differenced value, followed by the latest levels, oldest
first. Nothing is known of the levels before the first period: their start is exactly diffuse. A spare last entry takes
the new level, so that moving on a period is a shift of all entries by one, plus the AR terms.
"""

import numpy as np

from estimation.models.timeseries.arima.filters import process_autocovariances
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
    phi, theta, start = state_form(ar, ma)
    levels, weights = np.zeros(len(carry)), np.concatenate([[1.0], np.zeros(len(phi) - 1), carry[::-1]])
    return _filter(np.append(phi, levels), np.append(theta, levels), weights, start, columns)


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
def _filter(phi: Vector, theta: Vector, weights: Vector, start: Matrix, columns: Matrix) -> tuple[Matrix, Vector]:
    """The level is `weights` times the state, and `start` is the covariance of the ARMA part."""
    (count, n), size, oldest = columns.shape, len(phi), len(start)
    means, variances, states = np.empty((count, n)), np.empty(n), np.zeros((count, size + 1))
    known, diffuse = np.zeros((size + 1, size + 1)), np.zeros((size + 1, size + 1))
    gain, no_shock, scratch = np.zeros(size + 1), np.zeros(size), np.zeros((3, size))
    for i in range(oldest):
        for j in range(oldest):
            known[i, j] = start[i, j]
    for i in range(oldest, size):
        diffuse[i, i] = 1.0
    unknown, settled, variance, spread = size - oldest, False, 0.0, 0.0
    for t in range(n):
        observed = not np.isnan(columns[count - 1, t])
        if not (settled := settled and observed):
            variance = _add_level(known, weights)
            spread = _add_level(diffuse, weights) if unknown else 0.0
            for i in range(size + 1):
                share = diffuse[size, i] / spread if spread > _DIFFUSE else known[size, i] / variance
                gain[i] = share if observed else 0.0
            change = _advance(known, gain, phi, theta, oldest, scratch)
            settled = change <= _SETTLED * variance and observed and not unknown
            if unknown:
                _advance(diffuse, gain if spread > _DIFFUSE else 0 * gain, phi, no_shock, oldest, scratch)
                unknown -= observed and spread > _DIFFUSE
        variances[t] = np.inf if spread > _DIFFUSE else variance
        for c in range(count):
            mean = states[c, 0]
            for i in range(oldest, size):
                mean += weights[i] * states[c, i]
            error = columns[c, t] - mean if observed else 0.0
            means[c, t], states[c, size], first = mean, mean, states[c, 0] + gain[0] * error
            for i in range(size):
                states[c, i] = phi[i] * first + (i + 1 != oldest) * (states[c, i + 1] + gain[i + 1] * error)
    return means, variances


@inner
def _add_level(covariance: Matrix, weights: Vector) -> float:
    """Fill the spare row with the level's covariances, and give its variance."""
    size = len(weights)
    for j in range(size + 1):
        covariance[size, j] = 0.0
    for i in range(size):
        for j in range(size if weights[i] else 0):
            covariance[size, j] += weights[i] * covariance[i, j]
    for j in range(size):
        covariance[j, size] = covariance[size, j]
        covariance[size, size] += weights[j] * covariance[size, j]
    return covariance[size, size]


@inner
def _advance(covariance: Matrix, gain: Vector, phi: Vector, theta: Vector, oldest: int, scratch: Matrix) -> float:
    """P becomes T(P + gh′ + hg′)T′ + θθ′, in one pass that keeps it exactly symmetric. Gives the largest change.

    The gain is g, and h is g·F/2 less the level's covariances, where F is the level's variance.
    """
    size, change = len(phi), 0.0
    half = covariance[size, size] / 2
    first_h = gain[0] * half - covariance[size, 0]
    first_variance = covariance[0, 0] + 2 * gain[0] * first_h
    for i in range(size):
        kept = i + 1 != oldest
        g, h = kept * gain[i + 1], kept * (gain[i + 1] * half - covariance[size, i + 1])
        with_first = kept * covariance[0, i + 1] + g * first_h + h * gain[0]
        scratch[0, i], scratch[1, i], scratch[2, i] = g, h, with_first + phi[i] * first_variance / 2
    for i in range(size):
        g, h, w, own_phi, own_theta = scratch[0, i], scratch[1, i], scratch[2, i], phi[i], theta[i]
        kept, before, dropped = i + 1 != oldest, covariance[i, i], covariance[i + 1, oldest]
        covariance[i + 1, oldest] = 0.0
        for j in range(size):
            updated = kept * covariance[i + 1, j + 1] + (g * scratch[1, j] + h * scratch[0, j])
            covariance[i, j] = updated + (own_phi * scratch[2, j] + w * phi[j]) + own_theta * theta[j]
        covariance[i + 1, oldest], change = dropped, max(change, abs(covariance[i, i] - before))
    return change
