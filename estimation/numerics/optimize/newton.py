"""Newton's method under box constraints, with Levenberg-Marquardt damping where the quadratic model is poor.

Bounds are handled by an active set, as in the projected Newton method of Bertsekas (1982), and negative eigenvalues of
the Hessian are replaced by their absolute values (Nocedal and Wright, 2006, section 3.4). R: `nlminb`.

All thresholds are on the Newton decrement g′H⁻¹g, the squared distance to the minimum in standard errors, so none
depends on the units of a parameter.
"""

from collections.abc import Callable, Iterator

import numpy as np

from estimation.numerics.arrays import Vector
from estimation.numerics.optimize.convergence import check_convergence, unfinished
from estimation.numerics.optimize.problem import Box, Objective, OptimizeResult
from estimation.numerics.optimize.quadratic_model import QuadraticModel

_CONVERGED = 1e-17
"""The default goal: a few billionths of a standard error."""

_AT_ROUNDING = 1e-14
"""Below this, one step without progress ends the search, and running out of iterations is no failure."""

_ACCEPTABLE = 1e-10
"""Enough to count as stationary where rounding allows no better."""

_CLOSE = 1e-4
"""So near the minimum that the model is more accurate than differences of the function's values."""

_NEGATIVE_CURVATURE = -1e-6
"""An eigenvalue of the scaled Hessian below this marks a saddle point or a maximum."""

_SMALLEST_UNIT = 1e-30
"""How far the objective's unit may shrink from its first value, as it does on the way to an exact fit."""

_SPIKE = 1e-2
"""Where rounding the point alone changes the objective by more than this, the minimum is a numerical artifact."""

_NUDGE = 1e-6
"""The relative shift from a start that has no derivatives."""

_MAX_STEPS_WITHOUT_PROGRESS = 8


def minimize(
    objective: Objective,
    start: Vector,
    box: Box | None = None,
    max_iterations: int = 1000,
    progress: Callable[[int], None] = lambda iteration: None,
    tolerance: float = _CONVERGED,
) -> OptimizeResult:
    """Search from a start at which the objective is finite, until the decrement is at most `tolerance`.

    Pass a larger tolerance where the derivatives are finite differences.
    """
    with np.errstate(all="ignore"):
        model = _initial_model(objective, start, box or Box.unbounded(len(start)))
        if not model.is_finite:
            return unfinished("stalled", model)
        first_unit, least_unit, best, idle_steps = model.unit, _SMALLEST_UNIT * model.unit, np.inf, 0
        for iteration in range(max_iterations + 1):
            progress(iteration)
            if iteration == max_iterations and model.decrement > tolerance:
                if model.decrement < _AT_ROUNDING:
                    return check_convergence(objective, model, start)
                break
            idle_steps = idle_steps + 1 if 0.9 * best < model.decrement < _CLOSE + 1e4 * model.resolution else 0
            best = min(best, model.decrement) if idle_steps else model.decrement
            patience = _MAX_STEPS_WITHOUT_PROGRESS if model.decrement > _AT_ROUNDING else 0
            settled = model.decrement <= tolerance or idle_steps > patience
            following = (
                None if settled else _first_finite(objective, _descents(objective, model), model.box, least_unit)
            )
            following = following or _first_finite(objective, _saddle_exits(objective, model), model.box, least_unit)
            if following is None and _is_stationary(model, tolerance):
                return check_convergence(objective, model, start)
            if following is None:  # the function, and so its unit, may have shrunk to nothing on the way to a bound
                rescaled = QuadraticModel(model.point, model.quadratic, model.box, max(model.unit, first_unit))
                if len(rescaled.free):
                    return unfinished("stalled", model)
                return check_convergence(objective, rescaled, start)
            model = following
        return unfinished("exhausted", model)


def _is_stationary(model: QuadraticModel, tolerance: float) -> bool:
    is_small = model.decrement <= max(tolerance, _ACCEPTABLE) + 100 * model.resolution
    return is_small and model.resolution * model.unit < _SPIKE


def _initial_model(objective: Objective, start: Vector, box: Box) -> QuadraticModel:
    """Where the start has no derivatives, as sqrt(a) has none at 0, a point just beside it is used."""
    nudge = _NUDGE * np.where(start == 0, 1, np.abs(start))
    candidates = iter([start, box.clip(start + nudge), box.clip(start - nudge)])
    return _first_finite(objective, candidates, box, 0.0) or QuadraticModel(start, objective.expand(start), box, 1.0)


def _first_finite(objective: Objective, points: Iterator[Vector], box: Box, least_unit: float) -> QuadraticModel | None:
    """The model at the first of the points that has finite derivatives."""
    for point in points:
        quadratic = objective.expand(point)
        if (model := QuadraticModel(point, quadratic, box, max(quadratic.unit, least_unit) or 1.0)).is_finite:
            return model
    return None


def _decrease(objective: Objective, model: QuadraticModel, point: Vector) -> float:
    value = objective.value(point) if np.isfinite(point).all() else np.nan
    return model.value - value if np.isfinite(value) else -np.inf


def _descents(objective: Objective, model: QuadraticModel) -> Iterator[Vector]:
    """The trial points that achieve a tenth of their predicted decrease."""
    is_close = model.decrement < _CLOSE + model.noise / model.unit and model.lowest_curvature > _NEGATIVE_CURVATURE
    for point, predicted in model.trials():
        if (point == model.point).all():
            return
        decrease = _decrease(objective, model, point)
        if is_close and decrease > -_CLOSE * model.unit - model.noise:
            yield point
        elif decrease > 0.1 * predicted > 0:
            if decrease > 1.2 * predicted:
                yield _extrapolate(objective, model, point, decrease)
            yield point


def _extrapolate(objective: Objective, model: QuadraticModel, point: Vector, decrease: float) -> Vector:
    """Double a step that did better than predicted, for as long as that lowers the function."""
    limits = model.step_limits(may_reach_bound=True)
    for _ in range(30):
        longer = model.point + 2 * (point - model.point)
        if (limits.clip(longer) != longer).any() or (more := _decrease(objective, model, longer)) < 1.02 * decrease:
            break
        point, decrease = longer, more
    return point


def _saddle_exits(objective: Objective, model: QuadraticModel) -> Iterator[Vector]:
    """Lower points along the direction of most negative curvature, for where the gradient shows no descent."""
    if model.lowest_curvature > _NEGATIVE_CURVATURE:
        return
    direction = model.spectrum[1][:, 0] * np.sqrt(model.unit / -model.lowest_curvature)
    for length in 4.0 ** -np.arange(8):
        for sign in (1, -1):
            point = model.box.clip(model.moved(sign * length * direction))
            if _decrease(objective, model, point) > 0.01 * length**2 * model.unit + model.noise:
                yield point
