"""Maximum likelihood for a generalized linear model, on plain arrays. R: `glm.fit`, `fixest::feglm.fit`.

Newton's method also does most of the work of ruling out separation. Along a separating combination z of the regressors
the slope of ℓ is Σ|score·z|. So where the gradient vanishes, z is 0 in every row whose score is not tiny, and only the
remaining rows need to be checked.

Thresholds on the Newton decrement are in units of `Glm.score_scale`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from estimation.errors import Problem
from estimation.numerics.arrays import Matrix, Vector
from estimation.numerics.fixed_effects.projection import TOLERANCE, Projection
from estimation.numerics.glm.information import InformationSolver
from estimation.numerics.glm.newton import MIN_CURVATURE, PASS_ROWS, ROUGH_DEMEANING, SMALL_STEP, Glm, Newton
from estimation.numerics.threads import over_blocks

_CONVERGED = 1e-16
"""The decrement of a step of 1e-8 standard errors."""

_ROUNDING_DECREMENT = 1e-10
"""A decrement below this that has stopped falling is limited by rounding, and counts as convergence."""

_NEARLY_CONVERGED = 1e-6
"""From this decrement on, the fixed effects are demeaned exactly."""

_PLATEAU_DECREMENT, _PLATEAU_STEP = 1e-5, 1e-2
"""A smaller decrement with a larger step in η means that ℓ has leveled off while η has not: a sign of separation."""

_TINY_SCORE = 1e-4
"""Only rows with a smaller score, in units of `Glm.score_scale`, can be separated once the gradient vanishes."""

_FINAL_STEP = 1e-6
"""A last step that changes η by less than this is added without evaluating ℓ again."""

_INTERIM_DEMEANING = 1e-3
"""The demeaning tolerance between the first steps and the last."""

_MIN_INEXACTNESS, _MAX_INEXACTNESS = 1e-10, 1e-4
"""The range of the relative squared error in the fixed effects' step, which shrinks with the step (inexact Newton)."""

_MAX_FLAT_STEPS = 25
_PILOT_DIVISOR, _MIN_PILOT_ROWS, _MAX_PILOT_STEPS = 32, 4_000, 12
_FEW_ROWS = 20_000


@dataclass(frozen=True, eq=False)
class Maximum:
    coefficients: Vector
    linear_predictor: Vector
    scores: Vector
    """Each row's dℓ/dη, times its weight."""
    within: Matrix
    """x net of the fixed effects, as weighted by the information. Row i's gradient is `within[i] * scores[i]`."""
    root: Matrix
    """This times its transpose is the inverse of the information about the coefficients."""
    projection: Projection | None
    iterations: int
    value: float
    """ℓ, up to a term that does not depend on η."""
    curvatures: Vector
    """Each row's −d²ℓ/dη², times its weight."""


class Separated(Exception):
    """No maximum exists. `rows` marks rows that can be fitted perfectly, by means of the `columns` and any effects."""

    def __init__(self, rows: np.ndarray, columns: list[int]) -> None:
        self.rows, self.columns = rows, columns


def maximize(
    model: Glm,
    max_iterations: int = 1000,
    start: Vector | None = None,
    within: Matrix | None = None,
    progress: Callable[[int], None] = lambda iteration: None,
    start_predictor: Vector | None = None,
    may_be_separated: bool = True,
) -> Maximum:
    """Raises `Separated`, or the problem `not_converged`.

    `start` holds starting values for the coefficients. Under fixed effects it is used only together with
    `start_predictor`, the matching η. `within` is x net of the fixed effects, if that is at hand; it is overwritten.
    `may_be_separated` is False where an earlier fit of the same rows has ruled separation out.
    """
    with np.errstate(all="ignore"):
        newton = _initialize(model, start, within, start_predictor)
        check = partial(_check_separation, newton) if may_be_separated else lambda: None
        iterations, converged = _iterate(newton, max_iterations, progress, check)
        if converged or model.effects is None or newton.n <= _FEW_ROWS or iterations < max_iterations:
            check()
    if not converged:
        raise not_converged(iterations, max_iterations)
    if newton.largest_relative_step < _FINAL_STEP:
        newton.coefficients = newton.coefficients + newton.step
        newton.linear_predictor += newton.predictor_step
    point = (newton.coefficients, newton.linear_predictor, newton.scores, newton.within, newton.root, newton.projection)
    return Maximum(*point, iterations, newton.value, newton.curvatures)


def not_converged(iterations: int, max_iterations: int) -> Problem:
    stalled = iterations < max_iterations
    remedy = "Look for extreme values in the data and the offset" if stalled else 'Raise "max_iterations"'
    return Problem(
        "not_converged", f"The maximum of the likelihood was not reached by iteration {iterations:,}. {remedy}."
    )


def with_expected_information(model: Glm, maximum: Maximum) -> Maximum:
    """The same maximum, with `root`, `within` and `curvatures` from the expected (Fisher) information."""
    curvatures = np.maximum(model.family.expected_curvature(maximum.linear_predictor), MIN_CURVATURE)
    if model.weights is not None:
        curvatures *= model.weights
    within, projection = maximum.within, None
    if model.effects is not None:
        projection = model.effects.weighted(curvatures)
        projection.demean(within := np.array(within, order="F"))
    root = InformationSolver(within).solve(curvatures, maximum.scores)[0]
    return replace(maximum, within=within, root=root, projection=projection, curvatures=curvatures)


def row_total(model: Glm, values: Callable[[slice], Vector]) -> float:
    """The weighted sum of what `values` gives for each block of rows."""

    def block(rows: slice) -> float:
        return float(values(rows).sum() if model.weights is None else values(rows) @ model.weights[rows])

    return sum(over_blocks(block, len(model.y), PASS_ROWS))


def _initialize(model: Glm, start: Vector | None, within: Matrix | None, predictor: Vector | None = None) -> Newton:
    """Start from the given values or from a pilot fit, if the maximum is near them, and otherwise from the outcome."""
    newton = Newton(model, within)
    if start is not None and predictor is not None:
        newton.start_at(start, predictor)
        newton.compute_step(tolerance=_INTERIM_DEMEANING, inexactness=_MAX_INEXACTNESS)
        if np.isfinite(newton.value + newton.decrement):
            return newton
    elif model.effects is None and (start := _pilot(model) if start is None else start) is not None:
        newton.start_at(start)
        newton.compute_step()
        if np.isfinite(newton.value) and newton.rms_step < 0.5:
            return newton
    newton.start_from_outcome()
    newton.compute_step(tolerance=ROUGH_DEMEANING, inexactness=_MAX_INEXACTNESS)
    return newton


def _pilot(model: Glm) -> Vector | None:
    """Starting values from a small random subsample of a large table, which save passes over all of its rows."""
    n, k = model.x.shape
    if n // _PILOT_DIVISOR < max(_MIN_PILOT_ROWS, 100 * k):
        return None
    rows = np.sort(np.random.default_rng(0).integers(n, size=n // _PILOT_DIVISOR))
    weights, offset = (None if values is None else values[rows] for values in (model.weights, model.offset))
    part = replace(model, x=model.x.T.take(rows, axis=1).T, y=model.y[rows], weights=weights, offset=offset)
    newton = _initialize(part, None, None)
    for _ in range(_MAX_PILOT_STEPS):
        if newton.decrement < part.score_scale and newton.largest_relative_step < 0.1:
            return newton.coefficients + newton.step
        if not newton.line_search():
            break
        newton.compute_step()
    return None


def _iterate(
    newton: Newton, max_iterations: int, progress: Callable[[int], None], on_plateau: Callable[[], None]
) -> tuple[int, bool]:
    """Returns the number of steps and whether they converged. `on_plateau` is called if ℓ levels off and η does not."""
    scale, previous = newton.model.score_scale, np.inf
    is_exact, saw_plateau, flat_steps, drift = newton.model.effects is None, False, 0, 0.0
    for iteration in range(max_iterations + 1):
        progress(iteration)
        decrement = newton.decrement
        if not np.isfinite(decrement):
            break
        at_rounding = 0.9 * previous < decrement <= _ROUNDING_DECREMENT * scale
        if decrement <= _CONVERGED * min(scale, 1) or at_rounding:
            if not is_exact:
                newton.compute_step()
                is_exact = True
            if newton.decrement <= max(_CONVERGED * min(scale, 1), 4 * decrement):
                flat_steps += 1
                is_small = newton.largest_relative_step < SMALL_STEP
                if is_small or flat_steps > _MAX_FLAT_STEPS or iteration == max_iterations:
                    return iteration, True
        is_plateau = 0.1 * previous < decrement < _PLATEAU_DECREMENT * scale
        if is_plateau and newton.largest_relative_step > _PLATEAU_STEP and not saw_plateau:
            saw_plateau = True
            on_plateau()
        if iteration == max_iterations or not newton.line_search():
            break
        drift += newton.rms_step  # how far η has moved since x was last demeaned
        is_exact = newton.model.effects is None or decrement < _NEARLY_CONVERGED * scale
        is_stale = drift > 0.05 or decrement > 0.01 * previous
        tolerance = TOLERANCE if is_exact else _INTERIM_DEMEANING if is_stale else None
        drift, previous = (drift if tolerance is None else 0.0), decrement
        newton.compute_step(tolerance, float(np.clip(newton.rms_step**2 / 10, _MIN_INEXACTNESS, _MAX_INEXACTNESS)))
    return iteration, False


def _check_separation(newton: Newton) -> None:
    model, family = newton.model, newton.model.family
    tiny = _TINY_SCORE * model.score_scale + 100 * newton.decrement
    candidates = np.flatnonzero(~((newton.scores >= tiny) | (newton.scores <= -tiny)))
    if (own_signs := family.signs(model.y[candidates])).any():
        from estimation.numerics.glm.separation import find_separation

        signs = np.zeros(newton.n, np.int8)
        signs[candidates] = own_signs
        guess = newton.linear_predictor if model.offset is None else newton.linear_predictor - model.offset
        if found := find_separation(model.x, signs, guess, model.effects, every_row=family.drops_separated_rows):
            raise Separated(*found)
