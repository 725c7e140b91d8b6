"""The elastic net (Zou and Hastie, 2005) along a path of penalties, and its cross-validation.

    minimize RSS/(2n) + λ (α Σ|βⱼ| + (1 − α)/2 Σ βⱼ²)

α = 1 gives the lasso (Tibshirani, 1996) and α = 0 ridge regression (Hoerl and Kennard, 1970). The solver needs only
means and covariances, so a fold is held out by subtracting its cross-products. R: `glmnet::cv.glmnet`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import count

import numpy as np

from estimation.contract.parts import random_stream
from estimation.errors import Problem
from estimation.numerics.arrays import Matrix, Vector
from estimation.numerics.elastic_net import effective_parameters, elastic_net_path
from estimation.numerics.groups import Groups
from estimation.numerics.linalg.gram import cross_product
from estimation.numerics.linalg.least_squares import least_squares
from estimation.numerics.moments import centered
from estimation.numerics.threads import over_blocks, parallel_map

_PATH_LENGTH = 100
_PATH_END, _PATH_END_IF_WIDE = 1e-4, 0.01
"""The smallest default λ as a share of the largest, as in glmnet. With more columns than rows the path stops sooner."""
_SMALLEST_ALPHA = 0.001
"""No finite λ makes ridge slopes 0, so its path starts where that of this α would, as in glmnet."""
_LARGEST_PENALTY = 1e200
"""A penalty this large already gives a slope of 0, and products with it do not overflow."""
_CANCELLED = 1e-4
"""Where subtracting a fold leaves less than this share of a sum of squares, the rest is computed from its rows."""


@dataclass(frozen=True, eq=False)
class SampleMoments:
    """The means and covariances of the regressors and, last, the outcome, in the rows that `rows()` returns."""

    n: int
    means: Vector
    covariances: Matrix
    rows: Callable[[], Matrix]

    @classmethod
    def of(cls, rows: Matrix) -> "SampleMoments":
        means, deviations = centered(rows)
        return cls(len(rows), means, cross_product(deviations) / len(rows), lambda: rows)

    @cached_property
    def std_devs(self) -> Vector:
        return np.sqrt(np.diag(self.covariances))


class PenalizedProblem:
    """`table` holds the regressors and, last, the outcome. It is standardized in place; slopes are in those units."""

    def __init__(self, table: Matrix, alpha: float, standardize: bool) -> None:
        self.table, self.alpha, self.standardize, self.n = table, alpha, standardize, len(table)
        self.means, self.std_devs = np.array(parallel_map(_standardize, list(table.T), numbers=table.size)).T
        self.moments = SampleMoments(self.n, np.zeros(table.shape[1]), cross_product(table) / self.n, lambda: table)

    def default_lambdas(self) -> Vector:
        """A geometric sequence that starts at the smallest λ at which every slope is 0."""
        gradients = np.abs(self.moments.covariances[-1, :-1]) * (1 if self.standardize else self.std_devs[:-1])
        largest = gradients.max() * self.std_devs[-1] / max(self.alpha, _SMALLEST_ALPHA)
        if not largest > 0:
            raise Problem(
                "invalid_values", 'No regressor is correlated with the outcome, so every "lambda" gives zeros.'
            )
        return largest * np.geomspace(1, _PATH_END if self.n > len(gradients) else _PATH_END_IF_WIDE, _PATH_LENGTH)

    def slopes(self, lambdas: Vector, moments: SampleMoments) -> Matrix:
        """The slopes, a row for each λ in descending order, fitted to the rows that have these moments."""
        path = np.zeros((len(lambdas), len(self.means) - 1))
        varying, y_std_dev = np.flatnonzero(moments.std_devs[:-1]), moments.std_devs[-1]
        if not (len(varying) and y_std_dev):
            return path
        std_devs, positive = moments.std_devs[varying], lambdas[lambdas > 0]
        gram = moments.covariances[np.ix_(varying, varying)] / np.outer(std_devs, std_devs)
        target = moments.covariances[-1, varying] / (std_devs * y_std_dev)
        l1, l2 = self._penalties(positive, moments, varying)
        path[: len(positive), varying] = elastic_net_path(gram, target, l1, l2) * y_std_dev / std_devs
        if len(positive) < len(lambdas):
            path[-1, varying] = _unpenalized(centered(moments.rows())[1], varying)
        return path

    def degrees_of_freedom(self, lambdas: Vector, path: Matrix) -> Vector:
        """The effective number of parameters at each λ, counting the intercept."""
        varying = np.flatnonzero(self.std_devs[:-1])
        gram, l2 = (
            self.moments.covariances[np.ix_(varying, varying)],
            self._penalties(lambdas, self.moments, varying)[1],
        )
        return 1 + effective_parameters(gram, path[:, varying], l2)

    def squared_errors(self, rows: Matrix, path: Matrix, means: Vector) -> Vector:
        """The sum of squared prediction errors over these rows for each λ, in the outcome's original units."""
        weights = np.column_stack([-path, np.ones(len(path))]).T

        def block(part: slice) -> Vector:
            errors = rows[part] @ weights - means @ weights
            return np.einsum("ij,ij->j", errors, errors)

        return np.sum(over_blocks(block, len(rows), 2_048), axis=0) * self.std_devs[-1] ** 2

    def cross_validate(self, lambdas: Vector, folds: Groups, done: Callable[[int], None]) -> tuple[Vector, Vector]:
        """The mean squared error on rows held out, and its standard error over the folds."""
        finished = count(1)

        def held_out_error(fold: int) -> Vector:
            rows = self.table.T.take(folds.order[folds.starts[fold] : folds.starts[fold + 1]], axis=1).T
            rest = self._training_moments(rows, lambda: self.table[folds.codes != fold])
            error = self.squared_errors(rows, self.slopes(lambdas, rest), rest.means) / len(rows)
            done(next(finished))
            return error

        errors, shares = (
            np.array(parallel_map(held_out_error, range(folds.count), self.table.size)),
            folds.sizes / self.n,
        )
        mse = shares @ errors
        return mse, np.sqrt(shares @ (errors - mse) ** 2 / (folds.count - 1))

    def in_original_units(self, path: Matrix) -> Matrix:
        """The intercept and the slopes for the columns as they were before standardizing, a row for each λ."""
        slopes = path * self.std_devs[-1] / np.where(self.std_devs[:-1] > 0, self.std_devs[:-1], 1)
        return np.column_stack([self.means[-1] - slopes @ self.means[:-1], slopes])

    def _training_moments(self, fold: Matrix, rest: Callable[[], Matrix]) -> SampleMoments:
        n = self.n - len(fold)
        means = -fold.sum(axis=0) / n
        covariances = (self.n * self.moments.covariances - fold.T @ fold) / n - np.outer(means, means)
        if (np.diag(covariances) < _CANCELLED * np.diag(self.moments.covariances)).any():
            return SampleMoments.of(rest())
        return SampleMoments(n, means, covariances, rest)

    def _penalties(self, lambdas: Vector, moments: SampleMoments, varying: np.ndarray) -> tuple[Matrix, Matrix]:
        """The L1 and L2 penalties that equal the user's λ once these rows are scaled to variance 1."""
        std_devs = moments.std_devs * self.std_devs
        units = np.ones(len(varying)) if self.standardize else 1 / std_devs[varying]
        l1, l2 = np.outer(lambdas * self.alpha / std_devs[-1], units), np.outer(lambdas * (1 - self.alpha), units**2)
        return np.nan_to_num(l1).clip(max=_LARGEST_PENALTY), np.nan_to_num(l2).clip(max=_LARGEST_PENALTY)


def random_folds(rows: int, folds: int, seed: int) -> Groups:
    """Folds whose sizes differ by at most one row."""
    if folds > rows:
        raise Problem("too_few_observations", f'{rows:,} rows cannot fill {folds:,} folds. Lower "folds".')
    return Groups.of(random_stream(seed).permutation(rows) % folds)


def _standardize(column: Vector) -> tuple[float, float]:
    """Standardize the column in place, and return its mean and standard deviation."""
    mean, column[:] = centered(column)
    size = max(column.max(), -column.min())
    if size == 0:
        return mean, 0.0
    if not np.isfinite(size):
        raise Problem("invalid_values", "A term's values are too large to compute with. Rescale its variables.")
    column /= size
    std_dev = np.sqrt(column @ column / len(column))
    column /= std_dev
    return mean, size * std_dev


def _unpenalized(rows: Matrix, varying: np.ndarray) -> Vector:
    solution = least_squares(rows[:, varying], rows[:, -1])
    if len(solution.kept) < len(varying) or len(varying) >= len(rows):
        raise Problem(
            "not_identified",
            'A "lambda" of 0 has no single answer: the terms are collinear or outnumber the rows, in the sample or '
            "once a fold is held out. Use values above 0.",
        )
    return solution.coefficients
