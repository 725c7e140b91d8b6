"""Upload, append to, list, read and delete datasets."""

import asyncio
import secrets
import shutil
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from pydantic import Field
from starlette.concurrency import run_in_threadpool

from app import bodies, problems, schemas, tables
from app.access import Owner
from app.parameters import DatasetInPath, DatasetPath, IdempotencyKey, LabeledPageOptions, NamingOptions
from app.service import Service, TheService
from app.views import json_reply, show_dataset
from store import datasets, ingest, labels
from store.datasets import Dataset
from store.failures import reporting_full_disk
from store.idempotency import Idempotency
from store.readers import ReadOptions
from store.table_reading import TableAddress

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


class UploadOptions(NamingOptions, ReadOptions):
    name: str | None = Field(
        None,
        max_length=NAME_LENGTH,
        description="A name to show. By default, the form's file name, or when appending, the old dataset's name.",
    )

    def read_options(self) -> ReadOptions:
        return ReadOptions(**self.model_dump(include=set(ReadOptions.model_fields), exclude_unset=True))


class DatasetPageOptions(LabeledPageOptions):
    name: str | None = Field(None, description="Keeps the datasets that have exactly this name.")


UploadQuery = Annotated[UploadOptions, Query()]


@router.post("", status_code=201, response_model=schemas.Dataset, openapi_extra={"requestBody": _UPLOAD})
async def create_dataset(
    request: Request, service: TheService, owner: Owner, options: UploadQuery, idempotency_key: IdempotencyKey = None
) -> Response:
    """Store a table. Send the file as the body, whatever the `Content-Type`, or as the field `file` of a form."""
    return _created(request, service, await _receive(request, service, owner, options, idempotency_key, None))


@router.post(
    "/{dataset_id}/rows", status_code=201, response_model=schemas.Dataset, openapi_extra={"requestBody": _UPLOAD}
)
async def append_rows(
    request: Request,
    service: TheService,
    owner: Owner,
    dataset_id: DatasetPath,
    options: UploadQuery,
    idempotency_key: IdempotencyKey = None,
) -> Response:
    """Make a new dataset of this one's rows followed by a file's. Addressed as `@alias`, the alias moves to it."""
    return _created(request, service, await _receive(request, service, owner, options, idempotency_key, dataset_id))


def _created(request: Request, service: Service, dataset: Dataset) -> Response:
    request.state.dataset_id = dataset.id
    return json_reply(
        show_dataset(dataset), 201, {"Location": f"{service.settings.root_path}/v1/datasets/{dataset.id}"}
    )


async def _receive(
    request: Request, service: Service, owner: str, options: UploadOptions, key: str | None, append_to: str | None
) -> Dataset:
    store, settings, alias, given_labels = service.store, service.settings, options.checked_alias(), options.labels()
    submitted_at = await asyncio.to_thread(ingest.database_time, store) if alias else None
    path = service.node.scratch.folder / secrets.token_hex(8) / "upload"
    try:
        with reporting_full_disk():
            path.parent.mkdir(parents=True)
        file_name = await bodies.save_upload(request, path, settings.max_upload_bytes)
        idempotency = None
        if key:
            checksum = await run_in_threadpool(ingest.checksum, path)
            idempotency = Idempotency.of(key, [append_to, options.model_dump(exclude_defaults=True), checksum])
            if earlier := await asyncio.to_thread(datasets.by_idempotency_key, store, owner, idempotency):
                return earlier
        with problems.limits_as_too_large():
            if append_to is None:
                name = options.name or (file_name and file_name[:NAME_LENGTH])
                staged = await service.readers.call(ingest.stage_upload, settings, path, name, options.read_options())
            else:
                arguments = (settings, path, options.name, options.read_options(), owner, append_to)
                staged = await service.readers.call(ingest.stage_append, *arguments)
    finally:
        await run_in_threadpool(shutil.rmtree, path.parent, ignore_errors=True)
    publication = ingest.Publication(given_labels, alias, submitted_at, idempotency)
    return await run_in_threadpool(ingest.publish, store, owner, staged, publication)


@router.get("", response_model=schemas.DatasetPage)
def list_datasets(service: TheService, owner: Owner, options: Annotated[DatasetPageOptions, Query()]) -> Response:
    """Your datasets, newest first."""
    wanted = labels.parse(options.label)
    found, following = datasets.page(service.store, owner, options.limit, options.cursor, options.name, wanted)
    return json_reply({"items": [show_dataset(dataset) for dataset in found], "next_cursor": following})


@router.get("/{dataset_id}", response_model=schemas.Dataset)
def get_dataset(service: TheService, owner: Owner, dataset_id: DatasetInPath) -> Response:
    return json_reply(show_dataset(datasets.get(service.store, owner, dataset_id)))


@router.get(
    "/{dataset_id}/rows",
    response_model=schemas.TablePage,
    responses={200: schemas.content(*tables.MEDIA_TYPES.values())},
)
async def get_rows(
    request: Request, service: TheService, owner: Owner, dataset_id: DatasetInPath, options: tables.TableQuery
) -> Response:
    """A page of the rows as JSON, or all of them as a file."""
    return await tables.reply(request, service, TableAddress(owner, dataset_id), options)


@router.delete("/{dataset_id}", status_code=204)
def delete_dataset(service: TheService, owner: Owner, dataset_id: DatasetInPath) -> None:
    """Delete a dataset, unless an unfinished job or an alias needs it. The results and models of its jobs stay."""
    datasets.remove(service.store, owner, dataset_id)
