"""Callaway and Sant'Anna's estimator: an effect for each cohort and period, and means of those."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pyarrow as pa
from scipy import sparse

from estimation.contract.result import Result, table
from estimation.covariance.matrix import Covariance
from estimation.design.sample import Draw
from estimation.errors import Problem, quoted
from estimation.limits import require_within
from estimation.models.causal.adoption import Adoption, AdoptionFit, event_terms
from estimation.models.causal.did.request import ATT, DidRequest
from estimation.notices import warn
from estimation.numerics.arrays import Indices, Mask, Matrix, Vector
from estimation.numerics.groups import Groups
from estimation.regression.panel_structure import Dimension, draw_entities
from estimation.regression.within import Within

_ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class Cells:
    """Each cell's cohort, by number, and its two periods, counted from the sample's first.

    Cohorts are in order of adoption, so a cell's controls are all those from `first_control` on, but for its own.
    """

    cohort: Indices
    time: Indices
    base: Indices
    first_control: Indices

    @classmethod
    def of(cls, adopts: Indices, periods: int, not_yet_treated: bool) -> "Cells":
        treated = int(np.count_nonzero(adopts < periods))
        cohort, time = np.divmod(np.arange(treated * periods), periods)
        base = adopts[cohort] - 1
        first = (
            np.searchsorted(adopts, np.maximum(time, base), "right") if not_yet_treated else np.full_like(time, treated)
        )
        kept = (time != base) & (len(adopts) - first > (cohort >= first))
        return cls(cohort[kept], time[kept], base[kept], first[kept])

    def are_controlled_by(self, cohort: int) -> Mask:
        return (self.first_control <= cohort) & (self.cohort != cohort)

    def change(self, by_period: Matrix, rows: Indices | int) -> Vector:
        """From each cell's base period to its own, in the given row for each."""
        return by_period[rows, self.time] - by_period[rows, self.base]

    def control_change(self, by_cohort: Matrix) -> Vector:
        """The change added up over each cell's controls."""
        onwards = self.change(np.cumsum(by_cohort[::-1], axis=0)[::-1], self.first_control)
        return onwards - np.where(self.cohort >= self.first_control, self.change(by_cohort, self.cohort), 0)

    def control_count(self, sizes: Indices) -> Indices:
        onwards = np.cumsum(sizes[::-1])[::-1][self.first_control]
        return onwards - np.where(self.cohort >= self.first_control, sizes[self.cohort], 0)


class CallawaySantAnnaFit(AdoptionFit):
    title = "Callaway-Sant'Anna"

    def __init__(self, request: DidRequest, adoption: Adoption) -> None:
        super().__init__(request, adoption)
        self.cells = cells = self._cells()
        self.paths = np.empty((adoption.entities.count, adoption.periods.count))
        self.paths[adoption.entities.codes, adoption.periods.codes] = self.outcome
        self.paths -= self.paths[:, :1].copy()
        sizes = adoption.cohorts.sizes
        self.means = adoption.cohorts.mean(self.paths)
        self.n_treated, self.n_control = sizes[cells.cohort], cells.control_count(sizes)
        self.control_means = cells.control_change(self.means * sizes[:, None]) / self.n_control
        self.cell_effects = cells.change(self.means, cells.cohort) - self.control_means
        self.event_times, self.weights = _aggregation(cells.time - cells.base - 1, self.n_treated)
        self.terms, self.estimates = [ATT, *event_terms(self.event_times)], self.weights @ self.cell_effects

    def _cells(self) -> Cells:
        adoption, not_yet_treated = self.adoption, self.request.control == "not_yet_treated"
        require_within(
            "max_design_columns", 2 * adoption.periods.count, 'event terms (keep fewer periods with "where")'
        )
        cells = Cells.of(adoption.cohort_periods - self.sample.periods.min(), adoption.periods.count, not_yet_treated)
        if not (cells.time > cells.base).any():
            remedy = (
                "Add entities that adopt later, or never." if not_yet_treated else 'Try the control "not_yet_treated".'
            )
            raise Problem("not_identified", f"No entity is left untreated to compare the treated with. {remedy}")
        return cells

    def _influences(self) -> Iterator[tuple[Matrix, Vector]]:
        """For each cohort: its influence on the terms, a row for each entity, and its part of each cell's variance.

        An entity's influence is linear in its path's distance from its cohort's mean, plus a constant of the cohort.
        So no matrix of entities by cells is needed.
        """
        cells, cohorts, periods = self.cells, self.adoption.cohorts, self.paths.shape[1]
        changes = sparse.eye_array(periods, format="csr")
        changes = changes[cells.time] - changes[cells.base]
        for cohort, members in enumerate(np.split(cohorts.order, cohorts.starts[1:-1])):
            own, controls = (cells.cohort == cohort) / self.n_treated, cells.are_controlled_by(cohort) / self.n_control
            apart = controls * (self.control_means - cells.change(self.means, cohort))
            of_weights = self.weights @ (own * self.cell_effects) - self.estimates * (self.weights @ own)
            slopes = (self.weights @ sparse.diags_array(own - controls) @ changes).toarray()
            distances = self.paths[members] - self.means[cohort]
            gram = distances.T @ distances
            squares = gram[cells.time, cells.time] + gram[cells.base, cells.base] - 2 * gram[cells.time, cells.base]
            yield (
                distances @ slopes.T + (self.weights @ apart + of_weights),
                (own - controls) ** 2 * np.maximum(squares, 0) + len(members) * apart**2,
            )

    @cached_property
    def _variances(self) -> tuple[Matrix, Vector]:
        """The terms' covariance and the cells' variances, with 0 for what is only rounding."""
        matrix, of_cells = np.zeros((len(self.terms), len(self.terms))), np.zeros(len(self.cell_effects))
        for influences, variances in self._influences():
            matrix += influences.T @ influences
            of_cells += variances
        (y,) = Within(self.sample).prepare(([self.outcome_name], self.outcome))
        rounding = (_ROUNDING * y.lengths[0]) ** 2 / self.sample.n / len(self.paths)
        varies = np.diag(matrix) > rounding
        return matrix * np.outer(varies, varies), np.where(of_cells > rounding, of_cells, 0)

    @cached_property
    def covariance(self) -> Covariance:
        return Dimension(self.sample, "entity").covariance(self._variances[0])

    def refit(self, draw: Draw) -> Self:
        return type(self)(self.request, replace(self.adoption, sample=draw_entities(self.sample, draw)))

    def report(self, level: float) -> Result:
        result, cells = super().report(level), self.cells
        time = Dimension(self.sample, "time")
        if alone := np.unique(cells.base[np.minimum(self.n_treated, self.n_control) == 1] + 1).tolist():
            warn(
                "small_cohorts",
                f"Cells of the cohorts of {quoted(time.labels.take(alone).to_pylist())} have a single treated entity "
                "or a single control. Its own noise cannot be measured, so standard errors are too small.",
            )
        if exact := [term for term, error in zip(self.terms, self.covariance.std_errors, strict=True) if error == 0]:
            warn(
                "perfect_fit", f"No noise is left around {quoted(exact)}, so standard errors are 0 and no test exists."
            )
        result.tables["group_time"] = self._cell_table(time)
        return result

    def _cell_table(self, time: Dimension) -> pa.Table:
        return table(
            {
                "cohort": time.values.take(self.cells.base + 1).to_arrow(),
                "time": time.values.take(self.cells.time).to_arrow(),
                "estimate": self.cell_effects,
                "std_error": np.sqrt(self._variances[1]),
                "n_treated": self.n_treated,
                "n_control": self.n_control,
            }
        )


def _aggregation(event_times: Indices, sizes: Indices) -> tuple[Indices, sparse.csr_array]:
    """The cells' distinct event times, and the weight of each cell (columns) in `att` and in each of those."""
    groups, after = Groups.of(event_times), np.flatnonzero(event_times >= 0)
    terms = np.concatenate([np.zeros_like(after), 1 + groups.codes])
    cells = np.concatenate([after, np.arange(len(sizes))])
    shares = sizes[cells] / np.bincount(terms, sizes[cells])[terms]
    return event_times[groups.first_rows], sparse.csr_array((shares, (terms, cells)))
