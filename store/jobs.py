"""Jobs as their owners see them: add, read, list, cancel and delete."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

import orjson
from sqlalchemy import ColumnElement, Connection, Row, bindparam, delete, func, insert, null, select

from estimation.contract.result import Json
from estimation.errors import Problem
from store import aliases, chains, garbage, labels, lifecycle, needs, outputs, paging, reserve, schema
from store.backend import Store
from store.database import Now
from store.failures import not_found
from store.idempotency import Idempotency
from store.ids import checked, new_id
from store.labels import Labels
from store.lifecycle import ENDED, Status
from store.schema import jobs

WAITING_STAGE = "waiting for another job"

_TICK_SECONDS = 1e-6
"""Jobs that are added together get creation times this far apart, so that they keep their order."""


class Job(NamedTuple):
    """A job's row. `request`, `result` and `error` are JSON text; in `result`, `tables` and `plots` list names."""

    id: str
    status: Status
    request: str
    done: int
    total: int | None
    stage: str | None
    result: str | None
    error: str | None
    created_at: float
    started_at: float | None
    finished_at: float | None
    labels: Labels | None


class JobState(NamedTuple):
    """The part of a job that changes while it runs."""

    status: Status
    done: int
    total: int | None
    stage: str | None


@dataclass(frozen=True)
class NewJob:
    """An accepted request that is about to become a job."""

    request: Json
    reads: Collection[str] = ()
    """The ids of the datasets and jobs that it names."""
    fits: Sequence[str] = ()
    """The succeeded jobs that it builds on, whose own datasets it may have to read."""
    awaits: Collection[str] = ()
    """The jobs that were unfinished when it arrived. With any, its request is checked only when it starts."""
    alias: str | None = None
    labels: Labels = field(default_factory=dict)
    idempotency: Idempotency | None = None
    request_digest: str | None = None
    id: str = field(default_factory=lambda: new_id("job"))


@dataclass(frozen=True)
class JobFilter:
    status: Status | None = None
    method: str | None = None
    dataset: str | None = None
    """The id of a dataset that the job reads, directly or through its fit."""
    labels: Labels = field(default_factory=dict)

    def conditions(self) -> list[ColumnElement[bool]]:
        found = labels.conditions(jobs.c.labels, self.labels)
        found += [jobs.c[name] == value for name in ("status", "method") if (value := getattr(self, name))]
        if self.dataset:
            found.append(jobs.c.id.in_(select(schema.needs.c.job_id).where(schema.needs.c.needed_id == self.dataset)))
        return found


class TooManyJobs(Problem):
    """An owner has too many unfinished jobs. Unlike other limits, this one passes with time."""


_WHOLE = select(*(jobs.c[name] for name in Job._fields))
_SUMMARY = select(*(null().label(name) if name == "result" else jobs.c[name] for name in Job._fields))
_OF_OWNER = jobs.c.owner == bindparam("owner")
_OWNED = (jobs.c.id == bindparam("id")) & _OF_OWNER
_ONE, _ONE_SUMMARY = _WHOLE.where(_OWNED), _SUMMARY.where(_OWNED)
_STATUS = select(jobs.c.status).where(_OWNED)
_BY_KEYS = _WHOLE.add_columns(jobs.c.idempotency_key, jobs.c.fingerprint).where(
    _OF_OWNER, jobs.c.idempotency_key.in_(bindparam("keys", expanding=True))
)
_BACKLOG = select(func.count(), Now()).select_from(jobs).where(jobs.c.finished_at.is_(None), _OF_OWNER)
_INSERT = insert(jobs)


def submit(store: Store, owner: str, request: Json, reads: Sequence[str] = (), fits: Sequence[str] = ()) -> Job:
    """Queue a request of the service's own. A caller's request goes through `store.submission`."""
    with store.database.write() as connection:
        return add(store, connection, owner, [NewJob(request, reads, fits)])[0]


def add(store: Store, connection: Connection, owner: str, new_jobs: Sequence[NewJob]) -> list[Job]:
    """Insert jobs, and queue those that wait for no other. A job may wait for earlier ones of the same list."""
    backlog, now = connection.execute(_BACKLOG, {"owner": owner}).one()
    _require_room(backlog, len(new_jobs), store.settings.max_unfinished_jobs)
    unfinished = {new.id for new in new_jobs}
    if earlier := {job_id for new in new_jobs for job_id in new.awaits} - unfinished:
        unfinished.update(chains.lock_unfinished(connection, owner, earlier))
    return [
        _insert(store, connection, owner, new, unfinished.intersection(new.awaits), now + position * _TICK_SECONDS)
        for position, new in enumerate(new_jobs)
    ]


def _insert(store: Store, connection: Connection, owner: str, new: NewJob, awaited: set[str], now: float) -> Job:
    text, stage = orjson.dumps(new.request).decode(), WAITING_STAGE if awaited else None
    row = {
        "id": new.id,
        "owner": owner,
        "method": new.request["method"],
        "status": "queued",
        "stage": stage,
        "created_at": now,
        "request": text,
        "labels": new.labels or None,
        "request_digest": new.request_digest,
        "needs_check": bool(new.awaits),
    }
    connection.execute(_INSERT, row | (new.idempotency.columns() if new.idempotency else {}))
    needs.record(connection, owner, new.id, new.reads, new.fits)
    if new.alias:
        aliases.schedule_move(connection, new.alias, new.id, now)
    if awaited:
        chains.wait_for(connection, new.id, awaited)
    else:
        lifecycle.enqueue(store, connection, new.id, owner, new.request["method"])
    return Job(new.id, "queued", text, 0, None, stage, None, None, now, None, None, new.labels)


def _require_room(backlog: int, adding: int, most: int) -> None:
    setting = "ESTIMAND_MAX_UNFINISHED_JOBS"
    if adding > most:
        detail = f"This batch has {adding:,} jobs, and the limit is {most:,}. Split it, or raise {setting}."
        raise Problem("limit_exceeded", detail)
    if backlog + adding > most:
        raise TooManyJobs(
            "limit_exceeded",
            f"You have {backlog:,} unfinished jobs, and the limit is {most:,}. "
            f"Wait for some to end, cancel some, or raise {setting}.",
        )


def by_idempotency_keys(store: Store, owner: str, keys: Sequence[Idempotency]) -> list[Job]:
    """The jobs that an earlier request made with these keys, in their order. Empty if there was no such request."""
    if not keys:
        return []
    with store.database.read() as connection:
        rows = connection.execute(_BY_KEYS, {"owner": owner, "keys": [each.key for each in keys]}).all()
    for row in rows:
        keys[0].require_same_request(row.fingerprint, "job", row.id)
    if 0 < len(rows) < len(keys):
        raise Problem("conflict", "Some jobs of the batch with this Idempotency-Key have been deleted. Use a new key.")
    by_key = {row.idempotency_key: Job(*row[:-2]) for row in rows}
    return [by_key[each.key] for each in keys if rows]


def reusable(connection: Connection, owner: str, request_digest: str, with_labels: Labels) -> Job | None:
    """The owner's newest job with this request and these labels, unless it failed or was cancelled."""
    candidates = _WHOLE.where(
        jobs.c.request_digest == request_digest,
        jobs.c.owner == owner,
        jobs.c.status.in_(["queued", "running", "succeeded"]),
        *labels.conditions(jobs.c.labels, with_labels),
    )
    row = connection.execute(candidates.order_by(jobs.c.created_at.desc()).limit(1)).first()
    return None if row is None else Job(*row)


def get(store: Store, owner: str, job_id: str, *, with_result: bool = True) -> Job:
    with store.database.read() as connection:
        statement = _ONE if with_result else _ONE_SUMMARY
        row = connection.execute(statement, {"id": checked("job", job_id), "owner": owner}).first()
    if row is None:
        raise not_found("job", job_id)
    return Job(*row)


def status(store: Store, owner: str, job_id: str) -> Status:
    with store.database.read() as connection:
        found = connection.scalar(_STATUS, {"id": checked("job", job_id), "owner": owner})
    if found is None:
        raise not_found("job", job_id)
    return found


def require_succeeded(store: Store, owner: str, job_id: str) -> None:
    if (found := status(store, owner, job_id)) != "succeeded":
        raise chains.no_result(job_id, found)


def succeeded(store: Store, owner: str, job_id: str) -> tuple[Json, Json]:
    """The request and the result of a job that has succeeded."""
    job = get(store, owner, job_id)
    if job.result is None:
        raise chains.no_result(job_id, job.status)
    return orjson.loads(job.request), orjson.loads(job.result)


def page(
    store: Store, owner: str, limit: int, cursor: str | None, chosen: JobFilter | None = None
) -> tuple[list[str], str | None]:
    """The ids of a page of jobs, and the cursor for those that follow. The jobs themselves may be too large to hold."""
    listed = select(jobs.c.id, jobs.c.created_at).where(jobs.c.owner == owner, *(chosen or JobFilter()).conditions())
    with store.database.read() as connection:
        rows, following = paging.page(connection, listed, limit, cursor)
    return [row.id for row in rows], following


def states(store: Store, job_ids: Collection[str]) -> dict[str, JobState]:
    found: dict[str, JobState] = {}
    columns, remaining = select(jobs.c.id, *(jobs.c[name] for name in JobState._fields)), iter(job_ids)
    with store.database.read() as connection:
        while batch := list(islice(remaining, 5_000)):
            found |= {row.id: JobState(*row[1:]) for row in connection.execute(columns.where(jobs.c.id.in_(batch)))}
    return found


def cancel(store: Store, owner: str, job_id: str) -> Job:
    with store.database.write() as connection:
        job = lock_own(connection, owner, job_id)
        if job.status in ("succeeded", "failed"):
            raise Problem("conflict", f"The job has already {job.status}, so there is nothing to cancel.")
        if job.status != "cancelled":
            lifecycle.end(store, connection, job, "cancelled")
    return get(store, owner, job_id)


@reserve.retry_when_full
def remove(store: Store, owner: str, job_id: str) -> None:
    with store.database.write() as connection:
        job = lock_own(connection, owner, job_id)
        if job.status not in ENDED:
            raise Problem("conflict", f"The job is still {job.status}. Cancel it first, or wait for it to end.")
        needs.require_unneeded(connection, "job", job_id)
        aliases.require_untargeted(connection, "job", job_id)
        outputs.discard_all(connection, job_id)
        needs.forget(connection, job_id)
        chains.forget(connection, job_id)
        connection.execute(delete(jobs).where(jobs.c.id == job_id))
    garbage.collect_if_possible(store)


def lock_own(connection: Connection, owner: str, job_id: str) -> Row:
    job = lifecycle.lock(connection, checked("job", job_id))
    if job is None or job.owner != owner:
        raise not_found("job", job_id)
    return job
