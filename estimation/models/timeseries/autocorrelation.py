"""`autocorrelation`: the correlogram of a series, the Ljung-Box test, and the mean with a Newey-West error.

With ρ(j) = γ(j)/γ(0), the statistic of Ljung and Box (1978) is Q = n(n + 2) Σ ρ(j)²/(n − j), which is χ² for white
noise. R: `acf`, `pacf`, `Box.test`. Stata: `corrgram`.
"""

from typing import Literal

import numpy as np
import pyarrow as pa
from pydantic import Field

from estimation.contract.context import Context
from estimation.contract.inference import chi2_test, estimates_result
from estimation.contract.method import Example, method
from estimation.contract.result import Result, table
from estimation.covariance.matrix import Covariance
from estimation.errors import Problem
from estimation.language.tree import spell
from estimation.models.timeseries import plots
from estimation.models.timeseries.autocovariance import autocovariances, durbin_levinson, long_run_variance
from estimation.models.timeseries.series import Series, SeriesRequest, require_periods
from estimation.numerics.arrays import Vector

MOST_LAGS = 10_000


class AutocorrelationRequest(SeriesRequest):
    method: Literal["autocorrelation"]
    lags: int | None = Field(None, ge=0, description="The longest lag. By default 10·log10(n).")


def default_lags(n: int) -> int:
    return min(int(10 * np.log10(n)), n - 1)


def correlation_table(gamma: Vector) -> pa.Table:
    acf = gamma / gamma[0]
    return table({"lag": np.arange(len(gamma)), "autocovariance": gamma, "acf": acf, "pacf": durbin_levinson(acf)[1]})


def ljung_box(gamma: Vector, n: int) -> float:
    if len(gamma) == 1:
        return np.nan
    return n * (n + 2.0) * np.sum((gamma[1:] / gamma[0]) ** 2 / (n - np.arange(1, len(gamma))))


@method(
    summary="Autocorrelations, partial autocorrelations, the Ljung-Box test and the long-run variance of a series.",
    example=Example(
        {"method": "autocorrelation", "dataset": "$data", "index": {"time": "time"}, "variable": "value"},
        data="datasets/LakeHuron",
    ),
    capabilities=("hypothesis", "delta", "adjust", "shrink"),
)
def autocorrelation(request: AutocorrelationRequest, context: Context) -> Result:
    frame, name = context.frame(request), spell(request.node)
    series = Series.read(frame, request.needs(frame))
    y, n = series.varying(request.node), series.n
    lags = default_lags(n) if request.lags is None else request.lags
    require_periods(n, lags + 1, f"an autocorrelation at lag {lags:,}", 'lower "lags"')
    if lags > MOST_LAGS:
        raise Problem("limit_exceeded", f'{lags:,} lags are more than the limit of {MOST_LAGS:,}. Lower "lags".')
    gamma = autocovariances(y, lags)
    variance = long_run_variance(gamma)
    covariance = Covariance.of(np.array([[variance / (n - 1)]]), n - 1, {"type": "newey_west", "lags": lags})
    result = estimates_result(["mean"], np.array([y.mean()]), covariance, request.level)
    result.sample = series.sample.summary()
    result.statistics = {"nobs": n, "lags": lags, "long_run_variance": variance}
    result.tests = [chi2_test("ljung_box", ljung_box(gamma, n), lags, why_not='"lags" is 0')]
    result.tables["autocorrelation"] = correlations = correlation_table(gamma)
    result.plots = {
        "series": plots.series_plot(series, [name], y[:, None]),
        "correlogram": plots.correlogram(correlations, f"Correlogram of {name}", n, request.level),
    }
    return result
