"""A vector autoregression by least squares: its estimates, responses, forecasts and simulated paths."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from estimation.contract.result import Json
from estimation.errors import Problem, quoted
from estimation.limits import require_memory, require_within
from estimation.models.timeseries.model import Forecast, likelihood_statistics
from estimation.models.timeseries.series import require_periods, require_variation
from estimation.numerics.arrays import Cube, Matrix, Vector
from estimation.numerics.jit import kernel
from estimation.numerics.linalg.least_squares import COLLINEAR, triangular_factor


@dataclass(frozen=True, eq=False)
class Var:
    """`y` has a column for each variable. `r` is the triangular factor of the constant, the lags and y, centered."""

    variables: list[str]
    y: Matrix
    lags: int
    r: Matrix

    @classmethod
    def of(cls, variables: list[str], y: Matrix, lags: int, field: str = "lags") -> "Var":
        n, k = y.shape
        for name, values in zip(variables, y.T, strict=True):
            require_variation(values, name)
        require_periods(n, (k + 1) * (lags + 1), f"a VAR of {k} variables with {lags} lags", f'lower "{field}"')
        require_within("max_design_columns", k * (k * lags + 1), "coefficients in the VAR")
        require_memory(n * k * 4 + 8 * (k * (k * lags + 1)) ** 2, "the VAR")
        centered = np.asfortranarray(y - y.mean(axis=0))
        r = triangular_factor(np.ones(n - lags), *(centered[lags - j : n - j] for j in [*range(1, lags + 1), 0]))
        if (exact := np.abs(np.diag(r)) <= COLLINEAR * np.linalg.norm(r, axis=0)).any():
            raise Problem(
                "not_identified",
                f"{quoted([variables[(np.argmax(exact) - 1) % k]])} is an exact linear function of the other variables "
                "and the lags, as a sum, a lag or a trend is. Leave it out.",
            )
        return cls(variables, y, lags, r)

    def chosen_lags(self, criterion: str) -> int:
        """Among 1…`lags`, all on this model's rows."""
        return min(range(1, self.lags + 1), key=lambda lags: self.likelihood(lags)[criterion])

    def likelihood(self, lags: int) -> Json:
        """With only the first `lags` lags. The models are nested, so R holds every E′E."""
        k = len(self.variables)
        root = np.linalg.qr(self.r[1 + k * lags :, -k:], mode="r")
        log_determinant = np.log(np.diag(root) ** 2 / self.nobs).sum()
        value = -self.nobs / 2 * (k * (np.log(2 * np.pi) + 1) + log_determinant)
        return likelihood_statistics(value, k * (k * lags + 1), self.nobs)

    @property
    def nobs(self) -> int:
        return len(self.y) - self.lags

    @property
    def width(self) -> int:
        """The terms in each equation."""
        return 1 + len(self.variables) * self.lags

    @property
    def df(self) -> int:
        return self.nobs - self.width

    @cached_property
    def bread(self) -> Matrix:
        """(X′X)⁻¹ is this times its transpose, for the regressors as they are and not less their means."""
        inverse = solve_triangular(self.r[: self.width, : self.width], np.eye(self.width))
        inverse[0] -= np.tile(self.y.mean(axis=0), self.lags) @ inverse[1:]
        return inverse

    @cached_property
    def coefficients(self) -> Matrix:
        """A row for each equation: the constant, then every variable at lag 1, at lag 2, and so on."""
        coefficients = (self.bread @ self.r[: self.width, self.width :]).T
        coefficients[:, 0] += self.y.mean(axis=0)
        return coefficients

    @cached_property
    def cholesky(self) -> Matrix:
        """The lower Cholesky factor of Σ."""
        corner = self.r[self.width :, self.width :]
        return corner.T * np.sign(np.diag(corner)) / np.sqrt(self.df)

    @cached_property
    def residuals(self) -> Matrix:
        n, slopes = len(self.y), np.split(self.coefficients[:, 1:], self.lags, axis=1)
        explained = sum(self.y[self.lags - j : n - j] @ slope.T for j, slope in enumerate(slopes, 1))
        return self.y[self.lags :] - self.coefficients[:, 0] - explained

    def responses(self, horizon: int) -> Cube:
        """To unit innovations, by horizon from 0, response and impulse."""
        k = len(self.variables)
        pushes = np.zeros((k, horizon + 1, k))
        pushes[:, 0] = np.eye(k)
        paths = [_path(self.coefficients[:, 1:], np.zeros((self.lags, k)), push)[self.lags :] for push in pushes]
        return np.stack(paths, axis=2)

    def continued(self, first: Matrix, shocks: Matrix) -> Matrix:
        """The `first` p rows, and one more for each row of shocks."""
        return _path(self.coefficients[:, 1:], first, shocks + self.coefficients[:, 0])

    def forecast(self, horizon: int) -> Forecast:
        means = self.continued(self.y[-self.lags :], np.zeros((horizon, len(self.variables))))[self.lags :]
        variances: Vector = np.square(self.responses(horizon - 1) @ self.cholesky).sum(axis=2).cumsum(axis=0)
        return Forecast(means, np.sqrt(variances))


@kernel
def _path(slopes: Matrix, first: Matrix, pushes: Matrix) -> Matrix:
    lags, k = first.shape
    y = np.empty((lags + len(pushes), k))
    for t in range(len(y)):
        for i in range(k):
            total = first[t, i] if t < lags else pushes[t - lags, i]
            for lag in range(0 if t < lags else lags):
                for j in range(k):
                    total += slopes[i, lag * k + j] * y[t - 1 - lag, j]
            y[t, i] = total
    return y
