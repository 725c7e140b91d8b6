"""The search for the highest maximum of an ARMA likelihood, which often has several."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.optimize import leastsq

from estimation.models.timeseries.arima.likelihood import AR_EDGE, Likelihood
from estimation.models.timeseries.arima.starting_values import neighbors, point_of, starting_points
from estimation.numerics.arrays import Vector
from estimation.numerics.optimize.box_newton import CentralDifferences, Minimum, finish

_SCOUTED_PERIODS = 500
_OFFSET = 10.0
"""MINPACK's differences are relative to the parameters, so these are kept away from 0."""
_MOST_NOISE_AT_EDGE = 0.05
"""Beside an AR unit root, rounding can hide the curvature. Up to this, the summit still counts, with no Hessian."""

Progress = Callable[[int, int], None]


def maximize(likelihood: Likelihood, progress: Progress) -> Minimum:
    """Climb from several starts, and finish from the highest summit. A long series is scouted on its first periods."""
    orders, n = likelihood.orders, likelihood.columns.shape[1]
    if not any(orders.sizes):
        return finish_from(likelihood, np.empty(0))
    starts = starting_points(likelihood)
    scouted = max(_SCOUTED_PERIODS, 20 * (orders.longest_lag + len(orders.carry)))
    if n > 4 * scouted and len(starts) > 1:
        starts = _promising(likelihood, scouted, starts)
    elif orders.is_ma.any() and likelihood.exact and not likelihood.has_holes:
        starts.append(_conditional_optimum(likelihood))
    summits = []
    for done, start in enumerate(starts):
        progress(done, len(starts))
        summits.append(_climb(likelihood, start))
    summits += [_climb(likelihood, start) for start in neighbors(orders, _distinct(summits)[0][1])]
    best, *others = _distinct(summits)
    minimum = finish_from(likelihood, best[1])
    for cost, point in others:  # a climb slows down near the boundary, so a close second may yet win
        if cost < minimum.value + 0.05 and (other := finish_from(likelihood, point)).value < minimum.value - 1e-6:
            minimum = other
    return minimum


def finish_from(likelihood: Likelihood, point: Vector) -> Minimum:
    """Conditional least squares may go on to a minimum beyond the invertible models, where there is a clear one."""
    bound = likelihood.bound
    minimum = _finish_within(likelihood, point, np.maximum(bound, np.abs(point)))
    if likelihood.exact or (np.abs(minimum.point) < bound).all():
        return minimum
    beyond = _finish_within(likelihood, minimum.point, np.inf * bound)
    undetermined = beyond.inverse_hessian(np.zeros(len(point), bool))[1]
    return beyond if beyond.converged and not undetermined.any() else minimum


def _finish_within(likelihood: Likelihood, point: Vector, bound: Vector) -> Minimum:
    derivatives = CentralDifferences(likelihood.cost, len(point))
    minimum = finish(likelihood.cost, derivatives, point, -bound, bound)
    if derivatives.reliable and minimum.converged:
        return minimum
    at_unit_root = likelihood.exact and (np.abs(minimum.point) > AR_EDGE - 2).any()
    if at_unit_root and derivatives.noise is not None and derivatives.noise < _MOST_NOISE_AT_EDGE:
        return replace(minimum, hessian=np.zeros_like(minimum.hessian), converged=bool(np.isfinite(minimum.value)))
    return replace(minimum, converged=False)


def _conditional_optimum(likelihood: Likelihood) -> Vector:
    """Where conditional least squares leads from 0."""
    orders, conditional = likelihood.orders, replace(likelihood, exact=False)
    point = np.zeros(len(orders.parts))
    if conditional.counted.sum() > len(point):
        point = _climb(conditional, point)[1]
    return point_of(likelihood, orders.split(np.where(orders.is_ma, -1, 1) * conditional.coefficients(point)))


def _promising(likelihood: Likelihood, scouted: int, starts: list[Vector]) -> list[Vector]:
    """Only the first start, unless the first periods have another summit that fits the whole series about as well."""
    scout = likelihood.first(scouted)
    if scout.counted.sum() < scouted / 10:
        return starts
    summits = [_climb(scout, start) for start in starts]
    rivals = [point for cost, point in _distinct(summits) if abs(cost - summits[0][0]) > 0.01]
    sampling_error = (len(starts[0]) + 5) * likelihood.columns.shape[1] / scouted
    enough = likelihood.cost(starts[0]) + sampling_error
    rivals = [point for point in rivals if likelihood.cost(point) < enough]
    return starts + rivals if rivals else starts[:1]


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
    options = {"ftol": 1e-3 / n, "epsfcn": 1e-12, "maxfev": 60 * (len(start) + 1), "diag": np.ones(len(start))}
    point = point_at(leastsq(errors, free, factor=0.5 / np.linalg.norm(free), full_output=True, **options)[0])
    return likelihood.cost(point), point
