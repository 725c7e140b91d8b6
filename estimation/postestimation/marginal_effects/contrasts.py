"""Mean slopes and differences of μ, each with its gradient in the coefficients."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from estimation.errors import Problem, quoted
from estimation.language.tree import Node
from estimation.numerics.arrays import Vector, empty_columns
from estimation.postestimation.marginal_effects.scenario import Scenario, Settings


class Effect(NamedTuple):
    estimate: float
    gradient: Vector


class Contrasts:
    """Effects about one scenario. Only the columns that a variable moves are computed anew."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, fit = scenario, scenario.fit
        self.link, self.regressors, self.b = fit.link, fit.design.regressors, fit.estimates
        self.x = empty_columns(scenario.rows, len(self.b))
        for j, regressor in enumerate(self.regressors):
            self.x[:, j] = require_finite(scenario.column(regressor), regressor.name)
        self.index = self.x @ self.b + scenario.offset
        weights = fit.sample.weights if scenario.means is None else None
        self.shares = np.full(scenario.rows, 1 / scenario.rows) if weights is None else weights / weights.sum()
        self._slopes = self.shares * self.link.slope(self.index)
        self._curvatures = self.shares * self.link.curvature(self.index)

    def moved_by(self, *variables: Node) -> list[int]:
        moves = self.scenario.variables.moves
        return [
            j
            for j, regressor in enumerate(self.regressors)
            if any(moves(variable, piece.variable) for piece in regressor.pieces for variable in variables)
        ]

    def slope(self, variable: Node) -> Effect:
        """μ′(η) · ∂η/∂variable."""
        gradient, total = np.zeros(len(self.b)), 0.0
        for j in self.moved_by(variable):
            slope = self.scenario.slope(self.regressors[j], variable)
            gradient[j], total = np.sum(self._slopes * slope), total + self.b[j] * slope
        return Effect(float(gradient @ self.b), gradient + (self._curvatures * total) @ self.x)

    def term_slopes(self, columns: Sequence[int]) -> list[Effect]:
        """μ′(η) times each coefficient."""
        factor, by_index, identity = self._slopes.sum(), self._curvatures @ self.x, np.eye(len(self.b))
        return [Effect(factor * self.b[j], factor * identity[j] + self.b[j] * by_index) for j in columns]

    def differences(self, base: Settings, others: Sequence[Settings]) -> Iterator[Effect]:
        """μ under each of the other settings, less μ under the base."""
        moved = self.moved_by(*others[0]) if others else []
        unmoved = np.setdiff1d(np.arange(len(self.b)), moved)
        x = self.x.T[unmoved].T
        rest = x @ self.b[unmoved] + self.scenario.offset

        def mean_at(settings: Settings) -> tuple[Vector, Vector]:
            changed, gradient = self.scenario.setting(settings), np.zeros(len(self.b))
            columns = {j: require_finite(changed.column(self.regressors[j]), self.regressors[j].name) for j in moved}
            columns = {j: column for j, column in columns.items() if np.any(column)}
            index = rest + sum(self.b[j] * column for j, column in columns.items())
            slopes = self.shares * self.link.slope(index)
            gradient[unmoved] = slopes @ x
            gradient[list(columns)] = [np.sum(slopes * column) for column in columns.values()]
            return self.link.mean(index), gradient

        before, gradient_before = mean_at(base)
        for after, gradient in map(mean_at, others):
            yield Effect(float(self.shares @ (after - before)), gradient - gradient_before)


def require_finite(values: Any, term: str) -> Any:
    if not np.isfinite(values).all():
        raise Problem(
            "invalid_values",
            f"{quoted([term])} is missing or not finite where the effect is to be computed. Choose values of its "
            "variables at which it exists.",
        )
    return values
