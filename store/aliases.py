"""Aliases: names that an owner points at a dataset or a succeeded job, and moves later."""

import re
from typing import NamedTuple

import orjson
from sqlalchemy import ColumnElement, Connection, Executable, Row, bindparam, delete, exists, insert, select, update

from estimation.errors import Problem, quoted
from store import locks
from store.backend import Store
from store.database import Now
from store.failures import not_found
from store.ids import is_id
from store.schema import alias_moves, aliases, datasets, jobs

HISTORY_LENGTH = 100

_NAME = re.compile(r"[A-Za-z0-9._-]{1,100}")
_OWNED = (aliases.c.owner == bindparam("of")) & (aliases.c.name == bindparam("alias"))
_ONE = select(aliases).where(_OWNED)
_TARGET = select(aliases.c.target, aliases.c.saved_dataset).where(_OWNED)


class Alias(NamedTuple):
    name: str
    target: str
    updated_at: float
    history: list[str]
    """Its latest targets, from the current one backwards."""


class Target(NamedTuple):
    id: str
    saved_dataset: str | None = None
    """The dataset that the target saved, if it is such a job."""


def checked_name(text: str) -> str:
    """The name of an alias that is to be made or moved. It may be written with its `@`."""
    if not _NAME.fullmatch(name := text.removeprefix("@")) or name in (".", ".."):
        raise Problem(
            "invalid_request",
            f"{quoted([text])} cannot be an alias. Use up to 100 letters, digits and the signs . _ and -.",
        )
    return name


def target_of(connection: Connection, owner: str, name: str) -> Target:
    return Target(*_one(connection, _TARGET, owner, name))


def get(store: Store, owner: str, name: str) -> Alias:
    with store.database.read() as connection:
        return _alias(_one(connection, _ONE, owner, name))


def page(store: Store, owner: str, limit: int, cursor: str | None) -> tuple[list[Alias], str | None]:
    """Up to `limit` aliases in the order of their names, and the cursor for those that follow."""
    if cursor is not None and not _NAME.fullmatch(cursor):
        raise Problem("invalid_request", 'This is not a cursor. Pass the "next_cursor" of the page before.')
    following = select(aliases).where(aliases.c.owner == owner, aliases.c.name > (cursor or ""))
    with store.database.read() as connection:
        rows = connection.execute(following.order_by(aliases.c.name).limit(limit + 1)).all()
    return [_alias(row) for row in rows[:limit]], rows[limit - 1].name if len(rows) > limit else None


def put(store: Store, owner: str, name: str, target: Target) -> Alias:
    """Point the alias at a target that the caller has found to be a dataset or a succeeded job."""
    with store.database.write() as connection:
        if not hold(connection, owner, target.id):
            raise not_found("job" if is_id("job", target.id) else "dataset", target.id)
        if target.saved_dataset:
            hold(connection, owner, target.saved_dataset)
        move(connection, owner, name, target)
        return _alias(_one(connection, _ONE, owner, name))


def remove(store: Store, owner: str, name: str) -> None:
    with store.database.write() as connection:
        lock(connection, owner)
        _one(connection, delete(aliases).where(_OWNED).returning(aliases.c.name), owner, name)


def lock(connection: Connection, owner: str) -> None:
    """Keep the owner's aliases where they are until this transaction ends."""
    locks.acquire(connection, "aliases", owner)


def hold(connection: Connection, owner: str, identifier: str) -> bool:
    """Lock a dataset or a job against deletion until this transaction ends. False if the owner has no such thing."""
    table = jobs if is_id("job", identifier) else datasets
    row = select(table.c.id).where(table.c.id == identifier, table.c.owner == owner).with_for_update(read=True)
    return connection.scalar(row) is not None


def move(connection: Connection, owner: str, name: str, target: Target, submitted_at: float | None = None) -> None:
    """Make or move the alias, unless a request submitted after `submitted_at` has moved it already."""
    lock(connection, owner)
    key = {"of": owner, "alias": name}
    current = connection.execute(_ONE, key).first()
    if current and submitted_at is not None and current.submitted_at > submitted_at:
        return
    history = orjson.loads(current.history) if current else []
    if history[:1] != [target.id]:
        history = [target.id, *history[: HISTORY_LENGTH - 1]]
    values = {
        "target": target.id,
        "saved_dataset": target.saved_dataset,
        "updated_at": Now(),
        "submitted_at": Now() if submitted_at is None else submitted_at,
        "history": orjson.dumps(history).decode(),
    }
    if current:
        connection.execute(update(aliases).where(_OWNED).values(values), key)
    else:
        connection.execute(insert(aliases).values(owner=owner, name=name, **values))


def schedule_move(connection: Connection, name: str, job_id: str, submitted_at: float) -> None:
    """Have the alias move to a locked, unfinished job if that succeeds."""
    connection.execute(insert(alias_moves).values(job_id=job_id, name=name, submitted_at=submitted_at))
    connection.execute(update(jobs).where(jobs.c.id == job_id).values(is_awaited=True))


def apply_moves(connection: Connection, owner: str, job: Target) -> None:
    """Carry out the moves that were scheduled for a job, in the transaction in which it succeeds."""
    scheduled = delete(alias_moves).where(alias_moves.c.job_id == job.id)
    for name, submitted_at in connection.execute(scheduled.returning(*alias_moves.c["name", "submitted_at"])).all():
        move(connection, owner, name, job, submitted_at)


def points_at(identifier: ColumnElement[str] | str) -> ColumnElement[bool]:
    """The SQL condition that some alias keeps this dataset or job."""
    return exists().where(_keeps(identifier))


def require_untargeted(connection: Connection, what: str, identifier: str) -> None:
    """Refuse the deletion of a dataset or a job that an alias keeps."""
    if name := connection.scalar(select(aliases.c.name).where(_keeps(identifier)).limit(1)):
        raise Problem("conflict", f'The alias "@{name}" points at this {what}. Move or delete the alias first.')


def _keeps(identifier: ColumnElement[str] | str) -> ColumnElement[bool]:
    return (aliases.c.target == identifier) | (aliases.c.saved_dataset == identifier)


def _one(connection: Connection, statement: Executable, owner: str, text: str) -> Row:
    name = text.removeprefix("@")
    row = connection.execute(statement, {"of": owner, "alias": name}).first() if _NAME.fullmatch(name) else None
    if row is None:
        raise not_found("alias", f"@{name}")
    return row


def _alias(row: Row) -> Alias:
    return Alias(row.name, row.target, row.updated_at, orjson.loads(row.history))
