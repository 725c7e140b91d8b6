"""The tests whose power can be planned: each one's power function, and the searches on it."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from estimation.contract.result import Json
from estimation.errors import Problem
from estimation.models.descriptive import power_functions
from estimation.models.descriptive.power import PowerRequest
from estimation.numerics.arrays import Vector
from estimation.numerics.tolerances import TINY

_LARGEST_NONCENTRALITY = 1e5
"""Power is 0 or 1 long before this, and SciPy's noncentral t is slow beyond it."""
_HUGE_SAMPLE, _MOST_EFFECTS_IF_HUGE = 10**10, 2_000
"""A binomial probability takes about 0.1 ms in so large a sample."""


class PlannedTest(ABC):
    least_size = 1
    effect_range = (-1 / TINY, 1 / TINY)

    def __init__(self, request: PowerRequest) -> None:
        self.request, size = request, request.size
        lower, upper = {"two_sided": (size / 2, size / 2), "less": (size, 0), "greater": (0, size)}[request.alternative]
        self.tails = power_functions.Tails(lower, upper)

    @abstractmethod
    def power(self, n: Any, effect: Any) -> Any: ...

    @abstractmethod
    def std_error(self, n: int) -> float: ...

    def rule(self, n: int) -> Json:
        """The statistics that say where the test rejects."""
        return {}

    def require_affordable(self, n: int, effects: int) -> None:  # noqa: B027
        """Refuse a power curve that would take too long."""

    def search_size(self, effect: float, target: float) -> int | None:
        return power_functions.bisect_size(lambda n: self.power(n, effect) >= target, self.least_size)

    def find_size(self, effect: float, target: float) -> int:
        if (n := self.search_size(effect, target)) is None:
            raise Problem(
                "invalid_request",
                f"No sample size within reach gives the power {target:g} at the effect {effect:g}. "
                'The effect must be large enough, and on the side that "alternative" names.',
            )
        return n

    def find_effect(self, n: int, target: float) -> float:
        sign = 1 if self.tails.upper else -1
        largest = self.effect_range[sign > 0]
        effect = power_functions.solve_effect(
            lambda effect: float(self.power(n, effect)), target, sign * self.std_error(n), largest
        )
        if effect is None:
            raise Problem(
                "invalid_request",
                f"No effect gives the power {target:g} with n = {n:,}: power is {float(self.power(n, 0.0)):.3g} "
                f'with no effect, and {float(self.power(n, largest)):.3g} with the largest. Change "n" or "power".',
            )
        return effect

    def grid(self, n: int, effect: float) -> Vector:
        reach = max(5 * self.std_error(n), 1.2 * abs(effect))
        low, high = (
            -reach * (1 if self.tails.lower or effect < 0 else 0.2),
            reach * (1 if self.tails.upper or effect > 0 else 0.2),
        )
        return np.linspace(max(low, self.effect_range[0]), min(high, self.effect_range[1]), 101)


class MeansTest(PlannedTest):
    def __init__(self, request: PowerRequest) -> None:
        super().__init__(request)
        self.groups = 2 if request.test == "two_means" else 1
        self.least_size = 1 if request.distribution == "normal" else 2

    def std_error(self, n: int) -> float:
        return float(self.request.sd * np.sqrt(self.groups / n))

    def power(self, n: Any, effect: Any) -> Any:
        df = None if self.request.distribution == "normal" else self.groups * (n - 1)
        return power_functions.mean_power(
            np.clip(effect / self.std_error(n), -_LARGEST_NONCENTRALITY, _LARGEST_NONCENTRALITY), df, self.tails
        )


class NormalProportionTest(PlannedTest):
    def __init__(self, request: PowerRequest) -> None:
        super().__init__(request)
        self.null, self.threshold = request.null_value, request.threshold
        self.effect_range = (-self.null, 1 - self.null)

    def std_error(self, n: int) -> float:
        return float(np.sqrt(self.null * (1 - self.null) / n))

    def share(self, effect: Any) -> Any:
        return np.clip(self.null + effect, 0, 1)

    def bounds(self, n: Any) -> tuple[Any, Any]:
        """The shares between which the test accepts."""
        if self.threshold is None:
            return power_functions.normal_bounds(n, self.null, self.tails)
        return (-np.inf, self.threshold) if self.tails.upper else (self.threshold, np.inf)

    def power(self, n: Any, effect: Any) -> Any:
        return power_functions.normal_proportion_power(n, self.share(effect), *self.bounds(n))

    def rule(self, n: int) -> Json:
        return {} if self.tails.lower and self.tails.upper else {"threshold": self.bounds(n)[self.tails.upper > 0]}


class ExactProportionTest(NormalProportionTest):
    def bounds(self, n: Any) -> tuple[Any, Any]:
        if self.threshold is not None:
            return super().bounds(n)
        low, high = power_functions.exact_bounds(n, self.null, self.tails)
        return low / n, high / n

    def power(self, n: Any, effect: Any) -> Any:
        given = self.threshold is not None
        counts = (
            power_functions.accepted_counts(n, *self.bounds(n))
            if given
            else power_functions.exact_bounds(n, self.null, self.tails)
        )
        return power_functions.exact_proportion_power(n, self.share(effect), *counts)

    def search_size(self, effect: float, target: float) -> int | None:
        share = float(self.share(effect))

        def ceiling(first: int, last: int) -> float:
            if self.threshold is None:
                return power_functions.exact_power_ceiling(first, last, share, self.null, self.tails)
            margin = share - self.threshold if self.tails.upper else self.threshold - share
            return power_functions.threshold_power_ceiling(first, last, share, margin)

        return power_functions.scan_size(lambda sizes: self.power(sizes, effect), ceiling, target)

    def require_affordable(self, n: int, effects: int) -> None:
        if n > _HUGE_SAMPLE and effects > _MOST_EFFECTS_IF_HUGE:
            raise Problem(
                "limit_exceeded",
                f'With n = {n:,}, exact power takes at most {_MOST_EFFECTS_IF_HUGE:,} "effects". Give fewer, or use '
                'the distribution "normal", which is just as accurate at this size.',
            )


class TwoProportionsTest(PlannedTest):
    """The z test with the pooled variance and no continuity correction (Fleiss, 1981)."""

    def __init__(self, request: PowerRequest) -> None:
        super().__init__(request)
        self.control = request.null_value
        self.effect_range = (-self.control, 1 - self.control)

    def std_error(self, n: int) -> float:
        return float(np.sqrt(2 * self.control * (1 - self.control) / n))

    def power(self, n: Any, effect: Any) -> Any:
        return power_functions.two_proportions_power(n, self.control, np.clip(self.control + effect, 0, 1), self.tails)


def planned_test(request: PowerRequest) -> PlannedTest:
    if request.test == "two_proportions":
        return TwoProportionsTest(request)
    if request.test != "proportion":
        return MeansTest(request)
    return NormalProportionTest(request) if request.distribution == "normal" else ExactProportionTest(request)
