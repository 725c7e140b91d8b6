"""The F test of a linear regression against a larger one in which it is nested.

    F = ((RSS₀ − RSS₁)/q) / (RSS₁/(n − K₁))

The larger model has K₁ parameters, q more than the smaller. R: `anova` of two `lm` fits. Stata: `nestreg`.
See Chambers and Hastie (1992, chapter 4).
"""

import numpy as np

from estimation.contract.inference import f_test
from estimation.contract.result import Json
from estimation.models.linear.ols import OlsFit
from estimation.postestimation.compare.nesting import require_nested


def nested_f_test(first: OlsFit, second: OlsFit) -> Json:
    smaller, larger = sorted((first, second), key=lambda fit: fit.parameters)
    q, df2 = larger.parameters - smaller.parameters, larger.sample.n - larger.parameters
    require_nested(smaller, larger, q)
    # This equals RSS₀ − RSS₁, without the cancellation of subtracting two large sums.
    reduction = np.square(smaller.regression.residuals - larger.regression.residuals).sum()
    return f_test("f", reduction / q / (larger.regression.rss / df2), q, df2, why_not="the larger fit is perfect")
