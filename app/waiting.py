"""Waiting on a job: for its end with `Prefer: wait`, or for each step as server-sent events."""

import asyncio
import re
import time
from collections.abc import AsyncIterator

import orjson

from app.service import Service
from app.views import show_job, show_progress
from estimation.errors import Problem
from store import jobs
from store.jobs import Job
from store.lifecycle import ENDED
from store.settings import Settings

KEEP_ALIVE_SECONDS = 15


def preferred_wait(prefer: str | None, settings: Settings) -> float:
    """The seconds in a `Prefer` header. As RFC 7240 asks, a preference that is not understood is passed over."""
    found = re.search(r'(?:^|[,;])\s*wait\s*=\s*"?([0-9]+(?:\.[0-9]*)?)', prefer or "", re.IGNORECASE)
    return min(float(found[1]), settings.max_wait_seconds) if found else 0


async def until_ended(service: Service, owner: str, job: Job, seconds: float) -> Job:
    """The job as soon as it ends, or as it stands when the time is up or the server stops."""
    deadline = time.monotonic() + seconds
    with service.watcher.watch(job.id) as watch:
        while job.status not in ENDED and not service.watcher.closed and (left := deadline - time.monotonic()) > 0:
            await watch.wait(left)
            job = await _latest(service, owner, job)
    return job


async def events(service: Service, owner: str, job: Job) -> AsyncIterator[bytes]:
    """`progress` whenever the status or the progress changes, then `end` with the whole job."""
    shown = None
    with service.watcher.watch(job.id, follows_progress=True) as watch:
        while job.status not in ENDED and not service.watcher.closed:
            if (standing := {"id": job.id, "status": job.status, "progress": show_progress(job)}) != shown:
                yield _event("progress", shown := standing)
            if not await watch.wait(KEEP_ALIVE_SECONDS):
                yield b": waiting\n\n"
                continue
            try:
                job = await _latest(service, owner, job)
            except Problem:  # It has ended and been deleted.
                return
    if job.status in ENDED:
        yield _event("end", show_job(job))


async def _latest(service: Service, owner: str, job: Job) -> Job:
    """While the database is away the job is still there, and the last that was seen of it has to do."""
    try:
        return await asyncio.to_thread(jobs.get, service.store, owner, job.id)
    except Problem as problem:
        if problem.code == "not_found":
            raise
        return job


def _event(name: str, data: object) -> bytes:
    return b"event: %b\ndata: %b\n\n" % (name.encode(), orjson.dumps(data))
