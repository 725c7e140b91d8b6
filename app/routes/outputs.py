"""A succeeded job's tables and plots."""

from typing import Annotated, Literal

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, ConfigDict
from starlette.concurrency import run_in_threadpool

from app import schemas, tables
from app.access import Owner
from app.service import Service, TheService
from app.views import json_reply
from estimation.contract.result import Json
from estimation.errors import Problem, no_such
from store import jobs, outputs

router = APIRouter(prefix="/v1/jobs/{job_id}", tags=["jobs"])

_IMAGES = {"svg": "image/svg+xml", "png": "image/png"}


class PlotOptions(BaseModel):
    model_config = ConfigDict(extra="forbid")

    format: Literal["json", "svg", "png"] = "json"


@router.get(
    "/tables/{name:path}",
    response_model=schemas.TablePage,
    responses={200: schemas.content(*tables.MEDIA_TYPES.values())},
)
def get_table(service: TheService, owner: Owner, job_id: str, name: str, options: tables.TableQuery) -> Response:
    """A page of the table as JSON, or all of it as a file."""
    _require(service, owner, job_id, "table", name)
    return tables.reply(outputs.load_table(service.store, job_id, name), name, options)


@router.get("/plots/{name:path}", responses={200: schemas.content(*_IMAGES.values())})
async def get_plot(
    service: TheService, owner: Owner, job_id: str, name: str, options: Annotated[PlotOptions, Query()]
) -> Response:
    """The plot as Vega-Lite JSON, or drawn as an image."""
    plot = await run_in_threadpool(_load_plot, service, owner, job_id, name)
    if options.format == "json":
        return json_reply(plot)
    image = await service.paint(plot, options.format)
    no_scripts = {"Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'"}
    return Response(image, 200, no_scripts, _IMAGES[options.format])


def _load_plot(service: Service, owner: str, job_id: str, name: str) -> Json:
    _require(service, owner, job_id, "plot", name)
    return outputs.load_json(service.store, job_id, "plot", name)


def _require(service: Service, owner: str, job_id: str, kind: str, name: str) -> None:
    names = jobs.succeeded(service.store, owner, job_id)[1][f"{kind}s"]
    if name not in names:
        raise Problem("not_found", no_such(kind, name, names) if names else f"This job has no {kind}s.")
