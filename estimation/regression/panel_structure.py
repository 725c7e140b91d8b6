"""The two dimensions of a panel, entities and periods, and the operations on them that panel methods share."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import pyarrow as pa

from estimation.contract.result import Json
from estimation.covariance.matrix import Covariance
from estimation.design.frame import Frame, Index
from estimation.design.sample import Draw, Sample
from estimation.errors import Problem, quoted
from estimation.language.column import Column, label_text
from estimation.language.formula import Formula, read_formula
from estimation.language.tree import Name
from estimation.numerics.arrays import Matrix, Vector
from estimation.numerics.groups import Groups
from estimation.numerics.tolerances import ROUNDING

Effect = Literal["entity", "time"]


@dataclass(frozen=True, eq=False)
class Dimension:
    """The entities of a sample, or its periods from the earliest."""

    sample: Sample
    effect: Effect

    @property
    def column(self) -> str:
        return str(getattr(self.sample.frame.index, self.effect))

    @property
    def plural(self) -> str:
        return "entities" if self.effect == "entity" else "periods"

    @property
    def groups(self) -> Groups:
        if self.effect == "time":
            return self.sample.timeline.distinct_periods
        return self.sample.groups(Name.of(self.column))

    @cached_property
    def values(self) -> Column:
        """Each group's value in the index. A period whose rows show several dates takes the earliest."""
        column = self.sample.column(Name.of(self.column))
        if self.effect == "entity" or column.kind != "date":
            return column.take(self.groups.first_rows)
        dates = Groups.of(column.values).first_rows
        return column.take(dates[self.groups.take(dates).first_rows])

    @cached_property
    def labels(self) -> pa.Array:
        """The values as text."""
        if self.values.kind in ("integer", "text"):
            return self.values.to_arrow().cast(pa.string())
        return pa.array([label_text(label) for label in self.values.labels()], pa.string())

    def means(self, columns: Matrix) -> Matrix:
        """A row for each group. Means that are only rounding, as of a column centered beforehand, are made 0."""
        means = self.groups.mean(columns)
        means[:, np.sqrt(self.groups.sizes @ means**2) < ROUNDING * _norms(columns)] = 0
        return means

    def covariance(self, matrix: Matrix, **options: object) -> Covariance:
        """A finished covariance that adds up over these groups, with no small-sample factor and normal inference."""
        clustered: Json = {"type": "cluster", "by": [self.column], "small_sample": False}
        return Covariance.of(matrix, None, clustered | {"clusters": {self.column: self.groups.count}} | options)


def difference(later: Matrix, earlier: Matrix) -> Matrix:
    """later − earlier. A column that changes only by rounding gives exactly 0, so that it is dropped as collinear."""
    change = later - earlier
    change[:, _norms(change) < ROUNDING * _norms(later)] = 0
    return change


def _norms(columns: Matrix) -> Vector:
    """The columns' norms. They are NaN where the squares overflow, and least squares then refuses the column."""
    squares = np.einsum("ij,ij->j", columns, columns)
    return np.sqrt(np.where(np.isfinite(squares), squares, np.nan))


def require_index(index: Index, asker: str, time: bool) -> None:
    if index.entity is None:
        raise Problem("invalid_request", f"{asker} needs index.entity, the column that tells the panel's units apart.")
    if time and index.time is None:
        raise Problem("invalid_request", f"{asker} needs index.time, the column of periods.")


def draw_entities(sample: Sample, draw: Draw) -> Sample:
    """The drawn rows, for a model that follows each entity from one period to the next."""
    if draw.clusters is not None and not sample.timeline.entities.nested_in(draw.clusters):
        entity = quoted([sample.frame.index.entity])
        raise Problem(
            "invalid_values",
            f"The clusters split the rows of one {entity}, and this model follows each over time. "
            f'Set "cluster" to {entity}, or to a column that never changes within one.',
        )
    return sample.resample(draw)


def panel_formula(text: str, frame: Frame) -> Formula:
    """A formula with one part, in which `.` leaves out the index."""
    formula = read_formula(text, [name for name in frame.names if name not in (frame.index.entity, frame.index.time)])
    if formula.effects or formula.instruments is not None:
        raise Problem(
            "invalid_request",
            'The formula of a panel model has no "|" part, since its effects come from "index". '
            'For other fixed effects ask for "ols", and for outside instruments "iv".',
        )
    return formula
