"""What the checks read from a fit: the influence of each row on each estimate.

The error of estimate j is about Σᵢ aᵢⱼeᵢ, where e is the residual and a is regressor j net of the other regressors.
A large fit is checked on a subsample of its rows, so that the checks cost a small part of the fit.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from estimation.contract.request import DataRequest
from estimation.covariance.matrix import Covariance
from estimation.covariance.sandwich import Sandwich
from estimation.design.frame import Frame
from estimation.design.matrix import INTERCEPT
from estimation.language.column import Column
from estimation.language.formula import Formula
from estimation.numerics.arrays import Indices, Mask, Matrix, Vector
from estimation.numerics.fixed_effects.projection import MOST_DENSE_LEVELS
from estimation.numerics.groups import Groups

MOST_ROWS = 20_000
"""A fit with no more rows than this is checked on all of them."""
MOST_TERMS = 40

_SUBSAMPLE_ROWS = 4_096
_RUN = 8
"""The subsample consists of runs of this many consecutive rows, so that it keeps neighbors together."""
_FEWEST_EFFECTIVE_ROWS = 10
_TERMS_AT_ONCE = 4

Value = TypeVar("Value")


@dataclass(frozen=True, eq=False)
class Influence:
    """a and e in some rows of the sample. Over all rows, Σa² is about 1 for each term."""

    rows: Indices
    terms: Indices
    """Positions among the checked terms."""
    a: Matrix
    """A row for each term, and a column for each of the `rows`."""
    e: Vector
    share: float
    """The share of the sample's rows that these are."""


@dataclass(frozen=True, eq=False)
class CheckedFit:
    """The arguments of `check_inference`, and what several checks derive from them."""

    request: DataRequest
    sandwich: Sandwich
    covariance: Covariance
    terms: Sequence[str]
    formula: Formula | None
    estimates: Vector | None
    only: Sequence[int] | None
    curvature: Vector | None
    is_least_squares: bool
    _shared: dict[str, Any] = field(default_factory=dict)

    @property
    def frame(self) -> Frame:
        return self.sandwich.sample.frame

    @property
    def vcov(self) -> dict[str, Any]:
        return self.covariance.options

    @property
    def clusters(self) -> list[str]:
        """The columns that the covariance clusters by."""
        return list(self.vcov.get("by", ()))

    @property
    def assumes_independence(self) -> bool:
        return not (self.clusters or self.vcov["type"] in ("newey_west", "driscoll_kraay", "conley"))

    @property
    def has_residuals(self) -> bool:
        """Whether a score is a regressor times a residual. Otherwise `a` holds the whole score, and `e` the weight."""
        return self.is_least_squares or self.curvature is not None

    @property
    def allows_leverages(self) -> bool:
        """Whether HC3 and CR2 can be computed, as far as the fixed effects decide it."""
        absorbed = self.sandwich.absorbed
        if absorbed is None or not absorbed.levels:
            return True
        return absorbed.levels <= MOST_DENSE_LEVELS and not absorbed.effects.slope_parameters

    @cached_property
    def positions(self) -> Indices:
        """The terms to check: those with a standard error, but the intercept only if it is alone.

        Of very many, the dummies for the levels of categories come last and are left out.
        """
        slopes = [j for j, term in enumerate(self.terms) if term.rpartition("/")[2] != INTERCEPT]
        chosen = (slopes or [0]) if self.only is None else self.only
        chosen = [j for j in chosen if self.covariance.std_errors[j] > 0]
        return np.sort(np.array(sorted(chosen, key=lambda j: self.terms[j].endswith("]"))[:MOST_TERMS], np.int64))

    def names(self, flagged: Mask) -> list[str]:
        return [self.terms[j] for j in self.positions[flagged]]

    @property
    def reported_variances(self) -> Vector:
        """The variances that the fit reports, on the scale of Σa²e²."""
        return np.square(self._scaled_std_errors / self._error_scale)

    @cached_property
    def subsample(self) -> Influence:
        """All rows of a small fit, and otherwise runs of rows that are spread over the whole sample."""
        n = self.sandwich.n
        if n <= MOST_ROWS:
            return self.influence(np.arange(n))
        count = _SUBSAMPLE_ROWS // _RUN
        spacing = n // _RUN // count
        # Random offsets keep the runs out of step with the periods of a panel.
        starts = np.arange(count) * (n // _RUN) // count + np.random.default_rng(0).integers(spacing, size=count)
        return self.influence((_RUN * starts[:, None] + np.arange(_RUN)).ravel())

    def window(self, values: np.ndarray) -> Influence:
        """The rows whose `values`, one for each row of the frame, lie in a range around the median.

        Unlike `subsample`, this keeps groups whole and periods consecutive, in whatever order the rows are stored.
        """
        if self.subsample.share == 1:
            return self.subsample
        half = self.subsample.share / 2
        low, high = np.quantile(values[self.frame_rows(self.subsample.rows)], [0.5 - half, 0.5 + half], method="lower")
        inside, selection = (values >= low) & (values <= high), self.sandwich.sample.selection
        rows = np.flatnonzero(inside if selection is None else inside[selection])
        return self.influence(rows) if 0 < len(rows) <= 2 * MOST_ROWS else self.subsample

    def representative(self) -> Iterator[Influence]:
        """Every term once: in the subsample, or in all rows if it rests on rows that the subsample may have missed."""
        some = self.subsample
        if some.share == 1:
            yield some
            return
        squares = np.square(some.a)
        mass = squares.sum(axis=1)
        is_rare = (mass < some.share / 2) | (mass**2 < _FEWEST_EFFECTIVE_ROWS * np.vecdot(squares, squares))
        if not is_rare.all():
            yield Influence(some.rows, some.terms[~is_rare], some.a[~is_rare], some.e, some.share)
        rare = np.flatnonzero(is_rare)
        for start in range(0, len(rare), _TERMS_AT_ONCE):
            yield self.influence(np.arange(self.sandwich.n), rare[start : start + _TERMS_AT_ONCE])

    def influence(self, rows: Indices, terms: Indices | None = None) -> Influence:
        """For these rows, which must ascend. GLM rows are rescaled by their working weights, as in IRLS."""
        terms = np.arange(len(self.positions)) if terms is None else terms
        a, e = self._loadings[terms] @ self.regressors(rows).T, self.sandwich.scores.errors[rows] / self._error_scale
        if self.curvature is not None:
            roots = np.sqrt(np.maximum(self.curvature[rows], 0))
            a, e = a * roots, e / np.where(roots > 0, roots, np.inf)
        return Influence(rows, terms, a, e, len(rows) / self.sandwich.n)

    def regressors(self, rows: Indices) -> Matrix:
        """The columns that the residuals are orthogonal to, in these rows."""
        x = self.sandwich.scores.x
        if len(rows) == len(x):
            return x
        return x.T.take(rows, axis=1).T if x.flags.f_contiguous else x[rows]

    def frame_rows(self, rows: Indices) -> Indices:
        selection = self.sandwich.sample.selection
        return rows if selection is None else selection[rows]

    def column(self, name: str, rows: Indices) -> Column:
        return self.frame[name].take(self.frame_rows(rows))

    def groups(self, name: str, rows: Indices) -> Groups:
        if rows is not self.subsample.rows:
            return groups_of(self.column(name, rows))
        return self.once(f"groups of {name}", lambda: groups_of(self.column(name, rows)))

    def once(self, name: str, build: Callable[[], Value]) -> Value:
        """What `build` gives, kept for the other checks that need it."""
        if name not in self._shared:
            self._shared[name] = build()
        return self._shared[name]

    @cached_property
    def _bread_norms(self) -> Vector:
        return np.linalg.norm(self.sandwich.bread[self.positions], axis=1)

    @cached_property
    def _loadings(self) -> Matrix:
        return self.sandwich.bread[self.positions] / self._bread_norms[:, None] @ self.sandwich.scores.rotation.T

    @cached_property
    def _scaled_std_errors(self) -> Vector:
        return self.covariance.std_errors[self.positions] / self._bread_norms

    @cached_property
    def _error_scale(self) -> float:
        """Residuals are divided by this, so that their fourth powers cannot overflow."""
        return float(self._scaled_std_errors.max())


def groups_of(column: Column) -> Groups:
    """The rows grouped by their values, in sorted order unless they are text. A missing value is a group of its own."""
    groups = Groups.of(sortable(column))
    if column.missing is None or not column.missing.any():
        return groups
    return Groups.of(np.where(column.missing, groups.count + np.arange(len(groups.codes)), groups.codes))


def sortable(column: Column) -> np.ndarray:
    """The values as plain numbers."""
    return column.values.view(np.int64) if column.kind == "date" else column.values


def group_sums(groups: Groups, values: Matrix) -> Matrix:
    """For each row of `values`, its sum in each group."""
    return groups.sum(values.T).T
