"""The sources that a caller may import from, and what they hold."""

import asyncio
from bisect import bisect_right
from contextlib import suppress
from typing import Annotated

import orjson
from fastapi import APIRouter, Query, Response
from pydantic import Field

from app import schemas, threads, waiting
from app.access import Owner
from app.parameters import QueryOptions
from app.service import Service, TheService
from app.views import json_reply
from estimation.contract.result import Json
from estimation.errors import Problem
from store import jobs
from store.sources import listing, registry
from store.sources.registry import Source
from worker.logs import log

router = APIRouter(prefix="/v1/sources", tags=["sources"])

_WORKER_SECONDS = 30


class ContentsOptions(QueryOptions):
    limit: int = Field(1_000, ge=1, le=100_000)
    cursor: str | None = Field(None, description="The `next_cursor` of the page before.")


@router.get("", response_model=schemas.SourceList)
def list_sources(service: TheService, owner: Owner) -> Response:
    """The sources that you may import from."""
    return json_reply({"items": [_shown(source) for source in registry.of_owner(service.store, owner)]})


@router.get("/{name}", response_model=schemas.SourceContents)
async def get_source(
    service: TheService, owner: Owner, name: str, options: Annotated[ContentsOptions, Query()]
) -> Response:
    """The source's tables and views, or its files, by name."""
    source = await asyncio.to_thread(registry.get, service.store, owner, name)
    if service.settings.broker_url and not listing.is_readable_here(source):
        items = await _listed_by_a_worker(service, source)
    else:
        try:
            items = await threads.run_for(owner, listing.contents, source)
        except Problem as problem:
            log.warning("source_failed", source=name, reason=str(problem.__cause__))
            raise
    start = bisect_right(items, options.cursor, key=lambda item: item["name"]) if options.cursor else 0
    page = items[start : start + options.limit]
    following = page[-1]["name"] if start + options.limit < len(items) else None
    return json_reply(_shown(source) | {"items": page, "next_cursor": following})


def _shown(source: Source) -> Json:
    return {"name": source.name, "kind": source.kind}


async def _listed_by_a_worker(service: Service, source: Source) -> list[Json]:
    """Only the workers need to have a source's password or its folder, so one of them runs a job of the service's."""
    store, owner = service.store, listing.OWNER
    job = await asyncio.to_thread(jobs.submit, store, owner, listing.request(source))
    try:
        job = await waiting.until_ended(service, owner, job, _WORKER_SECONDS)
    finally:
        for clean_up in (jobs.cancel, jobs.remove):
            with suppress(Problem):
                await asyncio.to_thread(clean_up, store, owner, job.id)
    if job.result:
        return orjson.loads(job.result)["statistics"]["items"]
    if job.error:
        raise Problem(**orjson.loads(job.error))
    raise Problem("unavailable", "No worker was free to list this source. Try again in a few seconds.")
