"""Garbage collection of blobs, such that none is left behind wherever a process dies.

A blob is listed as garbage before it is written, and taken off the list by the transaction that first refers to it.
The transaction that drops the last reference lists it again.
"""

from collections.abc import Sequence
from contextlib import suppress

import pyarrow as pa
from sqlalchemy import Connection, delete, insert, select, update

from estimation.errors import Problem
from store.backend import Store
from store.blobs import Writer
from store.database import Now
from store.schema import garbage

GRACE_SECONDS = 86_400
"""How long a new blob may stay without a reference."""


def write_blob(store: Store, key: str, write: Writer) -> int:
    """Write a blob that nothing refers to yet, and return its size in bytes."""
    size = 0

    def write_and_measure(sink: pa.NativeFile) -> None:
        nonlocal size
        write(sink)
        size = sink.tell()

    with store.database.write() as connection:
        connection.execute(insert(garbage).values(blob=key, due_at=Now() + GRACE_SECONDS))
    store.blobs.put(key, write_and_measure)
    return size


def keep(connection: Connection, keys: Sequence[str]) -> None:
    """Take new blobs off the list, in the transaction that first refers to them."""
    if keys:
        connection.execute(delete(garbage).where(garbage.c.blob.in_(keys)))


def discard(connection: Connection, keys: Sequence[str]) -> None:
    """List blobs again, in the transaction that drops the last reference to them."""
    if keys:
        connection.execute(insert(garbage).values(due_at=0), [{"blob": key} for key in keys])


def abandon(store: Store, keys: Sequence[str]) -> None:
    """Delete new blobs that will never be referred to, without waiting out their grace. Blobs that were kept stay."""
    if keys:
        with suppress(Problem), store.database.write() as connection:
            connection.execute(update(garbage).where(garbage.c.blob.in_(keys)).values(due_at=0))
        collect_if_possible(store)


def collect(store: Store) -> None:
    """Delete a batch of the blobs that are due."""
    with store.database.read() as connection:
        keys = connection.scalars(select(garbage.c.blob).where(garbage.c.due_at < Now()).limit(1_000)).all()
    for key in keys:
        store.blobs.delete(key)
    if keys:
        with store.database.write() as connection:
            connection.execute(delete(garbage).where(garbage.c.blob.in_(keys)))


def collect_if_possible(store: Store) -> None:
    """Collect now, or leave it to the sweeper if the storage is down. The deletion holds either way."""
    with suppress(Problem):
        collect(store)
