"""What a job leaves behind: tables, plots, model and state, and its plan and parts while it runs."""

import secrets
from collections.abc import Sequence
from functools import partial
from typing import Any, Literal, NamedTuple

import orjson
import pyarrow as pa
from sqlalchemy import Connection, Row, bindparam, delete, insert, select

from store import arrow, garbage
from store.backend import Store
from store.blobs import Writer
from store.failures import not_found
from store.schema import outputs

Kind = Literal["table", "plot", "model", "state", "plan", "part"]

INLINE_BYTES = 128 * 1024
"""Anything smaller is kept in the database, which saves a small job the round trip to the storage."""

_INSERT = insert(outputs)
_OF_KIND = select(outputs).where(outputs.c.job_id == bindparam("job"), outputs.c.kind == bindparam("kind"))
_ONE = _OF_KIND.where(outputs.c.name == bindparam("name"))


class Output(NamedTuple):
    """An output that is written to a blob or held as bytes, ready for the transaction that will `record` it."""

    kind: Kind
    name: str
    blob: str | None
    content: bytes | None
    size: int


def to_json(value: object) -> bytes:
    return orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_NON_STR_KEYS)


def stage_table(store: Store, job_id: str, kind: Kind, name: str, table: pa.Table) -> Output:
    return _stage(store, job_id, kind, name, table.get_total_buffer_size(), partial(arrow.write_table, table))


def stage_json(store: Store, job_id: str, kind: Kind, name: str, value: object) -> Output:
    text = to_json(value)
    return _stage(store, job_id, kind, name, len(text), lambda sink: sink.write(text))


def _stage(store: Store, job_id: str, kind: Kind, name: str, size: int, write: Writer) -> Output:
    if size <= INLINE_BYTES:
        write(sink := pa.BufferOutputStream())
        return Output(kind, name, None, content := sink.getvalue().to_pybytes(), len(content))
    # Each attempt writes under a key of its own, so a worker that lost its lease overwrites nothing.
    blob = f"{job_id}-{kind}-{secrets.token_hex(8)}"
    return Output(kind, name, blob, None, garbage.write_blob(store, blob, write))


def record(connection: Connection, job_id: str, staged: Sequence[Output]) -> None:
    rows = [
        {"job_id": job_id, "kind": kind, "name": name, "blob": blob, "content": content, "bytes": size}
        for kind, name, blob, content, size in staged
    ]
    connection.execute(_INSERT, rows)
    garbage.keep(connection, [output.blob for output in staged if output.blob])


def discard_all(connection: Connection, job_id: str) -> None:
    blobs = connection.scalars(delete(outputs).where(outputs.c.job_id == job_id).returning(outputs.c.blob))
    garbage.discard(connection, [blob for blob in blobs if blob])


def load_table(store: Store, job_id: str, name: str) -> pa.Table:
    return arrow.read_table(_load(store, job_id, "table", name))


def load_json(store: Store, job_id: str, kind: Kind, name: str) -> Any:
    return orjson.loads(memoryview(_load(store, job_id, kind, name)))


def load_parts(store: Store, job_id: str) -> list[pa.Table]:
    parts = load_tables(store, job_id, "part")
    return [parts[name] for name in sorted(parts, key=int)]


def load_tables(store: Store, job_id: str, kind: Kind) -> dict[str, pa.Table]:
    """All of a job's tables of one kind, by name."""
    with store.database.read() as connection:
        rows = connection.execute(_OF_KIND, {"job": job_id, "kind": kind}).all()
    return {row.name: arrow.read_table(_content(store, row)) for row in rows}


def has_any(connection: Connection, job_id: str, kind: Kind) -> bool:
    names = _OF_KIND.with_only_columns(outputs.c.name).limit(1)
    return connection.execute(names, {"job": job_id, "kind": kind}).first() is not None


def find(store: Store, job_id: str, kind: Kind, name: str) -> pa.Buffer | None:
    with store.database.read() as connection:
        row = connection.execute(_ONE, {"job": job_id, "kind": kind, "name": name}).first()
    return None if row is None else _content(store, row)


def _load(store: Store, job_id: str, kind: Kind, name: str) -> pa.Buffer:
    """An output that the job is known to have had. If it is gone, so is the job."""
    if (content := find(store, job_id, kind, name)) is None:
        raise not_found("job", job_id)
    return content


def _content(store: Store, row: Row) -> pa.Buffer:
    return store.blobs.get(row.blob) if row.blob else pa.py_buffer(row.content)
