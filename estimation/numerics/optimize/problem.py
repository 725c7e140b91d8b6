"""What the optimizer takes and what it returns."""

from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from estimation.numerics.arrays import Mask, Matrix, Vector


@dataclass(frozen=True, eq=False)
class Quadratic:
    """A function's second-order Taylor expansion at a point.

    The function is scaled like a negative log-likelihood, so the inverse of the Hessian is a covariance.
    """

    value: float
    gradient: Vector
    hessian: Matrix
    magnitude: float = 0.0
    """The sum of the absolute terms of the value, which bounds its rounding error."""
    unit: float = 1.0
    """Below 1 where the function is a log-likelihood scaled down by about this factor."""


class Objective(Protocol):
    def value(self, point: Vector) -> float:
        """A value that is not finite makes the point infeasible."""

    def expand(self, point: Vector) -> Quadratic: ...


@dataclass(frozen=True, eq=False)
class Box:
    """Box constraints: a lower and an upper bound for each coordinate, either of which may be infinite."""

    lower: Vector
    upper: Vector

    @classmethod
    def unbounded(cls, size: int) -> "Box":
        return cls(np.full(size, -np.inf), np.full(size, np.inf))

    def clip(self, point: Vector) -> Vector:
        return np.clip(point, self.lower, self.upper)

    def nearest_bounds(self, point: Vector) -> Vector:
        return np.where(point - self.lower <= self.upper - point, self.lower, self.upper)


Status = Literal["minimum", "singular", "diverged", "stalled", "exhausted"]
"""Why a search ended, other than at a `minimum`.

`singular`: the function is flat in some direction. `diverged`: it keeps falling towards a limit that it never reaches.
`stalled`: no step lowers it, although its gradient is not 0. `exhausted`: the iterations ran out.
"""


@dataclass(frozen=True, eq=False)
class OptimizeResult:
    status: Status
    point: Vector
    """A coordinate that is `at_bound` may lie just inside the box, if the function is not finite on the bound."""
    quadratic: Quadratic
    at_bound: Mask
    flagged: Mask
    """The coordinates that cause a status other than `minimum`."""
    decrement: float = 0.0
    """The final Newton decrement g′H⁻¹g: the squared distance to the minimum, in standard errors."""
