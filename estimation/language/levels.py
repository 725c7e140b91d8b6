"""The names of a category's levels, and the rule for matching a number to a level that is text."""

from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from math import isfinite

import numpy as np

from estimation.language.column import EXACT_INTEGERS, Column, label_text
from estimation.numerics.arrays import Mask


def level_names(values: Column) -> list[str]:
    """Each value as a level is named. The name of a missing value means nothing."""
    if values.kind == "integer":
        return list(map(str, values.values.tolist()))
    if values.kind == "date" and values.missing is not None:
        values = replace(values, values=np.where(values.missing, np.datetime64(0, "us"), values.values))
    labels = replace(values, missing=None).labels()
    return labels if values.kind == "text" else list(map(label_text, labels))


def ambiguous_numbers(levels: Iterable[str]) -> list[float]:
    """The numbers that several of these distinct texts spell, as "5.1" and "5.10" do, or "1000" and "1,000"."""
    spellings: Counter[float] = Counter()
    for level in levels:
        for numeral in {level.replace(",", ""), level.replace(",", ".")} if "," in level else (level,):
            with suppress(ValueError):
                spellings[float(numeral)] += 1
    return [number for number, count in spellings.items() if count > 1 and isfinite(number)]


def may_have_lost_digits(numbers: Column, ambiguous: Sequence[float]) -> Mask:
    """The rows whose number must not be matched to a text level, because reading it may have changed it."""
    is_rounded = (numbers.kind == "number") & (np.abs(numbers.values) >= EXACT_INTEGERS)
    return is_rounded | np.isin(numbers.values, ambiguous)
