"""Rank-normalized split R-hat and effective sample sizes (Vehtari, Gelman, Simpson, Carpenter and Bürkner, 2021).

R-hat is √(V/W), where W is the variance within half-chains and V adds that between them. The effective sample size is
N/(1 + 2Σρₜ) for the autocorrelations ρₜ. R: `posterior::rhat`, `ess_bulk`, `ess_tail`.

Each function takes one quantity's draws, with a row for each chain, and gives NaN where they do not vary.
"""

import numpy as np
from scipy import special

from estimation.numerics.arrays import Matrix


def r_hat(draws: Matrix) -> float:
    """The larger of the R-hat of the draws and that of their absolute deviations from the median."""
    both = (_normal_scores(_halves(each)) for each in (draws, np.abs(draws - np.median(draws))))
    return float(np.fmax(*(np.sqrt(pooled / within) for within, pooled in map(_variances, both))))


def ess_bulk(draws: Matrix) -> float:
    return _effective_size(_normal_scores(_halves(draws)))


def ess_tail(draws: Matrix) -> float:
    low, high = (_effective_size(_halves(1.0 * (draws <= edge))) for edge in np.quantile(draws, [0.05, 0.95]))
    return float(np.fmin(low, high))


def ess_mean(draws: Matrix) -> float:
    return _effective_size(_halves(draws))


def _halves(draws: Matrix) -> Matrix:
    """Of an odd number of draws the middle one is left out."""
    half = draws.shape[1] // 2
    return np.vstack([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: Matrix) -> Matrix:
    _, positions, ties = np.unique(draws.ravel(), return_inverse=True, return_counts=True)
    ranks = np.cumsum(ties) - (ties - 1) / 2
    return special.ndtri((ranks - 3 / 8) / (draws.size + 1 / 4))[positions].reshape(draws.shape)


def _variances(halves: Matrix) -> tuple[np.float64, np.float64]:
    """W within the halves, and V, which adds the variance between them."""
    if not np.ptp(halves):
        return np.float64("nan"), np.float64("nan")
    length, within = halves.shape[1], (halves - halves[:, :1]).var(axis=1, ddof=1).mean()
    return within, within * (length - 1) / length + halves.mean(axis=1).var(ddof=1)


def _effective_size(halves: Matrix) -> float:
    """The sum of autocorrelations is truncated by the initial monotone sequence of Geyer (1992)."""
    length, (within, pooled) = halves.shape[1], _variances(halves)
    if not pooled > 0:
        return np.nan
    size = 1 << (2 * length - 1).bit_length()
    power = np.square(np.abs(np.fft.rfft(halves - halves.mean(axis=1, keepdims=True), size))).mean(axis=0)
    correlations = 1 - (within - np.fft.irfft(power, size)[:length] / length) / pooled
    correlations[0] = 1
    pairs = correlations[: length - length % 2].reshape(-1, 2).sum(axis=1)
    time = 2 * np.minimum.accumulate(pairs).clip(0).sum() - 1
    return float(halves.size / max(time, 1 / np.log10(halves.size)))
