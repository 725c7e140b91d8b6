"""The four ways in which a task finishes. Each does nothing if the claim is no longer valid."""

from collections.abc import Sequence

from sqlalchemy import delete, insert, select

from estimation.contract.result import Json
from estimation.errors import Problem
from store import datasets, garbage, leases, lifecycle, outputs, usage
from store.backend import Store
from store.leases import Claim
from store.lifecycle import COMBINE
from store.notifications import TasksQueued, notify
from store.outputs import Output
from store.schema import tasks

_INSERT, _DROP = insert(tasks), delete(tasks).where(leases.HELD)
_ANY_LEFT = select(tasks.c.number).where(leases.OF_JOB).limit(1)


def succeed(
    store: Store, claim: Claim, result: Json, staged: Sequence[Output], saved: Sequence[datasets.StagedDataset] = ()
) -> None:
    """The result, its outputs and the datasets that the job made appear together or not at all."""
    text = outputs.to_json(result)
    size = len(text) + sum(output.size for output in staged)
    try:
        with leases.holding(store, claim) as lease:
            if lease:
                connection, job, _ = lease
                for dataset in saved:
                    datasets.register(connection, job.owner, dataset)
                lifecycle.release_dependents(store, connection, job, saved[-1].id if saved else None)
                values = {"result": text.decode(), "done": job.total or 1, "total": job.total or 1}
                lifecycle.end(store, connection, job, "succeeded", None, size, **values)
                outputs.record(connection, job.id, staged)
                usage.enforce_quota(store, connection, job.owner)
    except usage.StorageQuotaExceeded:
        garbage.abandon(store, [output.blob for output in staged if output.blob])
        raise


def fail(store: Store, claim: Claim, problem: Problem) -> None:
    with leases.holding(store, claim) as lease:
        if lease:
            lifecycle.fail(store, lease.connection, lease.job, problem)


def split(store: Store, claim: Claim, stage: str, sizes: Sequence[int], plan: Output) -> None:
    """Replace a job's first task by one for each part."""
    with leases.holding(store, claim) as lease:
        if lease:
            connection, job, _ = lease
            connection.execute(_DROP, claim.parameters)
            outputs.record(connection, job.id, [plan])
            numbers = range(len(sizes)) or [COMBINE]
            connection.execute(_INSERT, [{"job_id": job.id, "number": number} for number in numbers])
            if leases.advance(store, lease, turn=job.now, stored=0, done=0, total=int(sum(sizes)), stage=stage):
                notify(connection, TasksQueued(job.id, job.method, job.queue, len(numbers)))


def store_part(store: Store, claim: Claim, part: Output, size: int) -> bool:
    """Returns whether it was the last part, in which case the task that combines them is now queued."""
    with leases.holding(store, claim) as lease:
        if lease is None:
            return False
        connection, job, _ = lease
        connection.execute(_DROP, claim.parameters)
        outputs.record(connection, job.id, [part])
        last = connection.execute(_ANY_LEFT, {"job": job.id}).first() is None
        if last:
            connection.execute(_INSERT, {"job_id": job.id, "number": COMBINE})
            notify(connection, TasksQueued(job.id, job.method, job.queue, 1))
        stored, turn = job.stored + int(size), job.created_at if last else job.turn
        return leases.advance(store, lease, stored=stored, done=max(job.done, stored), turn=turn) and last
