"""Bootstrap intervals for one estimate θ from its replicates θ*, as in Davison and Hinkley (1997, chapter 5).

`tails` holds α/2 and 1 − α/2. R: `boot::boot.ci`.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from estimation.numerics.arrays import Vector

_NONE = np.full(2, np.nan)
_TIE = 1e-8
"""A replicate within this many standard errors of θ equals it but for rounding, as a share's often does."""


def percentile(replicates: Vector, tails: Vector) -> Vector:
    """The quantile p lies at position p·(B + 1)."""
    if not (len(replicates) and np.isfinite(tails).all()):
        return _NONE
    return np.quantile(replicates, tails, method="weibull")


def basic(theta: float, replicates: Vector, tails: Vector) -> Vector:
    """The percentile interval reflected about θ."""
    return 2 * theta - percentile(replicates, tails)[::-1]


def normal(theta: float, replicates: Vector, tails: Vector) -> Vector:
    return theta + ndtri(tails) * replicates.std(ddof=1)


def bca(theta: float, replicates: Vector, tails: Vector, jackknife: Vector) -> Vector:
    """Efron's (1987) bias-corrected and accelerated interval, with the acceleration from the jackknife."""
    u = jackknife.mean() - jackknife if len(jackknife) else jackknife
    u = u / np.linalg.norm(u)
    below = replicates < theta - _TIE * replicates.std()
    acceleration, z0 = np.sum(u**3) / 6 if len(u) else np.nan, ndtri(below.mean())
    w = z0 + ndtri(tails)
    return percentile(replicates, ndtr(z0 + w / (1 - acceleration * w)))


def studentized(theta: float, replicates: Vector, tails: Vector, std_error: float, std_errors: Vector) -> Vector:
    """The bootstrap-t interval, from the quantiles of (θ* − θ)/s*."""
    t = (replicates - theta) / std_errors
    return theta - std_error * percentile(t[np.isfinite(t)], tails)[::-1]
