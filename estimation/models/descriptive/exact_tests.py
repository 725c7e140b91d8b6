"""The exact binomial test, Fisher's (1935) exact test, and intervals for a proportion.

A two-sided p-value sums the outcomes that are no likelier than the observed one. R: `binom.test` and `fisher.test`.
"""

import numpy as np
from scipy import stats

_TIE = 1 + 1e-7
"""Probabilities within this factor of each other count as equal, as they do in R."""


def binomial_p_value(successes: int, trials: int, null: float, alternative: str) -> float:
    return float(stats.binomtest(successes, trials, null, alternative.replace("_", "-")).pvalue)


def binomial_interval(successes: int, trials: int, level: float, kind: str) -> tuple[float, float]:
    """The interval of Clopper and Pearson (1934), which is `exact`, or that of Wilson (1927)."""
    if kind == "wilson":
        low, high = stats.binomtest(successes, trials).proportion_ci(level, kind)
    else:  # binomtest solves for these to an absolute tolerance, which is too coarse for rare events
        tail, failures = (1 - level) / 2, trials - successes
        low = stats.beta.ppf(tail, successes, failures + 1) if successes else 0
        high = stats.beta.isf(tail, successes + 1, failures) if failures else 1
    return float(low), float(high)


def fisher_p_value(first_successes: int, first_trials: int, successes: int, trials: int, alternative: str) -> float:
    """Fisher's test for two groups, given the first one's counts and the totals."""
    distribution = stats.hypergeom(trials, successes, first_trials)
    if alternative != "two_sided":
        return float(
            distribution.cdf(first_successes) if alternative == "less" else distribution.sf(first_successes - 1)
        )
    low, high = distribution.support()
    log_probabilities = distribution.logpmf(np.arange(low, high + 1))
    return min(
        float(
            np.exp(log_probabilities[log_probabilities <= distribution.logpmf(first_successes) + np.log(_TIE)]).sum()
        ),
        1.0,
    )
