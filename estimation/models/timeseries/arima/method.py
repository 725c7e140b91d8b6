"""`arima`: a regression whose errors are a seasonal ARIMA process."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from estimation.contract.context import Context
from estimation.contract.inference import estimates_result
from estimation.contract.method import Example, method
from estimation.contract.request import Expression
from estimation.contract.result import Result, table
from estimation.covariance.matrix import Covariance
from estimation.design.frame import Frame
from estimation.design.needs import Needs
from estimation.errors import Problem, quoted
from estimation.language.tree import Node, spell
from estimation.models.timeseries import plots
from estimation.models.timeseries.arima.estimators import estimate
from estimation.models.timeseries.arima.model import Arima, Observations
from estimation.models.timeseries.arima.selection import ArimaOptions
from estimation.models.timeseries.autocorrelation import correlation_table, default_lags
from estimation.models.timeseries.autocovariance import autocovariances
from estimation.models.timeseries.lag_polynomials import largest_modulus
from estimation.models.timeseries.model import Forecast, ForecastingFit, arma_roots_table, reporting
from estimation.models.timeseries.series import Series, SeriesRequest, distinct_nodes
from estimation.notices import warn
from estimation.numerics.arrays import Matrix


class ArimaRequest(ArimaOptions, SeriesRequest):
    method: Literal["arima"]
    regressors: list[Expression] = Field(
        default_factory=list, max_length=500, description="Numeric expressions, differenced along with the variable."
    )

    @model_validator(mode="after")
    def _regressors_allowed(self) -> Self:
        if self.regressors and self.estimator == "yule_walker":
            raise ValueError('"yule_walker" takes no regressors. Use "ml" or "css"')
        return self

    @property
    def regressor_nodes(self) -> tuple[Node, ...]:
        return distinct_nodes(self.regressors, "regressors")

    def needs(self, frame: Frame) -> Needs:
        for name in map(spell, self.regressor_nodes):
            if name in self.possible_constant_terms:
                raise Problem("invalid_request", f'"{name}" names the constant term. Write `{name}` for the regressor.')
        return super().needs(frame) + Needs(numbers=self.regressor_nodes)


class ArimaFit(ForecastingFit):
    def __init__(self, series: Series, model: Arima, candidates: Sequence[Arima] = ()) -> None:
        if not model.converged:
            raise Problem(
                "not_converged",
                f"The search found no optimum of the {model.specification.name} for {quoted([model.data.name])}. "
                "AR and MA roots may cancel, or the series may need differencing: try other orders.",
            )
        self.series, self.sample, self.model, self.candidates = series, series.sample, model, candidates
        self.terms, self.estimates = model.terms, np.append(model.coefficients, model.slopes)
        self.variables, self.history = [model.data.name], model.data.y[:, None]

    @cached_property
    def covariance(self) -> Covariance:
        return Covariance.of(self.model.covariance(), options={"type": "iid"})

    def forecast(self, future: Matrix) -> Forecast:
        return self.model.forecast(future)

    def regenerate(self, scheme: Literal["residual", "parametric"], random: np.random.Generator) -> "ArimaFit":
        data = replace(self.model.data, y=self.model.simulate(scheme == "parametric", random))
        return ArimaFit(self.series, estimate(self.model.specification, data))

    def report(self, level: float) -> Result:
        model, title = self.model, f"{self.model.specification.name} of {self.model.data.name}"
        result = estimates_result(self.terms, self.estimates, self.covariance, level)
        result.sample, result.statistics, result.state = self.sample.summary(), model.statistics, {"point": model.point}
        if not model.is_stationary:
            warn("non_stationary", "The AR part has a root on or outside the unit circle. Try one more difference.")
        if largest_modulus(model.roots[1]) > 1.0001:
            warn("non_invertible", 'The MA part has a root outside the unit circle. Try the "estimator" "ml".')
        present = np.flatnonzero(~np.isnan(model.residuals))
        result.tables["roots"] = arma_roots_table(*model.roots)
        result.tables["residuals"] = table(
            {"time": self.series.time_column(present), "residual": model.residuals[present]}
        )
        if self.candidates:
            rows = [candidate.statistics for candidate in self.candidates]
            result.tables["candidates"] = table(
                {key: [row[key] for row in rows] for key in ("p", "d", "q", "aic", "bic")}
            )
        lags = min(max(default_lags(len(present)), 2 * model.specification.orders.period), len(present) - 1)
        correlations = correlation_table(autocovariances(model.residuals, lags))
        result.plots = {
            "series": plots.series_plot(self.series, self.variables, self.history),
            "correlogram": plots.correlogram(correlations, f"Residuals of the {title}", len(present), level),
            "roots": plots.roots_plot(result.tables["roots"], f"the {title}"),
        }
        return result


@method(
    summary="Seasonal ARIMA with regressors and holes, by exact likelihood; the order may be chosen for you.",
    example=Example(
        {"method": "arima", "dataset": "$data", "index": {"time": "time"}, "variable": "value", "order": [1, 0, 1]},
        data="datasets/LakeHuron",
    ),
)
def arima(request: ArimaRequest, context: Context) -> ArimaFit:
    frame, nodes = context.frame(request), request.regressor_nodes
    series = Series.read(frame, request.needs(frame), holes=request.estimator == "ml")
    if series.n > series.sample.n:
        warn("missing_periods", f"{series.describe_holes()} The likelihood is that of the observed values.")
    data = Observations(spell(request.node), series.values(request.node), list(map(spell, nodes)), series.matrix(nodes))
    if (earlier := context.earlier) is not None:
        specification = request.specification(*(earlier.statistics[key] for key in "pdq"))
        return ArimaFit(series, estimate(specification, data, point=np.array(earlier.state["point"], float)))
    return ArimaFit(series, *request.fit(data, reporting(context, "models" if request.order == "auto" else "starts")))
