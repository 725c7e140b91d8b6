"""`multinomial`: multinomial logit, for an outcome with unordered levels (Theil, 1969).

    P(y = j | x) = exp(x′bⱼ) / Σₖ exp(x′bₖ),   with b = 0 for the base level

R: `nnet::multinom`. Stata: `mlogit`.
"""

from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import Any, Literal

import numpy as np
from pydantic import Field

from estimation.contract.conditional_mean import ConditionalMean, Differentiated
from estimation.contract.context import Context
from estimation.contract.equation import Equation
from estimation.contract.method import Example, method
from estimation.contract.model import StoredModel
from estimation.contract.new_rows import NewRows
from estimation.contract.result import Result
from estimation.design.sample import Sample
from estimation.errors import Problem, no_such, quoted
from estimation.language.column import label_text
from estimation.language.tree import spell
from estimation.limits import require_memory, require_within
from estimation.models.choice.levels import (
    CategoricalLikelihood,
    CategoricalRequest,
    Level,
    OutcomeLevels,
    separating_columns,
)
from estimation.numerics.arrays import Matrix, Vector
from estimation.numerics.linalg.gram import cross_product
from estimation.numerics.optimize.problem import OptimizeResult
from estimation.regression.likelihood.checks import check_events
from estimation.regression.likelihood.fit import LikelihoodFit
from estimation.regression.likelihood.function import sum_over_blocks
from estimation.regression.likelihood.regressors import Regressors


class MultinomialRequest(CategoricalRequest):
    method: Literal["multinomial"]
    base: Level | None = Field(None, description="The reference level. By default the first in sorted order.")


def softmax(predictors: Matrix, base: int) -> tuple[Matrix, Matrix]:
    """The levels' probabilities and their logarithms, a row for each level, from the predictors of all but the base."""
    logs = np.insert(predictors, base, 0.0, axis=0)
    logs -= logs.max(axis=0)
    shares = np.exp(logs)
    totals = shares.sum(axis=0)
    return shares / totals, logs - np.log(totals)


class MultinomialLikelihood(CategoricalLikelihood):
    """The point holds the coefficients of the basis z, level by level.

    The score of level j is (1[y = j] − pⱼ)·z, and the information of levels j and k is Σ pⱼ(1[j = k] − pₖ)·zz′.
    """

    def __init__(self, regressors: Regressors, sample: Sample, levels: OutcomeLevels, base: int) -> None:
        super().__init__(regressors, sample, levels)
        self.base, self.others = base, np.delete(np.arange(len(levels.names)), base)

    def without_slopes(self) -> Vector:
        """The log odds of the levels' shares, as nearly as the regressors give a constant."""
        totals = np.bincount(self.y, self.weights)
        return np.kron(np.log(totals[self.others] / totals[self.base]), self.weights @ self.z / totals.sum())

    def value(self, point: Vector) -> float:
        return sum_over_blocks(lambda rows: self._evaluate(point, rows)[:1], len(self.y))[0]

    def derivatives(self, point: Vector) -> tuple[float, Vector, Matrix]:
        count, k = len(self.others), self.z.shape[1]

        def block(rows: slice) -> tuple[Any, ...]:
            (value, p), z, w = self._evaluate(point, rows), np.asfortranarray(self.z[rows]), self.weights[rows]
            information = np.empty((count, k, count, k))
            for i, j in combinations_with_replacement(range(count), 2):
                product = cross_product(z, w * p[i] * (1 - p[j] if i == j else p[j]))
                information[i, :, j] = information[j, :, i] = product if i == j else -product
            return value, (w * self._residuals(p, rows) @ z).ravel(), information.reshape(len(point), -1)

        return sum_over_blocks(block, len(self.y))

    def scores(self, point: Vector) -> Matrix:
        require_memory(len(self.y) * len(point), "the scores")
        return _by_level(self._residuals(self._evaluate(point, slice(None))[1], slice(None)), self.z)

    def estimates(self, point: Vector) -> tuple[Vector, Matrix]:
        jacobian = np.kron(np.eye(len(self.others)), self.regressors.axes)
        return jacobian @ point, np.asarray(jacobian, float)

    def separating_terms(self, optimum: OptimizeResult) -> Sequence[int] | None:
        """Under separation, some direction lowers no row's odds of its own level against any other."""
        n, count, x = len(self.y), len(self.others) + 1, self.regressors.design.matrix(self.sample)
        require_memory(2 * n * count * len(optimum.point), "the search for separation")
        logs, rows = softmax(self._predictors(optimum.point, slice(None)), self.base)[1], np.arange(n)
        rivals = [(self.y + shift) % count for shift in range(1, count)]
        own = (self.y == self.others[:, None]).astype(float)
        constraints = np.vstack([_by_level(own - (rival == self.others[:, None]), x) for rival in rivals])
        margins = np.concatenate([logs[self.y, rows] - logs[rival, rows] for rival in rivals])
        by_regressor = np.arange(len(optimum.point)).reshape(count - 1, -1).T
        return separating_columns(
            constraints, margins, by_regressor[int(self.regressors.design.has_intercept) :].tolist()
        )

    def _predictors(self, point: Vector, rows: slice) -> Matrix:
        return point.reshape(len(self.others), -1) @ self.z[rows].T

    def _evaluate(self, point: Vector, rows: slice) -> tuple[float, Matrix]:
        """ℓ of these rows, and their probabilities of the levels other than the base."""
        probabilities, logs = softmax(self._predictors(point, rows), self.base)
        return float(logs[self.y[rows], np.arange(logs.shape[1])] @ self.weights[rows]), probabilities[self.others]

    def _residuals(self, probabilities: Matrix, rows: slice) -> Matrix:
        return (self.y[rows] == self.others[:, None]) - probabilities


def _by_level(factors: Matrix, x: Matrix) -> Matrix:
    """x times each level's row of factors, side by side."""
    return (factors[:, None] * x.T).reshape(-1, len(x)).T


class MultinomialProbabilities(ConditionalMean):
    """∂pⱼ/∂ηₖ = pⱼ(1[j = k] − pₖ)."""

    def __init__(self, names: Sequence[str], base: int, size: int) -> None:
        self.names, self.base, self.others = names, base, np.delete(np.arange(len(names)), base)
        self.positions = np.arange(len(self.others) * size).reshape(-1, size)

    def means(self, predictors: Matrix) -> list[Differentiated]:
        p = softmax(predictors, self.base)[0]
        return [Differentiated(p[j], [p[j] * ((j == k) - p[k]) for k in self.others]) for j in range(len(p))]

    def slopes(self, predictors: Matrix, direction: Matrix) -> list[Differentiated]:
        p, changes = softmax(predictors, self.base)[0], np.insert(direction, self.base, 0.0, axis=0)
        g = p * (changes - (p * changes).sum(axis=0))
        return [
            Differentiated(g[j], [g[j] * ((j == k) - p[k]) - p[j] * g[k] for k in self.others]) for j in range(len(p))
        ]


class MultinomialFit(LikelihoodFit):
    title = "Multinomial logit model"

    def set_up(self) -> MultinomialLikelihood:
        outcome = self.formula.outcome
        self.levels = OutcomeLevels.of(outcome, self.sample).require_variation(outcome)
        names, chosen = self.levels.names, self.request.base
        if self.original is not None:
            chosen = self.original.levels.names[self.original.base]
        if (base := names[0] if chosen is None else label_text(chosen)) not in names:
            raise Problem(
                "invalid_values", no_such(f"level of {quoted([spell(outcome)])} in the rows used is", base, names)
            )
        self.base: int = names.index(base)
        self.others = [name for name in names if name != base]
        regressors = Regressors.of(self.formula.regressors, self.sample)
        require_within("max_design_columns", len(self.others) * len(regressors.names), "coefficients over all levels")
        self.design = regressors.design
        self.terms = [f"{level}/{term}" for level in self.others for term in regressors.names]
        return MultinomialLikelihood(regressors, self.sample, self.levels, self.base)

    def describe(self, result: Result) -> None:
        result.statistics["base"] = self.levels.names[self.base]
        counts = self.levels.observations(self.sample.weights)
        rarest = quoted([self.levels.names[counts.argmin()]])
        check_events(counts.min(), len(self.design.names), f"observations of the level {rarest}")

    @property
    def conditional_mean(self) -> MultinomialProbabilities:
        return MultinomialProbabilities(self.levels.names, self.base, len(self.design.names))

    def equations(self) -> dict[str, Equation]:
        coefficients = self.estimates.reshape(len(self.others), -1)
        return {level: Equation(self.design, own) for level, own in zip(self.others, coefficients, strict=True)}

    def to_model(self, result: Result) -> StoredModel:
        return super().to_model(result) | StoredModel({"levels": self.levels.names, "base": self.base})

    @classmethod
    def links(cls, rows: NewRows) -> dict[str, Vector]:
        """The log odds of each level against the base."""
        zero = np.where(rows.missing | rows.unseen, np.nan, 0.0)
        return {
            name: rows.linear_predictor(name) if name in rows.equations else zero
            for name in rows.model.fields["levels"]
        }

    @classmethod
    def responses(cls, rows: NewRows) -> dict[str, Vector]:
        predictors = np.array([rows.linear_predictor(name) for name in rows.equations])
        return dict(zip(rows.model.fields["levels"], softmax(predictors, rows.model.fields["base"])[0], strict=True))


@method(
    summary="Multinomial logit regression of an outcome with unordered levels, such as an occupation.",
    example=Example(
        {"method": "multinomial", "dataset": "$data", "formula": "occupation ~ education + gender", "base": "worker"},
        data="AER/CPS1985",
    ),
    capabilities=("marginal_effects",),
)
def multinomial(request: MultinomialRequest, context: Context) -> MultinomialFit:
    return MultinomialFit(request, context.sample(request), context.progress)
