"""Chooses a job's queue by the rules of `ESTIMAND_ROUTES`."""

import re
from collections.abc import Sequence
from functools import cache

import orjson
from sqlalchemy import Connection, select

from store.schema import datasets, jobs, needs
from store.settings import DEFAULT_QUEUE, QueueRoute

BYTES_PER_CELL = 24
"""A number takes 8 bytes, and a fit holds about three copies of the columns that it uses."""

_WORD = re.compile(r"\w+")
_ALL_COLUMNS = re.compile(r"[~+]\s*\.(?![0-9])")


def choose_queue(routes: Sequence[QueueRoute], connection: Connection, job_id: str, owner: str, method: str) -> str:
    """The queue of the first rule that the job meets."""
    memory = cache(lambda: estimated_memory(connection, job_id))
    for route in routes:
        if (
            (route.method is None or method in route.method)
            and (route.owner is None or owner in route.owner)
            and (route.min_memory is None or memory() >= route.min_memory)
        ):
            return route.queue
    return DEFAULT_QUEUE


def estimated_memory(connection: Connection, job_id: str) -> int:
    """Bytes for the rows of the job's datasets, times the columns named by its request or by the fits that it uses.

    All of a dataset's columns count if none is named, or if a formula has the term `.`.
    """
    needed = list(connection.scalars(select(needs.c.needed_id).where(needs.c.job_id == job_id)))
    requests = " ".join(connection.scalars(select(jobs.c.request).where(jobs.c.id.in_([job_id, *needed]))))
    words = set() if _ALL_COLUMNS.search(requests) else set(_WORD.findall(requests))
    cells = 0
    for text in connection.scalars(select(datasets.c.description).where(datasets.c.id.in_(needed))):
        description = orjson.loads(text)
        named = sum(words.issuperset(_WORD.findall(column["name"])) for column in description["columns"])
        cells += description["rows"] * (named or len(description["columns"]))
    return BYTES_PER_CELL * cells
