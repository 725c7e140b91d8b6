"""API keys. Only a digest is stored; a key is random enough that a slow hash would add nothing."""

import hashlib
import re
import secrets
from dataclasses import dataclass

from sqlalchemy import bindparam, exists, insert, select, update

from estimation.errors import Problem, no_such
from store.backend import Store
from store.database import Now
from store.schema import keys

NOBODY = ""
"""The owner of what is made without a key."""

ID_LENGTH = 8

_ANY = select(exists(select(keys.c.digest)))
_OWNER = select(keys.c.name).where(keys.c.digest == bindparam("digest"), keys.c.revoked_at.is_(None))


@dataclass(frozen=True)
class Key:
    id: str
    name: str
    created_at: float
    revoked_at: float | None


def digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def create(store: Store, name: str) -> str:
    if not re.fullmatch(r"\w[\w.@+ -]{0,99}", name):
        raise Problem("invalid_request", "A key's name is up to 100 letters, digits, spaces and the signs _ . @ + -.")
    key = f"est_{secrets.token_hex(32)}"
    with store.database.write() as connection:
        connection.execute(insert(keys).values(digest=digest(key), name=name, created_at=Now()))
    return key


def every(store: Store) -> list[Key]:
    with store.database.read() as connection:
        rows = connection.execute(select(keys).order_by(keys.c.name, keys.c.created_at))
        return [Key(row.digest[:ID_LENGTH], row.name, row.created_at, row.revoked_at) for row in rows]


def revoke(store: Store, name: str, key_id: str | None = None) -> int:
    """Revoke the name's keys, or one of them. The rows stay, so that revoking the last key does not open the door."""
    chosen = update(keys).where(keys.c.name == name, keys.c.revoked_at.is_(None))
    if key_id is not None:
        chosen = chosen.where(keys.c.digest.startswith(key_id.ljust(ID_LENGTH), autoescape=True))
    with store.database.write() as connection:
        if revoked := connection.execute(chosen.values(revoked_at=Now())).rowcount:
            return revoked
    active = [key for key in every(store) if key.revoked_at is None]
    if key_id is not None and (ids := [key.id for key in active if key.name == name]):
        raise Problem("not_found", no_such("active key with the id", key_id, ids))
    raise Problem("not_found", no_such("active key named", name, {key.name: None for key in active}))


def any_made(store: Store) -> bool:
    with store.database.read() as connection:
        return bool(connection.scalar(_ANY))


def owner_of(store: Store, key: str) -> str | None:
    with store.database.read() as connection:
        return connection.scalar(_OWNER, {"digest": digest(key)})
