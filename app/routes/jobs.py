"""Submit, follow, cancel and delete jobs."""

import asyncio
from typing import Annotated, Any

import orjson
from fastapi import APIRouter, Header, Query, Request, Response
from fastapi.responses import StreamingResponse

from app import bodies, schemas, waiting
from app.access import Owner
from app.service import Service, TheService
from app.views import json_reply, show_job
from estimation import engine
from estimation.errors import Problem
from store import jobs
from store.catalog import OwnerCatalog
from store.jobs import Idempotency, Job
from store.keys import digest
from store.lifecycle import ENDED, Status

router = APIRouter(prefix="/v1/jobs", tags=["jobs"])

Prefer = Annotated[str | None, Header(description="`wait=SECONDS`: answer when the job ends, or after that long.")]
IdempotencyKey = Annotated[
    str | None, Header(max_length=255, description="Repeating a request with the same key gives the same job.")
]


class JobPageOptions(schemas.PageOptions):
    status: Status | None = None


@router.post(
    "",
    status_code=202,
    response_model=schemas.Job,
    response_description="The job is queued or running.",
    responses={200: {"model": schemas.Job, "description": "The job has ended."}},
)
async def create_job(
    request: Request, service: TheService, owner: Owner, prefer: Prefer = None, idempotency_key: IdempotencyKey = None
) -> Response:
    """Queue a request. Its `method` picks the schema."""
    _refuse_parameters(request)
    body = await bodies.read_json(request, service.settings.max_request_bytes)
    job = await asyncio.to_thread(_submit, service, owner, body, idempotency_key)
    request.state.job_id = job.id
    job = await waiting.until_ended(service, owner, job, waiting.preferred_wait(prefer, service.settings))
    return json_reply(show_job(job), 200 if job.status in ENDED else 202, {"Location": f"/v1/jobs/{job.id}"})


def _refuse_parameters(request: Request) -> None:
    if request.scope["query_string"]:
        raise Problem("invalid_request", 'This route has no parameters. To wait, send the header "Prefer: wait=30".')


def _submit(service: Service, owner: str, body: Any, key: str | None) -> Job:
    idempotency = Idempotency(digest(key), _fingerprint(body)) if key else None
    if idempotency and (job := jobs.repeated(service.store, owner, idempotency)):
        return job
    accepted = engine.accept(body, OwnerCatalog(service.store, owner))
    job = jobs.submit(service.store, owner, accepted.request, accepted.datasets, accepted.jobs, idempotency)
    service.node.queued(job.id)
    return job


def _fingerprint(body: Any) -> str:
    """The order of a request's own fields means nothing, but that within them may."""
    try:
        return digest(orjson.dumps(sorted(body.items()) if isinstance(body, dict) else body).decode())
    except orjson.JSONEncodeError:
        raise Problem("invalid_request", "The request is nested more deeply than any method allows.") from None


@router.get("", response_model=schemas.JobPage)
def list_jobs(service: TheService, owner: Owner, options: Annotated[JobPageOptions, Query()]) -> Response:
    """Your jobs, newest first."""
    found, following = jobs.page(service.store, owner, options.limit, options.cursor, options.status)
    return json_reply({"items": [show_job(job) for job in found], "next_cursor": following})


@router.get("/{job_id}", response_model=schemas.Job)
async def get_job(request: Request, service: TheService, owner: Owner, job_id: str, prefer: Prefer = None) -> Response:
    """The job as it stands, or with `Prefer: wait` as soon as it ends."""
    _refuse_parameters(request)
    job = await asyncio.to_thread(jobs.get, service.store, owner, job_id)
    job = await waiting.until_ended(service, owner, job, waiting.preferred_wait(prefer, service.settings))
    return json_reply(show_job(job))


@router.get("/{job_id}/events", response_class=Response, responses={200: schemas.content("text/event-stream")})
def follow_job(service: TheService, owner: Owner, job_id: str) -> Response:
    """Server-sent events: `progress` with `{id, status, progress}` at each change, then `end` with the whole job."""
    events = waiting.events(service, owner, jobs.get(service.store, owner, job_id))
    return StreamingResponse(events, 200, {"Cache-Control": "no-cache", "X-Accel-Buffering": "no"}, "text/event-stream")


@router.post("/{job_id}/cancel", response_model=schemas.Job)
def cancel_job(service: TheService, owner: Owner, job_id: str) -> Response:
    """End a queued or running job, and free its processors."""
    job = jobs.cancel(service.store, owner, job_id)
    service.node.changed(job.id)
    return json_reply(show_job(job))


@router.delete("/{job_id}", status_code=204)
def delete_job(service: TheService, owner: Owner, job_id: str) -> None:
    """Delete a job that has ended, with its tables and plots, unless an unfinished job needs it."""
    jobs.remove(service.store, owner, job_id)
