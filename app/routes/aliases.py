"""Make, move, list and delete aliases."""

import asyncio
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from pydantic import Field

from app import bodies, schemas
from app.access import Owner
from app.parameters import PageOptions
from app.service import TheService
from app.views import json_reply, show_alias
from estimation.contract.request import Options
from store import aliases, references

router = APIRouter(prefix="/v1/aliases", tags=["aliases"])


class AliasRequest(Options):
    target: str = Field(description="The id of a dataset or of a succeeded job, or another `@alias`.")


@router.put("/{name}", response_model=schemas.Alias)
async def put_alias(request: Request, service: TheService, owner: Owner, name: str) -> Response:
    """Make the alias, or move it. `@name` then stands for the target wherever an id is accepted."""
    name, body = aliases.checked_name(name), await bodies.read_json(request, service.settings.max_request_bytes)
    target = await asyncio.to_thread(references.alias_target, service.store, owner, AliasRequest.read(body).target)
    alias = await asyncio.to_thread(aliases.put, service.store, owner, name, target)
    service.scorers.recheck()
    return json_reply(show_alias(alias))


@router.get("", response_model=schemas.AliasPage)
def list_aliases(service: TheService, owner: Owner, options: Annotated[PageOptions, Query()]) -> Response:
    """Your aliases, by name."""
    found, following = aliases.page(service.store, owner, options.limit, options.cursor)
    return json_reply({"items": [show_alias(alias) for alias in found], "next_cursor": following})


@router.get("/{name}", response_model=schemas.Alias)
def get_alias(service: TheService, owner: Owner, name: str) -> Response:
    """The alias with its latest targets, so that a move can be undone."""
    return json_reply(show_alias(aliases.get(service.store, owner, name)))


@router.delete("/{name}", status_code=204)
def delete_alias(service: TheService, owner: Owner, name: str) -> None:
    """Delete the name. Its target stays."""
    aliases.remove(service.store, owner, name)
    service.scorers.recheck()
