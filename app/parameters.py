"""Parameters that several routes share."""

import asyncio
from typing import Annotated

from fastapi import Depends, Header, Path
from pydantic import BaseModel, ConfigDict, Field

from app.access import Owner
from app.service import TheService
from store import aliases, labels, references
from store.ids import is_id
from store.labels import Labels

IdempotencyKey = Annotated[
    str | None, Header(max_length=255, description="Repeating a request with the same key gives what the first made.")
]

JobPath = Annotated[str, Path(description="A job's id, or `@alias`.")]
DatasetPath = Annotated[str, Path(description="A dataset's id, the id of the job that saved it, or `@alias`.")]


async def _job_id(service: TheService, owner: Owner, job_id: JobPath) -> str:
    return job_id if is_id("job", job_id) else await asyncio.to_thread(references.job_id, service.store, owner, job_id)


async def _dataset_id(service: TheService, owner: Owner, dataset_id: DatasetPath) -> str:
    if is_id("dataset", dataset_id):
        return dataset_id
    return await asyncio.to_thread(references.dataset_id, service.store, owner, dataset_id)


JobInPath = Annotated[str, Depends(_job_id)]
"""The id of the job that the path names. Whether the job is the caller's has yet to be checked."""
DatasetInPath = Annotated[str, Depends(_dataset_id)]


class QueryOptions(BaseModel):
    """The query of a route, which refuses parameters that it does not know."""

    model_config = ConfigDict(extra="forbid")


class PageOptions(QueryOptions):
    limit: int = Field(50, ge=1, le=1_000)
    cursor: str | None = Field(None, description="The `next_cursor` of the page before.")


class LabeledPageOptions(PageOptions):
    label: list[str] = Field(
        [], description="`KEY:VALUE`, which may repeat. Keeps those that have all of these labels."
    )


class NamingOptions(QueryOptions):
    """How a new dataset or job is to be found again."""

    alias: str | None = Field(
        None, description="An alias to make or move once this has succeeded, unless a later request has moved it."
    )
    label: list[str] = Field([], description="`KEY:VALUE`, which may repeat. Lists can be filtered by labels.")

    def checked_alias(self) -> str | None:
        return None if self.alias is None else aliases.checked_name(self.alias)

    def labels(self) -> Labels:
        return labels.parse(self.label)
