"""`diebold_mariano`: the test that two forecasts have the same expected loss (Diebold and Mariano, 1995).

With d the difference of the losses, the statistic is mean(d)/√V, where V = (γ(0) + 2 Σ w(j) γ(j))/n is the variance of
that mean. The small-sample form is that of Harvey, Leybourne and Newbold (1997). R: `forecast::dm.test`.
"""

from typing import Literal

import numpy as np
import pyarrow as pa
from pydantic import Field

from estimation.contract.context import Context
from estimation.contract.inference import Alternative, estimates_result, t_test
from estimation.contract.method import Example, method
from estimation.contract.request import DataRequest, Expression, Options
from estimation.contract.result import Json, Result
from estimation.covariance.matrix import Covariance
from estimation.design.frame import Frame
from estimation.design.needs import Needs
from estimation.errors import Problem, quoted
from estimation.language.parse import parse_expression
from estimation.language.tree import names_in
from estimation.models.timeseries.autocovariance import autocovariances, long_run_variance
from estimation.models.timeseries.series import Series, require_periods
from estimation.notices import warn
from estimation.numerics.arrays import Vector
from estimation.numerics.tolerances import CANCELLATION, LARGEST_SQUARABLE

_NAMED_LOSSES = {"squared": "e^2", "absolute": "abs(e)"}


class LossOptions(Options):
    """How forecast errors are scored and compared."""

    horizon: int = Field(1, ge=1, le=10_000, description="How many periods ahead the forecasts are.")
    loss: str = Field("squared", description='"squared", "absolute", or an expression in the error e.')
    alternative: Alternative = "two_sided"
    variance: Literal["acf", "bartlett"] = Field(
        "acf", description="Whether the autocovariances of the loss count in full or with Bartlett's weights."
    )

    def losses(self, errors: Vector) -> Vector:
        """The loss of each error. Called with no errors, it only checks the expression."""
        node = parse_expression(_NAMED_LOSSES.get(self.loss, self.loss))
        if unknown := [name for name in names_in(node) if name not in ("e", "pi")]:
            raise Problem(
                "unknown_column",
                f'"loss" is "squared", "absolute" or an expression in the error e, and knows no {quoted(unknown[:1])}.',
            )
        losses = Frame(pa.table({"e": errors})).evaluate(node).numbers(self.loss)
        if len(odd := errors[~(np.abs(losses) < LARGEST_SQUARABLE)]):
            raise Problem(
                "invalid_values",
                f"The loss {quoted([self.loss])} is undefined or too large at the error {odd[0]:g}. Choose another.",
            )
        return losses

    def compare(
        self, name: str, first: Vector, second: Vector, h: int, lags: int, small_sample: bool
    ) -> tuple[Json, Covariance]:
        """The test of two series of losses at the horizon h, and the covariance of their mean difference."""
        d, n, df = first - second, len(first), len(first) - 1 if small_sample else None
        if np.ptp(d) <= CANCELLATION * max(np.abs(first).max(), np.abs(second).max()):
            warn("zero_variance", f"The losses differ by the same amount in every period, so {quoted([name])} is null.")
            variance = 0.0
        else:
            gamma = autocovariances(d, lags)
            variance = long_run_variance(gamma, bartlett=self.variance == "bartlett")
            if variance <= CANCELLATION * n * gamma[0] * (lags > 0):
                warn(
                    "negative_variance",
                    f"The long-run variance in {quoted([name])} is not positive, so the test is that for a horizon "
                    'of 1. With "variance": "bartlett" it is always positive.',
                )
                variance, h, lags = gamma[0], 1, 0
        variance /= n + 1 - 2 * h + h * (h - 1) / n if small_sample else n
        statistic = d.mean() / np.sqrt(variance) if variance else np.nan
        options = {"type": self.variance, "lags": lags, "small_sample": small_sample}
        return t_test(name, statistic, df, None, self.alternative), Covariance.of(np.array([[variance]]), df, options)


class DieboldMarianoRequest(LossOptions, DataRequest):
    method: Literal["diebold_mariano"]
    errors: tuple[Expression, Expression] = Field(
        description='The errors of two forecasts. The alternative "greater" is that the second is better.'
    )
    lags: int | None = Field(None, ge=0, le=1_000_000, description="The last autocovariance. By default horizon − 1.")
    small_sample: bool = Field(True, description="false drops the small-sample factor, and uses the normal, not t.")

    def needs(self, frame: Frame) -> Needs:
        self.losses(np.empty(0))
        return Needs(numbers=tuple(map(parse_expression, self.errors)), labels=self.index.columns)


@method(
    summary="The Diebold-Mariano test of whether two forecasts are equally accurate.",
    example=Example(
        {
            "method": "diebold_mariano",
            "dataset": "$data",
            "index": {"time": "time"},
            "errors": ["value - lag(value)", "value - (lag(value) + lag(value, 2)) / 2"],
        },
        data="datasets/Nile",
    ),
    capabilities=("hypothesis", "delta", "adjust", "shrink"),
)
def diebold_mariano(request: DieboldMarianoRequest, context: Context) -> Result:
    frame = context.frame(request)
    series = Series.read(frame, request.needs(frame))
    lags = request.horizon - 1 if request.lags is None else request.lags
    require_periods(series.n, request.horizon + 1, f"a test at the horizon {request.horizon:,}", 'lower "horizon"')
    require_periods(series.n, lags + 1, f"a variance with {lags:,} lags", 'lower "lags"')
    first, second = (request.losses(series.values(parse_expression(each))) for each in request.errors)
    test, covariance = request.compare("diebold_mariano", first, second, request.horizon, lags, request.small_sample)
    result = estimates_result(["loss_difference"], np.array([np.mean(first - second)]), covariance, request.level)
    result.statistics, result.tests, result.sample = {"nobs": series.n}, [test], series.sample.summary()
    return result
