"""The interaction-weighted event study (Sun and Abraham, 2021).

    y_it = α_i + λ_t + Σ_g Σ_(k ≠ −1) δ_gk 1[g_i = g] 1[t − g = k] + x_it′β + e_it

`event[k]` averages δ_gk over the cohorts and `att` averages all δ_gk with k ≥ 0, each weighted by its rows, which are
taken as known. R: `fixest::feols(y ~ sunab(g, t) + x | id + t)`. Stata: `eventstudyinteract`.

The dummies give each cohort its own time effects λ_gt, with δ_gk = (λ_gt − λ_g,g−1) − (λ_∞t − λ_∞,g−1) where ∞ is the
never treated. So each cohort is solved on its own, and errors clustered by entity, or by groups of entities, follow
from the entities' influences. The dummies are built only for other covariances and for later tests.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from estimation.contract.result import Json, Result
from estimation.covariance.clustered import cluster_factor, describe, read_clusters
from estimation.covariance.matrix import Covariance
from estimation.covariance.options import Cluster
from estimation.errors import Problem, quoted
from estimation.language.column import label_text
from estimation.language.tree import Name
from estimation.limits import require_memory, require_within
from estimation.models.causal.adoption import NEVER, STEP_ADVICE, Adoption
from estimation.models.causal.did.checks import (
    warn_of_omitted_clusters,
)
from estimation.models.causal.did.panel_fit import event_terms
from estimation.models.causal.did.request import ATT, DidRequest
from estimation.models.causal.did.twfe import FixedEffectsDidFit
from estimation.models.causal.did.two_way_grid import TwoWayGrid
from estimation.models.causal.few_treated import check_treatment_regression
from estimation.notices import collecting, warn
from estimation.numerics.arrays import Cube, Indices, Mask, Matrix
from estimation.numerics.groups import Groups
from estimation.regression.least_squares import (
    Regression,
    fit_statistics,
    regress,
    require_degrees_of_freedom,
    warn_collinear,
)
from estimation.regression.within import Columns

_FEW_PER_COHORT = 4
"""A cohort's mean absorbs one entity's noise. With fewer per cohort, over a quarter of the variance is lost."""


class SunAbrahamFit(FixedEffectsDidFit):
    title = "Sun-Abraham"

    def __init__(self, request: DidRequest, adoption: Adoption) -> None:
        super().__init__(request, adoption)
        if not adoption.has_never_treated:
            raise Problem(
                "not_identified",
                '"sun_abraham" compares each cohort with the never treated, and every entity is treated in the end. '
                'Leave out the periods from the last adoption on with "where", or use "imputation".',
            )
        cohorts, weights = adoption.cohorts, adoption.grid(1.0 if self.sample.weights is None else self.sample.weights)
        self.members = np.split(cohorts.order, cohorts.starts[1:-1])
        self.grids = [TwoWayGrid(weights[members]) for members in self.members]
        self._define_cells()

        self.y, x = self.within.prepare(([self.outcome_name], self.outcome), self.covariates())
        (y_effects, y), (x_effects, x) = self._without_cohort_effects(self.y), self._without_cohort_effects(x)
        self.partial = regress(self.within, y, x)
        """The regression on the covariates, after the dummies are partialled out."""
        self.parameters = self.partial.parameters + len(self.cell_cohorts)
        require_degrees_of_freedom(self.sample.n, self.parameters, self.within.absorbed)
        warn_collinear(self.partial.dropped, self.within)
        self.covariate_effects = self._aggregated(x_effects[self.partial.solution.kept])
        effects = self._aggregated(y_effects)[:, 0] - self.covariate_effects @ self.partial.coefficients
        self.terms = [ATT, *event_terms(self.event_times), *self.partial.x.names]
        self.estimates = np.concatenate([effects, self.partial.coefficients])

    def _define_cells(self) -> None:
        """List the cohorts and periods that have a dummy, and each one's share in `att` and the event terms."""
        periods, adopts = self.adoption.period_numbers, self.adoption.cohort_periods[:-1]
        sizes = np.array([grid.weights.sum(axis=0) for grid in self.grids[:-1]])
        times = periods - adopts[:, None]
        self.cell_cohorts, self.cell_periods = cohort, period = np.nonzero((sizes > 0) & (times != -1))
        self.cell_bases = base = (times == -1).argmax(axis=1)[cohort]
        components = np.array([grid.components for grid in self.grids])
        identified = (times[cohort, base] == -1) & (components[cohort, period] == components[cohort, base])
        identified &= components[-1, period] == components[-1, base]
        if not identified.all():
            raise Problem(
                "not_identified",
                f"The effects of {quoted(self._cell_names(~identified), most=3)} cannot be estimated. Each cohort "
                "needs rows in the period before its adoption, and the never treated need rows in every period. Leave "
                'out such cohorts or periods with "where", or use "imputation". '
                f"{STEP_ADVICE}",
            )
        self.event_times = np.unique(times[cohort, period])
        require_within("max_design_columns", len(self.event_times), 'event terms (keep fewer periods with "where")')
        require_memory(2 * len(self.event_times) * len(cohort), "the weights of the cohorts' effects")
        in_term = np.vstack([times[cohort, period] >= 0, self.event_times[:, None] == times[cohort, period]])
        self.cell_shares = in_term * sizes[cohort, period] / (in_term @ sizes[cohort, period])[:, None]

    def _cell_names(self, cells: Mask | slice) -> list[str]:
        calendar, adoption = self.sample.frame.time_index.calendar, self.adoption
        cohorts = calendar.times(adoption.cohort_periods[self.cell_cohorts[cells]]).labels()
        times = calendar.times(adoption.period_numbers[self.cell_periods[cells]]).labels()
        return [f"cohort {label_text(g)} in {label_text(t)}" for g, t in zip(cohorts, times, strict=True)]

    def _without_cohort_effects(self, columns: Columns) -> tuple[Cube, Columns]:
        """Each column's time effects λ by cohort and period, and the columns with those partialled out."""
        adoption, roots = self.adoption, self.within.root_weights
        effects = np.empty((len(columns.names), len(self.grids), adoption.periods.count))
        residuals = np.empty_like(columns.values)
        for j, column in enumerate(columns.values.T):
            values = adoption.grid(self.within.unweighted(column))
            for cohort, (grid, members) in enumerate(zip(self.grids, self.members, strict=True)):
                effects[j, cohort], values[members] = grid.fit(values[members])
            residuals[:, j] = values.ravel()[adoption.grid_positions]
        return effects, replace(columns, values=residuals if roots is None else residuals * roots[:, None])

    def _aggregated(self, effects: Cube) -> Matrix:
        """`att` and the event terms (rows) that follow from each set of time effects (columns)."""
        gaps = effects - effects[:, -1:]
        cohort = self.cell_cohorts
        return self.cell_shares @ (gaps[:, cohort, self.cell_periods] - gaps[:, cohort, self.cell_bases]).T

    @cached_property
    def _clusters(self) -> Groups | None:
        """The rows by cluster, if the errors are clustered by one column that keeps each entity whole."""
        column = self.request.cluster_column
        clusters = None if column is None else self.sample.groups(Name.of(column))
        return clusters if clusters and self.adoption.entities.nested_in(clusters) else None

    @cached_property
    def _influences(self) -> Matrix:
        """Each cluster's (rows) influence on the terms (columns)."""
        entities, influences = self.adoption.entities, self._entity_influences()
        assert self._clusters is not None
        return influences if self._clusters is entities else self._clusters.take(entities.first_rows).sum(influences)

    @cached_property
    def covariance(self) -> Covariance:
        if self._clusters is None or not isinstance(self.vcov, Cluster):
            return super().covariance
        options = describe(self.vcov, read_clusters(self.sample, self.vcov))
        sandwich = replace(self.partial.sandwich, parameters=self.parameters)
        factor = cluster_factor(sandwich, [self._clusters]) if self.vcov.small_sample else 1.0
        matrix, df = factor * (self._influences.T @ self._influences), self._clusters.count - 1
        return replace(Covariance.of(matrix, df, options), most_rank=df)

    def check_inference(self) -> None:
        """The shared checks read the dummies, so they run only where the covariance has built those."""
        clusters, treated = self._clusters, self.adoption.treated
        if clusters is None:
            super().check_inference()
        elif self.partial.rss > 0:
            check_treatment_regression(self.request, self, ATT, treated, self.control_rows, shared=False)
            warn_of_omitted_clusters(self.request, self.sample, clusters, treated, lambda: self._influences[:, 0])

    def _entity_influences(self) -> Matrix:
        """Each entity's (rows) influence on the terms (columns)."""
        partial, roots, steps = self.partial, self.within.root_weights, np.eye(self.adoption.periods.count)
        scores = self.adoption.grid(partial.residuals if roots is None else partial.residuals * roots)
        influences = np.empty((len(scores), len(self.terms)))
        of_effects, of_slopes = np.split(influences, [len(self.cell_shares)], axis=1)
        for cohort, (grid, members) in enumerate(zip(self.grids, self.members, strict=True)):
            is_control = cohort == len(self.grids) - 1
            cells = is_control | (self.cell_cohorts == cohort)
            contrasts = self.cell_shares[:, cells] @ (steps[self.cell_periods[cells]] - steps[self.cell_bases[cells]])
            of_effects[members] = scores[members] @ (grid.inverse @ (-contrasts if is_control else contrasts).T)
        if partial.x.names:
            of_slopes[:] = partial.sandwich.scores.totals(self.adoption.entities) @ partial.sandwich.bread.T
            of_effects -= of_slopes @ self.covariate_effects.T
        return influences

    @cached_property
    def regression(self) -> Regression:  # type: ignore[override]
        """The same regression with its dummies spelled out."""
        adoption, count = self.adoption, len(self.cell_cohorts)
        what = "the dummies of cohorts and periods (errors clustered by entity need none)"
        require_within("max_design_columns", count, f"columns for {what}")
        require_memory(2 * self.sample.n * count, what)
        cells: Indices = self.cell_cohorts * adoption.periods.count + self.cell_periods
        of_rows = adoption.cohorts.codes[adoption.entities.codes] * adoption.periods.count + adoption.periods.codes
        with collecting():
            return self.regress_on(self._cell_names(slice(None)), (cells[:, None] == of_rows).astype(float).T, "")

    @cached_property
    def aggregation(self) -> Matrix:  # type: ignore[override]
        (terms, cells), slopes = self.cell_shares.shape, len(self.partial.x.names)
        return np.block([[self.cell_shares, np.zeros((terms, slopes))], [np.zeros((slopes, cells)), np.eye(slopes)]])

    @property
    def control_rows(self) -> Mask:
        return (self.adoption.entity_cohorts == NEVER)[self.adoption.entities.codes]

    def regression_statistics(self) -> Json:
        return fit_statistics(self.within, self.outcome, self.y, self.partial.rss, self.parameters, has_intercept=False)

    def report(self, level: float) -> Result:
        sizes = self.adoption.cohorts.sizes[:-1]
        if sizes.min() == 1 or sizes.mean() < _FEW_PER_COHORT:
            warn(
                "small_cohorts",
                f"The {len(sizes):,} cohorts have {sizes.mean():.3g} entities on average, and the smallest has "
                f"{sizes.min():,}. A cohort's own effects absorb the noise of one entity, so standard errors are too "
                'small. The estimator "imputation" pools the cohorts.',
                remedy={"estimator": "imputation"} | ({} if self.request.cluster_column else {"vcov": None}),
            )
        return super().report(level)
