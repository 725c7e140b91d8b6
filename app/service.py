"""The state of one server, which all of its routes share."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from typing import Annotated, Literal

from fastapi import Depends, Request

from app import plot_rendering
from app.metrics import Metrics
from app.scoring import Scorers
from app.watcher import Watcher
from estimation.contract.result import Json
from estimation.errors import Problem
from store.backend import Store
from worker.isolation import IsolatedPool
from worker.node import ServiceNode

QUERY_THREADS = 12
READ_SECONDS = 1_800
PLOT_SECONDS = 60
TABLE_QUERY_SECONDS = 120

_UNREADABLE = Problem(
    "unreadable_file", "The file broke the reader, so it is probably damaged. Save it again, or as CSV."
)
_UNDRAWABLE = Problem("invalid_request", "This plot could not be drawn as an image. Ask for its Vega-Lite JSON.")
_CRASHED = Problem("internal", "The process that worked on this request crashed. The server's log has the cause.")


class Service:
    def __init__(self, store: Store) -> None:
        settings = store.settings
        self.store, self.settings = store, settings
        self.watcher = Watcher(store)
        self.node = ServiceNode(store, self._job_ended)
        self.metrics = Metrics(store)
        self.readers = IsolatedPool(settings, 4, READ_SECONDS, _UNREADABLE, preload="store.ingest")
        self.renderers = IsolatedPool(settings, 2, PLOT_SECONDS, _UNDRAWABLE, preload="vl_convert")
        self.table_queries = IsolatedPool(settings, 2, TABLE_QUERY_SECONDS, _CRASHED, preload="store.table_reading")
        self.refits = IsolatedPool(settings, 2, settings.max_job_seconds, _CRASHED, preload="worker.refits")
        self.scorers = Scorers(store, self.refits)
        self.keys_exist = False
        """Once true it stays so, since revoked keys are kept."""

    async def render(self, plot: Json, form: Literal["svg", "png"]) -> bytes:
        return await self.renderers.call(plot_rendering.render, plot, form)

    def start(self) -> None:
        # The short queries of jobs and keys have these threads, so that they never queue behind downloads and reports.
        asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(QUERY_THREADS))
        self.watcher.start()
        self.node.start()

    def stop(self) -> None:
        for pool in (self.readers, self.renderers, self.table_queries, self.refits):
            pool.close()
        self.node.stop()
        self.store.close()

    def _job_ended(self, job_id: str) -> None:
        self.scorers.recheck()  # The job may have moved an alias.
        self.watcher.changed(job_id)


async def _service(request: Request) -> Service:
    return request.app.state.service


TheService = Annotated[Service, Depends(_service)]
