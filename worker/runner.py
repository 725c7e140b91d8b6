"""A process that computes: it takes one task at a time, whenever its supervisor says so."""

import gc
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
from worker import logs
from worker.execution import Executor
from worker.messages import Look, Taken
from worker.processes import private_memory, return_freed_memory, reuse_freed_memory
from worker.shared_progress import Gauge

IDLE_SECONDS = 15
"""After this long without a task, a runner lets go of what it had prepared, and of its spare memory."""


class Runner:
    def __init__(self, pipe: Connection, settings: Settings, holder: str, gauge: Gauge) -> None:
        self._pipe, self._holder, self._gauge = pipe, holder, gauge
        self._store = Store(settings)
        self._executor = Executor(self._store, gauge)
        self._process = psutil.Process()
        spare = settings.max_job_memory // 8
        self._burdened_above = private_memory(self._process) + spare
        reuse_freed_memory(spare)

    def serve(self) -> None:
        with suppress(Problem):
            self._store.check_database()
        self._pipe.send(None)
        worked_at = None
        while True:
            if self._pipe.poll(IDLE_SECONDS) and self._answer(self._pipe.recv()):
                worked_at = time.monotonic()
            elif worked_at and time.monotonic() - worked_at > IDLE_SECONDS:
                worked_at = None
                self._let_go()

    def _answer(self, look: Look) -> bool:
        work = None
        with suppress(Problem):
            work = leases.claim(self._store, self._holder, look.short_besides)
        if work is None:
            self._pipe.send(None)
            return False
        # What earlier jobs left behind must not count against this one's memory.
        if work.claim.job_id not in self._executor.prepared and private_memory(self._process) > self._burdened_above:
            self._let_go()
        self._gauge.show(0, None, None)
        self._pipe.send(Taken(work.claim, work.more_waits))
        with bound_contextvars(job_id=work.claim.job_id, method=work.request["method"]):
            self._pipe.send(self._executor.execute(work))
        return True

    def _let_go(self) -> None:
        self._executor.prepared.clear()
        gc.collect()
        pa.default_memory_pool().release_unused()
        return_freed_memory()


def main(pipe: Connection, settings: Settings, holder: str, gauge: Gauge) -> None:
    logs.configure(settings.log_level)
    threads.set_budget(lambda: gauge.threads)
    Runner(pipe, settings, holder, gauge).serve()
