"""`mle`: the maximum of a log-likelihood that the caller writes down."""

from functools import cached_property
from typing import Literal

import numpy as np
from pydantic import Field

from estimation.contract.context import Context
from estimation.contract.fit import RowsFit
from estimation.contract.inference import estimates_result
from estimation.contract.method import Example, method
from estimation.contract.request import DataRequest, Expression, Weights
from estimation.contract.result import Result, table
from estimation.covariance.likelihood import Information, LikelihoodVcov, likelihood_statistics
from estimation.covariance.matrix import Covariance
from estimation.design.frame import Frame
from estimation.design.needs import Needs
from estimation.design.sample import Draw, Sample
from estimation.methods.written import null_tests
from estimation.methods.written.expressions import Expressions, require_finite
from estimation.methods.written.likelihood import MinusLogLikelihood, covariance_at
from estimation.methods.written.parameters import (
    Definitions,
    MaxIterations,
    Null,
    Parameters,
    Progress,
    Space,
    stored_estimates,
    unreported,
)
from estimation.methods.written.restrictions import Restricted, Restrictions, require_loss, under_null
from estimation.numerics.arrays import Vector
from estimation.numerics.optimise.newton import minimise
from estimation.numerics.optimise.problem import Objective, Outcome
from estimation.plots.coefficients import coefficient_plot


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
        needs = self.expressions(frame).needs + Needs(weights=self.weights) + self.vcov.needs(self.index)
        if self.null:
            Restrictions(self.null, Space.of(self.parameters), frame, unknown="unknown_column")
        return needs


class MleFit(RowsFit):
    """The search begins at `near`, the estimates of a like fit, where the likelihood has a value there."""

    def __init__(
        self,
        request: MleRequest,
        expressions: Expressions,
        sample: Sample,
        near: Vector | None,
        progress: Progress = unreported,
    ) -> None:
        self.request, self.expressions, self.sample, self.progress = request, expressions, sample, progress
        self.space = Space.of(request.parameters)
        self.objective = MinusLogLikelihood(expressions.on(sample)[0], sample.weights)
        if near is None or not np.isfinite(self.objective.value(near)):
            near = self.space.start
            require_finite(self.objective.rows.values(near), sample, "the log-likelihood")
        self.outcome = self._maximise(self.objective, self.space, near, "iterations")
        self.terms, self.estimates = self.space.names, self.space.estimates(self.outcome)
        self.log_likelihood = -self.outcome.quadratic.value

    @cached_property
    def covariance(self) -> Covariance:
        outcome, scores = self.outcome, self.objective.rows.gradients(self.outcome.point)[1]
        return covariance_at(outcome.quadratic.hessian, scores, self.sample, self.request.vcov, outcome.at_bound)

    def refit(self, draw: Draw) -> "MleFit":
        return MleFit(self.request, self.expressions, self.sample.resample(draw), self.outcome.point)

    def report(self, level: float) -> Result:
        self.space.warn_of_bounds(self.outcome.at_bound)
        result = estimates_result(self.terms, self.estimates, self.covariance, level)
        result.sample = self.sample.summary()
        result.statistics = likelihood_statistics(self.log_likelihood, self.sample.n, len(self.terms))
        result.plots["coefficients"] = coefficient_plot(result.estimates, level, "Maximum-likelihood estimates")
        if self.request.null:
            self._test(Restrictions(self.request.null, self.space, self.sample.frame), result)
        return result

    def _maximise(self, objective: Objective, space: Space, start: Vector, stage: str) -> Outcome:
        most = self.request.max_iterations
        outcome = minimise(objective, start, space.box, most, lambda done: self.progress(done, None, stage))
        return space.require_optimum(outcome, "maximum of the likelihood")

    def _test(self, restrictions: Restrictions, result: Result) -> None:
        objective, option = Restricted(self.objective, restrictions), self.request.vcov
        with under_null():
            start = restrictions.start(objective, self.outcome.point)
            outcome = self._maximise(objective, restrictions.space, start, "null")
        restricted = -outcome.quadratic.value
        loss = require_loss(self.log_likelihood - restricted, outcome.quadratic)
        estimates = restrictions.complete(restrictions.space.estimates(outcome))
        result.tables["restricted"] = table({"term": self.terms, "estimate": estimates})
        result.statistics["restricted_log_likelihood"] = restricted
        point = restrictions.complete(outcome.point)
        result.tests = [
            null_tests.likelihood_ratio(loss, restrictions, option),
            null_tests.wald(self.estimates, self.covariance, restrictions),
            null_tests.lagrange_multiplier(self.objective, point, restrictions, self.sample, option),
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
    near = None if context.earlier is None else stored_estimates(context.earlier.estimates)
    return MleFit(request, request.expressions(sample.frame), sample, near, context.progress)
