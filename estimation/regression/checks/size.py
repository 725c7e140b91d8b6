"""The size of a test whose standard error is biased or noisy, which decides whether a check warns."""

from typing import Any

import numpy as np

from estimation.numerics.distributions import critical_value, two_sided_p

MOST_SIZE = 0.10
"""A check warns where a nominal 5% test is expected to reject a true null more often than this."""

MOST_VARIANCE_RATIO = 1.3
"""A true variance of 1.41 times the reported one gives that size. The threshold leaves room for estimation error."""


def expected_size(relative_variance: Any, effective_df: Any, df: Any) -> Any:
    """The rejection rate of a 5% test that uses t(`df`), or the normal where that is None.

    The estimated variance is taken to be `relative_variance` times the true one on average, and to vary as a χ² with
    `effective_df` degrees of freedom (Satterthwaite, 1946).
    """
    threshold = critical_value(0.95, df) * np.sqrt(np.maximum(relative_variance, 0))
    return two_sided_p(threshold, np.maximum(effective_df, 1))
