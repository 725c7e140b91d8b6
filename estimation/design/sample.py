"""The estimation sample: one set of rows for a whole fit, so that weights, clusters and lags stay aligned."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np

from estimation.design.frame import Frame, Scaling, depends_on_sample, rows_with_values
from estimation.design.needs import Needs
from estimation.design.timeline import Timeline
from estimation.errors import Problem, quoted
from estimation.language.column import Column, any_missing
from estimation.language.evaluate import Learner, evaluate
from estimation.language.formula import Term
from estimation.language.functions import SHIFTS
from estimation.language.tree import Call, Name, Node, calls, spell
from estimation.notices import warn
from estimation.numerics.arrays import Indices, Mask, Vector
from estimation.numerics.fixed_effects.projection import FixedEffects
from estimation.numerics.groups import Groups, singletons
from estimation.numerics.threads import parallel_map

_REASONS = ("where", "missing", "non_finite", "zero_weight", "singleton")


@dataclass(frozen=True, eq=False)
class Draw:
    """Rows of a sample, by position, perhaps repeated. Where whole clusters were drawn, `copies` numbers the draws."""

    positions: Indices
    clusters: Groups | None = None
    """The clustering of the sample drawn from."""
    copies: Groups | None = None


@dataclass(frozen=True, eq=False)
class Sample:
    """`selection` lists the frame's rows in use, in stored order unless drawn anew; None stands for all."""

    frame: Frame
    selection: Indices | None = None
    dropped: dict[str, int] = field(default_factory=lambda: dict.fromkeys(_REASONS, 0))
    weights_column: str | None = None
    scales: Scaling = field(default_factory=dict)
    drawn: "tuple[Sample, Draw] | None" = None

    @property
    def n(self) -> int:
        return self.frame.rows if self.selection is None else len(self.selection)

    @cached_property
    def rows(self) -> Indices:
        """Each row's number in the dataset, from 0."""
        return np.arange(self.n) if self.selection is None else self.selection

    @cached_property
    def weights(self) -> Vector | None:
        return None if self.weights_column is None else self.numbers(Name.of(self.weights_column))

    def column(self, node: Node) -> Column:
        """The node's value in these rows. Lags reach into all rows; `scale()` and its like learn from these."""
        if isinstance(node, Name) or not depends_on_sample(node):
            return self.frame.evaluate(node).take(self.selection)
        if self.drawn is not None and self.drawn[0].scales is self.scales:
            return self.drawn[0].column(node).take(self.drawn[1].positions)
        if node not in self._learned_columns:
            if calls(node, *SHIFTS):
                self._learned_columns[node] = evaluate(node, _FrameScope(self)).take(self.selection)
            else:
                self._learned_columns[node] = evaluate(node, SampleScope(self))
        return self._learned_columns[node]

    def numbers(self, node: Node) -> Vector:
        """Do not write to the result: it may be the dataset's own memory."""
        return self.column(node).numbers(spell(node))

    def groups(self, *nodes: Node) -> Groups:
        """The rows grouped by the nodes' values, in no promised order. A cluster drawn twice makes two groups."""
        if nodes not in self._groups:
            self._groups[nodes] = self._grouped(nodes)
        return self._groups[nodes]

    def levels(self, node: Node) -> tuple[Groups, Column]:
        """The rows grouped by the node's values in sorted order, and each group's value."""
        column = self.column(node)
        groups = Groups.of(column.sort_keys())
        return groups, column.take(groups.first_rows)

    def effects(self, sets: Sequence[Term]) -> FixedEffects | None:
        return FixedEffects([self.groups(*term) for term in sets]) if sets else None

    @cached_property
    def timeline(self) -> Timeline:
        """Entities and periods, which must be among the needs. Without `index.time` the rows are consecutive."""
        index = self.frame.index
        entities = Groups.single(self.n) if index.entity is None else self.groups(Name.of(index.entity))
        if index.time is None or (self.drawn is not None and self.drawn[1].copies is None):
            return Timeline.by_row_order(entities)  # rows drawn one by one, or in blocks, make a new series
        return Timeline(entities, self.periods, lambda row: self.frame.describe(self.rows[row]))

    @cached_property
    def periods(self) -> Indices:
        """Each row's period of `index.time`, which must be among the needs."""
        periods = self.frame.time_index.periods[self.rows]
        if self.drawn is None and self.frame.where is not None and not self.frame.step_hint():
            _warn_of_thinned_periods(periods, str(self.frame.index.time))
        return periods

    def without(self, unwanted: Mask | None, reason: str) -> "Sample":
        """Drop some rows and count them under `reason`."""
        count = 0 if unwanted is None else int(np.count_nonzero(unwanted))
        if unwanted is None or not count:
            return self
        dropped = self.dropped | {reason: self.dropped.get(reason, 0) + count}
        scales = {} if self.drawn is None else self.scales  # drawn rows keep the units of the fit they repeat
        selection, drawn = self.rows[~unwanted], self._kept(~unwanted)
        return replace(self, selection=selection, dropped=dropped, scales=scales, drawn=drawn)

    def without_singletons(self, sets: Sequence[Term], reason: str = "singleton") -> "Sample":
        if not sets or not self.n:
            return self
        return self.without(singletons([self.groups(*term) for term in sets]), reason)

    def resample(self, draw: Draw) -> "Sample":
        """The drawn rows, with derived columns, lags, `scale()` and spline knots as they were here."""
        return replace(self, selection=self.rows[draw.positions], drawn=(self, draw))

    def require_rows(self) -> "Sample":
        if self.n == 0:
            causes = ", ".join(f"{count:,} under {reason}" for reason, count in self.dropped.items() if count)
            raise Problem(
                "empty_sample",
                f'No row is left: dropped are {causes}. Check "where" and the columns used.{self.frame.step_hint()}',
            )
        return self

    def summary(self) -> dict[str, Any]:
        return {"rows": self.n + sum(self.dropped.values()), "used": self.n, "dropped": dict(self.dropped)}

    @cached_property
    def _groups(self) -> dict[tuple[Node, ...], Groups]:
        return {}

    @cached_property
    def _learned_columns(self) -> dict[Node, Column]:
        return {}

    def _grouped(self, nodes: tuple[Node, ...]) -> Groups:
        if self.drawn is None:
            return reduce(Groups.cross, (Groups.of(self.column(node).values) for node in nodes))
        source, draw = self.drawn
        before = source.groups(*nodes)
        groups = before.take(draw.positions)
        split = draw.clusters is not None and before.nested_in(draw.clusters)
        return draw.copies.cross(groups) if split and draw.copies is not None else groups

    def _kept(self, kept: Mask) -> "tuple[Sample, Draw] | None":
        if self.drawn is None:
            return None
        source, draw = self.drawn
        return source, Draw(draw.positions[kept], draw.clusters, draw.copies and draw.copies.take(kept))


class SampleScope:
    """A scope of the sample's rows, in which functions learn from those rows. It has no lags."""

    def __init__(self, sample: Sample) -> None:
        self.sample, self.rows = sample, sample.n
        self.training_rows: Indices | None = None

    def column(self, name: Name) -> Column:
        column = self.sample.frame.column(name)
        return column.take(self.sample.selection) if column.values.ndim else column

    def lagged(self, column: Column, periods: int) -> Column:
        raise AssertionError("a lag reaches outside the sample: evaluate it with Sample.column")

    def learned(self, call: Call, learn: Learner) -> Any:
        scales, key = self.sample.scales, spell(call)
        if key not in scales:
            scales[key] = learn(self.training_rows)
        return scales[key]


class _FrameScope(SampleScope):
    """A scope of all the frame's rows, which lags need, in which functions still learn from the sample's."""

    def __init__(self, sample: Sample) -> None:
        self.sample, self.rows, self.training_rows = sample, sample.frame.rows, sample.selection

    def column(self, name: Name) -> Column:
        return self.sample.frame.column(name)

    def lagged(self, column: Column, periods: int) -> Column:
        return self.sample.frame.lagged(column, periods)


def _warn_of_thinned_periods(periods: Indices, name: str) -> None:
    """`where` may keep every fifth year of annual data, and then no two rows are one period apart."""
    offsets = periods - periods[:1]
    if np.gcd.reduce(offsets[:1_000]) != 1 and (step := np.gcd.reduce(offsets)) > 1 and np.ptp(offsets) > step:
        warn(
            "time_step",
            f"In the rows used, {quoted([name])} steps by {step} periods, but lags and HAC covariances count single "
            f'periods. To make {step} one period, keep these rows with a "transform" first, and set index.step.',
        )


def rows_where(frame: Frame) -> Sample:
    """The rows that pass `where`."""
    sample = Sample(frame, frame.population)
    if frame.where is None:
        return sample
    return sample.without(~(np.abs(frame.evaluate(frame.where).take(frame.population).numbers("where")) > 0), "where")


def select(frame: Frame, needs: Needs) -> Sample:
    """Drop in turn the rows that fail `where`, miss a value, hold one that is not finite, weigh 0 or are singletons."""
    needs.check(frame)
    columns = [frame.evaluate(node) for node in needs.variables]
    frame.warn_about_time()
    sample = replace(rows_where(frame), weights_column=needs.weights)
    if frame.population is not None:  # one group of many must not scan the whole dataset
        columns = [column.take(frame.population) for column in columns]

    def in_sample(mask: Mask) -> Mask:
        return mask[sample.rows if frame.population is None else np.searchsorted(frame.population, sample.rows)]

    if (missing := any_missing(*columns)) is not None:
        sample = sample.without(in_sample(missing), "missing")
    masks = parallel_map(Column.non_finite, columns, numbers=sample.n * len(columns))
    if non_finite := [mask for mask in masks if mask is not None]:
        sample = sample.without(in_sample(reduce(np.logical_or, non_finite)), "non_finite")
    if sample.weights is not None:
        if (negative := np.flatnonzero(sample.weights < 0)).size:
            raise Problem(
                "invalid_weights",
                f"{quoted([needs.weights])} is {sample.weights[negative[0]]:g} in row {sample.rows[negative[0]] + 1}. "
                'Weights cannot be negative: leave such rows out with "where".',
            )
        sample = sample.without(sample.weights == 0, "zero_weight")
    sample = sample.without_singletons(needs.effects).require_rows()
    for node in filter(depends_on_sample, needs.variables):
        if len(rows_with_values(sample.n, sample.column(node))) < sample.n:
            raise Problem(
                "invalid_values",
                f"{quoted([spell(node)])} is missing or not finite once scale() and summaries go by the {sample.n:,} "
                'rows used, as when those do not vary. Derive it in "columns", where they go by all rows.',
            )
    return sample
