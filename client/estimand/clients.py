"""The blocking client and its async twin. Each carries out the steps of the same operations."""

import asyncio
import os
import time
from collections.abc import Callable, Coroutine
from functools import wraps
from typing import Any, Concatenate, ParamSpec, Self, TypeVar

import httpx

from estimand import progress, running, stored
from estimand.steps import Call, Habits, Json, Operation, Pause

P = ParamSpec("P")
T = TypeVar("T")

_TIMEOUT = httpx.Timeout(600, connect=10)
"""Reading a large upload or drawing a report takes the service a while."""


class _Base:
    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        key: str | None = None,
        *,
        retries: int = 5,
        show_progress: bool | None = None,
        **httpx_options: Any,
    ) -> None:
        """`key` is `ESTIMAND_API_KEY` by default. A progress bar shows where a person is watching, unless told."""
        key = (os.environ.get("ESTIMAND_API_KEY", "") if key is None else key).strip()
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        headers |= httpx_options.pop("headers", {})
        self._open({"base_url": url, "headers": headers, "timeout": _TIMEOUT} | httpx_options)
        shown_url = str(httpx.URL(url).copy_with(userinfo=b""))
        self._habits = Habits(
            shown_url, max(retries, 0), progress.watched() if show_progress is None else show_progress
        )

    def _open(self, options: Json) -> None:
        raise NotImplementedError

    async def _take(self, step: Call | Pause) -> httpx.Response | None:
        raise NotImplementedError

    async def _carry_out(self, steps: Operation[T]) -> T:
        try:
            step = next(steps)
            while True:
                try:
                    reply = await self._take(step)
                except BaseException as failure:
                    step = steps.throw(failure)
                else:
                    step = steps.send(reply)
        except StopIteration as end:
            return end.value

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._habits.url!r})"


def _awaited(
    operation: Callable[Concatenate[Habits, P], Operation[T]],
) -> Callable[Concatenate[_Base, P], Coroutine[Any, Any, T]]:
    @wraps(operation)
    async def method(client: _Base, /, *args: P.args, **kwargs: P.kwargs) -> T:
        return await client._carry_out(operation(client._habits, *args, **kwargs))

    return method


def _blocking(operation: Callable[Concatenate[Habits, P], Operation[T]]) -> Callable[Concatenate[_Base, P], T]:
    """`Client._take` blocks and never suspends, so the coroutine ends in one go and needs no event loop."""

    @wraps(operation)
    def method(client: _Base, /, *args: P.args, **kwargs: P.kwargs) -> T:
        try:
            client._carry_out(operation(client._habits, *args, **kwargs)).send(None)
        except StopIteration as end:
            return end.value
        raise AssertionError("A blocking step was suspended.")

    return method


class Client(_Base):
    """A connection to an estimand service. Further keyword arguments go to `httpx.Client`."""

    upload = _blocking(stored.upload)
    dataset = _blocking(stored.dataset)
    datasets = _blocking(stored.datasets)
    run = _blocking(running.run)
    submit = _blocking(running.submit)
    wait = _blocking(running.wait)
    cancel = _blocking(running.cancel)
    methods = _blocking(running.methods)
    job = _blocking(stored.job)
    jobs = _blocking(stored.jobs)
    rows = _blocking(stored.rows)
    table = _blocking(stored.table)
    plot = _blocking(stored.plot)
    image = _blocking(stored.image)
    report = _blocking(stored.report)
    delete = _blocking(stored.delete)

    def _open(self, options: Json) -> None:
        self._http = httpx.Client(**options)

    async def _take(self, step: Call | Pause) -> httpx.Response | None:
        if isinstance(step, Call):
            return self._http.request(step.method, step.path, **step.options)
        time.sleep(step.seconds)
        return None

    def close(self) -> None:
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class AsyncClient(_Base):
    """`Client` for asyncio. Cancelling a task that awaits `run` cancels its job."""

    upload = _awaited(stored.upload)
    dataset = _awaited(stored.dataset)
    datasets = _awaited(stored.datasets)
    run = _awaited(running.run)
    submit = _awaited(running.submit)
    wait = _awaited(running.wait)
    cancel = _awaited(running.cancel)
    methods = _awaited(running.methods)
    job = _awaited(stored.job)
    jobs = _awaited(stored.jobs)
    rows = _awaited(stored.rows)
    table = _awaited(stored.table)
    plot = _awaited(stored.plot)
    image = _awaited(stored.image)
    report = _awaited(stored.report)
    delete = _awaited(stored.delete)

    def _open(self, options: Json) -> None:
        self._http = httpx.AsyncClient(**options)

    async def _take(self, step: Call | Pause) -> httpx.Response | None:
        if isinstance(step, Call):
            return await self._http.request(step.method, step.path, **step.options)
        await asyncio.sleep(step.seconds)
        return None

    async def close(self) -> None:
        await self._http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()
