"""Linear GMM on a panel's equations: both steps, their covariances, and the tests of the specification."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

from estimation.contract.inference import chi2_test, t_test
from estimation.contract.result import Json
from estimation.covariance.zero_variance import CANCELLED_SCORES
from estimation.errors import Problem, quoted
from estimation.limits import require_memory
from estimation.models.panel.dynamic_equations import Equations
from estimation.numerics.arrays import Mask, Matrix, Vector
from estimation.numerics.linalg.least_squares import (
    COLLINEAR,
    Solution,
    independent_columns,
    least_squares,
    triangular_factor,
)

_SINGULAR = 1e-11
_PERFECT = 1e-12


@dataclass(frozen=True, eq=False)
class Moments:
    """The conditions E[Z'(y − Xb)] = 0. Z and X have full rank."""

    equations: Equations
    y: Vector
    x: sparse.csr_array
    z: sparse.csr_array
    terms: list[str]

    @cached_property
    def zx(self) -> Matrix:
        return (self.x.T.tocsr() @ self.z).toarray().T

    def first_step(self, root: Matrix) -> "Step":
        """For the weight (R'R)⁻¹. Where R is singular, some conditions repeat others for every b, and weigh nothing."""
        kept = independent_columns(root)
        whitener = np.zeros((len(kept), root.shape[1]))
        whitener[:, kept] = solve_triangular(triangular_factor(root[:, kept]), np.eye(len(kept)), trans="T")
        return self.step(whitener, COLLINEAR * np.sqrt(self.x.power(2).sum(axis=0)))

    def step(self, whitener: Matrix, floors: Vector | None = None) -> "Step":
        solution = least_squares(whitener @ self.zx, whitener @ (self.z.T @ self.y), floors)
        if len(solution.kept) < len(self.terms):
            lost = [term for j, term in enumerate(self.terms) if j not in solution.kept]
            raise Problem(
                "not_identified",
                f"The instruments cannot tell {quoted(lost)} from the earlier terms. "
                'Add variables or lags to "gmm", or use fewer terms.',
            )
        return Step(self, whitener, solution)


@dataclass(frozen=True, eq=False)
class Step:
    """The estimates under the weight W = `whitener.T @ whitener`."""

    moments: Moments
    whitener: Matrix
    solution: Solution

    @cached_property
    def residuals(self) -> Vector:
        """u, all 0 where the fit is perfect."""
        errors = self.moments.y - self.moments.x @ self.solution.coefficients
        return errors if np.linalg.norm(errors) > _PERFECT * np.linalg.norm(self.moments.y) else np.zeros(len(errors))

    @cached_property
    def response(self) -> Matrix:
        """M = (X'ZWZ'X)⁻¹X'ZW: how the estimates answer to the moments."""
        r_inverse = self.solution.r_inverse
        return r_inverse @ (self.whitener @ self.moments.zx @ r_inverse).T @ self.whitener

    @cached_property
    def contributions(self) -> Matrix:
        """gᵢ = Zᵢ'uᵢ, a row for each entity."""
        equations, z = self.moments.equations, self.moments.z
        require_memory(2 * equations.entities.count * z.shape[1], "the moments of each entity")
        return (equations.by_entity(self.residuals) @ z).toarray()

    @cached_property
    def robust_covariance(self) -> Matrix:
        """M S M', with S = Σ gᵢgᵢ'."""
        influences = self.contributions @ self.response.T
        return influences.T @ influences

    @cached_property
    def vanishing(self) -> Mask:
        """For a first step: the terms on which each entity's influence is only rounding, as with very few entities."""
        classical = np.mean(self.residuals**2) * np.sum(self.solution.r_inverse**2, axis=1)
        return np.diag(self.robust_covariance) < CANCELLED_SCORES * classical

    @cached_property
    def next(self) -> "Step | None":
        """The step with W = S⁻¹, unless S is singular."""
        entities, instruments = self.contributions.shape
        if instruments >= entities:
            return None
        root = triangular_factor(self.contributions)
        lengths = np.linalg.norm(root, axis=0)
        if not lengths.all() or np.linalg.svd(root / lengths, compute_uv=False)[-1] ** 2 < _SINGULAR:
            return None
        return self.moments.step(solve_triangular(root, np.eye(instruments), trans="T"))

    @cached_property
    def whitened_moments(self) -> Vector:
        return self.whitener @ (self.moments.z.T @ self.residuals)


def windmeijer_covariance(first: Step, second: Step) -> Matrix:
    """The two-step covariance, allowing for the first step's estimates in the weight. D is their derivative."""
    equations, x, z = first.moments.equations, first.moments.x, first.moments.z
    g, a = first.contributions, second.whitener.T @ second.whitened_moments
    c_times_a = (x.T.tocsr().multiply((g @ a)[equations.entities.codes]).tocsr() @ z).toarray().T
    c_transposed_times_a = g.T @ (equations.by_entity(z @ a) @ x).toarray()
    d = second.response @ (c_times_a + c_transposed_times_a)
    b = second.solution.r_inverse @ second.solution.r_inverse.T
    return b + d @ b + b @ d.T + d @ first.robust_covariance @ d.T


def hansen_test(first: Step) -> Json:
    """Of the overidentifying restrictions, at the two-step estimates."""
    df = first.moments.z.shape[1] - first.moments.x.shape[1]
    if df == 0:
        return chi2_test("hansen_j", np.nan, df, "there are only as many instruments as terms")
    if first.next is None:
        why_not = "the covariance of the moments is singular, as with many instruments for few entities"
        return chi2_test("hansen_j", np.nan, df, why_not)
    return chi2_test("hansen_j", float(np.sum(first.next.whitened_moments**2)), df)


def serial_correlation_test(step: Step, covariance: Matrix, order: int) -> Json:
    """Arellano and Bond's test that differenced errors `order` periods apart are uncorrelated."""
    equations, u = step.moments.equations, step.residuals
    earlier = equations.differenced_timeline.earlier(order)
    if (earlier < 0).all():
        return t_test(f"ar{order}", np.nan, None, f"no entity has differenced equations at a distance of {order}")
    w = np.zeros(equations.count)
    w[: equations.differenced] = np.where(earlier < 0, 0, u[earlier])
    r, wx = equations.entities.sum(u, w), step.moments.x.T @ w
    variance = r @ r - 2 * wx @ step.response @ (r @ step.contributions) + wx @ covariance @ wx
    statistic = r.sum() / np.sqrt(variance) if variance > 0 else np.nan
    return t_test(f"ar{order}", statistic, None, "its estimated variance is not positive")
