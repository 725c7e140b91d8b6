"""How much each row pulls on the fit."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from estimation.contract.result import table
from estimation.covariance.hc import LEVERAGE_ONE
from estimation.errors import Problem
from estimation.models.linear.ols import OlsFit
from estimation.notices import warn
from estimation.numerics.arrays import Indices, Vector
from estimation.numerics.threads import BLOCK_ROWS, over_blocks

_ROUNDING = 1e-13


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
    def of(cls, fit: OlsFit) -> "Influence":
        model, h = fit.regression, _leverages(fit)
        df, (standardized, studentized, distances) = model.n - model.parameters, np.empty((3, model.n))
        variance = model.rss / df

        def fill(rows: slice) -> None:
            free = np.where(h[rows] > LEVERAGE_ONE, np.nan, 1 - h[rows])
            standardized[rows] = model.residuals[rows] / np.sqrt(free * variance)
            squares = np.square(standardized[rows])
            others = np.where(squares < (1 - _ROUNDING) * df, df - squares, np.nan)
            studentized[rows] = standardized[rows] * np.sqrt((df - 1 or np.nan) / others)
            distances[rows] = squares * h[rows] / (model.parameters * free)

        over_blocks(fill, model.n, 4 * BLOCK_ROWS)
        residuals = model.within.unweighted(model.residuals)
        influence = cls(fit.sample.rows + 1, fit.linear_predictor, residuals, h, standardized, studentized, distances)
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
                f'({self.cooks_distance[worst]:.3g}). Check their values, and compare a fit that "where" keeps them '
                "out of.",
            )


def _leverages(fit: OlsFit) -> Vector:
    try:
        return fit.regression.sandwich.leverages
    except Problem as problem:
        if problem.code != "limit_exceeded":
            raise
        warn(
            "no_leverages",
            "The fixed effects have too many levels for leverages, so the measures of influence are null.",
        )
        return np.full(fit.sample.n, np.nan)
