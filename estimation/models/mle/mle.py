"""`mle`: maximum likelihood for a log-likelihood that the caller writes as an expression (Fisher, 1922).

    θ̂ = argmax Σ wᵢ ℓᵢ(θ)

The gradient and the Hessian are exact, from the expression's syntax tree. Stata: `mlexp`. R: `maxLik::maxLik`.
"""

from dataclasses import replace
from functools import cached_property
from typing import Literal

import numpy as np
from pydantic import Field

from estimation.contract.context import Context
from estimation.contract.fit import RowsFit
from estimation.contract.inference import estimates_result
from estimation.contract.method import Example, method
from estimation.contract.null_restrictions import NullRestrictions, require_loss, restricted_optimum
from estimation.contract.parameters import (
    Definitions,
    MaxIterations,
    Null,
    Parameters,
    ParameterSpace,
    Progress,
    no_progress,
    stored_estimates,
    with_fixed_parameters,
)
from estimation.contract.reparametrize import reparametrize
from estimation.contract.request import DataRequest, Expression, Weights
from estimation.contract.result import Result, table
from estimation.covariance.likelihood import (
    Information,
    LikelihoodVcov,
    likelihood_covariance,
    likelihood_sandwich,
    likelihood_statistics,
)
from estimation.covariance.matrix import Covariance
from estimation.covariance.sandwich import Sandwich
from estimation.design.expressions import Expressions, require_finite
from estimation.design.frame import Frame
from estimation.design.needs import Needs
from estimation.design.sample import Draw, Sample
from estimation.models.mle import restriction_tests
from estimation.models.mle.failures import FailedSearch
from estimation.models.mle.likelihood import NegativeLogLikelihood
from estimation.numerics.arrays import Vector
from estimation.numerics.optimize.newton import minimize
from estimation.plots.coefficients import coefficient_plot
from estimation.regression.likelihood.checks import check_frequency_weights
from estimation.regression.likelihood.inference import check_likelihood_inference

_GOAL = "maximum of the likelihood"


class MleRequest(DataRequest):
    method: Literal["mle"]
    log_likelihood: Expression = Field(description="One row's log-likelihood, in columns, parameters and definitions.")
    parameters: Parameters
    definitions: Definitions = Field(default_factory=dict)
    null: Null = None
    weights: Weights = None
    vcov: LikelihoodVcov = Information()
    max_iterations: MaxIterations = 1000

    def expressions(self, frame: Frame) -> Expressions:
        return Expressions([self.log_likelihood], list(self.parameters), self.definitions, frame)

    def needs(self, frame: Frame) -> Needs:
        needs = self.expressions(frame).needs() + Needs(weights=self.weights) + self.vcov.needs(self.index)
        if self.null:
            NullRestrictions(self.null, ParameterSpace.of(self.parameters), frame, unknown="unknown_column")
        return needs


class MleFit(RowsFit):
    """`warm_start` holds the estimates of a similar fit. The search begins there if the likelihood is finite."""

    def __init__(
        self,
        request: MleRequest,
        expressions: Expressions,
        sample: Sample,
        warm_start: Vector | None,
        progress: Progress = no_progress,
    ) -> None:
        self.request, self.expressions, self.sample, self.progress = request, expressions, sample, progress
        (rows,), space = expressions.on(sample), ParameterSpace.of(request.parameters)
        if warm_start is not None and np.isfinite(rows.values(warm_start)).all():
            start = warm_start
        else:
            require_finite(rows.values(start := space.start), sample, "the log-likelihood")
        (rows,), self.space = reparametrize([rows], space, request.null)
        self.objective = NegativeLogLikelihood(rows, sample.weights)
        start, most = self.space.coordinates(start), request.max_iterations
        optimum = minimize(self.objective, start, space.box, most, lambda done: progress(done, None, "iterations"))
        if optimum.status != "minimum":
            FailedSearch(self.objective, self.space, optimum, most, expressions.nonsmooth).explain()
        self.optimum = self.space.require_optimum(optimum, _GOAL)
        self.terms, self.estimates = self.space.names, self.space.axes @ self.space.solution(self.optimum)
        self.log_likelihood = -self.optimum.quadratic.value

    @cached_property
    def sandwich(self) -> Sandwich:
        """For the parameters that are not at a bound."""
        optimum, free = self.optimum, ~self.optimum.at_bound
        scores = self.objective.rows.gradients(optimum.point)[1]
        sandwich = likelihood_sandwich(optimum.quadratic.hessian, scores, self.sample, self.request.vcov, free)
        return replace(sandwich, bread=self.space.axes[free][:, free] @ sandwich.bread)

    @cached_property
    def covariance(self) -> Covariance:
        return with_fixed_parameters(likelihood_covariance(self.sandwich, self.request.vcov), self.optimum.at_bound)

    def refit(self, draw: Draw) -> "MleFit":
        return MleFit(self.request, self.expressions, self.sample.resample(draw), self.space.axes @ self.optimum.point)

    def report(self, level: float) -> Result:
        self.space.warn_of_bounds(self.optimum.at_bound)
        result = estimates_result(self.terms, self.estimates, self.covariance, level)
        result.sample = self.sample.summary()
        result.statistics = likelihood_statistics(self.log_likelihood, self.sample.n, len(self.terms))
        result.plots["coefficients"] = coefficient_plot(result.estimates, level, "Maximum-likelihood estimates")
        check_frequency_weights(self.sample.weights, self.request.vcov.type)
        if free := np.flatnonzero(~self.optimum.at_bound).tolist():
            names = [self.terms[j] for j in free]
            check_likelihood_inference(self.request, self.sandwich, self.covariance.of_terms(free), names)
        if self.request.null:
            self._test(NullRestrictions(self.request.null, self.space, self.sample.frame), result)
        return result

    def _test(self, restrictions: NullRestrictions, result: Result) -> None:
        most, option = self.request.max_iterations, self.request.vcov
        optimum = restricted_optimum(self.objective, restrictions, self.optimum.point, _GOAL, most, self.progress)
        restricted = -optimum.quadratic.value
        loss = require_loss(self.log_likelihood - restricted, optimum.quadratic)
        estimates = self.space.axes @ restrictions.complete(restrictions.space.solution(optimum))
        result.tables["restricted"] = table({"term": self.terms, "estimate": estimates})
        result.statistics["restricted_log_likelihood"] = restricted
        point = restrictions.complete(optimum.point)
        result.tests = [
            restriction_tests.likelihood_ratio(loss, restrictions, option),
            restriction_tests.wald(self.estimates, self.covariance, restrictions),
            restriction_tests.lagrange_multiplier(self.objective, point, restrictions, self.sample, option),
        ]


@method(
    summary="Maximum likelihood for any log-likelihood written as an expression, with exact derivatives.",
    example=Example(
        {
            "method": "mle",
            "dataset": "$data",
            "definitions": {"xb": "a + b_years * yearsmarried + b_rating * rating"},
            "log_likelihood": "ifelse(affairs > 0, log(dnorm((affairs - xb) / s)) - log(s), log(pnorm(-xb / s)))",
            "parameters": {"a": 0, "b_years": 0, "b_rating": 0, "s": {"start": 1, "lower": 0}},
            "null": "b_years = 0",
        },
        data="AER/Affairs",
    ),
)
def mle(request: MleRequest, context: Context) -> MleFit:
    sample = context.sample(request)
    warm_start = None if context.earlier is None else stored_estimates(context.earlier.estimates)
    return MleFit(request, request.expressions(sample.frame), sample, warm_start, context.progress)
