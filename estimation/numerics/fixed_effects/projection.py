"""The projection that absorbs fixed effects without forming their dummies.

The set with the most levels is removed exactly, by subtracting its group means. That leaves a much smaller linear
system for the other sets, S a = D′W(y − means), with S the Schur complement, which conjugate gradients solve. Where the
sets are poorly connected and convergence is slow, S is formed as a sparse matrix and factored as a preconditioner. R:
`fixest::demean`. Stata: `reghdfe`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from scipy import sparse

from estimation.errors import Problem
from estimation.numerics.arrays import ABSENT, CodeMatrix, Matrix, Vector
from estimation.numerics.fixed_effects.kernels import group_means, quadratic_forms, reduced_product, sweep
from estimation.numerics.groups import Groups, stacked_codes
from estimation.numerics.linalg.semidefinite import Operator, conjugate_gradients, generalized_inverse, preconditioner
from estimation.numerics.linalg.sparse_gram import sparse_cross_product
from estimation.numerics.threads import even_runs, parallel_map
from estimation.numerics.tolerances import ROUNDING

TOLERANCE = 1e-10
"""The error left in a demeaned column, relative to its norm."""

_MOST_ROUNDS = 8
MOST_DENSE_LEVELS = 5_000
_MOST_SPARSE_ENTRIES = 1e8
_ROWS_TO_A_PART = 250_000
_LEAST_ROWS_TO_SHARE = 100_000


@dataclass(eq=False)
class FixedEffects:
    """Sets of fixed effects on the same rows."""

    sets: Sequence[Groups]
    is_poorly_connected: bool = False
    """Set once plain iterations have proved slow, so that later columns do not try them."""

    @cached_property
    def parameters(self) -> int:
        """The first set's levels, and each later set's less the most components it forms with an earlier one."""
        return sum(
            groups.count - max((int(groups.components(other).max()) + 1 for other in self.sets[:j]), default=0)
            for j, groups in enumerate(self.sets)
        )

    @property
    def intercept_sets(self) -> Sequence[Groups]:
        """The sets whose levels have intercepts. That is all of them, unless there are varying slopes."""
        return self.sets

    @property
    def slope_parameters(self) -> int:
        return 0

    @cached_property
    def largest(self) -> Groups:
        return max(self.sets, key=lambda groups: groups.count)

    @cached_property
    def others(self) -> list[Groups]:
        position = self.sets.index(self.largest)
        return [*self.sets[:position], *self.sets[position + 1 :]]

    @cached_property
    def levels(self) -> int:
        """The number of levels of all sets but the largest."""
        return sum(groups.count for groups in self.others)

    @cached_property
    def parts(self) -> list[slice]:
        """Runs of the largest set's groups for threads to share, with about as many rows in each."""
        starts, rows = self.largest.starts, len(self.largest.codes)
        count = 1 if rows < _LEAST_ROWS_TO_SHARE else max(2, round(rows / max(_ROWS_TO_A_PART, 16 * self.levels)))
        return even_runs(starts, count)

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

    def __init__(self, effects: FixedEffects, weights: Vector | None) -> None:
        self.effects, self.weights = effects, weights
        self.group_weights = self._level_weights(effects.largest)
        self.levels = effects.levels
        if self.levels:
            self._level_totals = np.concatenate([self._level_weights(groups) for groups in effects.others])
            self._arranged_weights = ABSENT if weights is None else effects.arrange(weights)
            self._other_levels = effects.other_levels

    def demean(self, *blocks: Vector | Matrix, tolerance: float = TOLERANCE) -> list[Vector]:
        """Replace each column, which must be contiguous, by its residuals. Returns their solutions; see `by_set`."""
        return self._demean([column for block in blocks for column in np.atleast_2d(block.T)], tolerance)

    def residuals(self, values: Vector, tolerance: float = TOLERANCE) -> Vector:
        left = np.array(values, float)
        self._demean([left], tolerance)
        return left

    def coefficients(self, values: Vector) -> list[Vector]:
        """One solution for the levels of each set. Only their sums over connected levels are identified."""
        return self.by_set(self._demean([np.array(values, float)], TOLERANCE)[0])

    def by_set(self, solution: Vector) -> list[Vector]:
        """The effects of each set, from a column's solution or from a linear combination of such solutions."""
        effects = self.effects
        *found, largest = np.split(solution, np.cumsum([groups.count for groups in effects.others], dtype=int))
        found.insert(effects.sets.index(effects.largest), largest)
        return found

    def leverages(self) -> Vector:
        """The diagonal of the dummies' weighted hat matrix."""
        largest = self.effects.largest
        unweighted = 1 / self.group_weights[largest.codes]
        if self.levels:
            shares, inverse = self.group_shares, self.reduced_inverse
            unweighted[largest.order] += quadratic_forms(
                largest.starts, self._other_levels, shares.indptr, shares.indices, shares.data, inverse
            )
        return unweighted if self.weights is None else unweighted * self.weights

    @cached_property
    def group_shares(self) -> sparse.csr_array:
        """The weighted mean of each of the other sets' dummies (columns) in each group of the largest set (rows)."""
        starts, weights = self.effects.largest.starts, self._arranged_weights
        means = group_means(starts, self.group_weights, self._other_levels, weights, self.levels)
        return sparse.csr_array(means, shape=(len(starts) - 1, self.levels))

    @cached_property
    def reduced(self) -> sparse.csr_array:
        """S: the weighted cross-products of the other sets' dummies, net of the largest set."""
        between = sparse_cross_product(self.group_shares, self.group_weights)
        return (self._dummy_products() - between).tocsr()

    @cached_property
    def reduced_inverse(self) -> Matrix:
        """A dense generalized inverse of S."""
        if self.levels > MOST_DENSE_LEVELS:
            raise Problem(
                "limit_exceeded",
                f"Leverages need the fixed effects beside the largest set to have at most {MOST_DENSE_LEVELS:,} "
                f'levels, and these have {self.levels:,}. Use the vcov "hc1" or "cluster".',
            )
        return generalized_inverse(self.reduced.toarray(), self._level_totals)

    def _level_weights(self, groups: Groups) -> Vector:
        return groups.sizes.astype(float) if self.weights is None else groups.sum(self.weights)

    def _dummy_products(self) -> sparse.csr_array:
        """D′WD for the dummies D of the other sets: the weight of the rows that have each pair of levels."""
        others = self.effects.others
        blocks: list[list[Any]] = [[None] * len(others) for _ in others]
        for (j, first), (k, second) in combinations(enumerate(others), 2):
            pairs = first.cross(second)
            cells = first.codes[pairs.first_rows], second.codes[pairs.first_rows]
            blocks[j][k] = sparse.coo_array((self._level_weights(pairs), cells), shape=(first.count, second.count))
            blocks[k][j] = blocks[j][k].T
        for j, groups in enumerate(others):
            blocks[j][j] = sparse.diags_array(self._level_weights(groups))
        return sparse.block_array(blocks, format="csr")

    def _demean(self, columns: list[Vector], tolerance: float) -> list[Vector]:
        """Demean in place, and return each column's coefficients: on the other sets, and then on the largest."""
        pending, numbers = list(range(len(columns))), sum(map(len, columns))
        if not self.levels:
            return parallel_map(self._subtract_means, columns, numbers)
        solutions = [np.zeros(self.levels + self.effects.largest.count) for _ in columns]

        def attempt(product: Operator, approximate_inverse: Operator, persist: bool) -> list[int]:
            def solve(j: int) -> bool:
                return self._solve(columns[j], solutions[j], product, approximate_inverse, tolerance, persist)

            return [
                j for j, solved in zip(pending, parallel_map(solve, pending, 10 * numbers), strict=True) if not solved
            ]

        if not self.effects.is_poorly_connected:
            pending = attempt(self._product, self._jacobi_preconditioner, persist=False)
        if pending:
            self.effects.is_poorly_connected = True
            if attempt(*self._preconditioned_system, persist=True):
                raise Problem(
                    "not_converged",
                    "The fixed effects could not be absorbed: they connect too poorly, or the weights differ too much.",
                )
        return solutions

    def _subtract_means(self, column: Vector) -> Vector:
        largest = self.effects.largest
        means = largest.sum(column, self.weights) / self.group_weights
        column -= means[largest.codes]
        return means

    def _solve(
        self, column: Vector, solution: Vector, product: Operator, inverse: Operator, tolerance: float, persist: bool
    ) -> bool:
        """Improve `solution` and take what it explains out of the column."""
        values = self.effects.arrange(column)
        target, squares = self._sweep(np.zeros(self.levels), values, solution)
        rounding = ROUNDING**2 * squares

        def allowed_error(explained: float) -> float:
            return max(tolerance**2 * (squares - explained), rounding)

        for _ in range(_MOST_ROUNDS if persist else 1):
            step, solved = conjugate_gradients(product, inverse, target, allowed_error, persist)
            target, squares = self._sweep(step, values, solution)
            if solved:
                break
        if values is not column:
            column[self.effects.largest.order] = values
        return solved

    def _product(self, coefficients: Vector) -> Vector:
        return np.asarray(sum(self._in_parts(reduced_product, coefficients)))

    def _sweep(self, coefficients: Vector, values: Vector, solution: Vector) -> tuple[Vector, float]:
        """Subtract these effects and then the group means from the values, and add both to the solution."""
        totals, means = zip(*self._in_parts(sweep, coefficients, values), strict=True)
        solution += np.concatenate([coefficients, *means])
        sums = np.asarray(sum(totals))
        return sums[:-1], sums[-1]

    def _in_parts(self, one_pass: Callable[..., Any], *arguments: Any) -> list[Any]:
        effects, weights = self.effects, self._arranged_weights

        def part(groups: slice) -> Any:
            starts = effects.largest.starts[groups.start : groups.stop + 1]
            return one_pass(starts, self.group_weights[groups], self._other_levels, weights, *arguments)

        return parallel_map(part, effects.parts)

    def _jacobi_preconditioner(self, values: Vector) -> Vector:
        return values / self._level_totals

    @cached_property
    def _preconditioned_system(self) -> tuple[Operator, Operator]:
        entries = min(np.square(np.diff(self.group_shares.indptr), dtype=float).sum(), float(self.levels) ** 2)
        if entries > _MOST_SPARSE_ENTRIES:
            return self._product, self._jacobi_preconditioner
        # S itself is a difference that rounding spoils, so it only guides the steps; the products stay exact.
        return self._product, preconditioner(self.reduced, self._level_totals)
