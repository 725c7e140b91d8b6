"""The Gaussian likelihood of a regression with ARIMA errors, and the search for its highest maximum.

With v(t) the one-step errors and σ²F(t) their variances, and with the slopes and σ² concentrated out,

    −log L = n/2·(log(2π·σ²) + 1) + ½ Σ log F(t),    σ² = Σ v(t)²/F(t) / n.

This often has several local minima. The search therefore runs Levenberg-Marquardt from a consistent estimate (Hannan
and Rissanen, 1982), from 0, and from points near the unit circle, and finishes the best result by Newton's method.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from math import inf, log, pi

import numpy as np
from scipy.linalg import lapack

from estimation.models.timeseries.arima import filters
from estimation.models.timeseries.autocovariance import autocovariances, durbin_levinson
from estimation.models.timeseries.lag_polynomials import differenced, differencing, multiply
from estimation.models.timeseries.levenberg_marquardt import minimize_squares
from estimation.models.timeseries.minimum import SAME_LIKELIHOOD, CentralDifferences, Minimum, finish
from estimation.models.timeseries.model import Progress, no_progress
from estimation.numerics.arrays import Indices, Mask, Matrix, Vector
from estimation.numerics.jit import unchecked
from estimation.numerics.tolerances import SINGULAR, TINY

AR_BOUND = 9.0
"""The artanh of the largest partial autocorrelation that a stationary model may have, 1 − 3e-8."""

_NEAR_UNIT_ROOT = 1e4
"""Where the process's variance is this many times a shock's, the full Kalman filter is needed to keep the digits."""
_LARGEST_FULL_FILTER = 64
"""With a longer lag the full filter, whose cost grows with its square, is too slow for that."""
_BATCH_NUMBERS = 1_000_000
"""The most one-step errors that are held at once to compute costs."""

_ROUGH, _FINE = 1e-3, 1e-12
"""The gains in twice the log-likelihood at which Levenberg-Marquardt stops: from every start, and for the best."""
_CLOSE_SECOND = 0.05
"""A rough search slows down near the boundary, so a result within this of the best log-likelihood may yet win."""
_SAME_POINT = 0.02
"""Two rough searches whose partial autocorrelations differ by less have found the same minimum."""
_SCOUTED_PERIODS = 500
_MOST_NOISE_AT_UNIT_ROOT = 0.05
"""Near an AR unit root, rounding can hide the curvature. Up to this error, the result counts, with no Hessian."""


@dataclass(frozen=True)
class Orders:
    """(p, d, q)(P, D, Q)[period]. In a vector of coefficients the factors ar, ma, sar and sma follow each other."""

    p: int = 0
    d: int = 0
    q: int = 0
    seasonal_p: int = 0
    seasonal_d: int = 0
    seasonal_q: int = 0
    period: int = 1

    @property
    def sizes(self) -> tuple[int, int, int, int]:
        return self.p, self.q, self.seasonal_p, self.seasonal_q

    @property
    def starts(self) -> Indices:
        """Where each factor begins, and where the last one ends."""
        return _layout(self.sizes)[0]

    @property
    def factors(self) -> Indices:
        """Each coefficient's factor, from 0 to 3."""
        return _layout(self.sizes)[1]

    @property
    def is_ma(self) -> Mask:
        return _layout(self.sizes)[2]

    @property
    def has_ma(self) -> bool:
        return self.q + self.seasonal_q > 0

    @property
    def steps(self) -> list[int]:
        """The lag of each difference."""
        return [1] * self.d + [self.period] * self.seasonal_d

    @cached_property
    def carry(self) -> Vector:
        """The differences as an AR polynomial."""
        return differencing(self.steps)

    @property
    def ar_lags(self) -> int:
        return self.p + self.seasonal_p * self.period

    @property
    def longest_lag(self) -> int:
        return max(self.ar_lags, self.q + self.seasonal_q * self.period)

    def split(self, coefficients: Vector) -> list[Vector]:
        starts = self.starts.tolist()
        return [coefficients[starts[factor] : starts[factor + 1]] for factor in range(4)]

    def multiplied_out(self, coefficients: Vector) -> tuple[Vector, Vector]:
        return filters.multiplied_out(coefficients, self.starts, self.period)


@cache
def _layout(sizes: tuple[int, ...]) -> tuple[Indices, Indices, Mask]:
    factors = np.repeat(np.arange(4), sizes)
    return np.cumsum([0, *sizes]), factors, factors % 2 == 1


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The generalized least-squares regression for given ARMA coefficients."""

    residuals: Vector
    """The one-step errors, each scaled to the variance of a shock."""
    r: Matrix
    """Of the QR decomposition of the whitened regressors and outcome."""
    log_determinant: float

    @property
    def sigma2(self) -> float:
        return self.r[-1, -1] ** 2 / len(self.residuals)

    @property
    def cost(self) -> float:
        """Minus the log-likelihood."""
        return (len(self.residuals) * (np.log(2 * np.pi * self.sigma2) + 1) + self.log_determinant) / 2

    @cached_property
    def r_inverse(self) -> Matrix:
        """A pseudo-inverse where the filter removes a regressor, as an AR unit root removes the mean."""
        r, diagonal = self.r[:-1, :-1], self.r.diagonal()[:-1].tolist()
        if not diagonal:
            return r
        return lapack.dtrtri(r)[0] if min(diagonal) > SINGULAR * max(diagonal) else np.asarray(np.linalg.pinv(r), float)

    @property
    def slopes(self) -> Vector:
        return self.r_inverse @ self.r[:-1, -1]


@dataclass(frozen=True, eq=False)
class Likelihood:
    """`columns` holds the regressors and then the outcome, one in each row. They are differenced unless `has_holes`.

    A *point* holds the coordinates of the search, which `filters.coefficients_at` turns into coefficients. Its *cost*
    is minus the log-likelihood.
    """

    orders: Orders
    columns: Matrix
    has_holes: bool = False
    exact: bool = True
    """Otherwise it is conditional on the first values, and the AR part need not be stationary."""

    @cached_property
    def bound(self) -> Vector:
        """A point lies within ± this."""
        return np.where(self.orders.is_ma, 1.0, AR_BOUND if self.exact else np.inf)

    @cached_property
    def counted(self) -> Mask:
        """The periods of `columns` that have a one-step error."""
        if not self.has_holes:
            return np.arange(self.columns.shape[1]) >= (0 if self.exact else self.orders.ar_lags)
        variances = filters.one_step_predictions(np.empty(0), np.empty(0), self.orders.carry, self.columns[-1:])[1]
        return np.isfinite(variances) & ~np.isnan(self.columns[-1])

    @cached_property
    def nobs(self) -> int:
        return int(np.count_nonzero(self.counted))

    def coefficients(self, point: Vector) -> Vector:
        return filters.coefficients_at(point, self.orders.starts, self.exact)

    def whitened(self, coefficients: Vector) -> tuple[Matrix, float]:
        """The columns' one-step errors, and the log-determinant of their covariance."""
        ar, ma = self.orders.multiplied_out(coefficients)
        if not self.exact:
            return filters.conditional_residuals(ar, ma, self.columns), 0.0
        if not self.has_holes:
            white, log_determinant, variance = filters.whiten(ar, ma, self.columns)
            if not self._needs_full_filter(variance):
                return white, log_determinant
        carry = self.orders.carry if self.has_holes else np.empty(0)
        means, variances = filters.one_step_predictions(ar, ma, carry, self.columns)
        errors, variances = (self.columns - means).compress(self.counted, axis=1), variances[self.counted]
        return errors / np.sqrt(variances), float(np.log(variances).sum())

    def at(self, coefficients: Vector) -> Evaluation:
        white, log_determinant = self.whitened(coefficients)
        return Evaluation(white[-1], filters.orthogonalize(white), log_determinant)

    def scaled_errors(self, points: Matrix, angles: bool = False) -> Matrix:
        """A row for each point, whose sum of squares determines its cost. See `descend` for `angles`."""
        if not self.has_holes:
            errors, variance = unchecked(filters.scaled_errors)(points, angles, *self._arguments)
            if not self._needs_full_filter(variance):
                return errors
        evaluations = (self.at(self.coefficients(point)) for point in (self._sines(points) if angles else points))
        return np.array([each.residuals * np.exp(each.log_determinant / (2 * self.nobs)) for each in evaluations])

    def costs(self, points: Matrix) -> Vector:
        """Infinite where there is no likelihood."""
        if len(points) > 1 and points.shape[0] * self.columns.shape[1] > _BATCH_NUMBERS:
            return np.concatenate([self.costs(half) for half in np.array_split(points, 2)])
        errors = self.scaled_errors(points)
        return np.array([self._cost_of(squares) for squares in np.square(errors, out=errors).sum(axis=1).tolist()])

    def cost(self, point: Vector) -> float:
        return float(self.costs(np.array([point]))[0])

    def descend(
        self, starts: Sequence[Vector], tolerance: float = _ROUGH, progress: Progress = no_progress
    ) -> list[tuple[float, Vector]]:
        """The cost and the point of each minimum that Levenberg-Marquardt finds from these starts, in their order.

        The gradient vanishes at an MA root on the unit circle, so a step that stopped at that bound could never leave
        it. The MA coordinates are therefore the sines of unbounded angles.
        """
        is_ma, inside, points = self.orders.is_ma, 0.999 if tolerance >= _ROUGH else 1.0, np.array(starts)
        np.arcsin(np.minimum(np.maximum(points, -inside), inside), out=points, where=is_ma)
        high, residuals = np.where(is_ma, np.inf, self.bound), partial(self.scaled_errors, angles=True)
        ends: list[tuple[float, Vector]] = []
        for done, start in enumerate(points):
            progress(done, len(points))
            end = minimize_squares(residuals, start, -high, high, tolerance / self.nobs, found=ends)
            if all(end is not earlier for earlier in ends):
                ends.append(end)
        return [(self._cost_of(squares), self._sines(angles)) for squares, angles in ends]

    @cached_property
    def _arguments(self) -> tuple[Indices, int, bool, Matrix]:
        return self.orders.starts, self.orders.period, self.exact, self.columns

    def _sines(self, angles: np.ndarray) -> np.ndarray:
        return np.sin(angles, out=angles.copy(), where=self.orders.is_ma)

    def _cost_of(self, squares: float) -> float:
        return self.nobs / 2 * (log(2 * pi / self.nobs * squares) + 1) if squares > TINY else inf

    def _needs_full_filter(self, variance: float) -> bool:
        return variance > _NEAR_UNIT_ROOT and self.orders.longest_lag <= _LARGEST_FULL_FILTER


def maximize(likelihood: Likelihood, progress: Progress) -> Minimum:
    """Search from several starts, and finish the best. A long series tries the starts on its first periods."""
    orders, n = likelihood.orders, likelihood.columns.shape[1]
    if not any(orders.sizes):
        return finish_from(likelihood, np.empty(0))
    starts = _starting_points(likelihood)
    scouted = max(_SCOUTED_PERIODS, 20 * (orders.longest_lag + sum(orders.steps)))
    is_long = n > 4 * scouted and len(starts) > 1
    minima = likelihood.descend(_promising(likelihood, scouted, starts) if is_long else starts, progress=progress)
    is_simple = len(minima) == 1 and len(starts[0]) <= 2  # two terms, and every start has found the same minimum
    if orders.has_ma and likelihood.exact and not (likelihood.has_holes or is_long or is_simple):
        minima += likelihood.descend([_conditional_optimum(likelihood)])
    if rotated := _rotated(orders, min(minima, key=lambda each: each[0])[1]):
        minima += likelihood.descend(rotated)
    best, *others = _distinct(minima)
    minimum = finish_from(likelihood, likelihood.descend([best[1]], _FINE)[0][1])
    for cost, point in others:
        if cost < minimum.value + _CLOSE_SECOND:
            other = finish_from(likelihood, likelihood.descend([point], _FINE)[0][1])
            minimum = other if other.value < minimum.value - SAME_LIKELIHOOD else minimum
    return minimum


def finish_from(likelihood: Likelihood, point: Vector) -> Minimum:
    """Newton's method. Conditional least squares may go on beyond the invertible models, to a clear minimum there."""
    bound = likelihood.bound
    minimum = _finish_within(likelihood, point, np.maximum(bound, np.abs(point)))
    if likelihood.exact or (np.abs(minimum.point) < bound * (1 - SAME_LIKELIHOOD)).all():
        return minimum
    beyond = _finish_within(likelihood, minimum.point, np.inf * bound)
    undetermined = beyond.inverse_hessian(np.zeros(len(point), bool))[1]
    return beyond if beyond.converged and not undetermined.any() else minimum


def _finish_within(likelihood: Likelihood, point: Vector, bound: Vector) -> Minimum:
    objective = CentralDifferences(likelihood.costs, point)
    minimum = finish(objective, point, -bound, bound)
    if objective.reliable and minimum.converged:
        return minimum
    at_unit_root = likelihood.exact and (np.abs(minimum.point) > AR_BOUND - 2).any()
    if at_unit_root and objective.noise < _MOST_NOISE_AT_UNIT_ROOT:
        return replace(minimum, hessian=np.zeros_like(minimum.hessian), converged=bool(np.isfinite(minimum.value)))
    return replace(minimum, converged=False)


def _promising(likelihood: Likelihood, scouted: int, starts: list[Vector]) -> list[Vector]:
    """Only the first start, unless the first periods have another minimum that fits the whole series about as well."""
    scout = replace(likelihood, columns=np.ascontiguousarray(likelihood.columns[:, :scouted]))
    if scout.nobs < scouted / 10:
        return starts
    minima = scout.descend(starts)
    rivals = [point for cost, point in _distinct(minima) if abs(cost - minima[0][0]) > 10 * _ROUGH]
    sampling_error = (len(starts[0]) + 5) * likelihood.columns.shape[1] / scouted
    enough = likelihood.cost(starts[0]) + sampling_error
    rivals = [point for point in rivals if likelihood.cost(point) < enough]
    return starts + rivals if rivals else starts[:1]


def _distinct(minima: list[tuple[float, Vector]]) -> list[tuple[float, Vector]]:
    """From the lowest cost up, without the repeats of a better one."""
    kept: list[tuple[float, Vector]] = []
    for cost, point in sorted(minima, key=lambda each: each[0]):
        if all(np.abs(np.tanh(point) - np.tanh(other)).max() > _SAME_POINT for _, other in kept):
            kept.append((cost, point))
    return kept


Polynomials = list[Vector]
"""The factors ar, ma, sar and sma, each written as an AR polynomial: the MA coefficients change their sign."""


def _starting_points(likelihood: Likelihood) -> list[Vector]:
    """A consistent estimate first, then points near the usual rival maxima."""
    orders, y = likelihood.orders, likelihood.columns[-1]
    if likelihood.has_holes:
        y = np.nan_to_num(differenced(y, orders.steps))
    starts = [_hannan_rissanen(orders, y)]
    if orders.has_ma:
        starts += [[np.zeros(size) for size in orders.sizes], *_near_unit_circle(orders, y, starts[0])]
    elif likelihood.has_holes:  # with few neighbors observed, even the sign of an AR term is in doubt
        starts += [[np.full(size, sign / max(size, 1)) for size in orders.sizes] for sign in (0.5, -0.5)]
    return [_point_of(likelihood, each) for each in starts]


def _point_of(likelihood: Likelihood, factors: Polynomials) -> Vector:
    """Roots that are not inside the unit circle are moved inwards."""
    pieces = []
    for number, factor in enumerate(factors):
        if len(factor):
            while not np.abs(partials := filters.to_partials(factor)).max() < 0.9999:
                factor = np.nan_to_num(factor) * 0.95 ** np.arange(1, len(factor) + 1)
            pieces.append(partials if number % 2 else np.arctanh(partials) if likelihood.exact else factor)
    return np.concatenate(pieces)


def _hannan_rissanen(orders: Orders, y: Vector) -> Polynomials:
    """Regress the series on its lags and on those of a long autoregression's residuals."""
    shocks, n = y, len(y)
    if orders.has_ma:
        length = min(orders.longest_lag + int(4 * np.log10(n)), n // 3)
        long_ar = durbin_levinson(autocovariances(y, length))[0]
        if np.isfinite(long_ar).all():
            shocks = np.convolve(y, np.concatenate([[1.0], -long_ar]))[:n]
    lagged = np.zeros((len(orders.factors), n))
    for row, factor in enumerate(orders.factors.tolist()):
        lag = (row - orders.starts[factor] + 1) * (orders.period if factor > 1 else 1)
        lagged[row, lag:] = (-shocks if factor % 2 else y)[: max(n - lag, 0)]
    gram = lagged @ lagged.T
    gram.flat[:: len(gram) + 1] += 100 * SINGULAR * gram.trace() + TINY  # a ridge, for lags that are collinear
    return orders.split(lapack.dposv(gram, lagged @ y)[1])


def _near_unit_circle(orders: Orders, y: Vector, guess: Polynomials) -> list[Polynomials]:
    """MA roots at several angles close to the unit circle, each with an AR root that nearly cancels it if it can."""
    starts = []
    for ar, ma, period in ((0, 1, 1), (2, 3, orders.period)):
        p, q = orders.sizes[ar], orders.sizes[ma]
        if not q:
            continue
        angles = [] if q == 1 else [1, 3, 5, 7, 9, 11] if p > 1 else [1, 6, 11]
        for factor in [[1.0], [-1.0], *([2 * np.cos(np.pi * angle / 12), -1.0] for angle in angles)]:
            start, degree = list(guess), len(factor)
            start[ma] = np.array([value * 0.95**power for power, value in enumerate(factor, 1)] + [0.0] * (q - degree))
            if p >= degree:
                start[ar] = np.array([value * 0.85**power for power, value in enumerate(factor, 1)])
            if p > degree:
                start[ar] = multiply(durbin_levinson(autocovariances(y, (p - degree) * period)[::period])[0], start[ar])
            starts.append(start)
    return starts


def _conditional_optimum(likelihood: Likelihood) -> Vector:
    """Where conditional least squares leads from 0. It is the start that R's `arima` uses."""
    orders, conditional = likelihood.orders, replace(likelihood, exact=False)
    point = np.zeros(len(orders.factors))
    if conditional.nobs > len(point):
        point = conditional.descend([point])[0][1]
    return _point_of(likelihood, orders.split(np.where(orders.is_ma, -1, 1) * conditional.coefficients(point)))


def _rotated(orders: Orders, point: Vector) -> list[Vector]:
    """Complex MA roots near the unit circle make the likelihood oscillate with their angle. These starts turn them."""
    first = orders.p
    if orders.q < 2 or np.abs(point[first + 1 : first + orders.q]).max() < 0.85:
        return []
    turned = np.cos(np.arccos(point[first]) + np.array([-0.15, 0.15]))
    return [np.concatenate([point[:first], [cosine], 0.99 * point[first + 1 :]]) for cosine in turned]
