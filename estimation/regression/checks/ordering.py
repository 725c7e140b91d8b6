"""The order of a fit's rows in time, read without requiring the index to be complete, regular or unique."""

from dataclasses import dataclass

import numpy as np

from estimation.numerics.arrays import Indices
from estimation.numerics.groups import Groups
from estimation.regression.checks.checked_fit import CheckedFit, Influence, sortable

_MOST_SCATTERED_GROUPS = 1_000
"""A subsample that meets more groups than this has too few rows of each to show their dependence."""


@dataclass(frozen=True, eq=False)
class OrderedRows:
    """Some rows of a fit, their order by entity and time, and the pairs of them that follow each other."""

    influence: Influence
    entities: Groups
    order: Indices
    earlier: Indices
    later: Indices


def time_values(fit: CheckedFit) -> np.ndarray | None:
    """For each row of the frame, a number that rises with `index.time`."""
    if fit.frame.index.time is None:
        return None
    column = fit.frame[fit.frame.index.time]
    if column.kind == "text":
        return fit.frame.time_index.periods
    return sortable(column)


def grouped_rows(fit: CheckedFit, name: str) -> tuple[Influence, Groups]:
    """Rows among which the groups of this column show, and those groups."""
    groups = fit.groups(name, fit.subsample.rows)
    if fit.subsample.share == 1 or groups.count <= _MOST_SCATTERED_GROUPS:
        return fit.subsample, groups
    influence = fit.once(f"window of {name}", lambda: fit.window(sortable(fit.frame[name])))
    return influence, fit.groups(name, influence.rows)


def ordered_rows(fit: CheckedFit) -> OrderedRows | None:
    """None where periods repeat without an entity, as in repeated cross-sections. Without times, rows are as stored."""
    return fit.once("ordered rows", lambda: _ordered_rows(fit))


def _ordered_rows(fit: CheckedFit) -> OrderedRows | None:
    entity, times = fit.frame.index.entity, time_values(fit)
    if entity is not None:
        influence, entities = grouped_rows(fit, entity)
    else:
        influence = fit.subsample if times is None else fit.window(times)
        entities = Groups.single(len(influence.rows))
    if times is None:
        order = entities.order
        follows = np.diff(influence.rows) == 1 if entity is None else np.diff(entities.codes[order]) == 0
    else:
        times = times[fit.frame_rows(influence.rows)]
        order = np.lexsort((times, entities.codes))
        follows = np.diff(entities.codes[order]) == 0
        if entity is None and (np.diff(times[order]) == 0).any():
            return None
    return OrderedRows(influence, entities, order, order[:-1][follows], order[1:][follows])
