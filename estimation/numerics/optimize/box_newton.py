"""Newton steps within bounds, which finish an optimizer's work and prove it by the gradient and the Hessian.

The function is minus a log-likelihood, so the tolerances are the same whatever the parameters' units.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from estimation.numerics.arrays import Mask, Matrix, Vector

Function = Callable[[Vector], float]
Derivatives = Callable[[Vector, float], tuple[Vector, Matrix]]
"""The gradient and the Hessian at a point, where the function has the given value."""

_CONVERGED = 1e-9
"""Of g′H⁻¹g, the squared distance to the minimum in standard errors."""
_STALLED = 1e-4
"""The same, where rounding lets no step do better."""
_FLAT = 1e-7
_MOST_STEPS = 200


@dataclass(frozen=True, eq=False)
class Minimum:
    point: Vector
    value: float
    hessian: Matrix
    converged: bool

    def inverse_hessian(self, held: Mask) -> tuple[Matrix, Mask]:
        """With the `held` parameters fixed; and the parameters that have no variance: those, and the undetermined."""
        inverse, unknown = np.zeros_like(self.hessian), held | ~(np.diag(self.hessian) > 0)
        free = np.flatnonzero(~unknown)
        scale = np.sqrt(np.diag(self.hessian)[free])
        values, vectors = np.linalg.eigh(self.hessian[np.ix_(free, free)] / np.outer(scale, scale))
        curved = values > _FLAT
        root = vectors[:, curved] / np.sqrt(values[curved]) / scale[:, None]
        inverse[np.ix_(free, free)] = root @ root.T
        unknown[free] = np.square(vectors[:, ~curved]).sum(axis=1) > 1e-4
        return inverse, unknown


def finish(function: Function, derivatives: Derivatives, point: Vector, low: Vector, high: Vector) -> Minimum:
    """Go on from `point` until the gradient vanishes and no direction curves downwards, or nothing more is gained."""
    point = np.clip(point, low, high)
    value, hessian = function(point), np.zeros((len(point), len(point)))
    for _ in range(_MOST_STEPS):
        gradient, hessian = derivatives(point, value)
        if not (np.isfinite(value) and np.isfinite(gradient).all() and np.isfinite(hessian).all()):
            return Minimum(point, value, np.zeros_like(hessian), converged=False)
        newton, descent, escapes = _directions(gradient, hessian, point <= low, point >= high)
        distance = -float(gradient @ newton)
        directions = escapes if distance < _CONVERGED else [newton, descent, *escapes]
        better = _onto_near_bound(function, point, value, newton, low, high)
        if (better := better or _first_gain(function, point, value, directions, low, high)) is None:
            last = np.clip(point + newton, low, high)
            if distance < _STALLED and (last_value := function(last)) <= value + _CONVERGED:
                point, value = last, last_value
            return Minimum(point, value, hessian, converged=distance < _STALLED)
        point, value = better
    return Minimum(point, value, hessian, converged=distance < _STALLED)


def _directions(gradient: Vector, hessian: Matrix, at_low: Mask, at_high: Mask) -> tuple[Vector, Vector, list[Vector]]:
    """Newton's step with all curvature taken as positive, the steepest descent, and the ways down from a saddle."""
    scale = np.sqrt(np.abs(np.diag(hessian)))
    scale = np.where(scale > 0, scale, 1.0)
    slope = gradient / scale
    free = movable = ~(at_low & (slope > 1e-5) | at_high & (slope < -1e-5))
    while True:  # a step that a bound cuts short need not lead down, so hold what it would push outside
        values, vectors = np.linalg.eigh((hessian / np.outer(scale, scale))[np.ix_(free, free)])
        axes = np.zeros((len(gradient), len(values)))
        axes[free] = vectors / scale[free, None]
        newton = -axes @ (axes.T @ gradient / np.maximum(np.abs(values), _FLAT))
        if not (outward := at_low & (newton < 0) | at_high & (newton > 0)).any():
            break
        free = free & ~outward
    escapes = [axes[:, 0], -axes[:, 0]] if len(values) and values[0] < -_FLAT else []
    return newton, -slope / scale * movable, escapes


def _onto_near_bound(
    function: Function, point: Vector, value: float, step: Vector, low: Vector, high: Vector
) -> tuple[Vector, float] | None:
    """Where the step meets a bound at once, shorter steps would only creep towards it."""
    ahead = np.where(step < 0, low, high)
    shares = np.divide(ahead - point, step, out=np.full(len(point), np.inf), where=step != 0)
    if (share := shares.min(initial=np.inf)) > 0.01:
        return None
    landing = np.where(shares == share, ahead, point + share * step)
    return (landing, reached) if (reached := function(landing)) < value + _CONVERGED / 100 else None


def _first_gain(
    function: Function, point: Vector, value: float, directions: list[Vector], low: Vector, high: Vector
) -> tuple[Vector, float] | None:
    for direction in directions:
        for cuts in range(16):
            trial = np.clip(point + direction / 3**cuts, low, high)
            if (trial_value := function(trial)) < value - _CONVERGED / 10:
                return trial, trial_value
    return None


class CentralDifferences:
    """Derivatives by steps that are fitted to each parameter's curvature and to the rounding in the function."""

    _LONGEST = 0.05

    def __init__(self, function: Function, size: int) -> None:
        self.function, self.steps = function, np.full(size, 3e-5)
        self.noise: float | None = None

    def __call__(self, point: Vector, value: float) -> tuple[Vector, Matrix]:
        if self.noise is None:
            nearby = [value, *(self.function(point + 1e-10 * j) for j in (1, 2, 3))]
            self.noise = max(1e-14, 1e-15 * abs(value), abs(float(np.diff(nearby, 3)[0])))
        ups, downs = np.reshape([self._along(point, value, i, self.noise) for i in range(len(point))], (-1, 2)).T
        moves, bends = np.diag(self.steps), ups + downs
        hessian = np.diag(bends)
        for i, j in zip(*np.tril_indices(len(point), -1), strict=True):
            both = self.function(point + moves[i] + moves[j]) + self.function(point - moves[i] - moves[j]) - 2 * value
            hessian[i, j] = hessian[j, i] = (both - bends[i] - bends[j]) / 2
        matters = ~(np.abs(ups) + np.abs(downs) < 30 * self.noise)
        return matters * (ups - downs) / (2 * self.steps), hessian * np.outer(*[matters / self.steps] * 2)

    @property
    def reliable(self) -> bool:
        """Whether the function has enough digits for its curvature to be measured."""
        return self.noise is not None and self.noise < 1e-5

    def _along(self, point: Vector, value: float, i: int, noise: float) -> tuple[float, float]:
        """The changes for a step up and a step down, whose sum is to be about the root of the noise."""
        move = np.zeros(len(point))
        for _ in range(6):
            move[i] = self.steps[i]
            up, down = self.function(point + move) - value, self.function(point - move) - value
            excess = max(abs(up + down), noise) / np.sqrt(noise) if np.isfinite(up + down) else 1e3
            wanted = min(move[i] / np.sqrt(min(excess, 1e4)), self._LONGEST)
            if 0.2 < wanted / move[i] < 5:
                break
            self.steps[i] = wanted
        self.steps[i] = move[i]
        return up, down
