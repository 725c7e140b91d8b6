"""A process that computes. It claims and runs one task each time its supervisor tells it to."""

import gc
import os
import time
from contextlib import suppress
from multiprocessing.connection import Connection

import psutil
import pyarrow as pa
from structlog.contextvars import bound_contextvars

from estimation.errors import Problem
from estimation.numerics import threads
from store import leases
from store.backend import Store
from store.settings import Settings
from worker import kernels, logs
from worker.execution import Executor
from worker.messages import Claimed, ClaimTask, Idle, Ready
from worker.processes import private_memory, return_freed_memory, reuse_freed_memory
from worker.shared_progress import SharedProgress

NICENESS = 5
"""Runners yield the processor to the API and the supervisor, whose work is short and has someone waiting for it."""
IDLE_SECONDS = 15
"""After this long without a task, a runner drops the jobs it had prepared and returns its free memory."""


class Runner:
    def __init__(self, pipe: Connection, settings: Settings, holder: str, progress: SharedProgress) -> None:
        self._pipe, self._holder, self._progress = pipe, holder, progress
        self._store = Store(settings)
        self._store.database.listener = pipe.send
        self._executor = Executor(self._store, progress)
        self._process = psutil.Process()
        reusable = settings.max_job_memory // 8
        self._release_above = private_memory(self._process) + reusable
        reuse_freed_memory(reusable)

    def serve(self) -> None:
        with suppress(Problem):
            self._store.check_database()  # Connect now, so that the first task does not wait for it.
        self._pipe.send(Ready(kernels.load_error))
        worked_at = None
        while True:
            if self._pipe.poll(IDLE_SECONDS):
                if self._claim_and_run(self._pipe.recv()):
                    worked_at = time.monotonic()
                self._pipe.send(Idle())
            if worked_at and time.monotonic() - worked_at > IDLE_SECONDS:
                worked_at = None
                self._release_memory()

    def _claim_and_run(self, order: ClaimTask) -> bool:
        """Whether there was a task."""
        work = None
        with suppress(Problem):
            work = leases.claim(self._store, self._holder, order.short_besides, order.queues)
        if work is None:
            return False
        # What earlier jobs left behind must not count against this one's memory limit.
        if work.claim.job_id not in self._executor.prepared and private_memory(self._process) > self._release_above:
            self._release_memory()
        self._progress.update(0, None, None)
        self._pipe.send(Claimed(work.claim, work.request["method"], work.queue, work.more_waiting))
        with bound_contextvars(job_id=work.claim.job_id, method=work.request["method"]):
            self._executor.execute(work)
        return True

    def _release_memory(self) -> None:
        self._executor.prepared.clear()
        gc.collect()
        pa.default_memory_pool().release_unused()
        return_freed_memory()


def main(pipe: Connection, settings: Settings, holder: str, progress: SharedProgress) -> None:
    os.nice(NICENESS)
    logs.configure(settings.log_level)
    threads.set_budget(lambda: progress.threads)
    Runner(pipe, settings, holder, progress).serve()
