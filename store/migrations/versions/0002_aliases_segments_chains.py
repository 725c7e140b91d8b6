"""Aliases, labels, datasets in segments, chained jobs, reuse and import sources."""

import json

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

_BYTES_PER_CELL = 8
"""A migration cannot reach the blobs, so it estimates their sizes."""


def upgrade() -> None:
    op.add_column("datasets", sa.Column("name", sa.Text()))
    op.add_column("datasets", sa.Column("labels", sa.JSON()))
    op.add_column("datasets", sa.Column("idempotency_key", sa.Text()))
    op.add_column("datasets", sa.Column("fingerprint", sa.Text()))
    op.create_index("datasets_by_idempotency_key", "datasets", ["owner", "idempotency_key"], unique=True)

    op.add_column("jobs", sa.Column("labels", sa.JSON()))
    op.add_column("jobs", sa.Column("request_digest", sa.Text()))
    op.add_column("jobs", sa.Column("is_awaited", sa.Boolean(), nullable=False, server_default=sa.false()))
    op.add_column("jobs", sa.Column("needs_check", sa.Boolean(), nullable=False, server_default=sa.false()))
    op.create_index("jobs_by_request", "jobs", ["request_digest", "created_at"])
    op.add_column("outputs", sa.Column("bytes", sa.BigInteger()))

    segments = op.create_table(
        "segments",
        sa.Column("dataset_id", sa.Text(), primary_key=True),
        sa.Column("position", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("blob", sa.Text(), nullable=False),
        sa.Column("bytes", sa.BigInteger(), nullable=False),
        sa.Column("level", sa.Integer(), nullable=False),
    )
    op.create_index("segments_by_blob", "segments", ["blob"])
    op.create_table(
        "waits",
        sa.Column("job_id", sa.Text(), primary_key=True),
        sa.Column("awaited_id", sa.Text(), primary_key=True),
    )
    op.create_index("waits_by_awaited", "waits", ["awaited_id"])
    op.create_table(
        "aliases",
        sa.Column("owner", sa.Text(), primary_key=True),
        sa.Column("name", sa.Text(), primary_key=True),
        sa.Column("target", sa.Text(), nullable=False),
        sa.Column("saved_dataset", sa.Text()),
        sa.Column("updated_at", sa.Double(), nullable=False),
        sa.Column("submitted_at", sa.Double(), nullable=False),
        sa.Column("history", sa.Text(), nullable=False),
    )
    op.create_index("aliases_by_target", "aliases", ["target"])
    op.create_index("aliases_by_saved_dataset", "aliases", ["saved_dataset"])
    op.create_table(
        "alias_moves",
        sa.Column("job_id", sa.Text(), primary_key=True),
        sa.Column("name", sa.Text(), primary_key=True),
        sa.Column("submitted_at", sa.Double(), primary_key=True),
    )
    op.create_table(
        "sources",
        sa.Column("name", sa.Text(), primary_key=True),
        sa.Column("url", sa.Text(), nullable=False),
        sa.Column("password_env", sa.Text()),
        sa.Column("owners", sa.JSON()),
    )
    _convert_datasets(segments)


def _convert_datasets(segments: sa.Table) -> None:
    """Record each dataset's one blob as its only segment, and copy its name into the new column."""
    connection = op.get_bind()
    datasets = sa.table("datasets", sa.column("id"), sa.column("description"), sa.column("name"))
    remaining = sa.select(datasets.c.id, datasets.c.description).order_by(datasets.c.id).limit(200)
    rename = sa.update(datasets).where(datasets.c.id == sa.bindparam("dataset"))
    last_id = ""
    while rows := connection.execute(remaining.where(datasets.c.id > last_id)).all():
        names, first_segments = [], []
        for last_id, text in rows:
            description = json.loads(text)
            size = _BYTES_PER_CELL * description["rows"] * len(description["columns"])
            names.append({"dataset": last_id, "name": description["name"] and description["name"].replace("\0", "")})
            first_segments.append({"dataset_id": last_id, "blob": f"{last_id}.arrow", "bytes": size})
        connection.execute(rename, names)
        connection.execute(sa.insert(segments).values(position=0, level=0), first_segments)
