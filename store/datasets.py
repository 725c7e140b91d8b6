"""Stored tables. A dataset never changes."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import orjson
import pyarrow as pa
from sqlalchemy import Connection, Row, bindparam, delete, insert, select

from estimation.contract.result import Json
from estimation.notices import Notice
from store import arrow, garbage, needs, paging, reserve
from store.backend import Store
from store.database import Now
from store.failures import not_found
from store.ids import checked, new_id
from store.schema import datasets

_OWNED = (datasets.c.id == bindparam("id")) & (datasets.c.owner == bindparam("owner"))
_SHOWN = select(datasets.c.id, datasets.c.created_at, datasets.c.description)
_SCHEMA = select(datasets.c.arrow_schema).where(_OWNED)


@dataclass(frozen=True)
class Dataset:
    id: str
    created_at: float
    description: Json
    """`name`, `rows`, `columns`, `read_as` and `warnings`."""


@dataclass(frozen=True)
class Staged:
    """A dataset whose blob is written. It exists once a transaction has `register`ed it."""

    id: str
    description: Json
    schema: pa.Schema


def stage(store: Store, table: pa.Table, name: str | None, read_as: Json, warnings: Sequence[Notice]) -> Staged:
    description = {
        "name": name,
        "rows": table.num_rows,
        "columns": arrow.describe_columns(table),
        "read_as": read_as,
        "warnings": [asdict(warning) for warning in warnings],
    }
    staged = Staged(new_id("dataset"), description, table.schema)
    garbage.write_blob(store, _blob(staged.id), partial(arrow.write_table, table))
    return staged


def register(connection: Connection, owner: str, staged: Staged) -> Dataset:
    row = insert(datasets).values(
        id=staged.id,
        owner=owner,
        created_at=Now(),
        description=orjson.dumps(staged.description).decode(),
        arrow_schema=staged.schema.serialize().to_pybytes(),
    )
    created_at = connection.execute(row.returning(datasets.c.created_at)).scalar_one()
    garbage.keep(connection, [_blob(staged.id)])
    return Dataset(staged.id, created_at, staged.description)


def get(store: Store, owner: str, dataset_id: str) -> Dataset:
    with store.database.read() as connection:
        return _dataset(_one(connection, _SHOWN.where(_OWNED), owner, dataset_id))


def page(store: Store, owner: str, limit: int, cursor: str | None) -> tuple[list[Dataset], str | None]:
    with store.database.read() as connection:
        rows, following = paging.page(connection, _SHOWN.where(datasets.c.owner == owner), limit, cursor)
    return [_dataset(row) for row in rows], following


def schema(store: Store, owner: str, dataset_id: str) -> pa.Schema:
    with store.database.read() as connection:
        return pa.ipc.read_schema(pa.py_buffer(_one(connection, _SCHEMA, owner, dataset_id).arrow_schema))


def table(store: Store, owner: str, dataset_id: str) -> pa.Table:
    with store.database.read() as connection:
        _one(connection, _SCHEMA, owner, dataset_id)
    return held_table(store, dataset_id)


def held_table(store: Store, dataset_id: str) -> pa.Table:
    """For the unfinished job whose request names it: it was the owner's then, and cannot have been deleted since."""
    return arrow.read_table(store.blobs.get(_blob(dataset_id)))


@reserve.drawn_on
def remove(store: Store, owner: str, dataset_id: str) -> None:
    with store.database.write() as connection:
        _one(connection, delete(datasets).where(_OWNED).returning(datasets.c.id), owner, dataset_id)
        needs.require_unneeded(connection, "dataset", dataset_id)
        garbage.discard(connection, [_blob(dataset_id)])
    garbage.collect_if_possible(store)


def _one(connection: Connection, statement: Any, owner: str, dataset_id: str) -> Row:
    row = connection.execute(statement, {"id": checked("dataset", dataset_id), "owner": owner}).first()
    if row is None:
        raise not_found("dataset", dataset_id)
    return row


def _dataset(row: Row) -> Dataset:
    return Dataset(row.id, row.created_at, orjson.loads(row.description))


def _blob(dataset_id: str) -> str:
    return f"{dataset_id}.arrow"
