"""`power`: any one of sample size, effect and power from the other two.

R: `power.t.test` and `power.prop.test`, both with `strict = TRUE`. Stata: `power`.
Power is P(reject | effect, n) (Cohen, 1988).
"""

from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from estimation.contract.context import Context
from estimation.contract.inference import Alternative
from estimation.contract.method import Example, method
from estimation.contract.request import Request
from estimation.contract.result import Result, table
from estimation.models.descriptive.plots import power_plot
from estimation.numerics.tolerances import ROUNDING

_DEFAULT_DISTRIBUTIONS = {"mean": "t", "two_means": "t", "proportion": "exact", "two_proportions": "normal"}


class PowerRequest(Request):
    answers_with_statistics = True
    method: Literal["power"]
    test: Literal["mean", "two_means", "proportion", "two_proportions"] = Field(
        description="The test whose power is wanted."
    )
    n: int | None = Field(None, ge=1, le=10**12, description="The sample size; for two groups, of each group.")
    effect: float | None = Field(None, description="The true value minus the null value, in the data's units.")
    power: float | None = Field(None, gt=0, lt=1, description="The chance of rejecting the null hypothesis.")
    size: float = Field(0.05, gt=0, lt=1, description="The test's size; half in each tail if it is two-sided.")
    alternative: Alternative = "two_sided"
    sd: float = Field(1, gt=0, description="For means: the standard deviation of one value.")
    distribution: Literal["t", "normal", "exact"] | None = Field(
        None, description="By default t for means, exact for a proportion and normal for two."
    )
    null_value: float = Field(
        0.5, gt=0, lt=1, description="For proportions: the share under the null, or the control group's."
    )
    threshold: float | None = Field(
        None, ge=0, le=1, description="For a one-sided proportion: reject beyond this share."
    )
    effects: list[float] | None = Field(
        None, min_length=1, max_length=10_000, description="Where to compute the curve."
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if [self.n, self.effect, self.power].count(None) != 1:
            raise ValueError('give exactly two of "n", "effect" and "power"; the third is computed')
        if self.level != 0.95:
            raise ValueError('"level" plays no part in power. Set "size"')
        if self.distribution not in (None, "normal", _DEFAULT_DISTRIBUTIONS[self.test]):
            raise ValueError(f'the distribution "{self.distribution}" does not go with the test "{self.test}"')
        if self.test != "proportion":
            self.refuse("threshold", because='is only for the test "proportion"')
        if self.test in ("mean", "two_means"):
            self.refuse("null_value", because="is only for proportions")
            if self.n == 1 and self.distribution != "normal":
                raise ValueError('a t test needs an "n" of at least 2')
            return self
        self.refuse("sd", because="is only for means")
        if self.threshold is not None:
            self.refuse("size", because='cannot go with "threshold", which replaces it')
            if self.alternative == "two_sided":
                raise ValueError('"threshold" needs the alternative "less" or "greater"')
        # One proportion may reach 0 or 1, whereas the normal test of two needs a variance in each group.
        farthest = 0.5 + (ROUNDING if self.test == "proportion" else -ROUNDING)
        if any(abs(self.null_value + effect - 0.5) > farthest for effect in [self.effect or 0, *(self.effects or [])]):
            raise ValueError('"null_value" plus an effect is a share, and must lie between 0 and 1')
        return self


@method(
    summary="The power, sample size or detectable effect of a test of means or of proportions.",
    example=Example({"method": "power", "test": "two_means", "effect": 2, "sd": 5, "power": 0.8}),
)
def power(request: PowerRequest, context: Context) -> Result:
    from estimation.models.descriptive.planned_tests import planned_test  # scipy.stats is slow to import

    test = planned_test(request)
    n = request.n or test.find_size(request.effect or 0, request.power or 0)
    effect = test.find_effect(n, request.power or 0) if request.effect is None else request.effect
    test.require_affordable(n, len(request.effects or ()))
    effects = test.grid(n, effect) if request.effects is None else np.array(request.effects)
    curve, reached = test.power(n, effects), float(test.power(n, effect))
    statistics = {"n": n, "effect": effect, "power": reached, "actual_size": float(test.power(n, 0.0))}
    return Result(
        statistics=statistics | test.rule(n),
        tables={"curve": table({"effect": effects, "power": curve})},
        plots={"power_curve": power_plot(effects, curve, n, effect, reached)},
    )
