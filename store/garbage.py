"""No blob is left behind, wherever a process dies.

A blob is listed as garbage before it is written, and taken off the list by the transaction that first refers to it.
The transaction that drops the last reference lists it again.
"""

from collections.abc import Sequence
from contextlib import suppress

from sqlalchemy import Connection, delete, insert, select

from estimation.errors import Problem
from store.backend import Store
from store.blobs import Writer
from store.database import Now
from store.schema import garbage

GRACE_SECONDS = 86_400
"""How long a new blob may stay without a reference."""


def write_blob(store: Store, key: str, write: Writer) -> None:
    with store.database.write() as connection:
        connection.execute(insert(garbage).values(blob=key, due_at=Now() + GRACE_SECONDS))
    store.blobs.put(key, write)


def keep(connection: Connection, keys: Sequence[str]) -> None:
    if keys:
        connection.execute(delete(garbage).where(garbage.c.blob.in_(keys)))


def discard(connection: Connection, keys: Sequence[str]) -> None:
    if keys:
        connection.execute(insert(garbage).values(due_at=0), [{"blob": key} for key in keys])


def collect(store: Store) -> None:
    with store.database.read() as connection:
        keys = connection.scalars(select(garbage.c.blob).where(garbage.c.due_at < Now()).limit(1_000)).all()
    for key in keys:
        store.blobs.delete(key)
    if keys:
        with store.database.write() as connection:
            connection.execute(delete(garbage).where(garbage.c.blob.in_(keys)))


def collect_if_possible(store: Store) -> None:
    """A deletion stands even while the storage is away: the sweeper collects later."""
    with suppress(Problem):
        collect(store)
