"""The influence of each row on the fit (Cook, 1977; Belsley, Kuh and Welsch, 1980).

    rᵢ = eᵢ / (s√(1 − hᵢ))        Dᵢ = rᵢ²hᵢ / (K(1 − hᵢ))

hᵢ is the leverage, rᵢ the standardized residual and Dᵢ Cook's distance. The studentized residual estimates s without
row i. R: `hatvalues`, `rstandard`, `rstudent` and `cooks.distance`.
"""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from estimation.contract.result import table
from estimation.errors import Problem
from estimation.notices import warn
from estimation.numerics.arrays import Indices, Vector
from estimation.numerics.threads import BLOCK_ROWS, over_blocks
from estimation.numerics.tolerances import LEVERAGE_ONE, ROUNDING
from estimation.postestimation.diagnostics.examined import ExaminedModel


@dataclass(frozen=True, eq=False)
class Influence:
    """The columns of the table `influence`."""

    row: Indices
    fitted: Vector
    residual: Vector
    leverage: Vector
    standardized: Vector
    studentized: Vector
    cooks_distance: Vector

    @classmethod
    def of(cls, model: ExaminedModel) -> "Influence":
        regression, h = model.regression, _leverages(model)
        df, (standardized, studentized, distances) = regression.n - regression.parameters, np.empty((3, regression.n))
        variance = regression.rss / df

        def fill(rows: slice) -> None:
            free = np.where(h[rows] > LEVERAGE_ONE, np.nan, 1 - h[rows])
            standardized[rows] = regression.residuals[rows] / np.sqrt(free * variance)
            squares = np.square(standardized[rows])
            others = np.where(squares < (1 - ROUNDING) * df, df - squares, np.nan)
            studentized[rows] = standardized[rows] * np.sqrt((df - 1 or np.nan) / others)
            distances[rows] = squares * h[rows] / (regression.parameters * free)

        over_blocks(fill, regression.n, 4 * BLOCK_ROWS)
        influence = cls(model.sample.rows + 1, model.fitted, model.residuals, h, standardized, studentized, distances)
        influence._warn()
        return influence

    @property
    def has_leverage_one(self) -> bool:
        return bool((self.leverage > LEVERAGE_ONE).any())

    def table(self) -> pa.Table:
        return table(vars(self))

    def _warn(self) -> None:
        if (exact := self.row[self.leverage > LEVERAGE_ONE]).size:
            warn(
                "leverage_one",
                f"The model fits {len(exact):,} of the rows exactly by construction (the first is row {exact[0]}), so "
                "they have no standardized residual or Cook's distance.",
            )
        if (alone := self.row[np.isnan(self.studentized) & ~np.isnan(self.standardized)]).size:
            warn(
                "perfect_fit",
                f"Without row {alone[0]} the model would fit perfectly, so such a row has no studentized residual.",
            )
        if count := np.count_nonzero(self.cooks_distance > 1):
            worst = np.nanargmax(self.cooks_distance)
            warn(
                "influential_rows",
                f"Cook's distance exceeds 1 in {count:,} of the rows, and is largest in row {self.row[worst]} "
                f"({self.cooks_distance[worst]:.3g}). Check their values, and compare a fit that leaves them out with "
                '"where".',
            )


def _leverages(model: ExaminedModel) -> Vector:
    try:
        return model.regression.sandwich.leverages
    except Problem as problem:
        if problem.code != "limit_exceeded":
            raise
        warn(
            "no_leverages",
            "The fixed effects have too many levels for leverages, so the measures of influence are null.",
        )
        return np.full(model.sample.n, np.nan)
