"""`var`: a vector autoregression, with Granger tests and impulse responses."""

from functools import cached_property
from itertools import permutations
from typing import Annotated, Literal, Self

import numpy as np
import pyarrow as pa
from pydantic import Field, model_validator

from estimation.contract.context import Context
from estimation.contract.inference import estimates_result, wald_test
from estimation.contract.method import Example, method
from estimation.contract.request import DataRequest, Expression, Options
from estimation.contract.result import Json, Result, matrix_table, table
from estimation.covariance.matrix import Covariance
from estimation.design.frame import Frame
from estimation.design.matrix import INTERCEPT
from estimation.design.needs import Needs
from estimation.language.tree import Node, spell
from estimation.models.timeseries import plots
from estimation.models.timeseries.lag_polynomials import inverse_roots, largest_modulus
from estimation.models.timeseries.model import Forecast, ForecastingFit, drawn_residuals, roots_table
from estimation.models.timeseries.series import Series, distinct_nodes
from estimation.models.timeseries.var.model import Var
from estimation.notices import warn
from estimation.numerics.arrays import Cube, Matrix

_Lags = Annotated[int, Field(ge=1)]


class VarOptions(Options):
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

    @property
    def nodes(self) -> tuple[Node, ...]:
        return distinct_nodes(self.variables, "variables")

    def fit(self, y: Matrix) -> Var:
        names, lags = list(map(spell, self.nodes)), self.lags
        if isinstance(lags, str):
            lags = Var.of(names, y, self.max_lags, "max_lags").chosen_lags(lags)
        return Var.of(names, y, lags)


class VarRequest(VarOptions, DataRequest):
    method: Literal["var"]

    def needs(self, frame: Frame) -> Needs:
        return Needs(numbers=self.nodes, labels=self.index.columns)


class VarFit(ForecastingFit):
    def __init__(self, series: Series, model: Var, horizon: int) -> None:
        self.series, self.sample, self.model, self.horizon = series, series.sample, model, horizon
        self.variables, self.history = model.variables, model.y
        lagged = [f"lag({name},{lag})" for lag in range(1, model.lags + 1) for name in self.variables]
        self.terms = [f"{equation}/{term}" for equation in self.variables for term in [INTERCEPT, *lagged]]
        self.estimates = model.coefficients.ravel()

    @cached_property
    def covariance(self) -> Covariance:
        """Σ ⊗ (X′X)⁻¹."""
        bread = np.asarray(np.kron(self.model.cholesky, self.model.bread), float)
        return Covariance(bread, np.eye(len(bread)), self.model.df, {"type": "iid"})

    def forecast(self, future: Matrix) -> Forecast:
        return self.model.forecast(len(future))

    def regenerate(self, scheme: Literal["residual", "parametric"], random: np.random.Generator) -> "VarFit":
        model = self.model
        if scheme == "residual":
            shocks = drawn_residuals(model.residuals, model.nobs, random)
        else:
            shocks = random.normal(size=(model.nobs, len(self.variables))) @ model.cholesky.T
        y = model.continued(model.y[: model.lags], shocks)
        return VarFit(self.series, Var.of(self.variables, y, model.lags), self.horizon)

    def report(self, level: float) -> Result:
        model, roots = self.model, inverse_roots(self.model.coefficients[:, 1:])
        result = estimates_result(self.terms, self.estimates, self.covariance, level)
        if not (stationary := largest_modulus(roots) < 1):
            warn("non_stationary", "The VAR has a root on or outside the unit circle. Consider differences.")
        result.sample, result.tests = self.sample.summary(), self._granger_tests()
        result.statistics = {"nobs": model.nobs, "lags": model.lags, **model.likelihood(model.lags)}
        result.statistics["stationary"] = stationary
        unit = model.responses(self.horizon)
        orthogonal = unit @ model.cholesky
        result.tables = {
            **result.tables,
            "roots": roots_table(roots),
            "residual_covariance": matrix_table("variable", self.variables, model.cholesky @ model.cholesky.T),
            "impulse_responses": self._responses_table(unit, orthogonal),
        }
        result.plots = {
            "series": plots.series_plot(self.series, self.variables, self.history),
            "impulse_responses": plots.var_responses_plot(self.variables, orthogonal),
            "roots": plots.roots_plot(result.tables["roots"], f"the VAR({model.lags})"),
        }
        return result

    def _granger_tests(self) -> list[Json]:
        model, k, tests = self.model, len(self.variables), []
        for cause, effect in permutations(range(k), 2):
            lags, sigma = slice(1 + cause, None, k), np.linalg.norm(model.cholesky[effect])
            covariance = Covariance(sigma * model.bread[lags], np.eye(model.width), model.df)
            name = f"granger[{self.variables[cause]},{self.variables[effect]}]"
            tests.append(wald_test(name, model.coefficients[effect, lags], covariance, "the lags are nearly collinear"))
        return tests

    def _responses_table(self, unit: Cube, orthogonal: Cube) -> pa.Table:
        horizon, impulse, response = np.indices(unit.shape).reshape(3, -1)
        names, cells = pa.array(self.variables), (horizon, response, impulse)
        labels = {"horizon": horizon, "impulse": names.take(impulse), "response": names.take(response)}
        return table(labels | {"unit": unit[cells], "orthogonal": orthogonal[cells]})


@method(
    summary="A vector autoregression, with Granger causality tests and impulse responses.",
    example=Example(
        {
            "method": "var",
            "dataset": "$data",
            "variables": ["diff(log(gdp))", "inflation", "tbill"],
            "lags": 2,
        },
        data="AER/USMacroG",
    ),
)
def var(request: VarRequest, context: Context) -> VarFit:
    frame = context.frame(request)
    series = Series.read(frame, request.needs(frame))
    return VarFit(series, request.fit(series.matrix(request.nodes)), request.horizon)
