"""Whether some combination z of regressors and fixed effects has a given sign in some rows and is 0 in the others.

The rows where z must be 0 leave few directions free, and usually none. Only those go to a linear programme.
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from estimation.limits import require_memory
from estimation.numerics.arrays import Indices, Mask, Matrix, Vector
from estimation.numerics.fixed_effects.projection import FixedEffects
from estimation.numerics.glm.separation_lp import positive_rows
from estimation.numerics.groups import Groups
from estimation.numerics.linalg.least_squares import COLLINEAR, independent_columns, least_squares, triangular_factor
from estimation.numerics.threads import BLOCK_ROWS, row_blocks

_ROUNDING = 1e-10
_ITERATED = 1e-7
"""What is taken for 0 after several sets of effects have been absorbed by iteration."""


class Separation(NamedTuple):
    rows: Mask
    """Where z is not 0."""
    columns: list[int]
    """Those that z uses, but for a constant."""


def find_separation(
    x: Matrix, signs: np.ndarray, guess: Vector, effects: FixedEffects | None = None, every_row: bool = False
) -> Separation | None:
    """A z other than 0 that is ≥ 0 where `signs` is 1, ≤ 0 where it is −1 and 0 where it is 0, if there is one.

    `guess` is an index that has been fitted for a while, and so is mostly such a z where one exists.
    The z found uses few columns; with `every_row`, enough of them to mark each row where any such z is not 0.
    """
    loose = np.flatnonzero(signs)
    if not len(loose) or not x.shape[1]:
        return None
    typical = np.median(x[:: max(len(x) // 1001, 1)], axis=0)
    constant = np.array([value != 0 and (column == value).all() for column, value in zip(x.T, typical, strict=True)])
    center = np.where(constant, 0, typical) if constant.any() or effects is not None else np.zeros(len(typical))
    if effects is None:
        directions = _null_directions(*_pinned_factor(x, center, signs == 0))
        if not directions.size:
            return None
        by_columns, by_effects = _combined(_centered(x[loose], center), directions), sparse.csr_array((len(loose), 0))
    else:
        freedom = _EffectsFreedom(effects, signs == 0)
        directions, by_columns = freedom.with_columns(_centered(x, center))
        by_effects = freedom.alone()
    sets = effects.sets if effects is not None else [Groups.single(len(x))] if constant.any() else []
    for j, groups in product(() if every_row else np.flatnonzero(directions.any(axis=1)), sets):
        if (rows := _split_by_thresholds(x[:, j], signs, groups)).any():
            return Separation(rows, [int(j)])
    found = positive_rows(signs[loose], by_columns, by_effects, guess[loose], every_row)
    if found is None:
        return None
    rows = np.zeros(len(x), bool)
    rows[loose[found[0]]] = True
    return Separation(rows, np.flatnonzero(directions[:, found[1]].any(axis=1) & ~constant).tolist())


def _split_by_thresholds(column: Vector, signs: np.ndarray, groups: Groups) -> Mask:
    """The commonest z, which needs no programme: one column less a threshold for each group. Where it is not 0."""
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


def _pinned_factor(x: Matrix, center: Vector, pinned: Mask) -> tuple[Matrix, Vector]:
    """R of the pinned rows, or of as many as it takes to show that they leave no direction free, and its floors."""
    r = np.zeros((x.shape[1], x.shape[1]))
    for rows in row_blocks(len(x), max(BLOCK_ROWS // 4, 8 * x.shape[1])):
        r = triangular_factor(np.vstack([r, _centered(x[rows][pinned[rows]], center)]))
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
    z[np.abs(z) <= _ROUNDING * (np.abs(x) @ np.abs(directions))] = 0
    return z


class _EffectsFreedom:
    """What the fixed effects can do in the loose rows while they hold z at 0 in the pinned ones."""

    def __init__(self, effects: FixedEffects, pinned: Mask) -> None:
        self.sets, self.pinned, self.loose = effects.sets, np.flatnonzero(pinned), np.flatnonzero(~pinned)
        self.noise = _ROUNDING if len(self.sets) == 1 else _ITERATED
        self.held = [np.bincount(groups.codes[pinned], minlength=groups.count) > 0 for groups in self.sets]
        on_pinned = FixedEffects([groups.take(pinned) for groups in self.sets], effects.connects_poorly)
        self.projection = on_pinned.weighted(None) if len(self.pinned) else None

    def with_columns(self, x: Matrix) -> tuple[Matrix, Matrix]:
        """The combinations of columns that the effects can cancel in the pinned rows, and the z that each leaves."""
        directions = np.eye(x.shape[1])
        if self.projection is not None:
            within = np.asfortranarray(x[self.pinned])
            floors = 10 * self.noise * np.linalg.norm(within, axis=0)
            self.projection.demean(within)
            directions = _null_directions(triangular_factor(within), floors)
        left = [self._left(values) for values in _combined(x, directions).T]
        return directions, np.reshape(left, (len(left), len(self.loose))).T

    def alone(self) -> sparse.csr_array:
        """A column for each level that has no pinned row, and for each way that the other levels can shift together."""
        blocks = [sparse.csr_array(np.array(list(self._shifts())).reshape(-1, len(self.loose)).T)]
        for rows, levels in self._unheld():
            count = levels.max(initial=-1) + 1
            blocks.append(sparse.csr_array((np.ones(len(rows)), (rows, levels)), shape=(len(self.loose), count)))
        return sparse.hstack(blocks, format="csr")

    def _unheld(self) -> Iterator[tuple[Indices, Indices]]:
        """For each set, the loose rows whose level has no pinned row, and those levels numbered from 0."""
        for groups, held in zip(self.sets, self.held, strict=True):
            codes = groups.codes[self.loose]
            rows = np.flatnonzero(~held[codes])
            yield rows, (np.cumsum(~held) - 1)[codes[rows]]

    def _shifts(self) -> Iterator[Vector]:
        """Random effects less their fit in the pinned rows are a random free direction. Draw until none is new."""
        random, basis = np.random.default_rng(0), np.empty((0, len(self.loose)))
        while len(self.sets) > 1 and self.projection is not None:
            z = self._left(np.sum([random.normal(size=each.count)[each.codes] for each in self.sets], axis=0))
            new = z - basis.T @ (basis @ z)
            if np.abs(new).max() <= 100 * self.noise:
                return
            require_memory(4 * basis.size, "the search for separation")
            basis = np.vstack([basis, new / np.linalg.norm(new)])
            yield z

    def _left(self, values: Vector) -> Vector:
        """In the loose rows: the values, less the effects that fit them in the pinned rows."""
        z = values[self.loose]
        size = np.abs(z)
        if self.projection is not None:
            size += np.abs(values[self.pinned]).mean()
            fitted = self.projection.coefficients(values[self.pinned])
            for groups, held, coefficients in zip(self.sets, self.held, fitted, strict=True):
                of_all = np.zeros(groups.count)
                of_all[held] = coefficients
                z -= of_all[groups.codes[self.loose]]
        for rows, levels in self._unheld():  # such a level is free anyway, so let it cancel one of its rows
            first = np.zeros(len(levels))
            first[levels] = z[rows]
            z[rows] -= first[levels]
        return np.where(np.abs(z) > self.noise * size, z, 0)
