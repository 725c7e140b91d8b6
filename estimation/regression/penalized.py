"""The path of penalized fits on a sample, and its error on folds that are held out."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import count

import numpy as np

from estimation.errors import Problem
from estimation.numerics.arrays import Matrix, Vector
from estimation.numerics.elastic_net import effective_parameters, elastic_net_path
from estimation.numerics.groups import Groups
from estimation.numerics.linalg.gram import cross_product
from estimation.numerics.linalg.least_squares import least_squares
from estimation.numerics.moments import centered
from estimation.numerics.threads import over_blocks, parallel_map

_PATH_LENGTH = 100
_CANCELLED = 1e-4
"""Where taking a fold out leaves less than this share of a sum of squares, the rest is computed afresh."""


@dataclass(frozen=True, eq=False)
class Moments:
    """Of some rows of the regressors and, last, the outcome."""

    n: int
    means: Vector
    covariances: Matrix
    rows: Callable[[], Matrix]

    @classmethod
    def of(cls, rows: Matrix) -> "Moments":
        means, deviations = centered(rows)
        return cls(len(rows), means, cross_product(deviations) / len(rows), lambda: rows)

    @cached_property
    def spreads(self) -> Vector:
        return np.sqrt(np.diag(self.covariances))


class PenalizedProblem:
    """`table` holds the regressors and, last, the outcome. It is standardized in place; slopes are in those units."""

    def __init__(self, table: Matrix, alpha: float, standardize: bool) -> None:
        self.table, self.alpha, self.standardize, self.n = table, alpha, standardize, len(table)
        self.means, self.spreads = np.array(parallel_map(_standardize, list(table.T), numbers=table.size)).T
        self.moments = Moments(self.n, np.zeros(table.shape[1]), cross_product(table) / self.n, lambda: table)

    def default_lambdas(self) -> Vector:
        pulls = np.abs(self.moments.covariances[-1, :-1]) * (1 if self.standardize else self.spreads[:-1])
        largest = pulls.max() * self.spreads[-1] / max(self.alpha, 0.001)
        if not largest > 0:
            raise Problem(
                "invalid_values", 'No regressor is correlated with the outcome, so every "lambda" gives zeros.'
            )
        return largest * np.geomspace(1, 1e-4 if self.n > len(pulls) else 0.01, _PATH_LENGTH)

    def slopes(self, lambdas: Vector, moments: Moments) -> Matrix:
        """A row for each λ, fitted to the rows that have these moments."""
        path = np.zeros((len(lambdas), len(self.means) - 1))
        varying, y_spread = np.flatnonzero(moments.spreads[:-1]), moments.spreads[-1]
        if not (len(varying) and y_spread):
            return path
        spreads, positive = moments.spreads[varying], lambdas[lambdas > 0]
        gram = moments.covariances[np.ix_(varying, varying)] / np.outer(spreads, spreads)
        target = moments.covariances[-1, varying] / (spreads * y_spread)
        l1, l2 = self._penalties(positive, moments, varying)
        path[: len(positive), varying] = elastic_net_path(gram, target, l1, l2) * y_spread / spreads
        if len(positive) < len(lambdas):
            path[-1, varying] = _unpenalized(centered(moments.rows())[1], varying)
        return path

    def degrees_of_freedom(self, lambdas: Vector, path: Matrix) -> Vector:
        varying = np.flatnonzero(self.spreads[:-1])
        gram, l2 = (
            self.moments.covariances[np.ix_(varying, varying)],
            self._penalties(lambdas, self.moments, varying)[1],
        )
        return 1 + effective_parameters(gram, path[:, varying], l2)

    def squared_errors(self, rows: Matrix, path: Matrix, means: Vector) -> Vector:
        """The sum over these rows for each λ, in the outcome's own units."""
        weights = np.column_stack([-path, np.ones(len(path))]).T

        def block(part: slice) -> Vector:
            errors = rows[part] @ weights - means @ weights
            return np.einsum("ij,ij->j", errors, errors)

        return np.sum(over_blocks(block, len(rows), 2_048), axis=0) * self.spreads[-1] ** 2

    def cross_validate(self, lambdas: Vector, folds: Groups, done: Callable[[int], None]) -> tuple[Vector, Vector]:
        """The mean squared error on rows held out, and its standard error over the folds."""
        finished = count(1)

        def held_out_error(fold: int) -> Vector:
            rows = self.table.T.take(folds.order[folds.starts[fold] : folds.starts[fold + 1]], axis=1).T
            rest = self._without(rows, lambda: self.table[folds.codes != fold])
            error = self.squared_errors(rows, self.slopes(lambdas, rest), rest.means) / len(rows)
            done(next(finished))
            return error

        errors, shares = (
            np.array(parallel_map(held_out_error, range(folds.count), self.table.size)),
            folds.sizes / self.n,
        )
        mse = shares @ errors
        return mse, np.sqrt(shares @ (errors - mse) ** 2 / (folds.count - 1))

    def in_own_units(self, path: Matrix) -> Matrix:
        """The intercept and the slopes."""
        slopes = path * self.spreads[-1] / np.where(self.spreads[:-1] > 0, self.spreads[:-1], 1)
        return np.column_stack([self.means[-1] - slopes @ self.means[:-1], slopes])

    def _without(self, fold: Matrix, rest: Callable[[], Matrix]) -> Moments:
        n = self.n - len(fold)
        means = -fold.sum(axis=0) / n
        covariances = (self.n * self.moments.covariances - fold.T @ fold) / n - np.outer(means, means)
        if (np.diag(covariances) < _CANCELLED * np.diag(self.moments.covariances)).any():
            return Moments.of(rest())
        return Moments(n, means, covariances, rest)

    def _penalties(self, lambdas: Vector, moments: Moments, varying: np.ndarray) -> tuple[Matrix, Matrix]:
        """The user's λ for columns and an outcome that have variance 1 in these rows."""
        spreads = moments.spreads * self.spreads
        units = np.ones(len(varying)) if self.standardize else 1 / spreads[varying]
        l1, l2 = np.outer(lambdas * self.alpha / spreads[-1], units), np.outer(lambdas * (1 - self.alpha), units**2)
        return np.nan_to_num(l1).clip(max=1e200), np.nan_to_num(l2).clip(max=1e200)


def _standardize(column: Vector) -> tuple[float, float]:
    mean, column[:] = centered(column)
    size = max(column.max(), -column.min())
    if size == 0:
        return mean, 0.0
    if not np.isfinite(size):
        raise Problem("invalid_values", "A term's values are too large to compute with. Rescale its variables.")
    column /= size
    spread = np.sqrt(column @ column / len(column))
    column /= spread
    return mean, size * spread


def _unpenalized(rows: Matrix, varying: np.ndarray) -> Vector:
    solution = least_squares(rows[:, varying], rows[:, -1])
    if len(solution.kept) < len(varying) or len(varying) >= len(rows):
        raise Problem(
            "not_identified",
            'A "lambda" of 0 has no single answer: the terms are collinear or outnumber the rows, in the sample or '
            "once a fold is held out. Use values above 0.",
        )
    return solution.coefficients
