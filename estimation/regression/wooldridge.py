"""Wooldridge's (2002, section 10.5.4) test for serial correlation in a panel.

    eᵢₜ = α + ρ·eᵢ,ₜ₋₁ + error

Removing entity effects from independent errors gives them the correlation ρ₀ = −1/(T − 1), and without such effects
ρ₀ = 0. The test of ρ = ρ₀ uses errors clustered by entity. R: `plm::pwartest`, which applies the longest entity's T to
all, whereas here each entity of an unbalanced panel counts with its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimation.numerics.arrays import Indices, Vector
from estimation.numerics.groups import Groups
from estimation.numerics.tolerances import COLLINEAR_AFTER_ITERATION


@dataclass(frozen=True)
class WooldridgeTest:
    """ρ and its standard error are NaN with too few pairs, and where the effects fix ρ, as they do with two periods."""

    rho: float
    null_rho: float
    std_error: float
    pairs: int
    entities: int

    @property
    def t(self) -> float:
        """R reports its square, as F(1, pairs − 2)."""
        return float(np.divide(self.rho - self.null_rho, self.std_error))


def wooldridge_test(
    residuals: Vector, entities: Groups, order: Indices, removed: Sequence[Groups], weights: Vector | None = None
) -> WooldridgeTest:
    """`order` sorts the rows by entity and then by period. The residuals are net of the `removed` sets of effects."""
    same_entity = np.diff(entities.codes[order]) == 0
    earlier, later = order[:-1][same_entity], order[1:][same_entity]
    clusters = entities.take(later)
    untestable = WooldridgeTest(np.nan, np.nan, np.nan, len(later), clusters.count)
    if len(later) < 3 or clusters.count < 2:
        return untestable
    x, y = (e - e.mean() for e in (residuals[earlier], residuals[later]))
    rho = float(x @ y / (x @ x))
    errors = y - rho * x
    if not np.linalg.norm(errors) > COLLINEAR_AFTER_ITERATION * np.linalg.norm(y):
        return untestable
    weights = np.ones(len(residuals)) if weights is None else weights
    null_rho = min((_induced_correlation(groups, weights, earlier, later) for groups in removed), default=0.0)
    std_error = float(np.linalg.norm(clusters.sum(x, errors)) / (x @ x))
    return WooldridgeTest(rho, null_rho, std_error, len(later), clusters.count)


def _induced_correlation(groups: Groups, weights: Vector, earlier: Indices, later: Indices) -> float:
    """The correlation between consecutive rows that removing these groups' means gives to independent errors.

    In a group of total weight W, two rows get the covariance −√(wₛwₜ)/W, and a row the variance 1 − wₜ/W.
    """
    shares = weights / groups.sum(weights)[groups.codes]
    together = groups.codes[earlier] == groups.codes[later]
    return float(-np.sqrt(shares[earlier] * shares[later])[together].sum() / (1 - shares[earlier]).sum())
