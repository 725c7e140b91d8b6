"""`vecm`: a vector error-correction model by maximum likelihood (Johansen, 1991; Lütkepohl, 2005, chapter 7).

    Δy(t) = α·ec(t−1) + c + Σ Γⱼ Δy(t−j) + e(t),    ec = β′y

β holds the first `rank` eigenvectors of the reduced-rank regression, normalized so that its top is the identity. It
converges faster than the other estimates, so these and their standard errors are least squares given β.
R: `urca::cajorls`, and `vars::vec2var` for the forecasts. Stata: `vec`.
"""

from functools import cached_property
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.linalg import solve_triangular

from estimation.contract.context import Context
from estimation.contract.inference import estimates_result
from estimation.contract.method import Example, method
from estimation.contract.result import Result, keyed_table, matrix_table
from estimation.covariance.matrix import Covariance
from estimation.design.matrix import INTERCEPT
from estimation.errors import Problem, quoted
from estimation.models.timeseries import plots
from estimation.models.timeseries.cointegration import RESTRICTED_TERMS, CointegratedRequest, Johansen
from estimation.models.timeseries.model import ForecastingFit
from estimation.models.timeseries.series import Series
from estimation.models.timeseries.var.model import VarForecaster, gaussian_log_likelihood, lower_cholesky
from estimation.notices import warn
from estimation.numerics.arrays import Matrix
from estimation.numerics.linalg.least_squares import triangular_factor
from estimation.numerics.tolerances import COLLINEAR


class VecmRequest(CointegratedRequest):
    method: Literal["vecm"]
    rank: int = Field(1, ge=1, description="The number of cointegrating relations, below the number of variables.")

    @model_validator(mode="after")
    def _reduced_rank(self) -> Self:
        if self.rank >= len(self.variables):
            raise ValueError(
                f'"rank" must be below the number of variables, {len(self.variables)}. At full rank, use "var"'
            )
        return self


class VecmFit(ForecastingFit):
    capabilities = ("hypothesis", "delta", "adjust", "shrink", "forecast")
    """Not `compare`: a likelihood ratio between ranks is not χ²."""

    def __init__(self, request: VecmRequest, series: Series, names: list[str], y: Matrix) -> None:
        self.request, self.series, self.sample, self.variables, self.history = request, series, series.sample, names, y
        self.system = system = Johansen.of(names, y, request.lags, request.trend)
        self.beta = _normalized(system, request.rank, names)
        self.relations = [f"ec[{i + 1}]" for i in range(request.rank)]
        lagged = [f"lag(diff({name}),{lag})" for lag in range(1, request.lags + 1) for name in names]
        regressors = self.relations + [INTERCEPT] * (request.trend != "restricted_constant") + lagged
        r, width = triangular_factor(system.levels @ self.beta, system.short_run, system.changes), len(regressors)
        self.bread, self.residual_factor = solve_triangular(r[:width, :width], np.eye(width)), r[width:, width:]
        self.coefficients = (self.bread @ r[:width, width:]).T
        """A row for each equation."""
        self.df = system.nobs - width
        self.terms = [f"{equation}/{term}" for equation in names for term in regressors]
        self.estimates = self.coefficients.ravel()

    @cached_property
    def covariance(self) -> Covariance:
        """Σ ⊗ (X′X)⁻¹, with Σ = E′E/df."""
        bread = np.asarray(np.kron(lower_cholesky(self.residual_factor, self.df), self.bread), float)
        return Covariance(bread, np.eye(len(bread)), self.df, {"type": "iid"})

    @property
    def forecaster(self) -> VarForecaster:
        """The VAR in levels: A₁ = I + αβ′ + Γ₁, Aⱼ = Γⱼ − Γⱼ₋₁, and the last is −Γₚ. Here Σ = E′E/n."""
        (n, k), rank, lags, trend = self.history.shape, self.request.rank, self.request.lags, self.request.trend
        long_run = self.coefficients[:, :rank] @ self.beta.T
        gamma = self.coefficients[:, self.coefficients.shape[1] - k * lags :]
        slopes = np.hstack([gamma, np.zeros((k, k))]) - np.hstack([-np.eye(k) - long_run[:, :k], gamma])
        constant = long_run[:, k] if trend == "restricted_constant" else self.coefficients[:, rank]
        drift = long_run[:, k] if trend == "trend" else np.zeros(k)
        cholesky = lower_cholesky(self.residual_factor, self.system.nobs)
        return VarForecaster(slopes, cholesky, constant + (n - 1) * drift, drift, self.history[-lags - 1 :])

    def report(self, level: float) -> Result:
        request, system, names = self.request, self.system, self.variables
        if (rank := system.chosen_rank) != request.rank:
            warn(
                "rank_disputed",
                f"Johansen's trace test at 5% finds the rank {rank}, not {request.rank}. If the rank is too high, the "
                "tests of the ec terms reject too often. If it is too low, the model omits a long-run relation.",
                remedy={"rank": rank} if 0 < rank < len(names) else None,
            )
        result = estimates_result(self.terms, self.estimates, self.covariance, level)
        result.sample = self.sample.summary()
        result.statistics = {
            "nobs": system.nobs,
            "rank": request.rank,
            "lags": request.lags,
            "log_likelihood": gaussian_log_likelihood(self.residual_factor, system.nobs),
        }
        terms, sigma = names + RESTRICTED_TERMS[request.trend], self.residual_factor.T @ self.residual_factor / self.df
        result.tables["cointegrating_vectors"] = keyed_table({"term": terms}, self.relations, self.beta)
        result.tables["residual_covariance"] = matrix_table("variable", names, sigma)
        relations = np.full((self.series.n, request.rank), np.nan)
        relations[request.lags : -1] = system.levels @ self.beta
        result.plots = {
            "series": plots.series_plot(self.series, names, self.history),
            "relations": plots.series_plot(self.series, self.relations, relations, "Cointegrating relations"),
        }
        return result


def _normalized(system: Johansen, rank: int, names: list[str]) -> Matrix:
    """β. The first `rank` variables must enter the relations independently, whatever their units."""
    vectors = system.eigenvectors[:, :rank]
    unitless = vectors[: len(names)] * system.levels[:, : len(names)].std(axis=0)[:, None]
    if np.linalg.svd(unitless[:rank], compute_uv=False)[-1] <= COLLINEAR * np.linalg.norm(unitless):
        raise Problem(
            "not_identified", f'The relations cannot be normalized on {quoted(names[:rank])}. Reorder "variables".'
        )
    return np.vstack([np.eye(rank), np.linalg.solve(vectors[:rank].T, vectors[rank:].T).T])


@method(
    summary="A vector error-correction model: the long-run relations among series, and how each adjusts to them.",
    example=Example(
        {"method": "vecm", "dataset": "$data", "variables": ["log(consumption)", "log(gdp)"], "lags": 2},
        data="AER/USMacroG",
    ),
)
def vecm(request: VecmRequest, context: Context) -> VecmFit:
    return VecmFit(request, *request.read_series(context))
