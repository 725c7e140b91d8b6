"""A regression with seasonal ARIMA errors (Box and Jenkins, 1970), for given orders.

    y(t) = constant term + x(t)′β + u(t)
    (1 − Σ arᵢ Lⁱ)(1 − Σ sarᵢ Lˢⁱ)(1 − L)ᵈ(1 − Lˢ)ᴰ u(t) = (1 + Σ maⱼ Lʲ)(1 + Σ smaⱼ Lˢʲ) e(t)

It is estimated by exact maximum likelihood, by conditional least squares, or by the Yule-Walker equations.
R: `arima` and `ar.yw`. Stata: `arima`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Literal

import numpy as np
from scipy.linalg import block_diag, lapack, toeplitz

from estimation.contract.result import Json
from estimation.covariance.likelihood import likelihood_statistics
from estimation.errors import Problem, quoted
from estimation.limits import require_memory
from estimation.models.timeseries.arima.filters import one_step_predictions, orthogonalize
from estimation.models.timeseries.arima.likelihood import (
    Evaluation,
    Likelihood,
    Orders,
    finish_from,
    maximize,
)
from estimation.models.timeseries.autocovariance import autocovariances, durbin_levinson
from estimation.models.timeseries.lag_polynomials import differenced, inverse_roots, largest_modulus, multiply
from estimation.models.timeseries.minimum import SAME_LIKELIHOOD, Minimum
from estimation.models.timeseries.model import Forecast, Forecaster, Progress, drawn_residuals, no_progress
from estimation.models.timeseries.series import require_periods, require_usable_units, require_variation
from estimation.notices import warn
from estimation.numerics.arrays import Indices, Mask, Matrix, Vector, side_by_side
from estimation.numerics.linalg.least_squares import independent_columns
from estimation.numerics.tolerances import CANCELLATION, COLLINEAR

Estimator = Literal["ml", "css", "yule_walker"]

_BURN_IN = 500
"""Periods of drawn residuals between a Gaussian start and a simulated series."""
_MOST_FILTER_WORK = 1e9
"""Periods times the squared size of the state: about a second for one value of the likelihood, with holes."""
_NO_SHOCKS = 1e-20
"""A smaller σ², for a series of variance 1, is the rounding error of the filter."""
_STATIONARY = 1 - 1e-7
"""An AR root of a larger modulus is a unit root, to the accuracy of the search."""
_FORGOTTEN = 1e-18
"""A value whose weight in a forecast has decayed to this cannot change any digit of it."""


@dataclass(frozen=True, eq=False)
class Observations:
    """`y` is NaN in a hole. `x` has a column for each of the `regressors`."""

    name: str
    y: Vector
    regressors: list[str]
    x: Matrix

    @classmethod
    def without_regressors(cls, name: str, y: Vector) -> "Observations":
        return cls(name, y, [], np.empty((len(y), 0)))


@dataclass(frozen=True)
class Specification:
    orders: Orders
    constant: bool
    estimator: Estimator

    @property
    def name(self) -> str:
        o = self.orders
        seasonal = f"({o.seasonal_p},{o.seasonal_d},{o.seasonal_q})[{o.period}]" if o.period > 1 else ""
        return f"ARIMA({o.p},{o.d},{o.q}){seasonal}"

    @property
    def arma_terms(self) -> list[str]:
        factors = zip(("ar", "ma", "sar", "sma"), self.orders.sizes, strict=True)
        return [f"{factor}[{lag + 1}]" for factor, size in factors for lag in range(size)]

    @property
    def constant_terms(self) -> list[str]:
        return ["drift" if self.orders.steps else "mean"] if self.constant else []

    def design(self, x: Matrix) -> Matrix:
        """The constant term's column, if there is one, and the regressors."""
        if not self.constant:
            return x
        return side_by_side(np.arange(1.0, len(x) + 1) if self.orders.steps else np.ones(len(x)), x)


@dataclass(frozen=True, eq=False)
class ArimaForecaster(Forecaster):
    """The final state is held as the last values of u(t) that determine it.

    The Kalman filter's own state would need its covariance, which for a long season is far larger than the series.
    """

    kind = "arima"
    ar: Vector
    ma: Vector
    carry: Vector
    """The differences, as an AR polynomial."""
    sigma2: float
    errors: Vector
    """The latest u(t), NaN in a hole."""
    constant: float
    """The constant term in the last period."""
    drift: float
    slopes: Vector

    def forecast(self, future: Matrix) -> Forecast:
        """The periods ahead are holes at the end of the series."""
        n, errors = len(self.errors), np.concatenate([self.errors, np.full(len(future), np.nan)])
        means, variances = one_step_predictions(self.ar, self.ma, self.carry, errors[None])
        systematic = self.constant + self.drift * np.arange(1, len(future) + 1) + future @ self.slopes
        return Forecast((systematic + means[0, n:])[:, None], np.sqrt(self.sigma2 * variances[n:, None]))


@dataclass(frozen=True, eq=False)
class Arima:
    """An estimated model."""

    specification: Specification
    data: Observations
    coefficients: Vector
    """Of the factors ar, ma, sar and sma."""
    kept: Indices
    """The columns of the design that have `slopes`. The others are collinear."""
    slopes: Vector
    sigma2: float
    nobs: int
    residuals: Vector
    """One for each period, NaN where there is none."""
    covariance: Callable[[], Matrix]
    """Warns of the standard errors that do not exist, which are NaN."""
    log_likelihood: float | None = None
    point: Vector | None = None
    """Where the search ended."""
    converged: bool = True

    @property
    def terms(self) -> list[str]:
        columns = self.specification.constant_terms + self.data.regressors
        return self.specification.arma_terms + [columns[j] for j in self.kept]

    @cached_property
    def roots(self) -> tuple[np.ndarray, np.ndarray]:
        """The inverse roots of the AR and the MA polynomial, with the seasonal factors multiplied in."""
        orders = self.specification.orders
        ar, ma, sar, sma = orders.split(self.coefficients)
        return (
            np.concatenate([inverse_roots(ar), inverse_roots(sar, orders.period)]),
            np.concatenate([inverse_roots(-ma), inverse_roots(-sma, orders.period)]),
        )

    @property
    def is_stationary(self) -> bool:
        """Only conditional least squares can leave the stationary region."""
        return self.specification.estimator != "css" or largest_modulus(self.roots[0]) < _STATIONARY

    @cached_property
    def statistics(self) -> Json:
        orders, statistics = self.specification.orders, {"nobs": self.nobs, "sigma2": self.sigma2}
        if self.log_likelihood is not None:
            likelihood = likelihood_statistics(self.log_likelihood, self.nobs, len(self.terms) + 1)
            is_exact = self.specification.estimator == "ml"
            statistics |= likelihood if is_exact else {"log_likelihood": self.log_likelihood}
        statistics |= {
            name: getattr(orders, name) for name in ("p", "d", "q", "seasonal_p", "seasonal_d", "seasonal_q")
        }
        statistics["season"] = orders.period
        if self.specification.constant_terms == ["mean"]:
            statistics["intercept"] = self.slopes[0] * (1 - self._polynomials[0].sum())
        return statistics

    @property
    def forecaster(self) -> ArimaForecaster:
        specification, (ar, ma, carry) = self.specification, self._stationary_form
        errors, decay = self.data.y - self._systematic, largest_modulus(self.roots[1])
        if decay < 1:
            memory = len(ar) + len(ma) + len(carry) + 1 + int(np.log(_FORGOTTEN) / np.log(max(decay, _FORGOTTEN)))
            errors = errors if np.isnan(errors[-memory:]).any() else errors[-memory:]
        slopes = np.zeros(specification.constant + len(self.data.regressors))
        slopes[self.kept] = self.slopes
        term = slopes[0] if specification.constant else 0.0
        constant, drift = (term * len(self.data.y), term) if specification.orders.steps else (term, 0.0)
        return ArimaForecaster(ar, ma, carry, self.sigma2, errors, constant, drift, slopes[specification.constant :])

    def simulate(self, gaussian: bool, random: np.random.Generator) -> Vector:
        """A series like the data, with the same regressors, holes and values before the first difference."""
        from estimation.models.timeseries.arima.simulation import integrated, stationary_path

        (ar, ma, carry), sigma, y = self._stationary_form, np.sqrt(self.sigma2), self.data.y
        count = len(y) - len(carry)
        if gaussian:
            shocks = random.normal(0, sigma, count)
        else:
            shocks = drawn_residuals(self.residuals[~np.isnan(self.residuals)], count + _BURN_IN, random)
        increments = stationary_path(ar, ma, shocks, sigma, random)[-count:]
        errors = integrated(np.nan_to_num(y - self._systematic)[: len(carry)], carry, increments)
        return np.where(np.isnan(y), np.nan, self._systematic + errors)

    @cached_property
    def _polynomials(self) -> tuple[Vector, Vector]:
        return self.specification.orders.multiplied_out(self.coefficients)

    @property
    def _stationary_form(self) -> tuple[Vector, Vector, Vector]:
        """AR, MA and differences. An explosive AR part joins the differences, since it has no stationary start."""
        (ar, ma), carry = self._polynomials, self.specification.orders.carry
        return (ar, ma, carry) if self.is_stationary else (np.empty(0), ma, multiply(ar, carry))

    @cached_property
    def _systematic(self) -> Vector:
        """The constant term plus x(t)′β."""
        return self.specification.design(self.data.x)[:, self.kept] @ self.slopes


def estimate(
    specification: Specification, data: Observations, progress: Progress = no_progress, point: Vector | None = None
) -> Arima:
    """`point` is where an earlier search on the same data ended."""
    require_variation(data.y, data.name)
    for name, values in zip(data.regressors, data.x.T, strict=True):
        require_usable_units(values, name)
    _require_length(specification, data)
    if specification.estimator == "yule_walker":
        return _yule_walker(specification, data)
    problem = _Standardized.of(specification, data)
    likelihood = problem.likelihood
    minimum = maximize(likelihood, progress) if point is None else finish_from(likelihood, point)
    coefficients = likelihood.coefficients(minimum.point)
    best = likelihood.at(coefficients)
    if not best.sigma2 > _NO_SHOCKS:
        raise _exact_fit(data, f"an {specification.name} without shocks")
    residuals = np.full(len(data.y), np.nan)
    residuals[-len(likelihood.counted) :][likelihood.counted] = problem.scale * best.residuals
    return Arima(
        specification,
        data,
        coefficients,
        kept=problem.kept,
        slopes=problem.least_squares + problem.to_slopes @ best.slopes,
        sigma2=problem.scale**2 * best.sigma2,
        nobs=likelihood.nobs,
        residuals=residuals,
        covariance=partial(_covariance, problem, minimum, best, specification.arma_terms),
        log_likelihood=-best.cost - likelihood.nobs * np.log(problem.scale),
        point=minimum.point,
        converged=minimum.converged,
    )


def _require_length(specification: Specification, data: Observations) -> None:
    orders, observed = specification.orders, int(np.count_nonzero(~np.isnan(data.y)))
    parameters = sum(orders.sizes) + specification.constant + len(data.regressors) + 1
    is_css = specification.estimator == "css"
    given = sum(orders.steps) + (orders.ar_lags if is_css else 0)
    seasons = max(0 if is_css else orders.seasonal_p, orders.seasonal_q)
    model, remedy = f"this {specification.name}", "lower the orders"
    require_periods(observed, given + parameters + 1, model, remedy)
    require_periods(len(data.y), given + orders.period * seasons + 1, model, remedy)
    require_memory(4 * len(data.y) * (parameters + 1), "the search")
    if observed < len(data.y) and len(data.y) * (orders.longest_lag + sum(orders.steps)) ** 2 > _MOST_FILTER_WORK:
        raise Problem(
            "limit_exceeded",
            f"With holes, {len(data.y):,} periods are too many for the long lags of {model}. "
            "Fill the holes, or use fewer periods or shorter lags.",
        )


@dataclass(frozen=True, eq=False)
class _Standardized:
    """The likelihood without units: that of the least-squares residuals over their `scale`, on orthonormal columns."""

    likelihood: Likelihood
    kept: Indices
    least_squares: Vector
    scale: float
    to_slopes: Matrix
    """Turns the slopes of the orthonormal columns into corrections to the least-squares coefficients."""

    @classmethod
    def of(cls, specification: Specification, data: Observations) -> "_Standardized":
        orders, has_holes = specification.orders, bool(np.isnan(data.y).any())
        levels = side_by_side(specification.design(data.x), data.y).T
        columns = levels if has_holes else differenced(levels, orders.steps)
        is_exact = specification.estimator == "ml"
        changes = Likelihood(orders, columns, True).whitened(np.zeros(sum(orders.sizes)))[0] if has_holes else columns
        if has_holes and changes.shape[1] > np.count_nonzero(~np.isnan(data.y)) - sum(orders.steps):
            raise Problem(
                "time_gaps",
                f"Some seasons of {quoted([data.name])} are observed too seldom to be differenced. "
                "Fill their holes, or check the length of the season.",
            )
        rounding = CANCELLATION * np.sqrt(np.square(levels).sum(axis=1, where=~np.isnan(levels)))
        r, kept = orthogonalize(changes.copy()), np.arange(len(changes) - 1)
        floors = np.maximum(COLLINEAR * np.sqrt(np.square(r).sum(axis=0)), rounding)[:-1]
        if (r.diagonal()[:-1] <= floors).any():
            kept = independent_columns(changes[:-1].T, floors)
            r, columns = orthogonalize(changes[[*kept, -1]]), columns[[*kept, -1]]
        if (norm := float(r[-1, -1])) <= rounding[-1]:
            raise _exact_fit(data, "its differences, constant term and regressors")
        names = specification.constant_terms + data.regressors
        if len(kept) < len(names):
            dropped = [name for j, name in enumerate(names) if j not in kept]
            cause = "earlier terms, once differenced" if orders.steps else "earlier terms"
            warn("collinear_dropped", f"Dropped as collinear with {cause}: {quoted(dropped, most=100)}.", dropped)
        inverse, root_n = lapack.dtrtri(r)[0], np.sqrt(changes.shape[1])
        likelihood = Likelihood(orders, root_n * inverse.T @ columns, has_holes, is_exact)
        return cls(likelihood, kept, -norm * inverse[:-1, -1], norm / root_n, norm * inverse[:-1, :-1])


def _exact_fit(data: Observations, by: str) -> Problem:
    return Problem(
        "invalid_values",
        f"{quoted([data.name])} is explained exactly by {by}, so it has no likelihood. Check the model.",
    )


def _covariance(problem: _Standardized, minimum: Minimum, best: Evaluation, arma_terms: list[str]) -> Matrix:
    """The inverse of the full Hessian: J H⁻¹ J′ + σ²(X′X)⁻¹, with X the whitened regressors.

    H is the Hessian of the concentrated likelihood, and J holds the derivatives of the ARMA coefficients and of the
    slopes that go with them, by the coordinates of the search.
    """
    likelihood, point, k = problem.likelihood, minimum.point, len(minimum.point)
    on_boundary = _on_boundary(likelihood, minimum)
    inverse, undetermined = minimum.inverse_hessian(on_boundary)

    def estimates(at: Vector) -> Vector:
        coefficients = likelihood.coefficients(at)
        slopes = likelihood.at(coefficients).slopes if len(problem.to_slopes) else np.empty(0)
        return np.concatenate([coefficients, problem.to_slopes @ slopes])

    jacobian = np.zeros((k + len(problem.to_slopes), k))
    for j in np.flatnonzero(inverse.diagonal() > 0):
        move = np.zeros(k)
        move[j] = 1e-3 / max(np.sqrt(minimum.hessian[j, j]), 1.0)  # a thousandth of a standard error
        jacobian[:, j] = (estimates(point + move) - estimates(point - move)) / (2 * move[j])
    covariance, root = jacobian @ inverse @ jacobian.T, problem.to_slopes @ best.r_inverse
    covariance[k:, k:] += best.sigma2 * root @ root.T
    if undetermined.any():
        factors = likelihood.orders.factors
        unknown = np.isin(factors, factors[undetermined])
        _warn_of_missing_errors(arma_terms, np.isin(factors, factors[on_boundary]), unknown)
        covariance[:k][unknown] = covariance.T[:k][unknown] = np.nan
    return covariance


def _on_boundary(likelihood: Likelihood, minimum: Minimum) -> Mask:
    """The coordinates that are at their bound, or so near it that the likelihood is as high there."""
    point, bound = minimum.point, likelihood.bound
    near = np.abs(point) > np.where(likelihood.orders.is_ma, 0.999, bound / 2)
    for j in np.flatnonzero(near & minimum.hessian.any()):  # with no Hessian, rounding would decide the comparison
        moved = np.where(np.arange(len(point)) == j, np.copysign(bound, point), point)
        near[j] = likelihood.cost(moved) < minimum.value + SAME_LIKELIHOOD
    return near


def _warn_of_missing_errors(terms: list[str], on_boundary: Mask, unknown: Mask) -> None:
    if names := [term for term, flag in zip(terms, on_boundary, strict=True) if flag]:
        warn(
            "boundary",
            f"The optimum has a root on the unit circle, so no standard error exists for {quoted(names)}. An MA root "
            "there suggests too many differences or terms, and an AR root too few differences.",
        )
    if names := [term for term, flag in zip(terms, unknown & ~on_boundary, strict=True) if flag]:
        warn(
            "flat_likelihood",
            f"The likelihood has no measurable curvature in {quoted(names)}, so no standard error exists. AR and MA "
            "roots may cancel, or one may lie on the unit circle: try other orders.",
        )


def _yule_walker(specification: Specification, data: Observations) -> Arima:
    """ar = Γ⁻¹γ, where Γ is the Toeplitz matrix of γ(0)…γ(p − 1) and γ holds γ(1)…γ(p). R: `ar.yw`."""
    p, n, mean = specification.orders.p, len(data.y), data.y.mean()
    gamma = autocovariances(data.y, p)
    ar = durbin_levinson(gamma)[0]
    sigma2 = (gamma[0] - ar @ gamma[1:]) * n / (n - p - 1)
    residuals = np.append(np.full(p, np.nan), np.convolve(data.y - mean, np.append(1.0, -ar), "valid"))

    def covariance() -> Matrix:
        return sigma2 / n * block_diag(np.linalg.inv(toeplitz(gamma)[:p, :p]), (1 - ar.sum()) ** -2)

    return Arima(specification, data, ar, np.array([0]), np.array([mean]), sigma2, n, residuals, covariance)
