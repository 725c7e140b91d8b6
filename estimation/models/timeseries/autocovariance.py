"""A series' autocovariances, and what follows from them."""

import numpy as np

from estimation.numerics.arrays import Vector

_MOST_DIRECT_LAGS = 200


def autocovariances(values: Vector, lags: int) -> Vector:
    """γ(0)…γ(lags) about the mean, with divisor n. A NaN adds nothing to any product."""
    present = ~np.isnan(values)
    centered, n = np.where(present, values - values[present].mean(), 0.0), len(values)
    if lags <= _MOST_DIRECT_LAGS:
        sums = np.array([centered[j:] @ centered[: max(n - j, 0)] for j in range(lags + 1)])
    else:
        size = 1 << (n + lags).bit_length()
        sums = np.fft.irfft(np.abs(np.fft.rfft(centered, size)) ** 2, size)[: lags + 1]
    return sums / present.sum()


def long_run_variance(gamma: Vector, bartlett: bool = True) -> float:
    """γ(0) + 2 Σ w(j) γ(j) over all the lags given, with Bartlett's weights or with w = 1."""
    weights = 1 - np.arange(1, len(gamma)) / len(gamma) if bartlett else 1.0
    return float(gamma[0] + 2 * np.sum(weights * gamma[1:]))


def durbin_levinson(gamma: Vector) -> tuple[Vector, Vector]:
    """The coefficients of the autoregression that has these autocovariances, and the partial autocorrelations."""
    coefficients, partials, variance = np.zeros(len(gamma) - 1), np.ones(len(gamma)), gamma[0]
    for k in range(len(coefficients)):
        partial = (gamma[k + 1] - coefficients[:k] @ gamma[k:0:-1]) / variance
        coefficients[:k] -= partial * coefficients[:k][::-1]
        coefficients[k] = partials[k + 1] = partial
        variance *= 1 - partial**2
    return coefficients, partials
