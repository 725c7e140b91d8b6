"""Replications divided into parts, and the random stream of each."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil
from typing import Annotated

import numpy as np
import pyarrow as pa
from pydantic import Field

from estimation.contract.parts import part_sizes, random_stream
from estimation.errors import Problem
from estimation.limits import require_within
from estimation.notices import warn

Replications = Annotated[int, Field(ge=2, description="How many times the data are drawn.")]

_PART_SECONDS = 0.1
_MOST_PARTS = 2_000
_FAILURE = b"estimand.first_failure"


def require_replications(count: int) -> None:
    require_within("max_replications", count, "replications")


@dataclass(frozen=True)
class Batch:
    """Consecutive replications that take their random numbers, one after another, from one stream."""

    first: int
    count: int
    random: np.random.Generator


@dataclass(frozen=True)
class Schedule:
    """A replication's random numbers depend on the seed and `batch_size` alone, not on how the parts are cut."""

    replications: int
    seed: int
    batch_size: int
    seconds: float
    """A guess at the time of one replication, from the size of the data. It only sets the length of the parts."""
    together: int = 1
    """How many batches are computed at once. No part cuts through them, since that could change their rounding."""

    @property
    def at_once(self) -> int:
        return self.together * self.batch_size

    @property
    def part_size(self) -> int:
        wanted = max(_PART_SECONDS / self.seconds, self.replications / _MOST_PARTS)
        return self.at_once * ceil(wanted / self.at_once)

    @property
    def sizes(self) -> list[int]:
        return part_sizes(self.replications, self.part_size)

    def batches(self, part: int) -> Iterator[Batch]:
        stop = min((part + 1) * self.part_size, self.replications)
        for first in range(part * self.part_size, stop, self.batch_size):
            yield Batch(first, min(self.batch_size, stop - first), random_stream(self.seed, first // self.batch_size))


def packed(values: np.ndarray, failure: Problem | None = None) -> pa.Table:
    """A part's numbers as the table that is stored, with the reason for its first failed replication."""
    return pa.table({"value": values.ravel()}, metadata=failure and {_FAILURE: str(failure)})


def unpacked(tables: list[pa.Table], width: int) -> np.ndarray:
    """The parts' rows of `width` numbers."""
    return np.concatenate([each["value"].to_numpy() for each in tables]).reshape(-1, width)


def first_failure(tables: list[pa.Table]) -> str:
    reasons = (notes[_FAILURE].decode() for each in tables if _FAILURE in (notes := each.schema.metadata or {}))
    return next(reasons, "")


def warn_of_failures(failed: int, total: int, what: str, reason: str) -> None:
    if failed:
        first = f" The first: {reason}" if reason else ""
        warn("failed_replications", f"{failed:,} of {total:,} {what} failed and were left out.{first}")
