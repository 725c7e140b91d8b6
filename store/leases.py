"""Who works on what. A task is claimed under a lease, and every later write must show that claim's attempt."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import orjson
from sqlalchemy import Connection, Row, Select, bindparam, exists, func, select, update

from estimation.contract.result import Json
from estimation.errors import Problem
from store import lifecycle
from store.backend import Store
from store.database import Now
from store.notifications import TasksQueued, notify
from store.schema import jobs, tasks

MAX_LOSSES = 3
YIELD_SECONDS = 5.0
"""After each of its tasks, a job lets those go first that come within this time."""


@dataclass(frozen=True)
class Claim:
    job_id: str
    number: int
    attempt: int

    @property
    def bound(self) -> dict[str, object]:
        """The values for `HELD`."""
        return {"job": self.job_id, "task": self.number, "claim": self.attempt}


class Work(NamedTuple):
    claim: Claim
    owner: str
    request: Json
    queue: str
    more_waiting: bool
    """Whether the claim left any task in the queue."""


class Progress(NamedTuple):
    done: int = 0
    total: int | None = None
    stage: str | None = None


OF_JOB = tasks.c.job_id == bindparam("job")
_TASK = OF_JOB & (tasks.c.number == bindparam("task"))
HELD = _TASK & (tasks.c.attempt == bindparam("claim")) & tasks.c.holder.is_not(None)

_others = jobs.alias("others")
_OTHERS_WAIT = exists().where(_others.c.turn > 0, _others.c.id != jobs.c.id).label("others_wait")
_WAITING = select(*jobs.c["id", "owner", "request", "started_at"], Now().label("now"), _OTHERS_WAIT).where(
    jobs.c.turn > 0
)
_NEXT = _WAITING.order_by(jobs.c.turn).limit(1).with_for_update()
_FREE_TASKS = select(tasks.c.number, tasks.c.attempt).where(OF_JOB, tasks.c.holder.is_(None)).order_by(tasks.c.number)
_NEXT_TASKS = _FREE_TASKS.limit(2)
_HELD_TASK = select(tasks).where(HELD)
_CHANGE_TASK = update(tasks).where(_TASK)
_IN_FLIGHT = select(func.coalesce(func.sum(tasks.c.done), 0)).where(OF_JOB, tasks.c.lease_until > 0)


def _short(besides: Collection[str]) -> Select:
    return _WAITING.where(~jobs.c.is_long, jobs.c.id.not_in(besides)).order_by(jobs.c.created_at.desc()).limit(1)


def claim(
    store: Store, holder: str, short_besides: Collection[str] | None = None, queues: Collection[str] | None = None
) -> Work | None:
    """Take a task of the job whose turn it is.

    With `short_besides`, of the newest job that is not among those and not known to be long.
    """
    with store.database.write(durable=False) as connection:
        job = connection.execute(_NEXT if short_besides is None else _short(short_besides).with_for_update()).first()
        if job is None:
            return None
        task, *others = connection.execute(_NEXT_TASKS, {"job": job.id}).all()
        taken = Claim(job.id, task.number, task.attempt + 1)
        lease = {"holder": holder, "claimed_at": job.now, "lease_until": job.now + store.settings.lease_seconds}
        _change_task(connection, taken, attempt=taken.attempt, **lease)
        turn = job.now + YIELD_SECONDS if others else None
        lifecycle.change(connection, job, status="running", started_at=job.started_at or job.now, turn=turn)
    return Work(taken, job.owner, orjson.loads(job.request), "default", bool(others or job.others_wait))


def short_job_waits(store: Store, besides: Collection[str], queues: Collection[str] | None = None) -> bool:
    with store.database.read() as connection:
        return connection.execute(_short(besides)).first() is not None


class Held(NamedTuple):
    connection: Connection
    job: Row
    task: Row


@contextmanager
def holding(store: Store, taken: Claim, *, durable: bool = True) -> Iterator[Held | None]:
    """A transaction on the locked job, or None where the claim no longer stands."""
    with store.database.write(durable=durable) as connection:
        job = lifecycle.lock(connection, taken.job_id)
        task = connection.execute(_HELD_TASK, taken.bound).first()
        yield Held(connection, job, task) if job and task else None


def heartbeat(store: Store, taken: Claim, progress: Progress) -> bool:
    """Renew the lease and show the progress. False tells the holder to stop."""
    with holding(store, taken, durable=False) as held:
        if held is None:
            return False
        connection, job, _ = held
        lease_until = job.now + store.settings.lease_seconds
        _change_task(connection, taken, lease_until=lease_until, done=progress.done if taken.number >= 0 else 0)
        if job.stored is None:
            return advance(store, held, **progress._asdict())
        in_flight = int(connection.execute(_IN_FLIGHT, {"job": job.id}).scalar_one())
        done = min(job.total, max(job.done, job.stored + in_flight))
        return advance(store, held, done=done, stage=progress.stage or job.stage)


def advance(store: Store, held: Held, **values: object) -> bool:
    """Change a running job and count its time, once however many workers share it. False where that ran out."""
    connection, job, task = held
    ran_for, most = job.ran_for + max(0, job.now - max(job.ran_until, task.claimed_at)), store.settings.max_job_seconds
    if ran_for > most:
        detail = f"The job ran past the limit of {most:,g} seconds. Ask for less, or raise ESTIMAND_MAX_JOB_SECONDS."
        lifecycle.fail(store, connection, job, Problem("limit_exceeded", detail))
        return False
    lifecycle.change(connection, job, ran_for=ran_for, ran_until=job.now, **values)
    return True


def release(store: Store, taken: Claim, *, as_long: bool = False) -> None:
    """Requeue a task that its holder stopped on purpose. That does not count against it."""
    with holding(store, taken) as held:
        if held:
            _requeue(held, taken, held.task.losses, held.job.is_long or as_long)


def lose(store: Store, taken: Claim, *, if_expired: bool = False) -> None:
    """Requeue a task whose worker died, or give the job up where that keeps happening."""
    with holding(store, taken) as held:
        if held is None or (if_expired and held.task.lease_until > held.job.now):
            return
        if held.task.losses + 1 < MAX_LOSSES:
            _requeue(held, taken, held.task.losses + 1, held.job.is_long)
            return
        detail = (
            f"The worker running this job died {MAX_LOSSES} times, perhaps for lack of memory. "
            "Submit it again, and if that fails too, ask for less."
        )
        lifecycle.fail(store, held.connection, held.job, Problem("worker_lost", detail))


def _requeue(held: Held, taken: Claim, losses: int, is_long: bool) -> None:
    connection, job, task = held
    _change_task(connection, taken, holder=None, claimed_at=None, lease_until=None, done=0, losses=losses)
    wasted = max(0, job.ran_until - task.claimed_at)
    afresh = {"status": "queued", "done": 0, "total": None, "stage": None} if job.stored is None else {}
    lifecycle.change(
        connection, job, turn=job.created_at, is_long=is_long, ran_for=max(0, job.ran_for - wasted), **afresh
    )
    notify(connection, TasksQueued(job.id, job.method, "default", 1))


def _change_task(connection: Connection, taken: Claim, **values: object) -> None:
    connection.execute(_CHANGE_TASK, {"job": taken.job_id, "task": taken.number} | values)


def expired(store: Store) -> Sequence[Claim]:
    return _claims(store, tasks.c.lease_until < Now())


def held_by(store: Store, holder: str) -> Sequence[Claim]:
    return _claims(store, (tasks.c.lease_until > 0) & (tasks.c.holder == holder))


def _claims(store: Store, condition: Any) -> Sequence[Claim]:
    with store.database.read() as connection:
        rows = connection.execute(select(tasks.c.job_id, tasks.c.number, tasks.c.attempt).where(condition))
        return [Claim(*row) for row in rows]
