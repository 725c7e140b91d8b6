"""What a supervisor and a runner say to each other.

The runner first says `None`: it is idle. To each `Look` it answers `None` if it found nothing, and otherwise with
`Taken` and later the `Outcome`.
"""

from enum import Enum, auto
from typing import NamedTuple

from estimation.errors import Problem
from store.leases import Claim


class Look(NamedTuple):
    """Claim a task and carry it out."""

    short_besides: frozenset[str] | None = None
    """For the spare runner: take only a job that may be short, and none of these."""


class Taken(NamedTuple):
    claim: Claim
    more_waits: bool


class Outcome(Enum):
    ENDED = auto()
    """The job is over."""
    QUEUED_MORE = auto()
    """The job has new tasks for any worker."""
    ADVANCED = auto()


def out_of_memory(most: int) -> Problem:
    return Problem(
        "limit_exceeded",
        f"This needed more than the limit of {most:,} bytes of memory. "
        "Use fewer rows or columns, or raise ESTIMAND_MAX_JOB_MEMORY.",
    )
