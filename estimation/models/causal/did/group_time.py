"""The group-time effects ATT(g, t) of Callaway and Sant'Anna (2021), with their influence functions.

`AdjustedCells` is the general case. `CohortMeans` is its closed form for a balanced panel with no covariates, weights
or clusters, whose cost does not grow with the number of cohorts.

Both take `shares`, the weight of each cell (columns) in each reported term (rows). Their `sampling_error` is each
cluster's influence on those terms, and the variance of each cell.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from estimation.errors import Problem, quoted
from estimation.language.column import label_text
from estimation.limits import require_memory
from estimation.models.causal.adoption import Adoption
from estimation.models.causal.propensity import EXTREME_SCORE
from estimation.models.causal.sant_anna_zhao import AdjustedComparison, Adjustment
from estimation.numerics.arrays import Indices, Mask, Matrix, Vector
from estimation.numerics.groups import Groups
from estimation.numerics.linalg.least_squares import independent_columns
from estimation.numerics.threads import parallel_map

_SCORE_LIMIT = 0.995
"""A control with at least this propensity score would count 200 times, and gets no weight, as in R's DRDID."""
_BATCHES_AT_ONCE = 8
"""Threads share this many batches at a time, which bounds the memory that their influences take."""


@dataclass(frozen=True, eq=False)
class Cells:
    """Each cell's cohort, by number, and its two periods, counted from the sample's first.

    Cohorts are in order of adoption, so a cell's controls are all those from `first_control` on, except its own.
    """

    cohort: Indices
    time: Indices
    base: Indices
    first_control: Indices

    @classmethod
    def of(cls, adoption: Adoption, not_yet_treated: bool) -> "Cells":
        """Every cohort in every period but its base, where it has a control cohort."""
        affected_from = adoption.cohort_periods - adoption.anticipation - adoption.period_numbers[0]
        cohort, time = np.divmod(np.arange(adoption.treated_cohorts * adoption.periods.count), adoption.periods.count)
        base = affected_from[cohort] - 1
        first = np.full_like(time, adoption.treated_cohorts)
        if not_yet_treated:
            first = np.searchsorted(affected_from, np.maximum(time, base), "right")
        has_controls = adoption.cohorts.count - first > (cohort >= first)
        return cls(cohort, time, base, first).take((time != base) & has_controls)

    def take(self, kept: Mask) -> "Cells":
        return Cells(self.cohort[kept], self.time[kept], self.base[kept], self.first_control[kept])

    def are_controlled_by(self, cohort: int) -> Mask:
        return (self.first_control <= cohort) & (self.cohort != cohort)

    def change(self, by_period: Matrix, rows: Indices | int) -> Vector:
        """The change from each cell's base period to its own period, in the given row for each."""
        return by_period[rows, self.time] - by_period[rows, self.base]

    def control_total(self, by_cohort: np.ndarray, periods: Indices) -> np.ndarray:
        """The sum over each cell's control cohorts (rows), in the given period (column) for each."""
        from_first = np.cumsum(by_cohort[::-1], axis=0)[::-1][self.first_control, periods]
        return from_first - np.where(self.cohort >= self.first_control, by_cohort[self.cohort, periods], 0)


def _influence_on_shares(shares: sparse.csr_array, estimates: Vector, own: Vector) -> Vector:
    """How an entity moves the terms by adding to its cohort's size. `own` is its share of that in each cell, or 0."""
    return shares @ (own * estimates) - (shares @ estimates) * (shares @ own)


class CohortMeans:
    """Each cell is a difference between changes in mean outcomes."""

    def __init__(self, adoption: Adoption, cells: Cells, shares: sparse.csr_array, outcome: Vector) -> None:
        self.cohorts, self.cells, self.shares = adoption.cohorts, cells, shares
        self.paths = adoption.grid(outcome)
        self.paths -= self.paths[:, :1].copy()
        sizes = self.cohorts.sizes[:, None]
        self.means = self.cohorts.mean(self.paths)
        self.n_treated = sizes[cells.cohort, 0]
        self.n_control = cells.control_total(sizes, np.zeros_like(cells.time))
        totals = self.means * sizes
        change = cells.control_total(totals, cells.time) - cells.control_total(totals, cells.base)
        self.control_changes = change / self.n_control
        self.estimates = cells.change(self.means, cells.cohort) - self.control_changes

    @cached_property
    def sampling_error(self) -> tuple[Matrix, Vector]:
        """An entity's influence is linear in its deviation from its cohort's mean path, plus a constant of the cohort.

        So no matrix of entities by cells is needed.
        """
        cells, cohorts, shares = self.cells, self.cohorts, self.shares
        changes = sparse.eye_array(self.paths.shape[1], format="csr")
        changes = changes[cells.time] - changes[cells.base]
        of_terms, of_cells = np.empty((len(self.paths), shares.shape[0])), np.zeros(len(self.estimates))
        for cohort, members in enumerate(np.split(cohorts.order, cohorts.starts[1:-1])):
            own, control = (cells.cohort == cohort) / self.n_treated, cells.are_controlled_by(cohort) / self.n_control
            constants = control * (self.control_changes - cells.change(self.means, cohort))
            slopes = (shares @ sparse.diags_array(own - control) @ changes).toarray()
            deviations = self.paths[members] - self.means[cohort]
            offsets = shares @ constants + _influence_on_shares(shares, self.estimates, own)
            of_terms[members] = deviations @ slopes.T + offsets
            gram = deviations.T @ deviations
            squares = gram[cells.time, cells.time] + gram[cells.base, cells.base] - 2 * gram[cells.time, cells.base]
            of_cells += (own - control) ** 2 * np.maximum(squares, 0) + len(members) * constants**2
        return of_terms, of_cells


@dataclass(frozen=True, eq=False)
class _Influences:
    """The influences on some terms (rows) of the entities in some ranges (columns)."""

    terms: Indices
    spans: list[slice]
    values: Matrix

    def add_to(self, total: Matrix) -> None:
        ends = np.cumsum([span.stop - span.start for span in self.spans[:-1]])
        for span, part in zip(self.spans, np.split(self.values, ends, axis=1), strict=True):
            for term, row in zip(self.terms, part, strict=True):
                total[term, span] += row


class AdjustedCells:
    """Each cell is Sant'Anna and Zhao's estimator: for a panel, or on an unbalanced one for repeated cross-sections.

    Arrays here have a column for each entity, in the order of the cohorts.
    """

    def __init__(
        self,
        adoption: Adoption,
        cells: Cells,
        shares: sparse.csr_array,
        outcome: Vector,
        names: list[str],
        x: Matrix,
        adjustment: Adjustment,
        entity_weights: Vector,
        entity_clusters: Groups | None,
    ) -> None:
        self.adoption, self.cells, self.shares, self.names, self.adjustment = adoption, cells, shares, names, adjustment
        order, count = adoption.cohorts.order, len(cells.cohort)
        require_memory(len(order) * (adoption.periods.count * (len(names) + 8) + 2 * shares.shape[0]), "the influences")
        positions = adoption.periods.codes * np.int64(len(order)) + Groups.of(order).first_rows[adoption.entities.codes]
        layers = np.zeros((1 + len(names), adoption.periods.count * len(order)))
        for layer, values in zip(layers, [outcome - outcome.mean(), *x.T], strict=True):
            layer[positions] = values
        self.y, self.x = layers[0].reshape(-1, len(order)), layers[1:].reshape(len(names), -1, len(order))
        self.weights = entity_weights[order]
        self.clusters = entity_clusters and entity_clusters.take(order)
        self.estimates, self._cell_variances = np.empty(count), np.empty(count)
        self.n_treated, self.n_control = np.empty((2, count), np.int64)
        self.lacks_overlap = np.zeros(count, bool)
        self._influences = np.zeros((shares.shape[0], len(order)))
        batches = self._batches()
        for first in range(0, len(batches), _BATCHES_AT_ONCE):
            some = batches[first : first + _BATCHES_AT_ONCE]
            for part in parallel_map(self._estimate_or_refuse, some, numbers=self.y.size):
                if isinstance(part, Problem):
                    raise part
                part.add_to(self._influences)

    def _batches(self) -> list[Indices]:
        """The cells that have the same cohort, controls and covariates, and so share their logit."""
        cells, keys = self.cells, np.arange(len(self.estimates))
        if self.adoption.is_balanced:
            changes = np.cumsum([False, *(self.x[:, 1:] != self.x[:, :-1]).any(axis=(0, 2))])
            keys = changes[np.minimum(cells.time, cells.base)]
        batches = Groups.of(cells.cohort).cross(Groups.of(cells.first_control)).cross(Groups.of(keys))
        return np.split(batches.order, batches.starts[1:-1])

    def _estimate_or_refuse(self, batch: Indices) -> _Influences | Problem:
        """A refusal is returned, so that the earliest cell's is reported whichever thread finds one first."""
        try:
            with np.errstate(all="ignore"):
                return self._estimate(batch)
        except Problem as problem:
            return Problem(problem.code, f"{self._describe(batch[0])}: {problem.detail}")

    def _estimate(self, batch: Indices) -> _Influences:
        """Store these cells' estimates, and return their part of the influences on the terms."""
        cells, starts = self.cells, self.adoption.cohorts.starts
        cohort, base, times = cells.cohort[batch[0]], cells.base[batch[0]], cells.time[batch]
        own, later = slice(starts[cohort], starts[cohort + 1]), starts[max(cells.first_control[batch[0]], cohort + 1)]
        earlier = slice(min(starts[cells.first_control[batch[0]]], own.start), own.start)
        spans = [own, earlier, slice(later, len(self.weights))]
        entities = np.r_[tuple(spans)]
        treated = np.arange(len(entities)) < own.stop - own.start
        if self.adoption.is_balanced:
            x = np.take(self.x[:, min(times[0], base)], entities, axis=1).T
            comparison = self._comparison(x, treated, self.weights[entities])
            changes = self.y[times].take(entities, axis=1) - self.y[base, entities]
            self.estimates[batch], influences = comparison.panel_effects(changes)
            seen = np.ones(len(entities), bool)
        else:
            periods = np.array([times[0], base])
            observed = self.x[0, periods].take(entities, axis=1) > 0
            in_base, position = np.nonzero(observed)
            period, entity, seen = periods[in_base], entities[position], observed.any(axis=0)
            comparison = self._comparison(self.x[:, period, entity].T, treated[position], self.weights[entity])
            self.estimates[batch], by_row = comparison.cross_section_effects(self.y[None, period, entity], in_base == 1)
            influences = np.bincount(position, by_row[0], len(entities)).astype(float)[None]
        self.n_treated[batch], self.n_control[batch] = np.sum(seen & treated), np.sum(seen & ~treated)
        if self.adjustment != "regression":
            self.lacks_overlap[batch] = comparison.propensity.scores.max() > 1 - EXTREME_SCORE
        totals = influences if self.clusters is None else self.clusters.take(entities).sum(influences.T).T
        self._cell_variances[batch] = np.vecdot(totals, totals)
        shares = self.shares[:, batch].tocsr()
        terms = np.flatnonzero(np.diff(shares.indptr))
        return _Influences(terms, spans, shares[terms] @ influences)

    def _comparison(self, x: Matrix, treated: Mask, weights: Vector) -> AdjustedComparison:
        if len(kept := independent_columns(x)) < len(self.names):
            collinear = quoted(name for j, name in enumerate(self.names) if j not in kept)
            raise Problem(
                "not_identified",
                f"{collinear} is constant or follows from other covariates in the cell's rows. Leave it out.",
            )
        return AdjustedComparison(x, self.names, treated, weights, self.adjustment, _SCORE_LIMIT)

    def _describe(self, cell: int) -> str:
        adoption = self.adoption
        periods = [adoption.cohort_periods[self.cells.cohort[cell]], adoption.period_numbers[self.cells.time[cell]]]
        cohort, time = map(label_text, adoption.sample.frame.time_index.calendar.times(np.array(periods)).labels())
        return f"For the cohort of {cohort} in {time}"

    @cached_property
    def sampling_error(self) -> tuple[Matrix, Vector]:
        influences, starts = self._influences, self.adoption.cohorts.starts
        for cohort in np.unique(self.cells.cohort):
            members = slice(starts[cohort], starts[cohort + 1])
            per_weight = (self.cells.cohort == cohort) / self.weights[members].sum()
            on_terms = _influence_on_shares(self.shares, self.estimates, per_weight)
            influences[:, members] += np.outer(on_terms, self.weights[members])
        clusters = self.clusters or Groups.of(self.adoption.cohorts.order)
        return clusters.sum(influences.T), self._cell_variances
