"""Newton's method for an index model, in passes over blocks of rows."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from estimation.numerics.arrays import Matrix, Vector
from estimation.numerics.fixed_effects.newton_step import EffectSteps
from estimation.numerics.fixed_effects.projection import TOLERANCE, FixedEffects
from estimation.numerics.glm.families import Family
from estimation.numerics.glm.information import Information
from estimation.numerics.threads import BLOCK_ROWS, over_blocks

PASS_ROWS = 4 * BLOCK_ROWS
LEAST_CURVATURE = 1e-150
"""Stands for a curvature that underflows, so that a fixed effect with only such rows keeps a weight."""

_MOST_CURVATURE = 1e250
_HALVINGS = (0, 1, 2, 3, 4, 6, 8, 11, 14, 18, 24, 32, 40, 50, 64, 100)


@dataclass(frozen=True, eq=False)
class Glm:
    """The data of a model with η = Xb + fixed effects + offset. No column of x may be collinear with the rest."""

    family: Family
    x: Matrix
    y: Vector
    weights: Vector | None = None
    offset: Vector | None = None
    effects: FixedEffects | None = None

    @cached_property
    def mean_outcome(self) -> float:
        return float(self.y.mean() if self.weights is None else self.weights @ self.y / self.weights.sum())

    @cached_property
    def unit(self) -> float:
        """About the size of a row's score, which grows with the units of the weights and of a count."""
        weight = 1.0 if self.weights is None else float(self.weights.mean())
        return weight * (min(self.mean_outcome, 1 - self.mean_outcome) if self.family.is_binary else self.mean_outcome)


class Newton:
    """A point, with the step from it. `aim` finds the step and `advance` takes it.

    With fixed effects the steps are in `within`, which is x less some combination of their dummies. Any combination
    gives the same model and an exact gradient, so it is only brought up to date when that speeds convergence.
    """

    def __init__(self, model: Glm, within: Matrix | None = None) -> None:
        self.model, self.n = model, len(model.y)
        if within is None and model.effects is not None:
            model.effects.weighted(model.weights).demean(within := np.array(model.x, order="F"), tolerance=1e-2)
        self.within = model.x if within is None else within
        self.information = Information(self.within)
        self.index, self.scores, self.curvatures, self.change = (np.zeros(self.n) for _ in range(4))
        self._scratch = np.empty(0 if model.effects is None else self.n)
        self.coefficients, self.step = np.zeros((2, model.x.shape[1]))
        self.root = np.empty((0, 0))
        self.value = -np.inf
        self.decrement = np.inf
        """The step's squared length in standard errors, which is twice the gain in ℓ that it promises."""
        self.reach = np.inf
        """The most that the step changes any η, relative to that η where it exceeds 1."""
        self.stride = np.inf
        """The root mean square of its changes, weighted by the curvatures."""
        self.projection: EffectSteps | None = None

    def start_at(self, coefficients: Vector) -> None:
        """With any fixed effects at 0."""
        self.coefficients = coefficients
        over_blocks(lambda rows: np.matmul(self.model.x[rows], coefficients, out=self.index[rows]), self.n, PASS_ROWS)
        if self.model.offset is not None:
            self.index += self.model.offset
        self.value = self._evaluate()

    def start_from_outcome(self) -> None:
        """Aim from each row's own guess at its η, which lies outside the model, and step from η = offset."""
        model, family = self.model, self.model.family

        def guess(rows: slice) -> None:
            y, h = model.y[rows], self.curvatures[rows]
            mean = (y + model.mean_outcome) / 2
            index = family.index_of(mean)
            h[:] = family.expected_curvature(index) * (1 if model.weights is None else model.weights[rows])
            working = index + (y - mean) / family.link.slope(index)
            self.scores[rows] = h * (working if model.offset is None else working - model.offset[rows])

        self.start_at(np.zeros_like(self.coefficients))
        over_blocks(guess, self.n, PASS_ROWS)
        self.aim(tolerance=None, share=1e-5)
        if not self.advance():
            self.value = self._evaluate()

    def aim(self, tolerance: float | None = TOLERANCE, share: float = 0.0) -> None:
        """Find the step: first the fixed effects', then the coefficients'.

        `within` is demeaned afresh to `tolerance`, unless that is None. The effects' step may miss by `share`, squared.
        """
        scores, h, gained = self.scores, self.curvatures, 0.0
        if self.model.effects is not None:
            if not h.max() < _MOST_CURVATURE:
                self.decrement = np.inf
                return
            self.projection = EffectSteps(self.model.effects, h)
            if tolerance is not None:
                self.projection.demean(self.within, tolerance=tolerance)
            self.projection.step(scores, share, 1e-24 * self.n * self.model.unit, out=self.change)
            explained = np.multiply(h, self.change, out=self._scratch)
            gained = float(explained @ self.change)
            scores = np.subtract(scores, explained, out=self._scratch)
        self.root, whitened = self.information.solve(h, scores)
        self.step, self.decrement = self.root @ whitened, gained + float(whitened @ whitened)
        reaches, totals = np.array(over_blocks(self._spread_step, self.n, PASS_ROWS)).T
        self.reach, self.stride = reaches.max(), np.sqrt(self.decrement / totals.sum())

    def advance(self) -> bool:
        """Take the step, or as much of it as does not lower ℓ. Say whether there was any."""
        rounding = 1e-13 * (abs(self.value) + self.n * self.model.unit)
        for halvings in _HALVINGS:
            share = 0.5**halvings
            value = self._evaluate(share)
            if np.isfinite(value) and not value < self.value - rounding:
                over_blocks(partial(self._index_along, share, in_place=True), self.n, PASS_ROWS)
                self.value, self.coefficients = value, self.coefficients + share * self.step
                return True
        return False

    def _spread_step(self, rows: slice) -> tuple[float, float]:
        change = self.change[rows]
        if self.model.effects is None:
            np.matmul(self.within[rows], self.step, out=change)
        else:
            change += self.within[rows] @ self.step
        reach = max(change.max(), -change.min())
        if reach > 1e-3 and self.decrement < self.model.unit:
            reach = (np.abs(change) / np.maximum(np.abs(self.index[rows]), 1)).max()
        return reach, self.curvatures[rows].sum()

    def _index_along(self, share: float, rows: slice, in_place: bool = False) -> Vector:
        index, change = self.index[rows], self.change[rows]
        return np.add(index, change if share == 1 else share * change, index if in_place else None) if share else index

    def _evaluate(self, share: float = 0.0) -> float:
        """ℓ at that share of the step, leaving the scores and curvatures there."""
        model = self.model

        def block(rows: slice) -> float:
            value, score, curvature = model.family.derivatives(model.y[rows], self._index_along(share, rows))
            curvature = np.maximum(curvature, LEAST_CURVATURE, out=self.curvatures[rows])
            if curvature.min() < 1e-16:  # where ℓ is a straight line, Newton's step would have no end
                np.maximum(curvature, 1e-16 * np.abs(score), out=curvature)
            self.scores[rows] = score
            if model.weights is None:
                return float(value.sum())
            self.scores[rows] *= model.weights[rows]
            curvature *= model.weights[rows]
            return float(value @ model.weights[rows])

        return sum(over_blocks(block, self.n, PASS_ROWS))
