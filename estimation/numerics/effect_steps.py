"""Newton's step for absorbed fixed effects."""

import numpy as np

from estimation.numerics.arrays import CodeMatrix, Indices, OutVector, Vector
from estimation.numerics.effects import Projection, reduced_product
from estimation.numerics.jit import kernel
from estimation.numerics.semidefinite import conjugate_gradients
from estimation.numerics.threads import parallel_map, row_blocks

_PARTS, _LEAST_ROWS_TO_SHARE = 4, 100_000
_RIDGE_ROUNDING = 1e4
"""A factored system magnifies the rounding in its singular directions, so less can be asked of it."""


class EffectSteps(Projection):
    """The weights are the rows' curvatures H. Scores are never divided by them, for they may be all but 0."""

    def step(self, scores: Vector, share: float, negligible: float, out: Vector) -> None:
        """Set `out` to Da, where D'HDa = D'scores for the dummies D.

        The squared error left is `share` of that at a = 0, or else `negligible`.
        """
        effects, largest = self.effects, self.effects.largest
        if not self.levels:
            np.take(largest.sum(scores) / self.group_weights, largest.codes, out=out, mode="clip")
            return
        target = np.zeros(self.levels)
        means = _gather(*self._layout, effects.arrange(scores), target)
        arranged = out if largest.is_sorted else np.empty(len(out))
        _spread(*self._layout, self._reduced_solution(target, share, negligible), means, arranged)
        if arranged is not out:
            out[largest.order] = arranged

    def _reduced_solution(self, target: Vector, share: float, negligible: float) -> Vector:
        """Where that accuracy is out of reach, the next Newton step goes on from what was reached."""
        enough = max(share * float(target @ self._by_level_totals(target)), negligible)
        if not self.effects.connects_poorly:
            solution, solved = conjugate_gradients(
                self._product, self._by_level_totals, target, lambda _: enough, False
            )
            if solved:
                return solution
        self.effects.connects_poorly = True
        enough = max(enough, _RIDGE_ROUNDING * negligible)
        return conjugate_gradients(*self._slow_system, target, lambda _: enough, True)[0]

    def _product(self, coefficients: Vector) -> Vector:
        """There is one system to solve, so the threads share its groups."""
        starts, levels, weights, group_weights = self._layout

        def part(groups: slice) -> Vector:
            own = starts[groups.start : groups.stop + 1]
            return reduced_product(own, levels, weights, group_weights[groups], coefficients)

        count, parts = len(group_weights), 1 if len(weights) < _LEAST_ROWS_TO_SHARE else _PARTS
        return np.asarray(sum(parallel_map(part, row_blocks(count, count // parts + 1))))


@kernel
def _gather(
    starts: Indices, levels: CodeMatrix, weights: Vector, group_weights: Vector, scores: Vector, totals: OutVector
) -> Vector:
    """The largest set's own step. What it leaves of the scores is added up by level into `totals`."""
    means = np.empty(len(group_weights))
    for g in range(len(means)):
        start, stop = np.uint64(starts[g]), np.uint64(starts[g + 1])
        mean = 0.0
        for i in range(start, stop):
            mean += scores[i]
        mean /= group_weights[g]
        means[g] = mean
        for i in range(start, stop):
            left = scores[i] - weights[i] * mean
            for j in range(np.uint64(levels.shape[1])):
                totals[np.uint32(levels[i, j])] += left
    return means


@kernel
def _spread(
    starts: Indices,
    levels: CodeMatrix,
    weights: Vector,
    group_weights: Vector,
    coefficients: Vector,
    means: Vector,
    out: OutVector,
) -> None:
    """Each row's sum of the other sets' coefficients, shifted so that the largest set's groups have these means."""
    for g in range(len(means)):
        start, stop = np.uint64(starts[g]), np.uint64(starts[g + 1])
        total = 0.0
        for i in range(start, stop):
            value = 0.0
            for j in range(np.uint64(levels.shape[1])):
                value += coefficients[np.uint32(levels[i, j])]
            out[i] = value
            total += value * weights[i]
        shift = means[g] - total / group_weights[g]
        for i in range(start, stop):
            out[i] += shift
