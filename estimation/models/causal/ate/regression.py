"""The treatment effect by least squares: a difference of means, regression adjustment, or Lin's (2013) estimator.

    difference  y = α + τw + e
    regression  y = α + τw + x′β + e
    lin         y = α + τw + (x − x̄)′β + w(x − x̄)′γ + e

x̄ is the mean of all rows, or of the treated for `att`, and is taken as known.
R: `estimatr::difference_in_means`, `lm_robust` and `lm_lin`. Stata: `regress, vce(hc2)`.
"""

from dataclasses import replace
from functools import cached_property

from estimation.contract.result import Result
from estimation.covariance.matrix import Covariance
from estimation.covariance.options import AnyVcov
from estimation.covariance.sandwich import Sandwich
from estimation.design.sample import Sample
from estimation.models.causal.ate.fit import AteFit
from estimation.models.causal.ate.request import AteRequest
from estimation.models.causal.few_treated import check_treatment_regression
from estimation.models.causal.sant_anna_zhao import collinear_in_an_arm
from estimation.numerics.arrays import side_by_side
from estimation.regression.least_squares import Regression, regress, warn_perfect_fit
from estimation.regression.linear_fit import LeastSquaresFit
from estimation.regression.within import Columns


class RegressionAteFit(AteFit, LeastSquaresFit):
    """The estimate is the coefficient of the treatment, which is the regression's second column."""

    def __init__(self, request: AteRequest, sample: Sample) -> None:
        super().__init__(request, sample)
        arms = self.constant + self.within.prepare(([request.treatment], self.treated.astype(float)))[0]
        columns = arms if request.chosen_estimator == "difference" else self.with_covariates(arms)
        is_lin = request.chosen_estimator == "lin"
        self.regression = self._interacted(arms, columns) if is_lin else regress(self.within, self.y, columns)
        self.estimates = self.regression.require_estimable().coefficients[1:2]

    def _interacted(self, arms: Columns, columns: Columns) -> Regression:
        names, x = columns.names[2:], columns.values[:, 2:]
        centered = x - (x[self.treated] if self.request.target == "att" else x).mean(axis=0)
        (added,) = self.within.prepare((names + names, side_by_side(centered, centered * self.treated[:, None])))
        regression = regress(self.within, self.y, arms + added)
        if regression.dropped:
            raise collinear_in_an_arm(regression.dropped)
        return regression

    @property
    def vcov(self) -> AnyVcov:
        return self.request.vcov

    @cached_property
    def sandwich(self) -> Sandwich:
        whole = self.regression.sandwich
        return replace(whole, bread=whole.bread[[1]], names=self.terms)

    @cached_property
    def covariance(self) -> Covariance:
        return self.regression.covariance(self.vcov).of_terms([1])

    def report(self, level: float) -> Result:
        result = super().report(level)
        if self.regression.rss == 0:
            warn_perfect_fit()
        check_treatment_regression(self.request, self, self.terms[0], self.treated, ~self.treated)
        return result
