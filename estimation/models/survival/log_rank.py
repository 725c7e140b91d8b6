"""The log-rank test that groups share one survival curve (Mantel, 1966).

    χ² = (O − E)'V⁻(O − E)        V = Σ d(n − d)/(n − 1)·(diag(p) − pp')

At each event time, n rows are at risk, d have an event, and p holds the groups' shares of the n. A group has O events,
and expects E = Σ d·p. R: `survival::survdiff`. Stata: `sts test`.
"""

import numpy as np

from estimation.contract.inference import chi2_test
from estimation.contract.result import Json
from estimation.limits import require_memory
from estimation.models.survival.risk_sets import Durations, RiskSets
from estimation.numerics.groups import Groups
from estimation.numerics.tolerances import SINGULAR


def log_rank_test(durations: Durations, groups: Groups) -> Json:
    sets, g = RiskSets(durations, Groups.single(len(groups.codes))), groups.count
    require_memory(3 * (sets.count + g) * g, "the log-rank test")
    leaving = np.bincount(sets.end * g + groups.codes, minlength=(sets.count + 1) * g).reshape(-1, g)
    n, d = sets.at_risk, sets.events
    shares, weights = (groups.sizes - leaving.cumsum(axis=0)[:-1]) / n[:, None], d * (n - d) / np.maximum(n - 1, 1)
    excess = np.bincount(groups.codes, durations.is_event) - d @ shares
    values, vectors = np.linalg.eigh(np.diag(weights @ shares) - (shares.T * weights) @ shares)
    varying = values > SINGULAR * weights.sum()
    statistic = np.sum((excess @ vectors[:, varying]) ** 2 / values[varying]) if varying.any() else np.nan
    return chi2_test("log_rank", statistic, int(varying.sum()), "no two groups are at risk when an event occurs")
