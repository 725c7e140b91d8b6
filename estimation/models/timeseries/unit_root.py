"""`unit_root`: the augmented Dickey-Fuller test, whose null is a unit root, and KPSS, whose null is stationarity.

ADF (Dickey and Fuller, 1979; Said and Dickey, 1984) is the t statistic of ρ in

    Δy(t) = trend terms + ρ·y(t−1) + Σ δⱼ Δy(t−j) + e(t).

KPSS (Kwiatkowski, Phillips, Schmidt and Shin, 1992) is Σ S(t)²/(n²·s²), where S holds the partial sums of the detrended
series and s² is its long-run variance. R: `urca::ur.df`, `ur.kpss`. Stata: `dfuller`, `kpss`.
"""

from math import ceil
from typing import Annotated, Literal, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import Field, model_validator

from estimation.contract.context import Context
from estimation.contract.inference import hypothesis_test
from estimation.contract.method import Example, method
from estimation.contract.result import Json, Result
from estimation.language.tree import spell
from estimation.limits import require_memory, require_within
from estimation.models.timeseries import plots
from estimation.models.timeseries.autocovariance import autocovariances, long_run_variance
from estimation.models.timeseries.critical_values import dickey_fuller_p_value
from estimation.models.timeseries.series import Series, SeriesRequest, require_periods
from estimation.notices import warn
from estimation.numerics.arrays import Matrix, Vector
from estimation.numerics.linalg.least_squares import triangular_factor
from estimation.numerics.tolerances import CANCELLATION, COLLINEAR

_Lags = Annotated[int, Field(ge=0)]
_TREND_TERMS = {"none": 0, "constant": 1, "trend": 2}

_KPSS_LEVELS = (0.1, 0.05, 0.025, 0.01)
_KPSS_CRITICAL = {False: (0.347, 0.463, 0.574, 0.739), True: (0.119, 0.146, 0.176, 0.216)}
"""At those levels, without and with a trend (Kwiatkowski, Phillips, Schmidt and Shin, 1992)."""


class UnitRootRequest(SeriesRequest):
    method: Literal["unit_root"]
    trend: Literal["none", "constant", "trend"] = Field(
        "constant", description='The deterministic terms; "trend" is a constant and time.'
    )
    lags: _Lags | Literal["aic", "bic"] | None = Field(
        None, description="Lagged differences in the ADF regression, or a criterion. By default (n − 1)^(1/3)."
    )
    max_lags: _Lags | None = Field(None, description="The most lags that a criterion tries. By default 12·(n/100)^¼.")
    kpss_lags: int | None = Field(
        None, ge=0, le=1_000_000, description="Lags in KPSS's long-run variance. By default 4·(n/100)^¼."
    )

    @model_validator(mode="after")
    def _criterion_given(self) -> Self:
        if not isinstance(self.lags, str):
            self.refuse("max_lags", because='is only for "lags": "aic" or "bic"')
        return self


def _adf_columns(y: Vector, terms: int, lags: int, field: str) -> tuple[Matrix, Vector, Matrix, Vector]:
    """The trend terms, y(t−1), the lags of Δy and Δy, in the periods that have them all."""
    require_periods(len(y), 2 * lags + terms + 3, f"the ADF regression with {lags} lags", f'lower "{field}"')
    require_within("max_design_columns", lags + terms + 1, "columns in the ADF regression")
    require_memory(len(y) * (lags + terms + 2) / 4, "the ADF regression")
    changes = sliding_window_view(np.diff(y), lags + 1)[:, ::-1]
    trend = np.vander(np.linspace(-1, 1, len(changes)), terms, increasing=True)
    return trend, (y - y.mean() if terms else y)[lags:-1], changes[:, 1:], changes[:, 0]


def adf_statistic(y: Vector, terms: int, lags: int) -> float:
    """τ, with this many trend `terms`. NaN where the regressors are collinear or fit exactly."""
    trend, level, lagged, change = _adf_columns(y, terms, lags, "lags")
    r = triangular_factor(trend, lagged, level, change)
    if (np.abs(np.diag(r)) <= COLLINEAR * np.linalg.norm(r, axis=0)).any():
        return np.nan
    return np.sign(r[-2, -2]) * r[-2, -1] / abs(r[-1, -1]) * np.sqrt(len(change) - len(r) + 1)


def _chosen_lags(y: Vector, terms: int, most: int, criterion: str) -> int:
    """The models are nested, so one decomposition gives every sum of squares."""
    columns = _adf_columns(y, terms, most, "max_lags")
    rows, rotated = len(columns[-1]), triangular_factor(*columns)[:, -1]
    unexplained = np.cumsum(rotated[::-1] ** 2)[::-1][terms + 1 :]
    return int(
        np.argmin(rows * np.log(unexplained) + (2 if criterion == "aic" else np.log(rows)) * np.arange(most + 1))
    )


def _default_kpss_lags(n: int) -> int:
    return int(4 * (n / 100) ** 0.25)


def _kpss_statistic(y: Vector, lags: int, trend: bool = False) -> float:
    """NaN where the series is exactly its mean or its line."""
    errors = y - y.mean()
    if trend:
        time = np.linspace(-1, 1, len(y))
        errors -= time * (time @ errors) / (time @ time)
    if np.linalg.norm(errors) <= CANCELLATION * np.linalg.norm(y):
        return np.nan
    return np.sum(np.cumsum(errors) ** 2) / (len(y) ** 2 * long_run_variance(autocovariances(errors, lags)))


def kpss_rejects(y: Vector) -> bool:
    """Whether stationarity about a mean is rejected at 5%, with the default lags."""
    return len(y) > 1 and _kpss_statistic(y, _default_kpss_lags(len(y))) > _KPSS_CRITICAL[False][1]


def _kpss_test(y: Vector, lags: int, trend: bool) -> Json:
    require_periods(len(y), lags + 1, f"KPSS with {lags:,} lags", 'lower "kpss_lags"')
    statistic, critical = _kpss_statistic(y, lags, trend), _KPSS_CRITICAL[trend]
    p_value = float(np.interp(statistic, critical, _KPSS_LEVELS))
    if statistic < critical[0] or statistic > critical[-1]:
        side = "above" if statistic < critical[0] else "below"
        warn("p_value_bounded", f"The KPSS statistic is outside its table: the p-value is {side} the {p_value} shown.")
    return hypothesis_test("kpss", statistic, "other", p_value, why_not="the series is exactly a line")


@method(
    summary="The augmented Dickey-Fuller and KPSS tests of whether a series has a unit root.",
    example=Example(
        {"method": "unit_root", "dataset": "$data", "index": {"time": "time"}, "variable": "value", "trend": "trend"},
        data="datasets/LakeHuron",
    ),
)
def unit_root(request: UnitRootRequest, context: Context) -> Result:
    frame = context.frame(request)
    series = Series.read(frame, request.needs(frame))
    y, n, terms, lags = series.varying(request.node), series.n, _TREND_TERMS[request.trend], request.lags
    if lags is None:
        lags = int(np.cbrt(n - 0.5))  # the half keeps rounding from losing an exact cube
    elif isinstance(lags, str):
        most = ceil(12 * (n / 100) ** 0.25) if request.max_lags is None else request.max_lags
        lags = _chosen_lags(y, terms, most, lags)
    kpss_lags = _default_kpss_lags(n) if request.kpss_lags is None else request.kpss_lags
    tau, exact = adf_statistic(y, terms, lags), "the series follows its trend or its own lags exactly"
    return Result(
        statistics={"nobs": n, "lags": lags, "kpss_lags": kpss_lags},
        tests=[
            hypothesis_test("adf", tau, "other", dickey_fuller_p_value(tau, request.trend), why_not=exact),
            _kpss_test(y, kpss_lags, request.trend == "trend"),
        ],
        sample=series.sample.summary(),
        plots={"series": plots.series_plot(series, [spell(request.node)], y[:, None])},
    )
