"""The core of the generalized method of moments (Hansen, 1982), shared by `iv`, `dynamic_panel` and `gmm`.

With moments g(b), their covariance S, D = −∂g/∂b′ and a weight matrix W, the estimate minimizes g′Wg. Then

    V = (D′WD)⁻¹ D′W S WD (D′WD)⁻¹
    J = g′S⁻¹g, which is χ² with as many degrees of freedom as there are more moments than parameters

The efficient weight is W = S⁻¹, under which V = (D′S⁻¹D)⁻¹. W is held as a root F with F′F = W, so that every step is a
least-squares problem and D′WD is never formed. g is a sum over rows and S the covariance of that sum.
Stata: `gmm` and `estat overid`.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from estimation.contract.inference import chi2_test
from estimation.contract.result import Json
from estimation.notices import warn
from estimation.numerics.arrays import Matrix, Vector
from estimation.numerics.linalg.least_squares import Solution, least_squares, triangular_factor
from estimation.numerics.tolerances import SINGULAR

_SINGULAR_CONTRIBUTIONS = 1e-11
"""The smallest eigenvalue allowed in the correlation matrix of moments that come from few independent units."""

_OVERIDENTIFICATION_LEVEL = 0.01

SINGULAR_MOMENTS = "the covariance of the moments is singular, as with more instruments than clusters or entities"


def efficient_weight_root(covariance: Matrix, scales: Vector | None = None) -> Matrix | None:
    """F with F′F = S⁻¹, or None where S is not positive definite.

    S is judged after dividing each moment by its scale, by default its standard deviation.
    """
    scales = np.sqrt(np.abs(np.diag(covariance))) if scales is None else scales
    if not (np.isfinite(covariance).all() and scales.all()):
        return None
    values, vectors = np.linalg.eigh(covariance / np.outer(scales, scales))
    return (vectors / np.sqrt(values)).T / scales if values[0] > SINGULAR * values[-1] > 0 else None


def efficient_weight_root_from(contributions: Matrix) -> Matrix | None:
    """The same for S = G′G, where G has a row for each independent unit. QR of G keeps the digits that S would lose."""
    units, moments = contributions.shape
    if moments >= units:
        return None
    triangle = triangular_factor(contributions)
    norms = np.linalg.norm(triangle, axis=0)
    if not norms.all() or np.linalg.svd(triangle / norms, compute_uv=False)[-1] ** 2 < _SINGULAR_CONTRIBUTIONS:
        return None
    return solve_triangular(triangle, np.eye(moments), trans="T")


@dataclass(frozen=True, eq=False)
class LinearGmm:
    """GMM for the linear moments g(b) = `moments` − `jacobian` @ b, under the weight F′F with F = `weight_root`.

    For nonlinear moments, pass their value and minus their derivative at the estimate: b is then the step from there.
    A parameter is left out of `solution.kept` if its column of FD is collinear, up to its entry of `floors`.
    """

    jacobian: Matrix
    moments: Vector
    weight_root: Matrix
    floors: Vector | None = None

    @cached_property
    def solution(self) -> Solution:
        return least_squares(self.weight_root @ self.jacobian, self.weight_root @ self.moments, self.floors)

    @property
    def coefficients(self) -> Vector:
        """b = (D′WD)⁻¹D′W g(0)."""
        return self.solution.coefficients

    @property
    def bread(self) -> Matrix:
        """B with BB′ = (D′WD)⁻¹, which is the covariance under the efficient weight."""
        return self.solution.r_inverse

    @cached_property
    def score_loadings(self) -> Matrix:
        """WDB. A row's moments times this matrix are its score, which goes with `bread` in a sandwich."""
        return self.weight_root.T @ (self.weight_root @ self.jacobian[:, self.solution.kept] @ self.bread)

    @cached_property
    def sensitivity(self) -> Matrix:
        """M = (D′WD)⁻¹D′W, the derivative of the estimates by the moments. Under any weight V = MSM′."""
        return self.bread @ self.score_loadings.T

    @property
    def weighted_moments(self) -> Vector:
        """Fg at the estimate. Its squared norm is the objective."""
        return self.weight_root @ (self.moments - self.jacobian[:, self.solution.kept] @ self.coefficients)


def hansen_j(weighted_moments: Vector | None, df: int, why_not: str = SINGULAR_MOMENTS) -> Json:
    """Hansen's test of the overidentifying restrictions, from Fg under the efficient weight, or None without one."""
    statistic = np.nan if weighted_moments is None else float(weighted_moments @ weighted_moments)
    return chi2_test("hansen_j", statistic, df, why_not)


def warn_if_rejected(test: Json) -> None:
    """Warn where a test of the overidentifying restrictions clearly rejects them."""
    if test["p_value"] < _OVERIDENTIFICATION_LEVEL:
        warn(
            "instruments_rejected",
            f'The test "{test["name"]}" rejects that all instruments are valid (p = {test["p_value"]:.2g}). Some are '
            "correlated with the error, or the effect differs between the units that they move.",
        )
