"""Submit, follow, list, cancel and delete jobs."""

import asyncio
from collections.abc import Iterable, Iterator
from typing import Annotated, Any, Literal

import orjson
from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import StreamingResponse
from pydantic import Field, model_validator

from app import bodies, etags, preferences, schemas, threads, waiting
from app.access import Owner
from app.parameters import IdempotencyKey, JobInPath, LabeledPageOptions, NamingOptions
from app.preferences import PreferWait, PreferWaitOrReuse
from app.service import Service, TheService
from app.streaming import streamed
from app.views import json_reply, show_job
from estimation.errors import Problem
from store import jobs, labels, references, submission
from store.lifecycle import ENDED, Status
from store.submission import Submission

router = APIRouter(prefix="/v1/jobs", tags=["jobs"])

_LARGE_BODY_BYTES = 8_192


class JobOptions(NamingOptions):
    @model_validator(mode="before")
    @classmethod
    def _point_to_prefer(cls, given: Any) -> Any:
        if isinstance(given, dict) and "wait" in given:
            raise ValueError('This route has no parameter "wait". To wait, send the header "Prefer: wait=30"')
        return given


class JobPageOptions(LabeledPageOptions):
    status: Status | None = None
    method: str | None = Field(None, pattern=r"^\w{1,100}$", description="Keeps the jobs of this method.")
    dataset: str | None = Field(None, description="Keeps the jobs that read this dataset, also through their fit.")
    view: Literal["full", "summary"] = Field("full", description="`summary` gives null in place of each result.")


@router.post(
    "",
    status_code=202,
    response_model=schemas.Job,
    response_description="The job is queued or running.",
    responses={200: {"model": schemas.Job, "description": "The job has ended."}},
)
async def create_job(
    request: Request,
    service: TheService,
    owner: Owner,
    options: Annotated[JobOptions, Query()],
    _: PreferWaitOrReuse = None,
    idempotency_key: IdempotencyKey = None,
) -> Response:
    """Queue a request. Its `method` picks the schema."""
    preferred, root_path = preferences.of(request), service.settings.root_path
    body = await bodies.read_json(request, service.settings.max_request_bytes)
    arguments = (service.store, owner, Submission(body, options.checked_alias(), options.labels()), idempotency_key)
    job, reused = await threads.run_for(owner, submission.submit, *arguments, preferred.reuse, large=is_large(body))
    request.state.job_id = job.id
    job = await waiting.until_ended(service, owner, job, preferred.wait_seconds)
    if reused and options.alias:
        service.scorers.recheck()
    headers = {"Location": f"{root_path}/v1/jobs/{job.id}"} | ({"Preference-Applied": "reuse"} if reused else {})
    return json_reply(show_job(job, root_path), 200 if job.status in ENDED else 202, headers)


def is_large(body: object) -> bool:
    """Whether a request may take long to check. Its own size tells, since the body may have come compressed."""
    try:
        return len(orjson.dumps(body)) > _LARGE_BODY_BYTES
    except orjson.JSONEncodeError:
        return True


@router.get("", response_model=schemas.JobPage)
def list_jobs(service: TheService, owner: Owner, options: Annotated[JobPageOptions, Query()]) -> Response:
    """Your jobs, newest first."""
    dataset = options.dataset and references.dataset_id(service.store, owner, options.dataset)
    chosen = jobs.JobFilter(options.status, options.method, dataset, labels.parse(options.label))
    job_ids, following = jobs.page(service.store, owner, options.limit, options.cursor, chosen)

    def pieces() -> Iterator[bytes]:
        yield b'{"items":'
        yield from job_array(service, owner, job_ids, options.view == "full", options.status)
        yield b',"next_cursor":%b}' % orjson.dumps(following)

    return streamed(pieces(), "application/json")


def job_array(
    service: Service, owner: str, job_ids: Iterable[str], with_results: bool = True, status: Status | None = None
) -> Iterator[bytes]:
    """A JSON array of jobs, loaded one at a time. Any that has since been deleted or left `status` is left out."""
    yield b"["
    separator = b""
    for job_id in job_ids:
        if shown := _job_text(service, owner, job_id, with_results, status):
            yield separator
            yield shown
            separator = b","
        del shown  # Free a large result before the next one is loaded.
    yield b"]"


def _job_text(service: Service, owner: str, job_id: str, with_result: bool, status: Status | None) -> bytes | None:
    try:
        job = jobs.get(service.store, owner, job_id, with_result=with_result)
    except Problem as problem:
        if problem.code != "not_found":
            raise
        return None
    return orjson.dumps(show_job(job, service.settings.root_path)) if status in (None, job.status) else None


@router.get("/{job_id}", response_model=schemas.Job)
async def get_job(
    request: Request, service: TheService, owner: Owner, job_id: JobInPath, _: PreferWait = None
) -> Response:
    """The job in its current state, or with `Prefer: wait` as soon as it ends."""
    if request.scope["query_string"]:
        raise Problem("invalid_request", 'This route has no parameters. To wait, send the header "Prefer: wait=30".')
    job = await asyncio.to_thread(jobs.get, service.store, owner, job_id)
    job = await waiting.until_ended(service, owner, job, preferences.of(request).wait_seconds)
    if job.status not in ENDED:
        return json_reply(show_job(job, service.settings.root_path))
    caching = etags.headers(request, job.id)
    return etags.not_modified(request, caching) or json_reply(show_job(job, service.settings.root_path), 200, caching)


@router.get("/{job_id}/events", response_class=Response, responses={200: schemas.content("text/event-stream")})
def follow_job(service: TheService, owner: Owner, job_id: JobInPath) -> Response:
    """Server-sent events: `progress` with `{id, status, progress}` at each change, then `end` with the whole job."""
    events = waiting.events(service, owner, jobs.get(service.store, owner, job_id))
    return StreamingResponse(events, 200, {"Cache-Control": "no-cache", "X-Accel-Buffering": "no"}, "text/event-stream")


@router.post("/{job_id}/cancel", response_model=schemas.Job)
def cancel_job(service: TheService, owner: Owner, job_id: JobInPath) -> Response:
    """End a queued or running job, and free its processors. Jobs that wait for it fail."""
    return json_reply(show_job(jobs.cancel(service.store, owner, job_id), service.settings.root_path))


@router.delete("/{job_id}", status_code=204)
def delete_job(service: TheService, owner: Owner, job_id: JobInPath) -> None:
    """Delete a job that has ended, with its tables and plots, unless an unfinished job or an alias needs it."""
    jobs.remove(service.store, owner, job_id)
    service.scorers.recheck()
