"""Waiting on jobs: for their end with `Prefer: wait`, or for each step as server-sent events."""

import asyncio
import time
from collections.abc import AsyncIterator, Iterable

import orjson

from app.service import Service
from app.views import show_job, show_progress
from estimation.errors import Problem
from store import jobs
from store.jobs import Job
from store.lifecycle import ENDED

KEEP_ALIVE_SECONDS = 15


async def until_ended(service: Service, owner: str, job: Job, seconds: float) -> Job:
    """The job as soon as it ends, or in its current state when the time is up or the server stops."""
    deadline = time.monotonic() + seconds
    with service.watcher.watch(job.id) as watch:
        while job.status not in ENDED and not service.watcher.closed and (left := deadline - time.monotonic()) > 0:
            await watch.wait(left)
            job = await _latest(service, owner, job)
    return job


async def until_all_ended(service: Service, owner: str, batch: Iterable[Job], seconds: float) -> bool:
    """Wait until every job has ended, and say whether they did in time. Their results are not held."""
    deadline, all_ended = time.monotonic() + seconds, True
    for job in batch:
        if job.status not in ENDED and deadline > time.monotonic():
            job = await until_ended(service, owner, await _latest(service, owner, job), deadline - time.monotonic())
        all_ended = all_ended and job.status in ENDED
    return all_ended


async def events(service: Service, owner: str, job: Job) -> AsyncIterator[bytes]:
    """A `progress` event whenever the status or the progress changes, then `end` with the whole job."""
    shown = None
    with service.watcher.watch(job.id, follows_progress=True) as watch:
        while job.status not in ENDED and not service.watcher.closed:
            if (state := {"id": job.id, "status": job.status, "progress": show_progress(job)}) != shown:
                yield _event("progress", shown := state)
            if not await watch.wait(KEEP_ALIVE_SECONDS):
                yield b": waiting\n\n"
                continue
            try:
                job = await _latest(service, owner, job)
            except Problem:  # It has ended and been deleted.
                return
    if job.status in ENDED:
        yield _event("end", show_job(job, service.settings.root_path))


async def _latest(service: Service, owner: str, job: Job) -> Job:
    """The job's current state, or its last known one while the database is down."""
    try:
        return await asyncio.to_thread(jobs.get, service.store, owner, job.id)
    except Problem as problem:
        if problem.code == "not_found":
            raise
        return job


def _event(name: str, data: object) -> bytes:
    return b"event: %b\ndata: %b\n\n" % (name.encode(), orjson.dumps(data))
