"""Matches the values of new rows to the levels that a category had in training."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from decimal import Decimal
from functools import cached_property

import numpy as np

from estimation.language.column import Column, label_text
from estimation.numerics.arrays import Codes
from estimation.numerics.groups import Groups

_NUMERAL = re.compile(r"\s*[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{1,3})?\s*")


class LevelIndex:
    """Finds levels by name. Building it takes a pass over the names, so keep it where rows are scored often.

    A file reader turns the text "5.10" into the number 5.1. So a number matches no level at all if some level, such as
    "5.10", is another spelling of it: nothing tells which of the two the row meant.
    """

    def __init__(self, names: Sequence[str]) -> None:
        self.positions = {name: position for position, name in enumerate(names)}

    def codes(self, column: Column) -> Codes:
        """Each row's position among the names: −1 if its value is missing, unknown or ambiguous."""
        if len(column.values) == 1:
            codes = self._find(column)
        else:
            groups = Groups.of(column.values)
            codes = self._find(column.take(groups.first_rows))[groups.codes]
        return codes if column.missing is None else np.where(column.missing, np.int32(-1), codes)

    def _find(self, values: Column) -> Codes:
        names = level_names(values)
        ambiguous = self._ambiguous[values.kind] if values.kind in ("integer", "number") else ()
        return np.array([-1 if name in ambiguous else self.positions.get(name, -1) for name in names], np.int32)

    @cached_property
    def _ambiguous(self) -> dict[str, set[str]]:
        return ambiguous_numbers(self.positions)


def level_names(values: Column) -> list[str]:
    """Each value as a level is named. The name of a missing value means nothing."""
    if values.kind == "integer":
        return list(map(str, values.values.tolist()))
    if values.kind == "date" and values.missing is not None:
        values = replace(values, values=np.where(values.missing, np.datetime64(0, "us"), values.values))
    labels = replace(values, missing=None).labels()
    return labels if values.kind == "text" else list(map(label_text, labels))


def ambiguous_numbers(names: Iterable[str]) -> dict[str, set[str]]:
    """By the kind of a numeric column, the names of its values that one of these texts spells in another way."""
    found: dict[str, set[str]] = {"integer": set(), "number": set()}
    for name in names:
        if name.isascii() and name.isdigit() and name[0] != "0" and len(name) < 16:
            continue  # the common case: a plain id, which every numeric type holds exactly
        for numeral in {name.replace(",", ""), name.replace(",", ".")}:
            if not _NUMERAL.fullmatch(numeral):
                continue
            if (rounded := label_text(float(numeral))) != name:
                found["number"].add(rounded)
            exact = Decimal(numeral)
            if exact.adjusted() < 19 and exact == int(exact) and str(int(exact)) != name:
                found["integer"].add(str(int(exact)))
    return found
