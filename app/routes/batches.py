"""Submit several jobs at once, which may build on each other."""

from collections.abc import Iterator
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from pydantic import Field
from starlette.concurrency import run_in_threadpool

from app import bodies, preferences, schemas, threads, waiting
from app.access import Owner
from app.parameters import IdempotencyKey, QueryOptions
from app.preferences import PreferWait
from app.routes.jobs import is_large, job_array
from app.service import TheService
from app.streaming import streamed
from estimation.contract.request import Options
from store import aliases, labels, submission
from store.jobs import Job
from store.submission import Submission

router = APIRouter(prefix="/v1/batches", tags=["jobs"])

MAX_JOBS = 1_000


class BatchEntry(Options):
    request: dict[str, Any] = Field(
        description='A request as for `POST /v1/jobs`. "$1" stands for the first job, and "$1/NAME" for its table.'
    )
    alias: str | None = Field(None, description="An alias to make or move once this job has succeeded.")
    labels: dict[str, str] = Field(default_factory=dict)

    def submission(self) -> Submission:
        alias = None if self.alias is None else aliases.checked_name(self.alias)
        return Submission(self.request, alias, labels.checked(self.labels))


class BatchRequest(Options):
    jobs: list[BatchEntry] = Field(min_length=1, max_length=MAX_JOBS)


@router.post(
    "",
    status_code=202,
    response_model=schemas.Batch,
    response_description="Some of the jobs are queued or running.",
    responses={200: {"model": schemas.Batch, "description": "All of the jobs have ended."}},
)
async def create_batch(
    request: Request,
    service: TheService,
    owner: Owner,
    _no_parameters: Annotated[QueryOptions, Query()],
    _: PreferWait = None,
    idempotency_key: IdempotencyKey = None,
) -> Response:
    """Queue all of the requests, or none if any is refused."""
    body = await bodies.read_json(request, service.settings.max_request_bytes)

    def submit() -> list[Job]:
        submissions = [entry.submission() for entry in BatchRequest.read(body).jobs]
        return submission.submit_batch(service.store, owner, submissions, idempotency_key)

    batch = await threads.run_for(owner, submit, large=is_large(body))
    all_ended = await waiting.until_all_ended(service, owner, batch, preferences.of(request).wait_seconds)

    def pieces() -> Iterator[bytes]:
        yield b'{"jobs":'
        yield from job_array(service, owner, [job.id for job in batch])
        yield b"}"

    reply = await run_in_threadpool(streamed, pieces(), "application/json")
    reply.status_code = 200 if all_ended else 202
    return reply
