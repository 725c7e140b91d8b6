"""The values that an ARIMA model's regressors take in the periods ahead: listed in the request, or in a dataset."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
import pyarrow as pa
from pydantic import Field

from estimation.contract.context import Context
from estimation.contract.request import DataRequest
from estimation.design.calendar import Calendar
from estimation.design.frame import Frame, Scaling, rows_with_values
from estimation.design.periods import read_periods
from estimation.design.sample import Sample
from estimation.errors import Problem, no_such, quoted
from estimation.language.column import Column
from estimation.language.functions import names_read_after_training
from estimation.language.parse import parse_expression
from estimation.language.tree import Name, Node, spell
from estimation.models.timeseries.arima.method import ArimaRequest
from estimation.models.timeseries.history import History
from estimation.models.timeseries.intervals import MOST_PERIODS_AHEAD
from estimation.models.timeseries.series import period_label
from estimation.numerics.arrays import Indices, Matrix

FutureValues = dict[str, Annotated[list[float], Field(max_length=MOST_PERIODS_AHEAD)]]


def listed_regressors(fitted: DataRequest, future: FutureValues, horizon: int) -> Matrix:
    """A row for each period ahead and a column for each of the fitted request's regressors."""
    nodes = _regressors(fitted, required=bool(future))
    given: dict[Node, list[float]] = {}
    for name, values in future.items():
        if (node := Name(name) if Name(name) in nodes else _parsed(name)) not in nodes:
            raise Problem("invalid_request", 'In "future": ' + no_such("regressor", name, map(spell, nodes)))
        if node in given:
            raise Problem("invalid_request", f'"future" holds {quoted([name])} twice. Name it once.')
        given[node] = values
    for node in nodes:
        if (count := len(given.get(node, ()))) != horizon:
            raise Problem(
                "invalid_request",
                f'"future" has {count} values of the regressor {quoted([spell(node)])}. '
                f"Give one for each of the {horizon} periods ahead.",
            )
    return np.reshape([given[node] for node in nodes], (len(nodes), horizon)).T


def check_future_dataset(fitted: DataRequest, table: pa.Table) -> None:
    """Refuse a dataset that lacks a column which the forecast needs."""
    nodes, derived = _plan(fitted, table.column_names)
    expressions = [*nodes, *map(parse_expression, derived.values())]
    read = [name for node in expressions for name in names_read_after_training(node)]
    for name in [*(fitted.by or ()), *filter(None, [fitted.index.time]), *read]:
        if name not in (*table.column_names, *derived, "pi", "TRUE", "FALSE"):
            raise Problem("unknown_column", 'In "future": ' + no_such("column", name, table.column_names))


def dataset_regressors(job: str, dataset: str, history: History, horizon: int, context: Context) -> Matrix:
    """The same as `listed_regressors`, from the rows of the group at hand. Other groups and periods are not read."""
    model = context.model(job)
    if (key := (_FutureRows, job, dataset)) not in context.shared:
        context.shared[key] = _FutureRows.read(job, dataset, model.training["scales"], context)
    future: _FutureRows = context.shared[key]
    rows = future.of_group(0 if context.group is None else context.jobs.groups(job).keys.number(context.group))
    sample = Sample(
        future.frame, _rows_ahead(future.frame, rows, history, horizon), scales=dict(model.fields["scales"])
    )
    values = np.column_stack([sample.numbers(node) for node in future.nodes])
    if len(lacking := np.argwhere(~np.isfinite(values))):
        step, regressor = lacking[0]
        raise Problem(
            "invalid_values",
            f'In "future", {quoted([spell(future.nodes[regressor])])} has no value in row {sample.rows[step] + 1}. '
            "Fill it in. A lag needs the earlier periods in that dataset too.",
        )
    return values


@dataclass(frozen=True, eq=False)
class _FutureRows:
    frame: Frame
    nodes: list[Node]
    order: Indices
    """The rows, sorted by their group."""
    groups: Indices
    """The fit's number for the group of each row in that order, or −1."""

    @classmethod
    def read(cls, job: str, dataset: str, scales: Scaling, context: Context) -> "_FutureRows":
        fitted, table = context.request(job), context.host.table(dataset)
        assert isinstance(fitted, DataRequest)
        nodes, derived = _plan(fitted, table.column_names)
        has_entity = fitted.index.entity in (*table.column_names, *derived)
        index = fitted.index if has_entity else fitted.index.model_copy(update={"entity": None})
        frame = Frame(table, index, tuple(fitted.by or ()), scales)
        frame.derive(derived)
        groups = np.zeros(frame.rows, np.int64)
        if fitted.by:
            groups = context.jobs.groups(job).keys.find([frame[name] for name in fitted.by])
        order = np.argsort(groups, kind="stable")
        return cls(frame, nodes, order, groups[order])

    def of_group(self, group: int) -> Indices:
        first, stop = np.searchsorted(self.groups, [group, group + 1])
        return self.order[first:stop]


def _plan(fitted: DataRequest, columns: list[str]) -> tuple[list[Node], dict[str, str]]:
    """The regressors as this dataset gives them, and the fit's derived columns that must be computed for them.

    A column that is named like a regressor, such as `log(price)`, or like a new derived column, is taken as it is.
    """
    regressors = _regressors(fitted, required=True)
    nodes = [Name.of(spell(node)) if spell(node) in columns else node for node in regressors]
    needed = {*(fitted.by or ()), fitted.index.time, *(n for node in nodes for n in names_read_after_training(node))}
    derived = {}
    for name, expression in reversed(fitted.columns.items()):
        inputs = names_read_after_training(parse_expression(expression))
        if name in needed and (name not in columns or name in inputs):
            derived[name] = expression
            needed.update(inputs)
    return nodes, dict(reversed(derived.items()))


def _rows_ahead(frame: Frame, rows: Indices, history: History, horizon: int) -> Indices:
    """The row of each period ahead. Without `index.time` the rows are those periods, in order."""
    if history.time_name is None:
        if len(rows) < horizon:
            raise Problem("invalid_values", f'"future" has {len(rows):,} rows for the {horizon:,} periods ahead.')
        return rows[:horizon]
    ahead, times = history.calendar.times(np.arange(1, horizon + 1)), frame[history.time_name].take(rows)
    if times.kind != ahead.kind and not (times.is_numeric and ahead.is_numeric):
        raise Problem("wrong_type", f'In "future", write {quoted([history.time_name])} as the fitted dataset does.')
    timed = rows_with_values(len(rows), times)
    wanted, given = _comparable(ahead, history.calendar), _comparable(times.take(timed), history.calendar)
    order = np.argsort(given)
    first, stop = (np.searchsorted(given[order], wanted, side) for side in ("left", "right"))
    if len(odd := np.flatnonzero(stop - first != 1)):
        period = period_label(history.time_name, ahead.take(odd[:1]))
        if stop[odd[0]] > first[odd[0]]:
            raise Problem("duplicate_index", f'"future" has several rows for {period}. Keep one.')
        raise Problem("time_gaps", f'"future" has no row for {period}. Add it, or lower "horizon".')
    return rows[timed[order[first]]]


def _comparable(times: Column, calendar: Calendar) -> np.ndarray:
    """A monthly series matches on any day of the month."""
    try:
        values = read_periods(times, calendar.notation) if calendar.notation and len(times.values) else times.values
    except ValueError as misfit:
        raise Problem("invalid_values", f'In "future", the time {misfit}.') from None
    return values.astype("datetime64[M]") if calendar.unit == "month" else values


def _regressors(fitted: DataRequest, required: bool) -> tuple[Node, ...]:
    nodes = fitted.regressor_nodes if isinstance(fitted, ArimaRequest) else ()
    if required and not nodes:
        raise Problem("invalid_request", 'This model has no regressors. Leave "future" out.')
    return nodes


def _parsed(name: str) -> Node:
    """A name that is no expression is left to be refused as an unknown one."""
    try:
        return parse_expression(name)
    except Problem:
        return Name(name)
