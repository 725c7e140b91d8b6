"""Named locks that last until the end of a transaction, for when there is no row to lock."""

import hashlib

from sqlalchemy import Connection, func, select


def acquire(connection: Connection, *name: str) -> None:
    """Wait for the other transactions that hold this name. SQLite runs one writer at a time, so it needs no lock."""
    if connection.dialect.name == "postgresql":
        number = int.from_bytes(hashlib.blake2b(repr(name).encode(), digest_size=8).digest(), signed=True)
        connection.execute(select(func.pg_advisory_xact_lock(number)))
