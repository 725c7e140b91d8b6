"""A linear predictor η = Xb + fixed effects + offset, as a fit hands it over and as it is read back to score rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from estimation.contract.model import StoredModel
from estimation.contract.result import Json
from estimation.design.labels import LabelIndex, joined_texts, label_texts
from estimation.design.matrix import Design, Piece, Regressor
from estimation.design.sample import Sample
from estimation.language.formula import Term
from estimation.language.parse import parse_expression
from estimation.language.tree import Node, spell
from estimation.numerics.arrays import Mask, Matrix, Vector
from estimation.numerics.fixed_effects.identification import RECOVERED
from estimation.numerics.groups import Groups


@dataclass(frozen=True, eq=False)
class LevelEffects:
    """A value for each level of one set of fixed or random effects."""

    term: Term
    groups: Groups
    """The fit's rows by level."""
    values: Vector
    slope: Node | None = None
    """The variable that the values multiply, if they are slopes."""
    shifts: Matrix | None = None
    """A row for each level. A sum of effects is identified where these rows add up to 0; see `unidentified_shifts`."""

    @property
    def name(self) -> str:
        return "^".join(map(spell, self.term)) + ("" if self.slope is None else f"[{spell(self.slope)}]")


@dataclass(frozen=True, eq=False)
class Equation:
    design: Design
    coefficients: Vector
    offset: Node | None = None
    effects: Sequence[LevelEffects] = ()
    unseen_is_zero: bool = False
    """True for random effects, which are 0 for a new level. A new level of a fixed effect has no prediction."""

    def to_model(self, name: str, sample: Sample) -> StoredModel:
        """`name` sets this equation's arrays apart from those of the fit's other equations."""
        arrays = {f"{name}/coefficients": self.coefficients}
        for number, effects in enumerate(self.effects):
            prefix = f"{name}/effects/{number}"
            arrays[f"{prefix}/values"] = effects.values
            if effects.shifts is not None:
                arrays[f"{prefix}/shifts"] = effects.shifts
            first_rows = effects.groups.first_rows
            for position, node in enumerate(effects.term):
                arrays[f"{prefix}/labels/{position}"] = label_texts(sample.column(node).take(first_rows))

        def is_text(node: Node) -> bool:
            return sample.frame.evaluate(node).kind == "text"

        fields = {
            "regressors": [[(spell(p.variable), p.level) for p in each.pieces] for each in self.design.regressors],
            "categories": [(spell(node), is_text(node), names) for node, names in self.design.levels.items()],
            "offset": self.offset and spell(self.offset),
            "effects": [
                {
                    "name": each.name,
                    "term": [(spell(node), is_text(node)) for node in each.term],
                    "slope": each.slope and spell(each.slope),
                }
                for each in self.effects
            ],
            "unseen_is_zero": self.unseen_is_zero,
        }
        return StoredModel({f"equation/{name}": fields}, arrays)


@dataclass(frozen=True, eq=False)
class Scored:
    """An equation on some rows."""

    x: Matrix
    without_effects: Vector
    """Xb + offset."""
    effects: Vector
    missing: Mask
    """Whether a row lacks a finite value that η needs."""
    unseen: Mask
    """Whether a row that lacks nothing holds a level, or joins levels, of which the fit knows nothing."""

    @cached_property
    def linear_predictor(self) -> Vector:
        """η, and NaN in the rows that are `missing` or `unseen`."""
        return np.where(self.missing | self.unseen, np.nan, self.without_effects + self.effects)


class StoredEquation:
    """Reads what `Equation.to_model` wrote."""

    def __init__(self, model: StoredModel, name: str) -> None:
        self.name, fields = name, model.fields[f"equation/{name}"]
        self.regressors = [
            Regressor(tuple(Piece(parse_expression(text), level) for text, level in pieces))
            for pieces in fields["regressors"]
        ]
        self.categories = {
            parse_expression(text): (names, LabelIndex([pa.array(names, pa.large_string())], [is_text]))
            for text, is_text, names in fields["categories"]
        }
        self.offset = fields["offset"] and parse_expression(fields["offset"])
        self.sets: list[Json] = fields["effects"]
        self.terms = [[parse_expression(text) for text, _ in each["term"]] for each in self.sets]
        self.slopes = [each["slope"] and parse_expression(each["slope"]) for each in self.sets]
        self.unseen_is_zero: bool = fields["unseen_is_zero"]

    @cached_property
    def numbers(self) -> list[Node]:
        """The variables that must be numbers."""
        plain = [piece.variable for each in self.regressors for piece in each.pieces if piece.level is None]
        return list(dict.fromkeys(filter(None, [*plain, self.offset, *self.slopes])))

    @cached_property
    def labels(self) -> list[Node]:
        return list(dict.fromkeys([*self.categories, *(node for term in self.terms for node in term)]))

    def score(self, model: StoredModel, sample: Sample, with_effects: bool = True) -> Scored:
        codes = {node: index.find([sample.column(node)]) for node, (_, index) in self.categories.items()}
        x = self._matrix(sample, codes)
        # Column by column, so that equal rows give equal values to the last bit.
        total = np.zeros(sample.n) if self.offset is None else np.array(sample.numbers(self.offset))
        coefficients = model.by_row(f"{self.name}/coefficients")
        for j in range(x.shape[1]):
            total += coefficients[..., j] * x[:, j]
        missing, unseen = ~np.isfinite(total), np.zeros(sample.n, bool)
        for column in map(sample.column, self.labels if with_effects else self.categories):
            for mask in (column.missing, column.non_finite()):
                missing |= False if mask is None else mask
        for positions in codes.values():
            unseen |= positions < 0
        effects = np.zeros(sample.n)
        if self.sets and with_effects:
            effects, unknown = self._effects(model, sample)
            missing, unseen = missing | ~np.isfinite(effects), unseen | unknown
        return Scored(x, total, effects, missing, unseen & ~missing)

    def effects_table(self, model: StoredModel) -> pa.Table:
        values = [model[f"{self.name}/effects/{number}/values"] for number in range(len(self.sets))]
        names = pa.array([each["name"] for each in self.sets], pa.string())
        levels = [joined_texts(self._labels(model, number), "^") for number in range(len(self.sets))]
        return pa.table(
            {
                "set": names.take(np.repeat(np.arange(len(values)), [len(each) for each in values])),
                "level": pa.concat_arrays(levels).cast(pa.string()),
                "estimate": np.concatenate(values),
            }
        )

    @cached_property
    def _positions(self) -> dict[Node, dict[str, int]]:
        return {node: {name: j for j, name in enumerate(names)} for node, (names, _) in self.categories.items()}

    def _matrix(self, sample: Sample, codes: dict[Node, np.ndarray]) -> Matrix:
        x = np.ones((sample.n, len(self.regressors)), order="F")
        for j, regressor in enumerate(self.regressors):
            for piece in regressor.pieces:
                if piece.level is None:
                    x[:, j] *= sample.numbers(piece.variable)
                else:
                    x[:, j] *= codes[piece.variable] == self._positions[piece.variable][piece.level]
        return x

    def _labels(self, model: StoredModel, number: int) -> list[pa.Array]:
        prefix = f"{self.name}/effects/{number}/labels"
        return [model[f"{prefix}/{position}"] for position in range(len(self.terms[number]))]

    def _indexes(self, model: StoredModel) -> list[LabelIndex]:
        return [
            LabelIndex(self._labels(model, number), [is_text for _, is_text in each["term"]])
            for number, each in enumerate(self.sets)
        ]

    def _effects(self, model: StoredModel, sample: Sample) -> tuple[Vector, Mask]:
        """The sum of each row's effects, and whether the fit leaves it unknown."""
        total, unknown, shift = np.zeros(sample.n), np.zeros(sample.n, bool), np.zeros((sample.n, 1))
        for number, index in enumerate(model.once(f"{self.name}/indexes", lambda: self._indexes(model))):
            prefix, slope = f"{self.name}/effects/{number}", self.slopes[number]
            levels = index.find([sample.column(node) for node in self.terms[number]])
            factor = np.where(levels < 0, 0.0, 1.0) * (1 if slope is None else sample.numbers(slope))
            total += factor * model[f"{prefix}/values"][levels]
            unknown |= levels < 0
            if f"{prefix}/shifts" in model.arrays:
                shift = shift + factor[:, None] * model[f"{prefix}/shifts"][levels]
        return total, (unknown & (not self.unseen_is_zero)) | (np.abs(shift) > RECOVERED).any(axis=1)


def stored_equations(model: StoredModel) -> dict[str, StoredEquation]:
    return model.once("equations", lambda: {name: StoredEquation(model, name) for name in model.fields["equations"]})
