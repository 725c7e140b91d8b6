"""`mean_test`: Student's (1908) t test of a mean, or Welch's (1947) test of the difference between two.

    t = (m₁ − m₂ − null) / √(s₁²/n₁ + s₂²/n₂)

The degrees of freedom are Welch and Satterthwaite's. R: `t.test`. Stata: `ttest, unequal`.
"""

from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from estimation.contract.context import Context
from estimation.contract.inference import Alternative, estimate_rows, t_test
from estimation.contract.method import Example, method
from estimation.contract.request import DataRequest, Expression
from estimation.contract.result import Result
from estimation.design.frame import Frame
from estimation.design.needs import Needs
from estimation.errors import Problem, quoted
from estimation.language.parse import parse_expression
from estimation.models.descriptive.plots import null_distribution_plot
from estimation.models.descriptive.variables import (
    ReferenceGroup,
    TwoGroups,
    split_in_two,
    variable_needs,
    warn_of_constant_groups,
)
from estimation.numerics.moments import centered, standard_deviation


class MeanTestRequest(DataRequest):
    method: Literal["mean_test"]
    variable: Expression = Field(description="The values whose mean is tested.")
    group: TwoGroups = None
    ref: ReferenceGroup = None
    null_value: float = Field(0, description="The mean, or the difference, under the null hypothesis.")
    alternative: Alternative = "two_sided"
    distribution: Literal["t", "normal"] = Field("t", description="Of the statistic, for the test and the interval.")

    @model_validator(mode="after")
    def _ref_needs_groups(self) -> Self:
        if self.group is None:
            self.refuse("ref", because='needs "group"')
        return self

    def needs(self, frame: Frame) -> Needs:
        return variable_needs(self.variable, self.group)


@method(
    summary="The t or z test of a mean, or Welch's test of the difference between two groups.",
    example=Example({"method": "mean_test", "dataset": "$data", "variable": "wage", "group": "gender"}, "AER/CPS1985"),
    capabilities=("adjust", "shrink"),
)
def mean_test(request: MeanTestRequest, context: Context) -> Result:
    sample = context.sample(request)
    values = sample.numbers(parse_expression(request.variable))
    parts = {"": values} if request.group is None else split_in_two(values, sample, request.group, request.ref)
    n = np.array([len(part) for part in parts.values()])
    if n.min() < 2:
        where = f" in the group {quoted([list(parts)[n.argmin()]])}" if request.group else ""
        raise Problem("too_few_observations", f"There is one value{where}, and a standard error needs two.")
    means, deviations = zip(*map(centered, parts.values()), strict=True)
    errors = np.array([standard_deviation(each) for each in deviations]) / np.sqrt(n)
    std_error = np.hypot.reduce(errors)
    if not 0 < std_error < np.inf:
        raise Problem("invalid_values", f"{quoted([request.variable])} does not vary, so its mean cannot be tested.")

    welch = n[0] - 1 if request.group is None else 1 / np.sum((errors / std_error) ** 4 / (n - 1))
    df = welch if request.distribution == "t" else None
    term, estimate = ("mean", means[0]) if request.group is None else ("difference", means[0] - means[1])
    test = t_test("mean_test", (estimate - request.null_value) / std_error, df, alternative=request.alternative)
    estimates = estimate_rows([term], [estimate], [std_error], df, request.level)
    estimates[0] |= {"statistic": test["statistic"], "p_value": test["p_value"]}
    if request.group is not None:
        names, own_df = [f"mean[{label}]" for label in parts], None if df is None else n - 1
        estimates += estimate_rows(names, means, errors, own_df, request.level, n=n)
        warn_of_constant_groups(names, errors)
    plot = null_distribution_plot(request.variable, test["statistic"], df, request.alternative, 1 - request.level)
    return Result(estimates, {"nobs": sample.n}, [test], sample.summary(), plots={"test": plot})
