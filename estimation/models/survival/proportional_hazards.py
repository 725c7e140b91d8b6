"""The test of Grambsch and Therneau (1994) that hazards are proportional.

    b(t) = b + θ·g(t)

It is the score test of θ = 0, for each term and for all together. g is one minus the Kaplan-Meier estimate just before
t, from all strata together. R: `survival::cox.zph(transform = "km", terms = FALSE)`. Stata: `estat phtest, km`.
"""

import numpy as np
from scipy import special

from estimation.contract.inference import chi2_test
from estimation.contract.result import Result, table
from estimation.models.survival.partial_likelihood import PartialLikelihood, Steps
from estimation.models.survival.risk_sets import RiskSets
from estimation.notices import warn
from estimation.numerics.arrays import Matrix
from estimation.numerics.tolerances import WELL_CONDITIONED

_NO_VARIATION = "the events occur at too few distinct times"


def add_proportional_hazards_test(
    result: Result, likelihood: PartialLikelihood, steps: Steps, information: Matrix, pooled: RiskSets
) -> None:
    """`pooled` are the risk sets of all strata together."""
    sets, names = likelihood.sets, likelihood.regressors.names
    before = np.concatenate([[1], pooled.survival()[:-1]])
    g = np.repeat(1 - before[np.searchsorted(pooled.rank, sets.rank)], sets.events)
    g -= g.min()  # the test does not depend on g's origin
    score = g @ (likelihood.z[likelihood.is_event] - steps.means)
    cross, own = likelihood.information(steps, g), likelihood.information(steps, g * g)
    variance = own - cross @ np.linalg.solve(information, cross)

    # The likelihood's regressors are rotated, and each term's own column is one combination of them.
    columns = np.linalg.inv(likelihood.regressors.axes)
    of_terms, uncorrected = (np.einsum("ij,ik,kj->j", columns, each, columns) for each in (variance, own))
    statistics = np.square(score @ columns) / np.where(of_terms > WELL_CONDITIONED * uncorrected, of_terms, np.nan)
    result.tables["proportional_hazards"] = table(
        {"term": names, "statistic": statistics, "p_value": special.chdtrc(1, statistics)}
    )
    is_testable = np.linalg.eigvalsh(variance)[0] > WELL_CONDITIONED * np.linalg.eigvalsh(own)[0] > 0
    statistic = score @ np.linalg.solve(variance, score) if is_testable else np.nan
    result.tests.append(chi2_test("proportional_hazards", statistic, len(names), _NO_VARIATION))
    if is_testable and np.isnan(statistics).any():
        warn("not_testable", f"Some terms have no test of proportional hazards: {_NO_VARIATION}.")
