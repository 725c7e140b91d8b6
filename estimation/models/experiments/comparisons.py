"""An arm against the control: the difference by Welch's (1947) test, and the lift by the delta method.

    difference = m₁ − m₀        variance = v₁/n₁ + v₀/n₀
    lift = m₁/m₀ − 1            variance = v₁/(n₁m₀²) + v₀m₁²/(n₀m₀⁴)

Both use t with Welch's degrees of freedom. Python: gbstats' `TwoSidedTTest`. R: `t.test`, for the difference.
"""

from dataclasses import dataclass

import numpy as np

from estimation.models.experiments.estimators import ArmEstimates
from estimation.numerics.arrays import Vector


@dataclass(frozen=True, eq=False)
class Comparisons:
    estimate: Vector
    std_error: Vector
    df: Vector
    n: Vector
    """The units in both arms."""


def differences(control: ArmEstimates, treated: ArmEstimates) -> Comparisons:
    variance = control.variance + treated.variance
    df = 1 / sum((arm.variance / variance) ** 2 / (arm.n - 1) for arm in (control, treated))
    return Comparisons(treated.estimate - control.estimate, np.sqrt(variance), np.asarray(df), control.n + treated.n)


def lifts(control: ArmEstimates, treated: ArmEstimates) -> Comparisons:
    """A lift exists only over a positive control."""
    base, difference = np.where(control.estimate > 0, control.estimate, np.nan), differences(control, treated)
    std_error = np.sqrt(treated.variance + control.variance * (treated.estimate / base) ** 2) / base
    return Comparisons(difference.estimate / base, std_error, difference.df, difference.n)
