"""What a request says of an ARIMA model, and the choice of its order."""

from itertools import product
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from estimation.contract.request import Options
from estimation.errors import Problem
from estimation.models.timeseries.arima.estimators import estimate
from estimation.models.timeseries.arima.likelihood import Orders
from estimation.models.timeseries.arima.model import Arima, Estimator, Observations, Specification
from estimation.models.timeseries.lag_polynomials import largest_modulus
from estimation.models.timeseries.model import Progress
from estimation.models.timeseries.series import require_variation
from estimation.models.timeseries.unit_root import KPSS_CRITICAL, default_kpss_lags, kpss_statistic
from estimation.notices import collecting, warn
from estimation.numerics.arrays import Vector

_Lags = Annotated[int, Field(ge=0, le=60)]
_Few = Annotated[int, Field(ge=0, le=10)]
_Differences = Annotated[int, Field(ge=0, le=3)]
_Period = Annotated[int, Field(ge=2, le=1_000)]

_LONGEST_LAG = 1_500
_LARGEST_ROOT = 0.99


class ArimaOptions(Options):
    order: tuple[_Lags, _Differences, _Lags] | Literal["auto"] = Field(
        description='[p, d, q]: the AR lags, the differences and the MA lags. "auto" chooses them.'
    )
    seasonal: tuple[_Few, _Differences, _Few, _Period] | None = Field(
        None, description="[P, D, Q, s]: the same for seasons of s periods."
    )
    constant: bool | None = Field(
        None, description="A mean, or with one difference a drift. By default only a model without differences has one."
    )
    estimator: Estimator = Field("ml", description="Exact likelihood, conditional least squares, or Yule-Walker.")
    max_order: tuple[_Few, _Few] = Field((2, 2), description='For "auto": the largest p and q to try.')
    criterion: Literal["aic", "bic"] = Field("aic", description='For "auto": what the chosen model has least of.')

    @field_validator("order", mode="before")
    @classmethod
    def _three_numbers_or_auto(cls, order: object) -> object:
        if order != "auto" and not (isinstance(order, list | tuple) and len(order) == 3):
            raise ValueError('give three numbers, [p, d, q], or "auto"')
        return order

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.order != "auto":
            self.refuse("max_order", "criterion", because='is only for "order": "auto"')
        elif self.estimator != "ml":
            raise ValueError('"order": "auto" compares exact likelihoods, so "estimator" must be "ml"')
        model = self.specification(*((0, 0, 0) if self.order == "auto" else self.order))
        if self.estimator == "yule_walker" and not (model.orders == Orders(model.orders.p) and model.constant):
            raise ValueError('"yule_walker" fits only the order [p, 0, 0] with a constant. Use "ml" or "css"')
        if model.orders.longest_lag + sum(model.orders.steps) > _LONGEST_LAG:
            raise ValueError(f"the model reaches back more than {_LONGEST_LAG:,} periods. Lower the seasonal orders")
        return self

    @property
    def possible_constant_terms(self) -> list[str]:
        """Under "auto" the term depends on the differences, which the data decide."""
        differences = (0, 1) if self.order == "auto" else (self.order[1],)
        seasonal = self.seasonal[1] if self.seasonal else 0
        return [term for d in differences if d + seasonal < 2 for term in self.specification(0, d, 0).constant_terms]

    def specification(self, p: int, d: int, q: int) -> Specification:
        orders = Orders(p, d, q, *(self.seasonal or ()))
        if self.constant and len(orders.steps) > 1:
            raise Problem(
                "invalid_request",
                f'The model has {len(orders.steps)} differences, which remove any drift. Leave "constant" out.',
            )
        return Specification(orders, not orders.steps if self.constant is None else self.constant, self.estimator)

    def fit(self, data: Observations, progress: Progress) -> tuple[Arima, list[Arima]]:
        """The model, and for "auto" the candidates that it was chosen from."""
        if self.order != "auto":
            return estimate(self.specification(*self.order), data, progress), []
        candidates = self._candidates(data, progress)
        best = min(candidates, key=lambda candidate: candidate.statistics[self.criterion])
        return estimate(best.specification, data, point=best.point), candidates

    def _candidates(self, data: Observations, progress: Progress) -> list[Arima]:
        d = _differences_needed(require_variation(data.y, data.name))
        pairs = list(product(*(range(most + 1) for most in self.max_order)))
        fits, refusals = [], []
        for done, (p, q) in enumerate(pairs):
            progress(done, len(pairs))
            try:
                with collecting():
                    fits.append(estimate(self.specification(p, d, q), data))
            except Problem as refusal:
                refusals.append(refusal)
        if not fits:
            raise refusals[0]
        return _away_from_unit_circle([fit for fit in fits if fit.converged])


def _away_from_unit_circle(fits: list[Arima]) -> list[Arima]:
    """The seasonal part is the caller's choice, so where it rules out every model, the other parts decide."""
    if sound := [fit for fit in fits if largest_modulus(np.append(*fit.roots)) <= _LARGEST_ROOT]:
        return sound
    if sound := [fit for fit in fits if largest_modulus(fit.nonseasonal_roots) <= _LARGEST_ROOT]:
        warn(
            "seasonal_roots",
            f"Every model tried has an inverse root of modulus above {_LARGEST_ROOT}, as a strong or long season "
            "gives. Only the roots of the ar and ma terms were held to that limit.",
        )
        return sound
    raise Problem("not_converged", 'No model that "auto" tried has a clear optimum. Give "order" as [p, d, q].')


def _differences_needed(y: Vector) -> int:
    """The fewest that the KPSS test does not reject at 5%."""
    for d in (0, 1):
        present = (values := np.diff(y, d))[~np.isnan(values)]
        if len(present) < 2 or not kpss_statistic(present, default_kpss_lags(len(present))) > KPSS_CRITICAL[False][1]:
            return d
    return 2
