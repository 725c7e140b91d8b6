"""`gmm`: the generalized method of moments for conditions that the caller writes as expressions (Hansen, 1982).

    θ̂ = argmin g(θ)′W g(θ)

g is the mean of the moments, D its Jacobian and S their covariance. The first step has W = I. The two-step and the
iterated estimator take W = S⁻¹ from the previous step, and the continuously updated one takes it at θ itself. The
distance test of `null` is that of Newey and West (1987). Stata: `gmm`. R: `gmm::gmm`.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from estimation.contract.context import Context
from estimation.contract.fit import RowsFit
from estimation.contract.inference import chi2_test, estimates_result
from estimation.contract.method import Example, method
from estimation.contract.null_restrictions import NullRestrictions, require_loss, restricted_optimum
from estimation.contract.parameters import ParameterSpace, Progress, no_progress, with_fixed_parameters
from estimation.contract.result import Json, Result, table
from estimation.covariance.matrix import Covariance
from estimation.covariance.sandwich import Sandwich, Scores
from estimation.design.expressions import Expressions
from estimation.design.sample import Draw, Sample
from estimation.errors import Problem, quoted
from estimation.models.gmm.moment_covariance import products
from estimation.models.gmm.moments import correlations
from estimation.models.gmm.objectives import ContinuouslyUpdated, FixedWeights, GmmOptimizer
from estimation.models.gmm.request import GmmRequest
from estimation.notices import warn
from estimation.numerics.arrays import Matrix, Vector
from estimation.numerics.optimize.gauss_newton import pseudo_inverse
from estimation.numerics.optimize.newton import minimize
from estimation.numerics.optimize.problem import OptimizeResult
from estimation.numerics.tolerances import ROUNDING
from estimation.plots.coefficients import coefficient_plot
from estimation.regression.checks import check_inference
from estimation.regression.gmm import LinearGmm, hansen_j, warn_if_rejected

_GOAL = "minimum of the GMM objective"

_SETTLED = 1e-6
"""The iterated estimator stops once no estimate moves by this many standard errors."""


class GmmFit(RowsFit):
    """`root` is R in the last step's weight matrix W = R′R, and `at` holds g and D at the estimate."""

    def __init__(
        self,
        request: GmmRequest,
        expressions: Expressions,
        sample: Sample,
        warm_start: Vector | None = None,
        progress: Progress = no_progress,
    ) -> None:
        self.request, self.expressions, self.sample, self.progress = request, expressions, sample, progress
        space = ParameterSpace.of(request.parameters)
        space = space if warm_start is None else replace(space, start=warm_start)
        self.moments, self.space = request.moments_on(expressions, sample, space)
        self.steps, self.root = 0, np.eye(len(self.moments.names))
        self._accept(self._search().unweighted(self.space.start))
        self.first_step = self.space.axes @ self.optimum.point
        if request.estimator != "one_step":
            self._reweight()
        if request.estimator == "iterated":
            self._iterate()
        if request.estimator == "cue":
            self._update_continuously()
        self.terms, self.estimates = self.space.names, self._parameters()

    @cached_property
    def covariance(self) -> Covariance:
        """(D′WD)⁻¹D′W S WD(D′WD)⁻¹/n for one step, and (D′S⁻¹D)⁻¹/n otherwise."""
        if self.request.estimator != "one_step":
            bread = self._efficient_bread()
            meat = np.eye(len(bread))
        else:
            meat = np.eye(len(self.root))
            s = self.moments.covariance(residuals := self.moments.residuals(self.optimum.point))
            bread, deviations = self._sensitivity(self.root), np.sqrt(np.diag(s))
            if (whitening := self.moments.whitening(residuals, s)) is not None:
                bread = np.asarray(np.linalg.solve((whitening * deviations).T, (bread * deviations).T).T, float)
            else:
                bread, meat = bread * deviations, np.nan_to_num(correlations(s))
        return with_fixed_parameters(
            Covariance(bread, meat, None, self.moments.moment_covariance.summary()), self.optimum.at_bound
        )

    def refit(self, draw: Draw) -> "GmmFit":
        return GmmFit(self.request, self.expressions, self.sample.resample(draw), self.first_step)

    def report(self, level: float) -> Result:
        n, r, k = self.sample.n, len(self.moments.names), len(self.terms)
        objective = float(np.square(self.root @ self.at.mean).sum())
        self.space.warn_of_bounds(self.optimum.at_bound)
        result = estimates_result(self.terms, self.estimates, self.covariance, level)
        if exact := [row["term"] for row in result.estimates if row["std_error"] == 0]:
            warn("perfect_fit", f"The moments fix {quoted(exact)} exactly, with a standard error of 0 and so no test.")
        result.sample = self.sample.summary()
        result.statistics = {"nobs": n, "n_moments": r, "n_parameters": k, "objective": objective, "steps": self.steps}
        if self.request.estimator != "one_step" and r > k:
            result.tests.append(hansen_j(np.sqrt(n) * self.root @ self.at.mean, r - k))
            if not self.optimum.at_bound.any():  # a binding bound raises J by itself
                warn_if_rejected(result.tests[-1])
        self._check_inference()
        if self.request.null:
            result.tests.append(self._distance(NullRestrictions(self.request.null, self.space, self.sample.frame)))
        result.tables["moments"] = table(self.moments.summary(self.optimum.point))
        result.plots["coefficients"] = coefficient_plot(result.estimates, level, "GMM estimates")
        return result

    def _check_inference(self) -> None:
        """A row's influence on the estimates is its moments times (D′WD)⁻¹D′W/n."""
        if not (free := np.flatnonzero(~self.optimum.at_bound).tolist()):
            return
        moments, n = self.moments, self.sample.n
        rows = products(moments.residuals(self.optimum.point), moments.instruments)[:, moments.kept]
        influences = (self._sensitivity(self.root) @ self.root / np.sqrt(n) @ rows.T).T
        identity = np.eye(len(free))
        sandwich = Sandwich(identity, Scores(influences, np.ones(n), identity), self.sample, len(self.terms))
        names = [self.terms[j] for j in free]
        check_inference(self.request, sandwich, self.covariance.of_terms(free), names, least_squares=False)

    def _parameters(self) -> Vector:
        return self.space.axes @ self.space.solution(self.optimum)

    def _search(self) -> GmmOptimizer:
        stage, most = f"step {self.steps + 1}", self.request.max_iterations
        return GmmOptimizer(self.moments, self.space, most, lambda done: self.progress(done, None, stage))

    def _accept(self, optimum: OptimizeResult) -> None:
        self.optimum, self.steps = self.space.require_optimum(optimum, _GOAL), self.steps + 1
        self.at = self.moments.linearize(optimum.point)
        if (flagged := self.at.unidentified(~optimum.at_bound)).any():
            self.space.require_optimum(replace(optimum, status="singular", flagged=flagged), _GOAL)

    def _efficient_bread(self) -> Matrix:
        """B with BB′ = (D′S⁻¹D)⁻¹/n, for the free parameters."""
        free, root = ~self.optimum.at_bound, self.moments.efficient_root(self.at)
        linearized = LinearGmm(-self.at.jacobian[:, free], self.at.mean, root, floors=np.zeros(free.sum()))
        return self.space.axes[free][:, free] @ linearized.bread / np.sqrt(self.sample.n)

    def _sensitivity(self, root: Matrix) -> Matrix:
        """(RD)⁺/√n: the response of the free estimates to √n·Rg.

        The pseudo-inverse stays accurate under the first step's weights, where the moments may differ widely in size.
        """
        free = ~self.optimum.at_bound
        return (
            self.space.axes[free][:, free] @ pseudo_inverse(root @ self.at.jacobian[:, free]) / np.sqrt(self.sample.n)
        )

    def _reweight(self) -> None:
        self.root = self.moments.efficient_root(self.at)
        self._accept(self._search().weighted(self.root, self.optimum.point))

    def _iterate(self) -> None:
        before = self.first_step
        while True:
            point, errors = self._parameters(), np.zeros(len(before))
            errors[~self.optimum.at_bound] = np.linalg.norm(self._sensitivity(self.root), axis=1)
            moving = np.abs(point - before) > _SETTLED * errors + ROUNDING * np.abs(point)
            if self.steps >= self.request.max_iterations + (not moving.any()):
                raise Problem(
                    "not_converged",
                    f"{self.space.named(moving if moving.any() else ~moving)} had not settled after {self.steps:,} "
                    'updates of the weight matrix. Raise "max_iterations", or use the estimator "two_step".',
                )
            if not moving.any():
                return
            before = point
            self._reweight()

    def _update_continuously(self) -> None:
        objective, most = ContinuouslyUpdated(self.moments), self.request.max_iterations
        self._accept(
            minimize(objective, self.optimum.point, self.space.box, most, lambda i: self.progress(i, None, "cue"))
        )
        self.root = self.moments.efficient_root(self.at)

    def _distance(self, restrictions: NullRestrictions) -> Json:
        objective, point = FixedWeights(self.moments, self.root), self.optimum.point
        optimum = restricted_optimum(objective, restrictions, point, _GOAL, self.request.max_iterations, self.progress)
        loss = optimum.quadratic.value - objective.value(point)
        return chi2_test("distance", 2 * require_loss(loss, optimum.quadratic), restrictions.count)


@method(
    summary="GMM for written moment conditions: one or two steps, iterated, or continuously updated.",
    example=Example(
        {
            "method": "gmm",
            "dataset": "$data",
            "residuals": ["lwage - a - b_educ * educ - b_exper * exper"],
            "instruments": ["exper", "motheduc", "fatheduc"],
            "parameters": {"a": 0, "b_educ": 0, "b_exper": 0},
        },
        data="wooldridge/mroz",
    ),
)
def gmm(request: GmmRequest, context: Context) -> GmmFit:
    sample = context.sample(request)
    return GmmFit(request, request.expressions(sample.frame), sample, progress=context.progress)
