"""The test of Cameron and Trivedi (1990) that a count's variance equals its mean.

Under the Poisson model ((y − μ)² − y)/μ has mean 0. Its t statistic is normal, and large where the variance exceeds
the mean. R: `AER::dispersiontest`.
"""

import numpy as np

from estimation.contract.inference import t_test
from estimation.contract.result import Json
from estimation.postestimation.diagnostics.examined import ExaminedPoisson


def overdispersion_test(model: ExaminedPoisson) -> Json:
    excess = (np.square(model.residuals) - model.outcome) / model.means
    weights = np.ones(len(excess)) if model.sample.weights is None else model.sample.weights
    mean, n = np.average(excess, weights=weights), len(excess)
    std_error = np.linalg.norm(weights * (excess - mean)) / weights.sum() * np.sqrt(n / (n - 1))
    return t_test("overdispersion", mean / std_error, None, "the residuals do not vary", alternative="greater")
