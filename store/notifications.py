"""What a transaction tells the rest of the service once it has committed.

A notification only saves time. If one is lost, polling finds the same change in the database a moment later.
"""

from collections.abc import Callable
from typing import NamedTuple

from sqlalchemy import Connection

PENDING = "notifications"
"""The key in `Connection.info` under which a transaction collects them."""


class TasksQueued(NamedTuple):
    """A job has new tasks that any worker on its queue may claim."""

    job_id: str
    method: str
    queue: str
    tasks: int


class JobEnded(NamedTuple):
    job_id: str
    outcome: str
    """`succeeded`, `cancelled`, or the code of the failure."""


class WebhooksQueued(NamedTuple):
    """A job's end is waiting to be sent to one or more webhooks."""


Notification = TasksQueued | JobEnded | WebhooksQueued
Listener = Callable[[Notification], object]
"""Called in the thread that committed. It must not block."""


def notify(connection: Connection, notification: Notification) -> None:
    """Deliver the notification after this transaction commits, and not at all if it rolls back."""
    connection.info[PENDING].append(notification)
