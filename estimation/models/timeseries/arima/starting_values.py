"""Where to start the search for an ARMA likelihood's maximum."""

import numpy as np

from estimation.models.timeseries.arima import filters as arma
from estimation.models.timeseries.arima.likelihood import Likelihood, Orders
from estimation.models.timeseries.autocovariance import autocovariances, durbin_levinson
from estimation.models.timeseries.lag_polynomials import differenced, times
from estimation.numerics.arrays import Vector

Polynomials = list[Vector]
"""The parts ar, ma, sar and sma, each written as an AR polynomial: the MA coefficients change their sign."""


def starting_points(likelihood: Likelihood) -> list[Vector]:
    """A consistent estimate first, then points near the usual rival maxima."""
    orders, y = likelihood.orders, likelihood.columns[-1]
    y = np.nan_to_num(differenced(y, orders.steps) if likelihood.has_holes else y)
    starts = [_hannan_rissanen(orders, y)]
    if orders.is_ma.any():
        starts += [[np.zeros(size) for size in orders.sizes], *_near_unit_circle(orders, y, starts[0])]
    elif likelihood.has_holes:  # with few neighbors observed, even the sign of an AR term is in doubt
        starts += [[np.full(size, sign / max(size, 1)) for size in orders.sizes] for sign in (0.5, -0.5)]
    return [point_of(likelihood, each) for each in starts]


def point_of(likelihood: Likelihood, parts: Polynomials) -> Vector:
    """Roots that are not inside the unit circle are drawn inwards."""
    pieces = []
    for number, part in enumerate(parts):
        while not (np.abs(partials := arma.to_partials(part)) < 0.9999).all():
            part = np.nan_to_num(part) * 0.95 ** np.arange(1, len(part) + 1)
        pieces.append(partials if number % 2 else np.arctanh(partials) if likelihood.exact else part)
    return np.concatenate(pieces)


def neighbors(orders: Orders, point: Vector) -> list[Vector]:
    """Complex MA roots near the unit circle make the likelihood ripple with their angle. These points turn them."""
    first = orders.p
    if orders.q < 2 or np.abs(point[first + 1 : first + orders.q]).max() < 0.85:
        return []
    turned = np.cos(np.arccos(point[first]) + np.array([-0.15, 0.15]))
    return [np.concatenate([point[:first], [partial], 0.99 * point[first + 1 :]]) for partial in turned]


def _hannan_rissanen(orders: Orders, y: Vector) -> Polynomials:
    """Regress the series on its lags and on those of a long autoregression's residuals."""
    shocks, n = y, len(y)
    if orders.is_ma.any():
        length = min(orders.longest_lag + int(4 * np.log10(n)), n // 3)
        shocks = np.convolve(y, np.append(1.0, -np.nan_to_num(durbin_levinson(autocovariances(y, length))[0])))[:n]
    lagged = np.zeros((len(orders.parts), n))
    for row, part in enumerate(orders.parts):
        lag = (row - orders.starts[part] + 1) * (orders.period if part > 1 else 1)
        lagged[row, lag:] = (-shocks if part % 2 else y)[: max(n - lag, 0)]
    return orders.split(np.linalg.lstsq(lagged @ lagged.T, lagged @ y, rcond=1e-10)[0].astype(float))


def _near_unit_circle(orders: Orders, y: Vector, guess: Polynomials) -> list[Polynomials]:
    """MA roots at several angles close to the unit circle, each with an AR root that nearly cancels it if it can."""
    starts = []
    for ar, ma, period in ((0, 1, 1), (2, 3, orders.period)):
        p, q = orders.sizes[ar], orders.sizes[ma]
        gamma = autocovariances(y, p * period)[::period]
        factors = [np.array([sign]) for sign in (1.0, -1.0) if q]
        angles = np.pi * np.array([1, 3, 5, 7, 9, 11] if p > 1 else [1, 6, 11]) / 12
        for factor in factors + [np.array([2 * np.cos(angle), -1.0]) for angle in angles if q > 1]:
            start, powers = list(guess), np.arange(1, len(factor) + 1)
            start[ma] = times(np.zeros(q - len(factor)), factor * 0.95**powers)
            if p >= len(factor):
                start[ar] = times(durbin_levinson(gamma[: p - len(factor) + 1])[0], factor * 0.85**powers)
            starts.append(start)
    return starts
