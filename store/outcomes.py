"""The four ways in which a task finishes. Each does nothing where the claim no longer stands."""

from collections.abc import Sequence

from sqlalchemy import delete, insert, select

from estimation.contract.result import Json
from estimation.errors import Problem
from store import datasets, leases, lifecycle, outputs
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
    text = outputs.to_json(result).decode()
    with leases.holding(store, claim) as held:
        if held:
            connection, job, _ = held
            for dataset in saved:
                datasets.register(connection, job.owner, dataset)
            lifecycle.hand_over(store, connection, job, saved[-1].id if saved else None)
            lifecycle.end(store, connection, job, "succeeded", result=text, done=job.total or 1, total=job.total or 1)
            outputs.record(connection, job.id, staged)


def fail(store: Store, claim: Claim, problem: Problem) -> None:
    with leases.holding(store, claim) as held:
        if held:
            lifecycle.fail(store, held.connection, held.job, problem)


def split(store: Store, claim: Claim, stage: str, sizes: Sequence[int], plan: Output) -> None:
    """Replace a job's first task by one for each part."""
    with leases.holding(store, claim) as held:
        if held:
            connection, job, _ = held
            connection.execute(_DROP, claim.bound)
            outputs.record(connection, job.id, [plan])
            numbers = range(len(sizes)) or [COMBINE]
            connection.execute(_INSERT, [{"job_id": job.id, "number": number} for number in numbers])
            if leases.advance(store, held, turn=job.now, stored=0, done=0, total=int(sum(sizes)), stage=stage):
                notify(connection, TasksQueued(job.id, job.method, "default", len(numbers)))


def store_part(store: Store, claim: Claim, part: Output, size: int) -> bool:
    """True where it was the last, and the task that combines them now waits."""
    with leases.holding(store, claim) as held:
        if held is None:
            return False
        connection, job, _ = held
        connection.execute(_DROP, claim.bound)
        outputs.record(connection, job.id, [part])
        last = connection.execute(_ANY_LEFT, {"job": job.id}).first() is None
        if last:
            connection.execute(_INSERT, {"job_id": job.id, "number": COMBINE})
            notify(connection, TasksQueued(job.id, job.method, "default", 1))
        stored, turn = job.stored + int(size), job.created_at if last else job.turn
        return leases.advance(store, held, stored=stored, done=max(job.done, stored), turn=turn) and last
