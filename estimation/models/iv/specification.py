"""Specification tests of an IV regression. They depend on the `vcov`, and not on the estimator."""

from dataclasses import replace

import numpy as np

from estimation.contract.inference import SINGULAR, chi2_test, f_test, wald_test
from estimation.contract.result import Json
from estimation.covariance.matrix import Covariance
from estimation.covariance.options import AnyVcov, Iid
from estimation.models.iv.equation import Equation
from estimation.models.iv.gmm import second_step
from estimation.models.iv.two_stage_least_squares import IvEstimate
from estimation.numerics.arrays import side_by_side
from estimation.regression.gmm import SINGULAR_MOMENTS, hansen_j
from estimation.regression.least_squares import Regression, auxiliary_covariance, regress

_EXACT = "its regression fits exactly"


def wu_hausman(equation: Equation, option: AnyVcov) -> Json:
    """The Durbin-Wu-Hausman test that OLS is consistent too, in its regression form (Wu, 1973; Hausman, 1978).

    It is the F test of the first-stage residuals MY in the regression of y on X and MY. Stata: `estat endogenous`.
    """
    controls = replace(equation.endogenous, values=side_by_side(*(stage.residuals for stage in equation.first_stages)))
    regression = regress(equation.within, equation.y, equation.x + controls)
    tested = slice(int((regression.solution.kept < len(equation.x.names)).sum()), len(regression.x.names))
    covariance = auxiliary_covariance(regression.sandwich, option)
    if tested.start == tested.stop:
        return f_test("wu_hausman", np.nan, 0, covariance.df, "the instruments explain the endogenous terms exactly")
    return auxiliary_f("wu_hausman", regression, tested, covariance)


def anderson_rubin_test(equation: Equation, option: AnyVcov) -> Json:
    """Anderson and Rubin's (1949) test that the endogenous coefficients are 0: the F test of Z in y on Q."""
    regression = equation.reduced_form
    covariance = auxiliary_covariance(regression.sandwich, option)
    return auxiliary_f("anderson_rubin", regression, equation.excluded, covariance)


def overidentification(start: IvEstimate, option: AnyVcov) -> list[Json]:
    """Sargan's (1958) test under `iid`, and otherwise Hansen's (1982) J, if there are more instruments than needed.

    Sargan's statistic is (n − A)·e′Pe/e′e, for the residuals of the 2SLS estimate `start` and A absorbed parameters.
    Stata: `estat overid`.
    """
    equation, rss = start.equation, start.rss
    df = equation.instruments - len(equation.endogenous.names)
    if not df:
        return []
    if isinstance(option, Iid):
        statistic = (equation.n - equation.within.absorbed) * np.square(start.projected_residuals).sum() / rss
        return [chi2_test("sargan", statistic, df, _EXACT)]
    step = second_step(start, option)
    return [hansen_j(None if step is None else step.weighted_moments, df, SINGULAR_MOMENTS if rss else _EXACT)]


def auxiliary_f(name: str, regression: Regression, tested: slice, covariance: Covariance) -> Json:
    """The Wald test that the `tested` coefficients of an auxiliary regression are 0."""
    why_not = SINGULAR if regression.rss else _EXACT
    if regression.rss and np.isnan(covariance.bread).any():
        why_not = "its regression loses a term when a cluster is left out"
    return wald_test(name, regression.coefficients[tested], covariance.of_terms(tested), why_not)
