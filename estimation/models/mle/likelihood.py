"""A caller's log-likelihood as an objective for the optimizer."""

from dataclasses import dataclass

import numpy as np

from estimation.language.rowwise import RowFunction
from estimation.numerics.arrays import Vector
from estimation.numerics.optimize.problem import Quadratic
from estimation.numerics.tolerances import CANCELLATION


@dataclass(frozen=True, eq=False)
class NegativeLogLikelihood:
    rows: RowFunction
    weights: Vector | None = None

    def value(self, point: Vector) -> float:
        values = self.rows.values(point)
        return -float(values.sum() if self.weights is None else values @ self.weights)

    def expand(self, point: Vector) -> Quadratic:
        """In an exact fit ℓ may fall to 0, so its unit has a floor: the effect of rounding the point itself."""
        value, gradient, hessian, magnitude = self.rows.expansion(point, self.weights)
        least = CANCELLATION * np.nansum(np.abs(hessian.diagonal()) * point**2)
        return Quadratic(-value, -gradient, -hessian, magnitude, unit=min(1.0, max(magnitude / self.rows.n, least)))
