"""The search for the highest maximum of an ARMA likelihood, which often has several."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import leastsq

from estimation.numerics import arma
from estimation.numerics.arma_likelihood import Likelihood, Orders
from estimation.numerics.arrays import Vector
from estimation.numerics.autocovariance import autocovariances, durbin_levinson
from estimation.numerics.box_newton import CentralDifferences, Minimum, finish
from estimation.numerics.lag_polynomials import differenced, times

_SCOUTED_PERIODS = 1_000
_OFFSET = 10.0
"""MINPACK's differences are relative to the parameters, so these are kept away from 0."""

Progress = Callable[[int, int], None]


def maximise(likelihood: Likelihood, progress: Progress) -> Minimum:
    """Climb from several starts, and finish from the highest summit. A long series is scouted on its first periods."""
    orders, n = likelihood.orders, likelihood.columns.shape[1]
    if not any(orders.sizes):
        return finish_from(likelihood, np.empty(0))
    guess = _hannan_rissanen(likelihood)
    starts = [_point_of(likelihood, each) for each in (guess, *_other_starts(likelihood, guess))]
    scouted = max(_SCOUTED_PERIODS, 20 * (orders.longest_lag + len(orders.carry)))
    if n > 2 * scouted and len(starts) > 1:
        starts = _promising(likelihood, scouted, starts)
    summits = []
    for done, start in enumerate(starts):
        progress(done, len(starts))
        summits.append(_climb(likelihood, start))
    best, *others = _distinct(summits)
    minimum = finish_from(likelihood, best[1])
    for cost, point in others:  # a climb slows down near the boundary, so a close second may yet win
        if cost < minimum.value + 0.05 and (other := finish_from(likelihood, point)).value < minimum.value - 1e-6:
            minimum = other
    return minimum


def finish_from(likelihood: Likelihood, point: Vector) -> Minimum:
    derivatives = CentralDifferences(likelihood.cost, len(point))
    return finish(likelihood.cost, derivatives, point, -likelihood.bound, likelihood.bound)


def _promising(likelihood: Likelihood, scouted: int, starts: list[Vector]) -> list[Vector]:
    """The first start, and those other summits of the first periods that fit the whole series about as well."""
    scout = likelihood.first(scouted)
    if scout.counted.sum() < scouted / 10:
        return starts
    summits = [_climb(scout, start) for start in starts]
    rivals = [point for cost, point in _distinct(summits) if abs(cost - summits[0][0]) > 0.01]
    sampling_error = (len(starts[0]) + 5) * likelihood.columns.shape[1] / scouted
    enough = likelihood.cost(starts[0]) + sampling_error
    return [starts[0], *(point for point in rivals if likelihood.cost(point) < enough)]


def _distinct(summits: list[tuple[float, Vector]]) -> list[tuple[float, Vector]]:
    """From the highest down, without those that are a higher one found again."""
    kept: list[tuple[float, Vector]] = []
    for cost, point in sorted(summits, key=lambda summit: summit[0]):
        if all(np.abs(np.tanh(point) - np.tanh(other)).max() > 0.02 for _, other in kept):
            kept.append((cost, point))
    return kept


def _climb(likelihood: Likelihood, start: Vector) -> tuple[float, Vector]:
    """Levenberg-Marquardt: the likelihood is a sum of squares once the errors are scaled by the determinant."""
    is_ma, bound, n = likelihood.orders.is_ma, likelihood.bound, int(likelihood.counted.sum())

    def point_at(free: Vector) -> Vector:
        free = free - _OFFSET
        return np.where(is_ma, np.sin(free), np.minimum(np.maximum(free, -bound), bound))

    def errors(free: Vector) -> Vector:
        evaluation = likelihood.at(likelihood.coefficients(point_at(free)))
        scale = np.exp(evaluation.log_determinant / (2 * n))
        return evaluation.residuals * scale if scale * evaluation.r[-1, -1] < 1e50 else np.full(n, 1e50)

    free = np.where(is_ma, np.arcsin(np.clip(start, -0.999, 0.999)), start) + _OFFSET
    options = {"ftol": 1e-3 / n, "epsfcn": 1e-15, "maxfev": 60 * (len(start) + 1), "diag": np.ones(len(start))}
    point = point_at(leastsq(errors, free, factor=0.5 / np.linalg.norm(free), full_output=True, **options)[0])
    return likelihood.cost(point), point


def _point_of(likelihood: Likelihood, parts: list[Vector]) -> Vector:
    """The point of four AR polynomials, with their roots drawn inwards where they are not inside the unit circle."""
    pieces = []
    for number, part in enumerate(parts):
        while not (np.abs(partials := arma.to_partials(part)) < 0.9999).all():
            part = np.nan_to_num(part) * 0.95 ** np.arange(1, len(part) + 1)
        pieces.append(partials if number % 2 else np.arctanh(partials) if likelihood.exact else part)
    return np.concatenate(pieces)


def _hannan_rissanen(likelihood: Likelihood) -> list[Vector]:
    """Regress the series on its lags and on those of a long autoregression's residuals. MA parts change their sign."""
    orders, y = likelihood.orders, likelihood.columns[-1]
    y = np.nan_to_num(differenced(y, orders.steps) if likelihood.has_holes else y)
    shocks, n = y, len(y)
    if orders.is_ma.any():
        length = min(orders.longest_lag + int(4 * np.log10(n)), n // 3)
        shocks = np.convolve(y, np.append(1.0, -np.nan_to_num(durbin_levinson(autocovariances(y, length))[0])))[:n]
    lagged = np.zeros((len(orders.parts), n))
    for row, part in enumerate(orders.parts):
        lag = (row - orders.starts[part] + 1) * (orders.period if part > 1 else 1)
        lagged[row, lag:] = (-shocks if part % 2 else y)[: max(n - lag, 0)]
    return orders.split(np.linalg.lstsq(lagged @ lagged.T, lagged @ y, rcond=1e-10)[0])


def _other_starts(likelihood: Likelihood, guess: list[Vector]) -> list[list[Vector]]:
    """Rival maxima lie where an MA root is near the unit circle, most often with an AR root that nearly cancels it."""
    orders: Orders = likelihood.orders
    if not orders.is_ma.any():
        signs = (0.5, -0.5) if likelihood.has_holes else ()
        return [[np.full(size, sign / max(size, 1)) for size in orders.sizes] for sign in signs]
    starts = [[np.zeros(size) for size in orders.sizes]]
    for ar, ma in ((0, 1), (2, 3)):
        p, q = orders.sizes[ar], orders.sizes[ma]
        factors = [np.array([sign]) for sign in (1.0, -1.0) if q]
        if q > 1:
            angles = (np.arange(6) + 0.5) * np.pi / 6 if p > 1 else np.array([np.pi / 2])
            factors += [np.array([2 * np.cos(angle), -1.0]) for angle in angles]
        for factor in factors:
            start, powers = list(guess), np.arange(1, len(factor) + 1)
            start[ma] = times(np.zeros(q - len(factor)), factor * 0.95**powers)
            if p >= len(factor):
                rest = durbin_levinson(_correlations(likelihood, p - len(factor), orders.period if ar else 1))[0]
                start[ar] = times(rest, factor * 0.85**powers)
            starts.append(start)
    return starts


def _correlations(likelihood: Likelihood, lags: int, period: int) -> Vector:
    y = likelihood.columns[-1, : 2 * _SCOUTED_PERIODS * period]
    y = np.nan_to_num(differenced(y, likelihood.orders.steps) if likelihood.has_holes else y)
    return autocovariances(y, lags * period)[::period]
