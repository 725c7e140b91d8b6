"""Probes and metrics. These routes need no key, and show nothing of anyone's data."""

from fastapi import APIRouter, Response
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from app import problems, schemas
from app.service import TheService
from app.views import json_reply
from estimation.errors import Problem
from store.failures import reason
from worker.logs import log

router = APIRouter(tags=["operations"])


@router.get("/healthz", response_model=schemas.Health)
async def check_health() -> Response:
    """The process is alive."""
    return json_reply({"status": "ok"})


@router.get("/readyz", response_model=schemas.Health)
def check_readiness(service: TheService) -> Response:
    """The database and the storage accept writes, and the broker or the embedded workers answer."""
    checks, faults = {}, []
    for name, check in service.node.checks().items():
        try:
            check()
            checks[name] = "ok"
        except Problem as problem:
            checks[name] = "unavailable"
            faults.append(problem.detail)
            if problem.__cause__:
                log.warning("not_ready", check=name, reason=reason(problem))
    if faults:
        return problems.reply(Problem("unavailable", faults[0]), checks=checks)
    return json_reply({"status": "ok", "checks": checks})


@router.get("/metrics", response_class=Response, responses={200: schemas.content("text/plain")})
def get_metrics(service: TheService) -> Response:
    """Figures for Prometheus."""
    return Response(generate_latest(service.metrics.registry), media_type=CONTENT_TYPE_PLAIN_0_0_4)
