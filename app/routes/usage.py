"""What the caller stores and has computed, beside its limits."""

from fastapi import APIRouter, Response
from pydantic import BaseModel, Field

from app.access import Owner
from app.service import TheService
from app.views import json_reply
from store import usage

router = APIRouter(tags=["usage"])


class UsageLimits(BaseModel):
    """Each is the setting of the same name, with `ESTIMAND_` before it. Null means no limit."""

    max_owner_bytes: int | None
    max_requests_per_minute: int | None
    max_unfinished_jobs: int
    max_upload_bytes: int
    max_job_seconds: float
    max_job_memory: int


class Usage(BaseModel):
    bytes: int = Field(description="The size of your datasets, and of your jobs with their results.")
    jobs: int = Field(description="How many jobs you have submitted, deleted ones included.")
    unfinished_jobs: int = Field(description="Those that are queued or running.")
    computing_seconds: float = Field(description="The time from start to end, summed over the jobs that have ended.")
    limits: UsageLimits


@router.get("/v1/usage", response_model=Usage)
def get_usage(service: TheService, owner: Owner) -> Response:
    """Your storage, jobs and computing time, and the limits that apply to you."""
    limits = service.settings.model_dump(include=set(UsageLimits.model_fields))
    return json_reply(usage.of_owner(service.store, owner)._asdict() | {"limits": limits})
