"""Newton's step for absorbed fixed effects."""

import numpy as np

from estimation.numerics.arrays import Vector
from estimation.numerics.fixed_effects.kernels import gather, spread
from estimation.numerics.fixed_effects.projection import FixedEffects, Projection
from estimation.numerics.fixed_effects.varying_slopes import SlopeProjection, VaryingSlopes
from estimation.numerics.linalg.semidefinite import conjugate_gradients

_RIDGE_ROUNDING = 1e4
"""A factored system magnifies the rounding in its singular directions, so less can be asked of it."""


class EffectSteps(Projection):
    """A projection whose weights are the rows' second derivatives H. Those may be nearly 0, so it never divides by
    them.
    """

    def step(self, scores: Vector, share: float, negligible: float, out: Vector) -> None:
        """Set `out` to Da, where D'HDa = D'scores for the dummies D.

        The squared error left is `share` of that at a = 0, or else `negligible`.
        """
        effects, largest = self.effects, self.effects.largest
        if not self.levels:
            np.take(largest.sum(scores) / self.group_weights, largest.codes, out=out, mode="clip")
            return
        scores, arranged = effects.arrange(scores), out if largest.is_sorted else np.empty(len(out))
        target = np.asarray(sum(self._in_parts(gather, scores, self.levels)))
        self._in_parts(spread, scores, self._reduced_solution(target, share, negligible), arranged)
        if arranged is not out:
            out[largest.order] = arranged

    def _reduced_solution(self, target: Vector, share: float, negligible: float) -> Vector:
        """Where that accuracy is out of reach, the next Newton step goes on from what was reached."""
        allowed_error = max(share * float(target @ self._jacobi_preconditioner(target)), negligible)
        if not self.effects.is_poorly_connected:
            solution, solved = conjugate_gradients(
                self._product, self._jacobi_preconditioner, target, lambda _: allowed_error, False
            )
            if solved:
                return solution
        self.effects.is_poorly_connected = True
        allowed_error = max(allowed_error, _RIDGE_ROUNDING * negligible)
        return conjugate_gradients(*self._preconditioned_system, target, lambda _: allowed_error, True)[0]


def effect_steps(effects: FixedEffects, curvatures: Vector) -> EffectSteps | SlopeProjection:
    return effects.weighted(curvatures) if isinstance(effects, VaryingSlopes) else EffectSteps(effects, curvatures)
