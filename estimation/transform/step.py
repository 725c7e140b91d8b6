"""What the steps of a `transform` share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated

import numpy as np
import pyarrow as pa
from pydantic import Field

from estimation.contract.request import Options
from estimation.design.frame import Index
from estimation.language.column import Column
from estimation.language.summaries import group_by
from estimation.numerics.groups import Groups
from estimation.transform.table import WorkingTable

NewName = Annotated[str, Field(min_length=1, max_length=1_000, pattern=r"^[^\x00-\x1f]+$")]


@dataclass(frozen=True)
class Inputs:
    """What a step may need besides the table."""

    index: Index
    dataset: Callable[[str], pa.Table]


class Step(Options):
    """A subclass's first field names the step."""

    @classmethod
    def name(cls) -> str:
        return next(iter(cls.model_fields))

    def apply(self, table: WorkingTable, inputs: Inputs) -> WorkingTable:
        """The table after this step. On a table without rows, this refuses all that the columns show to be wrong."""
        raise NotImplementedError


def first_appearance(groups: Groups) -> np.ndarray:
    """The groups in the order of their first rows."""
    return np.argsort(groups.first_rows)


def groups_as_they_appear(keys: list[Column], rows: int) -> Groups:
    """The rows grouped by the keys, with the groups numbered in the order of their first rows."""
    groups = group_by(keys, rows) if rows else Groups.single(0)
    numbers = np.empty(groups.count, np.int32)
    numbers[first_appearance(groups)] = np.arange(groups.count)
    return Groups(numbers[groups.codes], groups.count)
