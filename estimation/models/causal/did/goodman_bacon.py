"""The decomposition of the two-way fixed effects estimate into two-by-two comparisons (Goodman-Bacon, 2021).

In a balanced panel the estimate is a weighted mean over the ordered pairs of cohorts. Each pair is compared over the
periods in which the control cohort's treatment does not change, and has a weight proportional to

    entities in the cohort × entities in the control cohort × periods before adoption × periods from adoption on

R: `bacondecomp::bacon`. Stata: `estat bdecomp`.
"""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from estimation.contract.result import table
from estimation.models.causal.adoption import NEVER, Adoption
from estimation.numerics.arrays import Indices, Vector


def bacon_decomposition(adoption: Adoption, outcome: Vector) -> pa.Table:
    """The table `bacon`, for a balanced panel in which no entity leaves the treatment."""
    cohorts, adopts = adoption.cohorts, adoption.cohort_periods
    starts = np.searchsorted(adoption.period_numbers, adopts)
    cohort, control = np.nonzero(starts[: adoption.treated_cohorts, None] != starts)
    is_earlier = cohort < control
    first, switch = np.where(is_earlier, 0, starts[control]), starts[cohort]
    stop = np.where(is_earlier, starts[control], adoption.periods.count)

    means = cohorts.mean(adoption.grid(outcome))
    totals = np.cumsum(np.column_stack([np.zeros(cohorts.count), means - means[:, :1]]), axis=1)

    def change(rows: Indices) -> Vector:
        after = (totals[rows, stop] - totals[rows, switch]) / (stop - switch)
        return after - (totals[rows, switch] - totals[rows, first]) / (switch - first)

    weights = 1.0 * cohorts.sizes[cohort] * cohorts.sizes[control] * (switch - first) * (stop - switch)
    is_never = adopts[control] == NEVER
    times = adoption.sample.frame.time_index.calendar.times(np.where(adopts == NEVER, 0, adopts))
    timing = np.where(is_earlier, "earlier_vs_later", "later_vs_earlier")
    return table(
        {
            "cohort": times.take(cohort).to_arrow(),
            "control_cohort": replace(times.take(control), missing=is_never).to_arrow(),
            "comparison": np.where(is_never, "treated_vs_never", timing),
            "estimate": change(cohort) - change(control),
            "weight": weights / weights.sum(),
        }
    )
