"""What the models of a series share."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from estimation.contract.context import Context
from estimation.contract.fit import SeriesFit
from estimation.contract.result import Json, table
from estimation.models.timeseries.series import Series
from estimation.numerics.arrays import Matrix

Progress = Callable[[int, int], None]


def silently(done: int, total: int) -> None:
    """The progress of a fit that is part of a larger job."""


def reporting(context: Context, stage: str) -> Progress:
    return lambda done, total: context.progress(done, total, stage)


@dataclass(frozen=True, eq=False)
class Forecast:
    """A row for each period ahead and a column for each variable."""

    means: Matrix
    std_errors: Matrix


class ForecastingFit(SeriesFit):
    capabilities = (*SeriesFit.capabilities, "forecast")
    series: Series
    variables: list[str]
    history: Matrix
    """A row for each period and a column for each variable."""

    @abstractmethod
    def forecast(self, future: Matrix) -> Forecast:
        """`future` has a row for each period ahead, with the request's regressors in it."""


def likelihood_statistics(log_likelihood: float, parameters: int, nobs: int) -> Json:
    return {
        "log_likelihood": log_likelihood,
        "aic": 2 * parameters - 2 * log_likelihood,
        "bic": parameters * np.log(nobs) - 2 * log_likelihood,
    }


def roots_table(roots: np.ndarray) -> pa.Table:
    """By falling modulus, real part and imaginary part. What differs only by rounding counts as equal."""
    roots = roots[np.argsort(-np.abs(roots))]
    rings = np.cumsum(np.diff(np.abs(roots), prepend=np.inf) < -1e-9)
    roots = roots[np.lexsort((-roots.imag, -np.round(roots.real, 9), rings))]
    return table({"real": roots.real + 0.0, "imaginary": roots.imag + 0.0, "modulus": np.abs(roots)})


def arma_roots_table(ar_roots: np.ndarray, ma_roots: np.ndarray) -> pa.Table:
    parts = pa.array(["ar"] * len(ar_roots) + ["ma"] * len(ma_roots), pa.string())
    return pa.concat_tables([roots_table(ar_roots), roots_table(ma_roots)]).add_column(0, "part", parts)


def drawn_residuals(residuals: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    """Whole rows, centered and drawn with replacement."""
    return (residuals - residuals.mean(axis=0))[random.integers(0, len(residuals), count)]
