"""`arima`: the request and the report of a regression whose errors are a seasonal ARIMA process."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Literal, Self

import numpy as np
import pyarrow as pa
from pydantic import Field, model_validator

from estimation.contract.context import Context
from estimation.contract.fit import SeriesFit
from estimation.contract.inference import estimates_result
from estimation.contract.method import Example, method
from estimation.contract.request import Expression
from estimation.contract.result import Json, Result, table
from estimation.covariance.matrix import Covariance
from estimation.design.frame import Frame
from estimation.design.needs import Needs
from estimation.errors import Problem, quoted
from estimation.language.tree import Node, spell
from estimation.models.timeseries import plots
from estimation.models.timeseries.arima.likelihood import Orders
from estimation.models.timeseries.arima.model import Arima, ArimaForecaster, Observations, estimate
from estimation.models.timeseries.arima.selection import ArimaOptions
from estimation.models.timeseries.autocorrelation import correlation_table, default_lags
from estimation.models.timeseries.autocovariance import autocovariances
from estimation.models.timeseries.lag_polynomials import arma_roots_table, largest_modulus
from estimation.models.timeseries.model import ForecastingFit, progress_of
from estimation.models.timeseries.series import Series, SeriesRequest, distinct_nodes
from estimation.models.timeseries.stl import has_strong_season
from estimation.notices import warn
from estimation.plots.charts import plots_are_wanted

_INVERTIBLE = 1.0001
"""An MA root on the unit circle may be computed this far outside it, because a double root loses half its digits."""
_ORDERS = ("p", "d", "q", "seasonal_p", "seasonal_d", "seasonal_q")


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


class ArimaFit(ForecastingFit, SeriesFit):
    def __init__(self, request: ArimaRequest, series: Series, arima: Arima, candidates: Sequence[Arima] = ()) -> None:
        if not arima.converged:
            raise Problem(
                "not_converged",
                f"The search found no optimum of the {arima.specification.name} for {quoted([arima.data.name])}. "
                "AR and MA roots may cancel, or the series may need differencing: try other orders.",
            )
        self.request, self.series, self.sample = request, series, series.sample
        self.arima, self.specification, self.candidates = arima, arima.specification, candidates
        self.terms, self.estimates = arima.terms, np.concatenate([arima.coefficients, arima.slopes])
        self.variables, self.history = [arima.data.name], arima.data.y[:, None]

    @cached_property
    def covariance(self) -> Covariance:
        return Covariance.of(self.arima.covariance(), options={"type": "iid"})

    @property
    def forecaster(self) -> ArimaForecaster:
        return self.arima.forecaster

    def regenerate(self, scheme: Literal["residual", "parametric"], random: np.random.Generator) -> "ArimaFit":
        data = replace(self.arima.data, y=self.arima.simulate(scheme == "parametric", random))
        return ArimaFit(self.request, self.series, estimate(self.specification, data))

    def report(self, level: float) -> Result:
        arima = self.arima
        result = estimates_result(self.terms, self.estimates, self.covariance, level)
        result.sample, result.statistics = self.sample.summary(), dict(arima.statistics)
        result.state = {"point": arima.point, "constant": self.specification.constant}
        if not arima.is_stationary:
            warn("non_stationary", "The AR part has a root on or outside the unit circle. Try one more difference.")
        if largest_modulus(arima.roots[1]) > _INVERTIBLE:
            warn("non_invertible", 'The MA part has a root outside the unit circle. Try the "estimator" "ml".')
        self._warn_of_ignored_season()
        present = np.flatnonzero(~np.isnan(arima.residuals))
        result.tables["roots"] = arma_roots_table(*arima.roots)
        result.tables["residuals"] = table(
            {"time": self.series.time_column(present), "residual": arima.residuals[present]}
        )
        if self.candidates:
            result.tables["candidates"] = self._candidates_table()
        if plots_are_wanted():
            result.plots = self._plots(result.tables["roots"], len(present), level)
        return result

    def _warn_of_ignored_season(self) -> None:
        request, season = self.request, self.series.season
        if request.seasonal is None and not request.regressors and has_strong_season(self.arima.data.y, season):
            warn(
                "season_ignored",
                f"{quoted(self.variables)} has a strong season of {season} periods, which this model leaves out. "
                'Give "seasonal", or let "order": "auto" with "seasonal": "auto" choose it.',
                remedy={"order": "auto", "seasonal": "auto", "estimator": None, "constant": None},
            )

    def _candidates_table(self) -> pa.Table:
        is_seasonal = self.request.seasonal == "auto"
        rows = [each.statistics | {"constant": each.specification.constant} for each in self.candidates]
        names = [*_ORDERS, "constant", "aic", "bic"] if is_seasonal else ["p", "d", "q", "aic", "bic"]
        return table({name: [row[name] for row in rows] for name in names})

    def _plots(self, roots: pa.Table, residuals: int, level: float) -> dict[str, Json]:
        title = f"{self.specification.name} of {self.variables[0]}"
        lags = min(max(default_lags(residuals), 2 * self.specification.orders.period), residuals - 1)
        correlations = correlation_table(autocovariances(self.arima.residuals, lags))
        return {
            "series": plots.series_plot(self.series, self.variables, self.history),
            "correlogram": plots.correlogram(correlations, f"Residuals of the {title}", residuals, level),
            "roots": plots.roots_plot(roots, f"the {title}"),
        }


def _rebuilt(request: ArimaRequest, data: Observations, earlier: Result) -> Arima:
    """The model of a stored job. One of an earlier release lacks the seasonal statistics and the state `constant`."""
    statistics = earlier.statistics
    if request.seasonal == "auto":
        orders = Orders(*(statistics[name] for name in (*_ORDERS, "season")))
        specification = replace(request.specification(orders), constant=earlier.state["constant"])
    else:
        specification = request.specification(request.given_orders(*(statistics[name] for name in "pdq")))
    return estimate(specification, data, point=np.array(earlier.state["point"], float))


@method(
    summary="Seasonal ARIMA with regressors and holes, by exact likelihood; the orders may be chosen for you.",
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
    if context.earlier is not None:
        return ArimaFit(request, series, _rebuilt(request, data, context.earlier))
    progress = progress_of(context, "models" if request.order == "auto" else "starts")
    return ArimaFit(request, series, *request.fit(data, series.season, progress))
