"""`hypothesis`: the Wald test of restrictions on a job's estimates, linear or not."""

import re
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from estimation.contract.context import Context
from estimation.contract.inference import chi2_test, estimates_result, f_test
from estimation.contract.method import Example, method
from estimation.contract.request import Expression, FitRequest, Preview
from estimation.contract.result import Result
from estimation.errors import Problem, quoted
from estimation.language.coefficients import left_less_right
from estimation.language.tree import Node
from estimation.numerics.arrays import Matrix
from estimation.numerics.linalg.least_squares import independent_columns
from estimation.postestimation.estimates import Estimates, frequentist_request, stored_estimates

_SPACES = re.compile(r"(`(?:\\`|[^`])+`|(?<=\w) (?=\w))|\s")
"""Its group matches what stays as it is: a name in backticks, and the space between two words."""


class HypothesisRequest(FitRequest):
    method: Literal["hypothesis"]
    null: Expression | Annotated[list[Expression], Field(min_length=1, max_length=5_000)] = Field(
        description="An equation in the terms, or a list of them to test jointly. One with no `=` means `= 0`."
    )
    test: Literal["f", "chi2"] | None = Field(
        None, description="The form of the test: by default `f` for a fit that uses t, and otherwise `chi2`."
    )

    def nodes(self) -> dict[str, Node]:
        """Each equation's left less its right, under its text without spaces."""
        nodes: dict[str, Node] = {}
        for equation in [self.null] if isinstance(self.null, str) else self.null:
            node, name = left_less_right(equation), _SPACES.sub(r"\1", equation)
            if name in nodes:
                raise Problem("invalid_request", f'{quoted([name])} stands twice in "null". Leave one out.')
            nodes[name] = node
        return nodes

    def check(self, preview: Preview) -> None:
        frequentist_request(preview, self.fit, "hypothesis")
        self.nodes()


def _require_independent(names: list[str], jacobian: Matrix) -> None:
    """The Jacobian must have full row rank. Its rows and columns are first balanced, so that units do not matter."""
    for name, slopes in zip(names, jacobian, strict=True):
        if not slopes.any():
            raise Problem(
                "invalid_request",
                f"{quoted([name])} does not change with any coefficient at the estimates, so it restricts nothing. "
                'Write an equation in the terms, with a single "=".',
            )
    balanced = jacobian[:, jacobian.any(axis=0)]
    for axis in (1, 0) * 4:
        balanced = balanced / np.abs(balanced).max(axis=axis, keepdims=True)
    kept = set(independent_columns(balanced.T).tolist())
    if redundant := [name for j, name in enumerate(names) if j not in kept]:
        raise Problem(
            "invalid_request",
            f"{quoted(redundant[:1])} repeats or contradicts the restrictions before it. Leave it out.",
        )


def _untestable(distances: Estimates) -> Problem:
    errors, clusters = distances.covariance.std_errors, distances.covariance.options.get("clusters")
    if np.isnan(errors).any():
        name = distances.terms[int(np.isnan(errors).argmax())]
        return Problem("not_identified", f"{quoted([name])} holds a term that has no standard error. Leave it out.")
    if clusters:
        return Problem(
            "too_few_clusters",
            f"The covariance of the restrictions is singular: {min(clusters.values()):,} clusters do not tell enough "
            f"to test these {len(errors):,}. Test fewer at once, or fit with more clusters.",
        )
    return Problem(
        "not_identified",
        "The covariance of the restrictions is singular, so they cannot be tested: the fit is perfect, or it fixes a "
        "combination of them. Leave out those that hold by construction.",
    )


@method(
    summary="The Wald test of one or several restrictions, linear or not, on a fit's coefficients.",
    example=Example(
        {"method": "hypothesis", "fit": "$1", "null": ["education = 0.1", "`gender[male]` = 0"]},
        data="AER/CPS1985",
        fits=({"method": "ols", "dataset": "$data", "formula": "log(wage) ~ education + experience + gender"},),
    ),
    capabilities=("hypothesis", "delta", "compare"),
)
def hypothesis(request: HypothesisRequest, context: Context) -> Result:
    earlier, estimates = context.result(request.fit), stored_estimates(context, request.fit, "hypothesis")
    df = estimates.covariance.df
    if request.test == "f" and df is None:
        raise Problem("invalid_request", 'This fit uses the normal distribution, so it has no F test. Ask for "chi2".')
    distances, jacobian = estimates.functions(request.nodes(), earlier.dropped_terms)
    _require_independent(distances.terms, jacobian)
    wald, q = distances.covariance.wald(distances.values), len(distances.terms)
    if np.isnan(wald):
        raise _untestable(distances)
    result = estimates_result(distances.terms, distances.values, distances.covariance, request.level)
    result.sample = earlier.sample
    as_chi2 = df is None or request.test == "chi2"
    result.tests = [chi2_test("wald", wald, q) if as_chi2 else f_test("wald", wald / q, q, df)]
    return result
