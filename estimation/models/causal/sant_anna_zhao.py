"""The effect on the treated, adjusted for covariates (Sant'Anna and Zhao, 2020).

    ATT = mean of y − m₀(x) among the treated − mean of y − m₀(x) among the controls, weighted by p/(1 − p)

m₀ is the controls' linear regression of y on x, and p the propensity score. The doubly robust estimator uses both,
inverse probability weighting only p, and outcome regression only m₀. In a panel y is the change between two periods.
Each row's influence allows for the estimation of p and m₀, so the variance is the sum of the squared influences.
R: `DRDID::drdid_panel`, `std_ipw_did_panel`, `reg_did_panel` and their `_rc` forms. Stata: `drdid`.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from estimation.errors import Problem, quoted
from estimation.models.causal.propensity import PropensityScore
from estimation.numerics.arrays import Mask, Matrix, Vector
from estimation.numerics.linalg.least_squares import least_squares

Adjustment = Literal["doubly_robust", "ipw", "regression"]


def collinear_in_an_arm(names: list[str]) -> Problem:
    return Problem(
        "not_identified",
        f"Among the treated or among the controls, {quoted(dict.fromkeys(names))} is constant or follows from other "
        "covariates, so that arm's outcome cannot be predicted for all rows. Leave it out.",
    )


class OutcomeRegression:
    """Weighted least squares of each outcome (rows of `y`) on x. A weight of 0 leaves an observation out."""

    def __init__(self, x: Matrix, names: list[str], y: Matrix, weights: Vector) -> None:
        roots = np.sqrt(weights)
        factor = least_squares(x * roots[:, None], y[0] * roots)
        if len(factor.kept) < len(names):
            raise collinear_in_an_arm([name for j, name in enumerate(names) if j not in factor.kept])
        self.weights, self._rotation = weights, factor.r_inverse
        self._basis = self._rotation.T @ x.T
        self.fitted = y @ (self._basis * weights).T @ self._basis
        self.residuals = y - self.fitted

    def influence(self, shares: Vector) -> Matrix:
        """Each observation's influence, through the coefficients, on the sum of `shares` times the fitted values."""
        return self.residuals * (self._basis @ shares @ self._basis * self.weights)


@dataclass(frozen=True, eq=False)
class AdjustedComparison:
    """The treated and the controls. `x` holds a constant. Outcomes and influences have a column for each row of `x`."""

    x: Matrix
    names: list[str]
    treated: Mask
    weights: Vector
    adjustment: Adjustment
    score_limit: float = np.inf
    """Controls whose propensity score is at least this get no weight."""

    @cached_property
    def propensity(self) -> PropensityScore:
        return PropensityScore(self.x, self.names, self.treated, self.weights)

    @cached_property
    def treated_weights(self) -> Vector:
        return self.weights * self.treated

    @cached_property
    def control_weights(self) -> Vector:
        """The odds p/(1 − p) give the controls the distribution of covariates that the treated have."""
        if self.adjustment == "regression":
            return self.weights * ~self.treated
        counted = ~self.treated & (self.propensity.scores < self.score_limit)
        return np.where(counted, self.weights * np.exp(self.propensity.log_odds), 0)

    def panel_effects(self, y: Matrix) -> tuple[Vector, Matrix]:
        """The effect on each outcome (rows of `y`), and every observation's influence on it."""
        model = None if self.adjustment == "ipw" else self._regression(y, ~self.treated)
        residuals = y if model is None else model.residuals
        treated, controls = _shares(self.treated_weights), _shares(self.control_weights)
        treated_mean, influence = _mean(residuals, treated)
        control_mean, of_controls = self._control_mean(residuals, controls)
        influence -= of_controls
        if model is not None:
            influence -= model.influence(treated - controls)
        return treated_mean - control_mean, influence

    def cross_section_effects(self, y: Matrix, in_base: Mask) -> tuple[Vector, Matrix]:
        """The same for repeated cross-sections: the gap in the other period less the gap in the rows `in_base`."""
        (gap, influence), (base_gap, of_base) = self._gap(y, ~in_base, False), self._gap(y, in_base, True)
        return gap - base_gap, influence - of_base

    def _gap(self, y: Matrix, period: Mask, is_base: bool) -> tuple[Vector, Matrix]:
        """The adjusted difference between the treated and the controls in one period's rows."""
        all_treated = _shares(self.treated_weights)
        treated, controls = _shares(self.treated_weights * period), _shares(self.control_weights * period)
        if self.adjustment == "ipw":
            (first, of_first), (second, of_second) = _mean(y, treated), self._control_mean(y, controls)
            return first - second, of_first - of_second
        m0 = self._regression(y, ~self.treated & period)
        if self.adjustment == "regression":
            (first, of_first), (second, of_second) = _mean(y, treated), _mean(m0.fitted, all_treated)
            return first - second, of_first - of_second - m0.influence(all_treated)
        m1 = self._regression(y, self.treated & period)
        first, of_first = _mean(m1.fitted - m0.fitted, all_treated)
        second, of_second = self._control_mean(m0.residuals, controls)
        influence = of_first - of_second + m1.influence(all_treated) - m0.influence(all_treated - controls)
        if is_base:
            # DRDID 1.3 gives this term the opposite sign to its derivative, and is followed so that the standard
            # errors agree with R's. The term vanishes in large samples when the logit is right.
            influence += 2 * m0.influence(treated - controls)
        return first - second, influence

    def _regression(self, y: Matrix, rows: Mask) -> OutcomeRegression:
        return OutcomeRegression(self.x, self.names, y, self.weights * rows)

    def _control_mean(self, values: Matrix, shares: Vector) -> tuple[Vector, Matrix]:
        """A mean whose shares are proportional to the odds, so that it also moves with the logit's coefficients."""
        mean, influence = _mean(values, shares)
        if self.adjustment != "regression":
            influence += self.propensity.influence(influence @ self.x)
        return mean, influence


def _shares(weights: Vector) -> Vector:
    if not (total := weights.sum()) > 0:
        raise Problem("not_identified", "No control is left whose propensity score is clearly below 1.")
    return weights / total


def _mean(values: Matrix, shares: Vector) -> tuple[Vector, Matrix]:
    """The weighted mean of each row, and each observation's influence on it."""
    mean = values @ shares
    influence = values - mean[:, None]
    influence *= shares
    return mean, influence
