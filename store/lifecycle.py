"""The steps that every change of a job shares: lock its row first, and end it exactly once."""

from typing import Literal

import orjson
from sqlalchemy import Connection, Row, bindparam, delete, insert, select, update

from estimation.errors import Problem
from store import aliases, chains, job_counts, outputs
from store.backend import Store
from store.database import Now
from store.notifications import JobEnded, TasksQueued, notify
from store.schema import jobs, tasks

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
ENDED = ("succeeded", "failed", "cancelled")

START, COMBINE = -1, -2
"""The numbers of a job's first task and, where that splits it, of its last. Parts count from 0."""

_LOCK = (
    select(*(column for column in jobs.c if column.name not in ("request", "result")), Now().label("now"))
    .where(jobs.c.id == bindparam("job"))
    .with_for_update()
)
_CHANGE = update(jobs).where(jobs.c.id == bindparam("job"))
_ADD_TASK = insert(tasks)
_ENQUEUE = _CHANGE.values(turn=Now())
_DROP_TASKS = delete(tasks).where(tasks.c.job_id == bindparam("job"))


def lock(connection: Connection, job_id: str) -> Row | None:
    """The job's row, with the time as `now`. Whoever holds it may change the job's tasks and outputs too."""
    return connection.execute(_LOCK, {"job": job_id}).first()


def change(connection: Connection, job: Row, **values: object) -> None:
    connection.execute(_CHANGE, {"job": job.id} | values)


def enqueue(store: Store, connection: Connection, job_id: str, owner: str, method: str) -> None:
    """Give a job its first task. Call it once the job's needs are recorded and everything it depends on is ready."""
    connection.execute(_ENQUEUE, {"job": job_id})
    connection.execute(_ADD_TASK, {"job_id": job_id, "number": START})
    notify(connection, TasksQueued(job_id, method, "default", 1))


def end(
    store: Store, connection: Connection, job: Row, status: Status, outcome: str | None = None, **values: object
) -> None:
    """End a locked, unfinished job. Its parts and tasks are deleted, which tells the tasks' holders to stop."""
    connection.execute(_DROP_TASKS, {"job": job.id})
    if job.stored is not None:
        outputs.discard_all(connection, job.id)
    change(connection, job, status=status, finished_at=job.now, turn=None, stage=None, **values)
    if job.is_awaited and status != "succeeded":
        for dependent_id, problem in chains.abandon(connection, job.id, status, outcome).items():
            if dependent := lock(connection, dependent_id):
                fail(store, connection, dependent, problem)
    started_at = job.started_at or job.now
    job_counts.add(connection, job.method, outcome or status, started_at - job.created_at, job.now - started_at)
    notify(connection, JobEnded(job.id, outcome or status))


def hand_over(store: Store, connection: Connection, job: Row, saved_dataset: str | None) -> None:
    """As a locked job succeeds, move the aliases and queue the chained jobs that wait for it."""
    if job.is_awaited:
        aliases.apply_moves(connection, job.owner, aliases.Target(job.id, saved_dataset))
        for dependent in chains.release(connection, job.id, saved_dataset):
            enqueue(store, connection, dependent.id, dependent.owner, dependent.method)


def fail(store: Store, connection: Connection, job: Row, problem: Problem) -> None:
    error = orjson.dumps({"code": problem.code, "detail": problem.detail}).decode()
    end(store, connection, job, "failed", problem.code, error=error)
