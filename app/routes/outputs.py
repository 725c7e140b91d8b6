"""A succeeded job's tables and plots."""

from typing import Annotated, Literal

import orjson
from fastapi import APIRouter, Query, Request, Response
from pydantic import Field
from starlette.concurrency import run_in_threadpool

from app import etags, schemas, tables
from app.access import Owner
from app.parameters import JobInPath, QueryOptions
from app.service import TheService
from app.views import json_reply
from estimation.contract.result import Json
from estimation.errors import Problem
from store import results
from store.table_reading import TableAddress
from worker import refits

router = APIRouter(prefix="/v1/jobs/{job_id}", tags=["jobs"])

_IMAGES = {"svg": "image/svg+xml", "png": "image/png"}
_NO_SCRIPTS = {"Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'"}


class PlotOptions(QueryOptions):
    format: Literal["json", "svg", "png"] = "json"
    group: str | None = Field(
        None, description='For a job with `by`: the group to draw, as a JSON object such as `{"product": "p0100"}`.'
    )


@router.get(
    "/tables/{name:path}",
    response_model=schemas.TablePage,
    responses={200: schemas.content(*tables.MEDIA_TYPES.values())},
)
async def get_table(
    request: Request, service: TheService, owner: Owner, job_id: JobInPath, name: str, options: tables.TableQuery
) -> Response:
    """A page of the table as JSON, or all of it as a file."""
    return await tables.reply(request, service, TableAddress(owner, job_id, name), options)


@router.get("/plots/{name:path}", responses={200: schemas.content(*_IMAGES.values())})
async def get_plot(
    request: Request,
    service: TheService,
    owner: Owner,
    job_id: JobInPath,
    name: str,
    options: Annotated[PlotOptions, Query()],
) -> Response:
    """The plot as Vega-Lite JSON, or drawn as an image."""
    plot = await run_in_threadpool(results.plot, service.store, owner, job_id, name)
    caching = etags.headers(request, job_id, "plot", name)
    if unchanged := etags.not_modified(request, caching):
        return unchanged
    if options.group is not None:
        plot = await service.refits.call(
            refits.group_plot, service.settings, owner, job_id, name, _group(options.group)
        )
    if options.format == "json":
        return json_reply(plot, 200, caching)
    return Response(await service.render(plot, options.format), 200, caching | _NO_SCRIPTS, _IMAGES[options.format])


def _group(text: str) -> Json:
    try:
        group = orjson.loads(text)
    except orjson.JSONDecodeError:
        group = None
    if not isinstance(group, dict) or any(isinstance(value, dict | list) for value in group.values()):
        raise Problem(
            "invalid_request",
            'The parameter "group" is a JSON object of column to value, such as {"product": "p0100"}.',
        )
    return group
