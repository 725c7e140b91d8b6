"""Predictions for a few rows, straight from a job's stored model."""

from fastapi import APIRouter, Request, Response

from app import bodies, schemas
from app.access import Owner
from app.parameters import JobPath
from app.routes.jobs import is_large
from app.service import TheService
from estimation.errors import Problem

router = APIRouter(prefix="/v1/jobs/{job_id}", tags=["jobs"])

BODY_ALLOWANCE = 16
"""Rows are bulkier than requests, so the body may be this many times `ESTIMAND_MAX_REQUEST_BYTES`."""


@router.post("/predict", response_model=schemas.Predictions)
async def score(request: Request, service: TheService, owner: Owner, job_id: JobPath) -> Response:
    """Apply a fit to up to 10,000 rows. Nothing is queued or stored, so this works while the workers are busy."""
    if request.scope["query_string"]:
        raise Problem("invalid_request", 'This route has no parameters. Put "type" and "level" in the body.')
    body = await bodies.read_json(request, BODY_ALLOWANCE * service.settings.max_request_bytes)
    return Response(await service.scorers.score(owner, job_id, body, is_large(body)), media_type="application/json")
