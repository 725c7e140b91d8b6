"""A fast automatic ARIMA: the stepwise search of Hyndman and Khandakar (2008), by AICc.

`auto_forecast` fits thousands of these, so each model gets one start and no standard errors. The differences and the
limit on the roots are those of `"order": "auto"`. R: `forecast::auto.arima`.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from estimation.models.timeseries.arima.likelihood import Likelihood, Orders
from estimation.models.timeseries.arima.model import ArimaForecaster
from estimation.models.timeseries.arima.selection import LARGEST_ROOT, differences_needed, factor_moduli
from estimation.models.timeseries.lag_polynomials import differenced
from estimation.numerics.arrays import Vector

_MOST_LAGS = 2
_TOLERANCE = 0.01
"""The gain in twice the log-likelihood at which a search stops: far less than a term costs in AICc."""

Candidate = tuple[int, int, int, int, bool]
"""p, q, P, Q, and whether there is a constant term."""


@dataclass(frozen=True, eq=False)
class RoughArima:
    """`likelihood` is that of the differences of `y` over `scale`."""

    y: Vector
    scale: float
    likelihood: Likelihood
    coefficients: Vector
    aicc: float

    @property
    def forecaster(self) -> ArimaForecaster:
        orders, best, n = self.likelihood.orders, self.likelihood.at(self.coefficients), self.likelihood.nobs
        mean = self.scale * best.slopes.sum()
        constant, drift = (0.0, mean / orders.steps[0]) if orders.steps else (mean, 0.0)
        errors = self.y - constant - drift * np.arange(1 - len(self.y), 1)
        sigma2 = self.scale**2 * best.sigma2 * n / (n - len(self.coefficients) - len(best.slopes))
        ar, ma = orders.multiplied_out(self.coefficients)
        return ArimaForecaster(ar, ma, orders.carry, sigma2, errors, constant, drift, np.empty(0))


def stepwise_arima(y: Vector, season: int) -> list[RoughArima]:
    """The admissible models that the search visits. It moves to the best neighbor for as long as that is better."""
    d, seasonal_d = differences_needed(y, season)
    base = Orders(d=min(d, 2 - seasonal_d), seasonal_d=seasonal_d, period=season)
    changes, differences = differenced(y, base.steps), len(base.steps)
    n, scale, fits = len(changes), float(np.sqrt(np.mean(changes**2))), list[RoughArima]()
    columns = np.array([np.ones(n), changes / scale])

    @cache
    def aicc(candidate: Candidate) -> float:
        p, q, seasonal_p, seasonal_q, constant = candidate
        orders, k = replace(base, p=p, q=q, seasonal_p=seasonal_p, seasonal_q=seasonal_q), sum(candidate) + 1
        if n <= max(k + 1, orders.longest_lag):
            return np.inf
        likelihood, point = Likelihood(orders, columns[1 - constant :]), np.zeros(sum(orders.sizes))
        cost, point = likelihood.descend([point], _TOLERANCE)[0] if len(point) else (likelihood.cost(point), point)
        coefficients = likelihood.coefficients(point)
        if not np.isfinite(cost) or max(factor_moduli(orders, coefficients)) > LARGEST_ROOT:
            return np.inf
        fits.append(RoughArima(y, scale, likelihood, coefficients, 2 * cost + 2 * k * n / (n - k - 1)))
        return fits[-1].aicc

    constant, seasonal = differences < 2, int(season > 1)
    starts = [(0, 0, 0, 0, constant), (1, 0, seasonal, 0, constant), (0, 1, 0, seasonal, constant)]
    best = min([*starts, (0, 0, 0, 0, differences == 0)], key=aicc)
    while aicc(rival := min(_neighbors(best, season > 1, differences == 1), key=aicc)) < aicc(best):
        best = rival
    return fits


def _neighbors(candidate: Candidate, is_seasonal: bool, may_drift: bool) -> list[Candidate]:
    p, q, seasonal_p, seasonal_q, constant = candidate
    moves = [(p + i, q + j) for i, j in ((1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1))]
    found = [(*pair, seasonal_p, seasonal_q, constant) for pair in moves if min(pair) >= 0 and max(pair) <= _MOST_LAGS]
    if is_seasonal:
        found += [(p, q, 1 - seasonal_p, seasonal_q, constant), (p, q, seasonal_p, 1 - seasonal_q, constant)]
    return found + [(p, q, seasonal_p, seasonal_q, not constant)] * may_drift
