"""`arma_process`: the roots, moments and responses of an ARMA process with given coefficients.

    y(t) = intercept + Σ arᵢ y(t−i) + e(t) + Σ maⱼ e(t−j)

See Box and Jenkins (1970, chapter 3). R: `ARMAacf`, `ARMAtoMA`, `arima.sim`.
"""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from estimation.contract.context import Context
from estimation.contract.method import Example, method
from estimation.contract.parts import random_stream
from estimation.contract.request import Request, Seed
from estimation.contract.result import Result, table
from estimation.models.timeseries import plots
from estimation.models.timeseries.arima.filters import process_autocovariances
from estimation.models.timeseries.autocorrelation import MOST_LAGS, correlation_table
from estimation.models.timeseries.lag_polynomials import INSIDE, arma_roots_table, inverse_roots, largest_modulus
from estimation.notices import warn
from estimation.numerics.arrays import Vector

_Coefficients = Annotated[list[Annotated[float, Field(ge=-1e12, le=1e12)]], Field(max_length=500)]


class ArmaProcessRequest(Request):
    answers_with_statistics = True
    method: Literal["arma_process"]
    ar: _Coefficients = Field(default_factory=list, description="The coefficients of y(t−1), y(t−2), ….")
    ma: _Coefficients = Field(default_factory=list, description="The coefficients of e(t−1), e(t−2), ….")
    intercept: float = Field(
        0.0, ge=-1e100, le=1e100, description="The constant in the equation, which is not the mean."
    )
    sigma: float = Field(1.0, gt=0, le=1e100, description="The standard deviation of the shock e.")
    lags: int = Field(20, ge=0, le=MOST_LAGS, description="The last lag of the responses and autocorrelations.")
    simulate: int | None = Field(None, ge=2, le=10_000_000, description="Adds a Gaussian path of this length.")
    seed: Seed = None


@method(
    summary="The roots, moments, autocorrelations, impulse response and a simulated path of a given ARMA process.",
    example=Example({"method": "arma_process", "ar": [1.4, -0.7], "ma": [0.3], "simulate": 200, "seed": 1}),
)
def arma_process(request: ArmaProcessRequest, context: Context) -> Result:
    from estimation.models.timeseries.arima.simulation import path_from_zero

    ar, ma, lags = np.array(request.ar, float), np.array(request.ma, float), request.lags
    ar_roots, ma_roots = inverse_roots(ar), inverse_roots(-ma)
    gamma = process_autocovariances(ar, ma, lags)
    stationary = largest_modulus(ar_roots) < INSIDE and not np.isnan(gamma[0])
    responses = path_from_zero(ar, ma, np.append(1.0, np.zeros(lags)))
    result = Result(statistics={"stationary": stationary, "invertible": largest_modulus(ma_roots) < INSIDE})
    result.tables["roots"] = arma_roots_table(ar_roots, ma_roots)
    result.tables["impulse_response"] = table({"horizon": np.arange(lags + 1), "response": responses})
    persistence = 1 / (1 - ar.sum()) if stationary else np.nan
    result.statistics |= {
        "mean": request.intercept * persistence,
        "variance": request.sigma**2 * gamma[0] if stationary else np.nan,
        "long_run_variance": (request.sigma * (1 + ma.sum()) * persistence) ** 2,
    }
    if stationary:
        correlations = correlation_table(gamma).set_column(1, "autocovariance", [request.sigma**2 * gamma])
        result.tables["autocorrelation"] = correlations
        result.plots["correlogram"] = plots.correlogram(correlations, "Correlogram of the process")
    else:
        warn(
            "non_stationary",
            f"An inverse AR root has the modulus {largest_modulus(ar_roots):.6g}, so the process has no mean, variance "
            "or autocorrelations. Values that grow beyond the range of numbers are null.",
        )
    result.plots["impulse_responses"] = plots.response_plot(responses)
    result.plots["roots"] = plots.roots_plot(result.tables["roots"], "the process")
    if request.simulate:
        y = _path(request, ar, ma, result.statistics["mean"])
        result.statistics |= {"simulated_mean": y.mean(), "simulated_variance": y.var(ddof=1)}
        result.tables["simulation"] = table({"t": np.arange(1, len(y) + 1), "y": y})
        result.plots["series"] = plots.path_plot(y)
    return result


def _path(request: ArmaProcessRequest, ar: Vector, ma: Vector, mean: float) -> Vector:
    """From the stationary distribution, or from zeros where the process has no `mean`."""
    from estimation.models.timeseries.arima.simulation import path_from_zero, stationary_path

    random = random_stream(request.seed or 0)
    shocks = random.normal(0, request.sigma, request.simulate or 0)
    if np.isnan(mean):
        return path_from_zero(ar, ma, shocks) + path_from_zero(ar, np.empty(0), np.full(len(shocks), request.intercept))
    return mean + stationary_path(ar, ma, shocks, request.sigma, random)
