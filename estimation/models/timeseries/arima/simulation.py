"""Paths of an ARMA process from its shocks. `scipy.signal` is slow to import, so import this module late."""

import numpy as np
from scipy.signal import lfilter, lfiltic

from estimation.models.timeseries.arima.filters import state_form
from estimation.numerics.arrays import Vector


def path_from_zero(ar: Vector, ma: Vector, shocks: Vector) -> Vector:
    """The path whose earlier values and shocks are all 0."""
    return lfilter(np.append(1.0, ma), np.append(1.0, -ar), shocks)


def stationary_path(ar: Vector, ma: Vector, shocks: Vector, sigma: float, random: np.random.Generator) -> Vector:
    """The path whose past is drawn from the stationary distribution, for Gaussian shocks of this `sigma`."""
    phi, theta, covariance = state_form(ar, ma)
    variances, directions = np.linalg.eigh(covariance - np.outer(theta, theta))
    past = directions @ random.normal(0, sigma * np.sqrt(np.maximum(variances, 0)))
    return lfilter(np.append(theta, 0.0), np.append(1.0, -phi), shocks, zi=past)[0]


def integrated(first: Vector, carry: Vector, increments: Vector) -> Vector:
    """The `first` values, and after them y(t) = Σ carry[i]·y(t−i) + the next increment."""
    if len(carry) == 0:
        return increments
    polynomial = np.append(1.0, -carry)
    return np.append(first, lfilter([1.0], polynomial, increments, zi=lfiltic([1.0], polynomial, first[::-1]))[0])
