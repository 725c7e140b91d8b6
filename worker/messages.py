"""The messages on the pipe between a supervisor and a runner.

A runner starts by sending `Ready`. It answers each `ClaimTask` with `Claimed` if it got a task, then with the
notifications of that task's transactions, and always ends with `Idle`.
"""

from typing import NamedTuple

from estimation.errors import Problem
from store.leases import Claim


class Ready(NamedTuple):
    fault: str | None
    """Why the numerical kernels could not be loaded, if they could not."""


class ClaimTask(NamedTuple):
    """Claim one task and run it."""

    queues: frozenset[str] | None
    """The queues to claim from, or None for all."""
    short_besides: frozenset[str] | None = None
    """For the spare runner: take only a job that may be short, and none of these."""


class Claimed(NamedTuple):
    claim: Claim
    method: str
    queue: str
    more_waiting: bool


class Idle(NamedTuple):
    """The task is finished, or there was none."""


def out_of_memory(limit: int) -> Problem:
    return Problem(
        "limit_exceeded",
        f"This needed more than the limit of {limit:,} bytes of memory. "
        "Use fewer rows or columns, or raise ESTIMAND_MAX_JOB_MEMORY.",
    )
