"""What a source holds. A server that cannot read the source itself asks a worker, through a job that no caller sees."""

import os

from estimation.contract.result import Json, Result
from estimation.errors import Problem
from store.backend import Store
from store.sources import files, postgresql, registry
from store.sources.registry import Source

METHOD = "list_source"
OWNER = "(service)"
"""The owner of those jobs. No key can have this name."""


def contents(source: Source) -> list[Json]:
    """The tables and views, or the files, that can be imported, sorted by name."""
    items = postgresql.list_tables(source) if source.kind == "postgresql" else files.list_files(source)
    return sorted(items, key=lambda item: item["name"])


def is_readable_here(source: Source) -> bool:
    """Whether this process has the source's folder or its credentials."""
    if source.kind == "folder":
        return source.folder.is_dir()
    if source.kind == "s3":
        return "AWS_ACCESS_KEY_ID" in os.environ
    return source.password_env is None or source.password_env in os.environ


def request(source: Source) -> Json:
    return {"method": METHOD, "source": source.name}


def run(store: Store, request: Json) -> Result:
    for source in registry.every(store):
        if source.name == request["source"]:
            return Result(statistics={"items": contents(source)})
    raise Problem("not_found", "The source has just been removed.")
