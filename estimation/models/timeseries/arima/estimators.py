"""The three estimators of an ARIMA model of given orders."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag, toeplitz

from estimation.errors import Problem, quoted
from estimation.limits import require_memory
from estimation.models.timeseries.arima.likelihood import Evaluation, Likelihood
from estimation.models.timeseries.arima.model import Arima, Observations, Specification
from estimation.models.timeseries.autocovariance import autocovariances, durbin_levinson
from estimation.models.timeseries.lag_polynomials import differenced
from estimation.models.timeseries.model import Progress, silently
from estimation.models.timeseries.series import require_periods, require_usable_units, require_variation
from estimation.notices import warn
from estimation.numerics.arrays import Matrix, Vector, side_by_side
from estimation.numerics.linalg.least_squares import COLLINEAR, Solution, least_squares
from estimation.numerics.optimize.box_newton import Minimum

_ROUNDING = 1e-14
_MOST_FILTER_WORK = 1e9
"""Periods times the squared size of the state: about a second for one value of the likelihood, with holes."""


def estimate(
    specification: Specification, data: Observations, progress: Progress = silently, point: Vector | None = None
) -> Arima:
    """`point` is where an earlier search on the same data ended."""
    require_variation(data.y, data.name)
    for name, values in zip(data.regressors, data.x.T, strict=True):
        require_usable_units(values, name)
    _require_length(specification, data)
    if specification.estimator == "yule_walker":
        return _yule_walker(specification, data)
    from estimation.models.timeseries.arima.search import finish_from, maximize

    problem = _Standardized.of(specification, data)
    likelihood = problem.likelihood
    minimum = maximize(likelihood, progress) if point is None else finish_from(likelihood, point)
    coefficients = likelihood.coefficients(minimum.point)
    best = likelihood.at(coefficients)
    if not best.sigma2 > 1e-20:
        raise _exact_fit(data, f"an {specification.name} without shocks")
    residuals, nobs = np.full(len(data.y), np.nan), len(best.residuals)
    residuals[-len(likelihood.counted) :][likelihood.counted] = problem.scale * best.residuals
    return Arima(
        specification,
        data,
        coefficients,
        kept=problem.regression.kept,
        slopes=problem.regression.coefficients + problem.to_slopes @ best.slopes,
        sigma2=problem.scale**2 * best.sigma2,
        nobs=nobs,
        residuals=residuals,
        covariance=lambda: _covariance(problem, minimum, best, specification.arma_terms),
        log_likelihood=-best.cost - nobs * np.log(problem.scale),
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
    """The likelihood of the least-squares residuals over their `scale`, on orthonormal regressors: it has no units."""

    likelihood: Likelihood
    regression: Solution
    scale: float
    to_slopes: Matrix

    @classmethod
    def of(cls, specification: Specification, data: Observations) -> "_Standardized":
        orders, has_holes = specification.orders, bool(np.isnan(data.y).any())
        levels = side_by_side(specification.design(data.x), data.y).T
        columns = levels if has_holes else differenced(levels, orders.steps)
        likelihood = Likelihood(orders, columns, has_holes, exact=specification.estimator == "ml")
        plain = likelihood.whitened(np.zeros(sum(orders.sizes)))[0] if has_holes else columns
        if has_holes and plain.shape[1] > np.count_nonzero(~np.isnan(data.y)) - sum(orders.steps):
            raise Problem(
                "time_gaps",
                f"Some seasons of {quoted([data.name])} are observed too seldom to be differenced. "
                "Fill their holes, or check the length of the season.",
            )
        rounding = _ROUNDING * np.sqrt(np.nansum(levels**2, axis=1))
        floors = np.maximum(COLLINEAR * np.linalg.norm(plain[:-1], axis=1), rounding[:-1])
        regression = least_squares(plain[:-1].T, plain[-1], floors)
        kept, root_n = regression.kept, np.sqrt(plain.shape[1])
        length = float(np.linalg.norm(plain[-1] - regression.coefficients @ plain[kept]))
        if length <= rounding[-1]:
            raise _exact_fit(data, "its differences, constant term and regressors")
        names = specification.constant_terms + data.regressors
        if dropped := [name for j, name in enumerate(names) if j not in kept]:
            cause = "earlier terms, once differenced" if orders.steps else "earlier terms"
            warn("collinear_dropped", f"Dropped as collinear with {cause}: {quoted(dropped, most=100)}.", dropped)
        residuals = (columns[-1] - regression.coefficients @ columns[kept]) / length
        standardized = root_n * np.vstack([regression.r_inverse.T @ columns[kept], residuals])
        return cls(
            replace(likelihood, columns=standardized), regression, length / root_n, length * regression.r_inverse
        )


def _exact_fit(data: Observations, by: str) -> Problem:
    return Problem(
        "invalid_values",
        f"{quoted([data.name])} is explained exactly by {by}, so it has no likelihood. Check the model.",
    )


def _covariance(problem: _Standardized, minimum: Minimum, best: Evaluation, arma_terms: list[str]) -> Matrix:
    """The inverse of the whole Hessian, from that of the concentrated likelihood and the way the slopes follow."""
    likelihood, point, parts = problem.likelihood, minimum.point, problem.likelihood.orders.parts
    on_edge = _on_edge(likelihood, minimum)
    inverse, undetermined = minimum.inverse_hessian(on_edge)
    _warn_of_missing_errors(arma_terms, np.isin(parts, parts[on_edge]), np.isin(parts, parts[undetermined]))

    def estimates(at: Vector) -> Vector:
        coefficients = likelihood.coefficients(at)
        slopes = likelihood.at(coefficients).slopes if len(problem.to_slopes) else np.empty(0)
        return np.append(coefficients, problem.to_slopes @ slopes)

    root = problem.to_slopes @ best.r_inverse
    covariance = block_diag(np.zeros(inverse.shape), best.sigma2 * root @ root.T)
    jacobian = np.zeros((len(covariance), len(point)))
    for j in np.flatnonzero(np.diag(inverse) > 0):
        move = min(1e-3 / np.sqrt(minimum.hessian[j, j]), 1e-3) * np.eye(len(point))[j]
        jacobian[:, j] = (estimates(point + move) - estimates(point - move)) / (2 * move[j])
    covariance += jacobian @ inverse @ jacobian.T
    unknown = np.flatnonzero(np.isin(parts, parts[undetermined]))
    covariance[unknown] = covariance[:, unknown] = np.nan
    return covariance


def _on_edge(likelihood: Likelihood, minimum: Minimum) -> np.ndarray:
    """The coordinates that are at their bound, or so near it that the likelihood is as high there."""
    point, bound = minimum.point, likelihood.bound
    near = np.abs(point) > np.where(likelihood.orders.is_ma, 0.999, bound / 2)
    for j in np.flatnonzero(near & minimum.hessian.any()):  # with no Hessian, rounding would decide the comparison
        moved = np.where(np.arange(len(point)) == j, np.copysign(bound, point), point)
        near[j] = likelihood.cost(moved) < minimum.value + 1e-6
    return near


def _warn_of_missing_errors(terms: list[str], on_edge: np.ndarray, unknown: np.ndarray) -> None:
    if names := [term for term, flag in zip(terms, on_edge, strict=True) if flag]:
        warn(
            "boundary",
            f"The optimum has a root on the unit circle, so no standard error exists for {quoted(names)}. An MA root "
            "there suggests too many differences or terms, and an AR root too few differences.",
        )
    if names := [term for term, flag in zip(terms, unknown & ~on_edge, strict=True) if flag]:
        warn(
            "flat_likelihood",
            f"The likelihood has no measurable curvature in {quoted(names)}, so no standard error exists. AR and MA "
            "roots may cancel, or one may lie on the unit circle: try other orders.",
        )


def _yule_walker(specification: Specification, data: Observations) -> Arima:
    p, n, mean = specification.orders.p, len(data.y), data.y.mean()
    gamma = autocovariances(data.y, p)
    ar = durbin_levinson(gamma)[0]
    sigma2 = (gamma[0] - ar @ gamma[1:]) * n / (n - p - 1)
    residuals = np.append(np.full(p, np.nan), np.convolve(data.y - mean, np.append(1.0, -ar), "valid"))

    def covariance() -> Matrix:
        return sigma2 / n * block_diag(np.linalg.inv(toeplitz(gamma)[:p, :p]), (1 - ar.sum()) ** -2)

    return Arima(specification, data, ar, np.array([0]), np.array([mean]), sigma2, n, residuals, covariance)
