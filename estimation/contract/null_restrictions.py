"""The restrictions in the field `null` of `mle` and `gmm`, and the restricted estimator.

Each restriction writes one parameter as a function of those that stay free, so the restricted model is optimized by
substitution.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from estimation.contract.parameters import ParameterSpace, Progress
from estimation.design.frame import Frame
from estimation.errors import Code, Problem, no_such, quoted
from estimation.language.coefficients import CoefficientFunctions
from estimation.language.parse import parse_equation
from estimation.language.tree import Name, Node, names_in, spell, unbracketed
from estimation.numerics.arrays import Matrix, Vector
from estimation.numerics.optimize.newton import minimize
from estimation.numerics.optimize.problem import Box, Objective, OptimizeResult, Quadratic
from estimation.numerics.tolerances import CANCELLATION

_LOSS_TOLERANCE, _LOSS_ROUNDING = 1e-6, 1e-10
"""The restricted fit may be better by this much, absolutely and relative to the objective's terms, through rounding."""


class NullRestrictions:
    """`space` holds the parameters that stay free. `unknown` is the code for a stray name to the right of `=`."""

    def __init__(
        self, texts: Sequence[str], unrestricted: ParameterSpace, frame: Frame, unknown: Code = "unknown_term"
    ) -> None:
        equations = _equations(texts, unrestricted.names, frame, unknown)
        self.unrestricted, self.count = unrestricted, len(equations)
        self.restricted = np.array([unrestricted.names.index(name) for name in equations])
        self.free = np.setdiff1d(np.arange(len(unrestricted.names)), self.restricted)
        names = [unrestricted.names[j] for j in self.free]
        self._functions = CoefficientFunctions(list(equations.values()), names)
        box = Box(unrestricted.box.lower[self.free], unrestricted.box.upper[self.free])
        self.needs_barrier = np.zeros(len(unrestricted.names), bool)
        """The restricted parameters whose bounds are not simply bounds of a free one."""
        for text, j, node in zip(texts, self.restricted, equations.values(), strict=True):
            function, lower, upper = (
                CoefficientFunctions([node], names),
                unrestricted.box.lower[j],
                unrestricted.box.upper[j],
            )
            if (narrowed := _narrowed(box, function, lower, upper, text)) is not None:
                box = narrowed
            else:
                self.needs_barrier[j] = np.isfinite([lower, upper]).any()
        self.space = ParameterSpace(
            names, box.clip(unrestricted.start[self.free]), box, unrestricted.axes[self.free][:, self.free]
        )

    def complete(self, free: Vector) -> Vector:
        """All parameters, given the free ones."""
        point = np.empty(len(self.unrestricted.names))
        point[self.free], point[self.restricted] = free, self._functions.values(free)
        return point

    def slopes(self, free: Vector) -> Matrix:
        """The Jacobian of `complete`."""
        slopes = np.eye(len(self.unrestricted.names))[:, self.free]
        slopes[self.restricted] = self._functions.jacobian(free)
        return slopes

    def distances(self, point: Vector) -> Vector:
        """h(θ): each restricted parameter minus its expression."""
        return point[self.restricted] - self._functions.values(point[self.free])

    def jacobian(self, point: Vector) -> Matrix:
        """H, the Jacobian of h."""
        jacobian = np.eye(len(point))[self.restricted]
        jacobian[:, self.free] = -self._functions.jacobian(point[self.free])
        return jacobian

    def allows(self, point: Vector) -> bool:
        """Whether the restricted parameters are within their bounds, but for rounding."""
        return bool(
            np.allclose(
                self.unrestricted.box.clip(point)[self.restricted], point[self.restricted], rtol=CANCELLATION, atol=0
            )
        )

    def reduced(self, quadratic: Quadratic, free: Vector) -> Quadratic:
        """The expansion in the free parameters, by the chain rule. Parameters that are set to a number drop out."""
        slopes = self.slopes(free)
        moving = slopes.any(axis=1)
        gradient, hessian = np.where(moving, quadratic.gradient, 0), quadratic.hessian[moving][:, moving]
        curvature = self._functions.weighted_hessian(free, gradient[self.restricted])
        return replace(
            quadratic, gradient=gradient @ slopes, hessian=slopes[moving].T @ hessian @ slopes[moving] + curvature
        )

    def start(self, objective: Objective, estimates: Vector) -> Vector:
        """The starting point: the unrestricted estimates if the objective is finite there, or else the request's."""
        for free in (self.space.box.clip(estimates[self.free]), self.space.start):
            if np.isfinite(objective.value(free)):
                return free
        raise Problem(
            "invalid_values",
            "The model is not finite, or a parameter is out of bounds, both at the estimates and at the starts. "
            "Choose starts that suit the restrictions too.",
        )


class _Restricted:
    """An objective as a function of the parameters that stay free."""

    def __init__(self, objective: Objective, restrictions: NullRestrictions) -> None:
        self.objective, self.restrictions = objective, restrictions

    def value(self, point: Vector) -> float:
        unrestricted = self.restrictions.complete(point)
        return self.objective.value(unrestricted) if self.restrictions.allows(unrestricted) else np.inf

    def expand(self, point: Vector) -> Quadratic:
        return self.restrictions.reduced(self.objective.expand(self.restrictions.complete(point)), point)


@dataclass(frozen=True, eq=False)
class _LogBarrier:
    """The objective minus `strength` times the log of each restricted parameter's distance from its bounds."""

    objective: Objective
    restrictions: NullRestrictions
    strength: float

    def value(self, point: Vector) -> float:
        gaps = self._gaps(point)
        return self.objective.value(point) - self.strength * float(np.log(gaps[gaps != np.inf]).sum())

    def expand(self, point: Vector) -> Quadratic:
        gaps, own = self._gaps(point), self.objective.expand(point)
        slopes, curvatures = self.strength * (1 / gaps[1] - 1 / gaps[0]), self.strength * (gaps**-2.0).sum(axis=0)
        barrier = self.restrictions.reduced(Quadratic(0.0, slopes, np.diag(curvatures)), point)
        gradient, hessian = own.gradient + barrier.gradient, own.hessian + barrier.hessian
        return replace(own, value=self.value(point), gradient=gradient, hessian=hessian)

    def _gaps(self, point: Vector) -> Matrix:
        unrestricted, box = self.restrictions.complete(point), self.restrictions.unrestricted.box
        return np.where(self.restrictions.needs_barrier, [unrestricted - box.lower, box.upper - unrestricted], np.inf)


def restricted_optimum(
    unrestricted: Objective, restrictions: NullRestrictions, estimates: Vector, goal: str, most: int, progress: Progress
) -> OptimizeResult:
    """Minimize under the restrictions. If a restricted parameter's bound stops the search, use a barrier method."""

    def search(objective: Objective, start: Vector) -> OptimizeResult:
        return minimize(objective, start, restrictions.space.box, most, lambda done: progress(done, None, "null"))

    objective = _Restricted(unrestricted, restrictions)
    try:
        optimum = search(objective, restrictions.start(objective, estimates))
        if optimum.status in ("stalled", "exhausted") and restrictions.needs_barrier.any():
            unit = optimum.quadratic.unit
            point = restrictions.start(_LogBarrier(objective, restrictions, unit), estimates)
            for strength in unit * 0.1 ** np.arange(10):
                point = (optimum := search(_LogBarrier(objective, restrictions, strength), point)).point
            optimum = replace(optimum, quadratic=objective.expand(point))
        return restrictions.space.require_optimum(optimum, goal)
    except Problem as problem:
        raise Problem(problem.code, f'The fit under "null" failed. {problem.detail}') from None


def require_loss(loss: float, restricted: Quadratic) -> float:
    """How much worse the restricted fit is. If it is better, the unrestricted estimate was only a local optimum."""
    if loss < -_LOSS_TOLERANCE * restricted.unit - _LOSS_ROUNDING * restricted.magnitude:
        raise Problem(
            "not_converged",
            'The model fits better under "null" than at the unrestricted estimate, which is therefore only a local '
            "optimum. Choose starts nearer to the null.",
        )
    return max(loss, 0.0)


def _equations(texts: Sequence[str], parameters: Sequence[str], frame: Frame, unknown: Code) -> dict[str, Node]:
    equations: dict[str, Node] = {}
    for text in texts:
        left, right = parse_equation(text)
        if not isinstance(name := unbracketed(left), Name) or "=" not in text:
            raise _refusal(text, 'must have one parameter alone to the left of "=", as in "b = 1 - a"')
        if name.name not in parameters:
            raise Problem("unknown_term", no_such("parameter", name.name, parameters))
        if name.name in equations:
            raise _refusal(text, f"restricts {quoted([spell(name)])} a second time")
        equations[name.name] = right
    for text, right in zip(texts, equations.values(), strict=True):
        for used in names_in(right):
            if used in equations or used in frame:
                kind = "column" if used in frame else "restricted parameter"
                raise _refusal(text, f"uses the {kind} {quoted([used])}. Only numbers and free parameters may follow =")
            if used not in parameters and used != "pi":
                raise Problem(unknown, no_such("parameter", used, parameters))
    return equations


def _narrowed(box: Box, function: CoefficientFunctions, lower: float, upper: float, text: str) -> Box | None:
    """The box with a restricted parameter's bounds carried over to the one free parameter in which it is linear."""
    if not function.is_linear:
        return None
    origin = np.zeros(len(box.lower))
    (constant,), (slopes,) = function.values(origin), function.jacobian(origin)
    if not np.isfinite(constant) or not (slopes.any() or lower <= constant <= upper):
        raise _refusal(text, f"sets the parameter to {constant:g}, but it lies between {lower:g} and {upper:g}")
    if np.count_nonzero(slopes) != 1:
        return None if slopes.any() else box
    low, high = np.sort((np.array([lower, upper]) - constant) / slopes.sum())
    box = Box(
        np.maximum(box.lower, np.where(slopes, low, -np.inf)), np.minimum(box.upper, np.where(slopes, high, np.inf))
    )
    if (box.lower > box.upper).any():
        raise _refusal(text, "cannot hold within the parameters' bounds")
    return box


def _refusal(text: str, fault: str) -> Problem:
    return Problem("invalid_request", f'The restriction {quoted([text])} in "null" {fault}.')
