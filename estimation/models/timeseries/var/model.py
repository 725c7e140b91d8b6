"""A vector autoregression by least squares (Sims, 1980; Lütkepohl, 2005, chapters 2 and 3).

    y(t) = c + A₁ y(t−1) + … + Aₚ y(t−p) + e(t),    var e = Σ = PP′ with P lower triangular

The responses to unit innovations are Φ(0) = I and Φ(h) = Σ Aⱼ Φ(h−j), and those to orthogonal shocks are Φ(h)P.
R: `vars::VAR`, `irf`, `fevd`. Stata: `var`, `irf create`.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from estimation.contract.result import Json
from estimation.covariance.likelihood import likelihood_statistics
from estimation.errors import Problem, quoted
from estimation.limits import require_memory, require_within
from estimation.models.timeseries.model import Forecast, Forecaster, drawn_residuals
from estimation.models.timeseries.series import require_periods, require_variation
from estimation.numerics.arrays import Cube, Matrix, Vector
from estimation.numerics.jit import kernel
from estimation.numerics.linalg.least_squares import triangular_factor
from estimation.numerics.tolerances import COLLINEAR


@dataclass(frozen=True, eq=False)
class VarForecaster(Forecaster):
    """A VAR in levels. At h periods ahead, its deterministic part is `constant` + h·`drift`."""

    kind = "var"
    slopes: Matrix
    """[A₁ … Aₚ]."""
    cholesky: Matrix
    constant: Vector
    drift: Vector
    last: Matrix
    """The last p rows of the series."""

    def forecast(self, future: Matrix) -> Forecast:
        deterministic = self.constant + np.outer(np.arange(1, len(future) + 1), self.drift)
        means = var_path(self.slopes, self.last, deterministic)[len(self.last) :]
        orthogonal = impulse_responses(self.slopes, len(future) - 1) @ self.cholesky
        return Forecast(means, np.sqrt(np.square(orthogonal).sum(axis=2).cumsum(axis=0)))


@dataclass(frozen=True, eq=False)
class Var:
    """`y` has a column for each variable. `r` is the triangular factor of the constant, the lags and y, centered."""

    variables: list[str]
    y: Matrix
    lags: int
    r: Matrix

    @classmethod
    def of(cls, variables: list[str], y: Matrix, lags: int, field: str = "lags") -> "Var":
        """`field` is the one to lower where the series is too short."""
        n, k = y.shape
        for name, values in zip(variables, y.T, strict=True):
            require_variation(values, name)
        require_periods(n, (k + 1) * (lags + 1), f"a VAR of {k} variables with {lags} lags", f'lower "{field}"')
        require_within("max_design_columns", k * (k * lags + 1), "coefficients in the VAR")
        require_memory(n * k * 4 + 8 * (k * (k * lags + 1)) ** 2, "the VAR")
        r = _factor(y, lags)
        require_independent(r, [variables[(column - 1) % k] for column in range(len(r))])
        return cls(variables, y, lags, r)

    def chosen_lags(self, criterion: str) -> int:
        """Among 1…`lags`, all on this model's rows."""
        return min(range(1, self.lags + 1), key=lambda lags: self.likelihood(lags)[criterion])

    def likelihood(self, lags: int) -> Json:
        """With only the first `lags` lags. The models are nested, so R holds every E′E."""
        k = len(self.variables)
        root = triangular_factor(self.r[1 + k * lags :, -k:])
        return likelihood_statistics(gaussian_log_likelihood(root, self.nobs), self.nobs, k * (k * lags + 1))

    @property
    def nobs(self) -> int:
        return len(self.y) - self.lags

    @property
    def width(self) -> int:
        """The number of terms in each equation."""
        return 1 + len(self.variables) * self.lags

    @property
    def df(self) -> int:
        return self.nobs - self.width

    @cached_property
    def bread(self) -> Matrix:
        """(X′X)⁻¹ is this times its transpose, for the regressors before they are centered."""
        inverse = solve_triangular(self.r[: self.width, : self.width], np.eye(self.width), check_finite=False)
        inverse[0] -= np.tile(self.y.mean(axis=0), self.lags) @ inverse[1:]
        return inverse

    @cached_property
    def coefficients(self) -> Matrix:
        """A row for each equation: the constant, then every variable at lag 1, at lag 2, and so on."""
        coefficients = (self.bread @ self.r[: self.width, self.width :]).T
        coefficients[:, 0] += self.y.mean(axis=0)
        return coefficients

    @property
    def slopes(self) -> Matrix:
        return self.coefficients[:, 1:]

    @cached_property
    def cholesky(self) -> Matrix:
        """P, for Σ = E′E/df."""
        return lower_cholesky(self.r[self.width :, self.width :], self.df)

    @cached_property
    def residuals(self) -> Matrix:
        n, slopes = len(self.y), np.split(self.slopes, self.lags, axis=1)
        explained = sum(self.y[self.lags - j : n - j] @ slope.T for j, slope in enumerate(slopes, 1))
        return self.y[self.lags :] - self.coefficients[:, 0] - explained

    @property
    def forecaster(self) -> VarForecaster:
        constant = self.coefficients[:, 0]
        return VarForecaster(self.slopes, self.cholesky, constant, np.zeros(len(constant)), self.y[-self.lags :])

    def simulate(self, gaussian: bool, random: np.random.Generator) -> Matrix:
        """A series of the same length and with the same first p rows, from Gaussian shocks or drawn residuals."""
        if gaussian:
            shocks = random.normal(size=(self.nobs, len(self.variables))) @ self.cholesky.T
        else:
            shocks = drawn_residuals(self.residuals, self.nobs, random)
        return var_path(self.slopes, self.y[: self.lags], shocks + self.coefficients[:, 0])

    def resampled(self, random: np.random.Generator) -> "Var":
        """One replication of the residual bootstrap (Runkle, 1987)."""
        y = self.simulate(False, random)
        return Var(self.variables, y, self.lags, _factor(y, self.lags))


def _factor(y: Matrix, lags: int) -> Matrix:
    n, centered = len(y), np.asfortranarray(y - y.mean(axis=0))
    return triangular_factor(np.ones(n - lags), *(centered[lags - j : n - j] for j in [*range(1, lags + 1), 0]))


def require_independent(r: Matrix, variables: list[str]) -> None:
    """Refuse a triangular factor with a collinear column. `variables` names the variable behind each column."""
    if (exact := np.abs(np.diag(r)) <= COLLINEAR * np.linalg.norm(r, axis=0)).any():
        raise Problem(
            "not_identified",
            f"{quoted([variables[np.argmax(exact)]])} is an exact linear function of the other variables "
            "and the lags, as a sum, a lag or a trend is. Leave it out.",
        )


def lower_cholesky(root: Matrix, divisor: int) -> Matrix:
    """The Cholesky factor of E′E/`divisor`, from the R of E's QR decomposition."""
    return root.T * np.sign(root.diagonal()) / np.sqrt(divisor)


def gaussian_log_likelihood(root: Matrix, nobs: int) -> float:
    """−n/2·(K(log 2π + 1) + log det(E′E/n)), from the R of E's QR decomposition."""
    return -nobs / 2 * (len(root) * (np.log(2 * np.pi) + 1) + np.log(root.diagonal() ** 2 / nobs).sum())


def impulse_responses(slopes: Matrix, horizon: int) -> Cube:
    """Φ, by horizon from 0, response and impulse."""
    k, at_rest = len(slopes), np.zeros((slopes.shape[1] // len(slopes), len(slopes)))
    inputs, responses = np.zeros((k, horizon + 1, k)), np.empty((horizon + 1, k, k))
    inputs[:, 0] = np.eye(k)
    for impulse in range(k):
        responses[:, :, impulse] = var_path(slopes, at_rest, inputs[impulse])[len(at_rest) :]
    return responses


def variance_shares(orthogonal: Cube) -> Cube:
    """Each orthogonal shock's share in a forecast error's variance, by periods ahead less 1, variable and shock."""
    contributions = np.square(orthogonal).cumsum(axis=0)
    return contributions / contributions.sum(axis=2, keepdims=True)


@kernel
def var_path(slopes: Matrix, first: Matrix, inputs: Matrix) -> Matrix:
    """The `first` p rows, and then y(t) = Σ Aⱼ y(t−j) + the next row of `inputs`."""
    lags, k = first.shape
    y = np.empty((lags + len(inputs), k))
    for t in range(len(y)):
        for i in range(k):
            total = first[t, i] if t < lags else inputs[t - lags, i]
            for lag in range(0 if t < lags else lags):
                for j in range(k):
                    total += slopes[i, lag * k + j] * y[t - 1 - lag, j]
            y[t, i] = total
    return y
