"""What an optimizer takes and what it gives."""

from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from estimation.numerics.arrays import Mask, Matrix, Vector


@dataclass(frozen=True, eq=False)
class Quadratic:
    """A function near a point. It is scaled like minus a log-likelihood: the Hessian's inverse is a covariance."""

    value: float
    gradient: Vector
    hessian: Matrix
    magnitude: float = 0.0
    """The sum of the absolute terms of the value, which says how much of it is rounding."""
    unit: float = 1.0
    """Below 1 where the function is a log-likelihood scaled down by about this factor."""


class Objective(Protocol):
    def value(self, point: Vector) -> float:
        """A value that is not finite rules the point out."""

    def expand(self, point: Vector) -> Quadratic: ...


@dataclass(frozen=True, eq=False)
class Box:
    lower: Vector
    upper: Vector

    @classmethod
    def unbounded(cls, size: int) -> "Box":
        return cls(np.full(size, -np.inf), np.full(size, np.inf))

    def clip(self, point: Vector) -> Vector:
        return np.clip(point, self.lower, self.upper)

    def nearest_bounds(self, point: Vector) -> Vector:
        return np.where(point - self.lower <= self.upper - point, self.lower, self.upper)


Verdict = Literal["minimum", "singular", "runaway", "stalled", "exhausted"]
"""`singular`: the function is flat in some direction. `runaway`: it keeps falling towards a limit that it never
reaches. `stalled`: no step lowers it, although its gradient is not 0. `exhausted`: the iterations ran out."""


@dataclass(frozen=True, eq=False)
class Outcome:
    verdict: Verdict
    point: Vector
    """A coordinate that is `at_bound` may lie a negligible distance inside, where the bound itself has no value."""
    quadratic: Quadratic
    at_bound: Mask
    culprits: Mask
    """The coordinates that a verdict other than `minimum` is about."""
