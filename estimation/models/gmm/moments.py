"""Moment conditions as residuals times instruments. Plain `moments` are residuals whose one instrument is 1."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from estimation.contract.parameters import ParameterSpace
from estimation.errors import Problem, quoted
from estimation.language.rowwise import RowFunction
from estimation.models.gmm.moment_covariance import MomentCovariance, products
from estimation.numerics.arrays import Indices, Mask, Matrix, Vector, side_by_side
from estimation.numerics.linalg.least_squares import independent_columns, triangular_factor
from estimation.numerics.tolerances import NULL_SPACE_LOADING, ROUNDING, TINY
from estimation.regression.gmm import efficient_weight_root

_RANK_DEFICIENT = 1e-10
"""A singular value of the scaled Jacobian below this counts as 0."""

_COLLINEAR_MOMENTS = 1e-8
"""A moment is collinear when the others leave at most this share of it unexplained: S, its square, is then rounding."""

_ILL_CONDITIONED = 1e3
"""With a larger entry in the scaled S^(−½), its inverse keeps fewer than ten digits."""

_SIZE_FLOOR = 1e-6
"""A residual that vanishes is measured against this share of the terms that cancel in it."""

_NEAR_ZERO = 1e-9
"""Scales a probe point towards the origin, where relations that hold only approximately elsewhere show."""


@dataclass(frozen=True, eq=False)
class Linearization:
    """The moments at one point, and the root mean squares that they are measured against."""

    point: Vector
    mean: Vector
    """g, the mean of the moments."""
    jacobian: Matrix
    """D, the Jacobian of g."""
    residual_sizes: Vector
    """For each moment, the root mean square of its residual."""
    slope_sizes: Matrix
    """For each moment, the root mean squares of its residual's derivatives."""

    @cached_property
    def term_sizes(self) -> Vector:
        """The size of the terms that cancel in each residual, which determines its rounding error."""
        return np.nan_to_num(self.slope_sizes) @ np.abs(self.point)

    @cached_property
    def sizes(self) -> Vector:
        """Positive stand-ins for the moments' standard deviations."""
        sizes = self.residual_sizes + _SIZE_FLOOR * self.term_sizes
        return np.where(sizes > 0, sizes, sizes.max() or 1.0)

    def unidentified(self, free: Mask) -> Mask:
        """The free parameters that lie in the null space of D, judged independently of their units."""
        lengths = np.linalg.norm(self.slope_sizes[:, free] / self.sizes[:, None], axis=0)
        scaled = np.nan_to_num(self.jacobian[:, free] / self.sizes[:, None] / lengths, posinf=0, neginf=0)
        _, values, vectors = np.linalg.svd(scaled, full_matrices=False)
        flagged = free.copy()
        flagged[free] = np.linalg.norm(vectors[values < _RANK_DEFICIENT], axis=0) > NULL_SPACE_LOADING
        return flagged


class MomentConditions:
    """The instruments are made orthonormal, which turns the first weight matrix into the identity.

    The argument `names` has one entry for each residual times each instrument. Redundant moments are dropped, and all
    attributes describe those that are `kept`.
    """

    kept: Indices

    def __init__(
        self,
        functions: Sequence[RowFunction],
        instruments: Matrix,
        names: Sequence[str],
        moment_covariance: MomentCovariance,
        space: ParameterSpace,
    ) -> None:
        self.functions, self.moment_covariance, self.n = functions, moment_covariance, len(instruments)
        self._orthonormalize(instruments)
        if len(functions) > 1 or (len(names) > 1 and not functions[0].values(space.start).all()):
            self.kept = self._independent(space)
        self.names = [names[j] for j in self.kept]
        self.dropped = [names[j] for j in np.setdiff1d(np.arange(len(names)), self.kept)]
        if len(functions) == 1 and self.dropped and self.names:  # the instruments coincide where the residual is not 0
            self._orthonormalize(instruments[:, self.kept])

    def residuals(self, point: Vector) -> Matrix:
        return side_by_side(*(function.values(point) for function in self.functions))

    def mean(self, residuals: Matrix) -> Vector:
        return (residuals.T @ self.instruments).ravel()[self.kept] / self.n

    def linearize(self, point: Vector) -> Linearization:
        sums, squares = [], []
        for function in self.functions:
            both = side_by_side(*function.gradients(point))
            sums.append(self.instruments.T @ both)
            squares.append(np.einsum("ij,ij->j", both, both))
        means = np.vstack(sums)[self.kept] / self.n
        sizes = np.sqrt(np.array(squares)[self.kept // self.instruments.shape[1]] / self.n)
        return Linearization(point, means[:, 0], means[:, 1:], sizes[:, 0], sizes[:, 1:])

    def by_residual(self, multipliers: Vector) -> Matrix:
        """A number for each moment, laid out with a row for each residual."""
        every = np.zeros(len(self.functions) * self.instruments.shape[1])
        every[self.kept] = multipliers
        return every.reshape(len(self.functions), -1)

    def curvature(self, point: Vector, multipliers: Vector) -> Matrix:
        """The Hessian of λ′g."""
        total = np.zeros((len(point), len(point)))
        for function, own in zip(self.functions, self.by_residual(multipliers), strict=True):
            if function.derivatives.pairs:
                total += function.expansion(point, self.instruments @ own / self.n)[2]
        return total

    def covariance(self, residuals: Matrix) -> Matrix:
        """S, the covariance of the moments that are kept."""
        return self.moment_covariance.matrix(residuals, self.instruments)[np.ix_(self.kept, self.kept)]

    def whitening(self, residuals: Matrix, covariance: Matrix | None = None) -> Matrix | None:
        """R with R′R = S⁻¹, or None. Nearly collinear moments are first made orthonormal, so S keeps its digits."""
        covariance = self.covariance(residuals) if covariance is None else covariance
        root = efficient_weight_root(covariance)
        is_accurate = root is not None and np.abs(root * np.sqrt(np.diag(covariance))).max() < _ILL_CONDITIONED
        if is_accurate or self.moment_covariance.option.type == "iid" or not np.isfinite(covariance).all():
            return root
        deviations = self.moment_covariance.deviations(residuals, self.instruments)[:, self.kept]
        triangle = triangular_factor(deviations)
        if not (np.abs(np.diag(triangle)) > _COLLINEAR_MOMENTS * np.linalg.norm(triangle, axis=0)).all():
            return None
        rotation = solve_triangular(triangle, np.eye(len(triangle)), check_finite=False)
        root = efficient_weight_root(self.moment_covariance.of_deviations(deviations @ rotation))
        return None if root is None else root @ rotation.T

    def efficient_root(self, at: Linearization) -> Matrix:
        """The root of the efficient weight matrix S⁻¹ at this point. A singular S is refused."""
        covariance = self.covariance(residuals := self.residuals(at.point))
        rounding = np.sqrt(np.diag(covariance)) <= ROUNDING * (at.residual_sizes + at.term_sizes)
        if not rounding.any() and (root := self.whitening(residuals, covariance)) is not None:
            return root
        if not rounding.any():
            rounding = ~(np.abs(np.linalg.eigh(np.nan_to_num(correlations(covariance)))[1][:, 0]) < NULL_SPACE_LOADING)
        raise Problem(
            "not_identified",
            f"The covariance of the moments {quoted(np.array(self.names, object)[rounding])} is singular, so it gives "
            'no weight matrix: they hold exactly or move together. Drop one, or use the estimator "one_step".',
        )

    def summary(self, point: Vector) -> dict[str, object]:
        """The table `moments`, for the instruments as they were written."""
        residuals, written = self.residuals(point), self.instruments @ self._triangle
        return {
            "moment": self.names,
            "mean": (residuals.T @ written).ravel()[self.kept] / self.n,
            "std_dev": np.sqrt(np.maximum(np.diag(self.moment_covariance.matrix(residuals, written)), 0))[self.kept],
        }

    def _orthonormalize(self, instruments: Matrix) -> None:
        self._triangle = triangular_factor(instruments) / np.sqrt(self.n)
        self.instruments = solve_triangular(self._triangle, instruments.T, trans="T", check_finite=False).T
        self.kept = np.arange(len(self.functions) * instruments.shape[1])

    def _independent(self, space: ParameterSpace) -> Indices:
        """The moments that are no fixed combination of earlier ones, judged by values and slopes at several points."""
        factors = []
        for residuals in self._probes(space):
            factors.append(triangular_factor(products(residuals, self.instruments)))
            if len(factors) == 1 and len(independent_columns(factors[0])) == len(self.kept):
                return self.kept
        stack = np.array([factor for factor in factors if factor.any()] or factors)
        for _ in range(3):
            stack /= np.maximum(np.abs(stack).max(axis=(0, 1)), TINY)
            stack /= np.maximum(np.abs(stack).max(axis=(1, 2), keepdims=True), TINY)
        return independent_columns(np.vstack(list(stack)))

    def _probes(self, space: ParameterSpace) -> Iterator[Matrix]:
        """The residuals and their directional derivatives at several points. An exact linear relation holds in all."""
        yield self.residuals(space.start)
        at, random = self.linearize(space.start), np.random.default_rng(0)
        sensitivities = (at.slope_sizes / at.sizes[:, None]).max(axis=0)
        step_sizes = np.where(sensitivities > 0, 1 / sensitivities, np.maximum(np.abs(space.start), 1))
        shares = [random.uniform(0.2, 0.7, len(step_sizes)) * sign for sign in (1, -1, 0.01)]
        moves = [space.start + share * step_sizes for share in shares]
        for point in map(space.box.clip, [*moves, _NEAR_ZERO * moves[0], 0 * step_sizes]):
            direction = step_sizes * random.normal(size=len(step_sizes))
            slopes = side_by_side(*(function.gradients(point)[1] @ direction for function in self.functions))
            yield from (each for each in (self.residuals(point), slopes) if np.isfinite(np.square(each).sum()))


def correlations(covariance: Matrix) -> Matrix:
    deviations = np.sqrt(np.diag(covariance))
    return covariance / np.outer(deviations, deviations)
