"""Wooldridge's (2002, section 10.5.4) test for serial correlation in a panel.

    eᵢₜ = α + ρ·eᵢ,ₜ₋₁ + error

Removing entity effects from independent errors gives them the correlation ρ₀ = −1/(T − 1), and without such effects
ρ₀ = 0. The F test of ρ = ρ₀ uses errors clustered by entity. R: `plm::pwartest`, which applies the longest entity's T
to all, whereas here each entity of an unbalanced panel counts with its own.
"""

import numpy as np

from estimation.contract.inference import f_test
from estimation.contract.result import Json
from estimation.numerics.arrays import Indices
from estimation.numerics.groups import Groups
from estimation.numerics.tolerances import COLLINEAR_AFTER_ITERATION
from estimation.postestimation.diagnostics.examined import ExaminedModel
from estimation.postestimation.diagnostics.honda import has_dummies_for
from estimation.postestimation.diagnostics.untestable import NO_DEGREES_OF_FREEDOM, untestable


def wooldridge_test(model: ExaminedModel, entities: Groups, order: Indices) -> tuple[Json, float]:
    """The test and ρ. `order` sorts the rows by entity and then by period."""
    same_entity = np.diff(entities.codes[order]) == 0
    earlier, later = order[:-1][same_entity], order[1:][same_entity]
    clusters = entities.take(later)
    if len(later) < 3 or clusters.count < 2:
        return untestable("wooldridge", "F", NO_DEGREES_OF_FREEDOM), np.nan
    x, y = (e - e.mean() for e in (model.regression.residuals[earlier], model.regression.residuals[later]))
    rho = float(x @ y / (x @ x))
    errors = y - rho * x
    if not np.linalg.norm(errors) > COLLINEAR_AFTER_ITERATION * np.linalg.norm(y):
        why = "with two periods, the entity effects make each residual the negative of the other"
        return untestable("wooldridge", "F", why), np.nan
    std_error = np.linalg.norm(clusters.sum(x, errors)) / (x @ x)
    statistic = ((rho - _null_correlation(model, entities, earlier, later)) / std_error) ** 2
    return f_test("wooldridge", statistic, 1, len(later) - 2), rho


def _null_correlation(model: ExaminedModel, entities: Groups, earlier: Indices, later: Indices) -> float:
    """ρ₀, from the set of effects that induces the strongest correlation between consecutive rows.

    Removing the mean of a group of total weight W gives two of its rows the covariance −√(wₛwₜ)/W, and a row the
    variance 1 − wₜ/W.
    """
    within = model.regression.within
    sets = [*(within.effects.sets if within.effects else ()), *[entities] * has_dummies_for(model, entities)]
    weights = np.ones(model.regression.n) if within.weights is None else within.weights

    def induced_by(groups: Groups) -> float:
        shares = weights / groups.sum(weights)[groups.codes]
        together = groups.codes[earlier] == groups.codes[later]
        return float(-np.sqrt(shares[earlier] * shares[later])[together].sum() / (1 - shares[earlier]).sum())

    return min(map(induced_by, sets), default=0.0)
