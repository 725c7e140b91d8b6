"""A dataset as a request sees it: stored and derived columns on all rows, with the index that lags go by."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass
from functools import reduce
from typing import Annotated, Any

import numpy as np
import pyarrow as pa
from pydantic import BaseModel, ConfigDict, Field, model_validator

from estimation.design.arrow_columns import stored_column
from estimation.design.calendar import Calendar, count_periods
from estimation.design.periods import INTEGER_NOTATIONS
from estimation.design.timeline import Timeline
from estimation.errors import Problem, no_such, quoted
from estimation.language.column import Column, any_missing, label_text
from estimation.language.evaluate import Learner, evaluate
from estimation.language.functions import LEARNED
from estimation.language.parse import parse_expression
from estimation.language.text import combined
from estimation.language.tree import Call, Name, Node, calls, spell
from estimation.limits import require_memory, require_within
from estimation.notices import warn
from estimation.numerics.arrays import Indices
from estimation.numerics.groups import Groups

ColumnName = Annotated[str, Field(json_schema_extra={"format": "column"})]

Scaling = dict[str, Any]
"""What each call of `scale()`, a summary, `winsorize`, `ntile` or a basis has learned in training, as plain JSON."""

_CONSTANTS: dict[str, bool | float] = {"pi": np.pi, "TRUE": True, "FALSE": False}
"""A column of the same name wins: `pi` is often inflation."""


class Index(BaseModel):
    """Orders the rows for lags, HAC covariances, panels and time series."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    entity: ColumnName | None = Field(None, description="The column that identifies the units of a panel.")
    time: ColumnName | None = Field(
        None, description="The column of periods: whole numbers, dates, or text such as 2020Q1."
    )
    step: int | None = Field(
        None, ge=1, le=10**6, description="The length of a period, such as 5 for years that step by five."
    )

    @model_validator(mode="after")
    def _step_needs_time(self) -> "Index":
        if self.step is not None and self.time is None:
            raise ValueError('"step" needs "time"')
        return self

    @property
    def columns(self) -> tuple[Node, ...]:
        return tuple(Name.of(name) for name in (self.entity, self.time) if name is not None)


@dataclass(frozen=True, eq=False)
class TimeIndex:
    """A frame's index, resolved: the timeline of those `rows` that have both an entity and a time."""

    rows: Indices
    timeline: Timeline
    calendar: Calendar
    periods: Indices
    """Of all the frame's rows; 0 where there is no time."""


class Frame:
    """A table with a request's derived columns, `where` and index.

    `by` names the columns whose groups are analyzed one by one; `population` is then one group's rows. With the
    `scaling` of a training frame, functions such as `scale()` apply what they learned there to these rows.
    """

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
        self._combinations: dict[str, Column] = {}
        self._values: dict[Node, Column] = {}
        self._time_index: list[TimeIndex] = []  # a list, so that the frames of all groups share it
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
        self._combinations = {}
        if name in (self.index.entity, self.index.time, *self.by):
            self._time_index, self._sources = [], {}

    def keep(self, where: str | None) -> None:
        """Set the condition that rows must meet, and check it and the index, now that all columns are there."""
        self.where = None if where is None else parse_expression(where)
        if self.where is not None:
            self.evaluate(self.where).require_numeric(spell(self.where))
        for name in (*self.by, self.index.entity, self.index.time):
            if name is not None and name not in self:
                raise Problem("unknown_column", no_such("column", name, self.names))
        if self.index.time is not None and (time := self[self.index.time]).kind == "text":
            if time.remedy:
                raise Problem(
                    "wrong_type",
                    f"{quoted([self.index.time])} holds text that index.time cannot take as periods.{time.remedy}",
                )
            self.time_index  # noqa: B018 - refuses text that is not periods, even if no lag is taken

    def restricted(self, population: Indices) -> "Frame":
        """The same columns, of which only these rows may enter a sample."""
        part = copy(self)
        part.population = population
        return part

    def with_column(self, name: str, column: Column) -> "Frame":
        """A copy in which this column has other values. Columns that were derived from it keep theirs."""
        other = copy(self)
        other._columns = dict(self._columns)
        other.put(name, column)
        return other

    def __contains__(self, name: str) -> bool:
        return name in self._columns or name in self._stored

    def __getitem__(self, name: str) -> Column:
        """A column, or for a name such as `firm^year` that no column has, the combination of those columns."""
        if name not in self._columns:
            if name not in self._stored:
                return self._combination(name)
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
            rows, earlier = self.time_index.rows, self.time_index.timeline.earlier(periods)
            self._sources[periods] = np.full(self.rows, -1)
            self._sources[periods][rows] = np.where(earlier < 0, -1, rows[earlier])
        return column.take_or_missing(self._sources[periods])

    def learned(self, call: Call, learn: Learner) -> Any:
        key = f"{self._deriving}={spell(call)}"
        if key not in self.scales:
            self.scales[key] = learn(None)
        return self.scales[key]

    @property
    def time_index(self) -> TimeIndex:
        if not self._time_index:
            resolved = self._resolve_index(())
            if self.by and self.rows and resolved.timeline.first_repeat is not None:
                resolved = self._resolve_index(self.by)  # times repeat, so each group is a series of its own
            self._time_index.append(resolved)
        self.warn_about_time()
        return self._time_index[0]

    def warn_about_time(self) -> None:
        """Say how `index.time` was read, if it has been used and the caller may have meant something else."""
        if not self._time_index or self.index.time is None:
            return
        if unit := INTEGER_NOTATIONS.get(self._time_index[0].calendar.notation):
            warn(
                "time_read_as_dates",
                f"{quoted([self.index.time])} was counted as {unit}, so the turn of a year is no gap. If it is a plain "
                'count, subtract its lowest value in "columns".',
            )
        if hint := self.step_hint():
            warn("time_step", f"Lags and HAC covariances count single periods, and the data skip some.{hint}")

    def step_hint(self) -> str:
        """A sentence about `index.step` where every gap in time is a multiple of several periods, or else nothing."""
        if not self._time_index or self.index.time is None or (step := self._time_index[0].timeline.step) == 1:
            return ""
        return (
            f" {quoted([self.index.time])} steps by {step} periods: set index.step to {step * (self.index.step or 1)} "
            "to make that one period."
        )

    def describe(self, row: int) -> str:
        """`"firm" 3 with "year" 1990`."""
        names = [name for name in (self.index.entity, self.index.time) if name is not None]
        labels = [self[name].take(np.array([row])).labels()[0] for name in names]
        return " with ".join(f"{quoted([n])} {label_text(label)}" for n, label in zip(names, labels, strict=True))

    def _combination(self, name: str) -> Column:
        if name not in self._combinations:
            parts = [part.strip().strip("`") for part in name.split("^")] if "^" in name else [name]
            for part in parts:
                if part not in self:
                    raise Problem("unknown_column", no_such("column", part, self.names))
            require_within("max_expression_depth", len(parts), "columns in one combination")
            self._combinations[name] = combined([self[part] for part in parts])
        return self._combinations[name]

    def _resolve_index(self, also_by: tuple[str, ...]) -> TimeIndex:
        time = None if self.index.time is None else self[self.index.time]
        keys = [self[name] for name in (*also_by, self.index.entity) if name is not None]
        rows = rows_with_values(self.rows, *keys, *filter(None, [time]))
        entities = reduce(Groups.cross, (Groups.of(key.values[rows]) for key in keys), Groups.single(len(rows)))
        periods = np.zeros(self.rows, np.int64)
        if time is None:
            return TimeIndex(rows, Timeline.by_row_order(entities), Calendar(), periods)
        timed, owners = rows_with_values(self.rows, time), np.full(self.rows, -1, np.int32)
        owners[rows] = entities.codes
        periods[timed], calendar = count_periods(str(self.index.time), time.take(timed), owners[timed], self.index.step)
        return TimeIndex(
            rows, Timeline(entities, periods[rows], lambda row: self.describe(rows[row])), calendar, periods
        )


def rows_with_values(rows: int, *columns: Column) -> Indices:
    """The rows in which no column is missing or not finite."""
    lacking = [any_missing(*columns), *(column.non_finite() for column in columns)]
    return np.flatnonzero(~reduce(np.logical_or, (mask for mask in lacking if mask is not None), np.zeros(rows, bool)))


def depends_on_sample(node: Node) -> bool:
    """Whether the node calls a function that learns from the rows, as `scale()` does."""
    return calls(node, *LEARNED)
