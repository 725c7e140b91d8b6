"""The models that this process scores with, in a cache that is bounded in bytes."""

import asyncio
import time
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
from cachetools import LRUCache

from app import threads
from estimation import engine
from estimation.postestimation.scoring import Scorer
from store import jobs, outputs, references
from store.backend import Store
from worker import refits
from worker.host import ReadOnlyHost
from worker.isolation import IsolatedPool

RECHECK_SECONDS = 0.5
"""For this long, an alias is taken not to have moved and a job not to have been deleted on another server."""

_REMEMBERED_REFERENCES = 10_000
_OVERHEAD_BYTES = 2**15
"""A scorer's parsed formula and other Python objects, on top of its arrays."""
_INLINE_SECONDS = 0.005
"""A model that scores a small body faster than this does so on the event loop, which saves the switch to a thread."""


@dataclass
class _CachedModel:
    scorer: Scorer
    last_seconds: float = float("inf")
    """The processor time that its last small body took."""

    def score(self, body: Any, large: bool) -> bytes:
        began = time.thread_time()
        reply = outputs.to_json(self.scorer.score(body))
        if not large:
            self.last_seconds = time.thread_time() - began
        return reply


class Scorers:
    def __init__(self, store: Store, refit_pool: IsolatedPool) -> None:
        pa.array([0])  # Arrow imports pandas for its first array, and no request should wait for that.
        self._store, self._refit_pool = store, refit_pool
        self._models: LRUCache[str, _CachedModel] = LRUCache(
            store.settings.model_cache_bytes, lambda model: model.scorer.nbytes + _OVERHEAD_BYTES
        )
        self._loading: dict[str, asyncio.Task[_CachedModel]] = {}
        self._checked: LRUCache[tuple[str, str], tuple[str, float]] = LRUCache(_REMEMBERED_REFERENCES)
        """For an owner and a reference: the id of the succeeded job that it named, and when."""
        self._changed_at = 0.0

    def recheck(self) -> None:
        """Note that an alias or a job may have changed, so that this server shows that at once. Thread-safe."""
        self._changed_at = time.monotonic()

    async def score(self, owner: str, reference: str, body: Any, large: bool) -> bytes:
        """The reply to a scoring request for the job with this id or `@alias`, as JSON."""
        job_id = await self._job_id(owner, reference)
        model = self._models.get(job_id) or await self._loaded(owner, job_id)
        if not large and model.last_seconds < _INLINE_SECONDS:
            return model.score(body, large)
        return await threads.run_for(owner, model.score, body, large, large=large)

    async def _job_id(self, owner: str, reference: str) -> str:
        job_id, checked_at = self._checked.get((owner, reference), ("", 0.0))
        if checked_at <= max(self._changed_at, (now := time.monotonic()) - RECHECK_SECONDS):
            job_id = await asyncio.to_thread(self._look_up, owner, reference)
            self._checked[owner, reference] = job_id, now
        return job_id

    def _look_up(self, owner: str, reference: str) -> str:
        job_id = references.job_id(self._store, owner, reference)
        jobs.require_succeeded(self._store, owner, job_id)
        return job_id

    async def _loaded(self, owner: str, job_id: str) -> _CachedModel:
        """Load a model once, however many requests ask for it meanwhile, and even if they give up."""
        if job_id not in self._loading:
            self._loading[job_id] = asyncio.create_task(self._load(owner, job_id))
        return await asyncio.shield(self._loading[job_id])

    async def _load(self, owner: str, job_id: str) -> _CachedModel:
        try:
            host = ReadOnlyHost(self._store, owner, job_id)
            if await threads.run_for(owner, lambda: engine.needs_model(host.job(job_id))):
                await self._refit_pool.call(refits.build_model, self._store.settings, owner, job_id)
                host = ReadOnlyHost(self._store, owner, job_id)
            model = _CachedModel(await threads.run_for(owner, engine.scorer, job_id, host))
        finally:
            del self._loading[job_id]
        if self._models.getsizeof(model) <= self._models.maxsize:
            self._models[job_id] = model
        return model
