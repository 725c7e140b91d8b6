"""Counts of ended jobs by method, outcome and duration. They are in the database, so any server can report them all."""

from bisect import bisect_left
from collections.abc import Sequence
from math import inf

from sqlalchemy import Connection, Row, func, select, text

from store.backend import Store
from store.database import Now
from store.schema import jobs, tallies

BUCKETS = (0.01, 0.025, 0.1, 0.25, 1.0, 2.5, 10.0, 60.0, 600.0, 3_600.0, inf)
"""The upper bounds of the histograms, in seconds."""

_ADD = text(
    "INSERT INTO tallies (method, outcome, waited_within, ran_within, jobs, waited, ran)"
    " VALUES (:method, :outcome, :waited_within, :ran_within, 1, :waited, :ran)"
    " ON CONFLICT (method, outcome, waited_within, ran_within) DO UPDATE"
    " SET jobs = tallies.jobs + 1, waited = tallies.waited + excluded.waited, ran = tallies.ran + excluded.ran"
)


def add(connection: Connection, method: str, outcome: str, waited: float, ran: float) -> None:
    """`outcome` is `succeeded`, `cancelled`, or the code of a failure."""
    buckets = {"waited_within": BUCKETS[bisect_left(BUCKETS, waited)], "ran_within": BUCKETS[bisect_left(BUCKETS, ran)]}
    connection.execute(_ADD, {"method": method, "outcome": outcome, "waited": waited, "ran": ran} | buckets)


def ended(store: Store) -> Sequence[Row]:
    with store.database.read() as connection:
        return connection.execute(select(tallies)).all()


def unfinished(store: Store) -> dict[str, tuple[int, float]]:
    """For `queued` and `running`: how many jobs, and the age of the oldest."""
    counts = select(jobs.c.status, func.count(), Now() - func.min(jobs.c.created_at))
    with store.database.read() as connection:
        rows = connection.execute(counts.where(jobs.c.finished_at.is_(None)).group_by(jobs.c.status))
        return {"queued": (0, 0.0), "running": (0, 0.0)} | {status: (count, age) for status, count, age in rows}
