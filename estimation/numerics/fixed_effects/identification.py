"""Which sums of fixed effects the fitted rows determine."""

from itertools import combinations

import numpy as np

from estimation.numerics.arrays import Matrix, Vector
from estimation.numerics.fixed_effects.projection import FixedEffects
from estimation.numerics.fixed_effects.varying_slopes import VaryingSlopes

RECOVERED = 1e-5
"""A sum of standard normal effects that the solver finds again to this accuracy is identified."""

_ROWS_FOR_A_LEVEL = 16
"""A subset with so many rows for each level outside the largest set usually identifies them all."""


def unidentified_shifts(effects: FixedEffects) -> list[Matrix | None]:
    """For each set, changes of its values that leave the sum in every fitted row as it is. None if there are none.

    Two sets can trade a constant within each connected component. Three or more can be tied in other ways too, as age,
    period and cohort are, and the error of solving for random effects from their sums shows where.
    """
    if isinstance(effects, VaryingSlopes):
        shifts = effects.unidentified_shifts()
        return [None] * len(effects.parameter_sets) if shifts is None else [each[:, None] for each in shifts]
    sets, columns = effects.sets, []
    if effects.parameters < sum(groups.count for groups in sets) - len(sets) + 1:
        for (j, first), (k, second) in combinations(enumerate(sets), 2):
            if (components := first.components(second).astype(float)).any():
                columns.append([np.zeros(groups.count) for groups in sets])
                columns[-1][j], columns[-1][k] = components[: first.count], -components[first.count :]
    if len(sets) > 2 and (columns or not _a_subset_identifies_all(effects)):
        columns.append(_recovery_errors(effects))
    return [np.column_stack([each[j] for each in columns]) if columns else None for j in range(len(sets))]


def _recovery_errors(effects: FixedEffects) -> list[Vector]:
    random = np.random.default_rng(0)
    drawn = [random.normal(size=groups.count) for groups in effects.sets]
    sums = np.sum([values[groups.codes] for values, groups in zip(drawn, effects.sets, strict=True)], axis=0)
    return [found - true for found, true in zip(effects.weighted(None).coefficients(sums), drawn, strict=True)]


def _a_subset_identifies_all(effects: FixedEffects) -> bool:
    """Whether some groups of the largest set fix every other set up to a constant. More rows cannot undo that."""
    largest = effects.largest
    step = len(largest.codes) // (_ROWS_FOR_A_LEVEL * effects.levels)
    if step < 4:
        return False
    sizes, starts = largest.sizes[::step], largest.starts[:-1][::step]
    rows = np.repeat(starts - np.cumsum(sizes) + sizes, sizes) + np.arange(sizes.sum())
    rows = rows if largest.is_sorted else largest.order[rows]
    others = [groups.take(rows) for groups in effects.others]
    if any(part.count < whole.count for part, whole in zip(others, effects.others, strict=True)):
        return False
    errors = _recovery_errors(FixedEffects([largest.take(rows), *others], effects.is_poorly_connected))
    return all(np.ptp(each) < RECOVERED for each in errors[1:])
