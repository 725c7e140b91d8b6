"""A job's transitions. Every change locks the job's row first, so that a job is queued and ended exactly once."""

from typing import Literal

import orjson
from sqlalchemy import BigInteger, Connection, Row, Text, bindparam, delete, func, insert, select, update

from estimation.errors import Problem
from store import aliases, chains, job_counts, outputs, queues, routing, usage, webhooks
from store.backend import Store
from store.database import Now
from store.notifications import JobEnded, TasksQueued, notify
from store.schema import jobs, tasks

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
ENDED = ("succeeded", "failed", "cancelled")

START, COMBINE = -1, -2
"""The numbers of a job's first task and, if that splits it, of its last. Parts count from 0."""

_LOCK = (
    select(*(column for column in jobs.c if column.name not in ("request", "result")), Now().label("now"))
    .where(jobs.c.id == bindparam("job"))
    .with_for_update()
)
_CHANGE = update(jobs).where(jobs.c.id == bindparam("job"))
_ADD_TASK = insert(tasks)
_QUEUE = bindparam("queue_name", type_=Text)
_ENQUEUE = _CHANGE.values(turn=Now(), queue=_QUEUE)
_ENQUEUE_FOR_WORKERS = _ENQUEUE.values(stage=queues.queued_stage(_QUEUE))
_END = _CHANGE.values(
    turn=None, stage=None, bytes=func.length(jobs.c.request) + bindparam("result_bytes", type_=BigInteger)
)
_DROP_TASKS = delete(tasks).where(tasks.c.job_id == bindparam("job"))


def lock(connection: Connection, job_id: str) -> Row | None:
    """The job's row, with the time as `now`. Whoever holds it may change the job's tasks and outputs too."""
    return connection.execute(_LOCK, {"job": job_id}).first()


def change(connection: Connection, job: Row, **values: object) -> None:
    connection.execute(_CHANGE, {"job": job.id} | values)


def enqueue(store: Store, connection: Connection, job_id: str, owner: str, method: str) -> None:
    """Give a job its first task. Call it once the job's needs are recorded and everything it depends on is ready."""
    queue = routing.choose_queue(store.settings.routes, connection, job_id, owner, method)
    connection.execute(
        _ENQUEUE_FOR_WORKERS if store.settings.broker_url else _ENQUEUE, {"job": job_id, "queue_name": queue}
    )
    connection.execute(_ADD_TASK, {"job_id": job_id, "number": START})
    notify(connection, TasksQueued(job_id, method, queue, 1))


def end(
    store: Store,
    connection: Connection,
    job: Row,
    status: Status,
    outcome: str | None = None,
    result_bytes: int = 0,
    **values: object,
) -> None:
    """End a locked, unfinished job. Its parts and tasks are deleted, which tells the tasks' holders to stop.

    `outcome` is a failure's code, and `result_bytes` the size of the result and its outputs.
    """
    connection.execute(_DROP_TASKS, {"job": job.id})
    if job.stored is not None:
        outputs.discard_all(connection, job.id)
    ended = {"job": job.id, "status": status, "finished_at": job.now, "result_bytes": result_bytes}
    connection.execute(_END, ended | values)
    if job.is_awaited and status != "succeeded":
        for dependent_id, problem in chains.abandon(connection, job.id, status, outcome).items():
            if dependent := lock(connection, dependent_id):
                fail(store, connection, dependent, problem)
    started_at = job.started_at or job.now
    webhooks.record_job_end(connection, job, status)
    usage.add_jobs(connection, job.owner, 1, job.now - started_at)
    job_counts.add(connection, job.method, outcome or status, started_at - job.created_at, job.now - started_at)
    notify(connection, JobEnded(job.id, outcome or status))


def release_dependents(store: Store, connection: Connection, job: Row, saved_dataset: str | None) -> None:
    """As a locked job succeeds, move the aliases and queue the chained jobs that wait for it."""
    if job.is_awaited:
        aliases.apply_moves(connection, job.owner, aliases.Target(job.id, saved_dataset))
        for dependent in chains.release(connection, job.id, saved_dataset):
            enqueue(store, connection, dependent.id, dependent.owner, dependent.method)


def fail(store: Store, connection: Connection, job: Row, problem: Problem) -> None:
    error = orjson.dumps({"code": problem.code, "detail": problem.detail}).decode()
    end(store, connection, job, "failed", problem.code, error=error)
