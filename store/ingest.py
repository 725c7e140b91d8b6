"""From an uploaded file to a dataset: a new one, or an existing one with the file's rows appended.

Reading and writing the rows is the costly half, and is meant for a process of its own. `publish` then makes them a
dataset in one short transaction.
"""

import zlib
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

from sqlalchemy import exc, select

from estimation.contract.result import Json
from estimation.errors import Problem
from store import aliases, datasets, garbage, references, segments, usage
from store.backend import Store
from store.column_types import Shape, conform, require_exact_widening
from store.database import Now
from store.datasets import Contents, Dataset, StagedDataset
from store.failures import reporting_full_disk
from store.idempotency import Idempotency
from store.labels import Labels
from store.readers import Reading, ReadLimits, ReadOptions, read_table
from store.settings import Settings

_INHERITED_CHOICES = ("decimal", "dayfirst")
_AMBIGUITY_WARNINGS = ("decimal_assumed", "ambiguous_dates")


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
        with reporting_full_disk():
            reading = read_like(path, options, read_limits(settings), parent.shape, parent.read_as)
        staged = datasets.stage(store, reading.table, name, reading.read_as, reading.warnings)
        try:
            return prepare_append(store, staged, parent, append_to)
        except Problem:
            garbage.abandon(store, staged.blobs)
            raise


def prepare_append(store: Store, staged: StagedDataset, parent: Contents, append_to: str) -> StagedDataset:
    """Check that the parent's rows fit any wider types of the staged ones, and merge its small segments."""
    schema = parent.shape.followed_by(staged.shape).schema
    if not schema.equals(parent.shape.schema):
        require_exact_widening(segments.read(store, parent.segments, parent.shape.schema), schema)
    merge = segments.merge_small(store, parent.segments, parent.shape.schema)
    return replace(staged, append_to=append_to if append_to.startswith("@") else parent.id, merge=merge)


def read_like(path: Path, options: ReadOptions, limits: ReadLimits, shape: Shape, read_as: Json) -> Reading:
    """Read a file as a continuation of rows that have this shape and were read with these choices.

    Their text columns stay text, and their words for a missing value still hold. Their decimal mark and order of day
    and month apply where the file itself leaves those open.
    """
    choices = {name: read_as[name] for name in _INHERITED_CHOICES if name in read_as}
    options = options_like(options, shape, read_as)
    hinted = options.model_copy(
        update={name: value for name, value in _hints(choices).items() if getattr(options, name) is None}
    )
    try:
        reading = read_table(path, options, limits)
        if hinted != options and any(warning.code in _AMBIGUITY_WARNINGS for warning in reading.warnings):
            reading = read_table(path, hinted, limits)
    except Problem as problem:
        if (
            problem.code == "unknown_column"
        ):  # Name every missing column, and not the option that the caller never gave.
            shape.require_same_names(
                read_table(path, hinted.model_copy(update={"text": []}), limits).table.column_names
            )
        if problem.code != "unreadable_file" or hinted == options:
            raise
        reading = read_table(path, hinted, limits)
    own_choices = {name: value for name, value in reading.read_as.items() if name != "text"}
    return Reading(conform(reading.table, shape), choices | own_choices, reading.warnings)


def options_like(options: ReadOptions, shape: Shape, read_as: Json) -> ReadOptions:
    """The options, extended by the text columns and the words for a missing value of earlier rows."""
    text = dict.fromkeys([*shape.text_columns(), *options.text])
    missing = dict.fromkeys([*read_as.get("missing", ()), *options.missing])
    return options.model_copy(update={"text": list(text), "missing": list(missing)})


def _hints(choices: Json) -> Json:
    """Recorded choices as options. `dayfirst` is recorded for each column, and is a hint only if they agree."""
    orders = set(choices.get("dayfirst", {}).values())
    hints = {"decimal": choices.get("decimal"), "dayfirst": orders.pop() if len(orders) == 1 else None}
    return {name: value for name, value in hints.items() if value is not None}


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
