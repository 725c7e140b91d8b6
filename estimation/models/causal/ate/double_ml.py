"""Double machine learning for the partially linear model (Chernozhukov and others, 2018).

    y = θw + g(x) + e,    θ = Σ v u / Σ v²,    Var θ = Σ v² (u − θv)² / (Σ v²)²

u and v are the errors with which a lasso predicts y and w from x. Each fold is predicted from the other folds, among
which the penalty is also cross-validated. Python: `doubleml.DoubleMLPLR`. Stata: `xporegress`.
"""

import numpy as np

from estimation.design.sample import Sample
from estimation.errors import Problem, quoted
from estimation.language.tree import Name
from estimation.models.causal.ate.fit import InfluenceAteFit
from estimation.models.causal.ate.request import AteRequest
from estimation.numerics.arrays import Matrix, Vector, side_by_side
from estimation.numerics.groups import Groups
from estimation.regression.penalized import PenalizedProblem, random_folds

_UNEXPLAINED_TREATMENT = 1e-6
"""With less than this share of the treatment's variance left, only the lasso's shrinkage keeps v from being 0."""


class DoubleMlFit(InfluenceAteFit):
    def __init__(self, request: AteRequest, sample: Sample) -> None:
        super().__init__(request, sample)
        folds, w = _folds(request, sample), self.treated.astype(float)
        u, v = (_cross_fitted_errors(self.x.values, values, folds, request.penalty) for values in (self.outcome, w))
        if v @ v <= _UNEXPLAINED_TREATMENT * len(w) * w.var():
            raise Problem(
                "not_identified",
                f"The covariates predict {quoted([request.treatment])} exactly, so no variation is left to estimate "
                "its effect from. Leave out the covariates that are computed from it.",
            )
        self.estimates = np.array([v @ u / (v @ v)])
        self.influences = v * (u - self.estimates * v) / (v @ v)


def _folds(request: AteRequest, sample: Sample) -> Groups:
    if sample.drawn is not None:  # Copies of a row stay in one fold, or the lasso would be tested on its training rows.
        source, draw = sample.drawn
        return _folds(request, source).take(draw.positions)
    if isinstance(request.folds, int):
        return random_folds(sample.n, request.folds, request.seed or 0)
    folds = sample.levels(Name.of(request.folds))[0]
    if folds.count < 3:
        raise Problem(
            "too_few_observations",
            f'{quoted([request.folds])} has {folds.count} values in the rows used, and "double_ml" needs three folds.',
        )
    return folds


def _cross_fitted_errors(x: Matrix, y: Vector, folds: Groups, penalty: float | None) -> Vector:
    errors = np.empty(len(y))
    for fold in range(folds.count):
        held_out = folds.codes == fold
        coefficients = _lasso(x[~held_out], y[~held_out], folds.take(~held_out), penalty)
        errors[held_out] = y[held_out] - coefficients[0] - x[held_out] @ coefficients[1:]
    return errors


def _lasso(x: Matrix, y: Vector, folds: Groups, penalty: float | None) -> Vector:
    """The intercept and the slopes, at the given penalty or at the one with the least cross-validated error."""
    problem = PenalizedProblem(np.asfortranarray(side_by_side(x, y)), alpha=1.0, standardize=True)
    if not problem.moments.covariances[-1, :-1].any():
        return np.append(y.mean(), np.zeros(x.shape[1]))
    if penalty is None:
        lambdas = problem.default_lambdas()
        lambdas = lambdas[: 1 + np.argmin(problem.cross_validate(lambdas, folds, lambda done: None)[0])]
    else:
        lambdas = np.array([penalty])
    return problem.in_original_units(problem.slopes(lambdas, problem.moments))[-1]
