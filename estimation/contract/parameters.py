"""The request fields with which a caller declares parameters, and the errors that explain a failed search."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator
from scipy.linalg import solve_triangular

from estimation.contract.request import Expression, Options
from estimation.covariance.matrix import Covariance
from estimation.errors import Problem, quoted
from estimation.notices import warn
from estimation.numerics.arrays import Mask, Matrix, Vector
from estimation.numerics.optimize.problem import Box, OptimizeResult

Progress = Callable[[int, int | None, str], None]


def no_progress(done: int, total: int | None, stage: str) -> None:
    """Stands in for `Context.progress` where nobody watches, as in a bootstrap replicate."""


class Parameter(Options):
    start: float = Field(description="Where the search begins.")
    lower: float | None = Field(None, description="The least value allowed.")
    upper: float | None = Field(None, description="The greatest value allowed.")

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        lower, upper = self.bounds
        if lower >= upper:
            raise ValueError('"lower" must be less than "upper"; write a known value as a number or a definition')
        if not lower <= self.start <= upper:
            raise ValueError(f"the start {self.start:g} lies outside the bounds, from {lower:g} to {upper:g}")
        return self

    @property
    def bounds(self) -> tuple[float, float]:
        return -np.inf if self.lower is None else self.lower, np.inf if self.upper is None else self.upper


Parameters = Annotated[
    dict[
        Annotated[str, Field(min_length=1)],
        Annotated[
            Parameter,
            BeforeValidator(
                lambda given: given if isinstance(given, dict) else {"start": given},
                json_schema_input_type=float | Parameter,
            ),
        ],
    ],
    Field(
        min_length=1,
        max_length=1_000,
        description="Name to a start, or to `{start, lower, upper}`. These are the terms, in order.",
    ),
]
Definitions = Annotated[
    dict[str, Expression],
    Field(max_length=1_000, description="Named expressions, in order. They may hold parameters."),
]
Null = Annotated[
    Annotated[list[Expression], Field(min_length=1)] | None,
    BeforeValidator(
        lambda given: [given] if isinstance(given, str) else given,
        json_schema_input_type=Expression | list[Expression] | None,
    ),
    Field(description="Restrictions to test together, such as `b = 1 - a`: one, or a list."),
]
MaxIterations = Annotated[int, Field(ge=1, le=100_000, description="The most iterations that a search may take.")]


@dataclass(frozen=True, eq=False)
class ParameterSpace:
    """The coordinates in which the optimizer works. The parameters at a point, such as `start`, are `axes @ point`."""

    names: list[str]
    start: Vector
    box: Box
    axes: Matrix

    @classmethod
    def of(cls, parameters: Mapping[str, Parameter]) -> "ParameterSpace":
        lower, upper = np.array([each.bounds for each in parameters.values()], float).T
        start = np.array([each.start for each in parameters.values()], float)
        return cls(list(parameters), start, Box(lower, upper), np.eye(len(start)))

    def coordinates(self, parameters: Vector) -> Vector:
        """The point that gives these parameters. A parameter that is its own coordinate keeps its exact value."""
        point, rotated = parameters.copy(), (self.axes != np.eye(len(parameters))).any(axis=1)
        if rotated.any():
            rows = self.axes[rotated]
            point[rotated] = solve_triangular(rows[:, rotated], point[rotated] - rows[:, ~rotated] @ point[~rotated])
        return point

    def named(self, which: Mask) -> str:
        return quoted([name for name, chosen in zip(self.names, which, strict=True) if chosen], most=20)

    def solution(self, optimum: OptimizeResult) -> Vector:
        """The coordinates of the estimates, with those at a bound set exactly to it."""
        return np.where(optimum.at_bound, self.box.nearest_bounds(optimum.point), optimum.point)

    def require_optimum(self, optimum: OptimizeResult, goal: str) -> OptimizeResult:
        """Refuse a search that did not end at a minimum. `goal` reads like "maximum of the likelihood"."""
        if optimum.status == "minimum":
            return optimum
        names = self.named(optimum.flagged)
        ended = ", ".join(f"{value:.6g}" for value in (self.axes @ optimum.point)[optimum.flagged][:20])
        if optimum.status == "singular":
            raise Problem(
                "not_identified",
                f"The data do not determine {names}: there is no curvature in some direction at the {goal} (near "
                f"{ended}). Remove or fix a parameter that others can stand in for, center columns that are far from "
                "0, or try other starts. A parameter that enters only through abs() or a condition has no curvature.",
            )
        causes = {
            "diverged": f"the fit keeps improving as {names} run off (past {ended}), as when a regressor predicts the "
            "outcome perfectly. Bound these parameters or take them out",
            "stalled": f"the search got stuck with {names} at {ended}, where the slope is not 0. There may be no "
            "finite optimum, or a kink or a jump. Check the expression and the bounds, or try other starts",
            "exhausted": f'{names} were still moving (at {ended}) when the iterations ran out. Raise "max_iterations", '
            "try other starts, or check that an optimum exists",
        }
        raise Problem("not_converged", f"No {goal} was found: {causes[optimum.status]}.")

    def warn_of_bounds(self, at_bound: Mask) -> None:
        if at_bound.any():
            warn(
                "at_bound",
                f"{self.named(at_bound)} ended on a bound, so there is no standard error, test or interval for "
                f"{'it' if at_bound.sum() == 1 else 'them'}. The other standard errors take the bound as known.",
            )


def with_fixed_parameters(covariance: Covariance, known: Mask) -> Covariance:
    """Extend the covariance of the free parameters to all of them, with null entries for those taken as `known`."""
    if known.all():
        return replace(covariance, bread=np.full((len(known), 1), np.nan), meat=np.eye(1))
    bread = np.full((len(known), covariance.bread.shape[1]), np.nan)
    bread[~known] = covariance.bread
    return replace(covariance, bread=bread)


def stored_estimates(rows: Sequence[Mapping[str, float]]) -> Vector:
    return np.array([row["estimate"] for row in rows], float)
