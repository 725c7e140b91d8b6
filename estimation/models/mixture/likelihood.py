"""The likelihood of a normal mixture, with its exact derivatives, for values standardized to variance 1.

A mixture is held as a matrix with three rows: the components' means, standard deviations and weights.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimation.numerics.arrays import Matrix, Vector
from estimation.numerics.optimize.newton import minimize
from estimation.numerics.optimize.problem import Box, Quadratic
from estimation.numerics.threads import over_blocks

MIN_SD = 0.01
"""The likelihood is unbounded as a component shrinks onto one value, so narrower components are ruled out."""


def memberships(values: Vector, mixture: Matrix) -> tuple[Matrix, Vector]:
    """The posterior probability of each component (rows) for each value (columns), and each value's log density."""
    means, sds, weights = mixture[:, :, None]
    logs = np.log(weights / (sds * np.sqrt(2 * np.pi))) - np.square((values - means) / sds) / 2
    highest = logs.max(axis=0)
    shares = np.exp(logs - highest)
    totals = shares.sum(axis=0)
    return shares / totals, highest + np.log(totals)


@dataclass(frozen=True, eq=False)
class MixtureLikelihood:
    """Minus the log-likelihood in the free parameters: the means, the sd or sds, and all weights but the last."""

    values: Vector
    counts: Vector
    components: int
    equal_variances: bool

    @cached_property
    def jacobian(self) -> Matrix:
        """The derivatives of the mixture's entries, taken row by row, with respect to the free parameters."""
        j = self.components
        jacobian = np.eye(3 * j)[:, :-1]
        jacobian[-1, 2 * j :] = -1
        if self.equal_variances:
            jacobian[j : 2 * j, j] = 1
            return np.delete(jacobian, np.s_[j + 1 : 2 * j], axis=1)
        return jacobian

    def mixture(self, point: Vector) -> Matrix:
        mixture = (self.jacobian @ point).reshape(3, -1)
        mixture[2, -1] += 1
        return mixture

    def point(self, mixture: Matrix) -> Vector:
        return np.concatenate([mixture[0], mixture[1, :1] if self.equal_variances else mixture[1], mixture[2, :-1]])

    def value(self, point: Vector) -> float:
        mixture = self.mixture(point)
        sums = over_blocks(
            lambda rows: memberships(self.values[rows], mixture)[1] @ self.counts[rows], len(self.values)
        )
        return -float(sum(sums))

    def scores(self, point: Vector) -> Matrix:
        mixture = self.mixture(point)
        blocks = over_blocks(
            lambda rows: self._density_derivatives(rows, mixture)[1].T @ self.jacobian, len(self.values)
        )
        return np.vstack(blocks)

    def expand(self, point: Vector) -> Quadratic:
        """The Hessian of log f is f″/f minus the outer product of f′/f."""
        mixture, own = self.mixture(point), np.arange(self.components)
        _, sds, weights = mixture

        def sums(rows: slice) -> tuple[Vector, Vector, Matrix]:
            logs, scores, powers = self._density_derivatives(rows, mixture)
            counts = self.counts[rows]
            m0, m1, m2, m3, m4 = (power @ counts for power in powers)
            mean_sd, mean_weight, sd_weight = (m3 - 3 * m1) / sds**2, m1 / sds / weights, (m2 - m0) / sds / weights
            second_derivatives = np.zeros((3, self.components, 3, self.components))
            second_derivatives[:, own, :, own] = np.transpose(
                [
                    [(m2 - m0) / sds**2, mean_sd, mean_weight],
                    [mean_sd, (m4 - 5 * m2 + 2 * m0) / sds**2, sd_weight],
                    [mean_weight, sd_weight, 0 * m0],
                ]
            )
            hessian = second_derivatives.reshape(len(scores), -1) - (scores * counts) @ scores.T
            return np.array([logs @ counts, np.abs(logs) @ counts]), scores @ counts, hessian

        (value, magnitude), gradient, hessian = (
            np.sum(part, 0) for part in zip(*over_blocks(sums, len(self.values)), strict=True)
        )
        return Quadratic(-value, -gradient @ self.jacobian, -self.jacobian.T @ hessian @ self.jacobian, magnitude)

    def maximize(self, mixture: Matrix, max_iterations: int) -> tuple[float, Matrix] | None:
        """Newton's method from this mixture. Returns ℓ and the mixture sorted by mean, or None if it fails."""
        lowest = np.array([[-np.inf], [MIN_SD], [0.0]]).repeat(self.components, axis=1)
        box = Box(self.point(lowest), np.full(self.jacobian.shape[1], np.inf))
        optimum = minimize(self, box.clip(self.point(mixture)), box, max_iterations)
        if optimum.status != "minimum" or optimum.at_bound.any():
            return None
        found = self.mixture(optimum.point)
        return -optimum.quadratic.value, found[:, np.lexsort(found[1::-1])]

    def _density_derivatives(self, rows: slice, mixture: Matrix) -> tuple[Vector, Matrix, list[Matrix]]:
        """log f; f′/f, a row for each entry of the mixture; and the memberships times z⁰ to z⁴."""
        means, sds, weights = mixture[:, :, None]
        shares, logs = memberships(self.values[rows], mixture)
        z, powers = (self.values[rows] - means) / sds, [shares]
        for _ in range(4):
            powers.append(powers[-1] * z)
        return logs, np.vstack([powers[1] / sds, (powers[2] - shares) / sds, shares / weights]), powers
