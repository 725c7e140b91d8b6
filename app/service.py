"""What the routes work with."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from typing import Annotated, Literal

from fastapi import Depends, Request

from app import plot_rendering
from app.metrics import Metrics
from app.watcher import Watcher
from estimation.contract.result import Json
from estimation.errors import Problem
from store.backend import Store
from worker.isolation import Isolation
from worker.node import Node

QUERY_THREADS = 12
READ_SECONDS = 1_800
PLOT_SECONDS = 60

_UNREADABLE = Problem(
    "unreadable_file", "The file broke the reader, so it is probably damaged. Save it again, or as CSV."
)
_UNDRAWABLE = Problem("invalid_request", "This plot could not be drawn as an image. Ask for its Vega-Lite JSON.")


class Service:
    def __init__(self, store: Store) -> None:
        self.store, self.settings = store, store.settings
        self.watcher = Watcher(store)
        self.node = Node(store, self.watcher.changed)
        self.metrics = Metrics(store)
        self.readers = Isolation(self.settings, 4, READ_SECONDS, _UNREADABLE, preload="store.uploads")
        self.painters = Isolation(self.settings, 2, PLOT_SECONDS, _UNDRAWABLE, preload="vl_convert")
        self.keys_exist = False
        """Once true it stays so, since revoked keys are kept."""

    async def paint(self, plot: Json, form: Literal["svg", "png"]) -> bytes:
        return await self.painters.call(plot_rendering.paint, plot, form)

    def start(self) -> None:
        # The short queries of jobs and keys have these threads, so that they never queue behind downloads and reports.
        asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(QUERY_THREADS))
        self.watcher.start()
        self.node.start()

    def stop(self) -> None:
        self.readers.close()
        self.painters.close()
        self.node.stop()
        self.store.close()


async def _service(request: Request) -> Service:
    return request.app.state.service


TheService = Annotated[Service, Depends(_service)]
