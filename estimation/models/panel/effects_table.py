"""The effect of each entity and period, as a table and a plot."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from estimation.contract.result import Result, table
from estimation.models.panel.plots import effects_plot
from estimation.notices import warn
from estimation.numerics.arrays import Vector
from estimation.numerics.groups import Groups
from estimation.regression.panel_structure import Dimension


def normalized_effects(dimensions: Sequence[Dimension], found: list[Vector]) -> list[Vector]:
    """The fixed effects `found`, shifted so that with two sets the first period of each connected part has 0."""
    if len(dimensions) == 1:
        return found
    entities, periods = (dimension.groups for dimension in dimensions)
    of_entities, of_periods = np.split(entities.components(periods), [entities.count])
    shifts = found[1][Groups.of(of_periods).first_rows]
    if len(shifts) > 1:
        warn(
            "disconnected_effects",
            f"The panel falls into {len(shifts):,} parts that share no entity and no period. In the table "
            '"effects" the first period of each part has 0, and effects compare only within a part.',
        )
    return [found[0] + shifts[of_entities], found[1] - shifts[of_periods]]


def report_effects(result: Result, dimensions: Sequence[Dimension], effects: Sequence[Vector], title: str) -> None:
    parts = []
    for dimension, estimates in zip(dimensions, effects, strict=True):
        order = np.argsort(dimension.values.sort_keys(), kind="stable")
        effect = pa.repeat(dimension.effect, len(order))
        parts.append(table({"effect": effect, "level": dimension.labels.take(order), "estimate": estimates[order]}))
    result.tables["effects"] = pa.concat_tables(parts)
    result.plots["effects"] = effects_plot(dimensions, effects, title)
