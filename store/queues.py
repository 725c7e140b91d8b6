"""Which waiting job goes next, and what waits in each queue.

Owners take turns. The next task goes to the waiting owner with the fewest running tasks and, among those, to the one
that was served longest ago. An owner's own jobs go in the order of their `turn`.
"""

from collections.abc import Collection
from functools import cache
from typing import NamedTuple

from sqlalchemy import (
    ColumnElement,
    Connection,
    Row,
    Select,
    bindparam,
    case,
    func,
    literal,
    literal_column,
    select,
    text,
    update,
)

from store import workers
from store.backend import Store
from store.database import Now
from store.notifications import TasksQueued
from store.schema import jobs, owners, tasks

# A literal and not a parameter, so that the planner can use the partial index of waiting jobs.
_IS_WAITING = jobs.c.turn > literal_column("0")
_WAITING_OWNERS = select(jobs.c.owner, func.count()).where(_IS_WAITING).group_by(jobs.c.owner)
_OWNERS_JOB = (
    select(
        *jobs.c["id", "owner", "queue", "request", "needs_check", "status", "stage", "started_at"], Now().label("now")
    )
    .where(_IS_WAITING, jobs.c.owner == bindparam("owner"))
    .limit(1)
)
_RUNNING = (
    select(jobs.c.owner, func.count())
    .join(tasks, tasks.c.job_id == jobs.c.id)
    .where(tasks.c.lease_until > 0)
    .group_by(jobs.c.owner)
)
_SERVED_AT = select(owners.c.name, owners.c.served_at).where(owners.c.name.in_(bindparam("names", expanding=True)))
_MARK_SERVED = text(
    "INSERT INTO owners (name, served_at) VALUES (:owner, :now)"
    " ON CONFLICT (name) DO UPDATE SET served_at = excluded.served_at"
)


class _Queries(NamedTuple):
    owners: Select
    unlocked_job: Select
    job: Select


class NextJob(NamedTuple):
    job: Row
    others_wait: bool


def lock_next(
    connection: Connection, queues: Collection[str] | None, short_besides: Collection[str] | None
) -> NextJob | None:
    """Lock the job whose turn it is in these queues, or in all of them for None.

    With `short_besides`, it is the owner's newest job that is not among those and is not known to be long.
    """
    queries, parameters = _queries(queues, short_besides)
    waiting = dict(connection.execute(queries.owners, parameters).all())
    ranked = _rank_owners(connection, list(waiting))
    # Skip the jobs that other runners are claiming. If none is left, wait for a lock after all, because a heartbeat
    # also locks a job whose other parts are free.
    for query in (queries.unlocked_job, queries.job):
        for owner in ranked:
            if job := connection.execute(query, parameters | {"owner": owner}).first():
                if len(ranked) > 1:
                    connection.execute(_MARK_SERVED, {"owner": owner, "now": job.now})
                return NextJob(job, sum(waiting.values()) > 1)
    return None


def short_job_waits(store: Store, besides: Collection[str], queues: Collection[str] | None = None) -> bool:
    queries, parameters = _queries(queues, besides)
    with store.database.read() as connection:
        return connection.execute(queries.owners, parameters).first() is not None


def _rank_owners(connection: Connection, names: list[str]) -> list[str]:
    if len(names) < 2:
        return names
    running = dict(connection.execute(_RUNNING).all())
    served_at = dict(connection.execute(_SERVED_AT, {"names": names}).all())
    return sorted(names, key=lambda name: (running.get(name, 0), served_at.get(name, 0)))


def _queries(queues: Collection[str] | None, besides: Collection[str] | None) -> tuple[_Queries, dict[str, object]]:
    parameters: dict[str, object] = {"queues": list(queues or ()), "besides": list(besides or ())}
    return _build_queries(queues is not None, besides is not None), parameters


@cache
def _build_queries(by_queue: bool, short_only: bool) -> _Queries:
    conditions: list[ColumnElement[bool]] = []
    if by_queue:
        conditions.append(jobs.c.queue.in_(bindparam("queues", expanding=True)))
    if short_only:
        conditions += [~jobs.c.is_long, jobs.c.id.not_in(bindparam("besides", expanding=True))]
    # Adding zero keeps the planner from walking all of the owner's jobs, ended ones included, in order of creation.
    job = _OWNERS_JOB.where(*conditions).order_by((jobs.c.created_at + 0).desc() if short_only else jobs.c.turn)
    return _Queries(_WAITING_OWNERS.where(*conditions), job.with_for_update(skip_locked=True), job.with_for_update())


def waiting_tasks(store: Store) -> list[TasksQueued]:
    """The unclaimed tasks of every waiting job."""
    free = select(func.count()).where(tasks.c.job_id == jobs.c.id, tasks.c.holder.is_(None)).scalar_subquery()
    with store.database.read() as connection:
        rows = connection.execute(select(jobs.c.id, jobs.c.method, jobs.c.queue, free).where(_IS_WAITING))
        return [TasksQueued(*row) for row in rows]


def queued_stage(queue: ColumnElement[str]) -> ColumnElement[str]:
    """The SQL for a queued job's `progress.stage`: a notice if its queue has no worker, and otherwise null."""
    return case((~workers.any_on_queue(queue), literal('no worker is running for the queue "') + queue + '"'))


def update_queued_stages(store: Store) -> None:
    """Keep that notice true as workers come and go."""
    stage = queued_stage(jobs.c.queue)
    outdated = select(jobs.c.id).where(_IS_WAITING, jobs.c.status == "queued", jobs.c.stage.is_distinct_from(stage))
    with store.database.read() as connection:
        if connection.execute(outdated.limit(1)).first() is None:
            return
    with store.database.write(durable=False) as connection:
        unlocked = outdated.with_for_update(skip_locked=True).correlate(None)
        connection.execute(update(jobs).where(jobs.c.id.in_(unlocked)).values(stage=stage))
