"""Stored tables. A dataset never changes: appending to it makes a new one."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import orjson
import pyarrow as pa
from sqlalchemy import Connection, Executable, Row, bindparam, delete, insert, select

from estimation.contract.result import Json
from estimation.notices import Notice
from store import aliases, arrow, garbage, labels, needs, paging, reserve, segments
from store import schema as tables
from store.backend import Store
from store.column_types import Shape
from store.database import Now
from store.failures import not_found
from store.idempotency import Idempotency
from store.ids import checked, new_id
from store.labels import Labels
from store.schema import datasets
from store.segments import Merge, Segment

_OWNED = (datasets.c.id == bindparam("id")) & (datasets.c.owner == bindparam("owner"))
_SHOWN = select(*datasets.c["id", "created_at", "description", "labels"])
_SCHEMA = select(datasets.c.arrow_schema).where(_OWNED)
_CONTENTS = select(datasets.c.description, datasets.c.arrow_schema).where(_OWNED)
_SEGMENTS = (
    select(*tables.segments.c[Segment._fields])
    .where(tables.segments.c.dataset_id == bindparam("id"))
    .order_by(tables.segments.c.position)
)


@dataclass(frozen=True)
class Dataset:
    id: str
    created_at: float
    description: Json
    """`name`, `rows`, `columns`, `read_as`, `warnings` and, after an append, `parent`."""
    labels: Labels


@dataclass(frozen=True)
class Contents:
    """What a stored dataset consists of."""

    id: str
    name: str | None
    read_as: Json
    shape: Shape
    segments: list[Segment]


@dataclass(frozen=True)
class StagedDataset:
    """Rows that are written to the storage. They become a dataset when a transaction calls `register`."""

    name: str | None
    shape: Shape
    segments: list[Segment]
    read_as: Json
    warnings: Sequence[Notice]
    append_to: str | None = None
    """The id or `@alias` of the dataset whose rows go before these."""
    merge: Merge | None = None
    """Small segments of that dataset, merged."""
    id: str = field(default_factory=lambda: new_id("dataset"))

    @property
    def blobs(self) -> list[str]:
        return [segment.blob for segment in (*self.segments, *([self.merge.merged] if self.merge else []))]


def stage(store: Store, table: pa.Table, name: str | None, read_as: Json, warnings: Sequence[Notice]) -> StagedDataset:
    return StagedDataset(name, Shape.of(table), [segments.write(store, table)], read_as, warnings)


def register(
    connection: Connection,
    owner: str,
    staged: StagedDataset,
    given_labels: Labels | None = None,
    idempotency: Idempotency | None = None,
) -> Dataset:
    """Make staged rows a dataset. Rows appended to an alias follow its target of this moment, and move the alias."""
    name, shape, listed, lineage = staged.name, staged.shape, staged.segments, {}
    if staged.append_to:
        parent = _lock_parent(connection, owner, staged.append_to)
        name, shape, lineage = name or parent.name, parent.shape.followed_by(shape), {"parent": parent.id}
        listed = [*(staged.merge.applied(parent.segments) if staged.merge else parent.segments), *listed]
    description = {
        "name": name,
        "rows": shape.rows,
        "columns": arrow.describe_columns(shape.schema, shape.missing),
        "read_as": staged.read_as,
        "warnings": [warning.as_json() for warning in staged.warnings],
        **lineage,
    }
    row = insert(datasets).values(
        id=staged.id,
        owner=owner,
        created_at=Now(),
        description=orjson.dumps(description).decode(),
        arrow_schema=shape.schema.serialize().to_pybytes(),
        name=name and _searchable(name),
        labels=given_labels or None,
        **(idempotency.columns() if idempotency else {}),
    )
    created_at = connection.execute(row.returning(datasets.c.created_at)).scalar_one()
    segments.record(connection, staged.id, listed)
    garbage.keep(connection, list({segment.blob for segment in listed}.intersection(staged.blobs)))
    if staged.append_to and staged.append_to.startswith("@"):
        aliases.move(connection, owner, staged.append_to[1:], aliases.Target(staged.id))
    return Dataset(staged.id, created_at, description, given_labels or {})


def _lock_parent(connection: Connection, owner: str, reference: str) -> Contents:
    if reference.startswith("@"):
        aliases.lock(connection, owner)
        target = aliases.target_of(connection, owner, reference)
        reference = target.saved_dataset or target.id
    return _contents(connection, _CONTENTS.with_for_update(read=True), owner, reference)


def get(store: Store, owner: str, dataset_id: str) -> Dataset:
    with store.database.read() as connection:
        return _dataset(_one(connection, _SHOWN.where(_OWNED), owner, dataset_id))


def by_idempotency_key(store: Store, owner: str, idempotency: Idempotency) -> Dataset | None:
    """The dataset that an earlier upload with this key made."""
    same_key = (datasets.c.owner == owner) & (datasets.c.idempotency_key == idempotency.key)
    with store.database.read() as connection:
        row = connection.execute(_SHOWN.add_columns(datasets.c.fingerprint).where(same_key)).first()
    if row is None:
        return None
    idempotency.require_same_request(row.fingerprint, "dataset", row.id)
    return _dataset(row)


def page(
    store: Store, owner: str, limit: int, cursor: str | None, name: str | None = None, with_labels: Labels | None = None
) -> tuple[list[Dataset], str | None]:
    chosen = _SHOWN.where(datasets.c.owner == owner, *labels.conditions(datasets.c.labels, with_labels or {}))
    if name is not None:
        chosen = chosen.where(datasets.c.name == _searchable(name))
    with store.database.read() as connection:
        rows, following = paging.page(connection, chosen, limit, cursor)
    return [_dataset(row) for row in rows], following


def schema(store: Store, owner: str, dataset_id: str) -> pa.Schema:
    with store.database.read() as connection:
        return _arrow_schema(_one(connection, _SCHEMA, owner, dataset_id))


def contents(store: Store, owner: str, dataset_id: str) -> Contents:
    with store.database.read() as connection:
        return _contents(connection, _CONTENTS, owner, dataset_id)


def table(store: Store, owner: str, dataset_id: str) -> pa.Table:
    with store.database.read() as connection:
        arrow_schema = _arrow_schema(_one(connection, _SCHEMA, owner, dataset_id))
        listed = _segments(connection, dataset_id)
    return segments.read(store, listed, arrow_schema)


@reserve.retry_when_full
def remove(store: Store, owner: str, dataset_id: str) -> None:
    with store.database.write() as connection:
        _one(connection, delete(datasets).where(_OWNED).returning(datasets.c.id), owner, dataset_id)
        needs.require_unneeded(connection, "dataset", dataset_id)
        aliases.require_untargeted(connection, "dataset", dataset_id)
        segments.release(connection, owner, dataset_id)
    garbage.collect_if_possible(store)


def _one(connection: Connection, statement: Executable, owner: str, dataset_id: str) -> Row:
    row = connection.execute(statement, {"id": checked("dataset", dataset_id), "owner": owner}).first()
    if row is None:
        raise not_found("dataset", dataset_id)
    return row


def _contents(connection: Connection, statement: Executable, owner: str, dataset_id: str) -> Contents:
    row = _one(connection, statement, owner, dataset_id)
    description = orjson.loads(row.description)
    missing = {column["name"]: column["missing"] for column in description["columns"]}
    shape = Shape(_arrow_schema(row), description["rows"], missing)
    return Contents(dataset_id, description["name"], description["read_as"], shape, _segments(connection, dataset_id))


def _segments(connection: Connection, dataset_id: str) -> list[Segment]:
    listed = [Segment(*row) for row in connection.execute(_SEGMENTS, {"id": dataset_id})]
    if not listed:  # It was deleted after its own row was read.
        raise not_found("dataset", dataset_id)
    return listed


def _arrow_schema(row: Row) -> pa.Schema:
    return pa.ipc.read_schema(pa.py_buffer(row.arrow_schema))


def _dataset(row: Row) -> Dataset:
    return Dataset(row.id, row.created_at, orjson.loads(row.description), row.labels or {})


def _searchable(name: str) -> str:
    """PostgreSQL's text cannot hold the null character."""
    return name.replace("\0", "")
