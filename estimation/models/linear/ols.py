"""`ols`: ordinary and weighted least squares, with absorbed fixed effects.

    b = (X′WX)⁻¹ X′Wy

Fixed effects are partialled out of y and X first, which leaves b and the residuals unchanged (Frisch and Waugh, 1933;
Lovell, 1963). R: `lm`, `fixest::feols`. Stata: `regress`, `reghdfe`.
"""

from dataclasses import replace
from functools import cached_property
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from estimation.contract.context import Context
from estimation.contract.fit import GenerativeFit, PredictingFit
from estimation.contract.inference import estimates_result
from estimation.contract.method import Example, method
from estimation.contract.request import DataRequest, Expression, FormulaText, Preview, Weights
from estimation.contract.result import Result
from estimation.covariance.estimate import estimate_covariance
from estimation.covariance.matrix import Covariance
from estimation.covariance.options import AnyVcov, Iid, LinearVcov
from estimation.covariance.sandwich import Sandwich
from estimation.design.frame import Frame
from estimation.design.matrix import Design
from estimation.design.needs import Needs
from estimation.design.sample import Draw, Sample
from estimation.errors import Problem
from estimation.language.formula import Formula, read_formula
from estimation.language.parse import parse_formula
from estimation.language.tree import Call, spell, unbracketed
from estimation.models.linear.restrictions import LinearRestrictions, check_restrictions
from estimation.numerics.arrays import Vector
from estimation.plots.coefficients import coefficient_plot
from estimation.regression.checks import check_inference
from estimation.regression.least_squares import fit_statistics, gaussian_likelihood, regress, warn_collinear
from estimation.regression.linear_fit import LeastSquaresFit
from estimation.regression.overall_f import overall_f
from estimation.regression.within import Within, absorbed_effects

_JOINT_VCOVS = ("iid", "hc0", "hc1", "cluster")


class OlsRequest(DataRequest):
    method: Literal["ols"]
    formula: FormulaText = Field(
        description="`y ~ regressors`, or `y ~ regressors | fixed effects`. `c(y1, y2)` fits several outcomes."
    )
    weights: Weights = None
    vcov: LinearVcov = Iid()
    restrictions: list[Expression] | None = Field(
        None,
        max_length=1_000,
        description="Linear equations that the estimates obey, such as `a + b = 1`.",
    )

    @model_validator(mode="after")
    def _options_suit_several_outcomes(self) -> Self:
        if (self.restrictions or self.vcov.type not in _JOINT_VCOVS) and self.has_several_outcomes:
            self.refuse("restrictions", because='is only for one outcome. Test them with the method "hypothesis"')
            raise ValueError('several outcomes take the vcov "iid", "hc0", "hc1" or "cluster"')
        return self

    @property
    def has_several_outcomes(self) -> bool:
        outcome = unbracketed(parse_formula(self.formula).outcome)
        return isinstance(outcome, Call) and outcome.function == "c"

    def read_formula(self, frame: Frame) -> Formula:
        return read_formula(self.formula, frame.names, slopes=True, outcomes=True)

    def check_capability(self, capability: str) -> None:
        if capability not in PredictingFit.capabilities and self.has_several_outcomes:
            raise Problem("invalid_request", f'"{capability}" needs a fit of one outcome. Fit each outcome by itself.')

    def needs(self, frame: Frame) -> Needs:
        formula = self.read_formula(frame)
        if formula.instruments is not None:
            raise Problem("invalid_formula", 'This formula has instruments, which "ols" cannot use. Ask for "iv".')
        return Needs.of(formula, self.weights) + self.vcov.needs(self.index)

    def check(self, preview: Preview) -> None:
        frame = preview.frame(self)
        self.needs(frame).check(frame)
        if self.restrictions:
            check_restrictions(self.restrictions, self.read_formula(frame), frame)


class OlsFit(GenerativeFit, LeastSquaresFit):
    """`regression` is the model fitted, and `unrestricted` the regression on all of `design`'s columns.

    They differ only under `restrictions`. Then `regression` is the smaller model: its residuals, RSS and K
    are the fit's, while its columns and coefficients θ are the free ones, with `estimates` = origin + basis·θ.
    """

    def __init__(self, request: OlsRequest, sample: Sample, outcome: Vector | None = None) -> None:
        self.request, self.sample = request, sample
        self.formula = request.read_formula(sample.frame)
        self.effects = absorbed_effects(sample, self.formula)
        self.outcome = sample.numbers(self.formula.outcome) if outcome is None else outcome
        design = Design.of(self.formula.regressors, sample, absorbed=bool(self.formula.effects))
        within = Within(sample, sample.weights, self.effects)
        y, x = within.prepare(([spell(self.formula.outcome)], self.outcome), (design.names, design.matrix(sample)))
        self.regression = self.unrestricted = whole = regress(within, y, x)
        self.design = design.keep(whole.solution.kept)
        self.terms, self.estimates = whole.x.names, whole.coefficients
        self.restrictions: LinearRestrictions | None = None
        if request.restrictions and self.terms:
            warn_collinear(whole.dropped, within)
            self.restrictions = LinearRestrictions.read(
                request.restrictions, self.terms, whole.x.lengths, whole.dropped
            )
            self.regression = self.restrictions.impose(whole)
            self.estimates = self.restrictions.origin + self.restrictions.basis @ self.regression.coefficients
        self.parameters = self.regression.require_estimable().parameters

    @property
    def vcov(self) -> AnyVcov:
        return self.request.vcov

    @cached_property
    def sandwich(self) -> Sandwich:
        """The sandwich of `regression`, with a row of bread for each of the fit's terms."""
        free = self.regression.sandwich
        return free if self.restrictions is None else replace(free, bread=self.restrictions.basis @ free.bread)

    @cached_property
    def covariance(self) -> Covariance:
        return estimate_covariance(self.sandwich, self.request.vcov)

    @cached_property
    def linear_predictor(self) -> Vector:
        return self.outcome - self.regression.within.unweighted(self.regression.residuals)

    def effect_values(self) -> list[Vector]:
        return self.unrestricted.within.effect_values(self.unrestricted.y, self.unrestricted.x, self.estimates)

    def refit(self, draw: Draw) -> "OlsFit":
        return OlsFit(self.request, self.sample.resample(draw))

    def with_outcome(self, outcome: Vector) -> "OlsFit":
        return OlsFit(self.request, self.sample, outcome)

    def draw_outcome(self, random: np.random.Generator) -> Vector:
        sigma = np.sqrt(self.regression.rss / (self.sample.n - self.parameters))
        return self.linear_predictor + self.regression.within.unweighted(random.normal(0, sigma, self.sample.n))

    def report(self, level: float) -> Result:
        regression, k = self.regression, self.parameters
        result = estimates_result(self.terms, self.estimates, self.covariance, level)
        result.sample = self.sample.summary()
        result.statistics = fit_statistics(
            regression.within, self.outcome, self.unrestricted.y, regression.rss, k, self.design.has_intercept
        ) | gaussian_likelihood(regression.within, regression.n, regression.rss, k)
        if self.restrictions is None:
            result.tests = overall_f(self.terms, self.estimates, self.covariance)
        else:
            self.restrictions.warn_of_fixed(self.terms)
            result.tests = [self.restrictions.test(self.unrestricted, self.request.vcov)]
        check_inference(
            self.request, self.sandwich, self.covariance, self.terms, formula=self.formula, estimates=self.estimates
        )
        result.plots["coefficients"] = coefficient_plot(
            result.estimates, level, f"Regression of {regression.y.names[0]}"
        )
        return result


@method(
    summary="Linear regression with weights, absorbed fixed effects and robust, clustered, HAC or spatial errors.",
    example=Example(
        {
            "method": "ols",
            "dataset": "$data",
            "formula": "log(wage) ~ education + experience + I(experience^2) + gender",
            "vcov": "hc1",
        },
        data="AER/CPS1985",
    ),
    capabilities=("wild_cluster_test", "roc", "randomization_test", "sensitivity"),
)
def ols(request: OlsRequest, context: Context) -> OlsFit:
    return OlsFit(request, context.sample(request))
