"""The blocking client and its async twin. Each performs the steps of the same operations."""

import asyncio
import os
import time
from collections.abc import Callable, Coroutine
from functools import wraps
from typing import Any, Concatenate, ParamSpec, Self, TypeVar

import httpx

from estimand import account, progress, resources, running
from estimand.replies import Job
from estimand.steps import Config, HttpCall, Json, Operation, Pause
from estimand.typed_calls import TypedCalls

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
        self._config = Config(
            shown_url, max(retries, 0), progress.is_interactive() if show_progress is None else show_progress
        )

    def _open(self, options: Json) -> None:
        raise NotImplementedError

    async def _perform(self, step: HttpCall | Pause) -> httpx.Response | None:
        raise NotImplementedError

    async def _execute(self, steps: Operation[T]) -> T:
        try:
            step = next(steps)
            while True:
                try:
                    reply = await self._perform(step)
                except BaseException as failure:
                    step = steps.throw(failure)
                else:
                    step = steps.send(reply)
        except StopIteration as end:
            return end.value

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._config.url!r})"


def _awaited(
    operation: Callable[Concatenate[Config, P], Operation[T]],
) -> Callable[Concatenate[_Base, P], Coroutine[Any, Any, T]]:
    @wraps(operation)
    async def method(client: _Base, /, *args: P.args, **kwargs: P.kwargs) -> T:
        return await client._execute(operation(client._config, *args, **kwargs))

    return method


def _blocking(operation: Callable[Concatenate[Config, P], Operation[T]]) -> Callable[Concatenate[_Base, P], T]:
    """`Client._perform` blocks and never suspends, so the coroutine ends in one go and needs no event loop."""

    @wraps(operation)
    def method(client: _Base, /, *args: P.args, **kwargs: P.kwargs) -> T:
        try:
            client._execute(operation(client._config, *args, **kwargs)).send(None)
        except StopIteration as end:
            return end.value
        raise AssertionError("A blocking step was suspended.")

    return method


class Client(_Base, TypedCalls[Job]):
    """A connection to an estimand service. Further keyword arguments go to `httpx.Client`."""

    upload = _blocking(resources.upload)
    dataset = _blocking(resources.dataset)
    datasets = _blocking(resources.datasets)
    run = _blocking(running.run)
    submit = _blocking(running.submit)
    wait = _blocking(running.wait)
    cancel = _blocking(running.cancel)
    methods = _blocking(running.methods)
    job = _blocking(resources.job)
    jobs = _blocking(resources.jobs)
    rows = _blocking(resources.rows)
    table = _blocking(resources.table)
    plot = _blocking(resources.plot)
    image = _blocking(resources.image)
    report = _blocking(resources.report)
    delete = _blocking(resources.delete)
    append = _blocking(resources.append)
    score = _blocking(resources.score)
    set_alias = _blocking(resources.set_alias)
    alias = _blocking(resources.alias)
    aliases = _blocking(resources.aliases)
    delete_alias = _blocking(resources.delete_alias)
    sources = _blocking(resources.sources)
    source = _blocking(resources.source)
    run_batch = _blocking(running.run_batch)
    submit_batch = _blocking(running.submit_batch)
    create_webhook = _blocking(account.create_webhook)
    webhooks = _blocking(account.webhooks)
    deliveries = _blocking(account.deliveries)
    delete_webhook = _blocking(account.delete_webhook)
    usage = _blocking(account.usage)

    def _open(self, options: Json) -> None:
        self._http = httpx.Client(**options)

    async def _perform(self, step: HttpCall | Pause) -> httpx.Response | None:
        if isinstance(step, HttpCall):
            return self._http.request(step.method, step.path, **step.options)
        time.sleep(step.seconds)
        return None

    def close(self) -> None:
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class AsyncClient(_Base, TypedCalls[Coroutine[Any, Any, Job]]):
    """`Client` for asyncio. Cancelling a task that awaits `run` cancels its job."""

    upload = _awaited(resources.upload)
    dataset = _awaited(resources.dataset)
    datasets = _awaited(resources.datasets)
    run = _awaited(running.run)
    submit = _awaited(running.submit)
    wait = _awaited(running.wait)
    cancel = _awaited(running.cancel)
    methods = _awaited(running.methods)
    job = _awaited(resources.job)
    jobs = _awaited(resources.jobs)
    rows = _awaited(resources.rows)
    table = _awaited(resources.table)
    plot = _awaited(resources.plot)
    image = _awaited(resources.image)
    report = _awaited(resources.report)
    delete = _awaited(resources.delete)
    append = _awaited(resources.append)
    score = _awaited(resources.score)
    set_alias = _awaited(resources.set_alias)
    alias = _awaited(resources.alias)
    aliases = _awaited(resources.aliases)
    delete_alias = _awaited(resources.delete_alias)
    sources = _awaited(resources.sources)
    source = _awaited(resources.source)
    run_batch = _awaited(running.run_batch)
    submit_batch = _awaited(running.submit_batch)
    create_webhook = _awaited(account.create_webhook)
    webhooks = _awaited(account.webhooks)
    deliveries = _awaited(account.deliveries)
    delete_webhook = _awaited(account.delete_webhook)
    usage = _awaited(account.usage)

    def _open(self, options: Json) -> None:
        self._http = httpx.AsyncClient(**options)

    async def _perform(self, step: HttpCall | Pause) -> httpx.Response | None:
        if isinstance(step, HttpCall):
            return await self._http.request(step.method, step.path, **step.options)
        await asyncio.sleep(step.seconds)
        return None

    async def close(self) -> None:
        await self._http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()
