"""A series' autocovariances, and the long-run variance and partial autocorrelations that follow from them."""

import numpy as np

from estimation.numerics.arrays import Vector
from estimation.numerics.jit import kernel

_MOST_DIRECT_LAGS = 200
"""With more lags, the Fourier transform is faster than a dot product for each."""


def autocovariances(values: Vector, lags: int) -> Vector:
    """γ(j) = Σ (y(t) − ȳ)(y(t−j) − ȳ)/n for j = 0…lags. A NaN adds nothing to any product. R: `acf`."""
    present = ~np.isnan(values)
    count, n = np.count_nonzero(present), len(values)
    centered = values - values.sum() / n if count == n else np.where(present, values - values[present].mean(), 0.0)
    if lags <= _MOST_DIRECT_LAGS:
        return np.correlate(np.concatenate([centered, np.zeros(lags)]), centered) / count
    size = 1 << (n + lags).bit_length()
    return np.fft.irfft(np.abs(np.fft.rfft(centered, size)) ** 2, size)[: lags + 1] / count


def long_run_variance(gamma: Vector, bartlett: bool = True) -> float:
    """γ(0) + 2 Σ w(j) γ(j) over all the lags given, with Bartlett's weights (Newey and West, 1987) or with w = 1."""
    weights = 1 - np.arange(1, len(gamma)) / len(gamma) if bartlett else 1.0
    return float(gamma[0] + 2 * (weights * gamma[1:]).sum())


@kernel
def durbin_levinson(gamma: Vector) -> tuple[Vector, Vector]:
    """The coefficients of the autoregression that has these autocovariances, and the partial autocorrelations."""
    coefficients, partials, variance = np.zeros(len(gamma) - 1), np.zeros(len(gamma)), gamma[0]
    partials[0] = 1.0
    for k in range(len(coefficients)):
        partial = gamma[k + 1]
        for i in range(k):
            partial -= coefficients[i] * gamma[k - i]
        partial /= variance
        for i in range((k + 1) // 2):
            near, far = coefficients[i], coefficients[k - 1 - i]
            coefficients[i], coefficients[k - 1 - i] = near - partial * far, far - partial * near
        coefficients[k] = partials[k + 1] = partial
        variance *= 1 - partial**2
    return coefficients, partials
