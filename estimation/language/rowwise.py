"""An expression in parameters on every row, with the sums of its first and second derivatives.

Most models depend on many parameters through a few linear indices, such as xb. Only the outer function of those is
differentiated row by row, and matrix products do the rest: the Hessian is Σ Xⱼ′ diag(∂²f/∂ηⱼ∂ηₖ) Xₖ.
"""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from functools import cached_property
from operator import itemgetter
from typing import Any

import numpy as np

from estimation.language.program import Program, Values
from estimation.limits import require_memory
from estimation.numerics.arrays import Matrix, Vector
from estimation.numerics.linalg.least_squares import triangular_factor
from estimation.numerics.threads import BLOCK_ROWS, over_blocks

_BLOCK_NUMBERS = 2**23
"""What the derivatives of one block of rows may hold."""

_ILL_CONDITIONED = 1e-7
"""With a smaller eigenvalue in the slopes' scaled Gram matrix, a Hessian loses half its digits."""


class Derivatives:
    """The symbolic derivatives of an expression by its linear indices. They are the same for any rows."""

    def __init__(self, program: Program, slot: int) -> None:
        self.program, self.indices = program, program.indices_in(slot)
        if len(self.indices) > len(parameters := program.parameters_in(slot)):
            self.indices = [program.parameter(position) for position in sorted(parameters)]
        self._outer, self._slot = program.in_terms_of(self.indices, slot)
        self._slopes = [self._outer.derivative(self._slot, j) for j in range(len(self.indices))]
        self.value = self._outer.function([self._slot])
        self.up_to_first = self._outer.function([self._slot, *self._slopes])

    @cached_property
    def pairs(self) -> dict[tuple[int, int], int]:
        """The second derivatives that do not vanish, in one triangle."""
        return {
            (j, k): slot
            for j, slope in enumerate(self._slopes)
            for k in range(j + 1)
            if (slot := self._outer.derivative(slope, k)) != Program.ZERO
        }

    @cached_property
    def up_to_second(self) -> Callable[[Values, Values], list[Any]]:
        return self._outer.function([self._slot, *self._slopes, *self.pairs.values()])


class _Block:
    """Some rows: their data, and each index as an offset plus slopes times parameters."""

    def __init__(self, derivatives: Derivatives, data: Mapping[int, Vector], rows: slice) -> None:
        self.rows, self.n = rows, rows.stop - rows.start
        self.data: Any = {position: values[rows] for position, values in data.items()}
        self.indices = [_Index(derivatives.program, slot, self.data, self.n) for slot in derivatives.indices]

    def evaluate(self, function: Callable[[Values, Values], list[Any]], point: Vector) -> list[Vector]:
        values = function([index.value(point) for index in self.indices], self.data)
        return [value if value.ndim else np.full(self.n, value) for value in values]


class _Index:
    """`slopes` has a row for each of the parameters at `positions`; it is None for a lone parameter."""

    def __init__(self, program: Program, slot: int, data: Any, n: int) -> None:
        self.positions = np.array(sorted(program.parameters_in(slot)))
        self.slopes: Matrix | None = None
        self.inert = None
        self._offset: Any = 0.0
        """None where some slope is not finite, so that the index has to be computed as it is written."""
        self.value: Callable[[Vector], Any] = itemgetter(int(self.positions[0]))
        if not program.steps[slot].inputs:
            return
        parts = program.function([slot, *(program.derivative(slot, int(j)) for j in self.positions)])
        offset, *columns = parts(list(np.zeros(self.positions[-1] + 1)), data)
        slopes = self.slopes = np.array([np.broadcast_to(column, n) for column in columns], float)
        if (finite := np.isfinite(slopes)).all():
            self.value, self._offset = lambda point: point[self.positions] @ slopes + offset, offset
        else:
            self._offset = None
            written = program.function([slot])
            self.value = lambda point: written(list(point), data)[0]
            slopes[~finite] = 0
        if not (moving := slopes.any(axis=0)).all():
            self.inert = ~moving

    @property
    def is_ill_conditioned(self) -> bool:
        """Whether the slopes are so nearly collinear that a Hessian loses half its digits. Slopes of 0 do not count."""
        if self.slopes is None or len(self.slopes) < 2:
            return False
        gram = self.slopes @ self.slopes.T
        lengths = np.sqrt(gram.diagonal())
        scaled = (gram / lengths / lengths[:, None])[lengths > 0][:, lengths > 0]
        return bool(np.isfinite(scaled).all() and np.linalg.eigvalsh(scaled).min(initial=1) < _ILL_CONDITIONED)

    def along(self, axes: Matrix, n: int) -> "_Index":
        """In the coordinates φ of the parameters `axes @ φ`."""
        moved, own, offset = copy(self), axes[self.positions], self._offset
        positions = moved.positions = np.flatnonzero(own.any(axis=0))
        slopes = moved.slopes = own[:, positions].T @ self.times(np.ones(n))
        if offset is None:
            moved.value = lambda point: self.value(axes @ point)
        else:
            moved.value = lambda point: point[positions] @ slopes + offset
        return moved

    def masked(self, outer: Vector) -> Vector:
        """Rows in which no parameter moves the index add nothing, even where the outer derivative is infinite."""
        return outer if self.inert is None else np.where(self.inert, 0.0, outer)

    def total(self, outer: Vector | Matrix) -> Any:
        """Σ over the rows of the slopes times `outer`, which has a row for each."""
        return outer.sum(axis=0, keepdims=True) if self.slopes is None else self.slopes @ outer

    def times(self, outer: Vector) -> Matrix:
        return outer[None] if self.slopes is None else self.slopes * outer


class RowFunction:
    """`data` holds the n values of each piece of the program's data that the expression uses."""

    def __init__(self, derivatives: Derivatives, data: Mapping[int, Vector], n: int) -> None:
        program, indices = derivatives.program, derivatives.indices
        require_memory(n * sum(len(program.parameters_in(slot)) for slot in indices), "the model's derivatives")
        self.derivatives, self.n = derivatives, n
        size = int(np.clip(_BLOCK_NUMBERS // (1 + len(indices)) ** 2, 64, 2 * BLOCK_ROWS))
        starts = range(0, n, size)
        self._blocks = {at: _Block(derivatives, data, slice(at, min(at + size, n))) for at in starts}
        self._size = size

    def values(self, point: Vector) -> Vector:
        return np.concatenate(self._each(lambda block: block.evaluate(self.derivatives.value, point)[0]))

    def gradients(self, point: Vector) -> tuple[Vector, Matrix]:
        """Each row's value and gradient."""
        require_memory(self.n * len(point), "the model's derivatives")
        gradients = np.zeros((len(point), self.n))

        def fill(block: _Block) -> Vector:
            values, *slopes = block.evaluate(self.derivatives.up_to_first, point)
            for index, slope in zip(block.indices, slopes, strict=True):
                gradients[index.positions, block.rows] += index.times(index.masked(slope))
            return values

        return np.concatenate(self._each(fill)), gradients.T

    def total(self, point: Vector) -> tuple[float, Vector]:
        """The sums of the values and of the gradients."""

        def sums(block: _Block) -> tuple[float, Vector]:
            values, *slopes = block.evaluate(self.derivatives.up_to_first, point)
            return values.sum(), _gradient(block, slopes, len(point))

        return _added(self._each(sums))

    def expansion(self, point: Vector, weights: Vector | None = None) -> tuple[float, Vector, Matrix, float]:
        """The weighted sums of the values, the gradients, the Hessians and the absolute values."""
        function, pairs = self.derivatives.up_to_second, self.derivatives.pairs

        def sums(block: _Block) -> tuple[float, Vector, Matrix, float]:
            parts = block.evaluate(function, point)
            values, *outer = parts if weights is None else [part * weights[block.rows] for part in parts]
            half = np.zeros((len(point), len(point)))
            for (j, k), curvature in zip(pairs, outer[len(block.indices) :], strict=True):
                one, other = block.indices[j], block.indices[k]
                product = one.total(other.times(one.masked(other.masked(curvature))).T)
                half[one.positions[:, None], other.positions] += product / 2 if j == k else product
            return values.sum(), _gradient(block, outer, len(point)), half + half.T, np.abs(values).sum()

        return _added(self._each(sums))

    @property
    def is_ill_conditioned(self) -> bool:
        """Whether some index is, going by the first block of rows."""
        return any(index.is_ill_conditioned for index in self._blocks[0].indices)

    def slope_factor(self, size: int) -> Matrix:
        """R of the slopes of all indices in all rows, with a column for each parameter."""
        factor = np.zeros((size, size))
        for block in self._blocks.values():
            for index in block.indices:
                own = np.ones((1, 1)) if index.slopes is None else triangular_factor(index.slopes.T)
                rows = np.zeros((len(own), size))
                rows[:, index.positions] = own
                factor = triangular_factor(np.vstack([factor, rows]))
        return factor

    def along(self, axes: Matrix) -> "RowFunction":
        """The same function of coordinates φ, where the parameters are `axes @ φ`."""
        moved = copy(self)
        moved._blocks = {at: copy(block) for at, block in self._blocks.items()}
        for block in moved._blocks.values():
            block.indices = [index.along(axes, block.n) for index in block.indices]
        return moved

    def _each(self, work: Callable[[_Block], Any]) -> list[Any]:
        if len(self._blocks) == 1:
            return [work(self._blocks[0])]
        return over_blocks(lambda rows: work(self._blocks[rows.start]), self.n, self._size)


def _gradient(block: _Block, slopes: Sequence[Vector], size: int) -> Vector:
    gradient = np.zeros(size)
    for index, slope in zip(block.indices, slopes, strict=False):
        gradient[index.positions] += index.total(index.masked(slope))
    return gradient


def _added(parts: list[tuple[Any, ...]]) -> Any:
    return parts[0] if len(parts) == 1 else tuple(map(sum, zip(*parts, strict=True)))
