"""Retries that let a running job survive an outage of the database or the storage, or a briefly full disk."""

import time
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from estimation.errors import Problem
from store.failures import reason
from worker.logs import log

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")

FULL_DISK_SECONDS = 30
"""How long to wait for space. The disk may be full of an upload about to be refused, or too small for this job."""


def with_retries(step: Callable[Arguments, Value], *arguments: Arguments.args, **named: Arguments.kwargs) -> Value:
    """Repeat a step while the database or the storage is down. The job's time limit or cancellation ends the wait."""
    pause, began = 0.05, time.monotonic()
    while True:
        try:
            return step(*arguments, **named)
        except Problem as problem:
            may_get_space = problem.code == "storage_full" and time.monotonic() - began < FULL_DISK_SECONDS
            if problem.code != "unavailable" and not may_get_space:
                if problem.code == "internal":
                    log.error("job_cannot_store", reason=reason(problem))
                raise
            log.warning("job_waits", reason=reason(problem))
        time.sleep(pause)
        pause = min(2 * pause, 1)
