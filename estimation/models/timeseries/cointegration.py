"""`cointegration`: whether series with unit roots have stationary linear combinations, and how many.

Engle and Granger (1987) regress the first variable on the others, and apply the augmented Dickey-Fuller test to the
residuals. Stata: `egranger`.

Johansen (1991) writes the VAR as Δy(t) = αβ′y(t−1) + Σ Γⱼ Δy(t−j) + deterministic terms + e(t). With λ the squared
canonical correlations of Δy(t) and y(t−1), net of the other terms, the statistics for the null of rank r are

    trace = −n Σ log(1 − λᵢ) over i > r,    max_eigenvalue = −n log(1 − λᵣ₊₁).

R: `urca::ca.jo(spec = "transitory")`. Stata: `vecrank`.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.linalg import solve_triangular

from estimation.contract.context import Context
from estimation.contract.inference import estimate_rows, hypothesis_test
from estimation.contract.method import Example, method
from estimation.contract.request import DataRequest, Expression
from estimation.contract.result import Result, table
from estimation.design.frame import Frame
from estimation.design.matrix import INTERCEPT
from estimation.design.needs import Needs
from estimation.errors import Problem
from estimation.language.tree import spell
from estimation.limits import require_memory, require_within
from estimation.models.timeseries import plots
from estimation.models.timeseries.autocovariance import autocovariances, long_run_variance
from estimation.models.timeseries.critical_values import (
    JOHANSEN_MAX_EIGENVALUE,
    JOHANSEN_TRACE,
    MOST_ENGLE_GRANGER_VARIABLES,
    dickey_fuller_p_value,
)
from estimation.models.timeseries.series import Series, SystemOptions, require_periods, require_variation
from estimation.models.timeseries.unit_root import adf_statistic
from estimation.models.timeseries.var.model import require_independent
from estimation.notices import warn
from estimation.numerics.arrays import Matrix, Vector, side_by_side
from estimation.numerics.distributions import critical_value
from estimation.numerics.linalg.least_squares import triangular_factor

Trend = Literal["constant", "restricted_constant", "trend"]

RESTRICTED_TERMS = {"constant": [], "restricted_constant": [INTERCEPT], "trend": ["trend"]}
"""The deterministic terms inside the cointegrating relations."""


class CointegratedRequest(SystemOptions, DataRequest):
    """The fields that `cointegration` and `vecm` share."""

    variables: list[Expression] = Field(
        min_length=2, max_length=10, description="The series in levels. The relations are normalized on the first ones."
    )
    lags: int = Field(1, ge=0, description="The lagged differences, which are one fewer than a VAR's lags in levels.")
    trend: Trend = Field(
        "constant",
        description='"constant" lets the series drift, "restricted_constant" puts a constant in the relations only, '
        'and "trend" adds a trend to the relations.',
    )

    def needs(self, frame: Frame) -> Needs:
        for name in map(spell, self.nodes):
            if name == INTERCEPT or name in RESTRICTED_TERMS[self.trend]:
                raise Problem("invalid_request", f'"{name}" names a deterministic term. Write `{name}` for the column.')
        return Needs(numbers=self.nodes, labels=self.index.columns)

    def read_series(self, context: Context) -> tuple[Series, list[str], Matrix]:
        """The series, the variables' names, and a column for each."""
        frame = context.frame(self)
        series, names = Series.read(frame, self.needs(frame)), list(map(spell, self.nodes))
        y = series.matrix(self.nodes)
        for name, values in zip(names, y.T, strict=True):
            require_variation(values, name)
        return series, names, y


class CointegrationRequest(CointegratedRequest):
    method: Literal["cointegration"]
    test: Literal["johansen", "engle_granger"] = Field(
        "johansen", description="Johansen's tests of the rank, or Engle and Granger's test for one relation."
    )

    @model_validator(mode="after")
    def _within_the_tables(self) -> Self:
        if self.test == "engle_granger" and self.trend == "restricted_constant":
            raise ValueError('"restricted_constant" is only for the test "johansen". Use "constant"')
        if self.test == "engle_granger" and len(self.variables) > MOST_ENGLE_GRANGER_VARIABLES:
            raise ValueError(f'"engle_granger" takes at most {MOST_ENGLE_GRANGER_VARIABLES} variables. Use "johansen"')
        return self


@dataclass(frozen=True, eq=False)
class Johansen:
    """The reduced-rank regression. Each matrix has a row for each period that has all its lags."""

    trend: Trend
    changes: Matrix
    """Δy(t)."""
    levels: Matrix
    """y(t−1), and any restricted term."""
    short_run: Matrix
    """Any unrestricted constant, and the lags of Δy."""
    r: Matrix
    """The triangular factor of `short_run`, `levels` and `changes`."""

    @classmethod
    def of(cls, names: list[str], y: Matrix, lags: int, trend: Trend) -> "Johansen":
        (n, k), nobs = y.shape, len(y) - lags - 1
        width = k * (lags + 1) + 1 + (trend == "trend")
        require_periods(n, lags + 1 + width + k, f"a system of {k} variables with {lags} lags", 'lower "lags"')
        require_within("max_design_columns", k * width, "coefficients in the system")
        require_memory(3 * n * (width + k) + 8 * (k * width) ** 2, "the system")
        changes, ones, none = np.diff(y, axis=0), np.ones((nobs, 1)), np.empty((nobs, 0))
        restricted = {"constant": none, "restricted_constant": ones, "trend": np.arange(lags + 1.0, n)}[trend]
        constant = none if trend == "restricted_constant" else ones
        short_run = side_by_side(constant, *(changes[lags - j : n - 1 - j] for j in range(1, lags + 1)))
        levels = side_by_side(y[lags:-1], restricted)
        r = triangular_factor(short_run, levels, changes[lags:])
        columns = [INTERCEPT] * constant.shape[1] + names * (lags + 1) + RESTRICTED_TERMS[trend] + names
        require_independent(r, columns)
        return cls(trend, changes[lags:], levels, short_run, r)

    @property
    def nobs(self) -> int:
        return len(self.changes)

    @cached_property
    def _canonical(self) -> tuple[Vector, Matrix]:
        """λ and the eigenvectors, from the SVD of the product of two orthonormal bases (Björck and Golub, 1973)."""
        first, count = self.short_run.shape[1], self.levels.shape[1]
        r = self.r[first:, first:]
        basis = np.linalg.qr(r[:, count:]).Q
        directions, correlations, _ = np.linalg.svd(basis[:count], full_matrices=False)
        return correlations**2, solve_triangular(r[:count, :count], directions)

    @property
    def eigenvalues(self) -> Vector:
        return self._canonical[0]

    @property
    def eigenvectors(self) -> Matrix:
        """A column for each eigenvalue. Each combination of `levels` has the norm 1, net of `short_run`."""
        return self._canonical[1]

    @cached_property
    def rank_tests(self) -> dict[str, np.ndarray]:
        """A row for each rank from 0."""
        k, maximal = self.changes.shape[1], -self.nobs * np.log1p(-self.eigenvalues)
        return {
            "rank": np.arange(k),
            "eigenvalue": self.eigenvalues,
            "trace": maximal[::-1].cumsum()[::-1],
            "max_eigenvalue": maximal,
            "trace_critical": np.array(JOHANSEN_TRACE[self.trend][:k][::-1]),
            "max_eigenvalue_critical": np.array(JOHANSEN_MAX_EIGENVALUE[self.trend][:k][::-1]),
        }

    @property
    def chosen_rank(self) -> int:
        """The first that the trace test does not reject at 5%, or else the number of variables."""
        accepted = self.rank_tests["trace"] <= self.rank_tests["trace_critical"]
        return int(np.argmax(np.append(accepted, True)))


def _drifts(y: Matrix) -> bool:
    """Whether any series' mean change differs from 0 at 5%, with Newey-West errors and Bonferroni's correction."""
    changes, critical = np.diff(y, axis=0), critical_value(1 - 0.05 / y.shape[1], None)
    variances = [long_run_variance(autocovariances(each, int(np.cbrt(len(y))))) for each in changes.T]
    return bool((np.abs(changes.mean(axis=0)) > critical * np.sqrt(np.divide(variances, len(changes)))).any())


def _johansen(request: CointegrationRequest, names: list[str], y: Matrix) -> Result:
    system = Johansen.of(names, y, request.lags, request.trend)
    if request.trend == "constant" and not _drifts(y):
        warn(
            "no_drift",
            'No series has a significant drift, which the critical values of "trend": "constant" assume. Without one '
            "they find cointegration too often.",
            remedy={"trend": "restricted_constant"},
        )
    return Result(
        statistics={"nobs": system.nobs, "rank": system.chosen_rank, "lags": request.lags},
        tables={"ranks": table(system.rank_tests)},
        plots={"ranks": plots.ranks_plot(system.rank_tests["trace"], system.rank_tests["trace_critical"])},
    )


def _engle_granger(request: CointegrationRequest, series: Series, names: list[str], y: Matrix) -> Result:
    terms = [INTERCEPT, *RESTRICTED_TERMS[request.trend], *names[1:]]
    require_periods(series.n, len(terms) + 2, f"a regression on {len(terms)} terms")
    trends = np.vander(np.arange(1.0, series.n + 1), 1 + (request.trend == "trend"), increasing=True)
    x = side_by_side(trends, y[:, 1:])
    r = triangular_factor(x, y[:, 0])
    require_independent(r, [*terms, names[0]])
    coefficients = solve_triangular(r[:-1, :-1], r[:-1, -1])
    residuals = y[:, 0] - x @ coefficients
    tau = adf_statistic(residuals, 0, request.lags)
    p_value = dickey_fuller_p_value(tau, request.trend, len(names))
    warn("no_standard_errors", "The usual standard errors do not hold for a regression among series with unit roots.")
    title = f"Residuals of the cointegrating regression of {names[0]}"
    return Result(
        estimates=estimate_rows(terms, coefficients, np.full(len(terms), np.nan), None, request.level),
        statistics={"nobs": series.n, "lags": request.lags},
        tests=[
            hypothesis_test("engle_granger", tau, "other", p_value, why_not="the residuals follow their lags exactly")
        ],
        plots={"residuals": plots.series_plot(series, ["Residual"], residuals[:, None], title)},
    )


@method(
    summary="The Johansen and Engle-Granger tests of whether trending series move together in the long run.",
    example=Example(
        {"method": "cointegration", "dataset": "$data", "variables": ["log(consumption)", "log(gdp)"], "lags": 2},
        data="AER/USMacroG",
    ),
)
def cointegration(request: CointegrationRequest, context: Context) -> Result:
    series, names, y = request.read_series(context)
    result = _johansen(request, names, y) if request.test == "johansen" else _engle_granger(request, series, names, y)
    result.sample, result.plots["series"] = series.sample.summary(), plots.series_plot(series, names, y)
    return result
