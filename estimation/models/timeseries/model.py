"""What the models of a series share: the kind of fit that `forecast` takes, and the forecasts themselves."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Self

import numpy as np

from estimation.contract.context import Context
from estimation.contract.fit import Fit
from estimation.contract.model import StoredModel
from estimation.contract.result import Result
from estimation.errors import Problem
from estimation.models.timeseries.history import History
from estimation.models.timeseries.series import Series
from estimation.numerics.arrays import Matrix

Progress = Callable[[int, int], None]


def no_progress(done: int, total: int) -> None:
    """For a fit that is part of a larger job."""


def progress_of(context: Context, stage: str) -> Progress:
    return lambda done, total: context.progress(done, total, stage)


@contextmanager
def naming(fit: str) -> Iterator[None]:
    """For a job of many fits: starts any refusal by saying which fit it is about."""
    try:
        yield
    except Problem as problem:
        raise Problem(problem.code, f"{fit}: {problem.detail}") from None


@dataclass(frozen=True, eq=False)
class Forecast:
    """A row for each period ahead and a column for each variable."""

    means: Matrix
    std_errors: Matrix


@dataclass(frozen=True, eq=False)
class Forecaster(ABC):
    """A model's coefficients and its series' final state: all that a forecast needs.

    A subclass's fields are numbers and arrays. Their names and its `kind` are part of the stored format.
    """

    kind: ClassVar[str]

    def stored(self) -> StoredModel:
        arrays = {f"forecaster.{field.name}": getattr(self, field.name) for field in fields(self)}
        return StoredModel({"forecaster": self.kind}, arrays)

    @classmethod
    def read(cls, model: StoredModel) -> Self:
        arrays: list[Any] = [model[f"forecaster.{field.name}"] for field in fields(cls)]
        return cls(*(array if array.ndim else array.item() for array in arrays))

    @abstractmethod
    def forecast(self, future: Matrix) -> Forecast:
        """`future` has a row for each period ahead, and a column for each of the request's regressors."""


class ForecastingFit(Fit):
    capabilities = (*Fit.capabilities, "forecast")
    series: Series
    variables: list[str]
    history: Matrix
    """A row for each period and a column for each variable."""

    @property
    @abstractmethod
    def forecaster(self) -> Forecaster: ...

    def to_model(self, result: Result) -> StoredModel:
        scales = StoredModel({"scales": self.sample.scales})  # for regressors that call scale() and the like
        history = History.of(self.series, self.variables, self.history)
        return super().to_model(result) | self.forecaster.stored() | history.stored() | scales


def drawn_residuals(residuals: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    """Whole rows, centered and drawn with replacement."""
    return (residuals - residuals.mean(axis=0))[random.integers(0, len(residuals), count)]
