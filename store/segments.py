"""A dataset's rows lie in one or more segments, each of which is a blob.

Appending writes the new rows as a further segment and shares the others with the parent. So that a long history of
appends does not slow readers, runs of small segments are merged into larger ones, as in a log-structured merge tree.
A blob is deleted with the last dataset that contains it.
"""

import secrets
from collections.abc import Sequence
from typing import NamedTuple

import pyarrow as pa
from sqlalchemy import Connection, delete, exists, insert, select

from store import arrow, garbage, locks
from store.backend import Store
from store.column_types import cast_to, require_exact_widening
from store.schema import segments

MERGED_AT_ONCE = 32
"""A run of this many small segments of one level becomes one segment of the next level."""

SMALL_BYTES = 2**22
"""Opening a segment larger than this costs little next to reading it, so it is never merged."""

_INSERT = insert(segments)


class Segment(NamedTuple):
    blob: str
    bytes: int
    level: int


class Merge(NamedTuple):
    """A written segment that can take the place of a run of smaller ones."""

    replaced: list[Segment]
    merged: Segment

    def applied(self, listed: list[Segment]) -> list[Segment]:
        """The list with the run replaced, or as it is if a concurrent append has already replaced the run."""
        start = listed.index(self.replaced[0]) if self.replaced[0] in listed else len(listed)
        end = start + len(self.replaced)
        return [*listed[:start], self.merged, *listed[end:]] if listed[start:end] == self.replaced else listed


def write(store: Store, table: pa.Table, level: int = 0) -> Segment:
    blob = f"rows_{secrets.token_hex(16)}.arrow"
    return Segment(blob, garbage.write_blob(store, blob, lambda sink: arrow.write_table(table, sink)), level)


def read(store: Store, listed: Sequence[Segment], schema: pa.Schema) -> pa.Table:
    """The segments as one table, with a chunk for each. Only the columns whose type has widened are copied."""
    tables = [cast_to(arrow.read_table(store.blobs.get(segment.blob)), schema) for segment in listed]
    return tables[0] if len(tables) == 1 else pa.Table.from_batches(_batches(tables), schema)


def require_fit(store: Store, listed: Sequence[Segment], schema: pa.Schema) -> None:
    """Refuse a schema in which these segments could not be read exactly."""
    for segment in listed:
        require_exact_widening(arrow.read_table(store.blobs.get(segment.blob)), schema)


def _batches(tables: list[pa.Table]) -> list[pa.RecordBatch]:
    return [batch for table in tables for batch in table.to_batches()]


def merge_small(store: Store, listed: list[Segment], schema: pa.Schema) -> Merge | None:
    """Merge the first full run of small segments of one level, if there is one."""
    run: list[Segment] = []
    for segment in listed:
        if run and segment.level != run[0].level:
            run = []
        run = [*run, segment] if segment.bytes < SMALL_BYTES else []
        if len(run) == MERGED_AT_ONCE:
            return Merge(run, write(store, read(store, run, schema), segment.level + 1))
    return None


def record(connection: Connection, dataset_id: str, listed: Sequence[Segment]) -> None:
    rows = [{"dataset_id": dataset_id, "position": at} | segment._asdict() for at, segment in enumerate(listed)]
    connection.execute(_INSERT, rows)


def release(connection: Connection, owner: str, dataset_id: str) -> None:
    """Forget a deleted dataset's segments, and discard the blobs that no other dataset contains."""
    # Two deletions at once would each see the other's rows, and leave a shared blob behind.
    locks.acquire(connection, "segments", owner)
    others, own = segments.alias("others"), segments.c.dataset_id == dataset_id
    shared = exists().where(others.c.blob == segments.c.blob, others.c.dataset_id != dataset_id)
    garbage.discard(connection, connection.scalars(select(segments.c.blob).where(own, ~shared)).all())
    connection.execute(delete(segments).where(own))
