"""`tobit`: linear regression of an outcome that is censored at known limits (Tobin, 1958).

    y = clip(x′b + σu, left, right),   u ~ N(0, 1)

With r = (y − x′b)/σ, a row's likelihood is φ(r)/σ between the limits, Φ(r) at the left one and Φ(−r) at the right.
It is maximized over b/σ and 1/σ, in which it is concave (Olsen, 1978). R: `AER::tobit`. Stata: `tobit`.
"""

from collections.abc import Sequence
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import special

from estimation.contract.conditional_mean import ConditionalMean, Differentiated
from estimation.contract.context import Context
from estimation.contract.method import Example, method
from estimation.contract.model import StoredModel
from estimation.contract.new_rows import NewRows
from estimation.contract.result import Result
from estimation.design.sample import Sample
from estimation.errors import Problem, quoted
from estimation.language.tree import spell
from estimation.numerics.arrays import Matrix, Vector, side_by_side
from estimation.numerics.distributions import density_at, mills, mills_gap
from estimation.numerics.linalg.gram import cross_products
from estimation.numerics.optimize.problem import OptimizeResult
from estimation.numerics.tolerances import COLLINEAR
from estimation.regression.likelihood.checks import check_events
from estimation.regression.likelihood.fit import LikelihoodFit
from estimation.regression.likelihood.function import Likelihood
from estimation.regression.likelihood.regressors import Regressors, least_squares_start
from estimation.regression.likelihood.request import LikelihoodRequest

_COLLAPSED_SIGMA = 1e-4
"""A search that fails with σ below this share of its least-squares value was on its way to 0."""


class TobitRequest(LikelihoodRequest):
    ancillary_names: ClassVar[tuple[str, ...]] = ("sigma",)

    method: Literal["tobit"]
    left: float | None = Field(0.0, description="Values at or below it are censored there. null sets no limit.")
    right: float | None = Field(None, description="Values at or above it are censored there.")

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.limits[0] >= self.limits[1]:
            raise ValueError('"left" must be less than "right". It is 0 by default; set it to null for no left limit')
        return self

    @property
    def limits(self) -> tuple[float, float]:
        return -np.inf if self.left is None else self.left, np.inf if self.right is None else self.right


class TobitLikelihood(Likelihood):
    """The point (g, h) makes r = h·e − z′g, where z is the basis and e the standardized least-squares residual."""

    def __init__(self, regressors: Regressors, sample: Sample, y: Vector, sides: Vector) -> None:
        """`sides` is 1 at the left limit, −1 at the right one and 0 between them."""
        self.regressors, self.sample, self.sides, self.censored = regressors, sample, sides, np.flatnonzero(sides)
        self.least_squares, self.scale, residuals = least_squares_start(regressors, y)
        self.columns = side_by_side(-regressors.basis, residuals)
        self.uncensored = len(y) - len(self.censored)

    def start(self) -> Vector:
        return np.append(np.zeros_like(self.least_squares), 1.0)

    def value(self, point: Vector) -> float:
        r = self.columns @ point
        logs = -(np.square(r) + np.log(2 * np.pi)) / 2
        logs[self.censored] = special.log_ndtr(self.sides[self.censored] * r[self.censored])
        return float(logs.sum() + self.uncensored * np.log(point[-1] / self.scale))

    def derivatives(self, point: Vector) -> tuple[float, Vector, Matrix]:
        slopes, curvatures = self._by_residual(point)
        information, gradient = cross_products(self.columns, curvatures, slopes)
        gradient[-1] += self.uncensored / point[-1]
        information[-1, -1] += self.uncensored / point[-1] ** 2
        return self.value(point), gradient, information

    def scores(self, point: Vector) -> Matrix:
        scores = self.columns * self._by_residual(point)[0][:, None]
        scores[:, -1] += (self.sides == 0) / point[-1]
        return scores

    def estimates(self, point: Vector) -> tuple[Vector, Matrix]:
        g, h, axes = point[:-1], point[-1], self.regressors.axes
        sigma = self.scale / h
        jacobian = np.block([[sigma * axes, (-sigma / h * axes @ g)[:, None]], [np.zeros(len(g)), -sigma / h]])
        return np.append(axes @ (self.least_squares + sigma * g), sigma), jacobian

    def separating_terms(self, optimum: OptimizeResult) -> Sequence[int] | None:
        """A combination of regressors that is 0 in every uncensored row can push censored rows beyond their limit."""
        from estimation.numerics.glm.separation import find_separation

        found = find_separation(self.regressors.design.matrix(self.sample), -self.sides, np.zeros(self.sample.n))
        return None if found is None else found.columns

    def why_no_maximum(self, optimum: OptimizeResult) -> str | None:
        if 1 / optimum.point[-1] > (COLLINEAR if optimum.status == "minimum" else _COLLAPSED_SIGMA):
            return None
        return 'the regressors fit the uncensored rows exactly, so "sigma" falls to 0. Use fewer terms or more rows'

    def _by_residual(self, point: Vector) -> tuple[Vector, Vector]:
        """Each row's ∂ℓ/∂r and −∂²ℓ/∂r²."""
        slopes, curvatures, sides = -(self.columns @ point), np.ones(len(self.sides)), self.sides[self.censored]
        margins = -sides * slopes[self.censored]
        ratios = mills(margins)
        slopes[self.censored], curvatures[self.censored] = sides * ratios, ratios * mills_gap(margins, ratios)
        return slopes, curvatures


class CensoredMean(ConditionalMean):
    """E[y | x] = left·Φ(a) + right·Φ(−c) + η·[Φ(c) − Φ(a)] + σ·[φ(a) − φ(c)],

    where a and c are the limits minus η, over σ. Its derivative by η is the probability that the row is uncensored
    (McDonald and Moffitt, 1980).
    """

    def __init__(self, size: int, sigma: float, limits: tuple[float, float]) -> None:
        self.positions, self.size, self.sigma, self.limits = np.arange(size)[None], size, sigma, limits

    def means(self, predictors: Matrix) -> list[Differentiated]:
        a, c, uncensored, densities = self._parts(eta := predictors[0])
        left, right = np.nan_to_num(self.limits, posinf=0, neginf=0)
        mean = left * special.ndtr(a) + right * special.ndtr(-c) + eta * uncensored + self.sigma * densities
        return [Differentiated(mean, [uncensored], {self.size: densities})]

    def slopes(self, predictors: Matrix, direction: Matrix) -> list[Differentiated]:
        a, c, uncensored, densities = self._parts(predictors[0])
        by_sigma, change = np.nan_to_num(a * density_at(a, None)) - np.nan_to_num(c * density_at(c, None)), direction[0]
        scaled = change / self.sigma
        return [Differentiated(uncensored * change, [densities * scaled], {self.size: by_sigma * scaled})]

    def _parts(self, eta: Vector) -> tuple[Vector, Vector, Vector, Vector]:
        a, c = ((limit - eta) / self.sigma for limit in self.limits)
        uncensored = np.where(a > 0, special.ndtr(-a) - special.ndtr(-c), special.ndtr(c) - special.ndtr(a))
        return a, c, uncensored, density_at(a, None) - density_at(c, None)


class TobitFit(LikelihoodFit):
    title = "Tobit model"

    def set_up(self) -> TobitLikelihood:
        (left, right), y = self.request.limits, self.sample.numbers(self.formula.outcome)
        self.sides = (y <= left).astype(float) - (y >= right)
        if self.sides.all():
            raise Problem(
                "invalid_values",
                f"{quoted([spell(self.formula.outcome)])} is censored in all {len(y):,} rows used: no value lies "
                f'strictly between {left:g} and {right:g}. Check "left" and "right".',
            )
        regressors = Regressors.of(self.formula.regressors, self.sample)
        self.design, self.terms = regressors.design, [*regressors.names, "sigma"]
        return TobitLikelihood(regressors, self.sample, y.clip(left, right), self.sides)

    def describe(self, result: Result) -> None:
        left, right = (int(np.count_nonzero(self.sides == side)) for side in (1, -1))
        result.statistics |= {"left_censored": left, "right_censored": right}
        check_events(self.sample.n - left - right, len(self.terms), "uncensored rows")

    @property
    def conditional_mean(self) -> CensoredMean:
        return CensoredMean(len(self.terms) - 1, self.estimates[-1], self.request.limits)

    def to_model(self, result: Result) -> StoredModel:
        return super().to_model(result) | StoredModel({}, {"limits": np.array(self.request.limits)})

    @classmethod
    def responses(cls, rows: NewRows) -> dict[str, Vector]:
        left, right = rows.model["limits"]
        mean = CensoredMean(0, rows.model.estimates[-1], (left, right))
        return {"": mean.means(rows.linear_predictor()[None])[0].value}


@method(
    summary="Tobit regression of an outcome that is censored at a lower limit, an upper limit or both.",
    example=Example(
        {"method": "tobit", "dataset": "$data", "formula": "hours ~ educ + exper + age + kidslt6"},
        data="wooldridge/mroz",
    ),
    capabilities=("marginal_effects",),
)
def tobit(request: TobitRequest, context: Context) -> TobitFit:
    return TobitFit(request, context.sample(request), context.progress)
