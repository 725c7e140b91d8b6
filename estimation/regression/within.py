"""The within transformation: columns net of the fixed effects, with each row multiplied by the root of its weight."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np

from estimation.design.sample import Sample
from estimation.errors import Problem, quoted
from estimation.language.formula import Formula
from estimation.language.tree import spell
from estimation.numerics.arrays import Indices, Matrix, Vector, side_by_side
from estimation.numerics.fixed_effects.projection import FixedEffects, Projection
from estimation.numerics.fixed_effects.varying_slopes import VaryingSlopes
from estimation.numerics.threads import parallel_map
from estimation.numerics.tolerances import COLLINEAR, COLLINEAR_AFTER_ITERATION, LARGEST_SQUARABLE, SMALLEST_SQUARABLE


@dataclass(frozen=True, eq=False)
class Columns:
    """Named columns, ready for least squares. `+` joins two sets of columns."""

    names: list[str]
    values: Matrix
    lengths: Vector
    """The weighted Euclidean norm of each column before demeaning."""
    floors: Vector
    """A column is collinear if the norm of its residual on the earlier columns is at most this."""
    solutions: Sequence[Vector] = ()
    """Where known, the fixed effects that were subtracted from each column, as `Projection.demean` returns them."""

    def __add__(self, other: "Columns") -> "Columns":
        solutions = [*self.solutions, *other.solutions]
        return Columns(
            self.names + other.names,
            side_by_side(self.values, other.values),
            np.concatenate([self.lengths, other.lengths]),
            np.concatenate([self.floors, other.floors]),
            solutions if len(solutions) == len(self.names) + len(other.names) else (),
        )

    def take(self, positions: Indices | Sequence[int]) -> "Columns":
        chosen = list(positions)
        if chosen == list(range(len(self.names))):
            return self
        names, solutions = [self.names[j] for j in chosen], [self.solutions[j] for j in chosen if self.solutions]
        return Columns(names, self.values.T[chosen].T, self.lengths[chosen], self.floors[chosen], solutions)


@dataclass(frozen=True, eq=False)
class Within:
    """The rows, weights and fixed effects that a regression and its auxiliary regressions share."""

    sample: Sample
    weights: Vector | None = None
    effects: FixedEffects | None = None

    @cached_property
    def projection(self) -> Projection | None:
        return None if self.effects is None else self.effects.weighted(self.weights)

    @cached_property
    def root_weights(self) -> Vector | None:
        return None if self.weights is None else np.sqrt(self.weights)

    @property
    def absorbed(self) -> int:
        """A: the number of parameters that the fixed effects take."""
        return 0 if self.effects is None else self.effects.parameters

    def prepare(self, *blocks: tuple[list[str], Vector | Matrix]) -> list[Columns]:
        """`Columns` from each block of names and raw values, all demeaned together.

        A vector is copied. A matrix is overwritten, unless it must be copied to make its columns contiguous.
        """
        matrices = [np.array(v, float)[:, None] if v.ndim == 1 else _by_columns(v) for _, v in blocks]
        measures = [self._measure(names, matrix) for (names, _), matrix in zip(blocks, matrices, strict=True)]
        solutions = iter([] if self.projection is None else self.projection.demean(*matrices))
        if self.root_weights is not None:
            for matrix in matrices:
                matrix *= self.root_weights[:, None]
        return [
            Columns(names, matrix, *measure, list(islice(solutions, len(names))))
            for (names, _), matrix, measure in zip(blocks, matrices, measures, strict=True)
        ]

    def effect_values(self, y: Columns, x: Columns, coefficients: Vector) -> list[Vector]:
        """The fixed effects of y − Xb for each set. They are linear in those that demeaning found for y and for X."""
        assert self.projection is not None
        solution = y.solutions[0].copy()
        for coefficient, own in zip(coefficients, x.solutions, strict=True):
            solution -= coefficient * own
        return self.projection.by_set(solution)

    def unweighted(self, values: Vector) -> Vector:
        return values if self.root_weights is None else values / self.root_weights

    def squares(self, values: Vector, about_mean: bool = False) -> float:
        """Σ w v², of raw values."""
        if about_mean:
            values = values - np.average(values, weights=self.weights)
        return float(values @ (values if self.weights is None else values * self.weights))

    def _measure(self, names: list[str], matrix: Matrix) -> tuple[Vector, Vector]:
        columns = list(matrix.T)
        lengths = np.sqrt(parallel_map(self.squares, columns, numbers=matrix.size))
        for name, column, length in zip(names, columns, lengths, strict=True):
            _require_squarable(name, column, length)
        floors = COLLINEAR * lengths
        if self.effects is not None and len(self.effects.sets) > 1:
            spreads = np.sqrt(parallel_map(lambda column: self.squares(column, True), columns, numbers=matrix.size))
            floors = np.maximum(floors, COLLINEAR_AFTER_ITERATION * spreads)
        return lengths, floors


def absorbed_effects(sample: Sample, formula: Formula) -> FixedEffects | None:
    """The fixed effects and the varying slopes of the formula."""
    if not formula.slopes:
        return sample.effects(formula.effects)
    slopes = [(sample.groups(*slope.group), sample.numbers(slope.variable)) for slope in formula.slopes]
    for slope, (_, values) in zip(formula.slopes, slopes, strict=True):
        _require_squarable(spell(slope.variable), values, float(np.linalg.norm(values)))
    return VaryingSlopes([sample.groups(*term) for term in formula.effects], slopes)


def _require_squarable(name: str, column: Vector, norm: float) -> None:
    if not norm < LARGEST_SQUARABLE or (norm < SMALLEST_SQUARABLE and column.any()):
        raise Problem(
            "invalid_values", f"The values of {quoted([name])} are too large or too small to square. Rescale them."
        )


def _by_columns(matrix: Matrix) -> Matrix:
    return matrix if matrix.strides[0] == matrix.itemsize else np.asfortranarray(matrix)
