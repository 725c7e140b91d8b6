"""`mixture`: a finite mixture of normal distributions for one variable, by maximum likelihood (Day, 1969).

    f(y) = Σⱼ weightⱼ · φ((y − meanⱼ)/sdⱼ) / sdⱼ

Stata: `fmm: regress`. R: `mclust::Mclust`, with the model "V", or "E" for equal variances.
"""

from functools import cached_property
from typing import Literal

import numpy as np
from pydantic import Field

from estimation.contract.context import Context
from estimation.contract.fit import RowsFit
from estimation.contract.inference import estimates_result
from estimation.contract.method import Example, method
from estimation.contract.parameters import MaxIterations, Progress, no_progress, stored_estimates
from estimation.contract.parts import random_stream
from estimation.contract.request import DataRequest, Expression, Seed
from estimation.contract.result import Result, table
from estimation.covariance.likelihood import (
    Information,
    LikelihoodVcov,
    likelihood_covariance,
    likelihood_sandwich,
    likelihood_statistics,
)
from estimation.covariance.matrix import Covariance
from estimation.design.frame import Frame
from estimation.design.needs import Needs
from estimation.design.sample import Draw, Sample
from estimation.errors import Problem, quoted
from estimation.language.parse import parse_expression
from estimation.limits import require_memory
from estimation.models.mixture.em import highest_maximum
from estimation.models.mixture.likelihood import MixtureLikelihood, memberships
from estimation.models.mixture.plots import mixture_plot
from estimation.notices import warn
from estimation.numerics.arrays import Vector


class MixtureRequest(DataRequest):
    method: Literal["mixture"]
    variable: Expression = Field(description="The numbers whose distribution is fitted.")
    components: int = Field(2, ge=1, le=10, description="How many normal distributions are mixed.")
    equal_variances: bool = Field(False, description="Whether all components have one standard deviation.")
    vcov: LikelihoodVcov = Information()
    max_iterations: MaxIterations = 1000
    seed: Seed = None

    def needs(self, frame: Frame) -> Needs:
        return Needs(numbers=(parse_expression(self.variable),)) + self.vcov.needs(self.index)


class MixtureFit(RowsFit):
    """`warm_start` holds the estimates of a similar fit. The global search runs only if starting there fails."""

    def __init__(
        self, request: MixtureRequest, sample: Sample, warm_start: Vector | None, progress: Progress = no_progress
    ) -> None:
        self.request, self.sample, j = request, sample, request.components
        self.values = sample.numbers(parse_expression(request.variable))
        self.parameters = 2 * j if request.equal_variances else 3 * j - 1
        self._require_distinct_values()
        require_memory(8 * sample.n * j, "the mixture's scores")
        center, spread = self.values.mean(), self.values.std(ddof=1)
        self._origin, self._units = np.repeat([center, 0, 0], j), np.repeat([spread, spread, 1], j)
        standard = (self.values - center) / spread
        self._likelihood = MixtureLikelihood(standard, np.ones(sample.n), j, request.equal_variances)
        most, random = request.max_iterations, random_stream(request.seed or 0)
        found = (
            None
            if warm_start is None
            else self._likelihood.maximize(((warm_start - self._origin) / self._units).reshape(3, j), most)
        )
        found = found or highest_maximum(self._likelihood, random, most, lambda done: progress(done, j, "components"))
        if found is None:
            raise Problem(
                "not_converged",
                f"No maximum was found at which the {j} components of {quoted([request.variable])} are distinct and "
                'every "sd" exceeds 1% of the variable\'s. Ask for fewer "components", or for "equal_variances".',
            )
        self.log_likelihood, self._mixture = found[0] - sample.n * np.log(spread), found[1]
        self.terms = [f"{name}[{number + 1}]" for name in ("mean", "sd", "weight") for number in range(j)]
        self.estimates = self._origin + self._units * self._mixture.ravel()

    @cached_property
    def covariance(self) -> Covariance:
        likelihood, point = self._likelihood, self._likelihood.point(self._mixture)
        information, scores = likelihood.expand(point).hessian, likelihood.scores(point)
        sandwich = likelihood_sandwich(information, scores, self.sample, self.request.vcov)
        return likelihood_covariance(sandwich, self.request.vcov).transformed(
            self._units[:, None] * likelihood.jacobian
        )

    def refit(self, draw: Draw) -> "MixtureFit":
        return MixtureFit(self.request, self.sample.resample(draw), self.estimates)

    def report(self, level: float) -> Result:
        if self.request.components == 1:
            warn("not_testable", 'With one component "weight[1]" is 1 by definition, so it has no test.')
        result = estimates_result(self.terms, self.estimates, self.covariance, level)
        result.sample = self.sample.summary()
        result.statistics = likelihood_statistics(self.log_likelihood, self.sample.n, self.parameters)
        shares = memberships(self._likelihood.values, self._mixture)[0]
        probabilities = {f"probability[{number}]": own for number, own in enumerate(shares, 1)}
        result.tables["membership"] = table(probabilities | {"component": shares.argmax(axis=0) + 1})
        result.plots["density"] = mixture_plot(self.values, self.estimates.reshape(3, -1), self.request.variable)
        return result

    def _require_distinct_values(self) -> None:
        if (distinct := len(np.unique(self.values))) <= self.parameters:
            raise Problem(
                "too_few_observations",
                f"{quoted([self.request.variable])} takes {distinct} distinct value{'s' * (distinct > 1)}, too few for "
                f'{self.parameters} parameters. Use more rows or fewer "components".',
            )


@method(
    summary="A mixture of normal distributions for one variable, with each row's probability of belonging to each.",
    example=Example({"method": "mixture", "dataset": "$data", "variable": "waiting"}, data="datasets/faithful"),
)
def mixture(request: MixtureRequest, context: Context) -> MixtureFit:
    warm_start = None if context.earlier is None else stored_estimates(context.earlier.estimates)
    return MixtureFit(request, context.sample(request), warm_start, context.progress)
