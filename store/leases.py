"""Leases on tasks. A runner claims a task under a lease, and each of its later writes must present that claim."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import orjson
from sqlalchemy import ColumnElement, Connection, Row, bindparam, func, select, update

from estimation.contract.result import Json
from estimation.errors import Problem
from store import lifecycle
from store.backend import Store
from store.database import Now
from store.notifications import TasksQueued, notify
from store.queues import lock_next
from store.schema import tasks

MAX_LOSSES = 3
YIELD_SECONDS = 5.0
"""After each of a job's parts is claimed, its owner's jobs that arrive within this time go ahead of the next part."""


@dataclass(frozen=True)
class Claim:
    """One attempt at a task. The attempt's number is a fencing token: it is valid until the task is claimed again."""

    job_id: str
    number: int
    attempt: int

    @property
    def parameters(self) -> dict[str, object]:
        """The values for `HELD`."""
        return {"job": self.job_id, "task": self.number, "claim": self.attempt}


class Work(NamedTuple):
    claim: Claim
    owner: str
    request: Json
    needs_check: bool
    """Whether the request is yet to be checked, because the job was chained to unfinished ones."""
    queue: str
    more_waiting: bool
    """Whether the claim left any task in the queues that it looked at."""


class Progress(NamedTuple):
    done: int = 0
    total: int | None = None
    stage: str | None = None


class Lease(NamedTuple):
    """A claim that is still valid, inside the transaction that has locked its job."""

    connection: Connection
    job: Row
    task: Row


OF_JOB = tasks.c.job_id == bindparam("job")
_TASK = OF_JOB & (tasks.c.number == bindparam("task"))
HELD = _TASK & (tasks.c.attempt == bindparam("claim")) & tasks.c.holder.is_not(None)

_FREE_TASKS = select(tasks.c.number, tasks.c.attempt).where(OF_JOB, tasks.c.holder.is_(None)).order_by(tasks.c.number)
_NEXT_TASKS = _FREE_TASKS.limit(2)
_HELD_TASK = select(tasks).where(HELD)
_CHANGE_TASK = update(tasks).where(_TASK)
_IN_FLIGHT = select(func.coalesce(func.sum(tasks.c.done), 0)).where(OF_JOB, tasks.c.lease_until > 0)


def claim(
    store: Store, holder: str, short_besides: Collection[str] | None = None, queues: Collection[str] | None = None
) -> Work | None:
    """Take a task of the job whose turn it is, as `queues.lock_next` decides."""
    with store.database.write(durable=False) as connection:
        if (found := lock_next(connection, queues, short_besides)) is None:
            return None
        job = found.job
        task, *others = connection.execute(_NEXT_TASKS, {"job": job.id}).all()
        claimed = Claim(job.id, task.number, task.attempt + 1)
        lease = {"holder": holder, "claimed_at": job.now, "lease_until": job.now + store.settings.lease_seconds}
        _change_task(connection, claimed, attempt=claimed.attempt, **lease)
        lifecycle.change(
            connection,
            job,
            status="running",
            started_at=job.started_at or job.now,
            turn=job.now + YIELD_SECONDS if others else None,
            stage=None if job.status == "queued" else job.stage,
        )
    more_waiting = bool(others) or found.others_wait
    return Work(claimed, job.owner, orjson.loads(job.request), job.needs_check, job.queue, more_waiting)


@contextmanager
def holding(store: Store, claimed: Claim, *, durable: bool = True) -> Iterator[Lease | None]:
    """A transaction on the locked job, or None if the claim is no longer valid."""
    with store.database.write(durable=durable) as connection:
        job = lifecycle.lock(connection, claimed.job_id)
        task = connection.execute(_HELD_TASK, claimed.parameters).first()
        yield Lease(connection, job, task) if job and task else None


def heartbeat(store: Store, claimed: Claim, progress: Progress) -> bool:
    """Renew the lease and record the progress. False tells the holder to stop."""
    with holding(store, claimed, durable=False) as lease:
        if lease is None:
            return False
        connection, job, _ = lease
        lease_until = job.now + store.settings.lease_seconds
        _change_task(connection, claimed, lease_until=lease_until, done=progress.done if claimed.number >= 0 else 0)
        if job.stored is None:
            return advance(store, lease, **progress._asdict())
        in_flight = int(connection.execute(_IN_FLIGHT, {"job": job.id}).scalar_one())
        done = min(job.total, max(job.done, job.stored + in_flight))
        return advance(store, lease, done=done, stage=progress.stage or job.stage)


def advance(store: Store, lease: Lease, **values: object) -> bool:
    """Update a running job and its running time, which counts once however many workers share the job.

    If that passes the time limit, fail the job instead and return False.
    """
    connection, job, task = lease
    ran_for, limit = job.ran_for + max(0, job.now - max(job.ran_until, task.claimed_at)), store.settings.max_job_seconds
    if ran_for > limit:
        detail = f"The job ran past the limit of {limit:,g} seconds. Ask for less, or raise ESTIMAND_MAX_JOB_SECONDS."
        lifecycle.fail(store, connection, job, Problem("limit_exceeded", detail))
        return False
    lifecycle.change(connection, job, ran_for=ran_for, ran_until=job.now, **values)
    return True


def release(store: Store, claimed: Claim, *, as_long: bool = False) -> None:
    """Requeue a task that its holder stopped on purpose. That does not count as a loss."""
    with holding(store, claimed) as lease:
        if lease:
            _requeue(lease, claimed, lease.task.losses, lease.job.is_long or as_long)


def lose(store: Store, claimed: Claim, *, if_expired: bool = False) -> None:
    """Requeue a task whose worker died, or fail the job if that keeps happening."""
    with holding(store, claimed) as lease:
        if lease is None or (if_expired and lease.task.lease_until > lease.job.now):
            return
        if lease.task.losses + 1 < MAX_LOSSES:
            _requeue(lease, claimed, lease.task.losses + 1, lease.job.is_long)
            return
        detail = (
            f"The worker running this job died {MAX_LOSSES} times, perhaps for lack of memory. "
            "Submit it again, and if that fails too, ask for less."
        )
        lifecycle.fail(store, lease.connection, lease.job, Problem("worker_lost", detail))


def _requeue(lease: Lease, claimed: Claim, losses: int, is_long: bool) -> None:
    connection, job, task = lease
    _change_task(connection, claimed, holder=None, claimed_at=None, lease_until=None, done=0, losses=losses)
    wasted = max(0, job.ran_until - task.claimed_at)
    restart = {"status": "queued", "done": 0, "total": None, "stage": None} if job.stored is None else {}
    lifecycle.change(
        connection, job, turn=job.created_at, is_long=is_long, ran_for=max(0, job.ran_for - wasted), **restart
    )
    notify(connection, TasksQueued(job.id, job.method, job.queue, 1))


def _change_task(connection: Connection, claimed: Claim, **values: object) -> None:
    connection.execute(_CHANGE_TASK, {"job": claimed.job_id, "task": claimed.number} | values)


def expired(store: Store) -> Sequence[Claim]:
    return _claims(store, tasks.c.lease_until < Now())


def held_by(store: Store, holder: str) -> Sequence[Claim]:
    return _claims(store, (tasks.c.lease_until > 0) & (tasks.c.holder == holder))


def _claims(store: Store, condition: ColumnElement[bool]) -> Sequence[Claim]:
    with store.database.read() as connection:
        rows = connection.execute(select(tasks.c.job_id, tasks.c.number, tasks.c.attempt).where(condition))
        return [Claim(*row) for row in rows]
