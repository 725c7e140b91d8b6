"""The equations of a dynamic panel: in differences, and for system GMM in levels too."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from estimation.design.matrix import Design
from estimation.design.sample import Sample
from estimation.design.timeline import Timeline
from estimation.errors import Problem, quoted
from estimation.language.column import Column
from estimation.language.formula import Formula
from estimation.language.tree import Name, Node, spell
from estimation.models.panel.sparse_qr import blockwise_factor
from estimation.notices import warn
from estimation.numerics.arrays import Indices, Mask, Matrix, Vector, side_by_side
from estimation.numerics.groups import Groups
from estimation.regression.panel_structure import Dimension, difference


@dataclass(frozen=True, eq=False)
class DynamicEquations:
    """The differenced equations by period, then the level equations by period. Each belongs to a row of the sample."""

    sample: Sample
    positions: Indices
    """Each equation's row of the sample."""
    differenced: int
    """How many of the equations are differenced."""
    previous: Indices
    """For each differenced equation, the dataset's row one period earlier."""

    @classmethod
    def of(cls, sample: Sample, formula: Formula, with_levels: bool) -> "DynamicEquations":
        by_period = sample.timeline.distinct_periods.order
        earlier = sample.frame.lagged(Column("integer", np.arange(sample.frame.rows)), 1).take(sample.rows[by_period])
        exists = np.ones(sample.n, bool) if earlier.missing is None else ~earlier.missing
        before = replace(sample, selection=earlier.values, drawn=None)
        for column in map(before.column, (formula.outcome, *formula.regressors.variables)):
            for lacking in (column.missing, column.non_finite()):
                exists = exists if lacking is None else exists & ~lacking
        if not exists.any():
            raise no_differences(sample.frame.index.time)
        positions = np.concatenate([by_period[exists], by_period]) if with_levels else by_period[exists]
        return cls(sample, positions, int(exists.sum()), earlier.values[exists])

    @property
    def count(self) -> int:
        return len(self.positions)

    @cached_property
    def in_levels(self) -> Mask:
        return np.arange(self.count) >= self.differenced

    @cached_property
    def rows(self) -> Indices:
        """Each equation's row of the dataset."""
        return self.sample.rows[self.positions]

    @cached_property
    def periods(self) -> Indices:
        return self.sample.periods[self.positions]

    @cached_property
    def entities(self) -> Groups:
        return self.sample.timeline.entities.take(self.positions)

    @cached_property
    def differenced_timeline(self) -> Timeline:
        return Timeline(self.entities.take(~self.in_levels), self.periods[: self.differenced])

    @cached_property
    def source_rows(self) -> Sample:
        """The dataset's rows that the equations use: first their own, then the earlier ones that are subtracted."""
        return replace(self.sample, selection=np.concatenate([self.rows, self.previous]), drawn=None)

    def in_all_rows(self, node: Node) -> Vector:
        """The node's value in all rows of the dataset, NaN where it has none. `scale()` goes by the sample."""
        self.sample.column(node)
        values = replace(self.sample, selection=None, drawn=None).numbers(node)
        return np.where(np.isfinite(values), values, np.nan)

    def values(self, outcome: Node, design: Design) -> Matrix:
        """The outcome and then the design's columns, in each equation."""
        read = side_by_side(self.source_rows.numbers(outcome), design.matrix(self.source_rows))
        read[: self.differenced] = difference(read[: self.differenced], read[self.count :])
        return read[: self.count]

    def dummies(self) -> tuple[list[str], sparse.csr_array]:
        """The periods' dummies in the model in levels. Beside level equations the first is left to the constant."""
        time, first = Dimension(self.sample, "time"), int(self.in_levels.any())
        codes, calendar = time.groups.codes[self.positions], self.sample.periods[time.groups.first_rows]
        follows = np.flatnonzero(~self.in_levels & (calendar[codes - 1] == calendar[codes] - 1))
        if first and len(follows) < self.differenced:
            _warn_without_dummy(time.labels.take(np.unique(np.delete(codes[: self.differenced], follows))).to_pylist())
        signs = np.concatenate([np.ones(self.count), -np.ones(len(follows))])
        places = np.concatenate([np.arange(self.count), follows]), np.concatenate([codes, codes[follows] - 1])
        names = [f"{spell(Name.of(time.column))}[{label}]" for label in time.labels.to_pylist()]
        return names[first:], sparse.csr_array((signs, places))[:, first:]

    def by_entity(self, weights: Vector) -> sparse.csr_array:
        """The matrix that adds up each entity's equations with these weights."""
        entities = self.entities
        return sparse.csr_array((weights[entities.order], entities.order, entities.starts))

    def factor(self, matrix: sparse.csr_array) -> Matrix:
        """R with R'R = Z'Z, for a matrix Z with a row for each equation."""
        changes = np.flatnonzero((np.diff(self.periods) != 0) | np.diff(self.in_levels)) + 1
        return blockwise_factor(matrix, np.concatenate([[0], changes, [self.count]]))

    def error_factor(self, matrix: sparse.csr_array) -> Matrix:
        """R with R'R = Z'HZ. H is AA', where A gives the equations' errors from those of each entity and period."""
        numbers = np.concatenate([np.arange(self.count), np.arange(self.differenced)])
        subtracted = np.arange(len(numbers)) >= self.count
        periods = Groups.of(self.periods[numbers] - subtracted)
        errors = periods.cross(Groups(self.entities.codes[numbers], self.entities.count))
        loadings = sparse.csr_array((np.where(subtracted, -1.0, 1.0), (errors.codes, numbers)))
        return blockwise_factor(loadings @ matrix, periods.take(errors.first_rows).starts)


def _warn_without_dummy(periods: list[str]) -> None:
    warn(
        "missing_time_effect",
        f'The differences of {quoted(periods)} reach back to a period that "where" leaves out. It has no dummy, so '
        'its time effect stays in the errors and can bias the estimates. Keep that period, or use "arellano_bond".',
    )


def no_differences(time: str | None) -> Problem:
    return Problem(
        "empty_sample",
        "No row has the outcome and every term both in its period and in the one before, so there is no differenced "
        f'equation. Use fewer lags, check "where", or if {quoted([time])} steps by more than 1, set index.step.',
    )
