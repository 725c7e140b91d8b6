"""Every audited model as one least-squares regression with the model's own residuals.

Two-stage least squares becomes its second stage, and a Poisson regression the last step of iteratively reweighted
least squares. Each test is then written once, for a regression.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from estimation.contract.fit import Fit
from estimation.covariance.likelihood import Expected, Information
from estimation.covariance.options import AnyVcov, Iid
from estimation.design.matrix import INTERCEPT, Design
from estimation.design.sample import Sample
from estimation.language.tree import spell
from estimation.models.glm.fit import GlmFit
from estimation.models.iv.iv import IvFit
from estimation.models.panel.random_effects import RandomEffectsFit
from estimation.notices import warn
from estimation.numerics.arrays import Matrix, Vector
from estimation.numerics.glm.families import POISSON
from estimation.numerics.groups import Groups
from estimation.numerics.linalg.least_squares import least_squares
from estimation.regression.least_squares import Regression, regress
from estimation.regression.linear_fit import LeastSquaresFit
from estimation.regression.within import Columns, Within


@dataclass(frozen=True, eq=False, kw_only=True)
class ExaminedModel:
    regression: Regression
    vcov: AnyVcov
    outcome: Vector
    """Before fixed effects and weights."""
    raw_regressors: Matrix | None
    """The regression's columns before fixed effects and weights, where the fit keeps them."""
    random_effects: tuple[Groups, ...] = ()

    @property
    def sample(self) -> Sample:
        return self.regression.within.sample

    @property
    def terms(self) -> list[str]:
        return self.regression.x.names

    @property
    def has_intercept(self) -> bool:
        return INTERCEPT in self.terms

    @property
    def has_effects(self) -> bool:
        return self.regression.within.effects is not None

    @property
    def is_perfect(self) -> bool:
        return self.regression.rss == 0

    @cached_property
    def residuals(self) -> Vector:
        """In the outcome's units."""
        return self.regression.within.unweighted(self.regression.residuals)

    @cached_property
    def fitted(self) -> Vector:
        return self.outcome - self.residuals

    def enlarged(self, added: Columns) -> Regression:
        """The same model with more exogenous regressors, which come last."""
        return regress(self.regression.within, self.regression.y, self.regression.x + added)


@dataclass(frozen=True, eq=False, kw_only=True)
class ExaminedIv(ExaminedModel):
    """Endogenous regressors are correlated with the errors, so their first-stage fitted values take their place."""

    fit: IvFit

    @cached_property
    def fitted(self) -> Vector:
        """The structural fitted values, with the endogenous regressors as the instruments predict them."""
        within, coefficients = self.regression.within, self.regression.coefficients
        first_stage_errors = (self.fit.equation.x.values - self.regression.x.values) @ coefficients
        return self.outcome - self.residuals - within.unweighted(first_stage_errors)

    def enlarged(self, added: Columns) -> Regression:
        equation = self.fit.equation
        return _second_stage(equation.within, equation.y, equation.x + added, equation.q + added)


@dataclass(frozen=True, eq=False, kw_only=True)
class ExaminedPoisson(ExaminedModel):
    """`regression` has the weights μ and the working response, so its residuals are Pearson's."""

    means: Vector

    @cached_property
    def residuals(self) -> Vector:
        return self.outcome - self.means

    @cached_property
    def fitted(self) -> Vector:
        return self.means


def examined_model(fit: Fit) -> ExaminedModel | None:
    """None for a model that has no audit."""
    if isinstance(fit, IvFit):
        return _of_iv(fit)
    if isinstance(fit, LeastSquaresFit):
        return _of_least_squares(fit)
    if isinstance(fit, GlmFit) and fit.family is POISSON:
        return _of_poisson(fit)
    return None


def _of_least_squares(fit: LeastSquaresFit) -> ExaminedModel:
    regression, within = fit.regression, fit.regression.within
    raw: Matrix | None
    if within.effects is None and within.weights is None:
        outcome, raw = regression.y.values[:, 0], regression.x.values
    else:
        design: Design | None = getattr(fit, "design", None)
        outcome, raw = getattr(fit, "outcome"), _columns_of(design, regression)  # noqa: B009
    random_effects = tuple(each.groups for each in fit.dimensions) if isinstance(fit, RandomEffectsFit) else ()
    return ExaminedModel(
        regression=regression, vcov=fit.vcov, outcome=outcome, raw_regressors=raw, random_effects=random_effects
    )


def _columns_of(design: Design | None, regression: Regression) -> Matrix | None:
    if design is None or not set(regression.x.names) <= set(design.names):
        return None
    positions = np.array([design.names.index(name) for name in regression.x.names])
    return design.keep(positions).matrix(regression.within.sample)


def _of_iv(fit: IvFit) -> ExaminedIv:
    equation, within = fit.equation, fit.equation.within
    if fit.request.estimator != "2sls":
        warn(
            "two_stage_residuals",
            f'The tests examine the residuals of "2sls", which estimates the same model as "{fit.request.estimator}".',
        )
    regression = _second_stage(within, equation.y, equation.x, equation.q)
    first_stage_errors = within.unweighted((equation.x.values - regression.x.values).T).T
    raw = fit.design.matrix(fit.sample) - first_stage_errors
    return ExaminedIv(regression=regression, vcov=fit.vcov, outcome=fit.outcome, raw_regressors=raw, fit=fit)


def _second_stage(within: Within, y: Columns, x: Columns, instruments: Columns) -> Regression:
    """The regression of X̂b + e on X̂, whose coefficients b, residuals e and scores are those of 2SLS."""
    first_stage = least_squares(instruments.values, y.values[:, 0], instruments.floors)
    basis = instruments.take(first_stage.kept).values @ first_stage.r_inverse
    projected = replace(x, values=np.asfortranarray(basis @ (basis.T @ x.values)))
    solution = regress(within, y, projected).solution
    shift = (x.values - projected.values)[:, solution.kept] @ solution.coefficients
    return regress(within, replace(y, values=y.values - shift[:, None]), projected)


def _of_poisson(fit: GlmFit) -> ExaminedPoisson:
    sample, means = fit.sample, fit.link.mean(fit.linear_predictor)
    within = Within(sample, means if sample.weights is None else means * sample.weights, fit.effects)
    raw = fit.design.matrix(sample)
    working_response = raw @ fit.estimates + (fit.outcome - means) / means
    y, x = within.prepare(([spell(fit.formula.outcome)], working_response), (fit.terms, raw.copy(order="F")))
    regression, vcov = regress(within, y, x), fit.request.vcov
    return ExaminedPoisson(
        regression=regression,
        vcov=Iid() if isinstance(vcov, Information | Expected) else vcov,
        outcome=fit.outcome,
        raw_regressors=raw[:, regression.solution.kept],
        means=means,
    )
