"""Wooldridge's (2002) test for serial correlation in a panel, as the audit reports it. R: `plm::pwartest`.

`regression/wooldridge.py` states the statistic.
"""

from estimation.contract.inference import f_test
from estimation.contract.result import Result
from estimation.numerics.arrays import Indices
from estimation.numerics.groups import Groups
from estimation.postestimation.diagnostics.examined import ExaminedModel
from estimation.postestimation.diagnostics.honda import has_dummies_for
from estimation.postestimation.diagnostics.untestable import untestable
from estimation.regression.wooldridge import wooldridge_test

_TOO_SHORT = "the entities have too few periods: with two, their effects make one residual the negative of the other"


def add_wooldridge_test(result: Result, model: ExaminedModel, entities: Groups, order: Indices) -> None:
    """`order` sorts the rows by entity and then by period."""
    within = model.regression.within
    if within.effects is not None and within.effects.slope_parameters:
        why = "varying slopes correlate the residuals in a way that it does not allow for"
        result.tests.append(untestable("wooldridge", "F", why))
        return
    removed = [*(within.effects.sets if within.effects else ()), *[entities] * has_dummies_for(model, entities)]
    found = wooldridge_test(model.regression.residuals, entities, order, removed, within.weights)
    result.tests.append(f_test("wooldridge", found.t**2, 1, max(found.pairs - 2, 0), _TOO_SHORT))
    result.statistics["residual_autocorrelation"] = found.rho
