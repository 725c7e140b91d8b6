"""Deletes the jobs and datasets that are older than the retention period."""

from contextlib import suppress

from sqlalchemy import exists, select

from estimation.errors import Problem
from store import aliases, datasets, jobs, schema
from store.backend import Store
from store.database import Now

BATCH = 500


def clear_old(store: Store, seconds: float) -> None:
    """Delete a batch of old jobs, then of old datasets. An alias's target stays, as does what a kept job builds on."""
    for table, age, remove in (
        (schema.jobs, schema.jobs.c.finished_at, jobs.remove),
        (schema.datasets, schema.datasets.c.created_at, datasets.remove),
    ):
        needed = exists().where(schema.needs.c.needed_id == table.c.id)
        old = (
            select(table.c.owner, table.c.id)
            .where(age < Now() - seconds, ~needed, ~aliases.points_at(table.c.id))
            .limit(BATCH)
        )
        with store.database.read() as connection:
            rows = connection.execute(old).all()
        for owner, identifier in rows:
            with suppress(Problem):  # Another sweeper was quicker, or a new job needs it.
                remove(store, owner, identifier)
