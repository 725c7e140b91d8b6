"""The instruments of a dynamic panel, as sparse columns with a row for each equation."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from estimation.language.column import Column
from estimation.language.functions import bound_arguments
from estimation.language.tree import Call, Node, unbracketed, whole_number
from estimation.limits import require_memory, require_within
from estimation.models.panel.dynamic_equations import DynamicEquations
from estimation.numerics.arrays import Indices, Mask, Vector
from estimation.numerics.groups import Groups
from estimation.regression.panel_structure import difference

_TOO_MANY = 'instruments (set "collapse", or fewer "lags" in "gmm")'


def lag_order(term: Node, variable: Node) -> int | None:
    """k where the term is the variable k periods earlier: 0 for the variable itself, None for anything else."""
    term = unbracketed(term)
    if term == unbracketed(variable):
        return 0
    if isinstance(term, Call) and term.function == "lag":
        inner, order = bound_arguments(term)
        if (depth := lag_order(inner, variable)) is not None:
            return depth + (whole_number(order) or 0)
    return None


def is_deeper_lag(term: Node, variable: Node) -> bool:
    """Whether both are lags of one expression, and the term the earlier: `lag(x, 2)` beside `lag(x, 1)`."""
    base = unbracketed(variable)
    while isinstance(base, Call) and base.function == "lag":
        base = unbracketed(bound_arguments(base)[0])
    order = lag_order(term, base)
    return order is not None and order > (lag_order(variable, base) or 0)


def gmm_instruments(
    equations: DynamicEquations, variable: Node, first: int, last: int, collapse: bool
) -> Iterator[sparse.csr_array]:
    """The variable's earlier levels for the differenced equations, then one earlier change for those in levels."""
    values = equations.in_all_rows(variable)
    numbers, lags, rows = _earlier_rows(equations, first, last)
    yield _columns(equations, numbers, lags, values[rows], collapse)
    numbers = np.flatnonzero(equations.in_levels)
    if len(numbers):
        lag, frame, column = max(first - 1, 0), equations.sample.frame, Column("number", values)
        later, earlier = (frame.lagged(column, k).take(equations.rows[numbers]).numbers("gmm") for k in (lag, lag + 1))
        known = ~np.isnan(later + earlier)
        changes = difference(later[known, None], earlier[known, None])[:, 0]
        yield _columns(equations, numbers[known], np.full(len(changes), lag), changes, collapse)


def only_in(kind: Mask, columns: sparse.csr_array) -> sparse.csr_array:
    """The columns, made 0 outside one kind of equation."""
    return sparse.diags_array(kind.astype(float)).tocsr() @ columns


def require_instrument_limit(instruments: int) -> None:
    require_within("max_design_columns", instruments, _TOO_MANY)


def _earlier_rows(equations: DynamicEquations, first: int, last: int) -> tuple[Indices, Indices, Indices]:
    """Every differenced equation's rows of the dataset from `first` to `last` periods back: equation, lag and row."""
    time_index, periods = equations.sample.frame.time_index, equations.periods[: equations.differenced]
    timeline, distinct = time_index.timeline, time_index.timeline.distinct_periods
    calendar = timeline.periods[distinct.first_rows]
    offsets = timeline.entities.codes.astype(np.int64) * distinct.count
    keys = (offsets + distinct.codes)[timeline.order]
    own = offsets[np.searchsorted(time_index.rows, equations.rows[: equations.differenced])]
    starts = np.searchsorted(keys, own + np.searchsorted(calendar, periods - last))
    counts = np.searchsorted(keys, own + np.searchsorted(calendar, periods - first, side="right")) - starts
    require_memory(12 * counts.sum(), f"the {_TOO_MANY}")
    numbers = np.repeat(np.arange(len(periods)), counts)
    found = timeline.order[np.arange(len(numbers)) + np.repeat(starts + counts - np.cumsum(counts), counts)]
    return numbers, periods[numbers] - timeline.periods[found], time_index.rows[found]


def _columns(
    equations: DynamicEquations, numbers: Indices, lags: Indices, values: Vector, collapse: bool
) -> sparse.csr_array:
    """A column for each lag, and unless collapsed for each period, that has a value. The `numbers` must ascend."""
    present = np.abs(values) > 0
    numbers, columns = numbers[present], Groups.of(lags[present])
    if not collapse:
        columns = Groups.of(equations.periods[numbers]).cross(columns)
    require_instrument_limit(columns.count)
    pointers = np.concatenate([[0], np.cumsum(np.bincount(numbers, minlength=equations.count))])
    return sparse.csr_array((values[present], columns.codes, pointers), shape=(equations.count, columns.count))
