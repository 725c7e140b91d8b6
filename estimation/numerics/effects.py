"""Fixed effects absorbed without dummies.

The set with the most levels is swept out exactly, by its group means. What is left for the other sets is a much smaller
linear system, S a = D'W(y − means), which conjugate gradients solve. Where the sets connect poorly and that goes
slowly, S is formed as a sparse matrix and factored.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from estimation.errors import Problem
from estimation.numerics.arrays import ABSENT, CodeMatrix, Indices, Matrix, OutVector, Vector
from estimation.numerics.groups import Groups, stacked_codes
from estimation.numerics.jit import kernel
from estimation.numerics.semidefinite import Operator, conjugate_gradients, generalized_inverse, preconditioner
from estimation.numerics.threads import parallel_map

TOLERANCE = 1e-10
"""The error left in a demeaned column, relative to its length."""

_ROUNDING = 1e-13
_MOST_ROUNDS = 8
_MOST_DENSE_LEVELS = 5_000
_MOST_SPARSE_ENTRIES = 1e8


@dataclass(eq=False)
class Effects:
    """Sets of fixed effects on the same rows."""

    sets: Sequence[Groups]
    connects_poorly: bool = False
    """Set once plain iterations have proved slow, so that later columns do not try them."""

    @cached_property
    def parameters(self) -> int:
        """The first set's levels, and each later set's less the most components it forms with an earlier one."""
        return sum(
            groups.count - max((int(groups.components(other).max()) + 1 for other in self.sets[:j]), default=0)
            for j, groups in enumerate(self.sets)
        )

    @cached_property
    def largest(self) -> Groups:
        return max(self.sets, key=lambda groups: groups.count)

    @cached_property
    def others(self) -> list[Groups]:
        position = self.sets.index(self.largest)
        return [*self.sets[:position], *self.sets[position + 1 :]]

    @cached_property
    def other_levels(self) -> CodeMatrix:
        """Each row's levels of the other sets, numbered through, with the rows in the order of `arrange`."""
        return self.arrange(stacked_codes(self.others)[0])

    def arrange(self, values: np.ndarray) -> np.ndarray:
        """The rows in the order of the largest set's groups."""
        return values if self.largest.is_sorted else values.take(self.largest.order, axis=0)

    def weighted(self, weights: Vector | None) -> "Projection":
        return Projection(self, weights)


class Projection:
    """The weighted least-squares fit of a column on the effects' dummies."""

    def __init__(self, effects: Effects, weights: Vector | None) -> None:
        self.effects, self.weights = effects, weights
        self.group_weights = self._level_weights(effects.largest)
        self.levels = sum(groups.count for groups in effects.others)
        if self.levels:
            self._level_totals = np.concatenate([self._level_weights(groups) for groups in effects.others])
            self._arranged_weights = ABSENT if weights is None else effects.arrange(weights)
            self._layout = (effects.largest.starts, effects.other_levels, self._arranged_weights, self.group_weights)

    def demean(self, *blocks: Vector | Matrix, tolerance: float = TOLERANCE) -> None:
        """Replace each column, which must be contiguous, by its residuals."""
        self._demean([column for block in blocks for column in np.atleast_2d(block.T)], tolerance)

    def residuals(self, values: Vector, tolerance: float = TOLERANCE) -> Vector:
        left = np.array(values, float)
        self._demean([left], tolerance)
        return left

    def coefficients(self, values: Vector) -> list[Vector]:
        """One solution for the levels of each set. Only their sums over connected levels are identified."""
        effects = self.effects
        solution = self._demean([np.array(values, float)], TOLERANCE)[0]
        found = np.split(solution, np.cumsum([groups.count for groups in effects.others]))[:-1]
        left = values - sum(part[groups.codes] for part, groups in zip(found, effects.others, strict=True))
        found.insert(effects.sets.index(effects.largest), effects.largest.mean(left, self.weights))
        return found

    def leverages(self) -> Vector:
        """The diagonal of the dummies' weighted hat matrix."""
        largest = self.effects.largest
        unweighted = 1 / self.group_weights[largest.codes]
        if self.levels:
            shares, inverse = self.group_shares, self.reduced_inverse
            unweighted[largest.order] += _quadratic_forms(
                largest.starts, self.effects.other_levels, shares.indptr, shares.indices, shares.data, inverse
            )
        return unweighted if self.weights is None else unweighted * self.weights

    @cached_property
    def group_shares(self) -> sparse.csr_array:
        """The weighted mean of each of the other sets' dummies (columns) in each group of the largest set (rows)."""
        dummies, starts = self._weighted_dummies(), self.effects.largest.starts
        totals = sparse.csr_array(
            (dummies.data, dummies.indices, dummies.indptr[starts]), shape=(len(starts) - 1, self.levels), copy=True
        )
        totals.sum_duplicates()
        totals.data /= np.repeat(self.group_weights, np.diff(totals.indptr))
        return totals

    @cached_property
    def reduced(self) -> sparse.csr_array:
        """S: the weighted cross-products of the other sets' dummies, net of the largest set."""
        weighted, shares = self._weighted_dummies(), self.group_shares
        dummies = sparse.csr_array((np.ones(weighted.nnz), weighted.indices, weighted.indptr), shape=weighted.shape)
        totals = sparse.diags_array(self.group_weights) @ shares
        return (dummies.T.tocsr() @ weighted - shares.T.tocsr() @ totals).tocsr()

    @cached_property
    def reduced_inverse(self) -> Matrix:
        """A dense generalized inverse of S."""
        if self.levels > _MOST_DENSE_LEVELS:
            raise Problem(
                "limit_exceeded",
                f"Leverages need the fixed effects beside the largest set to have at most {_MOST_DENSE_LEVELS:,} "
                f'levels, and these have {self.levels:,}. Use the vcov "hc1" or "cluster".',
            )
        return generalized_inverse(self.reduced.toarray(), self._level_totals)

    def _level_weights(self, groups: Groups) -> Vector:
        return groups.sizes.astype(float) if self.weights is None else groups.sum(self.weights)

    def _weighted_dummies(self) -> sparse.csr_array:
        rows, sets = self.effects.other_levels.shape
        values = np.ones(rows * sets) if self.weights is None else np.repeat(self._arranged_weights, sets)
        pointers = np.arange(0, rows * sets + 1, sets, dtype=np.int32 if rows * sets < 2**31 else np.int64)
        return sparse.csr_array((values, self.effects.other_levels.ravel(), pointers), shape=(rows, self.levels))

    def _demean(self, columns: list[Vector], tolerance: float) -> list[Vector]:
        """Demean in place, and give each column's coefficients on the other sets."""
        solutions = [np.zeros(self.levels) for _ in columns]
        pending, numbers = list(range(len(columns))), sum(map(len, columns))
        if not self.levels:
            parallel_map(self._subtract_means, columns, numbers)
            return solutions

        def attempt(product: Operator, approximate_inverse: Operator, patient: bool) -> list[int]:
            def solve(j: int) -> bool:
                return self._solve(columns[j], solutions[j], product, approximate_inverse, tolerance, patient)

            return [
                j for j, solved in zip(pending, parallel_map(solve, pending, 10 * numbers), strict=True) if not solved
            ]

        if not self.effects.connects_poorly:
            pending = attempt(self._product, self._by_level_totals, patient=False)
        if pending:
            self.effects.connects_poorly = True
            if attempt(*self._slow_system, patient=True):
                raise Problem(
                    "not_converged",
                    "The fixed effects could not be absorbed: they connect too poorly, or the weights differ too much.",
                )
        return solutions

    def _subtract_means(self, column: Vector) -> None:
        largest = self.effects.largest
        column -= (largest.sum(column, self.weights) / self.group_weights)[largest.codes]

    def _solve(
        self, column: Vector, solution: Vector, product: Operator, inverse: Operator, tolerance: float, patient: bool
    ) -> bool:
        """Improve `solution` and take what it explains out of the column."""
        values = self.effects.arrange(column)
        target = np.empty(self.levels)
        squares = _sweep(*self._layout, ABSENT, values, target)
        rounding = _ROUNDING**2 * squares

        def enough(explained: float) -> float:
            return max(tolerance**2 * (squares - explained), rounding)

        for _ in range(_MOST_ROUNDS if patient else 1):
            step, solved = conjugate_gradients(product, inverse, target, enough, patient)
            squares = _sweep(*self._layout, step, values, target)
            solution += step
            if solved:
                break
        if values is not column:
            column[self.effects.largest.order] = values
        return solved

    def _product(self, coefficients: Vector) -> Vector:
        return reduced_product(*self._layout, coefficients)

    def _by_level_totals(self, values: Vector) -> Vector:
        return values / self._level_totals

    @cached_property
    def _slow_system(self) -> tuple[Operator, Operator]:
        entries = min(np.square(np.diff(self.group_shares.indptr), dtype=float).sum(), float(self.levels) ** 2)
        if entries > _MOST_SPARSE_ENTRIES:
            return self._product, self._by_level_totals
        # S itself is a difference that rounding spoils, so it only guides the steps; the products stay exact.
        return self._product, preconditioner(self.reduced, self._level_totals)


@kernel
def _sweep(
    starts: Indices,
    levels: CodeMatrix,
    weights: Vector,
    group_weights: Vector,
    coefficients: Vector,
    values: OutVector,
    totals: OutVector,
) -> float:
    """Take the other sets' coefficients, if any are given, and then the group means out of `values`.

    Adds the weighted result up by level into `totals`, and gives its weighted sum of squares.
    """
    totals[:] = 0.0
    squares, sets = 0.0, np.uint64(levels.shape[1])
    for g in range(len(starts) - 1):
        start, stop = np.uint64(starts[g]), np.uint64(starts[g + 1])
        mean = 0.0
        for i in range(start, stop):
            value = values[i]
            for j in range(sets if len(coefficients) else np.uint64(0)):
                value -= coefficients[np.uint32(levels[i, j])]
            values[i] = value
            mean += value * weights[i] if len(weights) else value
        mean /= group_weights[g]
        rest = 0.0  # what rounding leaves of a large mean
        for i in range(start, stop):
            rest += (values[i] - mean) * weights[i] if len(weights) else values[i] - mean
        rest /= group_weights[g]
        for i in range(start, stop):
            value = values[i] - mean - rest
            values[i] = value
            weighted = value * weights[i] if len(weights) else value
            squares += weighted * value
            for j in range(sets):
                totals[np.uint32(levels[i, j])] += weighted
    return squares


@kernel
def reduced_product(
    starts: Indices, levels: CodeMatrix, weights: Vector, group_weights: Vector, coefficients: Vector
) -> Vector:
    """S times the coefficients, in one pass over the rows. Unsigned indices spare numba's test for negative ones."""
    product = np.zeros(len(coefficients))
    fitted = np.empty(np.max(starts[1:] - starts[:-1]))
    sets = np.uint64(levels.shape[1])
    for g in range(len(starts) - 1):
        start, stop = np.uint64(starts[g]), np.uint64(starts[g + 1])
        mean = 0.0
        for i in range(start, stop):
            value = 0.0
            for j in range(sets):
                value += coefficients[np.uint32(levels[i, j])]
            fitted[i - start] = value
            mean += value * weights[i] if len(weights) else value
        mean /= group_weights[g]
        for i in range(start, stop):
            value = (fitted[i - start] - mean) * weights[i] if len(weights) else fitted[i - start] - mean
            for j in range(sets):
                product[np.uint32(levels[i, j])] += value
    return product


@kernel
def _quadratic_forms(
    starts: Indices, levels: CodeMatrix, pointers: Indices, columns: Indices, shares: Vector, inverse: Matrix
) -> Vector:
    """(d − c)'S⁻(d − c) for each row's dummies d, where c is their mean in the row's group."""
    forms, pulled = np.empty(len(levels)), np.zeros(len(inverse))
    for g in range(len(starts) - 1):
        centre = 0.0
        for a in range(pointers[g], pointers[g + 1]):
            total = 0.0
            for b in range(pointers[g], pointers[g + 1]):
                total += inverse[columns[a], columns[b]] * shares[b]
            pulled[columns[a]] = total
            centre += shares[a] * total
        for i in range(starts[g], starts[g + 1]):
            form = centre
            for a in levels[i]:
                form -= 2 * pulled[a]
                for b in levels[i]:
                    form += inverse[a, b]
            forms[i] = form
    return forms
