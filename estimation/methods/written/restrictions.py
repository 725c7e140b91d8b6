"""`null`: some parameters written as functions of the others."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from estimation.design.frame import Frame
from estimation.errors import Code, Problem, no_such, quoted
from estimation.language.coefficients import CoefficientFunctions
from estimation.language.parse import parse_equation
from estimation.language.tree import Name, Node, names_in, spell, unbracketed
from estimation.methods.written.parameters import Space
from estimation.numerics.arrays import Matrix, Vector
from estimation.numerics.optimise.problem import Box, Objective, Quadratic


class Restrictions:
    """`space` holds the parameters that stay free. `unknown` is the code for a stray name to the right of `=`."""

    def __init__(self, texts: Sequence[str], whole: Space, frame: Frame, unknown: Code = "unknown_term") -> None:
        equations = _equations(texts, whole.names, frame, unknown)
        self.whole, self.count = whole, len(equations)
        self.tied = np.array([whole.names.index(name) for name in equations])
        self.free = np.setdiff1d(np.arange(len(whole.names)), self.tied)
        names = [whole.names[j] for j in self.free]
        self._functions = CoefficientFunctions(list(equations.values()), names)
        box = Box(whole.box.lower[self.free], whole.box.upper[self.free])
        for text, j, node in zip(texts, self.tied, equations.values(), strict=True):
            box = _narrowed(box, CoefficientFunctions([node], names), whole.box.lower[j], whole.box.upper[j], text)
        self.space = Space(names, box.clip(whole.start[self.free]), box)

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


class Restricted:
    """An objective as a function of the parameters that stay free."""

    def __init__(self, objective: Objective, restrictions: Restrictions) -> None:
        self.objective, self.restrictions = objective, restrictions

    def value(self, point: Vector) -> float:
        whole = self.restrictions.complete(point)
        return self.objective.value(whole) if self.restrictions.allows(whole) else np.inf

    def expand(self, point: Vector) -> Quadratic:
        return self.restrictions.reduced(self.objective.expand(self.restrictions.complete(point)), point)


@contextmanager
def under_null() -> Iterator[None]:
    """Say that a failure is the restricted fit's."""
    try:
        yield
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


def _narrowed(box: Box, function: CoefficientFunctions, lower: float, upper: float, text: str) -> Box:
    """Where a restricted parameter is linear in one free parameter, its bounds become that one's."""
    if not function.is_linear:
        return box
    origin = np.zeros(len(box.lower))
    (constant,), (slopes,) = function.values(origin), function.jacobian(origin)
    if not np.isfinite(constant) or not (slopes.any() or lower <= constant <= upper):
        raise _refusal(text, f"sets the parameter to {constant:g}, but it lies between {lower:g} and {upper:g}")
    if np.count_nonzero(slopes) != 1:
        return box
    low, high = np.sort((np.array([lower, upper]) - constant) / slopes.sum())
    box = Box(
        np.maximum(box.lower, np.where(slopes, low, -np.inf)), np.minimum(box.upper, np.where(slopes, high, np.inf))
    )
    if (box.lower > box.upper).any():
        raise _refusal(text, "cannot hold within the parameters' bounds")
    return box


def _refusal(text: str, fault: str) -> Problem:
    return Problem("invalid_request", f'The restriction {quoted([text])} in "null" {fault}.')
