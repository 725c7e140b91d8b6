"""Difference in differences by two-way fixed effects: one effect, or an event study.

    y_it = α_i + λ_t + τ D_it + x_it′β + e_it
    y_it = α_i + λ_t + Σ_(k ≠ −1) τ_k 1[t − g_i = k] + x_it′β + e_it

Errors are clustered by entity unless the request says otherwise (Bertrand, Duflo and Mullainathan, 2004). Under
staggered adoption both regressions compare later adopters with entities that are treated already (Goodman-Bacon, 2021).
R: `fixest::feols(y ~ d | id + t)`, with `i(k, ref = -1)` for the event study. Stata: `xtdidregress`.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from estimation.contract.result import Json, Result
from estimation.covariance.estimate import estimate_covariance
from estimation.covariance.matrix import Covariance
from estimation.covariance.options import AnyVcov
from estimation.covariance.sandwich import Sandwich
from estimation.errors import Problem, quoted
from estimation.limits import require_memory, require_within
from estimation.models.causal.adoption import STEP_ADVICE, Adoption
from estimation.models.causal.did.checks import (
    check_did_regression,
    warn_of_linear_pre_trend,
)
from estimation.models.causal.did.goodman_bacon import bacon_decomposition
from estimation.models.causal.did.panel_fit import PanelDidFit, event_terms
from estimation.models.causal.did.plots import bacon_plot
from estimation.models.causal.did.request import ATT, DidRequest
from estimation.notices import warn
from estimation.numerics.arrays import Indices, Matrix, side_by_side
from estimation.numerics.fixed_effects.projection import FixedEffects
from estimation.numerics.groups import Groups
from estimation.regression.least_squares import Regression, fit_statistics, regress
from estimation.regression.linear_fit import LeastSquaresFit
from estimation.regression.within import Within


class FixedEffectsDidFit(PanelDidFit, LeastSquaresFit):
    """A regression on dummies for the treatment and on the covariates, with entity and time effects."""

    aggregation: Matrix | None = None
    """Where the terms are not the regression's coefficients, the matrix that maps the coefficients to the terms."""

    @property
    def vcov(self) -> AnyVcov:
        return self.request.chosen_vcov

    @cached_property
    def within(self) -> Within:
        effects = FixedEffects([self.adoption.entities, self.adoption.periods])
        return Within(self.sample, self.sample.weights, effects)

    def regress_on(self, names: list[str], dummies: Matrix, advice: str) -> Regression:
        """`advice` ends the refusal where the fixed effects absorb a dummy."""
        covariate_names, covariates = self.covariates()
        x = side_by_side(dummies, covariates) if covariate_names else dummies
        columns = self.within.prepare(([self.outcome_name], self.outcome), (names + covariate_names, x))
        regression = regress(self.within, *columns)
        if lost := [name for j, name in enumerate(names) if j not in regression.solution.kept]:
            raise Problem(
                "not_identified", f"{quoted(lost)} cannot be told apart from the entity and time effects. {advice}"
            )
        return regression.require_estimable()

    @cached_property
    def sandwich(self) -> Sandwich:
        sandwich = self.regression.sandwich
        if self.aggregation is None:
            return sandwich
        return replace(sandwich, bread=self.aggregation @ sandwich.bread, names=self.terms)

    @cached_property
    def covariance(self) -> Covariance:
        """CR2 gives each term its own degrees of freedom, so there the terms are aggregated inside the sandwich."""
        if self.aggregation is None or self.vcov.type == "cr2":
            return estimate_covariance(self.sandwich, self.vcov)
        return self.regression.covariance(self.vcov).transformed(self.aggregation)

    def check_inference(self) -> None:
        treated = self.adoption.treated
        check_did_regression(self.request, self, treated, treated, self.control_rows)

    def regression_statistics(self) -> Json:
        fit = self.regression
        return fit_statistics(self.within, self.outcome, fit.y, fit.rss, fit.parameters, has_intercept=False)

    def report(self, level: float) -> Result:
        result = super().report(level)
        result.statistics |= self.regression_statistics()
        return result


class TwoWayFit(FixedEffectsDidFit):
    def __init__(self, request: DidRequest, adoption: Adoption) -> None:
        super().__init__(request, adoption)
        self.event_times = np.empty(0, np.int64)
        treated = adoption.treated.astype(float)[:, None]
        self.regression = self.regress_on([ATT], treated, "Add entities that adopt at other times, or never.")
        self.terms, self.estimates = self.regression.x.names, self.regression.coefficients

    def report(self, level: float) -> Result:
        adoption = self.adoption
        _warn_of_staggered_adoption(self.request, adoption)
        result = super().report(level)
        if self.regression.rss > 0:
            warn_of_linear_pre_trend(adoption, self.within.unweighted(self.regression.residuals))
        is_plain = self.request.covariates is None and self.request.weights is None
        if is_plain and adoption.treated_cohorts > 1 and adoption.is_balanced and not adoption.reversals.size:
            result.tables["bacon"] = bacon_decomposition(adoption, self.outcome)
            result.plots["bacon"] = bacon_plot(result.tables["bacon"], self.estimates[0], self.outcome_name)
        return result


class EventStudyFit(FixedEffectsDidFit):
    """`att` is the mean of the event terms from 0 on, weighted by their rows."""

    title = "Two-way fixed effects"

    def __init__(self, request: DidRequest, adoption: Adoption) -> None:
        super().__init__(request, adoption)
        times = self._binned_event_times()
        groups = Groups.of(times)
        distinct = times[groups.first_rows]
        self.event_times = distinct[distinct != -1]
        require_within("max_design_columns", len(self.event_times), 'event terms (set "window")')
        require_memory(2 * len(times) * len(self.event_times), 'the event terms (set "window")')
        self.regression = self.regress_on(
            event_terms(self.event_times),
            (self.event_times[:, None] == times).astype(float).T,
            'An event study needs controls in every period: narrow "window", or keep fewer periods with "where".',
        )
        sizes = groups.sizes if self.sample.weights is None else groups.sum(self.sample.weights)
        after, width = np.where(distinct >= 0, sizes, 0)[distinct != -1], len(self.regression.coefficients)
        self.aggregation = np.eye(width + 1, width, k=-1)
        self.aggregation[0, : len(after)] = after / after.sum()
        self.terms, self.estimates = [ATT, *self.regression.x.names], self.aggregation @ self.regression.coefficients

    def _binned_event_times(self) -> Indices:
        """Each row's event time, moved to the nearest end of the window if it lies beyond."""
        adoption, window = self.adoption, self.request.window
        if window is None and not adoption.has_never_treated:
            raise Problem(
                "not_identified",
                "Every entity is treated in the end, so effects that grow steadily cannot be told from a trend. Set "
                '"window", or use "callaway_santanna" with the control "not_yet_treated".',
            )
        if not (self.sample.periods + 1 == adoption.entity_cohorts[adoption.entities.codes]).any():
            raise Problem(
                "not_identified",
                "No entity has a row one period before its adoption, which is the reference of an event study. "
                f"{STEP_ADVICE}",
            )
        return adoption.event_times if window is None else adoption.event_times.clip(window[0], window[1])

    def report(self, level: float) -> Result:
        _warn_of_staggered_adoption(self.request, self.adoption)
        return super().report(level)


def _warn_of_staggered_adoption(request: DidRequest, adoption: Adoption) -> None:
    if adoption.treated_cohorts < 2:
        return
    remedy = _robust_estimator(request, adoption)
    advice = (
        f'The estimator "{remedy["estimator"]}" is not.'
        if remedy
        else 'The estimator "imputation" is not, if "where" leaves out the rows after an entity\'s treatment has ended.'
    )
    warn(
        "staggered_adoption",
        f"Entities adopt the treatment in {adoption.treated_cohorts:,} different periods, so some that are already "
        "treated serve as controls. If effects differ between cohorts or change over time, these estimates are "
        f"biased. {advice}",
        remedy=remedy,
    )


def _robust_estimator(request: DidRequest, adoption: Adoption) -> Json | None:
    """The changes to the request that give an estimator for staggered adoption that accepts this sample."""
    if adoption.reversals.size:
        return None
    changes: Json = {"window": None} | ({} if request.cluster_column else {"vcov": None})
    has_options = request.covariates or request.weights or request.cluster_column not in (None, request.index.entity)
    if has_options or not adoption.is_balanced or (np.diff(adoption.period_numbers) > 1).any():
        return changes | {"estimator": "imputation"}
    control = "never_treated" if adoption.has_never_treated else "not_yet_treated"
    return changes | {"estimator": "callaway_santanna", "control": control}
