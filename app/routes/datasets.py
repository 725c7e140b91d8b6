"""Upload, list, read and delete datasets."""

import secrets
import shutil
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from pydantic import ConfigDict, Field
from starlette.concurrency import run_in_threadpool

from app import bodies, problems, schemas, tables
from app.access import Owner
from app.service import TheService
from app.views import json_reply, show_dataset
from store import datasets, uploads
from store.failures import minding_the_disk
from store.readers import ReadOptions

router = APIRouter(prefix="/v1/datasets", tags=["datasets"])

NAME_LENGTH = 200

_FILE = {"type": "string", "format": "binary"}
_UPLOAD = {
    "required": True,
    "content": {
        "application/octet-stream": {"schema": _FILE},
        "multipart/form-data": {"schema": {"type": "object", "properties": {"file": _FILE}, "required": ["file"]}},
    },
}


class UploadOptions(ReadOptions):
    model_config = ConfigDict(extra="forbid")

    name: str | None = Field(None, max_length=NAME_LENGTH, description="A label. By default, the form's file name.")


@router.post("", status_code=201, response_model=schemas.Dataset, openapi_extra={"requestBody": _UPLOAD})
async def create_dataset(
    request: Request, service: TheService, owner: Owner, options: Annotated[UploadOptions, Query()]
) -> Response:
    """Store a table. Send the file as the body, whatever the `Content-Type`, or as the field `file` of a form."""
    folder = service.node.scratch.folder / secrets.token_hex(8)
    try:
        with minding_the_disk():
            folder.mkdir(parents=True)
        file_name = await bodies.save_upload(request, folder / "upload", service.settings.max_upload_bytes)
        name = options.name or (file_name and file_name[:NAME_LENGTH])
        reading = ReadOptions(**options.model_dump(exclude={"name"}, exclude_unset=True))
        with problems.limits_as_too_large():
            staged = await service.readers.call(uploads.stage_file, service.settings, folder / "upload", name, reading)
    finally:
        await run_in_threadpool(shutil.rmtree, folder, ignore_errors=True)
    dataset = await run_in_threadpool(uploads.publish, service.store, owner, staged)
    request.state.dataset_id = dataset.id
    return json_reply(show_dataset(dataset), 201, {"Location": f"/v1/datasets/{dataset.id}"})


@router.get("", response_model=schemas.DatasetPage)
def list_datasets(service: TheService, owner: Owner, options: Annotated[schemas.PageOptions, Query()]) -> Response:
    """Your datasets, newest first."""
    found, following = datasets.page(service.store, owner, options.limit, options.cursor)
    return json_reply({"items": [show_dataset(dataset) for dataset in found], "next_cursor": following})


@router.get("/{dataset_id}", response_model=schemas.Dataset)
def get_dataset(service: TheService, owner: Owner, dataset_id: str) -> Response:
    return json_reply(show_dataset(datasets.get(service.store, owner, dataset_id)))


@router.get(
    "/{dataset_id}/rows",
    response_model=schemas.TablePage,
    responses={200: schemas.content(*tables.MEDIA_TYPES.values())},
)
def get_rows(service: TheService, owner: Owner, dataset_id: str, options: tables.TableQuery) -> Response:
    """A page of the rows as JSON, or all of them as a file."""
    return tables.reply(datasets.table(service.store, owner, dataset_id), dataset_id, options)


@router.delete("/{dataset_id}", status_code=204)
def delete_dataset(service: TheService, owner: Owner, dataset_id: str) -> None:
    """Delete a dataset, unless an unfinished job needs it. Results stay, but nothing more can be built on them."""
    datasets.remove(service.store, owner, dataset_id)
