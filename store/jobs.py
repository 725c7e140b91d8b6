"""Jobs as their owners see them: submit, read, cancel, delete."""

from collections.abc import Collection, Sequence
from itertools import islice
from typing import NamedTuple

import orjson
from sqlalchemy import Connection, Row, bindparam, delete, exc, func, insert, select

from estimation.contract.result import Json
from estimation.errors import Problem, quoted
from store import garbage, lifecycle, needs, outputs, paging, reserve, schema
from store.backend import Store
from store.database import Now
from store.failures import not_found
from store.ids import checked, new_id
from store.lifecycle import ENDED, START, Status
from store.schema import jobs, tasks

CROWDING_SECONDS = 0.1
"""Each unfinished job of an owner puts the next this much later in the queue, so that others get past a flood."""


class Job(NamedTuple):
    """`request`, `result` and `error` are JSON text. In `result`, `tables` and `plots` are lists of names."""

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


class Standing(NamedTuple):
    """The part of a job that changes while it runs."""

    status: Status
    done: int
    total: int | None
    stage: str | None


class Idempotency(NamedTuple):
    """Digests of a caller's key and of the body that it came with."""

    key: str
    fingerprint: str


class TooManyJobs(Problem):
    """The one limit that passes by waiting."""


_SHOWN = select(*(jobs.c[name] for name in Job._fields))
_OF_OWNER = jobs.c.owner == bindparam("owner")
_ONE = _SHOWN.where(jobs.c.id == bindparam("id"), _OF_OWNER)
_BY_KEY = _SHOWN.add_columns(jobs.c.fingerprint).where(_OF_OWNER, jobs.c.idempotency_key == bindparam("key"))
_BACKLOG = select(func.count(), Now()).select_from(jobs).where(jobs.c.finished_at.is_(None), _OF_OWNER)
_INSERT_JOB, _INSERT_TASK = insert(jobs), insert(tasks)


def submit(
    store: Store,
    owner: str,
    request: Json,
    datasets: Sequence[str] = (),
    fits: Sequence[str] = (),
    idempotency: Idempotency | None = None,
) -> Job:
    job_id, text = new_id("job"), orjson.dumps(request).decode()
    if named := request.get("dataset"):  # Runners read this one without asking whose it is.
        datasets = [*datasets, checked("dataset", named)]
    row: dict[str, object] = {"id": job_id, "owner": owner, "method": request["method"], "request": text}
    if idempotency:
        row |= {"idempotency_key": idempotency.key, "fingerprint": idempotency.fingerprint}
    try:
        with store.database.write() as connection:
            backlog, now = connection.execute(_BACKLOG, {"owner": owner}).one()
            turn = now + CROWDING_SECONDS * backlog
            connection.execute(_INSERT_JOB, row | {"status": "queued", "created_at": now, "turn": turn})
            _require_room(backlog, store.settings.max_unfinished_jobs)
            connection.execute(_INSERT_TASK, {"job_id": job_id, "number": START})
            needs.record(connection, owner, job_id, datasets, fits)
    except exc.IntegrityError:
        if idempotency and (twin := repeated(store, owner, idempotency)):
            return twin
        raise
    return Job(job_id, "queued", text, 0, None, None, None, None, now, None, None)


def _require_room(backlog: int, most: int) -> None:
    if backlog >= most:
        raise TooManyJobs(
            "limit_exceeded",
            f"You have {backlog:,} unfinished jobs, and the limit is {most:,}. "
            "Wait for some to end, cancel some, or raise ESTIMAND_MAX_UNFINISHED_JOBS.",
        )


def repeated(store: Store, owner: str, idempotency: Idempotency) -> Job | None:
    """The job that an earlier request with this key made."""
    with store.database.read() as connection:
        row = connection.execute(_BY_KEY, {"owner": owner, "key": idempotency.key}).first()
    if row is not None and row.fingerprint != idempotency.fingerprint:
        raise Problem(
            "conflict",
            f"This Idempotency-Key came with another request, now the job {quoted([row.id])}. Use a new key.",
        )
    return None if row is None else Job(*row[:-1])


def get(store: Store, owner: str, job_id: str) -> Job:
    with store.database.read() as connection:
        row = connection.execute(_ONE, {"id": checked("job", job_id), "owner": owner}).first()
    if row is None:
        raise not_found("job", job_id)
    return Job(*row)


def succeeded(store: Store, owner: str, job_id: str) -> tuple[Json, Json]:
    """The request and the result of a job that has one."""
    job = get(store, owner, job_id)
    if job.result is None:
        remedy = "Name a job that succeeded." if job.status in ENDED else "Wait for it to succeed."
        raise Problem("conflict", f"The job {quoted([job_id])} has no result: its status is {job.status}. {remedy}")
    return orjson.loads(job.request), orjson.loads(job.result)


def page(
    store: Store, owner: str, limit: int, cursor: str | None, status: Status | None
) -> tuple[list[Job], str | None]:
    chosen = _SHOWN.where(jobs.c.owner == owner)
    with store.database.read() as connection:
        rows, following = paging.page(
            connection, chosen.where(jobs.c.status == status) if status else chosen, limit, cursor
        )
    return [Job(*row) for row in rows], following


def standings(store: Store, job_ids: Collection[str]) -> dict[str, Standing]:
    found: dict[str, Standing] = {}
    columns, remaining = select(jobs.c.id, *(jobs.c[name] for name in Standing._fields)), iter(job_ids)
    with store.database.read() as connection:
        while batch := list(islice(remaining, 5_000)):
            found |= {row.id: Standing(*row[1:]) for row in connection.execute(columns.where(jobs.c.id.in_(batch)))}
    return found


def cancel(store: Store, owner: str, job_id: str) -> Job:
    with store.database.write() as connection:
        job = _lock_own(connection, owner, job_id)
        if job.status in ("succeeded", "failed"):
            raise Problem("conflict", f"The job has already {job.status}, so there is nothing to cancel.")
        if job.status != "cancelled":
            lifecycle.end(connection, job, "cancelled")
    return get(store, owner, job_id)


@reserve.drawn_on
def remove(store: Store, owner: str, job_id: str) -> None:
    with store.database.write() as connection:
        job = _lock_own(connection, owner, job_id)
        if job.status not in ENDED:
            raise Problem("conflict", f"The job is still {job.status}. Cancel it first, or wait for it to end.")
        needs.require_unneeded(connection, "job", job_id)
        outputs.discard_all(connection, job_id)
        connection.execute(delete(schema.needs).where(schema.needs.c.job_id == job_id))
        connection.execute(delete(jobs).where(jobs.c.id == job_id))
    garbage.collect_if_possible(store)


def _lock_own(connection: Connection, owner: str, job_id: str) -> Row:
    job = lifecycle.lock(connection, checked("job", job_id))
    if job is None or job.owner != owner:
        raise not_found("job", job_id)
    return job
