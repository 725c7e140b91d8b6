"""What each owner stores and has computed, and the quotas on storage and on requests."""

import math
from typing import NamedTuple

from sqlalchemy import Connection, Text, bindparam, delete, func, literal_column, select, text

from estimation.errors import Problem
from store.backend import Store
from store.database import Now
from store.schema import datasets, jobs, owners, segments

WINDOW_SECONDS = 60


class StorageQuotaExceeded(Problem):
    def __init__(self, limit: int) -> None:
        super().__init__(
            "limit_exceeded",
            f"Your datasets and jobs may take up {limit:,} bytes, and this would go past that. "
            "Delete some, or raise ESTIMAND_MAX_OWNER_BYTES. GET /v1/usage shows what you store.",
        )


class RateLimitExceeded(Problem):
    def __init__(self, limit: int, retry_after: int) -> None:
        super().__init__(
            "limit_exceeded",
            f"This key has made its {limit:,} requests for this minute. "
            f"Wait {retry_after} seconds, or raise ESTIMAND_MAX_REQUESTS_PER_MINUTE.",
        )
        self.retry_after = retry_after


class OwnerUsage(NamedTuple):
    bytes: int
    jobs: int
    """Every job that the owner has submitted, deleted ones included."""
    unfinished_jobs: int
    computing_seconds: float


_OWNER = bindparam("owner", type_=Text)
# A dataset made by appending shares blobs with its parent, and each blob counts once.
_BLOBS = (
    select(segments.c.blob, segments.c.bytes)
    .join(datasets, datasets.c.id == segments.c.dataset_id)
    .where(datasets.c.owner == _OWNER)
    .distinct()
    .subquery()
)
_STORED_BYTES = select(
    select(func.sum(_BLOBS.c.bytes)).scalar_subquery(),
    select(func.sum(jobs.c.bytes)).where(jobs.c.owner == _OWNER, jobs.c.bytes > literal_column("0")).scalar_subquery(),
)
_ADD_JOBS = text(
    "INSERT INTO owners (name, jobs, seconds) VALUES (:owner, :jobs, :seconds)"
    " ON CONFLICT (name) DO UPDATE SET jobs = owners.jobs + excluded.jobs, seconds = owners.seconds + excluded.seconds"
)
_WINDOW_IS_OVER = f"request_counts.window_start <= excluded.window_start - {WINDOW_SECONDS}"
_COUNT_REQUEST = (
    "INSERT INTO request_counts (digest, window_start, requests) VALUES (:digest, {now}, 1)"
    " ON CONFLICT (digest) DO UPDATE SET"
    f" window_start = CASE WHEN {_WINDOW_IS_OVER} THEN excluded.window_start ELSE request_counts.window_start END,"
    f" requests = CASE WHEN {_WINDOW_IS_OVER} THEN 1 ELSE request_counts.requests + 1 END"
    " RETURNING requests, {now} - window_start"
)


def add_jobs(connection: Connection, owner: str, count: int, seconds: float) -> None:
    """Count ended jobs. This locks the owner's row until the transaction ends."""
    connection.execute(_ADD_JOBS, {"owner": owner, "jobs": count, "seconds": seconds})


def transfer(connection: Connection, source: str, target: str) -> None:
    removed = delete(owners).where(owners.c.name == source).returning(owners.c.jobs, owners.c.seconds)
    if totals := connection.execute(removed).first():
        add_jobs(connection, target, *totals)


def of_owner(store: Store, owner: str) -> OwnerUsage:
    unfinished = select(func.count()).where(jobs.c.owner == owner, jobs.c.finished_at.is_(None))
    with store.database.read() as connection:
        totals = connection.execute(select(owners.c.jobs, owners.c.seconds).filter_by(name=owner)).first()
        ended, seconds = totals or (0, 0.0)
        waiting = connection.execute(unfinished).scalar_one()
        return OwnerUsage(_stored_bytes(connection, owner), ended + waiting, waiting, seconds)


def require_free_space(store: Store, owner: str) -> None:
    """Refuse new work at once where the owner's storage is already full."""
    if limit := store.settings.max_owner_bytes:
        with store.database.read() as connection:
            if _stored_bytes(connection, owner) >= limit:
                raise StorageQuotaExceeded(limit)


def enforce_quota(store: Store, connection: Connection, owner: str) -> None:
    """Call last in a transaction that stores something, to roll it back if the owner is now past the quota."""
    if limit := store.settings.max_owner_bytes:
        add_jobs(connection, owner, 0, 0)  # The lock keeps concurrent transactions from each using the same space.
        if _stored_bytes(connection, owner) > limit:
            raise StorageQuotaExceeded(limit)


def count_request(store: Store, key_digest: str, limit: int) -> None:
    """Count a request against its key's minute, which begins with its first request after the previous minute."""
    database = store.database
    statement = text(_COUNT_REQUEST.format(now=Now().compile(database.engine)))
    try:
        with database.write(durable=False) if database.is_sqlite else database.read() as connection:
            requests, elapsed = connection.execute(statement, {"digest": key_digest}).one()
    except Problem as problem:
        if problem.code == "storage_full":  # Reading and deleting must still work on a full disk.
            return
        raise
    if requests > limit:
        raise RateLimitExceeded(limit, max(1, math.ceil(WINDOW_SECONDS - elapsed)))


def _stored_bytes(connection: Connection, owner: str) -> int:
    return sum(int(size or 0) for size in connection.execute(_STORED_BYTES, {"owner": owner}).one())
