"""Chained jobs, which name unfinished jobs and wait for them without a task in the queue.

Rows are locked in the order in which their jobs were made. A job is always younger than those that it waits for, so
a submission and the end of a job cannot deadlock.
"""

from collections import deque
from collections.abc import Collection

from sqlalchemy import Connection, Row, delete, exists, insert, select, update

from estimation.errors import Problem, quoted
from store import needs
from store.failures import not_found
from store.schema import alias_moves, jobs, waits

_LOCK = select(*jobs.c["id", "owner", "method", "status"]).order_by(jobs.c.created_at, jobs.c.id).with_for_update()


def lock_unfinished(connection: Connection, owner: str, job_ids: Collection[str]) -> list[str]:
    """Lock the jobs that a new one is to wait for, and return those that have not succeeded in the meantime."""
    rows = connection.execute(_LOCK.where(jobs.c.id.in_(job_ids), jobs.c.owner == owner)).all()
    if gone := sorted(set(job_ids) - {row.id for row in rows}):
        raise not_found("job", gone[0])
    for row in rows:
        if row.status in ("failed", "cancelled"):
            raise no_result(row.id, row.status)
    return [row.id for row in rows if row.status != "succeeded"]


def no_result(job_id: str, status: str) -> Problem:
    remedy = "Wait for it to succeed." if status in ("queued", "running") else "Name a job that succeeded."
    return Problem("conflict", f"The job {quoted([job_id])} has no result: its status is {status}. {remedy}")


def wait_for(connection: Connection, job_id: str, awaited_ids: Collection[str]) -> None:
    """Have a new job wait for these locked, unfinished jobs."""
    connection.execute(insert(waits), [{"job_id": job_id, "awaited_id": awaited} for awaited in awaited_ids])
    connection.execute(update(jobs).where(jobs.c.id.in_(awaited_ids)).values(is_awaited=True))


def release(connection: Connection, job_id: str, saved_dataset: str | None) -> list[Row]:
    """End the waits for a job that has succeeded. Returns the `id`, `owner` and `method` of the jobs that can run now.

    The waiting jobs take over its protection of what they will read: the dataset that it saved, or else its own needs.
    """
    inherited = {saved_dataset} if saved_dataset else needs.of(connection, job_id)
    ready = []
    for dependent in _take_dependents(connection, job_id):
        needs.extend(connection, dependent.id, inherited)
        if not connection.scalar(select(exists().where(waits.c.job_id == dependent.id))):
            connection.execute(update(jobs).where(jobs.c.id == dependent.id).values(stage=None))
            ready.append(dependent)
    return ready


def abandon(connection: Connection, job_id: str, status: str, code: str | None) -> dict[str, Problem]:
    """End the waits for a job that did not succeed. Returns every job down its chain, locked, with why it must fail."""
    how = f"failed ({code})" if status == "failed" else f"was {status}"
    problem = Problem(
        "dependency_failed", f"This job depends on the job {quoted([job_id])}, which {how}. Submit both again."
    )
    doomed: dict[str, Problem] = {}
    remaining = deque([job_id])
    while remaining:
        current = remaining.popleft()
        connection.execute(delete(waits).where(waits.c.job_id == current))
        connection.execute(delete(alias_moves).where(alias_moves.c.job_id == current))
        connection.execute(update(jobs).where(jobs.c.id == current).values(is_awaited=False))
        for dependent in _take_dependents(connection, current):
            if dependent.id not in doomed:
                doomed[dependent.id] = problem
                remaining.append(dependent.id)
    return doomed


def forget(connection: Connection, job_id: str) -> None:
    """Drop the waits of a job that is being deleted, having been cancelled while it waited."""
    connection.execute(delete(waits).where(waits.c.job_id == job_id))


def _take_dependents(connection: Connection, job_id: str) -> list[Row]:
    """Lock the jobs that are still waiting for this one, and then drop those waits."""
    for_it = waits.c.awaited_id == job_id
    rows = connection.execute(_LOCK.where(jobs.c.id.in_(select(waits.c.job_id).where(for_it)))).all()
    connection.execute(delete(waits).where(for_it))
    return [row for row in rows if row.status == "queued"]
