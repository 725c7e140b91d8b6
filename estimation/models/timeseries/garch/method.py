"""`garch`: the request and the report of a model with a constant mean and a GARCH variance."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from estimation.contract.context import Context
from estimation.contract.fit import SeriesFit
from estimation.contract.inference import estimates_result
from estimation.contract.method import Example, method
from estimation.contract.result import Result, table
from estimation.covariance.likelihood import likelihood_statistics
from estimation.covariance.matrix import Covariance
from estimation.covariance.options import ByName, VcovOption
from estimation.errors import Problem, quoted
from estimation.language.tree import spell
from estimation.limits import require_memory
from estimation.models.timeseries import plots
from estimation.models.timeseries.garch.likelihood import GarchLikelihood, garch_path
from estimation.models.timeseries.model import (
    Forecast,
    Forecaster,
    ForecastingFit,
    Progress,
    drawn_residuals,
    no_progress,
    progress_of,
)
from estimation.models.timeseries.series import Series, SeriesRequest, require_periods, require_variation
from estimation.notices import warn
from estimation.numerics.arrays import Matrix, Vector

_LONGEST_BURN_IN = 20_000


class ObservedHessian(VcovOption):
    """The shocks are Gaussian."""

    type: Literal["iid"] = "iid"


class QuasiLikelihood(VcovOption):
    """The sandwich of Bollerslev and Wooldridge (1992), which holds for shocks of any distribution."""

    type: Literal["hc0"]


class GarchRequest(SeriesRequest):
    method: Literal["garch"]
    order: tuple[Annotated[int, Field(ge=1, le=30)], Annotated[int, Field(ge=0, le=10)]] = Field(
        (1, 1), description="[a, g]: the lags of the squared shock and of the variance. [1, 0] is an ARCH(1)."
    )
    vcov: Annotated[ObservedHessian | QuasiLikelihood, ByName] = Field(
        ObservedHessian(), description="The covariance: the observed Hessian (iid) or the sandwich (hc0)."
    )


@dataclass(frozen=True, eq=False)
class GarchForecaster(Forecaster):
    kind = "garch"
    mean: float
    omega: float
    alpha: Vector
    beta: Vector
    squares: Vector
    """The last values of e²."""
    variances: Vector
    """The last values of h."""

    def forecast(self, future: Matrix) -> Forecast:
        expected = garch_path(self.omega, self.alpha, self.beta, self.squares, self.variances, np.ones(len(future)))
        return Forecast(np.full((len(future), 1), self.mean), np.sqrt(expected)[:, None])


class GarchFit(ForecastingFit, SeriesFit):
    """The search runs on the standardized series, so the data's units cannot matter."""

    def __init__(
        self,
        request: GarchRequest,
        series: Series,
        y: Vector,
        progress: Progress = no_progress,
        point: Vector | None = None,
    ) -> None:
        (a, g), name = request.order, spell(request.node)
        require_variation(y, name)
        require_periods(len(y), 3 + a + g, f"a GARCH({a},{g})", 'lower "order"')
        require_memory(2 * len(y) * (4 + a + g), "the search")
        self.request, self.series, self.sample, self.y = request, series, series.sample, y
        self.variables, self.history, self.scale = [name], y[:, None], y.std()
        self.likelihood = GarchLikelihood((y - y.mean()) / self.scale, a, g)
        self.minimum = self.likelihood.maximize(progress) if point is None else self.likelihood.finish_from(point)
        if not self.minimum.converged:
            raise Problem(
                "not_converged",
                f"The search found no maximum of the GARCH({a},{g}) likelihood of {quoted([name])}. "
                'Check that it holds returns or changes, with no long run of one value, or lower "order".',
            )
        self.terms = ["mean", "omega", *(f"alpha[{i + 1}]" for i in range(a)), *(f"beta[{j + 1}]" for j in range(g))]
        self.units = np.array([self.scale, self.scale**2, *np.ones(a + g)])
        self.estimates = self.minimum.point * self.units
        self.estimates[0] += y.mean()
        self.mean, self.omega, self.persistence = self.estimates[0], self.estimates[1], self.estimates[2:].sum()
        self.alpha, self.beta = np.split(self.estimates[2:], [a])

    @cached_property
    def variances(self) -> Vector:
        return self.scale**2 * self.likelihood.variances(self.minimum.point)

    @cached_property
    def covariance(self) -> Covariance:
        at_bound = self.minimum.point <= self.likelihood.low * 1.001
        matrix, unknown = self.minimum.inverse_hessian(at_bound)
        if self.request.vcov.type == "hc0":
            influence = self.likelihood.scores(self.minimum.point) @ matrix
            matrix = influence.T @ influence
        matrix[unknown] = matrix[:, unknown] = np.nan
        terms = np.array(self.terms)
        if at_bound.any():
            warn(
                "boundary",
                f"The optimum has {quoted(terms[at_bound])} at the bound of 0, where no standard error exists.",
            )
        if (flat := unknown & ~at_bound).any():
            warn("flat_likelihood", f"The data do not determine {quoted(terms[flat])}, so no standard error exists.")
        return Covariance.of(matrix * np.outer(self.units, self.units), options=self.request.vcov.model_dump())

    @property
    def forecaster(self) -> GarchForecaster:
        last = slice(-max(self.request.order), None)
        squares = (self.y[last] - self.mean) ** 2
        return GarchForecaster(self.mean, self.omega, self.alpha, self.beta, squares, self.variances[last])

    def regenerate(self, scheme: Literal["residual", "parametric"], random: np.random.Generator) -> "GarchFit":
        """A burn-in forgets the start. With no unconditional variance, the series starts as the data do."""
        n, start, burn_in = len(self.y), self.variances[0], 0
        if self.persistence < 1:
            start = self.omega / (1 - self.persistence)
            burn_in = int(min(20 * max(self.request.order) / (1 - self.persistence), _LONGEST_BURN_IN))
        if scheme == "residual":
            shocks = drawn_residuals((self.y - self.mean) / np.sqrt(self.variances), burn_in + n, random)
        else:
            shocks = random.normal(size=burn_in + n)
        past = np.full(max(self.request.order), start)
        errors = shocks * np.sqrt(garch_path(self.omega, self.alpha, self.beta, past, past, shocks))
        return GarchFit(self.request, self.series, self.mean + errors[burn_in:])

    def report(self, level: float) -> Result:
        n, sigma = len(self.y), np.sqrt(self.variances)
        result = estimates_result(self.terms, self.estimates, self.covariance, level)
        if self.persistence >= 1:
            warn("non_stationary", f"The persistence is {self.persistence:.4f}, so there is no unconditional variance.")
        result.sample, result.state = self.sample.summary(), {"point": self.minimum.point}
        result.statistics = {
            **likelihood_statistics(-self.minimum.value - n * np.log(self.scale), n, len(self.terms)),
            "persistence": self.persistence,
            "unconditional_variance": self.omega / (1 - self.persistence) if self.persistence < 1 else np.nan,
        }
        result.tables["volatility"] = table({"time": self.series.time_column(np.arange(n)), "sigma": sigma})
        result.plots["volatility"] = plots.series_plot(
            self.series, ["Conditional standard deviation"], sigma[:, None], f"Volatility of {self.variables[0]}"
        )
        return result


@method(
    summary="ARCH and GARCH models of a series' changing variance, by Gaussian likelihood.",
    example=Example(
        {"method": "garch", "dataset": "$data", "index": {"time": "time"}, "variable": "value", "vcov": "hc0"},
        data="AER/MarkPound",
    ),
)
def garch(request: GarchRequest, context: Context) -> GarchFit:
    frame = context.frame(request)
    series = Series.read(frame, request.needs(frame))
    point = None if context.earlier is None else np.array(context.earlier.state["point"])
    return GarchFit(request, series, series.values(request.node), progress_of(context, "starts"), point)
