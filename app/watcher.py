"""Lets any number of requests wait on jobs, with no thread or database connection for each.

They wake on the notification that a job has ended. One shared query looks for progress, and for lost notifications.
"""

import asyncio
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import cycle

from estimation.errors import Problem
from store import jobs
from store.backend import Store
from store.jobs import JobState
from store.lifecycle import ENDED

POLL_SECONDS = 0.25
RECENT_JOBS = 4_096


class Watch:
    def __init__(self, follows_progress: bool) -> None:
        self.follows_progress = follows_progress
        self.state: JobState | None = None
        self.event = asyncio.Event()

    async def wait(self, seconds: float) -> bool:
        """True if the job may have changed, and false if the time ran out."""
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self.event.wait()
        woken = self.event.is_set()
        self.event.clear()
        return woken


class Watcher:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._watches: dict[str, set[Watch]] = defaultdict(set)
        self._recently_ended: dict[str, None] = {}
        """Covers the moment between reading a job and starting to watch it."""
        self.closed = False

    def start(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._polling = asyncio.create_task(self._poll())

    def close(self) -> None:
        """Wake every waiting request, because the server is stopping."""
        self.closed = True
        self._polling.cancel()
        for job_id in self._watches:
            self._wake(job_id)

    def changed(self, job_id: str) -> None:
        """Any thread may call this."""
        if not self.closed:
            self._loop.call_soon_threadsafe(self._wake, job_id)

    @contextmanager
    def watch(self, job_id: str, *, follows_progress: bool = False) -> Iterator[Watch]:
        watch = Watch(follows_progress)
        if job_id in self._recently_ended:
            watch.event.set()
        self._watches[job_id].add(watch)
        try:
            yield watch
        finally:
            self._watches[job_id].discard(watch)
            if not self._watches[job_id]:
                del self._watches[job_id]

    def _wake(self, job_id: str) -> None:
        self._recently_ended[job_id] = None
        if len(self._recently_ended) > RECENT_JOBS:
            del self._recently_ended[next(iter(self._recently_ended))]
        for watch in self._watches.get(job_id, ()):
            watch.event.set()

    async def _poll(self) -> None:
        # Progress is checked every time, and the jobs that are only waited on every fourth time.
        for check_all in cycle([False, False, False, True]):
            await asyncio.sleep(POLL_SECONDS)
            ids = [
                job_id
                for job_id, watches in self._watches.items()
                if check_all or any(watch.follows_progress for watch in watches)
            ]
            if ids:
                with suppress(Problem):
                    self._compare(ids, await asyncio.to_thread(jobs.states, self._store, ids))

    def _compare(self, ids: list[str], states: dict[str, JobState]) -> None:
        for job_id in ids:
            state = states.get(job_id)
            for watch in self._watches.get(job_id, ()):
                ended = state is None or state.status in ENDED
                if ended or (watch.follows_progress and state != watch.state):
                    watch.state = state
                    watch.event.set()
