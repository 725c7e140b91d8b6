"""`hypothesis`: the Wald test of q restrictions h(b) = 0 on a job's estimates, linear or not (Wald, 1943).

    W = h'(JVJ')⁻¹h

J is the Jacobian of h and V the covariance of b. W is χ²(q), or W/q is F(q, df) where the fit uses Student's t.
R: `car::linearHypothesis`. Stata: `test` and `testnl`.
"""

import re
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from estimation.contract.context import Context
from estimation.contract.inference import chi2_test, estimates_result, f_test
from estimation.contract.inherited_warnings import repeat_warnings
from estimation.contract.method import Example, method
from estimation.contract.request import Expression
from estimation.contract.result import Result
from estimation.errors import Problem, quoted
from estimation.language.coefficients import left_less_right
from estimation.language.tree import Node
from estimation.notices import warn
from estimation.numerics.arrays import Matrix
from estimation.numerics.linalg.least_squares import independent_columns
from estimation.postestimation.estimates import Estimates, FunctionsRequest, stored_estimates
from estimation.postestimation.satterthwaite import with_satterthwaite_df

_SPACES = re.compile(r"(`(?:\\`|[^`])+`|(?<=\w) (?=\w))|\s")
"""Matches white space to remove. Its group matches what is kept: a name in backticks, or a space between words."""

_ENOUGH_DF = 30
"""With this many degrees of freedom, critical values hardly depend on their exact number."""


class HypothesisRequest(FunctionsRequest):
    method: Literal["hypothesis"]
    null: Expression | Annotated[list[Expression], Field(min_length=1, max_length=5_000)] = Field(
        description="An equation in the terms, or a list of them to test jointly. One with no `=` means `= 0`."
    )
    test: Literal["f", "chi2"] | None = Field(
        None, description="The form of the test: by default `f` for a fit that uses t, and otherwise `chi2`."
    )

    @property
    def equations(self) -> list[str]:
        return [self.null] if isinstance(self.null, str) else self.null

    def nodes(self) -> dict[str, Node]:
        """Each equation's left side minus its right side, named by its text without spaces."""
        nodes: dict[str, Node] = {}
        for equation in self.equations:
            node, name = left_less_right(equation), _SPACES.sub(r"\1", equation)
            if name in nodes:
                raise Problem("invalid_request", f'{quoted([name])} appears twice in "null". Leave one out.')
            nodes[name] = node
        return nodes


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
        return Problem("not_identified", f"{quoted([name])} contains a term that has no standard error. Leave it out.")
    if clusters:
        return Problem(
            "too_few_clusters",
            f"The covariance of the restrictions is singular: {min(clusters.values()):,} clusters are too few "
            f"to test these {len(errors):,} restrictions. Test fewer at once, or fit with more clusters.",
        )
    return Problem(
        "not_identified",
        "The covariance of the restrictions is singular, so they cannot be tested: the fit is perfect, or it fixes a "
        "combination of them. Leave out those that hold by construction.",
    )


def _warn_of_few_df(distances: Estimates, equations: list[str]) -> None:
    """A joint test under CR2 uses G − 1 degrees of freedom, which is too many if one restriction has far fewer."""
    own_df, joint_df = distances.covariance.term_df, distances.covariance.df
    if own_df is None or joint_df is None or own_df.min() >= min(joint_df / 2, _ENOUGH_DF):
        return
    worst = int(own_df.argmin())
    warn(
        "few_degrees_of_freedom",
        f"The joint test uses {joint_df:g} degrees of freedom, but {quoted([distances.terms[worst]])} alone has only "
        f"{own_df[worst]:.3g}, so the test may reject too often. Test the restrictions one at a time.",
        remedy={"null": equations[worst], "test": None},
    )


@method(
    summary="The Wald test of one or several restrictions, linear or not, on a fit's coefficients.",
    example=Example(
        {"method": "hypothesis", "fit": "$1", "null": ["`gender[male]` = 0", "education = 0.1"]},
        data="AER/CPS1985",
        fits=({"method": "ols", "dataset": "$data", "formula": "log(wage) ~ education + experience + gender"},),
    ),
    capabilities=("hypothesis", "delta", "compare", "adjust"),
)
def hypothesis(request: HypothesisRequest, context: Context) -> Result:
    earlier, estimates = context.result(request.fit), stored_estimates(context, request.fit, "hypothesis")
    df = estimates.covariance.df
    if request.test == "f" and df is None:
        raise Problem("invalid_request", 'This fit uses the normal distribution, so it has no F test. Ask for "chi2".')
    distances, jacobian = estimates.functions(request.nodes())
    _require_independent(distances.terms, jacobian)
    wald, q = distances.covariance.wald(distances.values), len(distances.terms)
    if np.isnan(wald):
        raise _untestable(distances)
    repeat_warnings(earlier, estimates.terms_used(jacobian))
    distances = with_satterthwaite_df(distances, jacobian, context, request.fit)
    if q > 1:
        _warn_of_few_df(distances, request.equations)
    elif distances.covariance.term_df is not None:
        df = float(distances.covariance.term_df[0])
    result = estimates_result(distances.terms, distances.values, distances.covariance, request.level)
    result.sample = earlier.sample
    as_chi2 = df is None or request.test == "chi2"
    result.tests = [chi2_test("wald", wald, q) if as_chi2 else f_test("wald", wald / q, q, df)]
    return result
