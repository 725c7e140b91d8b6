"""A fitted maximum-likelihood regression: its estimates, covariances, statistics, warnings and refits."""

from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from estimation.contract.equation import Equation
from estimation.contract.fit import PredictingFit, RowsFit
from estimation.contract.inference import estimates_result
from estimation.contract.parameters import Progress, no_progress
from estimation.contract.result import Result
from estimation.covariance.likelihood import (
    inverse_root,
    likelihood_covariance,
    likelihood_sandwich,
    likelihood_statistics,
)
from estimation.covariance.matrix import Covariance
from estimation.covariance.sandwich import Sandwich
from estimation.design.matrix import INTERCEPT, Design
from estimation.design.sample import Draw, Sample
from estimation.language.tree import Node, spell
from estimation.plots.coefficients import coefficient_plot
from estimation.regression.least_squares import require_degrees_of_freedom
from estimation.regression.likelihood.checks import check_frequency_weights
from estimation.regression.likelihood.function import Likelihood, maximize_likelihood
from estimation.regression.likelihood.inference import check_likelihood_inference
from estimation.regression.likelihood.request import name_clash


class LikelihoodFit(PredictingFit, RowsFit):
    """A subclass implements `set_up`, and may override `describe`, `equations` and `responses`."""

    title: str
    """Names the model in plots, as in "Tobit model"."""
    design: Design
    offset: Node | None = None

    def __init__(
        self, request: Any, sample: Sample, progress: Progress = no_progress, original: Self | None = None
    ) -> None:
        """`request` is a `LikelihoodRequest`. `original` is the fit that this one repeats on drawn rows."""
        self.request, self.sample, self.original = request, sample, original
        self.formula = request.read_formula(sample.frame)
        self.likelihood = self.set_up()
        n, weights = self.sample.n, self.sample.weights
        require_degrees_of_freedom(n, len(self.terms))
        if len(set(self.terms)) < len(self.terms):
            raise name_clash(max(self.terms, key=self.terms.count))
        self.maximum = maximize_likelihood(
            self.likelihood,
            self.terms,
            n,
            1.0 if weights is None else float(weights.mean()),
            request.max_iterations,
            lambda iteration: progress(iteration, None, "iterations"),
        )
        self.estimates, self._jacobian = self.likelihood.estimates(self.maximum.point)

    @abstractmethod
    def set_up(self) -> Likelihood:
        """Read the data and set `terms` and `design`. It may replace `sample` by one with fewer rows."""

    def describe(self, result: Result) -> None:
        """Add the model's own statistics, tests, tables and warnings to the report."""

    def equations(self) -> dict[str, Equation]:
        """One linear predictor, whose coefficients are the first estimates."""
        return {"": Equation(self.design, self.estimates[: len(self.design.regressors)])}

    @cached_property
    def sandwich(self) -> Sandwich:
        scores = self.likelihood.scores(self.maximum.point)
        sandwich = likelihood_sandwich(self.maximum.information, scores, self.sample, self.request.vcov)
        return replace(sandwich, bread=self._jacobian @ sandwich.bread, names=self.terms)

    @cached_property
    def covariance(self) -> Covariance:
        option = self.request.vcov
        if option.type != "iid":
            return likelihood_covariance(self.sandwich, option)
        bread = self._jacobian @ inverse_root(self.maximum.information)  # a bootstrap replicate needs no scores
        return Covariance(bread, np.eye(len(bread)), None, option.model_dump())

    def refit(self, draw: Draw) -> Self:
        return type(self)(self.request, self.sample.resample(draw), original=self)

    def report(self, level: float) -> Result:
        result = estimates_result(self.terms, self.estimates, self.covariance, level)
        result.sample = self.sample.summary()
        result.statistics = likelihood_statistics(self.maximum.log_likelihood, self.sample.n, len(self.terms))
        title = f"{self.title} of {spell(self.formula.outcome)}"
        result.plots["coefficients"] = coefficient_plot(result.estimates, level, title)
        check_frequency_weights(self.sample.weights, self.request.vcov.type)
        self.describe(result)
        regressors = tuple(name for name in self.design.names if name != INTERCEPT)
        slopes = [j for j, term in enumerate(self.terms) if term.endswith(regressors)]
        check_likelihood_inference(
            self.request, self.sandwich, self.covariance, self.terms, formula=self.formula, only=slopes
        )
        return result
