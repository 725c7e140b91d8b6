"""Newton's method within bounds, damped as by Levenberg and Marquardt where the model misleads."""

from collections.abc import Callable, Iterator

import numpy as np

from estimation.numerics.arrays import Vector
from estimation.numerics.optimize.convergence import judge, unfinished
from estimation.numerics.optimize.local import Local
from estimation.numerics.optimize.problem import Box, Objective, Outcome

_CONVERGED, _ACCEPTABLE, _CLOSE = 1e-17, 1e-10, 1e-4
"""Decrements: the goal; enough where rounding allows no better; and near enough to trust the model over the value."""

_PATIENCE = 8


def minimize(
    objective: Objective,
    start: Vector,
    box: Box | None = None,
    max_iterations: int = 1000,
    progress: Callable[[int], None] = lambda iteration: None,
) -> Outcome:
    """Search from a start with a finite value. A `minimum` lies within about 1e-8 standard errors of the true one."""
    with np.errstate(all="ignore"):
        local = _first(objective, start, box or Box.unbounded(len(start)))
        if not local.is_finite:
            return unfinished("stalled", local)
        first_unit, least_unit, best, futile = local.unit, 1e-30 * local.unit, np.inf, 0
        for iteration in range(max_iterations + 1):
            progress(iteration)
            if iteration == max_iterations and local.decrement > _CONVERGED:
                return judge(objective, local, start) if local.decrement < 1e-14 else unfinished("exhausted", local)
            futile = futile + 1 if 0.9 * best < local.decrement < _CLOSE + 1e4 * local.resolution else 0
            best = min(best, local.decrement) if futile else local.decrement
            settled = local.decrement <= _CONVERGED or futile > (_PATIENCE if local.decrement > 1e-14 else 0)
            following = None if settled else _next(objective, _descents(objective, local), local.box, least_unit)
            following = following or _next(objective, _escapes(objective, local), local.box, least_unit)
            if following is None and _is_stationary(local):
                return judge(objective, local, start)
            if following is None:  # the function, and so its unit, may have shrunk to nothing on the way to a bound
                cornered = Local(local.point, local.quadratic, local.box, max(local.unit, first_unit))
                return unfinished("stalled", local) if len(cornered.free) else judge(objective, cornered, start)
            local = following
        return unfinished("exhausted", local)


def _is_stationary(local: Local) -> bool:
    """A peak that is narrower than the spacing of floating-point numbers is a spike, not a minimum."""
    return local.decrement <= _ACCEPTABLE + 100 * local.resolution and local.resolution * local.unit < 1e-2


def _first(objective: Objective, start: Vector, box: Box) -> Local:
    """Where the start has no derivatives, as sqrt(a) at 0, a point just beside it will do."""
    nudge = 1e-6 * np.where(start == 0, 1, np.abs(start))
    beside = [box.clip(start + nudge), box.clip(start - nudge)]
    return _next(objective, iter([start, *beside]), box, 0.0) or Local(start, objective.expand(start), box, 1.0)


def _next(objective: Objective, points: Iterator[Vector], box: Box, least_unit: float) -> Local | None:
    """The first of the points that has finite derivatives."""
    for point in points:
        quadratic = objective.expand(point)
        if (local := Local(point, quadratic, box, max(quadratic.unit, least_unit) or 1.0)).is_finite:
            return local
    return None


def _fall(objective: Objective, local: Local, point: Vector) -> float:
    value = objective.value(point) if np.isfinite(point).all() else np.nan
    return local.value - value if np.isfinite(value) else -np.inf


def _descents(objective: Objective, local: Local) -> Iterator[Vector]:
    close = local.decrement < _CLOSE + local.noise / local.unit and local.lowest_curvature > -1e-6
    for point, expected in local.trials():
        if (point == local.point).all():
            return
        fall = _fall(objective, local, point)
        if close and fall > -_CLOSE * local.unit - local.noise:
            yield point
        elif fall > 0.1 * expected > 0:
            if fall > 1.2 * expected:
                yield _farther(objective, local, point, fall)
            yield point


def _farther(objective: Objective, local: Local, point: Vector, fall: float) -> Vector:
    """Double a step that did better than expected, for as long as that pays."""
    reach = local.reach(may_land=True)
    for _ in range(30):
        longer = local.point + 2 * (point - local.point)
        if (reach.clip(longer) != longer).any() or (more := _fall(objective, local, longer)) < 1.02 * fall:
            break
        point, fall = longer, more
    return point


def _escapes(objective: Objective, local: Local) -> Iterator[Vector]:
    """From a saddle or a peak, where the gradient shows no way down."""
    if local.lowest_curvature > -1e-6:
        return
    direction = local.spectrum[1][:, 0] * np.sqrt(local.unit / -local.lowest_curvature)
    for length in 4.0 ** -np.arange(8):
        for sign in (1, -1):
            point = local.box.clip(local.moved(sign * length * direction))
            if _fall(objective, local, point) > 0.01 * length**2 * local.unit + local.noise:
                yield point
