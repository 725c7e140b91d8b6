"""The likelihood of a regression with ARIMA errors, with the slopes and the variance concentrated out."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from estimation.models.timeseries.arima import filters as arma
from estimation.models.timeseries.arima.kalman import one_step_predictions
from estimation.models.timeseries.lag_polynomials import differencing
from estimation.numerics.arrays import Indices, Mask, Matrix, Vector

AR_EDGE = 9.0
"""The artanh of the largest partial autocorrelation that a stationary model may have, 1 − 3e-8."""

_NEAR_UNIT_ROOT = 1e4
"""Where the process's variance is this many times a shock's, the full Kalman filter is needed to keep the digits."""
_LARGEST_FULL_FILTER = 64


@dataclass(frozen=True)
class Orders:
    p: int = 0
    d: int = 0
    q: int = 0
    seasonal_p: int = 0
    seasonal_d: int = 0
    seasonal_q: int = 0
    period: int = 1

    @property
    def sizes(self) -> tuple[int, int, int, int]:
        """Of the parts ar, ma, sar and sma, which follow each other in a vector of coefficients."""
        return self.p, self.q, self.seasonal_p, self.seasonal_q

    @cached_property
    def starts(self) -> Indices:
        return np.cumsum([0, *self.sizes])

    @cached_property
    def parts(self) -> Indices:
        """Each coefficient's part, from 0 to 3."""
        return np.repeat(np.arange(4), self.sizes)

    @cached_property
    def is_ma(self) -> Mask:
        return self.parts % 2 == 1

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
        return np.split(coefficients, self.starts[1:-1])

    def multiplied_out(self, coefficients: Vector) -> tuple[Vector, Vector]:
        return arma.multiplied_out(coefficients, self.starts, self.period)


@dataclass(frozen=True, eq=False)
class Evaluation:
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
        """Minus the log-likelihood, or infinity where there is none."""
        cost = (len(self.residuals) * (np.log(2 * np.pi * self.sigma2) + 1) + self.log_determinant) / 2
        return cost if cost > -np.inf else np.inf

    @cached_property
    def r_inverse(self) -> Matrix:
        return np.asarray(np.linalg.pinv(self.r[:-1, :-1]), float)

    @property
    def slopes(self) -> Vector:
        return self.r_inverse @ self.r[:-1, -1]


@dataclass(frozen=True, eq=False)
class Likelihood:
    """`columns` holds the regressors and then the outcome, one in each row. They are differenced unless `has_holes`."""

    orders: Orders
    columns: Matrix
    has_holes: bool = False
    exact: bool = True
    """Otherwise it is conditional on the first values, and the AR part need not be stationary."""

    @cached_property
    def bound(self) -> Vector:
        """A point of the search lies within ± this."""
        return np.where(self.orders.is_ma, 1.0, AR_EDGE if self.exact else np.inf)

    def coefficients(self, point: Vector) -> Vector:
        return arma.coefficients_at(point, self.orders.starts, self.exact)

    def whitened(self, coefficients: Vector) -> tuple[Matrix, float]:
        """The columns' one-step errors, and the log-determinant of their covariance."""
        ar, ma = self.orders.multiplied_out(coefficients)
        if not self.exact:
            return arma.conditional_residuals(ar, ma, self.columns), 0.0
        if not self.has_holes:
            white, log_determinant, variance = arma.whiten(ar, ma, self.columns)
            if not variance > _NEAR_UNIT_ROOT or self.orders.longest_lag > _LARGEST_FULL_FILTER:
                return white, log_determinant
        carry = self.orders.carry if self.has_holes else np.empty(0)
        means, variances = one_step_predictions(ar, ma, carry, self.columns)
        errors, variances = (self.columns - means).compress(self.counted, axis=1), variances[self.counted]
        return errors / np.sqrt(variances), float(np.log(variances).sum())

    @cached_property
    def counted(self) -> Mask:
        """The periods of `columns` that have a one-step error."""
        if not self.has_holes:
            return np.arange(self.columns.shape[1]) >= (0 if self.exact else self.orders.ar_lags)
        variances = one_step_predictions(np.empty(0), np.empty(0), self.orders.carry, self.columns[-1:])[1]
        return np.isfinite(variances) & ~np.isnan(self.columns[-1])

    def at(self, coefficients: Vector) -> Evaluation:
        white, log_determinant = self.whitened(coefficients)
        return Evaluation(white[-1], arma.orthogonalize(white), log_determinant)

    def cost(self, point: Vector) -> float:
        return self.at(self.coefficients(point)).cost

    def first(self, periods: int) -> "Likelihood":
        return replace(self, columns=np.ascontiguousarray(self.columns[:, :periods]))
