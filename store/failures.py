"""Errors that come from the database, the storage or the setup, and not from a caller's request."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager

from estimation.errors import Problem, quoted


class SetupError(Exception):
    """Something that the operator must fix before the service can start."""


def unavailable(what: str) -> Problem:
    """A temporary fault, which a retry may get past."""
    return Problem("unavailable", f"The service cannot reach its {what} just now. Try again in a few seconds.")


def misconfigured(what: str) -> Problem:
    """A permanent fault, such as a missing permission, which no retry gets past."""
    return Problem(
        "internal",
        f"The service's {what} refuses to do what is needed. The operator must fix this, and the log has the cause.",
    )


def reason(problem: Problem) -> str:
    """For the operator: what the database or the storage itself said, which callers are not shown."""
    cause = getattr(problem.__cause__, "orig", problem.__cause__)
    message = str(cause or problem.detail).partition("\n\nDebug source")[0].partition("\nDETAIL")[0]
    return " ".join(message.split())[:1_000]


def storage_full() -> Problem:
    return Problem("storage_full", "The service's disk is full. Delete datasets or jobs, or give it more space.")


def not_found(what: str, identifier: str) -> Problem:
    return Problem(
        "not_found", f"No {what} {quoted([identifier])}. It may have been deleted, or made with another key."
    )


@contextmanager
def reporting_full_disk() -> Iterator[None]:
    """Turn the system's errors for a full disk, a disk quota or a file size limit into `storage_full`."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise storage_full() from error
        raise
