"""Maximum likelihood for binary and count outcomes, on plain arrays.

Newton's method also does most of the work of ruling out separation. Along a separating z the slope of ℓ is Σ|score·z|,
so where the gradient vanishes, z is 0 on every row whose score is not tiny. Only the other rows need a second look.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from estimation.errors import Problem
from estimation.numerics.arrays import Matrix, Vector
from estimation.numerics.fixed_effects.projection import TOLERANCE, Projection
from estimation.numerics.glm.information import Information
from estimation.numerics.glm.newton import LEAST_CURVATURE, PASS_ROWS, Glm, Newton
from estimation.numerics.threads import over_blocks

_CONVERGED = 1e-16
"""A step of 1e-8 standard errors, squared."""

_MOST_FLAT_STEPS = 25
_PILOT_SHARE, _LEAST_PILOT_ROWS = 32, 4_000
_FEW_ROWS = 20_000


@dataclass(frozen=True, eq=False)
class Maximum:
    coefficients: Vector
    index: Vector
    scores: Vector
    """Each row's dℓ/dη, times its weight."""
    within: Matrix
    """x net of the fixed effects, as weighted by the information. Row i's gradient is `within[i] * scores[i]`."""
    root: Matrix
    """This times its transpose is the inverse of the information about the coefficients."""
    projection: Projection | None
    iterations: int
    value: float
    """ℓ, but for any term that does not depend on η."""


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
) -> Maximum:
    """Raises `Separated`, or the problem `not_converged`.

    `start` is a guess at the coefficients. `within` is x net of the fixed effects, where that is at hand to overwrite.
    """
    with np.errstate(all="ignore"):
        newton = _started(model, start, within)
        iterations, converged = _climb(newton, max_iterations, progress, lambda: _refuse_separation(newton))
        if converged or model.effects is None or newton.n <= _FEW_ROWS or iterations < max_iterations:
            _refuse_separation(newton)
    if not converged:
        stopped = iterations < max_iterations
        remedy = "Look for extreme values in the data and the offset" if stopped else 'Raise "max_iterations"'
        raise Problem(
            "not_converged", f"The maximum of the likelihood was not reached by iteration {iterations:,}. {remedy}."
        )
    if newton.reach < 1e-6:
        newton.coefficients = newton.coefficients + newton.step
        newton.index += newton.change
    at = (newton.coefficients, newton.index, newton.scores, newton.within, newton.root, newton.projection)
    return Maximum(*at, iterations, newton.value)


def expected_root(model: Glm, maximum: Maximum) -> Matrix:
    """Like `Maximum.root`, for the expected information."""
    curvatures = np.maximum(model.family.expected_curvature(maximum.index), LEAST_CURVATURE)
    if model.weights is not None:
        curvatures *= model.weights
    within = maximum.within
    if model.effects is not None:
        model.effects.weighted(curvatures).demean(within := np.array(within, order="F"))
    return Information(within).solve(curvatures, maximum.scores)[0]


def row_total(model: Glm, values: Callable[[slice], Vector]) -> float:
    """The weighted sum of what `values` gives for each block of rows."""

    def block(rows: slice) -> float:
        return float(values(rows).sum() if model.weights is None else values(rows) @ model.weights[rows])

    return sum(over_blocks(block, len(model.y), PASS_ROWS))


def _started(model: Glm, start: Vector | None, within: Matrix | None) -> Newton:
    """Aimed from `start`, or from a pilot fit, if the maximum seems near. Otherwise from a guess by the outcome."""
    newton = Newton(model, within)
    if model.effects is None and (start := _pilot(model) if start is None else start) is not None:
        newton.start_at(start)
        newton.aim()
        if np.isfinite(newton.value) and newton.stride < 0.5:
            return newton
    newton.start_from_outcome()
    newton.aim(tolerance=1e-2, share=1e-4)
    return newton


def _pilot(model: Glm) -> Vector | None:
    """Estimates from a small share of many rows, which save passes over them all."""
    n, k = model.x.shape
    if n // _PILOT_SHARE < max(_LEAST_PILOT_ROWS, 100 * k):
        return None
    rows = np.sort(np.random.default_rng(0).integers(n, size=n // _PILOT_SHARE))
    weights, offset = (None if values is None else values[rows] for values in (model.weights, model.offset))
    part = replace(model, x=model.x.T.take(rows, axis=1).T, y=model.y[rows], weights=weights, offset=offset)
    newton = _started(part, None, None)
    for _ in range(12):
        if newton.decrement < part.unit and newton.reach < 0.1:
            return newton.coefficients + newton.step
        if not newton.advance():
            break
        newton.aim()
    return None


def _climb(
    newton: Newton, max_iterations: int, progress: Callable[[int], None], on_doubt: Callable[[], None]
) -> tuple[int, bool]:
    """The steps taken, and whether they reached the maximum. `on_doubt` is called if ℓ levels off and η does not."""
    unit, previous = newton.model.unit, np.inf
    exact, doubted, flat_steps, drift = newton.model.effects is None, False, 0, 0.0
    for iteration in range(max_iterations + 1):
        progress(iteration)
        decrement = newton.decrement
        if not np.isfinite(decrement):
            break
        at_rounding = 0.9 * previous < decrement <= 1e-10 * unit
        if decrement <= _CONVERGED * min(unit, 1) or at_rounding:
            if not exact:
                newton.aim()
                exact = True
            if newton.decrement <= max(_CONVERGED * min(unit, 1), 4 * decrement):
                flat_steps += 1
                if newton.reach < 1e-3 or flat_steps > _MOST_FLAT_STEPS or iteration == max_iterations:
                    return iteration, True
        if decrement < 1e-5 * unit and newton.reach > 1e-2 and decrement > 0.1 * previous and not doubted:
            doubted = True
            on_doubt()
        if iteration == max_iterations or not newton.advance():
            break
        drift += newton.stride
        exact = newton.model.effects is None or decrement < 1e-6 * unit
        tolerance = TOLERANCE if exact else 1e-3 if drift > 0.05 or decrement > 0.01 * previous else None
        drift, previous = (drift if tolerance is None else 0.0), decrement
        newton.aim(tolerance, share=float(np.clip(newton.stride**2 / 10, 1e-10, 1e-4)))
    return iteration, False


def _refuse_separation(newton: Newton) -> None:
    model = newton.model
    least = 1e-4 * model.unit + 100 * newton.decrement
    doubtful = ~((newton.scores >= least) | (newton.scores <= -least))
    if not model.family.is_binary:
        doubtful &= model.y == 0
    if doubtful.any():
        from estimation.numerics.glm.separation import find_separation

        signs = np.zeros(newton.n, np.int8)
        signs[doubtful] = model.family.signs(model.y[doubtful])
        guess = newton.index if model.offset is None else newton.index - model.offset
        if found := find_separation(model.x, signs, guess, model.effects, every_row=not model.family.is_binary):
            raise Separated(*found)
