"""The value of an expression: one typed value for each row, some of them missing."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime
from functools import reduce
from typing import Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from estimation.errors import Problem, quoted
from estimation.numerics.arrays import Codes, Indices, Mask, Vector

Kind = Literal["number", "integer", "boolean", "text", "date"]
Label = bool | int | float | str | date

EXACT_INTEGERS = 2.0**53
"""A float64 holds every integer below this."""


@dataclass(frozen=True, eq=False)
class Column:
    """`values` are float64 for numbers and booleans, int64, datetime64[us], or for text positions in `dictionary`.

    A constant has values of no dimension. Under `missing` the values mean nothing. A NaN that is not marked missing
    comes from arithmetic such as log(−1).
    """

    kind: Kind
    values: np.ndarray
    missing: Mask | None = None
    dictionary: pa.Array | None = None
    stray_text: tuple[str, ...] = ()
    """Some of the words that kept a column of numbers from being read as numbers."""
    ambiguous_dates: bool = False
    ordered: bool = False
    """Whether text sorts as its dictionary lists it, as the intervals of `cut` do, and not by code point."""

    @classmethod
    def constant(cls, value: bool | int | float | str) -> "Column":
        if isinstance(value, str):
            return cls("text", np.array(0, np.int32), dictionary=pa.array([value]))
        if isinstance(value, bool):
            return cls("boolean", np.array(float(value)))
        return cls("integer" if isinstance(value, int) else "number", np.array(value))

    @classmethod
    def of_text(cls, texts: Sequence[str] | pa.Array) -> "Column":
        encoded = (texts if isinstance(texts, pa.Array) else pa.array(texts, pa.string())).dictionary_encode()
        return cls("text", encoded.indices.to_numpy(), None, encoded.dictionary if len(encoded) else pa.array([""]))

    @property
    def is_numeric(self) -> bool:
        return self.kind in ("number", "integer", "boolean")

    def numbers(self, name: str) -> Vector:
        """The values as float64, NaN where missing. `name` is for the refusal of text and dates."""
        self.require_numeric(name)
        values = self.values.astype(np.float64, copy=False)
        return values if self.missing is None else np.where(self.missing, np.nan, values)

    def require_numeric(self, name: str) -> None:
        if self.is_numeric:
            return
        holds = "dates" if self.kind == "date" else "text"
        raise Problem("wrong_type", f"{quoted([name])} holds {holds}, and a number is needed here.{self.remedy}")

    @property
    def remedy(self) -> str:
        """How to upload a column that was read as text against the caller's likely intent."""
        if self.stray_text:
            return (
                f" It is mostly numbers, but also has {quoted(self.stray_text)}. If these mean that a value is "
                'missing, upload the file again with the option "missing".'
            )
        if self.ambiguous_dates:
            return ' Its day and month could be either way round: upload the file again with the option "dayfirst".'
        return ""

    def non_finite(self) -> Mask | None:
        """The rows that hold NaN or an infinity, missing ones perhaps among them."""
        if self.values.dtype.kind != "f" or np.isfinite(self.values.sum()):
            return None
        return ~np.isfinite(self.values)

    def take(self, rows: Indices | Codes | Mask | None) -> "Column":
        if rows is None:
            return self
        return replace(self, values=self.values[rows], missing=None if self.missing is None else self.missing[rows])

    def take_or_missing(self, rows: Indices | Codes) -> "Column":
        """The values in these rows, and a missing value wherever the row is −1."""
        if not (absent := rows < 0).any():
            return self.take(rows)
        if len(self.values) == 0:
            return self.all_missing(len(rows))
        taken = self.take(rows)
        return replace(taken, missing=absent if taken.missing is None else absent | taken.missing)

    def all_missing(self, rows: int) -> "Column":
        """A column of this type without any value."""
        return replace(self, values=np.zeros(rows, self.values.dtype), missing=np.ones(rows, bool))

    def broadcast(self, rows: int) -> "Column":
        """With a value in each row, even if it is a constant."""
        if self.values.ndim and (self.missing is None or self.missing.ndim):
            return self
        values = self.values if self.values.ndim else np.full(rows, self.values)
        missing = None if self.missing is None else np.broadcast_to(self.missing, rows)
        return replace(self, values=values, missing=missing)

    def sort_keys(self) -> np.ndarray:
        """Numbers that sort as the values do: text by code point."""
        if self.dictionary is None or self.ordered:
            return self.values
        return pc.rank(self.dictionary, tiebreaker="dense").to_numpy().astype(np.int32)[self.values]

    def to_arrow(self) -> pa.Array:
        """In the types that a dataset is stored in."""
        missing = np.zeros(len(self.values), bool) if self.missing is None else np.array(self.missing)
        if self.values.dtype.kind == "f":
            missing |= np.isnan(self.values)
        if self.dictionary is not None:
            return pa.DictionaryArray.from_arrays(pa.array(self.values, pa.int32(), mask=missing), self.dictionary)
        if self.kind == "date" and ((days := self.values.astype("datetime64[D]")) == self.values)[~missing].all():
            return pa.array(days, mask=missing)
        return pa.array(self.values != 0 if self.kind == "boolean" else self.values, mask=missing)

    def labels(self) -> list[Any]:
        """The values as Python's own, None where missing."""
        if self.dictionary is not None and self.missing is None:
            return self.dictionary.take(self.values).to_pylist()
        return self.to_arrow().to_pylist()


def label_text(label: Label) -> str:
    """A value as it stands in a term's name: `1995`, `0.5`, `true`, `2020-01-01`."""
    if isinstance(label, bool):
        return str(label).lower()
    if isinstance(label, float) and label.is_integer() and abs(label) < 1e16:
        return str(int(label))
    if isinstance(label, datetime) and label.time() == datetime.min.time():
        label = label.date()
    return label.isoformat() if isinstance(label, date) else str(label)


def any_missing(*columns: Column) -> Mask | None:
    masks = [column.missing for column in columns if column.missing is not None]
    return reduce(np.logical_or, masks) if masks else None


def shared_dictionary(first: Column, second: Column) -> tuple[Column, Column]:
    """Two text columns recoded against one dictionary."""
    assert first.dictionary is not None and second.dictionary is not None
    both = pa.concat_arrays([first.dictionary.cast(pa.large_string()), second.dictionary.cast(pa.large_string())])
    encoded = both.dictionary_encode()
    positions, dictionary = encoded.indices.to_numpy(), encoded.dictionary
    return (
        Column("text", np.asarray(positions[first.values]), first.missing, dictionary),
        Column("text", np.asarray(positions[len(first.dictionary) + second.values]), second.missing, dictionary),
    )
