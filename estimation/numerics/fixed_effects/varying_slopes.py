"""Varying slopes: absorbed effects that include a coefficient on some variable for each level (Bergé, 2018).

A block holds all that one grouping absorbs, such as an intercept and a trend for each firm. The block with the most
parameters is removed exactly, by a small regression within each level. Conjugate gradients solve for the other blocks,
preconditioned by those same regressions. R: `fixest::feols(y ~ x | firm[t])`. Stata: `reghdfe, absorb(firm##c.t)`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NoReturn

import numpy as np
from scipy import sparse

from estimation.errors import Problem
from estimation.numerics.arrays import ABSENT, CodeMatrix, Codes, Cube, Indices, Mask, Matrix, OutVector, Vector
from estimation.numerics.fixed_effects.projection import MOST_DENSE_LEVELS, FixedEffects, Projection
from estimation.numerics.groups import Groups
from estimation.numerics.jit import kernel
from estimation.numerics.linalg.semidefinite import Operator, conjugate_gradients, generalized_inverse, preconditioner
from estimation.numerics.threads import parallel_map, row_blocks
from estimation.numerics.tolerances import COLLINEAR, ROUNDING, SINGULAR

_SHIFT_TOLERANCE = 1e-8
"""Predictions take shifts below 1e-5 for 0, so fewer digits are needed than in a fit."""
_MOST_RESTARTS = 8
_MOST_SPARSE_ENTRIES = 1e8


@dataclass(frozen=True, eq=False)
class Block:
    """Within each level, the columns are a constant if `has_intercept`, and then the rows of `basis`.

    The basis is the slopes' variables made orthogonal within levels, so that a trend in calendar years loses no digits.
    A variable that the earlier columns explain within a level is 0 there.
    """

    groups: Groups
    has_intercept: bool
    basis: Matrix
    to_slopes: Cube
    """For each level, the matrix that turns coefficients on those columns into the intercept and the slopes."""

    @classmethod
    def of(cls, groups: Groups, has_intercept: bool, variables: Sequence[Vector]) -> "Block":
        """By modified Gram-Schmidt in all levels at once."""
        basis, first = np.array(variables, float).reshape(-1, len(groups.codes)), int(has_intercept)
        to_slopes = np.tile(np.eye(first + len(basis)), (groups.count, 1, 1))
        for j, column in enumerate(basis):
            floors = COLLINEAR**2 * groups.sum(column, column)
            for i in range(first + j):
                earlier = None if i < first else basis[i - first]
                shares = groups.sum(column, earlier) / groups.sizes
                column -= shares[groups.codes] if earlier is None else shares[groups.codes] * earlier
                to_slopes[:, :, first + j] -= shares[:, None] * to_slopes[:, :, i]
            squares = groups.sum(column, column)
            scales = np.sqrt(groups.sizes / np.where(squares > floors, squares, np.inf))
            column *= scales[groups.codes]
            to_slopes[:, :, first + j] *= scales[:, None]
        return cls(groups, has_intercept, basis, to_slopes)

    @property
    def width(self) -> int:
        return int(self.has_intercept) + len(self.basis)

    @property
    def size(self) -> int:
        return self.groups.count * self.width

    def totals(self, values: Vector, weights: Vector | None) -> Matrix:
        """D′Wv, with a row for each level."""
        layout = self.groups.codes, self.basis, self.groups.count, self.width
        return _totals(*layout, values, ABSENT if weights is None else weights)

    def add_to(self, values: Vector, coefficients: Matrix) -> None:
        """values += Dc."""
        _add_fitted(self.groups.codes, self.basis, coefficients, values)

    def grams(self, weights: Vector | None) -> Cube:
        """D′WD for each level."""
        grams = np.empty((self.groups.count, self.width, self.width))
        for j, column in enumerate(self.basis, self.has_intercept):
            grams[:, j] = grams[:, :, j] = self.totals(column, weights)
        if self.has_intercept:
            grams[:, 0, 0] = self.groups.sizes if weights is None else self.groups.sum(weights)
        return grams

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """D."""
        rows, places = len(self.groups.codes), self.width * self.groups.codes[:, None] + np.arange(self.width)
        values = np.column_stack([*[np.ones(rows)] * self.has_intercept, *self.basis])
        return sparse.csr_array((values.ravel(), places.ravel(), self.width * np.arange(rows + 1)), (rows, self.size))


class VaryingSlopes(FixedEffects):
    """Fixed effects with slopes. `sets` lists every grouping, including those that have only slopes."""

    def __init__(self, intercepts: Sequence[Groups], slopes: Sequence[tuple[Groups, Vector]]) -> None:
        super().__init__(list(dict.fromkeys([*intercepts, *(groups for groups, _ in slopes)])))
        self._intercepts, self.slopes = FixedEffects(intercepts), slopes
        blocks = [
            Block.of(groups, groups in intercepts, [values for owner, values in slopes if owner is groups])
            for groups in self.sets
        ]
        self.blocks = sorted(blocks, key=lambda block: -block.size)

    @property
    def intercept_sets(self) -> Sequence[Groups]:
        return self._intercepts.sets

    @property
    def parameter_sets(self) -> list[Groups]:
        """The grouping of each set of intercepts, and then of each slope."""
        return [*self.intercept_sets, *(groups for groups, _ in self.slopes)]

    @property
    def slope_parameters(self) -> int:
        return sum(groups.count for groups, _ in self.slopes)

    @cached_property
    def parameters(self) -> int:
        """As in fixest, a slope counts for every level, even one in which its variable is constant."""
        return self._intercepts.parameters + self.slope_parameters

    @cached_property
    def largest(self) -> Groups:
        return self.blocks[0].groups

    @cached_property
    def arranged_blocks(self) -> tuple[Matrix, CodeMatrix, Matrix]:
        """With the rows in the order of `arrange`: the first block's basis, and the columns of the other blocks.

        Those are given by each row's position among the coefficients, for the intercepts and then for the slopes, and
        by the slopes' bases.
        """
        intercepts: list[Codes] = []
        slopes: list[Codes] = []
        offset = 0
        for block in self.blocks[1:]:
            places = [self.arrange(block.groups.codes) * block.width + offset + j for j in range(block.width)]
            intercepts, slopes = intercepts + places[: block.has_intercept], slopes + places[block.has_intercept :]
            offset += block.size
        first, others = self.blocks[0].basis, np.vstack([block.basis for block in self.blocks[1:]])
        if not self.largest.is_sorted:
            first, others = (each.take(self.largest.order, axis=1) for each in (first, others))
        return first, np.array(intercepts + slopes), others

    def weighted(self, weights: Vector | None) -> "SlopeProjection":
        return SlopeProjection(self, weights)

    def in_formula_order(self, coefficients: Sequence[Matrix]) -> list[Vector]:
        """From each block's coefficients on its basis: the intercepts of each set, and then each slope."""
        columns = {
            block.groups: iter(np.einsum("gij,gj->ig", block.to_slopes, own))
            for block, own in zip(self.blocks, coefficients, strict=True)
        }
        return [next(columns[groups]) for groups in self.parameter_sets]

    def unidentified_shifts(self) -> list[Vector] | None:
        """A change of the intercepts and slopes that no fitted row can show: the error in recovering random ones."""
        if len(self.blocks) == 1 and self.blocks[0].to_slopes.any(axis=1).all():
            return None
        random = np.random.default_rng(0)
        variables = [np.ones(1)] * len(self.intercept_sets) + [values for _, values in self.slopes]
        scales = [np.std(values) or np.abs(values).max() or 1 for values in variables]
        drawn = [random.normal(size=groups.count) / s for groups, s in zip(self.parameter_sets, scales, strict=True)]
        sums = sum(c[groups.codes] * v for c, groups, v in zip(drawn, self.parameter_sets, variables, strict=True))
        projection = self.weighted(None)
        found = projection.by_set(projection.demean(np.asarray(sums), tolerance=_SHIFT_TOLERANCE)[0])
        return [own - c for own, c in zip(found, drawn, strict=True)]


class SlopeProjection(Projection):
    """The weighted least-squares fit of a column on the blocks. A solution holds their coefficients end to end."""

    effects: VaryingSlopes

    def __init__(self, effects: VaryingSlopes, weights: Vector | None) -> None:
        self.effects, self.weights = effects, weights
        self._first, *self._others = effects.blocks
        self.levels = sum(block.size for block in self._others)
        self._arranged_weights = ABSENT if weights is None or not self._others else effects.arrange(weights)
        self._grams = parallel_map(lambda block: block.grams(weights), effects.blocks)
        self._inverses = [_generalized_inverses(grams, SINGULAR) for grams in self._grams]

    def by_set(self, solution: Vector) -> list[Vector]:
        return self.effects.in_formula_order(_split(solution, self.effects.blocks))

    def step(self, scores: Vector, share: float, negligible: float, out: Vector) -> None:
        """As `EffectSteps.step`: set `out` to Da, where D′HDa = D′scores."""
        assert self.weights is not None
        out[:] = 0
        own = _times(self._inverses[0], self._first.totals(scores, None))
        self._first.add_to(out, own)
        if self._others:
            target = self._other_totals(scores - self.weights * out, None)
            allowed = max(share * float(target @ self._block_jacobi(target)), negligible)
            change = self._other_fitted(self._solve_others(target, lambda _: allowed)[0])
            self._remove_first(change)
            out += change

    def leverages(self) -> Vector:
        first = self._first.matrix
        inverse = _block_diagonal(self._inverses[0])
        unweighted = ((first @ inverse) * first).sum(axis=1)
        if self._others:
            if self.levels > MOST_DENSE_LEVELS:
                raise Problem(
                    "limit_exceeded",
                    f"Leverages need the effects beside the largest set to have at most {MOST_DENSE_LEVELS:,} "
                    f'parameters, and these have {self.levels:,}. Use the vcov "hc1" or "cluster".',
                )
            others, shares, reduced, scale = self._sparse_system
            dense = generalized_inverse(reduced.toarray(), scale)
            for rows in row_blocks(len(unweighted), 1 + 2**22 // self.levels):
                net = others[rows] - first[rows] @ shares
                unweighted[rows] += (net * (net @ dense)).sum(axis=1)
        return np.asarray(unweighted if self.weights is None else unweighted * self.weights)

    def random_fit(self, random: np.random.Generator) -> Vector:
        """Dc, for random values of those coefficients c that each level's own rows determine."""
        values = np.zeros(len(self._first.groups.codes))
        for block, inverses in zip(self.effects.blocks, self._inverses, strict=True):
            block.add_to(values, random.normal(size=inverses.shape[:2]) * inverses.any(axis=2))
        return values

    def undetermined_directions(self, rows: Mask) -> sparse.csr_array:
        """In these rows, a column Dc for each direction c within a level that its weighted rows leave undetermined."""
        columns = []
        for block, grams, inverses in zip(self.effects.blocks, self._grams, self._inverses, strict=True):
            directions = _block_diagonal(np.eye(block.width) - inverses @ grams).tocsc()
            columns.append(block.matrix[rows] @ directions[:, ~inverses.any(axis=2).ravel()])
        found = sparse.hstack(columns, format="csr")
        found.data[np.abs(found.data) < np.sqrt(SINGULAR)] = 0
        found.eliminate_zeros()
        return found

    def _unsupported(self) -> NoReturn:
        raise Problem(
            "invalid_request",
            "With varying slopes this needs every absorbed set to be nested in the clusters. Write the other sets as "
            'regressors, with C(), or use the vcov "cluster".',
        )

    group_weights = group_shares = reduced_inverse = property(_unsupported)

    def _demean(self, columns: list[Vector], tolerance: float) -> list[Vector]:
        return parallel_map(lambda column: self._demean_one(column, tolerance), columns, 10 * sum(map(len, columns)))

    def _demean_one(self, column: Vector, tolerance: float) -> Vector:
        own, others = self._remove_first(column), np.zeros(self.levels)
        if not self._others:
            return own.ravel()
        squares = self._squares(column)
        rounding = ROUNDING**2 * squares

        def allowed_error(explained: float) -> float:
            return max(tolerance**2 * (squares - explained), rounding)

        for _ in range(_MOST_RESTARTS):
            step, is_solved = self._solve_others(self._other_totals(column, self.weights), allowed_error)
            column -= self._other_fitted(step)
            own, others = own + self._remove_first(column), others + step
            if is_solved:
                return np.concatenate([own.ravel(), others])
            squares = self._squares(column)
        raise Problem("not_converged", "The varying slopes could not be absorbed: the sets are nearly collinear.")

    def _solve_others(self, target: Vector, allowed_error: Callable[[float], float]) -> tuple[Vector, bool]:
        """Solve S a = target, with a factored S once plain iterations have proved slow."""
        if not self.effects.is_poorly_connected:
            solution, is_solved = conjugate_gradients(self._product, self._block_jacobi, target, allowed_error, False)
            if is_solved:
                return solution, True
        self.effects.is_poorly_connected = True
        return conjugate_gradients(self._product, self._preconditioner, target, allowed_error, True)

    def _product(self, coefficients: Vector) -> Vector:
        """Sa: the other blocks' totals of what the first block leaves of their fit."""
        effects = self.effects

        def part(levels: slice) -> Vector:
            starts, inverses = effects.largest.starts[levels.start : levels.stop + 1], self._inverses[0][levels]
            return _reduced_product(starts, inverses, *effects.arranged_blocks, self._arranged_weights, coefficients)

        return np.asarray(sum(parallel_map(part, effects.parts)))

    def _remove_first(self, values: Vector) -> Matrix:
        """Subtract the fit on the first block in place, and return its coefficients."""
        coefficients = _times(self._inverses[0], self._first.totals(values, self.weights))
        self._first.add_to(values, -coefficients)
        return coefficients

    def _other_fitted(self, coefficients: Vector) -> Vector:
        values = np.zeros(len(self._first.groups.codes))
        for block, own in zip(self._others, _split(coefficients, self._others), strict=True):
            block.add_to(values, own)
        return values

    def _other_totals(self, values: Vector, weights: Vector | None) -> Vector:
        return np.concatenate([block.totals(values, weights).ravel() for block in self._others])

    def _block_jacobi(self, totals: Vector) -> Vector:
        pairs = zip(self._inverses[1:], _split(totals, self._others), strict=True)
        return np.concatenate([_times(inverses, own).ravel() for inverses, own in pairs])

    def _squares(self, values: Vector) -> float:
        return float(values @ (values if self.weights is None else values * self.weights))

    @cached_property
    def _sparse_system(self) -> tuple[sparse.csr_array, sparse.csr_array, sparse.csr_array, Vector]:
        """The other blocks' D, its coefficients on the first block, S, and the diagonal of D′WD with 1 for 0."""
        others = sparse.hstack([block.matrix for block in self._others], format="csr")
        weighted = others if self.weights is None else sparse.diags_array(self.weights) @ others
        crossed, gram = (self._first.matrix.T @ weighted).tocsr(), others.T @ weighted
        shares = _block_diagonal(self._inverses[0]) @ crossed
        return others, shares, (gram - crossed.T @ shares).tocsr(), np.where(gram.diagonal() > 0, gram.diagonal(), 1)

    @cached_property
    def _preconditioner(self) -> Operator:
        rows_together = float(np.square(self._first.groups.sizes, dtype=float).sum())
        entries = rows_together * sum(block.width for block in self._others) ** 2
        if min(entries, float(self.levels) ** 2) > _MOST_SPARSE_ENTRIES:
            return self._block_jacobi
        return preconditioner(*self._sparse_system[2:])


def _split(coefficients: Vector, blocks: Sequence[Block]) -> list[Matrix]:
    pieces = np.split(coefficients, np.cumsum([block.size for block in blocks])[:-1])
    return [piece.reshape(-1, block.width) for piece, block in zip(pieces, blocks, strict=True)]


def _block_diagonal(blocks: Cube) -> sparse.csr_array:
    return sparse.bsr_array((blocks, np.arange(len(blocks)), np.arange(len(blocks) + 1))).tocsr()


@kernel
def _totals(codes: Codes, basis: Matrix, count: int, width: int, values: Vector, weights: Vector) -> Matrix:
    totals, first = np.zeros((count, width)), width - len(basis)
    for i in range(len(codes)):
        level, value = np.uint32(codes[i]), values[i] * weights[i] if len(weights) else values[i]
        if first:
            totals[level, 0] += value
        for j in range(len(basis)):
            totals[level, np.uint32(first + j)] += value * basis[j, i]
    return totals


@kernel
def _add_fitted(codes: Codes, basis: Matrix, coefficients: Matrix, values: OutVector) -> None:
    first = coefficients.shape[1] - len(basis)
    for i in range(len(codes)):
        level = np.uint32(codes[i])
        fitted = coefficients[level, 0] if first else 0.0
        for j in range(len(basis)):
            fitted += coefficients[level, np.uint32(first + j)] * basis[j, i]
        values[i] += fitted


@kernel
def _reduced_product(
    starts: Indices,
    inverses: Cube,
    basis: Matrix,
    places: CodeMatrix,
    loadings: Matrix,
    weights: Vector,
    coefficients: Vector,
) -> Vector:
    """For the rows of some levels of the first block. Unsigned indices spare numba's test for negative ones."""
    low, high, width = starts[0], starts[-1], inverses.shape[1]
    values, product, totals = np.zeros(high - low), np.zeros(len(coefficients)), np.empty(width)
    constants, first, w = len(places) - len(loadings), width - len(basis), weights[low:high]
    for j in range(len(places)):
        own, factors = places[j, low:high], loadings[j - constants, low:high] if j >= constants else values[:0]
        for i in range(len(values)):
            values[i] += coefficients[np.uint32(own[i])] * (factors[i] if len(factors) else 1.0)
    for g in range(len(inverses)):
        start, stop, shift = np.uint64(starts[g] - low), np.uint64(starts[g + 1] - low), np.uint64(low)
        for j in range(width):
            total, row = 0.0, np.uint64(j - first)
            for i in range(start, stop):
                total += values[i] * (w[i] if len(w) else 1.0) * (basis[row, shift + i] if j >= first else 1.0)
            totals[j] = total
        for j in range(width):
            slope, row = 0.0, np.uint64(j - first)
            for k in range(width):
                slope += inverses[g, j, k] * totals[k]
            for i in range(start, stop):
                values[i] -= slope * (basis[row, shift + i] if j >= first else 1.0)
    for i in range(len(w)):
        values[i] *= w[i]
    for j in range(len(places)):
        own, factors = places[j, low:high], loadings[j - constants, low:high] if j >= constants else values[:0]
        for i in range(len(values)):
            product[np.uint32(own[i])] += values[i] * (factors[i] if len(factors) else 1.0)
    return product


@kernel
def _times(matrices: Cube, vectors: Matrix) -> Matrix:
    products = np.zeros(vectors.shape)
    for g in range(len(vectors)):
        for i in range(vectors.shape[1]):
            for j in range(vectors.shape[1]):
                products[g, i] += matrices[g, i, j] * vectors[g, j]
    return products


@kernel
def _generalized_inverses(grams: Cube, tolerance: float) -> Cube:
    """By Gram-Schmidt in the inner product of each matrix. A collinear column gets a row and a column of zeros."""
    width = grams.shape[1]
    inverses, direction = np.zeros(grams.shape), np.empty(width)
    for g in range(len(grams)):
        largest = 0.0
        for j in range(width):
            largest = max(largest, grams[g, j, j])
        for j in range(width):
            pivot = grams[g, j, j]
            for i in range(j):
                direction[i] = 0.0
                for k in range(j):
                    direction[i] -= inverses[g, i, k] * grams[g, k, j]
                pivot += direction[i] * grams[g, i, j]
            direction[j] = 1.0
            if pivot > tolerance * largest:
                for i in range(j + 1):
                    for k in range(j + 1):
                        inverses[g, i, k] += direction[i] * direction[k] / pivot
    return inverses
