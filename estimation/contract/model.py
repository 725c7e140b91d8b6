"""A fit stored as data: all that is needed to apply it, as Arrow and JSON.

A job's models lie in one table, with a row for each group of `by` or else a single row:

    fields    JSON text: the terms, the design, and the shapes of the arrays. Groups that are alike share it.
    numbers   the numeric arrays, end to end
    labels    the arrays of text, end to end

The table's metadata hold the format number and what all groups learned of the dataset.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from math import prod
from typing import Any, TypeVar

import numpy as np
import orjson
import pyarrow as pa

from estimation.contract.result import Json, plain
from estimation.covariance.matrix import Covariance
from estimation.design.frame import Frame
from estimation.errors import Problem
from estimation.numerics.arrays import Indices, Vector

FORMAT = 1
MODELS = "models"
"""The name of that table in `Result.model`."""

_METADATA = b"estimand.model"
_MODELS_KEPT = 256

Value = TypeVar("Value")


@dataclass(frozen=True, eq=False)
class StoredModel:
    """One fit. `|` joins two, so a subclass of `Fit` adds its own part to `super().to_model(result)`."""

    fields: Json = field(default_factory=dict)
    """Names and structure, as JSON. Numbers that differ between groups belong in `arrays`."""
    arrays: Mapping[str, Any] = field(default_factory=dict)
    """Numbers or NumPy arrays of any shape, and Arrow arrays of text. NaN is kept."""
    training: Json = field(default_factory=dict)
    """The `types` of the dataset's columns, and the `scales` of the derived ones. Filled in when a model is read."""
    members: Indices | None = None
    """Set where `arrays` have a first axis over several groups: the position on it of each row to predict."""
    _memo: dict[str, Any] = field(default_factory=dict, repr=False)

    def __or__(self, other: "StoredModel") -> "StoredModel":
        return StoredModel(self.fields | other.fields, {**self.arrays, **other.arrays})

    def __getitem__(self, name: str) -> Any:
        return self.arrays[name]

    def by_row(self, name: str, rows: slice = slice(None)) -> Any:
        """The array itself, or where there are `members`, that of each of these rows."""
        return self.arrays[name] if self.members is None else self.arrays[name][self.members[rows]]

    def once(self, name: str, build: Callable[[], Value]) -> Value:
        """What `build` gives, kept with the model so that scoring does not compute it for each request."""
        if name not in self._memo:
            self._memo[name] = build()
        return self._memo[name]

    @property
    def terms(self) -> list[str]:
        return self.fields["terms"]

    @property
    def estimates(self) -> Vector:
        return self.arrays["estimates"]

    @property
    def covariance(self) -> Covariance | None:
        """In its factors, which keep the digits that the table `vcov` loses where the fit is ill-conditioned."""
        if "bread" not in self.arrays:
            return None
        df, most_rank = float(self["df"]), float(self["most_rank"])
        return Covariance(
            self["bread"],
            self["meat"],
            None if np.isnan(df) else int(df) if df.is_integer() else df,
            self.fields["vcov"],
            self.arrays.get("term_df"),
            None if np.isnan(most_rank) else int(most_rank),
        )


def covariance_model(covariance: Covariance) -> StoredModel:
    arrays = {
        "bread": covariance.bread,
        "meat": covariance.meat,
        "df": np.nan if covariance.df is None else covariance.df,
        "most_rank": np.nan if covariance.most_rank is None else covariance.most_rank,
    }
    return StoredModel(
        {"vcov": covariance.options}, arrays | ({} if covariance.term_df is None else {"term_df": covariance.term_df})
    )


def model_rows(model: StoredModel, groups: int | None = None) -> pa.Table:
    """The model as a row of the table, or as one for each of `groups`, over which the arrays' first axis runs."""
    texts = {name: array for name, array in model.arrays.items() if isinstance(array, pa.Array)}
    numbers = {name: np.asarray(array) for name, array in model.arrays.items() if name not in texts}
    layout = {
        "numbers": {name: [array.dtype.str, array.shape[groups is not None :]] for name, array in numbers.items()},
        "labels": {name: len(array) for name, array in texts.items()},
    }
    count = 1 if groups is None else groups
    flat = np.concatenate([array.reshape(count, -1) for array in numbers.values()], axis=1, dtype=float).ravel()
    labels = pa.concat_arrays([array.cast(pa.large_string()) for array in texts.values()] or [_NO_LABELS])
    fields = pa.array([orjson.dumps(model.fields | {"layout": layout}, plain).decode()], pa.large_string())
    steps = np.arange(count + 1)
    return pa.table(
        {
            "fields": pa.DictionaryArray.from_arrays(np.zeros(count, np.int32), fields),
            "numbers": pa.LargeListArray.from_arrays(steps * (len(flat) // count), flat),
            "labels": pa.LargeListArray.from_arrays(steps * len(labels), labels),
        }
    )


_NO_LABELS = pa.array([], pa.large_string())


def with_training(rows: pa.Table, frame: Frame) -> pa.Table:
    """The finished table, with the format number and what the frame has learned of its dataset."""
    types = {column.name: _type_name(column.type) for column in frame.table.schema}
    notes = {"format": FORMAT, "types": types, "scales": frame.scales}
    return rows.replace_schema_metadata({_METADATA: orjson.dumps(notes, plain, orjson.OPT_SERIALIZE_NUMPY)})


def _type_name(kind: pa.DataType) -> str:
    checks = {
        "number": pa.types.is_floating,
        "integer": pa.types.is_integer,
        "boolean": pa.types.is_boolean,
        "date": pa.types.is_temporal,
    }
    return next((name for name, check in checks.items() if check(kind)), "text")


class ModelTable:
    """Reads a job's table of models. A group that failed has none."""

    def __init__(self, table: pa.Table) -> None:
        self.training: Json = orjson.loads(table.schema.metadata[_METADATA])
        if self.training["format"] > FORMAT:
            raise Problem("conflict", "This model was stored by a later release of estimand. Upgrade this one.")
        fields, numbers, self._labels = (single_array(table[name]) for name in ("fields", "numbers", "labels"))
        self._texts = fields.dictionary
        self.structures: Indices = fields.indices.fill_null(-1).to_numpy()
        """Equal for groups whose `fields` are, and −1 for a group without a model."""
        self._numbers, self._starts = numbers.values.to_numpy(), numbers.offsets.to_numpy()
        self.nbytes: int = table.nbytes
        self.labels: int = len(self._labels.values)
        self.of = lru_cache(_MODELS_KEPT)(self._read)
        self.structure = lru_cache(_MODELS_KEPT)(self._read_structure)

    def _read_structure(self, number: int) -> StoredModel:
        """A model without its arrays."""
        return StoredModel(orjson.loads(self._texts[number].as_py()), {}, self.training)

    def _read(self, group: int) -> StoredModel:
        structure = self.structure(int(self.structures[group]))
        arrays = _split(structure.fields["layout"], self._numbers[self._starts[group] : self._starts[group + 1]])
        labels, start = self._labels[group].values, 0
        for name, length in structure.fields["layout"]["labels"].items():
            arrays[name], start = labels.slice(start, length), start + length
        return StoredModel(structure.fields, arrays, self.training)

    def stacked(self, groups: Indices) -> StoredModel:
        """For rows whose groups have one structure, and no labels."""
        distinct, members = np.unique(groups, return_inverse=True)
        structure, first = self.structure(int(self.structures[distinct[0]])), distinct[0]
        numbers = self._numbers[self._starts[distinct, None] + np.arange(self._starts[first + 1] - self._starts[first])]
        return replace(structure, arrays=_split(structure.fields["layout"], numbers), members=members)


def _split(layout: Json, numbers: np.ndarray) -> dict[str, Any]:
    """The arrays that lie end to end along the last axis."""
    arrays, start = {}, 0
    for name, (dtype, shape) in layout["numbers"].items():
        stop = start + prod(shape)
        arrays[name] = numbers[..., start:stop].reshape((*numbers.shape[:-1], *shape)).astype(dtype, copy=False)
        start = stop
    return arrays


def single_array(column: pa.ChunkedArray) -> pa.Array:
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
