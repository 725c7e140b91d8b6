"""Newton's method for a generalized linear model, computed in passes over blocks of rows.

With s the rows' scores and H their curvatures, the step for the coefficients is (X′HX)⁻¹X′s. For a canonical link this
is iteratively reweighted least squares. Fixed effects are concentrated out by weighted demeaning, as in Stammann (2018)
and Correia, Guimarães and Zylkin (2020).
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from estimation.numerics.arrays import Matrix, Vector
from estimation.numerics.fixed_effects.newton_step import effect_steps
from estimation.numerics.fixed_effects.projection import TOLERANCE, FixedEffects, Projection
from estimation.numerics.glm.families import Family
from estimation.numerics.glm.information import InformationSolver
from estimation.numerics.threads import BLOCK_ROWS, over_blocks

PASS_ROWS = 4 * BLOCK_ROWS

MIN_CURVATURE = 1e-150
"""Replaces a curvature that underflows, so that a fixed effect with only such rows keeps a positive weight."""

ROUGH_DEMEANING = 1e-2
"""The demeaning tolerance far from the maximum, where it only affects the speed of convergence."""

SMALL_STEP = 1e-3
"""A step that changes no η by more than this is within the range where the quadratic model holds."""

_MAX_CURVATURE = 1e250
"""Above this the sums of the fixed-effects solver overflow."""

_MIN_CURVATURE_PER_SCORE = 1e-16
"""Where ℓ is a straight line the Newton step is infinite. This floor bounds it."""

_LIKELIHOOD_ROUNDING = 1e-13
"""A relative fall in ℓ that is only rounding, and does not make the line search reject a step."""

_NEGLIGIBLE_STEP = 1e-24
"""A squared error for each row in the fixed effects' step that is only rounding."""

_STARTING_INEXACTNESS = 1e-5
"""The relative squared error allowed in the fixed effects' first step, which starts from a guess."""

_HALVINGS = (0, 1, 2, 3, 4, 6, 8, 11, 14, 18, 24, 32, 40, 50, 64, 100)


@dataclass(frozen=True, eq=False)
class Glm:
    """The data of a model with η = Xb + fixed effects + offset. The columns of x must be linearly independent."""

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
    def score_scale(self) -> float:
        """The typical size of a row's weighted score. It grows with the units of the weights and of a count."""
        weight = 1.0 if self.weights is None else float(self.weights.mean())
        return weight * self.family.score_scale(self.mean_outcome)


class Newton:
    """The current point of the iteration. `compute_step` finds the step from it, and `line_search` takes that step.

    With fixed effects the steps are taken in `within`, which is x minus some combination of their dummies. Every such
    combination gives the same model and an exact gradient, so it is only demeaned again when that speeds convergence.
    """

    def __init__(self, model: Glm, within: Matrix | None = None) -> None:
        self.model, self.n = model, len(model.y)
        if within is None and model.effects is not None:
            within = np.array(model.x, order="F")
            model.effects.weighted(model.weights).demean(within, tolerance=ROUGH_DEMEANING)
        self.within = model.x if within is None else within
        self.information = InformationSolver(self.within)
        self.linear_predictor, self.scores, self.curvatures = (np.zeros(self.n) for _ in range(3))
        self.predictor_step = np.zeros(self.n)
        """The change in each row's η that the full step makes."""
        self._scratch = np.empty(0 if model.effects is None else self.n)
        self.coefficients, self.step = np.zeros((2, model.x.shape[1]))
        self.root = np.empty((0, 0))
        self.value = -np.inf
        self.decrement = np.inf
        """The Newton decrement: the step's squared length in standard errors, and twice the expected gain in ℓ."""
        self.largest_relative_step = np.inf
        """The largest change in any η, relative to that η where it exceeds 1."""
        self.rms_step = np.inf
        """The root mean square of the changes in η, weighted by the curvatures."""
        self.projection: Projection | None = None

    def start_at(self, coefficients: Vector, linear_predictor: Vector | None = None) -> None:
        """Without a linear predictor to go with the coefficients, any fixed effects start at 0."""
        self.coefficients, model, eta = coefficients, self.model, self.linear_predictor
        if linear_predictor is not None:
            eta[:] = linear_predictor
        else:
            over_blocks(lambda rows: np.matmul(model.x[rows], coefficients, out=eta[rows]), self.n, PASS_ROWS)
            if model.offset is not None:
                eta += model.offset
        self.value = self._evaluate()

    def start_from_outcome(self) -> None:
        """Take one step of iteratively reweighted least squares from the means (y + ȳ)/2."""
        model, family = self.model, self.model.family

        def guess(rows: slice) -> None:
            y, h = model.y[rows], self.curvatures[rows]
            mean = (y + model.mean_outcome) / 2
            eta = family.link(mean)
            h[:] = family.expected_curvature(eta) * (1 if model.weights is None else model.weights[rows])
            working = eta + (y - mean) / family.link.slope(eta)
            self.scores[rows] = h * (working if model.offset is None else working - model.offset[rows])

        self.start_at(np.zeros_like(self.coefficients))
        over_blocks(guess, self.n, PASS_ROWS)
        self.compute_step(tolerance=None, inexactness=_STARTING_INEXACTNESS)
        if not self.line_search():
            self.value = self._evaluate()

    def compute_step(self, tolerance: float | None = TOLERANCE, inexactness: float = 0.0) -> None:
        """Find the Newton step, first for the fixed effects and then for the coefficients.

        `within` is demeaned again to `tolerance`, unless that is None. `inexactness` is the relative squared error
        allowed in the step of the fixed effects.
        """
        scores, h, effects_decrement = self.scores, self.curvatures, 0.0
        if self.model.effects is not None:
            if not h.max() < _MAX_CURVATURE:
                self.decrement = np.inf
                return
            self.projection = steps = effect_steps(self.model.effects, h)
            if tolerance is not None:
                self.projection.demean(self.within, tolerance=tolerance)
            negligible = _NEGLIGIBLE_STEP * self.n * self.model.score_scale
            steps.step(scores, inexactness, negligible, out=self.predictor_step)
            explained = np.multiply(h, self.predictor_step, out=self._scratch)
            effects_decrement = float(explained @ self.predictor_step)
            scores = np.subtract(scores, explained, out=self._scratch)
        self.root, whitened = self.information.solve(h, scores)
        self.step, self.decrement = self.root @ whitened, effects_decrement + float(whitened @ whitened)
        largest, curvatures = np.array(over_blocks(self._add_coefficient_step, self.n, PASS_ROWS)).T
        self.largest_relative_step, self.rms_step = largest.max(), np.sqrt(self.decrement / curvatures.sum())

    def line_search(self) -> bool:
        """Take the step, halved until it does not lower ℓ. Returns whether such a step was found."""
        rounding = _LIKELIHOOD_ROUNDING * (abs(self.value) + self.n * self.model.score_scale)
        for halvings in _HALVINGS:
            length = 0.5**halvings
            value = self._evaluate(length)
            if np.isfinite(value) and not value < self.value - rounding:
                over_blocks(partial(self._predictor_after, length, in_place=True), self.n, PASS_ROWS)
                self.value, self.coefficients = value, self.coefficients + length * self.step
                return True
        return False

    def _add_coefficient_step(self, rows: slice) -> tuple[float, float]:
        """Complete `predictor_step` in these rows. Returns its largest relative entry and the sum of the curvatures."""
        change = self.predictor_step[rows]
        if self.model.effects is None:
            np.matmul(self.within[rows], self.step, out=change)
        else:
            change += self.within[rows] @ self.step
        largest = max(change.max(), -change.min())
        if largest > SMALL_STEP and self.decrement < self.model.score_scale:
            largest = (np.abs(change) / np.maximum(np.abs(self.linear_predictor[rows]), 1)).max()
        return largest, self.curvatures[rows].sum()

    def _predictor_after(self, length: float, rows: slice, in_place: bool = False) -> Vector:
        eta, change = self.linear_predictor[rows], self.predictor_step[rows]
        return np.add(eta, change if length == 1 else length * change, eta if in_place else None) if length else eta

    def _evaluate(self, length: float = 0.0) -> float:
        """ℓ after a step of this length. The scores and curvatures are set to their values there."""
        model = self.model

        def block(rows: slice) -> float:
            value, score, curvature = model.family.derivatives(model.y[rows], self._predictor_after(length, rows))
            curvature = np.maximum(curvature, MIN_CURVATURE, out=self.curvatures[rows])
            if curvature.min() < _MIN_CURVATURE_PER_SCORE:
                np.maximum(curvature, _MIN_CURVATURE_PER_SCORE * np.abs(score), out=curvature)
            self.scores[rows] = score
            if model.weights is None:
                return float(value.sum())
            self.scores[rows] *= model.weights[rows]
            curvature *= model.weights[rows]
            return float(value @ model.weights[rows])

        return sum(over_blocks(block, self.n, PASS_ROWS))
