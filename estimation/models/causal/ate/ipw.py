"""Inverse probability weighting (Hájek, 1971) and its augmented, doubly robust form (Robins, Rotnitzky and Zhao, 1994).

    ipw   mean of the treated weighted by 1/p − mean of the controls weighted by 1/(1 − p)
    aipw  mean of m₁ − m₀ + w(y − m₁)/p − (1 − w)(y − m₀)/(1 − p)

p is the propensity score, and m₁ and m₀ are each arm's linear regression. `sant_anna_zhao.py` has the forms for the
effect on the treated. The variance is the sandwich of all the estimating equations, so it allows for the estimation of
p, m₁ and m₀. Stata: `teffects ipw` and `teffects aipw`.
"""

import numpy as np

from estimation.design.sample import Sample
from estimation.errors import Problem
from estimation.models.causal.ate.fit import InfluenceAteFit
from estimation.models.causal.ate.request import AteRequest
from estimation.models.causal.propensity import PropensityScore
from estimation.models.causal.sant_anna_zhao import AdjustedComparison, OutcomeRegression
from estimation.numerics.arrays import Vector


class PropensityAteFit(InfluenceAteFit):
    def __init__(self, request: AteRequest, sample: Sample) -> None:
        super().__init__(request, sample)
        x, is_ipw = self.with_covariates(self.constant), request.estimator == "ipw"
        y = self.outcome - self.outcome.mean()
        if request.target == "att":
            comparison = AdjustedComparison(
                x.values, x.names, self.treated, np.ones(sample.n), "ipw" if is_ipw else "doubly_robust"
            )
            self.propensity = comparison.propensity
            self.balancing_weights = comparison.treated_weights + comparison.control_weights
            self.estimates, (self.influences,) = comparison.panel_effects(y[None])
        else:
            self.propensity = PropensityScore(x.values, x.names, self.treated)
            effect, self.influences = (_ipw if is_ipw else _aipw)(y, self.propensity)
            self.estimates, self.balancing_weights = np.array([effect]), _inverse_probabilities(self.propensity)


def _ipw(y: Vector, propensity: PropensityScore) -> tuple[float, Vector]:
    """The estimate and each row's influence on it. Each arm's weights are scaled to sum to 1."""
    arm, weights = propensity.treated.astype(np.int64), _inverse_probabilities(propensity)
    totals = np.bincount(arm, weights)
    means = np.bincount(arm, weights * y) / totals
    return means[1] - means[0], _influence_on_weighted_sum((y - means[arm]) / totals[arm], propensity)


def _aipw(y: Vector, propensity: PropensityScore) -> tuple[float, Vector]:
    """The estimate and each row's influence on it."""
    treated = propensity.treated
    m0, m1 = _arm_regressions(y, propensity)
    gaps, errors = (m1.fitted - m0.fitted)[0], np.where(treated, m1.residuals, m0.residuals)[0]
    weights = _inverse_probabilities(propensity)
    effect = float(np.mean(gaps + np.where(treated, weights, -weights) * errors))
    of_regressions = m1.influence(1 - treated * weights) - m0.influence(1 - ~treated * weights)
    return effect, (gaps - effect + _influence_on_weighted_sum(errors, propensity) + of_regressions[0]) / len(y)


def _arm_regressions(y: Vector, propensity: PropensityScore) -> list[OutcomeRegression]:
    """The regressions of the controls and of the treated."""
    fits, problems = [], []
    for arm in (~propensity.treated, propensity.treated):
        try:
            fits.append(OutcomeRegression(propensity.x, propensity.names, y[None], arm.astype(float)))
        except Problem as problem:
            problems.append(problem)
    if len(problems) == 2:
        _ = propensity.logit  # A covariate that is constant in each arm separates them, which is the clearer error.
    if problems:
        raise problems[0]
    return fits


def _inverse_probabilities(propensity: PropensityScore) -> Vector:
    """1/p for the treated, and 1/(1 − p) for the controls."""
    return 1 + np.exp(np.where(propensity.treated, -propensity.log_odds, propensity.log_odds))


def _influence_on_weighted_sum(errors: Vector, propensity: PropensityScore) -> Vector:
    """Each row's influence on Σ w e/p − (1 − w) e/(1 − p): its own term, and its effect through the logit."""
    weights = _inverse_probabilities(propensity)
    gradient = -((weights - 1) * errors) @ propensity.x
    return np.where(propensity.treated, weights, -weights) * errors + propensity.influence(gradient)
