"""Checks that the point where a search ended is a minimum.

A gradient of 0 does not prove that, because ridges and asymptotes have one too. So the function is also evaluated a
short way to either side, and compared with what its Hessian predicts.
"""

import numpy as np

from estimation.numerics.arrays import Mask, Vector
from estimation.numerics.optimize.problem import Objective, OptimizeResult, Status
from estimation.numerics.optimize.quadratic_model import ZERO_CURVATURE, QuadraticModel
from estimation.numerics.tolerances import NULL_SPACE_LOADING

_PROBE = 0.03
"""In standard errors: so short a step that a true minimum is quadratic over it."""

_ZERO_SLOPE = 1e-7
"""A gradient of fewer standard errors than this does not press a coordinate against its bound."""

_ON_BOUND = 1e-8
"""A coordinate within this many standard errors of a bound is on it: that is the accuracy of the search."""

_LEVEL_FAR, _LEVEL_NEAR = 1e-9, 1e-10
"""A rise below this, over the whole distance traveled or over one probe, counts as none."""


def check_convergence(objective: Objective, model: QuadraticModel, start: Vector) -> OptimizeResult:
    """Classify a stationary point as a minimum, a ridge (`singular`) or an asymptote (`diverged`)."""
    if (singular := _check_singular_hessian(objective, model, start)) is not None:
        return singular
    values, vectors = model.spectrum
    root = vectors * np.sqrt(model.unit / values)
    probe = _PROBE * (root @ np.cos(np.arange(len(values))))  # a fixed mixture of all directions
    if not len(values) or 0.5 < _rises(objective, model, probe).sum() / _predicted_rises(model, probe) < 2:
        return _result("minimum", model)
    statuses = np.full(len(start), "minimum", object)
    statuses[model.free] = [_probe_coordinate(objective, model, root @ row / np.linalg.norm(row)) for row in root]
    if (diverged := statuses == "diverged").any():
        return _result("diverged", model, diverged)
    flat = statuses == "singular"
    return _check_path(objective, model, start) or _result("singular" if flat.any() else "minimum", model, flat)


def unfinished(status: Status, model: QuadraticModel) -> OptimizeResult:
    """The result of a failed search. It flags the coordinates that were still moving most, or have no derivatives."""
    flagged = np.zeros(len(model.point), bool)
    if model.is_finite and len(model.free):
        moves = model.in_std_errors(next(model.trials())[0] - model.point)
        flagged = ~(moves < 0.1 * moves.max())
    else:
        flagged[model.free] = ~np.isfinite(model.gradient + model.hessian.diagonal())
    return _result(status, model, flagged if flagged.any() else ~flagged)


def _check_singular_hessian(objective: Objective, model: QuadraticModel, start: Vector) -> OptimizeResult | None:
    """None where the Hessian is regular. A bound that the gradient does not press against identifies no coordinate."""
    has_no_slope = np.abs(model.quadratic.gradient) / model.scale < _ZERO_SLOPE * np.sqrt(model.unit)
    pressing = model.active & ~has_no_slope
    among = ~pressing if np.isfinite(model.scaled_hessian(~pressing)).all() else ~model.active
    values, vectors = np.linalg.eigh(model.scaled_hessian(among)) if model.active.any() else model.spectrum
    if model.lowest_curvature > ZERO_CURVATURE and not (np.abs(values) <= ZERO_CURVATURE).any():
        return None
    directions, flagged, traveled = vectors[:, values <= ZERO_CURVATURE], among.copy(), np.zeros(len(start))
    flagged[among] = np.linalg.norm(directions, axis=1) > NULL_SPACE_LOADING
    traveled[among] = directions @ directions.T @ ((model.point - start) * model.scale)[among]
    rises = _rises(objective, model, step := traveled[model.free])
    for sign, (ahead, behind) in ((1, rises), (-1, rises[::-1])):
        nearer = ahead if ahead < np.inf else _rise_while_finite(objective, model, sign * step)
        if (behind < np.inf or (sign == 1 and ahead < np.inf)) and _is_asymptote(model, nearer, behind):
            return _result("diverged", model, flagged)
    return _check_path(objective, model, start) or _result("singular", model, flagged)


def _check_path(objective: Objective, model: QuadraticModel, start: Vector) -> OptimizeResult | None:
    """Look for an asymptote along the line from the start.

    Under complete separation the function vanishes, and that line is the only direction sure to keep it at 0.
    """
    traveled = (model.point - start) * model.scale
    ahead, behind = _rises(objective, model, traveled[model.free])
    return _result("diverged", model, traveled != 0) if _is_asymptote(model, ahead, behind) else None


def _rise_while_finite(objective: Objective, model: QuadraticModel, step: Vector) -> float:
    """The rise over part of a step at whose end the function is not finite. Infinite if the step crosses a bound."""
    if (model.box.clip(end := model.moved(step)) != end).any():
        return np.inf
    rises = (objective.value(model.moved(share * step)) - model.value for share in (0.1, 0.01))
    return next(filter(np.isfinite, rises), 0.0)


def _is_asymptote(model: QuadraticModel, ahead: float, behind: float) -> bool:
    """Whether the function is level ahead and rises clearly behind."""
    level = _LEVEL_FAR * model.unit + 10 * model.noise
    return bool(ahead <= level and behind > 1e4 * level)


def _probe_coordinate(objective: Objective, model: QuadraticModel, std_error: Vector) -> Status:
    """Probe along one coordinate's standard error, with shorter steps until the function is finite on both sides.

    Along an asymptote the function may stop being finite, where a probability rounds to 1. Then only a steep rise on
    the other side shows that it is one.
    """
    level, is_cut_off = _LEVEL_NEAR * model.unit + model.noise, False
    for length in _PROBE * 0.1 ** np.arange(16):
        low, high = np.sort(_rises(objective, model, length * std_error))
        predicted = _predicted_rises(model, length * std_error)
        steep = 100 * max(predicted, level)
        if np.isfinite(high):
            if low <= level and (high > steep or is_cut_off):
                return "diverged"
            return "singular" if low > steep or high <= level < predicted / 1000 else "minimum"
        is_cut_off |= bool(steep < low < np.inf)
    return "diverged" if is_cut_off else "minimum"


def _rises(objective: Objective, model: QuadraticModel, step: Vector) -> Vector:
    """The function's rise one step forward and one back. A point without a finite value counts as infinitely high."""
    values = np.array([objective.value(model.moved(sign * step)) for sign in (1, -1)])
    return np.where(np.isfinite(values), values - model.value, np.inf)


def _predicted_rises(model: QuadraticModel, step: Vector) -> float:
    """The sum of the two rises according to the quadratic model."""
    return float(step @ model.hessian @ step)


def _result(status: Status, model: QuadraticModel, flagged: Mask | None = None) -> OptimizeResult:
    gaps = model.box.nearest_bounds(model.point) - model.point
    at_bound = model.active | (model.in_std_errors(gaps) < _ON_BOUND)
    flagged = np.zeros(len(gaps), bool) if flagged is None else flagged
    decrement = model.decrement if model.is_finite else np.inf
    return OptimizeResult(status, model.point, model.quadratic, at_bound, flagged, decrement)
