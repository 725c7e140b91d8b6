"""Why the search for a maximum failed, where the cause lies in the expression and not in the optimizer.

Newton's method needs a finite, twice differentiable function around the maximum. It fails where a parameter runs to a
value at which the expression is undefined, or where the expression has kinks or jumps.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimation.contract.parameters import ParameterSpace
from estimation.errors import Code, Problem, quoted
from estimation.numerics.arrays import Vector
from estimation.numerics.optimize.problem import Objective, OptimizeResult
from estimation.numerics.optimize.quadratic_model import QuadraticModel

_NEAR_EDGE = 1e-4
"""A parameter has run to a value once less than this share of its starting distance from it is left."""

_TINY_STEP = 1e-7
"""If a relative step this small leaves the expression's domain, the search has ended at the edge of it."""

_VISIBLE_CHANGE = 1e-9
"""A change in the objective below this share of its terms is taken for rounding."""

_AMPLE_ITERATIONS = 100
"""A search that uses up more iterations than this on a function with kinks is zigzagging across them."""


@dataclass(frozen=True, eq=False)
class FailedSearch:
    objective: Objective
    space: ParameterSpace
    optimum: OptimizeResult
    max_iterations: int
    nonsmooth: Mapping[str, str]
    """The parameters that enter a function with kinks or jumps, each with that function."""

    def explain(self) -> None:
        """Raise a problem that names the cause, if it is one of those above."""
        if cause := self._undefined_at_bound() or self._kinks() or self._edge_of_domain():
            code: Code = "not_identified" if self.optimum.status == "singular" else "not_converged"
            raise Problem(code, f"No regular maximum of the likelihood was found: {cause}")

    @cached_property
    def _parameters(self) -> Vector:
        return self.space.axes @ self.optimum.point

    def _value_with(self, j: int, value: float) -> float:
        """The objective with parameter j at this value."""
        parameters = self._parameters.copy()
        parameters[j] = value
        return self.objective.value(self.space.coordinates(parameters))

    def _undefined_at_bound(self) -> str | None:
        """A parameter without a bound may run to 0 in the same way, as the α of 1/α does."""
        bounds, starts = self.space.box.nearest_bounds(self._parameters), self.space.axes @ self.space.start
        for j, (name, value) in enumerate(zip(self.space.names, self._parameters, strict=True)):
            for edge in dict.fromkeys(filter(np.isfinite, (bounds[j], 0.0))):
                if abs(value - edge) > _NEAR_EDGE * abs(starts[j] - edge) or np.isfinite(self._value_with(j, edge)):
                    continue
                is_still_rising = self._value_with(j, (value + edge) / 2) < self.optimum.quadratic.value
                if self.optimum.status != "exhausted" or is_still_rising:
                    return (
                        f"{quoted([name])} runs to {'its bound of ' * bool(edge == bounds[j])}{edge:g}, where the "
                        "log-likelihood is not finite. Either the data prefer the simpler model that is the limit "
                        "there, as counts without overdispersion prefer Poisson's, or a scale collapses because the "
                        f"fit is exact. Fit that limit, or bound {quoted([name])} a little short of {edge:g}."
                    )
        return None

    def _kinks(self) -> str | None:
        status, names = self.optimum.status, self.space.names
        involved = [
            name
            for name, flagged in zip(names, self.optimum.flagged, strict=True)
            if name in self.nonsmooth and (flagged or status in ("stalled", "exhausted"))
        ]
        if not involved or (status == "exhausted" and self.max_iterations < _AMPLE_ITERATIONS):
            return None
        if status in ("singular", "diverged") and self._is_level():
            return None
        functions = " and ".join(dict.fromkeys(self.nonsmooth[name] for name in involved))
        return (
            f"the log-likelihood has kinks or jumps in {quoted(involved, most=20)}, because of {functions}. Newton's "
            'method and the standard errors need a smooth function. Use "quantile" for absolute or check losses, or '
            '"bayes", which needs no smoothness; or smooth the expression, as with sqrt(u^2 + 0.01) for abs(u).'
        )

    def _is_level(self) -> bool:
        """Whether the objective really is flat, or keeps falling, over longer steps than the optimizer probes."""
        optimum, quadratic = self.optimum, self.optimum.quadratic
        if optimum.status == "diverged":
            steps = [(optimum.point - self.space.start) * optimum.flagged]
        else:
            model = QuadraticModel(optimum.point, quadratic, self.space.box, quadratic.unit or 1.0)
            flattest = model.moved(model.spectrum[1][:, 0]) - optimum.point if len(model.free) else 0 * optimum.point
            steps = [flattest, -flattest]
        points = [self.space.box.clip(optimum.point + length * step) for step in steps for length in (0.1, 1, 10)]
        rises = np.array([self.objective.value(point) for point in points]) - quadratic.value
        return not (rises[np.isfinite(rises)] > _VISIBLE_CHANGE * max(quadratic.magnitude, quadratic.unit)).any()

    def _edge_of_domain(self) -> str | None:
        if self.optimum.status != "stalled":
            return None
        box = self.space.box
        for j in np.flatnonzero(self.optimum.flagged).tolist():
            value = self._parameters[j]
            beside = [value * (1 + sign * _TINY_STEP) for sign in (1, -1)]
            if any(
                box.lower[j] < each < box.upper[j] and not np.isfinite(self._value_with(j, each)) for each in beside
            ):
                return (
                    f"the likelihood rises until {quoted([self.space.names[j]])} reaches {value:.6g}, beyond which it "
                    "is not finite. That happens where a parameter limits the range of the data, or where a "
                    "probability rounds to 1 because a regressor predicts the outcome perfectly. There are no "
                    "standard errors at such a point."
                )
        return None
