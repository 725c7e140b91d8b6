"""Difference in differences for two groups, before and after, as in Card and Krueger (1994).

    y = β₀ + β₁ group + β₂ post + τ group × post + x′β + e

The term `att` is τ. R: `lm(y ~ group * post + x)`. Stata: `didregress`.
"""

from functools import cached_property

import numpy as np

from estimation.contract.fit import RowsFit
from estimation.contract.inference import estimates_result
from estimation.contract.result import Result
from estimation.covariance.matrix import Covariance
from estimation.covariance.options import AnyVcov
from estimation.design.matrix import INTERCEPT, Design
from estimation.design.sample import Draw, Sample
from estimation.errors import Problem, quoted
from estimation.language.formula import Term, Terms
from estimation.language.tree import Name, spell
from estimation.models.causal.did.checks import (
    check_did_regression,
)
from estimation.models.causal.did.plots import two_groups_plot
from estimation.models.causal.did.request import ATT, DidRequest
from estimation.models.causal.inputs import indicator
from estimation.plots.coefficients import coefficient_plot
from estimation.regression.least_squares import fit_statistics, gaussian_likelihood, regress
from estimation.regression.linear_fit import LeastSquaresFit
from estimation.regression.overall_f import overall_f
from estimation.regression.within import Within

_CONTROL_AFTER, _TREATED_AFTER = 1, 3
"""Two of the four cells, which are numbered 2 × group + post."""


class TwoGroupsFit(RowsFit, LeastSquaresFit):
    def __init__(self, request: DidRequest, sample: Sample) -> None:
        self.request, self.sample = request, sample
        self.outcome = sample.numbers(request.outcome_node)
        group, post = request.indicators
        self.cells = 2 * indicator(sample, group) + indicator(sample, post)
        if (empty := np.flatnonzero(np.bincount(self.cells, minlength=4) == 0)).size:
            raise Problem(
                "not_identified",
                f"No row used has {quoted([group])} {empty[0] // 2} and {quoted([post])} {empty[0] % 2}. Both groups "
                'must be seen before and after: check "where" and the two columns.',
            )
        own: tuple[Term, ...] = ((Name.of(group),), (Name.of(post),), (Name.of(group), Name.of(post)))
        present = [set(term) for term in own]
        added = [term for term in request.covariate_terms(sample.frame).terms if set(term) not in present]
        design, within = Design.of(Terms((*own, *added), intercept=True), sample), Within(sample)
        names = [INTERCEPT, group, post, ATT, *design.names[4:]]
        y, x = within.prepare(([spell(request.outcome_node)], self.outcome), (names, design.matrix(sample)))
        self.regression = regress(within, y, x).require_estimable()
        self.terms, self.estimates = self.regression.x.names, self.regression.coefficients

    @property
    def vcov(self) -> AnyVcov:
        return self.request.chosen_vcov

    @cached_property
    def covariance(self) -> Covariance:
        return self.regression.covariance(self.vcov)

    def refit(self, draw: Draw) -> "TwoGroupsFit":
        return TwoGroupsFit(self.request, self.sample.resample(draw))

    def report(self, level: float) -> Result:
        within, y, rss, k = self.regression.within, self.regression.y, self.regression.rss, self.regression.parameters
        result = estimates_result(self.terms, self.estimates, self.covariance, level)
        result.sample = self.sample.summary()
        result.statistics = fit_statistics(within, self.outcome, y, rss, k, has_intercept=True)
        result.statistics |= gaussian_likelihood(within, self.sample.n, rss, k)
        result.tests = overall_f(self.terms, self.estimates, self.covariance)
        treated, controls = self.cells == _TREATED_AFTER, self.cells == _CONTROL_AFTER
        check_did_regression(self.request, self, self.cells > _CONTROL_AFTER, treated, controls)
        means = (np.bincount(self.cells, self.outcome) / np.bincount(self.cells)).reshape(2, 2)
        result.plots["trends"] = two_groups_plot(means, y.names[0], *self.request.indicators)
        result.plots["coefficients"] = coefficient_plot(result.estimates, level, f"Regression of {y.names[0]}")
        return result
