"""Sums over the pairs of points that lie near each other, without ever holding the pairs.

A grid on two axes cuts space into strips as wide as the reach, and each strip is sorted along a third axis. A tile of
consecutive points then finds all its neighbors in a few short runs of the adjoining strips.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from estimation.numerics.arrays import Indices, Matrix, OutMatrix, Vector
from estimation.numerics.groups import Groups
from estimation.numerics.jit import inner, vector_kernel
from estimation.numerics.threads import parallel_map, row_blocks
from estimation.numerics.tolerances import TINY

Taper = Literal["uniform", "bartlett", "epanechnikov"]

EARTH_RADIUS_KM = 6371.0088

_EXPONENTS = {"uniform": 0, "bartlett": 1, "epanechnikov": 2}
_EDGE = 1 + 1e-12
"""A pair that lies at the cutoff but for rounding is within it."""
_MARGIN = 1.000001
"""Cells and search boxes are this much wider than the reach, so that rounding hides no neighbor."""
_SMALLEST_ANGLE = 1e-15
"""Points on the unit sphere are not resolved more finely."""
_MOST_CELLS = 2**15
_SPAN = _MOST_CELLS + 3
_TILE, _CHUNK = 32, 256


@dataclass(frozen=True, eq=False)
class Places:
    """`points` has a row for each of three axes or more. Neighbors lie within `reach`, in a straight line."""

    points: Matrix
    reach: float
    angle: float = 0.0
    """On the unit sphere: the cutoff as an arc."""

    @classmethod
    def on_globe(cls, latitude: Vector, longitude: Vector, cutoff_km: float) -> "Places":
        """Points on the unit sphere in three dimensions, so that the date line and the poles need no special case."""
        north, east = np.radians(latitude), np.radians(longitude)
        ring, angle = np.cos(north), max(cutoff_km / EARTH_RADIUS_KM, _SMALLEST_ANGLE)
        points = np.stack([ring * np.cos(east), ring * np.sin(east), np.sin(north)])
        return cls(points, 2 * np.sin(min(angle, np.pi) / 2), angle)

    @classmethod
    def on_axes(cls, axes: list[Vector], cutoff: float) -> "Places":
        """Rescaled by a power of 2, which is exact, so that squared distances neither overflow nor vanish."""
        points = np.stack([*axes, *[np.zeros(len(axes[0]))] * (3 - len(axes))])
        reach, exponent = np.frexp(max(cutoff, TINY * np.abs(points).max()))
        return cls(np.ldexp(points, -exponent), reach)


class Neighbors:
    """C, whose entry is a pair's weight by the taper: 1 for a row with itself, and 0 for rows of different `layers`."""

    def __init__(self, places: Places, taper: Taper = "uniform", layers: Groups | None = None) -> None:
        self._shape = (places.reach, places.angle, _EXPONENTS[taper])
        points = places.points[np.argsort(-places.points.std(axis=1), kind="stable")]
        strips = np.zeros(points.shape[1], np.int64) if layers is None else layers.codes.astype(np.int64)
        for axis in (1, 2):
            strips = strips * _SPAN + _cells(points[axis], places.reach)
        order = np.argsort(points[0])
        order = order[Groups.of(strips[order]).order]
        points, strips = points.take(order, axis=1), strips[order]
        # Rows at one site, as in a panel, are added up first.
        is_new = np.concatenate([[True], (points[:, 1:] != points[:, :-1]).any(axis=0) | (strips[1:] != strips[:-1])])
        self._points, strips = np.ascontiguousarray(points[:, is_new]), strips[is_new]
        self._order, self._site_starts = order, np.flatnonzero(is_new)
        firsts = np.flatnonzero(np.diff(strips, prepend=-1))
        self._strips, self._starts = strips[firsts], np.append(firsts, len(strips))
        self._tiles = np.flatnonzero((np.arange(len(strips)) - np.repeat(firsts, np.diff(self._starts))) % _TILE == 0)

    def quadratic_form(self, values: Matrix) -> Matrix:
        """V'CV. It visits each pair once."""
        totals = self._by_site(values)
        half = totals.T @ self._sums(totals, once=True)
        return half + half.T

    def times(self, values: Matrix) -> Matrix:
        """CV."""
        sums, product = self._sums(self._by_site(values), once=False), np.empty(values.shape)
        product[self._order] = np.repeat(sums, np.diff(self._site_starts, append=len(values)), axis=0)
        return product

    def _by_site(self, values: Matrix) -> Matrix:
        ordered = np.ascontiguousarray(values, float).take(self._order, axis=0)
        return ordered if len(self._site_starts) == len(values) else np.add.reduceat(ordered, self._site_starts)

    def _sums(self, values: Matrix, once: bool) -> Matrix:
        sums = np.zeros(values.shape)

        def add(part: slice) -> None:
            _add_tiles(self._points, self._strips, self._starts, self._tiles[part], *self._shape, once, values, sums)

        parallel_map(add, row_blocks(len(self._tiles), 128), numbers=20 * values.size)
        return sums


def _cells(values: Vector, reach: float) -> Indices:
    """Numbered from 1, and wide enough that neighbors are in the same cell or in adjoining ones."""
    return ((values - values.min()) / max(_MARGIN * reach, np.ptp(values) / _MOST_CELLS)).astype(np.int64) + 1


@inner
def _first_from(values: np.ndarray, low: int, high: int, bound: float) -> int:
    """The first position from `low` to `high` at which the sorted values reach the bound."""
    while low < high:
        middle = (low + high) // 2
        if values[middle] < bound:
            low = middle + 1
        else:
            high = middle
    return low


@vector_kernel
def _add_tiles(
    points: Matrix,
    strips: Indices,
    starts: Indices,
    tiles: Indices,
    reach: float,
    angle: float,
    exponent: int,
    once: bool,
    values: Matrix,
    sums: OutMatrix,
) -> None:
    """Give each point of the tiles the weighted sum of its neighbors' values.

    With `once`, only later tiles count, and the point's own tile by half.
    """
    axes, margin = len(points), _MARGIN * reach
    box, found = np.empty((2, axes)), np.empty(_CHUNK, np.int64)
    room = (np.empty((axes, _CHUNK)), np.empty((_CHUNK, values.shape[1])), np.empty(_TILE * _CHUNK))
    for first in tiles:
        strip = _first_from(starts, 0, len(starts), first + 1) - 1
        last = min(first + _TILE, starts[strip + 1])
        for a in range(axes):
            box[0, a] = box[1, a] = points[a, first]
            for i in range(first, last):
                box[0, a], box[1, a] = min(box[0, a], points[a, i]), max(box[1, a], points[a, i])
        count = 0
        for side in range(4 if once else 0, 9):
            key = strips[strip] + (side // 3 - 1) * _SPAN + side % 3 - 1
            other = _first_from(strips, 0, len(strips), key)
            if other == len(strips) or strips[other] != key:
                continue
            start = _first_from(points[0], starts[other], starts[other + 1], box[0, 0] - margin)
            for j in range(first if once and other == strip else start, starts[other + 1]):
                if points[0, j] - box[1, 0] > margin:
                    break
                gap = 0.0
                for a in range(axes):
                    gap += max(box[0, a] - points[a, j], points[a, j] - box[1, a], 0.0) ** 2
                found[count] = j
                count += gap <= margin**2
                if count == _CHUNK:
                    _add_found(points, first, last, found, count, reach, angle, exponent, once, values, sums, room)
                    count = 0
        if count:
            _add_found(points, first, last, found, count, reach, angle, exponent, once, values, sums, room)


@inner
def _add_found(
    points: Matrix,
    first: int,
    last: int,
    found: Indices,
    count: int,
    reach: float,
    angle: float,
    exponent: int,
    once: bool,
    values: Matrix,
    sums: OutMatrix,
    room: tuple[Matrix, Matrix, Vector],
) -> None:
    """Weigh a tile against the points found near it, and multiply the weights by those points' values."""
    near, theirs = room[0], room[1][:count]
    weights = room[2][: (last - first) * count].reshape((last - first, count))
    for c in range(count):
        j = found[c]
        share = 0.5 if once and j < last else 1.0
        for a in range(len(points)):
            near[a, c] = points[a, j]
        for column in range(values.shape[1]):
            theirs[c, column] = share * values[j, column]
    for i in range(last - first):
        row = weights[i]
        x, y, z = points[0, first + i], points[1, first + i], points[2, first + i]
        for c in range(count):
            row[c] = (near[0, c] - x) ** 2 + (near[1, c] - y) ** 2 + (near[2, c] - z) ** 2
        for a in range(3, len(points)):
            own, along = points[a, first + i], near[a]
            for c in range(count):
                row[c] += (along[c] - own) ** 2
    _taper(room[2][: weights.size], reach, angle, exponent)
    product = np.dot(weights, theirs)
    for i in range(last - first):
        for column in range(values.shape[1]):
            sums[first + i, column] += product[i, column]


@inner
def _taper(squares: Vector, reach: float, angle: float, exponent: int) -> None:
    """Turn squared straight-line distances into weights."""
    within, per_cutoff = _EDGE * reach**2, 1 / (angle or reach) ** 2
    if exponent == 0:
        for c in range(len(squares)):
            squares[c] = 1.0 if squares[c] <= within else 0.0
        return
    if reach > 0.1 and angle > 0:
        for c in range(len(squares)):
            squares[c] = (2 * np.arcsin(min(np.sqrt(squares[c]) / 2, 1.0))) ** 2 if squares[c] <= within else np.inf
    elif angle > 0:
        for c in range(len(squares)):  # for short arcs the series of arcsin² is as exact, and ten times as fast
            s = squares[c] / 4
            squares[c] *= 1 + s * (1 / 3 + s * (8 / 45 + s * (4 / 35 + s * (128 / 1575))))
    for c in range(len(squares)):
        square = squares[c] * per_cutoff
        squares[c] = max(1 - (np.sqrt(square) if exponent == 1 else square), 0.0)
