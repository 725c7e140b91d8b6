"""The values of a categorical column, and the weights that a request gives to them by name."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from estimation.design.sample import Sample
from estimation.errors import Problem, quoted
from estimation.language.column import Column, Label, label_text
from estimation.language.tree import Name
from estimation.limits import require_within
from estimation.numerics.groups import Groups

LevelWeights = Annotated[dict[str, Annotated[float, Field(gt=0, lt=1e100)]], Field(min_length=1, max_length=10_000)]


@dataclass(frozen=True, eq=False)
class Levels:
    """The rows grouped by a column's values, in sorted order."""

    column: str
    groups: Groups
    values: Column
    names: list[str]

    @classmethod
    def of(cls, sample: Sample, column: str) -> "Levels":
        groups, values = sample.levels(Name.of(column))
        require_within("max_groups", groups.count, f"values of {quoted([column])}")
        return cls(column, groups, values, [label_text(label) for label in values.labels()])

    def name_of(self, given: Label) -> str:
        """The name of a value as a request writes it. In a column of numbers, "1.0" and 1 are the same."""
        name = label_text(given)
        if name not in self.names and self.values.is_numeric:
            with suppress(ValueError):
                number = float(name)
                return label_text(bool(number) if self.values.kind == "boolean" and number in (0, 1) else number)
        return name

    def weights(self, given: Mapping[str, float] | None, field: str) -> dict[str, float]:
        """The weight of each level, equal by default. Levels that only `given` names follow those of the rows."""
        if given is None:
            return dict.fromkeys(self.names, 1.0)
        weights = {self.name_of(name): weight for name, weight in given.items()}
        if len(weights) < len(given):
            raise Problem("invalid_request", f'"{field}" names one value of {quoted([self.column])} twice.')
        if unlisted := [name for name in self.names if name not in weights]:
            raise Problem(
                "invalid_values",
                f'{quoted([self.column])} holds {quoted(unlisted)}, which "{field}" does not list. Add it there, or '
                'leave those rows out with "where".',
            )
        return {name: weights[name] for name in (*self.names, *weights)}
