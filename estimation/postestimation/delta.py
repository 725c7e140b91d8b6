"""`delta`: functions of a job's estimates, with standard errors by the delta method (Oehlert, 1992).

R: `car::deltaMethod`. Stata: `nlcom`. The covariance of g(b) is about JVJ′, where J holds the derivatives of g at b.
"""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from estimation.contract.context import Context
from estimation.contract.inference import estimates_result
from estimation.contract.inherited_warnings import repeat_warnings
from estimation.contract.method import Example, method
from estimation.contract.request import Expression
from estimation.contract.result import Result
from estimation.errors import quoted
from estimation.language.parse import parse_expression
from estimation.language.tree import Node
from estimation.models.bayes.summary import is_posterior, posterior_functions
from estimation.notices import warn
from estimation.postestimation.estimates import Estimates, FunctionsRequest, stored_estimates
from estimation.postestimation.satterthwaite import with_satterthwaite_df


class DeltaRequest(FunctionsRequest):
    method: Literal["delta"]
    expressions: dict[Annotated[str, Field(min_length=1)], Expression] = Field(
        min_length=1, max_length=1_000, description="Name to expression, in which a term stands for its coefficient."
    )

    def nodes(self) -> dict[str, Node]:
        return {name: parse_expression(text) for name, text in self.expressions.items()}


def _warn_of_nulls(derived: Estimates) -> None:
    names, errors = np.array(derived.terms), derived.covariance.std_errors
    if np.isnan(errors).any():
        warn(
            "no_standard_errors",
            f"No standard error exists for {quoted(names[np.isnan(errors)])}, which depends on a term that has none.",
        )
    if (errors == 0).any():
        warn("fixed_term", f"The standard error is 0, so there is no test, for {quoted(names[errors == 0])}.")


@method(
    summary="Functions of a fit's coefficients, such as a turning point or a ratio, with delta-method errors.",
    example=Example(
        {"method": "delta", "fit": "$1", "expressions": {"peak": "-experience / (2 * I(experience^2))"}},
        data="AER/CPS1985",
        fits=(
            {"method": "ols", "dataset": "$data", "formula": "log(wage) ~ education + experience + I(experience^2)"},
        ),
    ),
    capabilities=("hypothesis", "delta", "compare", "adjust", "shrink"),
)
def delta(request: DeltaRequest, context: Context) -> Result:
    earlier = context.result(request.fit)
    if is_posterior(earlier):
        repeat_warnings(earlier)
        return posterior_functions(earlier, request.nodes(), request.level)
    estimates = stored_estimates(context, request.fit, "delta")
    derived, jacobian = estimates.functions(request.nodes())
    derived = with_satterthwaite_df(derived, jacobian, context, request.fit)
    repeat_warnings(earlier, estimates.terms_used(jacobian))
    _warn_of_nulls(derived)
    result = estimates_result(derived.terms, derived.values, derived.covariance, request.level)
    result.sample = earlier.sample
    return result
