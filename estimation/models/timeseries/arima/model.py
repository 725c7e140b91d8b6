"""A regression with seasonal ARIMA errors once it is estimated: its roots, forecasts and simulated paths."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from estimation.contract.result import Json
from estimation.models.timeseries.arima.kalman import one_step_predictions
from estimation.models.timeseries.arima.likelihood import Orders
from estimation.models.timeseries.lag_polynomials import inverse_roots, largest_modulus, times
from estimation.models.timeseries.model import Forecast, drawn_residuals, likelihood_statistics
from estimation.numerics.arrays import Indices, Matrix, Vector, side_by_side

Estimator = Literal["ml", "css", "yule_walker"]

_BURN_IN = 500
"""Periods of drawn residuals between a Gaussian start and the series."""


@dataclass(frozen=True, eq=False)
class Observations:
    """`y` is NaN in a hole. `x` has a column for each of the `regressors`."""

    name: str
    y: Vector
    regressors: list[str]
    x: Matrix

    @classmethod
    def alone(cls, name: str, y: Vector) -> "Observations":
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
        parts = zip(("ar", "ma", "sar", "sma"), self.orders.sizes, strict=True)
        return [f"{part}[{lag + 1}]" for part, size in parts for lag in range(size)]

    @property
    def constant_terms(self) -> list[str]:
        return ["drift" if self.orders.steps else "mean"] if self.constant else []

    def design(self, x: Matrix) -> Matrix:
        """The constant term's column, if there is one, and the regressors."""
        if not self.constant:
            return x
        return side_by_side(np.arange(1.0, len(x) + 1) if self.orders.steps else np.ones(len(x)), x)


@dataclass(frozen=True, eq=False)
class Arima:
    specification: Specification
    data: Observations
    coefficients: Vector
    """Of the parts ar, ma, sar and sma."""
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
        """The inverse roots of the AR and the MA polynomial."""
        orders = self.specification.orders
        ar, ma, sar, sma = orders.split(self.coefficients)
        return (
            np.append(inverse_roots(ar), inverse_roots(sar, orders.period)),
            np.append(inverse_roots(-ma), inverse_roots(-sma, orders.period)),
        )

    @property
    def nonseasonal_roots(self) -> np.ndarray:
        ar, ma, *_ = self.specification.orders.split(self.coefficients)
        return np.append(inverse_roots(ar), inverse_roots(-ma))

    @property
    def is_stationary(self) -> bool:
        """Only conditional least squares can leave the stationary region."""
        return self.specification.estimator != "css" or largest_modulus(self.roots[0]) < 1 - 1e-7

    @property
    def statistics(self) -> Json:
        orders, statistics = self.specification.orders, {"nobs": self.nobs, "sigma2": self.sigma2}
        if self.log_likelihood is not None:
            likelihood = likelihood_statistics(self.log_likelihood, len(self.terms) + 1, self.nobs)
            is_exact = self.specification.estimator == "ml"
            statistics |= likelihood if is_exact else {"log_likelihood": self.log_likelihood}
        statistics |= {"p": orders.p, "d": orders.d, "q": orders.q}
        if self.specification.constant_terms == ["mean"]:
            statistics["intercept"] = self.slopes[0] * (1 - orders.multiplied_out(self.coefficients)[0].sum())
        return statistics

    def forecast(self, future: Matrix) -> Forecast:
        """The periods ahead are holes at the end of the series."""
        n, systematic = len(self.data.y), self._systematic(np.vstack([self.data.x, future]))
        errors = np.append(self.data.y, np.full(len(future), np.nan)) - systematic
        means, variances = one_step_predictions(*self._polynomials, errors[None])
        return Forecast((systematic + means[0])[n:, None], np.sqrt(self.sigma2 * variances[n:, None]))

    def simulate(self, gaussian: bool, random: np.random.Generator) -> Vector:
        """A series like the data, with the same regressors, holes and values before the first difference."""
        from estimation.models.timeseries.arima.simulation import continued, stationary_path

        (ar, ma, carry), sigma, y = self._polynomials, np.sqrt(self.sigma2), self.data.y
        count, systematic = len(y) - len(carry), self._systematic(self.data.x)
        if gaussian:
            shocks = random.normal(0, sigma, count)
        else:
            shocks = drawn_residuals(self.residuals[~np.isnan(self.residuals)], count + _BURN_IN, random)
        increments = stationary_path(ar, ma, shocks, sigma, random)[-count:]
        errors = continued(np.nan_to_num(y - systematic)[: len(carry)], carry, increments)
        return np.where(np.isnan(y), np.nan, systematic + errors)

    @property
    def _polynomials(self) -> tuple[Vector, Vector, Vector]:
        """AR, MA and differences. An AR part with no stationary start goes on from the first values, as these do."""
        orders = self.specification.orders
        ar, ma = orders.multiplied_out(self.coefficients)
        return (ar, ma, orders.carry) if self.is_stationary else (np.empty(0), ma, times(ar, orders.carry))

    def _systematic(self, x: Matrix) -> Vector:
        return self.specification.design(x)[:, self.kept] @ self.slopes
