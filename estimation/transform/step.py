"""What the steps of a `transform` share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated

import pyarrow as pa
from pydantic import Field

from estimation.contract.request import Options
from estimation.design.frame import Index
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
