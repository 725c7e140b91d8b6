"""`null`: some parameters written as functions of the others."""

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


class Restrictions:
    """`space` holds the parameters that stay free. `unknown` is the code for a stray name to the right of `=`."""

    def __init__(
        self, texts: Sequence[str], whole: ParameterSpace, frame: Frame, unknown: Code = "unknown_term"
    ) -> None:
        equations = _equations(texts, whole.names, frame, unknown)
        self.whole, self.count = whole, len(equations)
        self.tied = np.array([whole.names.index(name) for name in equations])
        self.free = np.setdiff1d(np.arange(len(whole.names)), self.tied)
        names = [whole.names[j] for j in self.free]
        self._functions = CoefficientFunctions(list(equations.values()), names)
        box = Box(whole.box.lower[self.free], whole.box.upper[self.free])
        self.walled = np.zeros(len(whole.names), bool)
        """The restricted parameters whose bounds are not simply bounds of a free one."""
        for text, j, node in zip(texts, self.tied, equations.values(), strict=True):
            function, lower, upper = CoefficientFunctions([node], names), whole.box.lower[j], whole.box.upper[j]
            if (narrowed := _narrowed(box, function, lower, upper, text)) is not None:
                box = narrowed
            else:
                self.walled[j] = np.isfinite([lower, upper]).any()
        self.space = ParameterSpace(names, box.clip(whole.start[self.free]), box, whole.axes[self.free][:, self.free])

    def complete(self, free: Vector) -> Vector:
        """All the parameters."""
        point = np.empty(len(self.whole.names))
        point[self.free], point[self.tied] = free, self._functions.values(free)
        return point

    def slopes(self, free: Vector) -> Matrix:
        """The Jacobian of `complete`."""
        slopes = np.eye(len(self.whole.names))[:, self.free]
        slopes[self.tied] = self._functions.jacobian(free)
        return slopes

    def distances(self, point: Vector) -> Vector:
        """h: each restricted parameter less its expression."""
        return point[self.tied] - self._functions.values(point[self.free])

    def jacobian(self, point: Vector) -> Matrix:
        """H, that of the distances."""
        jacobian = np.eye(len(point))[self.tied]
        jacobian[:, self.free] = -self._functions.jacobian(point[self.free])
        return jacobian

    def allows(self, point: Vector) -> bool:
        """Whether the restricted parameters are within their bounds, but for rounding."""
        return bool(np.allclose(self.whole.box.clip(point)[self.tied], point[self.tied], rtol=1e-14, atol=0))

    def reduced(self, quadratic: Quadratic, free: Vector) -> Quadratic:
        """By the chain rule, from all parameters to the free ones. Those tied to a number drop out, finite or not."""
        slopes = self.slopes(free)
        moving = slopes.any(axis=1)
        gradient, hessian = np.where(moving, quadratic.gradient, 0), quadratic.hessian[moving][:, moving]
        bend = self._functions.weighted_hessian(free, gradient[self.tied])
        return replace(
            quadratic, gradient=gradient @ slopes, hessian=slopes[moving].T @ hessian @ slopes[moving] + bend
        )

    def start(self, objective: Objective, estimates: Vector) -> Vector:
        """The unrestricted estimates, or else the request's starts."""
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

    def __init__(self, objective: Objective, restrictions: Restrictions) -> None:
        self.objective, self.restrictions = objective, restrictions

    def value(self, point: Vector) -> float:
        whole = self.restrictions.complete(point)
        return self.objective.value(whole) if self.restrictions.allows(whole) else np.inf

    def expand(self, point: Vector) -> Quadratic:
        return self.restrictions.reduced(self.objective.expand(self.restrictions.complete(point)), point)


@dataclass(frozen=True, eq=False)
class _Barred:
    """Less `strength` times the logarithm of each restricted parameter's distance from each of its bounds."""

    objective: Objective
    restrictions: Restrictions
    strength: float

    def value(self, point: Vector) -> float:
        gaps = self._gaps(point)
        return self.objective.value(point) - self.strength * float(np.log(gaps[gaps != np.inf]).sum())

    def expand(self, point: Vector) -> Quadratic:
        gaps, own = self._gaps(point), self.objective.expand(point)
        slopes, bends = self.strength * (1 / gaps[1] - 1 / gaps[0]), self.strength * (gaps**-2.0).sum(axis=0)
        barrier = self.restrictions.reduced(Quadratic(0.0, slopes, np.diag(bends)), point)
        gradient, hessian = own.gradient + barrier.gradient, own.hessian + barrier.hessian
        return replace(own, value=self.value(point), gradient=gradient, hessian=hessian)

    def _gaps(self, point: Vector) -> Matrix:
        whole, box = self.restrictions.complete(point), self.restrictions.whole.box
        return np.where(self.restrictions.walled, [whole - box.lower, box.upper - whole], np.inf)


def restricted_optimum(
    whole: Objective, restrictions: Restrictions, estimates: Vector, goal: str, most: int, progress: Progress
) -> OptimizeResult:
    """Where the search runs into a restricted parameter's bound, a barrier that fades leads it along that bound."""

    def search(objective: Objective, start: Vector) -> OptimizeResult:
        return minimize(objective, start, restrictions.space.box, most, lambda done: progress(done, None, "null"))

    objective = _Restricted(whole, restrictions)
    try:
        outcome = search(objective, restrictions.start(objective, estimates))
        if outcome.status in ("stalled", "exhausted") and restrictions.walled.any():
            unit = outcome.quadratic.unit
            point = restrictions.start(_Barred(objective, restrictions, unit), estimates)
            for strength in unit * 0.1 ** np.arange(10):
                point = (outcome := search(_Barred(objective, restrictions, strength), point)).point
            outcome = replace(outcome, quadratic=objective.expand(point))
        return restrictions.space.require_optimum(outcome, goal)
    except Problem as problem:
        raise Problem(problem.code, f'The fit under "null" failed. {problem.detail}') from None


def require_loss(loss: float, restricted: Quadratic) -> float:
    """How much worse the restricted fit is. Were it better, the unrestricted one would be no true optimum."""
    if loss < -1e-6 * restricted.unit - 1e-10 * restricted.magnitude:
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
    """Where a restricted parameter is linear in one free parameter, its bounds become that one's."""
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
