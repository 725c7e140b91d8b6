"""`proportion_test`: a proportion, or the difference of two, by an exact test and a normal one.

    z = (p − p₀)/√(p₀(1 − p₀)/n)        z = (p₁ − p₂)/√(p̄(1 − p̄)(1/n₁ + 1/n₂))

p̄ is the pooled proportion (Fleiss, 1981). R: `prop.test(correct = FALSE)`. Stata: `prtest` and `bitest`.
"""

from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from estimation.contract.context import Context
from estimation.contract.inference import Alternative, estimate_rows, hypothesis_test, t_test
from estimation.contract.method import Example, method
from estimation.contract.request import DataRequest, DatasetId, Expression, Preview
from estimation.contract.result import Result
from estimation.design.frame import Frame
from estimation.design.needs import Needs
from estimation.errors import Problem, quoted
from estimation.language.parse import parse_expression
from estimation.models.descriptive.variables import (
    ReferenceGroup,
    TwoGroups,
    split_in_two,
    variable_needs,
    warn_of_constant_groups,
)
from estimation.numerics.arrays import Vector


class ProportionTestRequest(DataRequest):
    method: Literal["proportion_test"]
    dataset: DatasetId | None = Field(None, description="The id of a dataset; leave out with counts.")  # type: ignore[assignment]
    variable: Expression | None = Field(None, description="With a dataset: 0 and 1, or a condition.")
    group: TwoGroups = None
    ref: ReferenceGroup = None
    successes: int | None = Field(None, ge=0, description="In place of a dataset: the number of successes.")
    trials: int | None = Field(None, ge=1, le=10**12, description="In place of a dataset: the number of trials.")
    null_value: float = Field(0.5, gt=0, lt=1, description="For one sample: the share under the null hypothesis.")
    interval: Literal["exact", "wilson", "wald"] = Field("exact", description="For one sample: the kind of interval.")
    alternative: Alternative = "two_sided"

    @model_validator(mode="after")
    def _data_or_counts(self) -> Self:
        if self.dataset is not None and self.variable is not None:
            self.refuse("successes", "trials", because="stands in place of a dataset")
        elif self.successes is not None and self.trials is not None:
            self.refuse(
                "dataset", "variable", "group", "columns", "where", "index", "by", because="cannot go with counts"
            )
            if self.successes > self.trials:
                raise ValueError('"successes" cannot exceed "trials"')
        else:
            raise ValueError('give "dataset" and "variable", or else "successes" and "trials"')
        if self.group is not None:
            self.refuse("null_value", "interval", because='is for one sample, and cannot go with "group"')
        else:
            self.refuse("ref", because='needs "group"')
        return self

    def needs(self, frame: Frame) -> Needs:
        return variable_needs(str(self.variable), self.group)

    def check(self, preview: Preview) -> None:
        if self.dataset is not None:
            super().check(preview)


@method(
    summary="Exact and normal tests of a proportion, or of the difference between two groups, from data or counts.",
    example=Example(
        {"method": "proportion_test", "dataset": "$data", "variable": "union == 'yes'", "group": "gender"},
        "AER/CPS1985",
    ),
    capabilities=("adjust", "shrink"),
)
def proportion_test(request: ProportionTestRequest, context: Context) -> Result:
    if request.successes is not None and request.trials is not None:
        return _one_sample(request, request.successes, request.trials)
    sample = context.sample(request)
    values = sample.numbers(parse_expression(str(request.variable)))
    if (odd := np.flatnonzero((values != 0) & (values != 1))).size:
        raise Problem(
            "invalid_values",
            f"{quoted([request.variable])} is {values[odd[0]]:g} in row {sample.rows[odd[0]] + 1}, and a proportion "
            "needs 0 and 1. Write a condition, such as x > 0.",
        )
    if request.group is None:
        result = _one_sample(request, int(values.sum()), sample.n)
    else:
        result = _two_groups(request, split_in_two(values, sample, request.group, request.ref))
    result.sample = sample.summary()
    return result


def _one_sample(request: ProportionTestRequest, successes: int, n: int) -> Result:
    from estimation.models.descriptive.exact_tests import binomial_interval, binomial_p_value

    p, p0 = successes / n, request.null_value
    exact = hypothesis_test("exact", successes, "other", binomial_p_value(successes, n, p0, request.alternative))
    normal = t_test("normal", (p - p0) / np.sqrt(p0 * (1 - p0) / n), None, alternative=request.alternative)
    (row,) = estimate_rows(["proportion"], [p], [np.sqrt(p * (1 - p) / n)], None, request.level)
    low, high = (
        (max(row["conf_low"], 0.0), min(row["conf_high"], 1.0))
        if request.interval == "wald"
        else binomial_interval(successes, n, request.level, request.interval)
    )
    row |= {"statistic": normal["statistic"], "p_value": normal["p_value"], "conf_low": low, "conf_high": high}
    return Result([row], {"nobs": n, "successes": successes}, [exact, normal])


def _two_groups(request: ProportionTestRequest, groups: dict[str, Vector]) -> Result:
    from estimation.models.descriptive.exact_tests import binomial_interval, fisher_p_value

    n, successes = np.array([(len(values), values.sum()) for values in groups.values()], np.int64).T
    p, pooled = successes / n, successes.sum() / n.sum()
    variances, difference = p * (1 - p) / n, p[0] - p[1]
    fisher = fisher_p_value(successes[0], n[0], successes.sum(), n.sum(), request.alternative)
    z = difference / np.sqrt(pooled * (1 - pooled) * (1 / n).sum())
    normal = t_test("normal", z, None, "every row has the same value", request.alternative)
    (row,) = estimate_rows(["difference"], [difference], [np.sqrt(variances.sum())], None, request.level)
    low, high = zip(
        *(binomial_interval(k, m, request.level, "exact") for k, m in zip(successes, n, strict=True)), strict=True
    )
    names = [f"proportion[{label}]" for label in groups]
    warn_of_constant_groups(names, variances)
    return Result(
        [
            row | {"statistic": normal["statistic"], "p_value": normal["p_value"]},
            *estimate_rows(names, p, np.sqrt(variances), None, request.level, conf_low=low, conf_high=high, n=n),
        ],
        {"nobs": n.sum(), "successes": successes.sum()},
        [hypothesis_test("exact", successes[0], "other", fisher), normal],
    )
