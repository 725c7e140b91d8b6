"""The check for separation, under which a likelihood has no maximum (Albert and Anderson, 1984).

The data are separated if some combination z of the regressors and fixed effects is not 0 throughout, has a given sign
in some rows (the inequality rows) and is 0 in the others (the equality rows). For Poisson models see Correia, Guimarães
and Zylkin (2019). The equality rows leave few directions free, and usually none. Only those directions go to the
linear program of Konis (2007). R: the package detectseparation. Stata: `ppmlhdfe`.
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from estimation.limits import require_memory
from estimation.numerics.arrays import Indices, Mask, Matrix, Vector
from estimation.numerics.fixed_effects.projection import FixedEffects
from estimation.numerics.fixed_effects.varying_slopes import VaryingSlopes
from estimation.numerics.glm.separation_lp import positive_rows
from estimation.numerics.groups import Groups
from estimation.numerics.linalg.least_squares import independent_columns, least_squares, triangular_factor
from estimation.numerics.threads import BLOCK_ROWS, row_blocks
from estimation.numerics.tolerances import COLLINEAR

_ZERO = 1e-10
"""A value of z below this share of the terms that it sums counts as 0."""

_ZERO_AFTER_ITERATION = 1e-7
"""The same after several sets of effects have been absorbed by iteration."""


class Separation(NamedTuple):
    rows: Mask
    """The rows where z is not 0."""
    columns: list[int]
    """The columns that z uses, other than a constant."""


def find_separation(
    x: Matrix, signs: np.ndarray, guess: Vector, effects: FixedEffects | None = None, every_row: bool = False
) -> Separation | None:
    """A z other than 0 that is ≥ 0 where `signs` is 1, ≤ 0 where it is −1 and 0 where it is 0, if there is one.

    `guess` is the linear predictor after several Newton steps, which is close to such a z where one exists.
    The z found uses few columns; with `every_row`, enough of them to mark each row where any such z is not 0.
    """
    inequality = np.flatnonzero(signs)
    if not len(inequality) or not x.shape[1]:
        return None
    typical = np.median(x[:: max(len(x) // 1001, 1)], axis=0)
    constant = np.array([value != 0 and (column == value).all() for column, value in zip(x.T, typical, strict=True)])
    center = (
        np.where(constant, 0, typical)
        if constant.any() or (effects and effects.intercept_sets)
        else np.zeros(len(typical))
    )
    if effects is None:
        directions = _null_directions(*_equality_factor(x, center, signs == 0))
        if not directions.size:
            return None
        by_columns, by_effects = (
            _combined(_centered(x[inequality], center), directions),
            sparse.csr_array((len(inequality), 0)),
        )
    else:
        free_effects = (_FreeSlopes if isinstance(effects, VaryingSlopes) else _FreeEffects)(effects, signs == 0)
        directions, by_columns = free_effects.with_columns(_centered(x, center))
        by_effects = free_effects.alone()
    sets = effects.sets if effects is not None else [Groups.single(len(x))] if constant.any() else []
    for j, groups in product(() if every_row else np.flatnonzero(directions.any(axis=1)), sets):
        if (rows := _split_by_thresholds(x[:, j], signs, groups)).any():
            return Separation(rows, [int(j)])
    found = positive_rows(signs[inequality], by_columns, by_effects, guess[inequality], every_row)
    if found is None:
        return None
    rows = np.zeros(len(x), bool)
    rows[inequality[found[0]]] = True
    return Separation(rows, np.flatnonzero(directions[:, found[1]].any(axis=1) & ~constant).tolist())


def _split_by_thresholds(column: Vector, signs: np.ndarray, groups: Groups) -> Mask:
    """The rows separated by the most common z, which needs no program: one column minus a threshold for each group."""
    for values in (column, -column):
        low, high = np.full(groups.count, values.min()), np.full(groups.count, values.max())
        np.maximum.at(low, groups.codes[signs <= 0], values[signs <= 0])
        np.minimum.at(high, groups.codes[signs >= 0], values[signs >= 0])
        if (low <= high).all():
            return _centered(values, ((low + high) / 2)[groups.codes]) != 0
    return np.zeros(len(column), bool)


def _centered(x: Matrix, center: Vector) -> Matrix:
    """Values that differ from the center only in their last bits, as 0.1 + 0.2 does from 0.3, count as equal to it."""
    centered = x - center
    centered[np.abs(centered) <= 4 * np.spacing(np.abs(center))] = 0
    return centered


def _equality_factor(x: Matrix, center: Vector, equality: Mask) -> tuple[Matrix, Vector]:
    """R of the equality rows, read until they leave no direction free, and the thresholds for its collinear columns."""
    r = np.zeros((x.shape[1], x.shape[1]))
    for rows in row_blocks(len(x), max(BLOCK_ROWS // 4, 8 * x.shape[1])):
        r = triangular_factor(np.vstack([r, _centered(x[rows][equality[rows]], center)]))
        if len(independent_columns(r)) == len(r):
            break
    return r, COLLINEAR * np.linalg.norm(r, axis=0)


def _null_directions(r: Matrix, floors: Vector) -> Matrix:
    """A column γ with Rγ = 0 for each column of R that the earlier ones explain."""
    kept = independent_columns(r, floors)
    free = np.setdiff1d(np.arange(len(r)), kept)
    directions, lengths = np.eye(len(r))[:, free], np.linalg.norm(r[:, kept], axis=0)
    for direction, j in zip(directions.T, free, strict=True):
        if len(kept) and np.linalg.norm(r[:, j]) > floors[j]:
            shares = least_squares(r[:, kept], r[:, j], np.zeros(len(kept))).coefficients
            direction[kept] = np.where(np.abs(shares) * lengths > floors[j], -shares, 0)
    return directions


def _combined(x: Matrix, directions: Matrix) -> Matrix:
    """The product, with exact zeros where only rounding is left."""
    z = x @ directions
    z[np.abs(z) <= _ZERO * (np.abs(x) @ np.abs(directions))] = 0
    return z


class _FreeEffects:
    """What the fixed effects can do in the inequality rows while they hold z at 0 in the equality ones."""

    def __init__(self, effects: FixedEffects, equality: Mask) -> None:
        self.sets, self.equality, self.inequality = effects.sets, np.flatnonzero(equality), np.flatnonzero(~equality)
        self.noise = _ZERO if len(self.sets) == 1 else _ZERO_AFTER_ITERATION
        self.is_fixed = [np.bincount(groups.codes[equality], minlength=groups.count) > 0 for groups in self.sets]
        on_equality = FixedEffects([groups.take(equality) for groups in self.sets], effects.is_poorly_connected)
        self.projection = on_equality.weighted(None) if len(self.equality) else None

    def with_columns(self, x: Matrix) -> tuple[Matrix, Matrix]:
        """The combinations of columns that the effects can cancel in the equality rows, and the z that each leaves."""
        directions = np.eye(x.shape[1])
        if self.projection is not None:
            floors = 10 * self.noise * np.linalg.norm(x[self.equality], axis=0)
            directions = _null_directions(triangular_factor(self._demeaned_equality_rows(x)), floors)
        left = [self._residuals(values) for values in _combined(x, directions).T]
        return directions, np.reshape(left, (len(left), len(self.inequality))).T

    def alone(self) -> sparse.csr_array:
        """A column for each level that has no equality row, and for each way that the others can shift together."""
        shifts = sparse.csr_array(np.array(list(self._shifts())).reshape(-1, len(self.inequality)).T)
        return sparse.hstack([shifts, *self._free_columns()], format="csr")

    def _demeaned_equality_rows(self, x: Matrix) -> Matrix:
        assert self.projection is not None
        self.projection.demean(within := np.asfortranarray(x[self.equality]))
        return within

    def _random_effects(self, random: np.random.Generator) -> Vector:
        return np.sum([random.normal(size=each.count)[each.codes] for each in self.sets], axis=0)

    def _free_columns(self) -> list[sparse.csr_array]:
        blocks = []
        for rows, levels in self._free_levels():
            count = levels.max(initial=-1) + 1
            blocks.append(sparse.csr_array((np.ones(len(rows)), (rows, levels)), shape=(len(self.inequality), count)))
        return blocks

    def _free_levels(self) -> Iterator[tuple[Indices, Indices]]:
        """For each set, the inequality rows whose level has no equality row, and those levels numbered from 0."""
        for groups, is_fixed in zip(self.sets, self.is_fixed, strict=True):
            codes = groups.codes[self.inequality]
            rows = np.flatnonzero(~is_fixed[codes])
            yield rows, (np.cumsum(~is_fixed) - 1)[codes[rows]]

    def _shifts(self) -> Iterator[Vector]:
        """Free directions: random effects minus their fit in the equality rows, until no draw adds a new one."""
        random, basis = np.random.default_rng(0), np.empty((0, len(self.inequality)))
        while len(self.sets) > 1 and self.projection is not None:
            z = self._residuals(self._random_effects(random))
            new = z - basis.T @ (basis @ z)
            if np.abs(new).max() <= 100 * self.noise:
                return
            require_memory(4 * basis.size, "the search for separation")
            basis = np.vstack([basis, new / np.linalg.norm(new)])
            yield z

    def _residuals(self, values: Vector) -> Vector:
        """In the inequality rows: the values minus the effects that fit them in the equality rows."""
        z = values[self.inequality]
        size = np.abs(z)
        if self.projection is not None:
            size += np.abs(values[self.equality]).mean()
            fitted = self.projection.coefficients(values[self.equality])
            for groups, is_fixed, coefficients in zip(self.sets, self.is_fixed, fitted, strict=True):
                of_all = np.zeros(groups.count)
                of_all[is_fixed] = coefficients
                z -= of_all[groups.codes[self.inequality]]
        for rows, levels in self._free_levels():  # such a level is free anyway, so let it cancel one of its rows
            first = np.zeros(len(levels))
            first[levels] = z[rows]
            z[rows] -= first[levels]
        return np.where(np.abs(z) > self.noise * size, z, 0)


class _FreeSlopes(_FreeEffects):
    """The same for effects with varying slopes, which are fitted to the equality rows by giving the others weight 0."""

    def __init__(self, effects: FixedEffects, equality: Mask) -> None:
        assert isinstance(effects, VaryingSlopes)
        self.sets, self.equality, self.inequality = effects.sets, np.flatnonzero(equality), np.flatnonzero(~equality)
        self.noise, self.is_inequality, self.fit = (
            _ZERO_AFTER_ITERATION,
            ~equality,
            effects.weighted(equality.astype(float)),
        )
        self.projection = self.fit

    def _demeaned_equality_rows(self, x: Matrix) -> Matrix:
        within = np.array(x, order="F")
        self.fit.demean(within)
        return within[self.equality]

    def _random_effects(self, random: np.random.Generator) -> Vector:
        return self.fit.random_fit(random)

    def _free_columns(self) -> list[sparse.csr_array]:
        return [self.fit.undetermined_directions(self.is_inequality)]

    def _residuals(self, values: Vector) -> Vector:
        z = self.fit.residuals(values)[self.inequality]
        return np.where(np.abs(z) > self.noise * (np.abs(values[self.inequality]) + np.abs(values).mean()), z, 0)
