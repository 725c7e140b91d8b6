"""Work that is under way outlasts an outage of the database or the storage, and a disk that is full for a while."""

import time
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from estimation.errors import Problem
from store.failures import reason
from worker.logs import log

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")

ROOM_SECONDS = 30
"""How long to wait for room. The disk may be full of an upload about to be refused, or too small for this job."""


def patiently(step: Callable[Arguments, Value], *arguments: Arguments.args, **named: Arguments.kwargs) -> Value:
    """Repeat a step while what it needs is away. The job's time limit, or a cancellation, ends the wait."""
    pause, began = 0.05, time.monotonic()
    while True:
        try:
            return step(*arguments, **named)
        except Problem as problem:
            room_may_come = problem.code == "storage_full" and time.monotonic() - began < ROOM_SECONDS
            if problem.code != "unavailable" and not room_may_come:
                raise
            log.warning("job_waits", reason=reason(problem))
        time.sleep(pause)
        pause = min(2 * pause, 1)
