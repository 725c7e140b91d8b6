"""The imputation estimator of difference in differences (Borusyak, Jaravel and Spiess, 2024).

    y_it = α_i + λ_t + x_it′β + e_it,  fitted to the untreated rows only

A treated row's effect is its outcome less that model's prediction. `att` and `event[k]` are means of those effects.
The covariance treats the two steps as one GMM system (Gardner, 2022). R: `did2s::did2s`, whose estimates are those of
`didimputation::did_imputation`. Stata: `did2s`, `did_imputation`.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from estimation.contract.result import Result
from estimation.errors import Problem
from estimation.limits import require_memory, require_within
from estimation.models.causal.adoption import Adoption
from estimation.models.causal.did.checks import (
    warn_of_linear_pre_trend,
)
from estimation.models.causal.did.panel_fit import InfluenceDidFit, event_terms
from estimation.models.causal.did.request import ATT, DidRequest
from estimation.models.causal.did.two_way_grid import TwoWayGrid
from estimation.notices import warn
from estimation.numerics.arrays import Codes, Mask, Matrix, Vector, empty_columns
from estimation.numerics.fixed_effects.projection import FixedEffects
from estimation.numerics.groups import Groups
from estimation.numerics.linalg.least_squares import least_squares
from estimation.numerics.tolerances import COLLINEAR_AFTER_ITERATION
from estimation.regression.least_squares import warn_collinear
from estimation.regression.within import Within


class ImputationFit(InfluenceDidFit):
    title = "Imputation"
    reference = None

    def __init__(self, request: DidRequest, adoption: Adoption) -> None:
        super().__init__(request, adoption)
        if (unpredictable := self._fit_untreated()).any():
            super().__init__(request, _without_unpredictable(adoption, unpredictable))
            self._fit_untreated()
        self.treated_rows = rows = np.flatnonzero(self.adoption.treated)
        times = self.adoption.event_times[rows]
        self.events = Groups.of(times)
        self.event_times = times[self.events.first_rows]
        require_within("max_design_columns", self.events.count, 'event terms (keep fewer periods with "where")')
        self.event_weights = self.events.sum(self.weights[rows])
        self.terms = [ATT, *event_terms(self.event_times)]
        self.estimates = self._means(self.errors[rows], np.zeros(len(rows), np.int32), 1)[0]

    def _fit_untreated(self) -> Mask:
        """Fit the first stage. Returns the treated rows that it cannot predict."""
        adoption, untreated = self.adoption, ~self.adoption.treated
        self.weights = np.ones(self.sample.n) if self.sample.weights is None else self.sample.weights
        self.grid = TwoWayGrid(adoption.grid(self.weights * untreated))
        unpredictable = ~self.grid.predictable().ravel()[adoption.grid_positions]
        self.errors = self._net_of_effects(self.outcome)
        """The residuals of the untreated rows, and the effects on the treated ones."""
        names, raw = self.covariates()
        (scale,) = Within(self.sample, self.sample.weights).prepare((names, raw.copy(order="F")))
        x, roots = empty_columns(*raw.shape), np.sqrt(self.weights * untreated)
        for j in range(len(names)):
            x[:, j] = self._net_of_effects(raw[:, j])
        self.x, self.rotation, self.dropped = x, np.empty((0, 0)), []
        if names:
            solution = least_squares(x * roots[:, None], self.errors * roots, scale.floors)
            self.x, self.rotation = x[:, solution.kept], solution.r_inverse
            self.errors -= self.x @ solution.coefficients
            basis = self.x @ self.rotation
            for j in np.setdiff1d(np.arange(len(names)), solution.kept):
                # A covariate that is collinear among the untreated must be so in a treated row too, or that row's
                # prediction would depend on a coefficient that has no estimate.
                self.dropped.append(names[j])
                unexplained = x[:, j] - basis @ ((x[:, j] * roots**2) @ basis)
                unpredictable |= np.abs(unexplained) > COLLINEAR_AFTER_ITERATION * np.abs(raw[:, j]).max()
        return unpredictable & adoption.treated

    def _net_of_effects(self, values: Vector) -> Vector:
        return self.grid.fit(self.adoption.grid(values))[1].ravel()[self.adoption.grid_positions]

    def _means(self, values: Vector | float, groups: Codes, count: int) -> Matrix:
        """Each group's (rows) part of the weighted mean of the treated rows' values within each term (columns)."""
        cells = groups.astype(np.int64) * self.events.count + self.events.codes
        totals = np.bincount(cells, values * self.weights[self.treated_rows], count * self.events.count)
        totals = totals.reshape(count, -1)
        return np.column_stack([totals.sum(axis=1) / self.event_weights.sum(), totals / self.event_weights])

    @cached_property
    def influences(self) -> Matrix:
        rows, clusters = self.treated_rows, self.clusters
        require_memory(6 * max(clusters.count, self.adoption.entities.count) * len(self.terms), "the influences")
        influences = self._means(self.errors[rows], clusters.codes[rows], clusters.count)
        influences -= self._means(1.0, clusters.codes[rows], clusters.count) * self.estimates
        return influences - self._first_stage_influences()

    def _first_stage_influences(self) -> Matrix:
        """Each cluster's influence on the mean prediction in each term's rows."""
        entities, periods, clusters = self.adoption.entities, self.adoption.periods, self.clusters
        rows, scores = self.treated_rows, self.errors * self.weights * ~self.adoption.treated
        by_entity = self._means(1.0, entities.codes[rows], entities.count)
        by_period = self._means(1.0, periods.codes[rows], periods.count)
        time_loadings = self.grid.inverse @ (by_period - self.grid.shares.T @ by_entity)
        cells = clusters.codes.astype(np.int64) * periods.count + periods.codes
        require_memory(clusters.count * periods.count, "the influences")
        influences = (
            np.bincount(cells, scores, clusters.count * periods.count).reshape(-1, periods.count) @ time_loadings
        )
        if not entities.nested_in(clusters):  # Otherwise this is 0, as each entity's scores add up to 0.
            entity_loadings = by_entity / self.grid.entity_weights[:, None] - self.grid.shares @ time_loadings
            influences += sparse.csr_array((scores, (clusters.codes, entities.codes))) @ entity_loadings
        if self.x.size:
            means = np.vstack([self._means(column[rows], np.zeros(len(rows), np.int32), 1) for column in self.x.T])
            influences += clusters.sum(self.x, scores) @ self.rotation @ (self.rotation.T @ means)
        return influences

    def report(self, level: float) -> Result:
        effects = FixedEffects([self.adoption.entities, self.adoption.periods])
        warn_collinear(self.dropped, Within(self.sample, effects=effects))
        if self.covariance.std_errors[0] > 0:
            warn_of_linear_pre_trend(self.adoption, self.errors)
        return super().report(level)


def _without_unpredictable(adoption: Adoption, rows: Mask) -> Adoption:
    count, treated = int(rows.sum()), int(adoption.treated.sum())
    why = "no untreated row has their period, or their values of the covariates, to predict them from"
    if count == treated:
        raise Problem(
            "not_identified", f"No treated row has a control: {why}. Add entities that adopt later, or never."
        )
    first = adoption.sample.frame.describe(adoption.sample.rows[rows.argmax()])
    warn("no_controls", f"Dropped {count:,} of the {treated:,} treated rows, such as {first}: {why}.")
    return adoption.without(rows, "no_controls")
