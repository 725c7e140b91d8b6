"""API keys. Only a digest is stored; a key is random enough that a slow hash would add nothing."""

import hashlib
import re
import secrets
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from sqlalchemy import insert, select, update

from estimation.errors import Problem, no_such, quoted
from store import usage
from store.backend import Store
from store.database import Now
from store.schema import aliases, datasets, jobs, keys, webhooks

NOBODY = ""
"""The owner of what is made without a key."""

ID_LENGTH = 8
"""A key's id is the start of its digest."""


class Role(StrEnum):
    WRITER = "writer"
    READER = "reader"
    SCORER = "scorer"


@dataclass(frozen=True)
class KeyRecord:
    id: str
    name: str
    role: str
    created_at: float
    expires_at: float | None
    revoked_at: float | None


class Caller(NamedTuple):
    """What a key that has not been revoked stands for."""

    digest: str
    name: str
    role: str
    expires_at: float | None


ANONYMOUS = Caller("", NOBODY, Role.WRITER, None)


def digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def create(store: Store, name: str, role: Role = Role.WRITER, expires_in_days: float | None = None) -> str:
    if not re.fullmatch(r"\w[\w.@+ -]{0,99}", name):
        raise Problem("invalid_request", "A key's name is up to 100 letters, digits, spaces and the signs _ . @ + -.")
    key = f"est_{secrets.token_hex(32)}"
    expires_at = None if expires_in_days is None else Now() + expires_in_days * 86_400
    row = insert(keys).values(digest=digest(key), name=name, role=role.value, created_at=Now(), expires_at=expires_at)
    with store.database.write() as connection:
        connection.execute(row)
    return key


def list_all(store: Store) -> list[KeyRecord]:
    columns = keys.c["digest", "name", "role", "created_at", "expires_at", "revoked_at"]
    with store.database.read() as connection:
        rows = connection.execute(select(*columns).order_by(keys.c.name, keys.c.created_at))
        return [KeyRecord(row.digest[:ID_LENGTH], *row[1:]) for row in rows]


def revoke(store: Store, name: str, key_id: str | None = None) -> int:
    """Revoke the name's keys, or one of them. The rows stay, so revoking the last key does not open the service."""
    chosen = update(keys).where(keys.c.name == name, keys.c.revoked_at.is_(None))
    if key_id is not None:
        chosen = chosen.where(keys.c.digest.startswith(key_id.ljust(ID_LENGTH), autoescape=True))
    with store.database.write() as connection:
        if revoked := connection.execute(chosen.values(revoked_at=Now())).rowcount:
            return revoked
    active = [key for key in list_all(store) if key.revoked_at is None]
    if key_id is not None and (ids := [key.id for key in active if key.name == name]):
        raise Problem("not_found", no_such("active key with the id", key_id, ids))
    raise Problem("not_found", no_such("active key named", name, {key.name: None for key in active}))


def adopt(store: Store, name: str) -> dict[str, int]:
    """Give a name everything that was made without a key. Returns how many rows of each table it got."""
    names = {key.name: None for key in list_all(store)}
    if name not in names:
        raise Problem("not_found", f"{no_such('key named', name, names)} Create the name's key first.")
    adopted = {}
    with store.database.write() as connection:
        own_aliases = select(aliases.c.name).where(aliases.c.owner == name)
        keyless = select(aliases.c.name).where(aliases.c.owner == NOBODY)
        if clashes := connection.scalars(keyless.intersect(own_aliases)).all():
            detail = f"{name} already has the alias {quoted(clashes)}, which was also made without a key."
            raise Problem("conflict", f"{detail} Delete the name's own, and then adopt.")
        for table in (datasets, jobs):  # Idempotency keys are unique for an owner, and the name's own take precedence.
            taken = select(table.c.idempotency_key).where(table.c.owner == name).correlate(None)
            duplicates = update(table).where(table.c.owner == NOBODY, table.c.idempotency_key.in_(taken))
            connection.execute(duplicates.values(idempotency_key=None))
        for table in (datasets, jobs, aliases, webhooks):
            adopted[table.name] = connection.execute(update(table).filter_by(owner=NOBODY).values(owner=name)).rowcount
        usage.transfer(connection, NOBODY, name)
    return adopted


def any_made(store: Store) -> bool:
    return store.database.read_row("SELECT 1 FROM keys LIMIT 1", {}) is not None


def identify(store: Store, key: str) -> Caller | None:
    query = "SELECT digest, name, role, expires_at FROM keys WHERE digest = :digest AND revoked_at IS NULL"
    row = store.database.read_row(query, {"digest": digest(key)})
    return None if row is None else Caller(*row)
