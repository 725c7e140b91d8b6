"""Average slopes and differences of a fit's means, each with its gradient for the delta method."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from estimation.contract.conditional_mean import ConditionalMean, Differentiated
from estimation.errors import Problem, quoted
from estimation.language.tree import Node
from estimation.numerics.arrays import Matrix, Vector, empty_columns
from estimation.postestimation.marginal_effects.scenario import Scenario, Settings


class Effect(NamedTuple):
    estimate: float
    gradient: Vector
    """With respect to all of the fit's estimates."""


class Contrasts:
    """Effects in one scenario. Each method gives one effect for each of the fit's means."""

    def __init__(self, scenario: Scenario, mean: ConditionalMean) -> None:
        self.scenario, self.mean, fit = scenario, mean, scenario.fit
        self.regressors, self.size = fit.design.regressors, len(fit.estimates)
        self.b = fit.estimates[mean.positions]
        """A row of coefficients for each linear predictor."""
        self.x = empty_columns(scenario.rows, len(self.regressors))
        for j, regressor in enumerate(self.regressors):
            self.x[:, j] = require_finite(scenario.column(regressor), regressor.name)
        self.predictors = self.b @ self.x.T + scenario.offset
        weights = fit.sample.weights if scenario.means is None else None
        self.shares = np.full(scenario.rows, 1 / scenario.rows) if weights is None else weights / weights.sum()
        self._means = mean.means(self.predictors)

    def columns_with(self, *variables: Node) -> list[int]:
        """The columns of the design that are computed from any of these variables."""
        enters = self.scenario.variables.enters
        return [
            j
            for j, regressor in enumerate(self.regressors)
            if any(enters(variable, piece.variable) for piece in regressor.pieces for variable in variables)
        ]

    def slope(self, variable: Node) -> list[Effect]:
        """The average of ∂μ/∂variable."""
        return self.slope_along(
            {j: self.scenario.slope(self.regressors[j], variable) for j in self.columns_with(variable)}
        )

    def slope_along(self, changes: Mapping[int, Any]) -> list[Effect]:
        """The average derivative of μ as the given columns change at these rates.

        The coefficients enter through η, and also through the direction in which the columns move η.
        """
        direction, effects = self._combine(changes), []
        for mean, slope in zip(self._means, self.mean.slopes(self.predictors, direction), strict=True):
            gradient = self._gradient(slope, {})
            for positions, by_predictor in zip(self.mean.positions, mean.by_predictor, strict=True):
                weighted = self.shares * by_predictor
                gradient[positions[list(changes)]] += [np.sum(weighted * change) for change in changes.values()]
            effects.append(Effect(float(self.shares @ slope.value), gradient))
        return effects

    def differences(self, base: Settings, others: Sequence[Settings]) -> Iterator[list[Effect]]:
        """The average of μ under each of the other settings, minus μ under the base."""
        moved = self.columns_with(*others[0]) if others else []
        unmoved = np.setdiff1d(np.arange(len(self.regressors)), moved)
        rest = self.b[:, unmoved] @ self.x.T[unmoved] + self.scenario.offset

        def means_at(settings: Settings) -> list[tuple[Vector, Vector]]:
            changed = self.scenario.setting(settings)
            columns = {j: require_finite(changed.column(self.regressors[j]), self.regressors[j].name) for j in moved}
            means = self.mean.means(rest + self._combine(columns))
            return [(mean.value, self._gradient(mean, columns)) for mean in means]

        before = means_at(base)
        for after in map(means_at, others):
            yield [
                Effect(float(self.shares @ (new - old)), new_gradient - old_gradient)
                for (new, new_gradient), (old, old_gradient) in zip(after, before, strict=True)
            ]

    def _combine(self, columns: Mapping[int, Any]) -> Matrix:
        """These columns times their coefficients, for each linear predictor. A column may be a single number."""
        total = np.zeros(self.predictors.shape)
        for j, column in columns.items():
            if np.any(column):
                total += self.b[:, [j]] * column
        return total

    def _gradient(self, quantity: Differentiated, replaced: Mapping[int, Any]) -> Vector:
        """That of the quantity's average, where the design has the `replaced` columns in place of its own."""
        gradient = np.zeros(self.size)
        for positions, by_predictor in zip(self.mean.positions, quantity.by_predictor, strict=True):
            weighted = self.shares * by_predictor
            gradient[positions] = weighted @ self.x
            gradient[positions[list(replaced)]] = [np.sum(weighted * c) if np.any(c) else 0 for c in replaced.values()]
        for position, by_parameter in quantity.by_ancillary.items():
            gradient[position] = self.shares @ by_parameter
        return gradient


def require_finite(values: Any, term: str) -> Any:
    if not np.isfinite(values).all():
        raise Problem(
            "invalid_values",
            f"{quoted([term])} is missing or not finite where the effect is to be computed. Choose values of its "
            "variables at which it exists.",
        )
    return values
