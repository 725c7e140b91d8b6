"""How much each row pulls on the fit."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from estimation.contract.result import table
from estimation.covariance.independent import LEVERAGE_ONE
from estimation.errors import Problem
from estimation.methods.linear.ols import OlsFit
from estimation.notices import warn
from estimation.numerics.arrays import Indices, Vector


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
        df, free = model.n - model.parameters, np.where(h > LEVERAGE_ONE, np.nan, 1 - h)
        standardized = model.residuals / np.sqrt(free * (model.rss / df))
        squares = np.square(standardized)
        influence = cls(
            row=fit.sample.rows + 1,
            fitted=fit.linear_predictor,
            residual=model.within.unweighted(model.residuals),
            leverage=h,
            standardized=standardized,
            studentized=standardized * np.sqrt((df - 1 or np.nan) / (df - squares)),
            cooks_distance=squares * h / (model.parameters * free),
        )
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
