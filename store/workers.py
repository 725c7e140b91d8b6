"""The register of live workers and their queues. A worker renews its rows, and counts as dead once they expire."""

from collections.abc import Collection
from itertools import groupby
from typing import NamedTuple

from sqlalchemy import ColumnElement, delete, exists, func, insert, select

from store.backend import Store
from store.database import Now
from store.schema import tasks, workers

EVERY_QUEUE = "*"
"""The queue of an embedded server."""
LIVE_SECONDS = 10
"""How long a worker counts as live after it last renewed its rows."""


class LiveWorker(NamedTuple):
    name: str
    queues: list[str]
    cores: int
    running_tasks: int


def register(store: Store, holder: str, name: str, queues: Collection[str] | None) -> None:
    """Add the worker or renew it, and drop the rows of dead ones."""
    row = {"holder": holder, "name": name, "cores": store.settings.concurrency}
    rows = [row | {"queue": queue} for queue in ([EVERY_QUEUE] if queues is None else queues)]
    with store.database.write(durable=False) as connection:
        connection.execute(delete(workers).where((workers.c.holder == holder) | (workers.c.live_until < Now())))
        if rows:
            connection.execute(insert(workers).values(live_until=Now() + LIVE_SECONDS), rows)


def unregister(store: Store, holder: str) -> None:
    with store.database.write(durable=False) as connection:
        connection.execute(delete(workers).where(workers.c.holder == holder))


def live(store: Store) -> list[LiveWorker]:
    running = select(func.count()).where(tasks.c.lease_until > 0, tasks.c.holder == workers.c.holder).scalar_subquery()
    query = select(workers, running.label("running")).where(workers.c.live_until > Now())
    with store.database.read() as connection:
        rows = connection.execute(query.order_by(workers.c.name, workers.c.holder, workers.c.queue)).all()
    by_worker = (list(group) for _, group in groupby(rows, lambda row: row.holder))
    return [LiveWorker(own[0].name, [row.queue for row in own], own[0].cores, own[0].running) for own in by_worker]


def any_on_queue(queue: ColumnElement[str]) -> ColumnElement[bool]:
    """The SQL condition that a live worker takes tasks from the queue."""
    return exists().where((workers.c.queue == queue) | (workers.c.queue == EVERY_QUEUE), workers.c.live_until > Now())
