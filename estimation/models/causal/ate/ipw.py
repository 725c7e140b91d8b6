"""Effects by the propensity score. Each comes with every row's influence, which allows for all that was estimated."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit

from estimation.errors import Problem, quoted
from estimation.numerics.arrays import Mask, Vector
from estimation.numerics.glm.families import LOGIT
from estimation.numerics.glm.maximum_likelihood import Maximum, Separated, maximize
from estimation.numerics.glm.newton import Glm
from estimation.numerics.linalg.least_squares import least_squares
from estimation.regression.within import Columns


@dataclass(frozen=True, eq=False)
class Propensity:
    """The logit of the treatment on `x`, which holds a constant and has full rank."""

    x: Columns
    treated: Mask

    @cached_property
    def logit(self) -> Maximum:
        try:
            return maximize(Glm(LOGIT, self.x.values, self.treated.astype(float)))
        except Separated as found:
            raise Problem(
                "separation",
                f"By {quoted(self.x.names[j] for j in found.columns)} the treatment can be told without fail in some "
                "rows, so the propensity score has no estimate and those rows have no counterpart in the other arm. "
                'Leave out those covariates, or with "where" those rows.',
            ) from None

    @cached_property
    def scores(self) -> Vector:
        """p."""
        return expit(self.logit.index)

    @cached_property
    def signs(self) -> Vector:
        return np.where(self.treated, 1.0, -1.0)

    @cached_property
    def weights(self) -> Vector:
        """1/p for the treated, and 1/(1 − p) for the controls."""
        return 1 + np.exp(-self.signs * self.logit.index)

    def influences(self, errors: Vector) -> Vector:
        """Each row's influence on Σ sign · weight · error: its own term, and what it does through the logit."""
        x, root = self.x.values, self.logit.root
        derivative = -x.T @ ((self.weights - 1) * errors)
        return self.signs * self.weights * errors + (self.treated - self.scores) * (x @ (root @ (derivative @ root)))


def inverse_weighted(y: Vector, propensity: Propensity) -> tuple[float, Vector]:
    """The difference of the arms' weighted means, each arm's weights scaled to sum to 1."""
    arm, weights = propensity.treated.astype(np.int64), propensity.weights
    totals = np.bincount(arm, weights)
    means = np.bincount(arm, weights * y) / totals
    return means[1] - means[0], propensity.influences((y - means[arm]) / totals[arm])


def doubly_robust(y: Vector, propensity: Propensity) -> tuple[float, Vector]:
    """The mean gap between the arms' regressions, corrected by their weighted residuals."""
    x, names, arms = propensity.x.values, propensity.x.names, (~propensity.treated, propensity.treated)
    fits = [least_squares(x[arm], y[arm]) for arm in arms]
    lost = [name for j, name in enumerate(names) if any(j not in fit.kept for fit in fits)]
    if lost:
        if all(len(fit.kept) < len(names) for fit in fits):
            _ = propensity.logit  # a covariate that is constant in each arm separates them
        raise collinear_in_an_arm(lost)
    m0, m1 = (x @ fit.coefficients for fit in fits)
    errors, signs, weights = y - np.where(propensity.treated, m1, m0), propensity.signs, propensity.weights
    effect = float(np.mean(m1 - m0 + signs * weights * errors))
    influences = m1 - m0 - effect + propensity.influences(errors)
    for arm, fit in zip(arms, fits, strict=True):
        derivative = x.T @ (1 - arm * weights)
        influences += arm * signs * errors * (x @ (fit.r_inverse @ (derivative @ fit.r_inverse)))
    return effect, influences / len(y)


def collinear_in_an_arm(names: list[str]) -> Problem:
    return Problem(
        "not_identified",
        f"Among the treated or among the controls, {quoted(dict.fromkeys(names))} is constant or follows from other "
        'covariates, so that arm\'s outcome cannot be predicted for all rows. Leave it out, or use "regression".',
    )
