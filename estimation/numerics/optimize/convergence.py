"""Whether the point where a search ended is a minimum. A gradient of 0 is no proof: ridges and asymptotes have one."""

import numpy as np

from estimation.numerics.arrays import Mask, Vector
from estimation.numerics.optimize.local import SINGULAR, Local
from estimation.numerics.optimize.problem import Objective, Outcome, Verdict

_PROBE = 0.03
"""In standard errors: so short a step that a true minimum is quadratic over it."""


def judge(objective: Objective, local: Local, start: Vector) -> Outcome:
    """For a stationary point."""
    if (flat := _flat(objective, local, start)) is not None:
        return flat
    values, vectors = local.spectrum
    root = vectors * np.sqrt(local.unit / values)
    mixed = root @ np.cos(np.arange(len(values)))
    if not len(values) or 0.5 < _rises(objective, local, _PROBE * mixed).sum() / _expected(local, _PROBE * mixed) < 2:
        return _outcome("minimum", local)
    shapes = np.full(len(start), "minimum", object)
    shapes[local.free] = [_shape(objective, local, root @ row / np.linalg.norm(row)) for row in root]
    if (runaways := shapes == "runaway").any():
        return _outcome("runaway", local, runaways)
    culprits = shapes == "singular"
    return _ran_off(objective, local, start) or _outcome("singular" if culprits.any() else "minimum", local, culprits)


def unfinished(verdict: Verdict, local: Local) -> Outcome:
    """The culprits are the coordinates that were still moving most, or that have no derivatives."""
    culprits = np.zeros(len(local.point), bool)
    if local.is_finite and len(local.free):
        moves = local.in_errors(next(local.trials())[0] - local.point)
        culprits = ~(moves < 0.1 * moves.max())
    else:
        culprits[local.free] = ~np.isfinite(local.gradient + local.hessian.diagonal())
    return _outcome(verdict, local, culprits if culprits.any() else ~culprits)


def _flat(objective: Objective, local: Local, start: Vector) -> Outcome | None:
    """Where the Hessian is singular. A bound that the gradient does not press against cannot pin a coordinate down."""
    pressing = local.held & ~(np.abs(local.quadratic.gradient) / local.scale < 1e-7 * np.sqrt(local.unit))
    among = ~pressing if np.isfinite(local.scaled_hessian(~pressing)).all() else ~local.held
    values, vectors = np.linalg.eigh(local.scaled_hessian(among))
    if local.lowest_curvature > SINGULAR and not (np.abs(values) <= SINGULAR).any():
        return None
    directions, culprits, travel = vectors[:, values <= SINGULAR], among.copy(), np.zeros(len(start))
    culprits[among] = np.linalg.norm(directions, axis=1) > 1e-4
    travel[among] = directions @ directions.T @ ((local.point - start) * local.scale)[among]
    rises = _rises(objective, local, step := travel[local.free])
    for sign, (ahead, behind) in ((1, rises), (-1, rises[::-1])):
        nearer = ahead if ahead < np.inf else _rise_before_wall(objective, local, sign * step)
        if (behind < np.inf or (sign == 1 and ahead < np.inf)) and _levels_off(local, nearer, behind):
            return _outcome("runaway", local, culprits)
    return _ran_off(objective, local, start) or _outcome("singular", local, culprits)


def _ran_off(objective: Objective, local: Local, start: Vector) -> Outcome | None:
    """Under complete separation the function vanishes, and only the way that the search came is sure to stay open."""
    travel = (local.point - start) * local.scale
    onward, back = _rises(objective, local, travel[local.free])
    return _outcome("runaway", local, travel != 0) if _levels_off(local, onward, back) else None


def _rise_before_wall(objective: Objective, local: Local, step: Vector) -> float:
    """Along a step that ends where the function has no value. Infinite if a bound is to blame for that."""
    if (local.box.clip(end := local.moved(step)) != end).any():
        return np.inf
    rises = (objective.value(local.moved(share * step)) - local.value for share in (0.1, 0.01))
    return next(filter(np.isfinite, rises), 0.0)


def _levels_off(local: Local, ahead: float, behind: float) -> bool:
    """Whether the rises to either side are those of an asymptote."""
    level = 1e-9 * local.unit + 10 * local.noise
    return bool(ahead <= level and behind > 1e4 * level)


def _shape(objective: Objective, local: Local, error: Vector) -> Verdict:
    """Probe along one coordinate's standard error, as far as the function is finite.

    An asymptote may end in a wall, where a probability rounds to 1. Then only the way back shows that it is one.
    """
    level, is_walled = 1e-10 * local.unit + local.noise, False
    for length in _PROBE * 0.1 ** np.arange(16):
        low, high = np.sort(_rises(objective, local, length * error))
        expected = _expected(local, length * error)
        steep = 100 * max(expected, level)
        if np.isfinite(high):
            if low <= level and (high > steep or is_walled):
                return "runaway"
            return "singular" if low > steep or high <= level < 1e-3 * expected else "minimum"
        is_walled |= bool(steep < low < np.inf)
    return "runaway" if is_walled else "minimum"


def _rises(objective: Objective, local: Local, step: Vector) -> Vector:
    """One step forwards and one back. A point without a value counts as infinitely high."""
    values = np.array([objective.value(local.moved(sign * step)) for sign in (1, -1)])
    return np.where(np.isfinite(values), values - local.value, np.inf)


def _expected(local: Local, step: Vector) -> float:
    """The two rises together, by the quadratic model."""
    return float(step @ local.hessian @ step)


def _outcome(verdict: Verdict, local: Local, culprits: Mask | None = None) -> Outcome:
    gaps = local.box.nearest_bounds(local.point) - local.point
    at_bound = local.held | (local.in_errors(gaps) < 1e-8)
    return Outcome(
        verdict, local.point, local.quadratic, at_bound, np.zeros(len(gaps), bool) if culprits is None else culprits
    )
