"""The published distributions of the unit-root and cointegration tests."""

from dataclasses import dataclass

import numpy as np
from scipy import special


@dataclass(frozen=True)
class _Surface:
    """MacKinnon's (1994) p-value: Φ of one polynomial in τ up to `cut`, and of another beyond it."""

    low: float
    cut: float
    high: float
    left: tuple[float, ...]
    right: tuple[float, ...]

    def p_value(self, tau: float) -> float:
        if tau < self.low or tau > self.high:
            return float(tau > self.high)
        return special.ndtr(np.polyval((self.left if tau <= self.cut else self.right)[::-1], tau))


_SURFACES = {
    "none": [_Surface(-19.04, -1.04, np.inf, (0.6344, 1.2378, 0.032496), (0.4797, 0.93557, -0.06999, 0.033066))],
    "constant": [
        _Surface(-18.83, -1.61, 2.74, (2.1659, 1.4412, 0.038269), (1.7339, 0.93202, -0.12745, -0.010368)),
        _Surface(-18.86, -2.62, 0.92, (2.92, 1.5012, 0.039796), (2.1945, 0.64695, -0.29198, -0.042377)),
        _Surface(-23.48, -3.13, 0.55, (3.4699, 1.4856, 0.03164), (2.5893, 0.45168, -0.36529, -0.050074)),
        _Surface(-28.07, -3.47, 0.61, (3.9673, 1.4777, 0.026315), (3.0387, 0.45452, -0.33666, -0.041921)),
        _Surface(-25.96, -3.78, 0.79, (4.5509, 1.5338, 0.029545), (3.5049, 0.52098, -0.29158, -0.033468)),
        _Surface(-23.27, -3.93, 1.0, (5.1399, 1.6036, 0.034445), (3.9489, 0.58933, -0.25359, -0.02721)),
    ],
    "trend": [
        _Surface(-16.18, -2.89, 0.7, (3.2512, 1.6047, 0.049588), (2.5261, 0.61654, -0.37956, -0.060285)),
        _Surface(-21.15, -3.19, 0.63, (3.6646, 1.5419, 0.036448), (2.85, 0.5272, -0.36622, -0.051695)),
        _Surface(-25.37, -3.5, 0.71, (4.0983, 1.5173, 0.029898), (3.221, 0.5255, -0.32685, -0.041501)),
        _Surface(-26.63, -3.65, 0.93, (4.5844, 1.5338, 0.028796), (3.652, 0.59758, -0.27483, -0.032081)),
        _Surface(-26.53, -3.8, 1.19, (5.0722, 1.5634, 0.029472), (4.0712, 0.66428, -0.23464, -0.02546)),
        _Surface(-26.18, -4.36, 1.42, (5.53, 1.5914, 0.030392), (4.4735, 0.71757, -0.20681, -0.021196)),
    ],
}
"""By the deterministic terms, and by the number of variables from 1."""

MOST_ENGLE_GRANGER_VARIABLES = len(_SURFACES["constant"])


def dickey_fuller_p_value(tau: float, trend: str, variables: int = 1) -> float:
    """For one series, or for the residuals of a cointegrating regression among several."""
    return _SURFACES[trend][variables - 1].p_value(tau)


JOHANSEN_TRACE = {
    "constant": (3.8415, 15.4943, 29.7961, 47.8545, 69.8189, 95.7542, 125.6185, 159.529, 197.3772, 239.2468),
    "restricted_constant": (9.24, 19.96, 34.91, 53.12, 76.07, 102.14, 131.7, 165.58, 202.92, 244.15),
    "trend": (12.25, 25.32, 42.44, 62.99, 87.31, 114.9, 146.76, 182.82, 222.21, 263.42),
}
"""At 5%, by the number of variables less the rank, from 1.

Those for `constant` are MacKinnon, Haug and Michelis's (1999), and the others are Osterwald-Lenum's (1992).
"""

JOHANSEN_MAX_EIGENVALUE = {
    "constant": (3.8415, 14.2639, 21.1314, 27.5858, 33.8777, 40.0763, 46.2299, 52.3622, 58.4332, 64.504),
    "restricted_constant": (9.24, 15.67, 22.0, 28.14, 34.4, 40.3, 46.45, 52.0, 57.42, 63.57),
    "trend": (12.25, 18.96, 25.54, 31.46, 37.52, 43.97, 49.42, 55.5, 61.29, 66.23),
}
"""Likewise."""
