"""Work that is under way outlasts an outage of the database or the storage."""

import time
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from estimation.errors import Problem
from store.failures import reason
from worker.logs import log

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")


def patiently(step: Callable[Arguments, Value], *arguments: Arguments.args, **named: Arguments.kwargs) -> Value:
    """Repeat a step while what it needs is away. The job's time limit, or a cancellation, ends the wait."""
    pause = 0.05
    while True:
        try:
            return step(*arguments, **named)
        except Problem as problem:
            if problem.code != "unavailable":
                raise
            log.warning("job_waits", reason=reason(problem))
        time.sleep(pause)
        pause = min(2 * pause, 1)
