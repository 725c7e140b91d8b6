"""Difference in differences by cohort and period (Callaway and Sant'Anna, 2021).

    ATT(g, t) = E[y_t − y_b | cohort g] − E[y_t − y_b | controls],  with the base period b = g − 1 − anticipation

`event[k]` averages the cells with t − g = k and `att` those with t ≥ g, each weighted by the size of its cohort. The
covariance is the sum of the squared influences, which include each entity's part in those weights.
R: `did::att_gt(base_period = "universal", bstrap = FALSE)` with `aggte`. Stata: `csdid, long2`.
"""

from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
import pyarrow as pa
from scipy import sparse

from estimation.contract.parts import part_sizes, random_stream
from estimation.contract.result import Result, table
from estimation.covariance.matrix import Covariance
from estimation.design.matrix import INTERCEPT
from estimation.design.sample import Draw
from estimation.errors import Problem, quoted
from estimation.language.column import Column, label_text
from estimation.limits import require_within
from estimation.models.causal.adoption import NEVER, Adoption, require_constant_within_entities
from estimation.models.causal.did.group_time import AdjustedCells, Cells, CohortMeans
from estimation.models.causal.did.panel_fit import InfluenceDidFit, event_terms
from estimation.models.causal.did.request import ATT, DidRequest
from estimation.notices import warn
from estimation.numerics.arrays import Indices, Mask, Matrix, Vector, side_by_side
from estimation.numerics.groups import Groups
from estimation.numerics.linalg.least_squares import independent_columns
from estimation.regression.least_squares import warn_collinear
from estimation.regression.panel_structure import Dimension, draw_entities
from estimation.regression.within import Within

_BAND_DRAWS = 100_000
_NUMBERS_PER_BLOCK = 1_000_000


class CallawaySantAnnaFit(InfluenceDidFit):
    title = "Callaway-Sant'Anna"

    def __init__(self, request: DidRequest, adoption: Adoption) -> None:
        super().__init__(request, adoption)
        self.reference = -1 - request.anticipation
        entity_weights, clusters = self._entity_weights(), self._entity_clusters()
        self.cells = cells = self._cells()
        self.event_times, shares = _aggregation(
            cells.time - cells.base + self.reference, adoption.cohorts.sum(entity_weights)[cells.cohort]
        )
        if request.covariates is None and request.weights is None and clusters is None and adoption.is_balanced:
            self.effects: CohortMeans | AdjustedCells = CohortMeans(adoption, cells, shares, self.outcome)
        else:
            names, x = self._independent_covariates()
            adjustment = request.adjustment if len(names) > 1 else "regression"
            self.effects = AdjustedCells(
                adoption, cells, shares, self.outcome, names, x, adjustment, entity_weights, clusters
            )
        self.terms, self.estimates = [ATT, *event_terms(self.event_times)], shares @ self.effects.estimates

    def _entity_weights(self) -> Vector:
        entities, weights = self.adoption.entities, self.sample.weights
        if weights is None:
            return np.ones(entities.count)
        require_constant_within_entities(self.sample, weights, str(self.request.weights), "a weight")
        return weights[entities.first_rows] / weights.max()

    def _entity_clusters(self) -> Groups | None:
        """The entities by cluster, or None if each is a cluster of its own."""
        column = str(self.request.cluster_column)
        if column == self.request.index.entity:
            return None
        require_constant_within_entities(self.sample, self.clusters.codes, column, "a cluster")
        return self.clusters.take(self.adoption.entities.first_rows)

    def _independent_covariates(self) -> tuple[list[str], Matrix]:
        """A constant, and the covariates that are not collinear in the whole sample, centered for accuracy."""
        names, values = self.covariates()
        within = Within(self.sample)
        (x,) = within.prepare(([INTERCEPT, *names], side_by_side(np.ones(self.sample.n), values)))
        kept = independent_columns(x.values, x.floors)
        warn_collinear([name for j, name in enumerate(x.names) if j not in kept], within)
        x = x.take(kept)
        x.values[:, 1:] -= x.values[:, 1:].mean(axis=0)
        return x.names, x.values

    def _cells(self) -> Cells:
        adoption, not_yet_treated = self.adoption, self.request.control == "not_yet_treated"
        require_within(
            "max_design_columns", 2 * adoption.periods.count, 'event terms (keep fewer periods with "where")'
        )
        cells = Cells.of(adoption, not_yet_treated)
        if not adoption.is_balanced and (empty := self._fewest_rows(cells) == 0).any():
            warn(
                "empty_cells",
                f"Left out {empty.sum():,} of the {len(empty):,} cells, because the cohort or its controls have no row "
                f"in one of the two periods. They belong to the cohorts of {self._cohort_names(cells.cohort[empty])}.",
            )
            cells = cells.take(~empty)
        if not (cells.time - cells.base > self.request.anticipation).any():
            advice = (
                "Add entities that adopt later, or never." if not_yet_treated else 'Try the control "not_yet_treated".'
            )
            raise Problem("not_identified", f"No entity is left untreated to compare the treated with. {advice}")
        return cells

    @cached_property
    def _row_counts(self) -> Matrix:
        """The number of rows of each cohort (rows) in each period (columns)."""
        cohorts, periods = self.adoption.cohorts, self.adoption.periods
        if self.adoption.is_balanced:
            return np.outer(cohorts.sizes, np.ones(periods.count))
        return cohorts.sum(self.adoption.grid(1.0))

    def _fewest_rows(self, cells: Cells) -> Vector:
        """For each cell, the fewest rows that the cohort or its controls have in either period."""
        counts, periods = self._row_counts, (cells.time, cells.base)
        treated, controls = (
            [counts[cells.cohort, t] for t in periods],
            [cells.control_total(counts, t) for t in periods],
        )
        return np.min(treated + controls, axis=0)

    def _cohort_times(self, cohorts: Indices) -> Column:
        """The values of `index.time` at which these cohorts adopt. With anticipation one may lie beyond the sample."""
        periods = self.adoption.cohort_periods[cohorts]
        positions = periods - self.adoption.period_numbers[0]
        if positions.min() >= 0 and positions.max() < self.adoption.periods.count:
            return Dimension(self.sample, "time").values.take(positions)
        return self.sample.frame.time_index.calendar.times(periods)

    def _cohort_names(self, cohorts: Indices) -> str:
        return quoted(map(label_text, self._cohort_times(np.unique(cohorts)).labels()))

    @cached_property
    def influences(self) -> Matrix:
        return self.effects.sampling_error[0]

    @property
    def control_rows(self) -> Mask:
        if self.request.control == "not_yet_treated":
            return super().control_rows
        return (self.adoption.entity_cohorts == NEVER)[self.adoption.entities.codes]

    def refit(self, draw: Draw) -> Self:
        return type(self)(self.request, replace(self.adoption, sample=draw_entities(self.sample, draw)))

    def estimates_result(self, level: float) -> Result:
        result = super().estimates_result(level)
        if self.request.bands == "uniform":
            critical = _uniform_critical_value(self.covariance.of_terms(slice(1, None)), level, self.request.seed or 0)
            result.statistics["critical_value"] = critical
            result.estimates[0] |= {"band_low": None, "band_high": None}
            for row in result.estimates[1:]:
                margin = critical * row["std_error"]
                row |= {"band_low": row["estimate"] - margin, "band_high": row["estimate"] + margin}
        return result

    def report(self, level: float) -> Result:
        result = super().report(level)
        if (alone := self._fewest_rows(self.cells) == 1).any():
            warn(
                "small_cohorts",
                f"Cells of the cohorts of {self._cohort_names(self.cells.cohort[alone])} have a single treated entity "
                "or a single control. Its own noise cannot be measured, so standard errors are too small.",
            )
        if isinstance(self.effects, AdjustedCells) and self.effects.lacks_overlap.any():
            cohorts = self._cohort_names(self.cells.cohort[self.effects.lacks_overlap])
            warn(
                "poor_overlap",
                f"For the cohorts of {cohorts}, some propensity scores are above 0.99. Such entities have few "
                "counterparts among the controls, so the estimates are fragile, and a control whose score reaches "
                '0.995 gets no weight. Use fewer covariates, or leave out the extreme entities with "where".',
            )
        result.tables["group_time"] = self._cell_table()
        return result

    def _cell_table(self) -> pa.Table:
        variances = self.effects.sampling_error[1]
        return table(
            {
                "cohort": self._cohort_times(self.cells.cohort).to_arrow(),
                "time": Dimension(self.sample, "time").values.take(self.cells.time).to_arrow(),
                "estimate": self.effects.estimates,
                "std_error": np.sqrt(np.where(variances > self.rounding_variance, variances, 0)),
                "n_treated": self.effects.n_treated,
                "n_control": self.effects.n_control,
            }
        )


def _aggregation(event_times: Indices, sizes: Vector) -> tuple[Indices, sparse.csr_array]:
    """The cells' distinct event times, and the share of each cell (columns) in `att` and in each event term (rows)."""
    groups, after = Groups.of(event_times), np.flatnonzero(event_times >= 0)
    terms = np.concatenate([np.zeros_like(after), 1 + groups.codes])
    cells = np.concatenate([after, np.arange(len(sizes))])
    shares = sizes[cells] / np.bincount(terms, sizes[cells])[terms]
    return event_times[groups.first_rows], sparse.csr_array((shares, (terms, cells)))


def _uniform_critical_value(covariance: Covariance, level: float, seed: int) -> float:
    """The sup-t critical value: the `level` quantile of the largest |z| (Montiel Olea and Plagborg-Møller, 2019)."""
    variances, directions = np.linalg.eigh(Covariance.of(covariance.matrix).meat)
    root, random = (directions * np.sqrt(variances.clip(0))) @ directions.T, random_stream(seed)
    blocks = part_sizes(_BAND_DRAWS, _NUMBERS_PER_BLOCK // len(root))
    largest = [np.abs(root @ random.standard_normal((len(root), size))).max(axis=0) for size in blocks]
    return float(np.quantile(np.concatenate(largest), level))
