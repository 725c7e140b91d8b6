"""Are the instruments strong, needed and in agreement? These tests go by the `vcov`, and not by the estimator."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from estimation.contract.inference import SINGULAR, chi2_test, estimate_rows, f_test, wald_test
from estimation.contract.result import Json, table
from estimation.covariance.matrix import Covariance
from estimation.covariance.options import AnyVcov, Iid
from estimation.errors import quoted
from estimation.models.iv.equation import Equation, least_ratio
from estimation.models.iv.two_stage_least_squares import Estimate, efficient_gmm, moment_weights
from estimation.notices import warn
from estimation.numerics.arrays import side_by_side
from estimation.regression.least_squares import Regression, auxiliary_covariance, regress

_WEAK = 10
_EXACT = "its regression fits exactly"


class FirstStages:
    """The regression of each endogenous column on all the instruments."""

    def __init__(self, equation: Equation, option: AnyVcov) -> None:
        self.equation = equation
        self.fits = [(stage, auxiliary_covariance(stage.sandwich, option)) for stage in equation.first_stages]

    def tests(self) -> list[Json]:
        tested = self.equation.excluded
        return [_auxiliary_f(f"first_stage[{stage.y.names[0]}]", stage, tested, v) for stage, v in self.fits]

    def table(self, level: float) -> pa.Table:
        rows, first = [], self.equation.excluded.start
        for stage, covariance in self.fits:
            df = covariance.df if covariance.term_df is None else covariance.term_df
            own = estimate_rows(stage.x.names, stage.coefficients, covariance.std_errors, df, level)
            if stage.rss and (terms := [row["term"] for row in own if row["std_error"] == 0]):
                warn("not_testable", f"In the first stage of {quoted(stage.y.names)}, {quoted(terms)} has no variance.")
            rows += [row | {"endogenous": stage.y.names[0]} for row in own[first:] + own[:first]]
        numbers = {
            key: np.array([row[key] for row in rows]) for key in ("estimate", "std_error", "statistic", "p_value")
        }
        return table({key: [row[key] for row in rows] for key in ("endogenous", "term")} | numbers)

    def strength(self) -> Json:
        """The partial R², Cragg and Donald's statistic and the effective F, with a warning where they are low."""
        equation, names = self.equation, self.equation.endogenous.names
        moved, unexplained = equation.moved[:, :-1], equation.unexplained[:, :-1]
        explained = np.square(moved).sum(axis=0)
        shares = explained / (explained + np.square(unexplained).sum(axis=0))
        statistics = {f"partial_r2[{name}]": share for name, share in zip(names, shares, strict=True)}
        df = equation.n - equation.reduced_form.parameters
        statistics["cragg_donald"] = df / equation.instruments * least_ratio(moved, unexplained)
        if len(names) > 1:
            _warn_if_weak("Cragg-Donald statistic", statistics["cragg_donald"], 'the test "anderson_rubin"')
            return statistics
        variance = self.fits[0][1].transformed(equation.r[equation.excluded, : equation.excluded.stop])
        statistics["effective_f"] = explained[0] / np.trace(variance.matrix)
        _warn_if_weak("effective first-stage F", statistics["effective_f"], 'the test and the table "anderson_rubin"')
        return statistics


def wu_hausman(equation: Equation, option: AnyVcov) -> Json:
    """That the first-stage residuals add nothing to the regression of y on X."""
    controls = replace(equation.endogenous, values=side_by_side(*(stage.residuals for stage in equation.first_stages)))
    regression = regress(equation.within, equation.y, equation.x + controls)
    tested = slice(int((regression.solution.kept < len(equation.x.names)).sum()), len(regression.x.names))
    covariance = auxiliary_covariance(regression.sandwich, option)
    if tested.start == tested.stop:
        return f_test("wu_hausman", np.nan, 0, covariance.df, "the instruments explain the endogenous terms exactly")
    return _auxiliary_f("wu_hausman", regression, tested, covariance)


def anderson_rubin_test(equation: Equation, option: AnyVcov) -> Json:
    regression = equation.reduced_form
    covariance = auxiliary_covariance(regression.sandwich, option)
    return _auxiliary_f("anderson_rubin", regression, equation.excluded, covariance)


def overidentification(start: Estimate, option: AnyVcov) -> list[Json]:
    """Sargan's test or Hansen's, where there are instruments to spare. `start` is the 2SLS estimate."""
    equation, rss = start.equation, start.rss
    df = equation.instruments - len(equation.endogenous.names)
    if not df:
        return []
    if isinstance(option, Iid):
        statistic = (equation.n - equation.within.absorbed) * np.square(start.misfit).sum() / rss
        return [chi2_test("sargan", statistic, df, _EXACT)]
    weights = moment_weights(start, option)
    statistic = np.nan if weights is None else np.square(weights @ efficient_gmm(start, weights).misfit).sum()
    why_not = "the moments' covariance is not positive definite, as with fewer clusters than instruments"
    return [chi2_test("hansen_j", statistic, df, why_not if rss else _EXACT)]


def _auxiliary_f(name: str, regression: Regression, tested: slice, covariance: Covariance) -> Json:
    why_not = SINGULAR if regression.rss else _EXACT
    if regression.rss and np.isnan(covariance.bread).any():
        why_not = "its regression loses a term when a cluster is left out"
    return wald_test(name, regression.coefficients[tested], covariance.of_terms(tested), why_not)


def _warn_if_weak(what: str, value: float, remedy: str) -> None:
    if value < _WEAK:
        warn(
            "weak_instruments",
            f"The instruments are weak: the {what} is {value:.3g}, below {_WEAK}. The usual intervals and p-values "
            f"cannot be trusted. Go by the Anderson-Rubin results, {remedy}, which hold however weak they are.",
        )
