"""A dataset as a request sees it: stored and derived columns on all rows, with the index that lags go by."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, replace
from functools import reduce
from typing import Annotated

import numpy as np
import pyarrow as pa
from pydantic import BaseModel, ConfigDict, Field

from estimation.design.arrow_columns import stored_column
from estimation.design.calendar import Calendar, count_periods
from estimation.design.timeline import Timeline
from estimation.errors import Problem, no_such, quoted
from estimation.language.column import Column, any_missing, label_text
from estimation.language.evaluate import evaluate
from estimation.language.parse import parse_expression
from estimation.language.tree import Call, Name, Node, calls, spell
from estimation.limits import require_memory, require_within
from estimation.numerics.arrays import Indices, Vector
from estimation.numerics.groups import Groups

ColumnName = Annotated[str, Field(json_schema_extra={"format": "column"})]

Scaling = dict[str, tuple[float, float]]
"""The mean and standard deviation that each call of `scale()` has used."""

_CONSTANTS: dict[str, bool | float] = {"pi": np.pi, "TRUE": True, "FALSE": False}
"""A column of the same name wins: `pi` is often inflation."""


class Index(BaseModel):
    """Orders the rows for lags, HAC covariances, panels and time series."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    entity: ColumnName | None = Field(None, description="The column that tells the units of a panel apart.")
    time: ColumnName | None = Field(None, description="The column of periods: whole numbers or dates.")

    @property
    def columns(self) -> tuple[Node, ...]:
        return tuple(Name.of(name) for name in (self.entity, self.time) if name is not None)


@dataclass(frozen=True, eq=False)
class Clock:
    """The timeline of the `rows` that have an entity and a time."""

    rows: Indices
    timeline: Timeline
    calendar: Calendar
    periods: Indices
    """Of all the frame's rows; 0 where there is no time."""


class Frame:
    """`by` names the columns whose groups are analyzed one by one; `population` is then one group's rows."""

    def __init__(
        self, table: pa.Table, index: Index | None = None, by: tuple[str, ...] = (), scaling: Scaling | None = None
    ) -> None:
        self.table, self.index, self.by = table, index or Index(), by
        self.rows: int = table.num_rows
        self.names: list[str] = table.column_names
        self.scales: Scaling = dict(scaling or {})
        self.where: Node | None = None
        self.population: Indices | None = None
        self._stored = set(self.names)
        self._columns: dict[str, Column] = {}
        self._values: dict[Node, Column] = {}
        self._clock: list[Clock] = []
        self._sources: dict[int, Indices] = {}
        self._deriving = ""

    def derive(self, columns: Mapping[str, str]) -> None:
        """Compute derived columns, in order."""
        require_within("max_design_columns", len(columns), "derived columns")
        require_memory(self.rows * len(columns), "the derived columns")
        for name, expression in columns.items():
            self._deriving = name
            self.put(name, evaluate(parse_expression(expression), self))
        self._deriving = ""

    def put(self, name: str, column: Column) -> None:
        if name not in self:
            self.names = [*self.names, name]
        self._columns[name], self._values = column, {}
        if name in (self.index.entity, self.index.time, *self.by):
            self._clock, self._sources = [], {}

    def keep(self, where: str | None) -> None:
        """Set the condition that rows must meet, and check it and the index, now that all columns are there."""
        self.where = None if where is None else parse_expression(where)
        if self.where is not None:
            self.evaluate(self.where).require_numeric(spell(self.where))
        for name in self.by:
            self[name]
        for node in self.index.columns:
            self.evaluate(node)
        self._time()

    def restricted(self, population: Indices) -> "Frame":
        """The same columns, of which only these rows may enter a sample."""
        part = copy(self)
        part.population = population
        return part

    def __contains__(self, name: str) -> bool:
        return name in self._columns or name in self._stored

    def __getitem__(self, name: str) -> Column:
        if name not in self._columns:
            if name not in self._stored:
                raise Problem("unknown_column", no_such("column", name, self.names))
            self._columns[name] = stored_column(self.table, name)
        return self._columns[name]

    def evaluate(self, node: Node) -> Column:
        """The node's value on all rows."""
        if node not in self._values:
            self._values[node] = evaluate(node, self)
        return self._values[node]

    def column(self, name: Name) -> Column:
        if name.name in _CONSTANTS and not name.backticks and name.name not in self:
            return Column.constant(_CONSTANTS[name.name])
        return self[name.name]

    def lagged(self, column: Column, periods: int) -> Column:
        if periods not in self._sources:
            rows, earlier = self.clock.rows, self.clock.timeline.earlier(periods)
            self._sources[periods] = np.full(self.rows, -1)
            self._sources[periods][rows] = np.where(earlier < 0, -1, rows[earlier])
        source = self._sources[periods]
        shifted = column.take(source)
        return replace(shifted, missing=(source < 0) | (False if shifted.missing is None else shifted.missing))

    def scaling(self, call: Call, values: Vector) -> tuple[float, float]:
        return self.scales.setdefault(f"{self._deriving}={spell(call)}", moments(values))

    @property
    def clock(self) -> Clock:
        if not self._clock:
            self._clock.append(self._wind(()))
            if self.by and self.rows and self._clock[0].timeline.first_repeat is not None:
                self._clock[0] = self._wind(self.by)  # times repeat, so each group is a series of its own
        return self._clock[0]

    def describe(self, row: int) -> str:
        """`"firm" 3 with "year" 1990`."""
        names = [name for name in (self.index.entity, self.index.time) if name is not None]
        labels = [self[name].take(np.array([row])).labels()[0] for name in names]
        return " with ".join(f"{quoted([n])} {label_text(label)}" for n, label in zip(names, labels, strict=True))

    def _time(self) -> Column | None:
        time = None if self.index.time is None else self[self.index.time]
        if time is not None and time.kind == "text":
            raise Problem(
                "wrong_type",
                f"{quoted([self.index.time])} holds text, and index.time takes whole numbers or dates.{time.remedy}",
            )
        return time

    def _wind(self, also_by: tuple[str, ...]) -> Clock:
        time = self._time()
        keys = [self[name] for name in (*also_by, self.index.entity) if name is not None]
        rows = rows_with_values(self.rows, *keys, *filter(None, [time]))
        entities = reduce(Groups.cross, (Groups.of(key.values[rows]) for key in keys), Groups.single(len(rows)))
        periods = np.zeros(self.rows, np.int64)
        if time is None:
            return Clock(rows, Timeline.by_row_order(entities), Calendar(), periods)
        timed, owners = rows_with_values(self.rows, time), np.full(self.rows, -1, np.int32)
        owners[rows] = entities.codes
        periods[timed], calendar = count_periods(str(self.index.time), time.take(timed), owners[timed])
        return Clock(rows, Timeline(entities, periods[rows], lambda row: self.describe(rows[row])), calendar, periods)


def rows_with_values(rows: int, *columns: Column) -> Indices:
    """The rows in which no column is missing or not finite."""
    lacking = [any_missing(*columns), *(column.non_finite() for column in columns)]
    return np.flatnonzero(~reduce(np.logical_or, (mask for mask in lacking if mask is not None), np.zeros(rows, bool)))


def moments(values: Vector) -> tuple[float, float]:
    """The mean and the standard deviation of the finite values."""
    finite = values[np.isfinite(values)]
    return (float(finite.mean()), float(finite.std(ddof=1))) if len(finite) > 1 else (np.nan, np.nan)


def depends_on_sample(node: Node) -> bool:
    return calls(node, "scale")
