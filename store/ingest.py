"""From an uploaded file to a dataset: a new one, or an existing one with the file's rows appended.

Reading and writing the rows is the costly half, and is meant for a process of its own. `publish` then makes them a
dataset in one short transaction.
"""

import zlib
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

import pyarrow as pa
from sqlalchemy import exc, select

from estimation.contract.result import Json
from estimation.errors import Problem
from store import aliases, datasets, garbage, references, segments, usage
from store.backend import Store
from store.column_types import Shape
from store.database import Now
from store.datasets import Contents, Dataset, StagedDataset
from store.failures import reporting_full_disk
from store.idempotency import Idempotency
from store.labels import Labels
from store.readers import Parent, ReadLimits, ReadOptions, read_table
from store.settings import Settings


@dataclass(frozen=True)
class Publication:
    """What an upload asks for besides its rows."""

    labels: Labels
    alias: str | None = None
    submitted_at: float | None = None
    idempotency: Idempotency | None = None


def read_limits(settings: Settings) -> ReadLimits:
    return ReadLimits(settings.max_upload_bytes, settings.max_columns)


def stage_upload(settings: Settings, path: Path, name: str | None, options: ReadOptions) -> StagedDataset:
    with reporting_full_disk():
        reading = read_table(path, options, read_limits(settings))
    with closing(Store(settings)) as store:
        return datasets.stage(store, reading.table, name, reading.read_as, reading.warnings)


def stage_append(
    settings: Settings, path: Path, name: str | None, options: ReadOptions, owner: str, append_to: str
) -> StagedDataset:
    """Stage a file's rows to follow those of the dataset with this id or `@alias`."""
    with closing(Store(settings)) as store:
        parent = datasets.contents(store, owner, references.dataset_id(store, owner, append_to))
        types = Parent.of(pa.schema(parent.shape.settled_fields()), parent.read_as, exact=False)
        with reporting_full_disk():
            reading = read_table(path, options, read_limits(settings), types)
        parent.shape.followed_by(Shape.of(reading.table))
        staged = datasets.stage(store, reading.table, name, reading.read_as, reading.warnings)
        try:
            return prepare_append(store, staged, parent, append_to)
        except Problem:
            garbage.abandon(store, staged.blobs)
            raise


def prepare_append(store: Store, staged: StagedDataset, parent: Contents, append_to: str) -> StagedDataset:
    """Check that the parent's rows and the staged ones fit their common types, and merge its small segments."""
    schema = parent.shape.followed_by(staged.shape).schema
    is_widened = not schema.equals(parent.shape.schema)
    segments.require_fit(store, [*(parent.segments if is_widened else ()), *staged.segments], schema)
    merge = segments.merge_small(store, parent.segments, parent.shape.schema)
    read_as = _inherited_choices(parent.read_as) | staged.read_as
    return replace(
        staged, read_as=read_as, append_to=append_to if append_to.startswith("@") else parent.id, merge=merge
    )


def _inherited_choices(read_as: Json) -> Json:
    """The choices in reading a dataset that pass on to its descendants, whose own files may not show them."""
    return {name: read_as[name] for name in ("decimal", "dayfirst", "missing") if name in read_as}


def checksum(path: Path) -> list[int]:
    """The size and CRC-32 of a file, which tell a repeated upload from a reused key at little cost."""
    crc = 0
    with path.open("rb") as file:
        while block := file.read(2**20):
            crc = zlib.crc32(block, crc)
        return [file.tell(), crc]


def database_time(store: Store) -> float:
    with store.database.read() as connection:
        return connection.execute(select(Now())).scalar_one()


def publish(store: Store, owner: str, staged: StagedDataset, publication: Publication | None = None) -> Dataset:
    """Make staged rows a dataset, and move its alias."""
    asked = publication or Publication({})
    try:
        with store.database.write() as connection:
            dataset = datasets.register(connection, owner, staged, asked.labels, asked.idempotency)
            if asked.alias:
                aliases.move(connection, owner, asked.alias, aliases.Target(dataset.id), asked.submitted_at)
            usage.enforce_quota(store, connection, owner)
    except (exc.IntegrityError, Problem) as error:
        if getattr(error, "code", None) != "unavailable":  # During an outage, the commit may yet succeed.
            garbage.abandon(store, staged.blobs)
        if asked.idempotency and (earlier := datasets.by_idempotency_key(store, owner, asked.idempotency)):
            return earlier
        raise
    if staged.merge:  # A concurrent append may have made the merged segment needless.
        garbage.abandon(store, [staged.merge.merged.blob])
    return dataset
