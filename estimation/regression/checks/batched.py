"""The checks for many groups of `by` at once, where there is no index, no fixed effect and no clustering.

They give each group the warnings that `check_inference` would. A group that a rarer check may concern is fitted alone.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import compress

import numpy as np

from estimation.contract.groups.batch import Batch
from estimation.contract.request import DataRequest
from estimation.design.matrix import Design
from estimation.language.formula import Formula
from estimation.numerics.arrays import ABSENT, Cube, Indices, Mask, Matrix, OutMatrix, Vector
from estimation.numerics.jit import vector_kernel
from estimation.numerics.threads import parallel_map, row_blocks
from estimation.regression.checks.checked_fit import MOST_ROWS, MOST_TERMS
from estimation.regression.checks.identifiers import FEWEST_CATEGORY_LEVELS
from estimation.regression.checks.independent_rows import (
    RowSums,
    has_high_leverage,
    is_heteroskedastic,
    warn_heteroskedasticity,
    warn_high_leverage,
)
from estimation.regression.checks.lagged_outcome import written_lags
from estimation.regression.checks.time_series import (
    FEWEST_TRENDING_ROWS,
    TREND_Z,
    TRENDING,
    is_serially_correlated,
    warn_serial_correlation,
)

_SUMS = 6


def can_check_together(request: DataRequest, formula: Formula, batch: Batch, design: Design) -> Mask:
    """The groups to which only the checks of this module apply."""
    has_many_levels = any(len(levels) >= FEWEST_CATEGORY_LEVELS for levels in design.levels.values())
    is_plain = not (has_many_levels or len(design.regressors) > MOST_TERMS or written_lags(formula, request.columns))
    return (batch.sizes <= MOST_ROWS) & is_plain


def may_omit_trend(batch: Batch, q: Matrix, residuals: Vector) -> Mask:
    """The groups that meet the necessary conditions of `omitted_trend`, from Q and the OLS residuals."""
    n = batch.sizes.astype(float)
    if n.max() < FEWEST_TRENDING_ROWS or batch.sample.weights is not None:
        return np.zeros(batch.count, bool)
    trend = np.arange(len(residuals)) - batch.repeat(batch.starts[:-1] + (n - 1) / 2)
    total, explained = n * (n**2 - 1) / 12, sum(batch.sum(column * trend) ** 2 for column in q.T)
    if not (
        suspect := (n >= FEWEST_TRENDING_ROWS) & (explained > TRENDING * total) & (total - explained > total / n / 2)
    ).any():
        return suspect
    changes, rss = np.square(np.diff(residuals, prepend=0)), batch.sum(residuals**2)
    changes[batch.starts[:-1]] = 0
    rho = np.maximum(_autocorrelation(batch.sum(changes), rss, n), 0)
    gain = batch.sum(trend * residuals) ** 2 / (total - explained)
    return suspect & ~(n * gain / (rss - gain) * (1 - rho) / (1 + rho) < (0.99 * TREND_Z) ** 2)


@dataclass(frozen=True, eq=False)
class BatchedInfluence:
    """Sums of a and e, with a row for each group of `batch` and a column for each of the `terms`."""

    batch: Batch
    terms: list[str]
    sums: RowSums
    of_regressors: Matrix
    """The autocorrelations in the order of the rows."""
    of_errors: Matrix

    @classmethod
    def of(
        cls,
        batch: Batch,
        starts: Indices,
        q: Matrix,
        terms: list[str],
        loadings: Cube,
        errors: Vector,
        roots: Vector | None = None,
    ) -> "BatchedInfluence":
        """Group g begins at row `starts[g]` of q and `errors`. Term j has a = q @ loadings[g, j], times `roots`."""
        loadings = loadings / np.linalg.norm(loadings, axis=2, keepdims=True)
        found, scales = np.empty((batch.count, _SUMS * (len(terms) + 1))), ABSENT if roots is None else roots

        def run(some: slice) -> None:
            _influence_sums(q.T, loadings[some], errors, scales, starts[some], batch.sizes[some], found[some])

        parallel_map(run, row_blocks(batch.count, 1 + batch.count // 8), numbers=q.size)
        by_sum, n = found.reshape(batch.count, -1, _SUMS).transpose(2, 0, 1), batch.sizes[:, None]
        (a2, a4, a6, a8, a2e2, a_changes), (e2, e4, *_, e_changes) = by_sum[:, :, :-1], by_sum[:, :, -1:]
        sums = RowSums(n, a2, a4, a6, a8, a2e2, e2, e4)
        return cls(batch, terms, sums, _autocorrelation(a_changes, a2, n), _autocorrelation(e_changes, e2, n))

    def check_independent_rows(self, request: DataRequest, kind: str, parameters: int) -> None:
        """For least squares under the vcov `kind`."""
        if kind == "iid":
            self.warn(is_heteroskedastic(self.sums, len(self.terms)), partial(warn_heteroskedasticity, request))
        else:
            self.warn(has_high_leverage(self.sums, kind, parameters), partial(warn_high_leverage, request, kind=kind))

    def check_row_order(self, request: DataRequest, formula: Formula) -> None:
        batch = self.batch
        flagged = is_serially_correlated(self.of_regressors, self.of_errors, batch.sizes[:, None] - 1)
        if flagged.any():
            changes = np.diff(batch.sample.column(formula.outcome).values, prepend=0)
            changes[batch.starts[:-1]] = 0
            is_unsorted = (batch.sum(changes > 0) > 0) & (batch.sum(changes < 0) > 0)
            self.warn(flagged & is_unsorted[:, None], partial(warn_serial_correlation, request))

    def warn(self, flagged: np.ndarray, warn_of: Callable[[list[str]], None]) -> None:
        """Call `warn_of` once for each pattern of flagged terms."""
        warned, patterns = np.asarray(flagged.any(axis=1)), np.packbits(flagged, axis=1).T
        self.batch.warn_alike(warned, patterns, lambda g: warn_of(list(compress(self.terms, flagged[g]))))


def _autocorrelation(squared_changes: np.ndarray, squares: np.ndarray, n: np.ndarray) -> np.ndarray:
    return 1 - squared_changes / (n - 1) / (2 * squares / n)


@vector_kernel
def _influence_sums(
    columns: Matrix, loadings: Cube, errors: Vector, roots: Vector, starts: Indices, sizes: Indices, sums: OutMatrix
) -> None:
    """For each term's a, and last for e: the sums of its powers 2, 4, 6 and 8, of its square times e², and of Δ²."""
    longest, terms = 0, loadings.shape[1]
    for size in sizes:
        longest = max(longest, size)
    z = np.empty(longest)
    for g in range(len(starts)):
        n, e = sizes[g], errors[starts[g] : starts[g] + sizes[g]]
        for j in range(terms + 1):
            for i in range(n):
                z[i] = e[i] if j == terms else 0.0
            for c in range(len(columns) if j < terms else 0):
                column, loading = columns[c, starts[g] : starts[g] + n], loadings[g, j, c]
                for i in range(n):
                    z[i] += loading * column[i]
            for i in range(n if len(roots) and j < terms else 0):
                z[i] *= roots[starts[g] + i]
            z2 = z4 = z6 = z8 = z2e2 = changes = 0.0
            for i in range(n):
                square = z[i] * z[i]
                fourth = square * square
                z2, z4, z6, z8 = z2 + square, z4 + fourth, z6 + fourth * square, z8 + fourth * fourth
                z2e2 += square * e[i] * e[i]
            for i in range(1, n):
                changes += (z[i] - z[i - 1]) ** 2
            for position, total in enumerate((z2, z4, z6, z8, z2e2, changes)):
                sums[g, _SUMS * j + position] = total
