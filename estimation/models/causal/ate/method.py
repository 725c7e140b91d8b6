"""`ate`: the average effect of a treatment that is random, or as good as random given the covariates."""

from functools import cached_property
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from estimation.contract.context import Context
from estimation.contract.fit import RowsFit
from estimation.contract.inference import estimates_result
from estimation.contract.method import Example, method
from estimation.contract.request import ColumnName, DataRequest
from estimation.contract.result import Result
from estimation.covariance.matrix import Covariance
from estimation.covariance.options import HcLeverage, LinearVcov
from estimation.design.frame import Frame
from estimation.design.matrix import INTERCEPT, Design
from estimation.design.needs import Needs
from estimation.design.sample import Draw, Sample
from estimation.errors import Problem, quoted
from estimation.language.formula import Terms
from estimation.language.parse import parse_expression
from estimation.language.tree import spell
from estimation.models.causal.ate.balance import report_balance, report_overlap
from estimation.models.causal.ate.ipw import Propensity, collinear_in_an_arm, doubly_robust, inverse_weighted
from estimation.models.causal.inputs import Covariates, Outcome, covariate_terms, indicator, indicator_needs
from estimation.numerics.arrays import side_by_side
from estimation.numerics.linalg.least_squares import independent_columns
from estimation.regression.least_squares import Regression, regress, warn_collinear, warn_perfect_fit
from estimation.regression.within import Columns, Within

_WEIGHTING = ("ipw", "aipw")
_PERFECT = 1e-13


class AteRequest(DataRequest):
    method: Literal["ate"]
    outcome: Outcome
    treatment: ColumnName = Field(description="A column that is 1 for the treated and 0 for the controls.")
    covariates: Covariates = None
    estimator: Literal["difference", "regression", "lin", "ipw", "aipw"] | None = Field(
        None, description="How the covariates enter. By default `lin` where there are any, and otherwise `difference`."
    )
    vcov: LinearVcov = HcLeverage(type="hc2")

    @model_validator(mode="after")
    def _options_agree(self) -> Self:
        if self.covariates is None and self.estimator not in (None, "difference"):
            raise ValueError(f'the estimator "{self.estimator}" needs "covariates"; without any, use "difference"')
        if self.estimator in _WEIGHTING:
            self.refuse("vcov", because=f'is not for "{self.estimator}". For clusters, run "bootstrap" on the fit')
        return self

    @property
    def chosen_estimator(self) -> str:
        return self.estimator or ("difference" if self.covariates is None else "lin")

    def covariate_terms(self, frame: Frame) -> Terms:
        return covariate_terms(self.covariates, frame, parse_expression(self.outcome), [self.treatment])

    def needs(self, frame: Frame) -> Needs:
        read = Needs(numbers=(parse_expression(self.outcome),), terms=(self.covariate_terms(frame),))
        return read + indicator_needs(frame, self.treatment) + self.vcov.needs(self.index)


class AteFit(RowsFit):
    """What both kinds of estimator start from: the outcome, the arms and the columns of the covariates."""

    def __init__(self, request: AteRequest, sample: Sample) -> None:
        self.request, self.sample, self.terms = request, sample, ["ate"]
        self.treated, self.within = indicator(sample, request.treatment), Within(sample)
        if self.treated.all() or not self.treated.any():
            raise Problem(
                "not_identified",
                f"{quoted([request.treatment])} is {int(self.treated[0])} in all {sample.n:,} rows used, and an effect "
                'needs both treated rows and controls. Check "where" and the covariates\' missing values.',
            )
        outcome = parse_expression(request.outcome)
        design = Design.of(request.covariate_terms(sample.frame), sample, absorbed=True)
        self.y, self.constant, self.x = self.within.prepare(
            ([spell(outcome)], sample.numbers(outcome)),
            ([INTERCEPT], np.ones(sample.n)),
            (design.names, design.matrix(sample)),
        )

    def with_covariates(self, leading: Columns) -> Columns:
        """The leading columns, then the covariates that are not collinear."""
        columns = leading + self.x
        kept = independent_columns(columns.values, columns.floors)
        warn_collinear([name for j, name in enumerate(columns.names) if j not in kept], self.within)
        return columns.take(kept)

    def refit(self, draw: Draw) -> Self:
        return type(self)(self.request, self.sample.resample(draw))

    def report(self, level: float) -> Result:
        result, n_treated = estimates_result(self.terms, self.estimates, self.covariance, level), self.treated.sum()
        result.sample = self.sample.summary()
        result.statistics = {"nobs": self.sample.n, "n_treated": n_treated, "n_control": self.sample.n - n_treated}
        return result


class RegressionAteFit(AteFit):
    """The slope of the treatment, which is the second column."""

    def __init__(self, request: AteRequest, sample: Sample) -> None:
        super().__init__(request, sample)
        arms = self.constant + self.within.prepare(([request.treatment], self.treated.astype(float)))[0]
        columns = arms if request.chosen_estimator == "difference" else self.with_covariates(arms)
        is_lin = request.chosen_estimator == "lin"
        self.regression = self._interacted(arms, columns) if is_lin else regress(self.within, self.y, columns)
        self.estimates = self.regression.require_estimable().coefficients[1:2]

    def _interacted(self, arms: Columns, columns: Columns) -> Regression:
        names, centered = columns.names[2:], columns.values[:, 2:] - columns.values[:, 2:].mean(axis=0)
        (added,) = self.within.prepare((names + names, side_by_side(centered, centered * self.treated[:, None])))
        regression = regress(self.within, self.y, arms + added)
        if regression.dropped:
            raise collinear_in_an_arm(regression.dropped)
        return regression

    @cached_property
    def covariance(self) -> Covariance:
        return self.regression.covariance(self.request.vcov).of_terms([1])

    def report(self, level: float) -> Result:
        result = super().report(level)
        if self.regression.rss == 0:
            warn_perfect_fit()
        report_balance(result, self.x, self.treated)
        return result


class WeightedAteFit(AteFit):
    def __init__(self, request: AteRequest, sample: Sample) -> None:
        super().__init__(request, sample)
        self.propensity = Propensity(self.with_covariates(self.constant), self.treated)
        estimator = inverse_weighted if request.estimator == "ipw" else doubly_robust
        effect, self.influences = estimator(self.y.values[:, 0], self.propensity)
        self.estimates = np.array([effect])

    @cached_property
    def covariance(self) -> Covariance:
        error = np.linalg.norm(self.influences)
        variance = error**2 if error * self.sample.n > _PERFECT * self.y.lengths[0] else 0.0
        return Covariance.of(np.array([[variance]]), None, {"type": "hc0"})

    def report(self, level: float) -> Result:
        result = super().report(level)
        if not self.covariance.matrix.any():
            warn_perfect_fit()
        report_balance(result, self.x, self.treated, self.propensity.weights)
        report_overlap(result, self.propensity.scores, self.treated, self.request.treatment)
        return result


@method(
    summary="The average treatment effect, by a difference of means, regression, or propensity-score weighting.",
    example=Example(
        {
            "method": "ate",
            "dataset": "$data",
            "outcome": "re78",
            "treatment": "treat",
            "covariates": "~ age + educ + black + hisp + marr + nodegree + re74 + re75",
            "estimator": "aipw",
        },
        data="causaldata/nsw_mixtape",
    ),
)
def ate(request: AteRequest, context: Context) -> AteFit:
    kind = WeightedAteFit if request.estimator in _WEIGHTING else RegressionAteFit
    return kind(request, context.sample(request))
