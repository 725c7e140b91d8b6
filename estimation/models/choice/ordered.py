"""`ordered`: ordered logit and probit, or cumulative link models (McCullagh, 1980).

    P(y ≤ j | x) = F(cⱼ − x′b),   c₁ < c₂ < …

F is the logistic or the normal distribution function. R: `ordinal::clm`, `MASS::polr`. Stata: `ologit`, `oprobit`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import special
from scipy.linalg import block_diag

from estimation.contract.conditional_mean import ConditionalMean, Differentiated
from estimation.contract.context import Context
from estimation.contract.equation import Equation
from estimation.contract.method import Example, method
from estimation.contract.model import StoredModel
from estimation.contract.new_rows import NewRows
from estimation.contract.result import Result, table
from estimation.design.sample import Sample
from estimation.errors import Problem, quoted
from estimation.language.column import label_text
from estimation.language.formula import category_of
from estimation.language.tree import spell
from estimation.limits import require_memory
from estimation.models.choice.levels import (
    CategoricalLikelihood,
    CategoricalRequest,
    Level,
    OutcomeLevels,
    separating_columns,
)
from estimation.notices import warn
from estimation.numerics.arrays import Matrix, Vector
from estimation.numerics.glm.links import LINKS
from estimation.numerics.groups import Groups
from estimation.numerics.linalg.gram import cross_products
from estimation.numerics.optimize.problem import OptimizeResult
from estimation.regression.likelihood.checks import check_events
from estimation.regression.likelihood.fit import LikelihoodFit
from estimation.regression.likelihood.function import sum_over_blocks
from estimation.regression.likelihood.regressors import Regressors

_OUTER_CUT = 1e100
"""Stands for the infinite cut points below the first level and above the last, so that no product is 0·∞."""


class OrderedRequest(CategoricalRequest):
    method: Literal["ordered"]
    link: Literal["logit", "probit"] = Field("logit", description="The distribution of the latent error.")
    levels: list[Level] | None = Field(
        None, min_length=1, max_length=10_000, description="The outcome's values, lowest first. Sorted by default."
    )

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        if self.levels and len(set(map(label_text, self.levels))) < len(self.levels):
            raise ValueError('"levels" lists a value twice')
        return self


@dataclass(frozen=True)
class LatentError:
    """A symmetric distribution with the density f."""

    log_cdf: Callable[[Vector], Vector]
    log_density: Callable[[Vector], Vector]
    log_density_slope: Callable[[Vector], Vector]
    """f′/f."""

    def log_probability(self, lower: Vector, upper: Vector) -> Vector:
        """log[F(upper) − F(lower)], taken in the left tail, where F keeps its digits."""
        high, low = self.log_cdf(np.minimum(upper, -lower)), self.log_cdf(np.minimum(lower, -upper))
        return high + np.log(-np.expm1(low - high))


def _log_logistic_cdf(t: Vector) -> Vector:
    return np.minimum(t, 0) - np.log1p(np.exp(-np.abs(t)))


_ERRORS = {
    "logit": LatentError(
        _log_logistic_cdf, lambda t: -np.abs(t) - 2 * np.log1p(np.exp(-np.abs(t))), lambda t: -np.tanh(t / 2)
    ),
    "probit": LatentError(special.log_ndtr, lambda t: -(np.square(t) + np.log(2 * np.pi)) / 2, np.negative),
}


class OrderedLikelihood(CategoricalLikelihood):
    """A row's likelihood is F(u) − F(l), where u and l are the cut points above and below its level, minus η.

    The point holds the cut points for centered regressors, and then the coefficients of the basis.
    """

    def __init__(self, regressors: Regressors, sample: Sample, levels: OutcomeLevels, link: str) -> None:
        super().__init__(regressors, sample, levels)
        self.link, self.error, self.cuts = LINKS[link], _ERRORS[link], len(levels.names) - 1

    def without_slopes(self) -> Vector:
        shares = np.cumsum(np.bincount(self.y, self.weights)) / self.weights.sum()
        return np.append(self.link(shares[:-1]), np.zeros(self.z.shape[1]))

    def value(self, point: Vector) -> float:
        def block(rows: slice) -> tuple[float]:
            return (float(self.error.log_probability(*self._margins(point, rows)) @ self.weights[rows]),)

        return sum_over_blocks(block, len(self.y))[0]

    def derivatives(self, point: Vector) -> tuple[float, Vector, Matrix]:
        def block(rows: slice) -> tuple[Any, ...]:
            (lower, upper), w, z = self._margins(point, rows), self.weights[rows], self.z[rows]
            logs, by_lower, by_upper = self._slopes(lower, upper)
            # Minus the second derivatives by l, by u and by both.
            ll = w * by_lower * (by_lower - self.error.log_density_slope(lower))
            uu = w * by_upper * (by_upper - self.error.log_density_slope(upper))
            lu = w * by_lower * by_upper
            levels = Groups(self.y[rows], self.cuts + 1)
            neighbors = np.diag(levels.sum(lu)[1:-1], 1)
            of_cuts = np.diag(levels.sum(uu)[:-1] + levels.sum(ll)[1:]) + neighbors + neighbors.T
            mixed = -levels.sum(z, uu + lu)[:-1] - levels.sum(z, ll + lu)[1:]
            of_slopes, by_slopes = cross_products(z, np.maximum(uu + ll + 2 * lu, 0), -w * (by_lower + by_upper))
            gradient = np.append(levels.sum(by_upper, w)[:-1] + levels.sum(by_lower, w)[1:], by_slopes)
            return logs @ w, gradient, np.block([[of_cuts, mixed], [mixed.T, of_slopes]])

        return sum_over_blocks(block, len(self.y))

    def scores(self, point: Vector) -> Matrix:
        require_memory(2 * len(self.y) * len(point), "the scores")
        _, by_lower, by_upper = self._slopes(*self._margins(point, slice(None)))
        return self._chain(self.z, by_lower, by_upper)

    def estimates(self, point: Vector) -> tuple[Vector, Matrix]:
        axes = self.regressors.axes
        jacobian = block_diag(np.eye(self.cuts), axes)
        jacobian[: self.cuts, self.cuts :] = self.weights @ self._x() / self.weights.sum() @ axes
        return jacobian @ point, jacobian

    def separating_terms(self, optimum: OptimizeResult) -> Sequence[int] | None:
        """Under separation, some direction lowers no row's u and raises no row's l."""
        require_memory(5 * len(self.y) * len(optimum.point), "the search for separation")
        (lower, upper), x, ones = self._margins(optimum.point, slice(None)), self._x(), np.ones(len(self.y))
        below, above = self.y > 0, self.y < self.cuts
        constraints = np.vstack([self._chain(x, -ones, 0 * ones)[below], self._chain(x, 0 * ones, ones)[above]])
        margins = np.append(-lower[below], upper[above])
        return separating_columns(constraints, margins, [[j] for j in range(self.cuts, len(optimum.point))])

    def _x(self) -> Matrix:
        return self.regressors.design.matrix(self.sample)

    def _margins(self, point: Vector, rows: slice) -> tuple[Vector, Vector]:
        """l and u."""
        cuts, eta = np.r_[-_OUTER_CUT, point[: self.cuts], _OUTER_CUT], self.z[rows] @ point[self.cuts :]
        return cuts[:-1].take(self.y[rows]) - eta, cuts[1:].take(self.y[rows]) - eta

    def _slopes(self, lower: Vector, upper: Vector) -> tuple[Vector, Vector, Vector]:
        """Each row's ℓ, ∂ℓ/∂l and ∂ℓ/∂u."""
        logs = self.error.log_probability(lower, upper)
        return logs, -np.exp(self.error.log_density(lower) - logs), np.exp(self.error.log_density(upper) - logs)

    def _chain(self, x: Matrix, by_lower: Vector, by_upper: Vector) -> Matrix:
        """From each row's derivatives by l and u to those by the cut points and the coefficients of x."""
        by_cuts, rows = np.zeros((len(x), self.cuts + 2)), np.arange(len(x))
        by_cuts[rows, self.y], by_cuts[rows, self.y + 1] = by_lower, by_upper
        return np.hstack([by_cuts[:, 1:-1], -x * (by_lower + by_upper)[:, None]])


class OrderedProbabilities(ConditionalMean):
    """P(y = j) = F(cⱼ − η) − F(cⱼ₋₁ − η)."""

    def __init__(self, names: Sequence[str], link: str, cuts: Vector, size: int) -> None:
        self.names, self.link, self.error, self.cuts = names, LINKS[link], _ERRORS[link], cuts
        self.positions = len(cuts) + np.arange(size)[None]

    def probabilities(self, eta: Vector) -> list[Vector]:
        margins = [cut - eta for cut in (-_OUTER_CUT, *self.cuts, _OUTER_CUT)]
        return [np.exp(self.error.log_probability(lower, upper)) for lower, upper in pairwise(margins)]

    def means(self, predictors: Matrix) -> list[Differentiated]:
        return self._by_level(
            self.probabilities(predictors[0]), [self.link.slope(c - predictors[0]) for c in self.cuts]
        )

    def slopes(self, predictors: Matrix, direction: Matrix) -> list[Differentiated]:
        margins = [cut - predictors[0] for cut in self.cuts]
        cumulative: list[Any] = [0.0, *(-self.link.slope(margin) * direction[0] for margin in margins), 0.0]
        values = [upper - lower for lower, upper in pairwise(cumulative)]
        return self._by_level(values, [-self.link.curvature(margin) * direction[0] for margin in margins])

    def _by_level(self, values: list[Vector], by_cut: list[Vector]) -> list[Differentiated]:
        """Each value is G(cⱼ − η) − G(cⱼ₋₁ − η) for some G, and `by_cut` holds G′ at each cut point."""
        levels = []
        for j, value in enumerate(values):
            own = {cut: sign * by_cut[cut] for cut, sign in ((j - 1, -1), (j, 1)) if 0 <= cut < len(by_cut)}
            levels.append(Differentiated(value, [-np.sum(list(own.values()), axis=0)], own))
        return levels


class OrderedFit(LikelihoodFit):
    def set_up(self) -> OrderedLikelihood:
        self.title, self.levels = f"Ordered {self.request.link} model", self._read_levels()
        constant = Groups.single(self.sample.n)
        regressors = Regressors.of(self.formula.regressors, self.sample, within=constant, may_be_empty=True)
        self.cuts = len(self.levels.names) - 1
        self.design, self.terms = regressors.design, [*(f"cut[{j + 1}]" for j in range(self.cuts)), *regressors.names]
        return OrderedLikelihood(regressors, self.sample, self.levels, self.request.link)

    def _read_levels(self) -> OutcomeLevels:
        outcome = self.formula.outcome
        levels, name = OutcomeLevels.of(outcome, self.sample), quoted([spell(outcome)])
        if self.original is not None and len(levels.names) < len(self.original.levels.names):
            raise Problem("invalid_values", f"The drawn rows lack a level of {name}, so their cut points differ.")
        if self.request.levels is None:
            if self.sample.column(category_of(outcome)[0]).kind == "text" and len(levels.names) > 2:
                warn(
                    "alphabetical_levels",
                    f"{name} holds text, so its levels were ordered alphabetically: {quoted(levels.names, most=20)}. "
                    'Unless that is their true order the model is wrong. List them in "levels", lowest first.',
                )
            return levels.require_variation(outcome)
        listed = [label_text(level) for level in self.request.levels]
        if unlisted := sorted(set(levels.names).difference(listed)):
            raise Problem(
                "invalid_values",
                f'{name} takes {quoted(unlisted)}, which "levels" does not list. Add it, or leave such rows out with '
                '"where".',
            )
        if empty := [level for level in listed if level not in levels.names]:
            warn("empty_category", f"No row used has {name} equal to {quoted(empty)}, so the model leaves that out.")
        return levels.in_order([level for level in listed if level not in empty]).require_variation(outcome)

    def describe(self, result: Result) -> None:
        counts = self.levels.observations(self.sample.weights)
        result.tables["levels"] = table({"level": self.levels.names, "rows": np.bincount(self.levels.codes)})
        check_events(
            counts.sum() - counts.max(), len(self.design.names) + 1, "observations outside the commonest level"
        )

    @property
    def conditional_mean(self) -> OrderedProbabilities:
        cuts = self.estimates[: self.cuts]
        return OrderedProbabilities(self.levels.names, self.request.link, cuts, len(self.design.names))

    def equations(self) -> dict[str, Equation]:
        return {"": Equation(self.design, self.estimates[self.cuts :])}

    def to_model(self, result: Result) -> StoredModel:
        return super().to_model(result) | StoredModel({"levels": self.levels.names, "latent_error": self.request.link})

    @classmethod
    def responses(cls, rows: NewRows) -> dict[str, Vector]:
        names = rows.model.fields["levels"]
        cuts = rows.model.estimates[: len(names) - 1]
        mean = OrderedProbabilities(names, rows.model.fields["latent_error"], cuts, 0)
        return dict(zip(names, mean.probabilities(rows.linear_predictor()), strict=True))


@method(
    summary="Ordered logit or probit regression of an outcome with ranked levels, such as a rating.",
    example=Example(
        {"method": "ordered", "dataset": "$data", "formula": "rating ~ yearsmarried + religiousness + children"},
        data="AER/Affairs",
    ),
    capabilities=("marginal_effects",),
)
def ordered(request: OrderedRequest, context: Context) -> OrderedFit:
    return OrderedFit(request, context.sample(request), context.progress)
