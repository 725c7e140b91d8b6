"""The test of Breusch and Pagan (1979) for heteroskedasticity, in Koenker's (1981) studentized form.

The statistic is n·R² of the squared residuals on a constant and the regressors. It is χ², with a degree of freedom for
each regressor. R: `lmtest::bptest`. Stata: `estat hettest, rhs iid`.
"""

from dataclasses import dataclass, replace

import numpy as np

from estimation.contract.inference import chi2_test
from estimation.contract.result import Json
from estimation.numerics.arrays import Matrix, Vector, side_by_side
from estimation.numerics.linalg.least_squares import Solution, least_squares
from estimation.postestimation.diagnostics.examined import ExaminedModel
from estimation.postestimation.diagnostics.untestable import NO_DEGREES_OF_FREEDOM, PERFECT, untestable

_EQUAL_SQUARES = 1e-20
"""The squared residuals are all equal, but for rounding, if their variance is below this share of their mean²."""


@dataclass(frozen=True, eq=False)
class VarianceRegression:
    """The regression of `excess`, which is e²/mean(e²) − 1, on `z`: a constant and the regressors."""

    excess: Vector
    z: Matrix
    solution: Solution

    @classmethod
    def of(cls, model: ExaminedModel) -> "VarianceRegression | str":
        """The regression, or the reason why there is none."""
        regression, n = model.regression, model.regression.n
        if model.is_perfect:
            return PERFECT
        excess = np.square(regression.residuals) * (n / regression.rss) - 1
        if excess @ excess < _EQUAL_SQUARES * n:
            return "all residuals are of one size"
        x = regression.x.values if model.raw_regressors is None else model.raw_regressors
        z = x if model.has_intercept and np.ptp(x[:, 0]) == 0 else side_by_side(np.ones(n), x)
        if z is regression.x.values:  # the fit has factored these columns already
            return cls(excess, z, replace(regression.solution, rotated=excess @ z @ regression.solution.r_inverse))
        return cls(excess, z, least_squares(z, excess))

    def test(self, name: str, explained: float, rank: int) -> Json:
        """n·R², given the explained sum of squares of `excess` and the rank of the columns that explain it."""
        n = len(self.excess)
        if not 1 < rank < n:
            why = NO_DEGREES_OF_FREEDOM if rank > 1 else "the model has no regressor that varies"
            return untestable(name, "chi2", why)
        return chi2_test(name, n * explained / float(self.excess @ self.excess), rank - 1)


def breusch_pagan_test(variances: VarianceRegression) -> Json:
    solution = variances.solution
    return variances.test("breusch_pagan", float(solution.rotated @ solution.rotated), len(solution.kept))
