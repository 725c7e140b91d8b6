"""`var`: a vector autoregression, with Granger (1969) tests, impulse responses and a variance decomposition."""

from functools import cached_property
from itertools import permutations
from math import prod
from typing import Annotated, Literal, Self

import numpy as np
import pyarrow as pa
from pydantic import Field, model_validator

from estimation.contract.context import Context
from estimation.contract.fit import SeriesFit
from estimation.contract.inference import estimates_result, wald_test
from estimation.contract.method import Example, method
from estimation.contract.parts import random_stream
from estimation.contract.request import DataRequest, Expression
from estimation.contract.result import Json, Result, matrix_table, table
from estimation.covariance.matrix import Covariance
from estimation.design.frame import Frame
from estimation.design.matrix import INTERCEPT
from estimation.design.needs import Needs
from estimation.language.tree import spell
from estimation.limits import require_memory
from estimation.models.timeseries import plots
from estimation.models.timeseries.lag_polynomials import inverse_roots, largest_modulus, roots_table
from estimation.models.timeseries.model import ForecastingFit, Progress, no_progress, progress_of
from estimation.models.timeseries.series import Series, SystemOptions
from estimation.models.timeseries.var.model import Var, VarForecaster, impulse_responses, variance_shares
from estimation.notices import warn
from estimation.numerics.arrays import Cube, Matrix

_Lags = Annotated[int, Field(ge=1)]

_DEFAULT_REPLICATIONS = 100
_MOST_DEFAULT_WORK = 1e6
"""The multiplications in one replication up to which bands are computed unasked: about a tenth of a second in all."""


class VarOptions(SystemOptions):
    variables: list[Expression] = Field(
        min_length=1, max_length=50, description="The series. Their order is that of the Cholesky factor."
    )
    lags: _Lags | Literal["aic", "bic"] = Field(
        1, description="The lags in each equation, or a criterion to choose by."
    )
    max_lags: _Lags = Field(8, description="The most lags that a criterion tries.")
    horizon: int = Field(10, ge=0, le=1_000, description="The last period of the impulse responses.")

    @model_validator(mode="after")
    def _criterion_given(self) -> Self:
        if not isinstance(self.lags, str):
            self.refuse("max_lags", because='is only for "lags": "aic" or "bic"')
        return self

    def fit(self, y: Matrix) -> Var:
        names, lags = list(map(spell, self.nodes)), self.lags
        if isinstance(lags, str):
            lags = Var.of(names, y, self.max_lags, "max_lags").chosen_lags(lags)
        return Var.of(names, y, lags)


class VarRequest(VarOptions, DataRequest):
    method: Literal["var"]
    replications: int | None = Field(
        None,
        ge=0,
        le=100_000,
        description="Bootstrap replications for the bands of the impulse responses; 0 for no bands. By default 100, "
        "unless the model is large.",
    )
    seed: int = Field(0, ge=0, lt=2**63, description="Fixes the random numbers of the bands.")

    def needs(self, frame: Frame) -> Needs:
        return Needs(numbers=self.nodes, labels=self.index.columns)


class VarFit(ForecastingFit, SeriesFit):
    def __init__(self, request: VarRequest, series: Series, var: Var, progress: Progress = no_progress) -> None:
        self.request, self.series, self.sample, self.var, self.progress = request, series, series.sample, var, progress
        self.variables, self.history = var.variables, var.y
        lagged = [f"lag({name},{lag})" for lag in range(1, var.lags + 1) for name in self.variables]
        self.terms = [f"{equation}/{term}" for equation in self.variables for term in [INTERCEPT, *lagged]]
        self.estimates = var.coefficients.ravel()

    @cached_property
    def covariance(self) -> Covariance:
        """Σ ⊗ (X′X)⁻¹."""
        bread = np.asarray(np.kron(self.var.cholesky, self.var.bread), float)
        return Covariance(bread, np.eye(len(bread)), self.var.df, {"type": "iid"})

    @property
    def forecaster(self) -> VarForecaster:
        return self.var.forecaster

    def regenerate(self, scheme: Literal["residual", "parametric"], random: np.random.Generator) -> "VarFit":
        y = self.var.simulate(scheme == "parametric", random)
        return VarFit(self.request, self.series, Var.of(self.variables, y, self.var.lags))

    def report(self, level: float) -> Result:
        var, roots = self.var, inverse_roots(self.var.slopes)
        result = estimates_result(self.terms, self.estimates, self.covariance, level)
        if not (stationary := largest_modulus(roots) < 1):
            warn("non_stationary", "The VAR has a root on or outside the unit circle. Consider differences.")
        result.sample, result.tests = self.sample.summary(), self._granger_tests()
        result.statistics = {"nobs": var.nobs, "lags": var.lags, **var.likelihood(var.lags), "stationary": stationary}
        result.statistics["replications"] = replications = self._replications()
        unit, orthogonal = self._responses(var)
        (unit_low, low), (unit_high, high) = self._bands(replications, level)
        bands = {"unit_low": unit_low, "unit_high": unit_high, "orthogonal_low": low, "orthogonal_high": high}
        shares = variance_shares(orthogonal[:-1])
        result.tables = {
            **result.tables,
            "roots": roots_table(roots),
            "residual_covariance": matrix_table("variable", self.variables, var.cholesky @ var.cholesky.T),
            "impulse_responses": self._by_impulse(0, unit=unit, orthogonal=orthogonal, **bands),
            "variance_decomposition": self._by_impulse(1, share=shares),
        }
        result.plots = {
            "series": plots.series_plot(self.series, self.variables, self.history),
            "impulse_responses": plots.var_responses_plot(self.variables, orthogonal, low, high, level),
            "variance_decomposition": plots.variance_shares_plot(self.variables, shares),
            "roots": plots.roots_plot(result.tables["roots"], f"the VAR({var.lags})"),
        }
        return result

    def _granger_tests(self) -> list[Json]:
        """F tests that the lags of the cause are all 0 in the equation of the effect. Stata: `vargranger`."""
        var, k, tests = self.var, len(self.variables), []
        for cause, effect in permutations(range(k), 2):
            lags, sigma = slice(1 + cause, None, k), np.linalg.norm(var.cholesky[effect])
            covariance = Covariance(sigma * var.bread[lags], np.eye(var.width), var.df)
            name = f"granger[{self.variables[cause]},{self.variables[effect]}]"
            tests.append(wald_test(name, var.coefficients[effect, lags], covariance, "the lags are nearly collinear"))
        return tests

    def _responses(self, var: Var) -> tuple[Cube, Cube]:
        """To unit innovations, and to orthogonal shocks."""
        unit = impulse_responses(var.slopes, self.request.horizon)
        return unit, unit @ var.cholesky

    def _replications(self) -> int:
        var, k = self.var, len(self.variables)
        if self.request.replications is not None:
            return self.request.replications
        if var.nobs * (var.width + k) ** 2 + self.request.horizon * var.width * k**2 <= _MOST_DEFAULT_WORK:
            return _DEFAULT_REPLICATIONS
        warn(
            "bands_skipped",
            "The impulse responses have no bands, because a model this large is not bootstrapped by default. Set "
            '"replications" to get them, or to 0 to do without.',
            remedy={"replications": _DEFAULT_REPLICATIONS},
        )
        return 0

    def _bands(self, replications: int, level: float) -> np.ndarray:
        """Percentile intervals from the residual bootstrap, as in `vars::irf`: the low and the high `_responses`."""
        k, random = len(self.variables), random_stream(self.request.seed)
        shape = (2, self.request.horizon + 1, k, k)
        if not replications:
            return np.full((2, *shape), np.nan)
        if replications * (1 - level) < 2:
            warn(
                "few_replications",
                f"{replications:,} replications are too few for bands at this level: they are too narrow.",
            )
        require_memory(2 * replications * prod(shape), "the bands of the impulse responses")
        draws = np.empty((replications, *shape))
        for done in range(replications):
            self.progress(done, replications)
            try:
                draws[done] = self._responses(self.var.resampled(random))
            except np.linalg.LinAlgError:
                draws[done] = np.nan
        bands = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)
        if not np.isfinite(bands).all():
            warn("non_finite", "Some bootstrap replications are singular or overflow, so some bands are null.")
        return bands

    def _by_impulse(self, first_horizon: int, **columns: Cube) -> pa.Table:
        """A row for each horizon, impulse and response, from arrays by horizon, response and impulse."""
        step, impulse, response = np.indices(next(iter(columns.values())).shape).reshape(3, -1)
        names = pa.array(self.variables)
        labels = {"horizon": first_horizon + step, "impulse": names.take(impulse), "response": names.take(response)}
        return table(labels | {name: values[step, response, impulse] for name, values in columns.items()})


@method(
    summary="A vector autoregression, with Granger causality tests, impulse responses and a variance decomposition.",
    example=Example(
        {
            "method": "var",
            "dataset": "$data",
            "variables": ["diff(log(gdp))", "inflation", "tbill"],
            "lags": 2,
            "seed": 1,
        },
        data="AER/USMacroG",
    ),
)
def var(request: VarRequest, context: Context) -> VarFit:
    frame = context.frame(request)
    series = Series.read(frame, request.needs(frame))
    return VarFit(request, series, request.fit(series.matrix(request.nodes)), progress_of(context, "replications"))
