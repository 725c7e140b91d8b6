"""The options that specify an ARIMA model, and the automatic choice of its orders (Hyndman and Khandakar, 2008).

A strong season is differenced, the KPSS test chooses d, and every remaining combination of orders is fitted and
compared by an information criterion. R: `forecast::auto.arima(stepwise = FALSE)`.
"""

from itertools import product
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from estimation.contract.request import Options
from estimation.errors import Problem
from estimation.models.timeseries.arima.likelihood import Orders
from estimation.models.timeseries.arima.model import Arima, Estimator, Observations, Specification, estimate
from estimation.models.timeseries.lag_polynomials import differenced, inverse_roots, largest_modulus
from estimation.models.timeseries.model import Progress
from estimation.models.timeseries.seasons import SEASON_DEFAULT, usable_season
from estimation.models.timeseries.series import require_variation
from estimation.models.timeseries.stl import has_strong_season
from estimation.models.timeseries.unit_root import kpss_rejects
from estimation.notices import collecting, warn
from estimation.numerics.arrays import Vector

_Lags = Annotated[int, Field(ge=0, le=60)]
_SmallOrder = Annotated[int, Field(ge=0, le=10)]
_Differences = Annotated[int, Field(ge=0, le=3)]
_Period = Annotated[int, Field(ge=2, le=1_000)]

_LONGEST_LAG = 1_500
LARGEST_ROOT = 0.99
"""A model with a larger inverse root is nearly non-stationary or non-invertible, and forecasts unreliably."""


class ArimaOptions(Options):
    order: tuple[_Lags, _Differences, _Lags] | Literal["auto"] = Field(
        description='[p, d, q]: the AR lags, the differences and the MA lags. "auto" chooses them.'
    )
    seasonal: tuple[_SmallOrder, _Differences, _SmallOrder, _Period] | Literal["auto"] | None = Field(
        None, description='[P, D, Q, s]: the same for seasons of s periods. "auto" chooses P, D and Q.'
    )
    season: int | None = Field(
        None,
        ge=1,
        le=_LONGEST_LAG // 2,
        description=f'For "seasonal": "auto", the periods in a season. {SEASON_DEFAULT}',
    )
    constant: bool | None = Field(
        None, description="A mean, or with one difference a drift. By default only a model without differences has one."
    )
    estimator: Estimator = Field("ml", description="Exact likelihood, conditional least squares, or Yule-Walker.")
    max_order: tuple[_SmallOrder, _SmallOrder] = Field((2, 2), description='For "auto": the largest p and q to try.')
    criterion: Literal["aic", "bic"] = Field("aic", description='For "auto": the criterion to minimize.')

    @field_validator("order", mode="before")
    @classmethod
    def _three_numbers_or_auto(cls, order: object) -> object:
        if order != "auto" and not (isinstance(order, list | tuple) and len(order) == 3):
            raise ValueError('give three numbers, [p, d, q], or "auto"')
        return order

    @field_validator("seasonal", mode="before")
    @classmethod
    def _four_numbers_or_auto(cls, seasonal: object) -> object:
        if seasonal not in (None, "auto") and not (isinstance(seasonal, list | tuple) and len(seasonal) == 4):
            raise ValueError('give four numbers, [P, D, Q, s], or "auto"')
        return seasonal

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.seasonal != "auto":
            self.refuse("season", because='is only for "seasonal": "auto"')
        elif self.order != "auto":
            raise ValueError('"seasonal": "auto" requires "order": "auto". Or give "seasonal" as [P, D, Q, s]')
        if self.order != "auto":
            self.refuse("max_order", "criterion", because='is only for "order": "auto"')
        elif self.estimator != "ml":
            raise ValueError('"order": "auto" compares exact likelihoods, so "estimator" must be "ml"')
        model = self.specification(self.given_orders(*((0, 0, 0) if self.order == "auto" else self.order)))
        if self.estimator == "yule_walker" and not (model.orders == Orders(model.orders.p) and model.constant):
            raise ValueError('"yule_walker" fits only the order [p, 0, 0] with a constant. Use "ml" or "css"')
        if model.orders.longest_lag + sum(model.orders.steps) > _LONGEST_LAG:
            raise ValueError(f"the model reaches back more than {_LONGEST_LAG:,} periods. Lower the seasonal orders")
        return self

    @property
    def possible_constant_terms(self) -> list[str]:
        """Under "auto" the term depends on the differences, which the data decide."""
        orders = [self.given_orders(0, d, 0) for d in ((0, 1) if self.order == "auto" else self.order[1:2])]
        models = [model for each in orders if len(each.steps) < 2 for model in self._variants(each)]
        return [term for model in models for term in model.constant_terms]

    def specification(self, orders: Orders) -> Specification:
        if self.constant and len(orders.steps) > 1:
            raise Problem(
                "invalid_request",
                f'The model has {len(orders.steps)} differences, which remove any drift. Leave "constant" out.',
            )
        return Specification(orders, not orders.steps if self.constant is None else self.constant, self.estimator)

    def fit(self, data: Observations, calendar_season: int, progress: Progress) -> tuple[Arima, list[Arima]]:
        """The model, and for "auto" the candidates that it was chosen from."""
        if self.order != "auto":
            return estimate(self.specification(self.given_orders(*self.order)), data, progress), []
        y = require_variation(data.y, data.name)
        specifications = [each for orders in self._orders_to_try(y, calendar_season) for each in self._variants(orders)]
        candidates = self._within_root_limit(_converged_fits(specifications, data, progress))
        best = min(candidates, key=lambda candidate: candidate.statistics[self.criterion])
        return estimate(best.specification, data, point=best.point), candidates  # again, for its warnings

    def given_orders(self, p: int, d: int, q: int) -> Orders:
        return Orders(p, d, q, *(self.seasonal if isinstance(self.seasonal, tuple) else ()))

    def _variants(self, orders: Orders) -> list[Specification]:
        """The seasonal search also tries a drift, unless the request decides."""
        specification = self.specification(orders)
        if self.seasonal == "auto" and self.constant is None and len(orders.steps) == 1:
            return [specification, Specification(orders, True, self.estimator)]
        return [specification]

    def _orders_to_try(self, y: Vector, calendar_season: int) -> list[Orders]:
        pairs = list(product(*(range(most + 1) for most in self.max_order)))
        season = usable_season(self.season or calendar_season, len(y)) if self.seasonal == "auto" else 1
        d, seasonal_d = differences_needed(y, season)
        if season == 1:
            return [self.given_orders(p, d, q) for p, q in pairs]
        return [Orders(p, d, q, sp, seasonal_d, sq, season) for p, q in pairs for sp, sq in product((0, 1), repeat=2)]

    def _within_root_limit(self, fits: list[Arima]) -> list[Arima]:
        """A seasonal part that the caller gave may break the limit in every model. Then the other factors decide."""
        moduli = [factor_moduli(fit.specification.orders, fit.coefficients) for fit in fits]
        if self.seasonal == "auto":
            largest = [max(each) for each in moduli]
        else:
            largest = [largest_modulus(np.concatenate(fit.roots)) for fit in fits]
        if allowed := [fit for fit, modulus in zip(fits, largest, strict=True) if modulus <= LARGEST_ROOT]:
            return allowed
        if allowed := [fit for fit, each in zip(fits, moduli, strict=True) if max(each[:2]) <= LARGEST_ROOT]:
            warn(
                "seasonal_roots",
                f"Every model tried has an inverse root of modulus above {LARGEST_ROOT}, as a strong or long season "
                "gives. Only the roots of the ar and ma terms were held to that limit.",
            )
            return allowed
        raise Problem("not_converged", 'No model that "auto" tried has a clear optimum. Give "order" as [p, d, q].')


def _converged_fits(specifications: list[Specification], data: Observations, progress: Progress) -> list[Arima]:
    fits, refusals = [], []
    for done, specification in enumerate(specifications):
        progress(done, len(specifications))
        try:
            with collecting():
                fits.append(estimate(specification, data))
        except Problem as refusal:
            refusals.append(refusal)
    if not fits:
        raise refusals[0]
    return [fit for fit in fits if fit.converged]


def factor_moduli(orders: Orders, coefficients: Vector) -> list[float]:
    """The largest inverse root of each of the factors ar, ma, sar and sma, in its own lag."""
    factors = orders.split(np.where(orders.is_ma, -coefficients, coefficients))
    return [largest_modulus(inverse_roots(factor)) if len(factor) else 0.0 for factor in factors]


def differences_needed(y: Vector, season: int) -> tuple[int, int]:
    """d and D. D is 1 for a strong season, and d is the fewest after it that the KPSS test does not reject at 5%."""
    seasonal_d = int(has_strong_season(y, season))
    for d in (0, 1):
        values = differenced(y, [season] * seasonal_d + [1] * d)
        if not kpss_rejects(values[~np.isnan(values)]):
            return d, seasonal_d
    return 2, seasonal_d
