"""A process pool for a server's risky work, such as reading an uploaded file, which may crash, hang or hold the GIL."""

import threading
import time
from collections.abc import Callable
from importlib import import_module
from multiprocessing.connection import Connection
from typing import Any, TypeVar

import pyarrow as pa
from anyio import CapacityLimiter, to_thread

from estimation.errors import Problem
from store.arrow import skip_pandas_import
from store.settings import Settings
from worker import logs
from worker.messages import out_of_memory
from worker.processes import ChildProcess

Value = TypeVar("Value")

_LIBRARY_BYTES = 2**28
"""What a process needs for its libraries, on top of the limit on its work."""
_REUSE_BELOW_BYTES = 2**30
"""A process that still holds more than this after a call is replaced."""


class IsolatedPool:
    """Up to `size` processes, started as they are needed. A call that kills its process raises `crash`."""

    def __init__(self, settings: Settings, size: int, seconds: float, crash: Problem, preload: str) -> None:
        self._settings, self._preload, self._crash, self._seconds = settings, preload, crash, seconds
        self._limiter = CapacityLimiter(size)
        self._lock = threading.Lock()
        self._closed = False
        self._idle: list[ChildProcess] = []
        self._busy: set[ChildProcess] = set()

    def warm(self) -> None:
        with self._lock:
            if not (self._idle or self._busy or self._closed):
                self._idle.append(self._start())

    async def call(self, function: Callable[..., Value], *arguments: Any) -> Value:
        return await to_thread.run_sync(self._call, function, arguments, limiter=self._limiter)

    def _call(self, function: Callable[..., Value], arguments: tuple[Any, ...]) -> Value:
        child, healthy = self._acquire(), False
        try:
            child.pipe.send((function, arguments))
            answer = self._wait_for_answer(child)
            healthy = child.memory() < _REUSE_BELOW_BYTES
        except (EOFError, OSError):
            logs.log.warning("isolated_process_died")
            answer = None
        finally:
            self._release(child, healthy)
        if isinstance(answer, tuple):
            return answer[0]
        raise answer or Problem(self._crash.code, self._crash.detail)

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for child in [*self._idle, *self._busy]:
                child.kill()

    def _start(self) -> ChildProcess:
        return ChildProcess("spawn", _serve, self._settings, self._preload)

    def _acquire(self) -> ChildProcess:
        with self._lock:
            while self._idle and self._idle[-1].pipe.poll():  # An idle process's pipe is readable only if it has died.
                self._idle.pop().kill()
            child = self._idle.pop() if self._idle else self._start()
            self._busy.add(child)
            return child

    def _release(self, child: ChildProcess, healthy: bool) -> None:
        with self._lock:
            self._busy.discard(child)
            if not healthy:
                child.kill()
            if not self._closed:
                self._idle.append(child if healthy else self._start())

    def _wait_for_answer(self, child: ChildProcess) -> Any:
        deadline, limit = time.monotonic() + self._seconds, self._settings.max_job_memory
        while not child.pipe.poll(0.05):
            if child.memory() > limit + _LIBRARY_BYTES:
                raise out_of_memory(limit)
            if time.monotonic() > deadline:
                raise Problem("limit_exceeded", f"This took more than the limit of {self._seconds:,g} seconds.")
        return child.pipe.recv()


def _serve(pipe: Connection, settings: Settings, preload: str) -> None:
    """Answer each call with its value in a tuple, with a `Problem`, or with `None` for a crash."""
    logs.configure(settings.log_level)
    skip_pandas_import()
    import_module(preload)
    while True:
        function, arguments = pipe.recv()
        try:
            pipe.send((function(*arguments),))
        except Problem as problem:
            pipe.send(problem)
        except MemoryError:
            pipe.send(out_of_memory(settings.max_job_memory))
        except Exception:
            logs.log.exception("isolated_call_failed")
            pipe.send(None)
        pa.default_memory_pool().release_unused()
