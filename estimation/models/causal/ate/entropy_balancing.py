"""Entropy balancing (Hainmueller, 2012).

An arm gets the weights of greatest entropy under which its covariates have the target's means x̄. They are

    w_i ∝ exp((x_i − x̄)′λ),  where λ minimizes log Σ exp((x_i − x̄)′λ)

The target is the treated for `att` and the whole sample for `ate`. The variance is the sandwich of the estimating
equations for x̄, λ and the means. R: `WeightIt::lm_weightit` after `weightit(method = "ebal")`. Stata: `ebalance`.
"""

import numpy as np
from scipy.special import logsumexp

from estimation.design.sample import Sample
from estimation.errors import Problem, quoted
from estimation.models.causal.ate.fit import InfluenceAteFit
from estimation.models.causal.ate.request import AteRequest
from estimation.numerics.arrays import Matrix, Vector, side_by_side
from estimation.numerics.linalg.least_squares import least_squares

_BALANCED = 1e-10
"""The largest imbalance that counts as none, in standard deviations. Newton's last step usually leaves far less."""
_ROUNDING_OF_DUAL = 1e-14
"""Near the minimum a step changes the objective by less than its rounding error, and must still be accepted."""
_MAX_ITERATIONS = 200
_MAX_HALVINGS = 50


class EntropyBalancingFit(InfluenceAteFit):
    def __init__(self, request: AteRequest, sample: Sample) -> None:
        super().__init__(request, sample)
        columns = self.with_covariates(self.constant)
        target = self.treated if request.target == "att" else np.ones(sample.n, bool)
        x = columns.values[:, 1:]
        z, y = (x - x[target].mean(axis=0)) / x.std(axis=0), self.outcome - self.outcome.mean()
        self.balancing_weights, self.influences = np.zeros((2, sample.n))
        self.estimates = np.zeros(1)
        for name, sign, arm in (("treated", 1, self.treated), ("controls", -1, ~self.treated)):
            weights = self.balancing_weights[arm] = _entropy_weights(z[arm], columns.names[1:], name)
            # To first order the weighted mean is the weighted regression's prediction at x̄, whose influence is known.
            design, roots = side_by_side(np.ones(sample.n), z), np.sqrt(weights)
            fit = least_squares(design[arm] * roots[:, None], y[arm] * roots)
            fitted, mean = design[:, fit.kept] @ fit.coefficients, weights @ y[arm]
            self.influences[arm] += sign * weights * (y - fitted)[arm]
            self.influences[target] += sign * (fitted[target] - mean) / target.sum()
            self.estimates += sign * mean


def _entropy_weights(z: Matrix, names: list[str], arm: str) -> Vector:
    """The weights, which sum to 1, that give each column of z the mean 0. Newton's method solves the dual problem."""
    log_weights = np.zeros(len(z))
    dual = logsumexp(log_weights)
    for _ in range(_MAX_ITERATIONS):
        weights = np.exp(log_weights - dual)
        imbalance = weights @ z
        if np.abs(imbalance).max(initial=0) < _BALANCED:
            return weights
        if dual < -_BALANCED:  # The dual is at least the entropy of any solution, and no entropy is negative.
            break
        centered = z - imbalance
        direction = z @ np.linalg.lstsq((centered.T * weights) @ centered, imbalance)[0]
        for halvings in range(_MAX_HALVINGS):
            candidate = log_weights - direction / 2**halvings
            if (value := logsumexp(candidate)) <= dual + _ROUNDING_OF_DUAL * (1 + dual):
                log_weights, dual = candidate, value
                break
        else:
            break
    outside = [name for name, column in zip(names, z.T, strict=True) if column.min() > 0 or column.max() < 0]
    cause = (
        f"the target mean of {quoted(outside)} lies outside their range" if outside else "the arms overlap too little"
    )
    raise Problem(
        "not_identified",
        f"No weights give the {arm} the means of the covariates that the target has: {cause}. Use fewer covariates, or "
        'leave out the extreme rows with "where".',
    )
