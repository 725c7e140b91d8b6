"""A request's rows as one series: in time order, trimmed at the ends, and with every hole accounted for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
from pydantic import Field

from estimation.contract.request import DataRequest, Expression, Options
from estimation.design.calendar import Calendar
from estimation.design.frame import Frame, rows_with_values
from estimation.design.needs import Needs
from estimation.design.sample import Sample, rows_where, select
from estimation.errors import Problem, quoted
from estimation.language.column import Column, label_text
from estimation.language.parse import parse_expression
from estimation.language.tree import Name, Node, spell
from estimation.limits import require_memory
from estimation.numerics.arrays import Indices, Matrix, Vector

_MOST_PERIODS_PER_ROW = 100
"""A series that is sparser than this is nearly all holes, and its time column is probably not in periods."""
_LARGEST_MAGNITUDE = 1e70
"""Variances of variances need the fourth power of a value, and of its inverse, to stay within a double's range."""


class SeriesRequest(DataRequest):
    variable: Expression = Field(description="The series, in the order of index.time or else of the file.")

    @property
    def node(self) -> Node:
        return parse_expression(self.variable)

    def needs(self, frame: Frame) -> Needs:
        return Needs(numbers=(self.node,), labels=self.index.columns)


class SystemOptions(Options):
    """For a model of several series. A subclass describes and bounds `variables`."""

    variables: list[Expression]

    @property
    def nodes(self) -> tuple[Node, ...]:
        return distinct_nodes(self.variables, "variables")


@dataclass(frozen=True, eq=False)
class Series:
    """Positions count the periods from the first one used, which is 0."""

    sample: Sample
    order: Indices
    """The sample's rows, earliest first."""
    positions: Indices
    """Of the rows in that order."""

    @classmethod
    def read(cls, frame: Frame, needs: Needs, holes: bool = False) -> "Series":
        """`needs` must include the index. A hole is refused unless the method takes `holes`."""
        kept = rows_where(frame)
        _require_one_series(kept)
        sample = select(frame, needs)
        periods = np.searchsorted(kept.rows, sample.rows) if frame.index.time is None else sample.periods
        order = np.argsort(periods, kind="stable")
        series = cls(sample, order, periods[order] - periods[order[0]])
        if series.n > sample.n and not (holes and series.n <= _MOST_PERIODS_PER_ROW * sample.n):
            raise Problem("time_gaps", f"{series.describe_holes()} {series._remedy(holes)}")
        require_memory(4 * series.n * len(needs.variables), "the series")
        return series

    @property
    def n(self) -> int:
        """The number of periods, holes included."""
        return int(self.positions[-1]) + 1

    @cached_property
    def rows(self) -> Indices:
        """The dataset's rows, earliest first."""
        return self.sample.rows[self.order]

    @property
    def time_name(self) -> str | None:
        return self.sample.frame.index.time

    def values(self, node: Node) -> Vector:
        """One for each period, NaN in a hole."""
        values = np.full(self.n, np.nan)
        values[self.positions] = self.sample.numbers(node)[self.order]
        return values

    def varying(self, node: Node) -> Vector:
        """The same, but a constant series is refused."""
        return require_variation(self.values(node), spell(node))

    def matrix(self, nodes: Sequence[Node]) -> Matrix:
        """A row for each period and a column for each node."""
        return np.reshape([self.values(node) for node in nodes], (len(nodes), self.n)).T

    @cached_property
    def calendar(self) -> Calendar:
        """The last period is its period 0. Without `index.time` it counts rows."""
        if self.time_name is None:
            return Calendar(origin=int(self.rows[-1]) + 1)
        frame = self.sample.frame
        return frame.time_index.calendar.ending_with(frame[self.time_name].take(self.rows))

    @property
    def season(self) -> int:
        """The calendar's season, or 1."""
        return 1 if self.time_name is None else self.sample.frame.time_index.calendar.season

    def times(self, positions: Indices) -> Column:
        """The time of each period as the dataset holds it, or in a hole as the calendar gives it.

        Without `index.time` it is the row's number.
        """
        before = np.searchsorted(self.positions, positions, side="right") - 1
        beyond = positions - self.positions[before]
        if self.time_name is None:
            return Column("integer", self.rows[before] + beyond + 1)
        own = self.sample.frame[self.time_name].take(self.rows[before])
        if own.kind in ("integer", "date") and not beyond.any():
            return own
        stepped = self.calendar.times(positions - self.positions[-1])
        return Column("date", np.where(beyond == 0, own.values, stepped.values)) if own.kind == "date" else stepped

    def plot_times(self, positions: Indices) -> Column:
        """The same, but as dates where the dataset writes its periods in a notation such as 2020-W01."""
        if not self.calendar.notation:
            return self.times(positions)
        return replace(self.calendar, notation="").times(positions - self.positions[-1])

    def time_column(self, positions: Indices) -> pa.Array:
        return self.times(positions).to_arrow()

    def label(self, position: int) -> str:
        return period_label(self.time_name, self.times(np.array([position])))

    def describe_holes(self) -> str:
        first, count = int(np.argmax(np.diff(self.positions) > 1)) + 1, self.n - self.sample.n
        if self.time_name is None:
            place = f"row {rows_where(self.sample.frame).rows[self._first_kept + first] + 1}"
        else:
            place = self.label(first)
        return f"The series has no value at {place}" + (f", the first of {count:,} holes." if count > 1 else ".")

    @property
    def _first_kept(self) -> int:
        return int(np.searchsorted(rows_where(self.sample.frame).rows, self.rows[0]))

    def _remedy(self, holes: bool) -> str:
        other = "Nearly all its periods are holes." if holes else 'Only "arima" by maximum likelihood takes holes.'
        remedy = f'{other} Fill them, or choose a stretch without any with "where".'
        if self.time_name is None:
            return remedy
        return f"{remedy} If the rows are consecutive, as trading days are, sort the file and leave index.time out."


def period_label(time_name: str | None, time: Column) -> str:
    """`"year" 1990`, or `row 12`."""
    return f"{'row' if time_name is None else quoted([time_name])} {label_text(time.labels()[0])}"


def _require_one_series(kept: Sample) -> None:
    frame = kept.frame
    if (entity := frame.index.entity) is not None:
        column = kept.column(Name.of(entity))
        column = column.take(rows_with_values(kept.n, column))
        if len(others := np.flatnonzero(column.values != column.values[:1])):
            some = quoted(map(label_text, column.take(np.array([0, others[0]])).labels()))
            raise Problem(
                "invalid_request",
                f"{quoted([entity])} has several values, such as {some}, and this method takes one series. "
                'Choose one with "where", or run it for each with "by".',
            )
    if frame.index.time is not None and not _has_unique_times(frame):
        rows = kept.rows[rows_with_values(kept.n, *map(kept.column, frame.index.columns))]
        periods = frame.time_index.periods[rows]
        rows = rows[order := np.argsort(periods, kind="stable")]
        if len(repeats := np.flatnonzero(np.diff(periods[order]) == 0)):
            raise Problem(
                "duplicate_index",
                f"{frame.describe(rows[repeats[0]])} occurs more than once, and a series has one row for a period. "
                'Choose one series with "where", or remove the repeated rows.',
            )


def _has_unique_times(frame: Frame) -> bool:
    """What the frame knows already: no period repeats within an entity, or within a group of `by`."""
    return frame.index.entity is None and frame.time_index.timeline.first_repeat is None


def require_variation(values: Vector, name: str) -> Vector:
    require_periods(len(values), 2, "a series")
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    if low == high:
        raise Problem(
            "invalid_values", f"{quoted([name])} is {low:g} in every period. Choose a variable or periods that vary."
        )
    return require_usable_units(values, name)


def require_usable_units(values: Vector, name: str) -> Vector:
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    if 0 < (high - low or abs(high)) < 1 / _LARGEST_MAGNITUDE or max(-low, high) > _LARGEST_MAGNITUDE:
        raise Problem(
            "invalid_values",
            f"{quoted([name])} runs from {low:g} to {high:g}, where variances overflow or vanish. Change its units.",
        )
    return values


def require_periods(have: int, need: int, model: str, remedy: str = "") -> None:
    """`model` reads like `a VAR with 2 lags`, and `remedy` like `lower "lags"`."""
    if have < need:
        raise Problem(
            "too_few_observations",
            f"The series has {have:,} value{'s' * (have != 1)}, and {model} needs at least {need:,}. "
            f"Use a longer series{remedy and ', or '}{remedy}.",
        )


def distinct_nodes(expressions: Sequence[str], field: str) -> tuple[Node, ...]:
    nodes = tuple(map(parse_expression, expressions))
    for position, node in enumerate(nodes):
        if node in nodes[:position]:
            raise Problem("invalid_request", f'"{field}" holds {quoted([spell(node)])} twice. Name it once.')
    return nodes
