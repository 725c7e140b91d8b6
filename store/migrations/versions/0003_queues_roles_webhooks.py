"""Named queues and their workers, key roles and expiry, usage, rate limits and webhooks."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("keys", sa.Column("role", sa.Text(), nullable=False, server_default="writer"))
    op.add_column("keys", sa.Column("expires_at", sa.Double()))
    op.add_column("jobs", sa.Column("queue", sa.Text(), nullable=False, server_default="default"))
    op.add_column("jobs", sa.Column("bytes", sa.BigInteger()))
    _create_scheduling()
    _create_webhooks()
    _count_existing_jobs()
    waiting, ended = sa.text("turn > 0"), sa.text("bytes > 0")
    op.drop_index("jobs_by_turn", "jobs")
    op.create_index("jobs_waiting", "jobs", ["owner", "turn", "queue"], sqlite_where=waiting, postgresql_where=waiting)
    op.create_index("jobs_by_bytes", "jobs", ["owner", "bytes"], sqlite_where=ended, postgresql_where=ended)


def _create_scheduling() -> None:
    op.create_table(
        "workers",
        sa.Column("holder", sa.Text(), primary_key=True),
        sa.Column("queue", sa.Text(), primary_key=True),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("cores", sa.Integer(), nullable=False),
        sa.Column("live_until", sa.Double(), nullable=False),
    )
    op.create_table(
        "owners",
        sa.Column("name", sa.Text(), primary_key=True),
        sa.Column("served_at", sa.Double(), nullable=False, server_default="0"),
        sa.Column("jobs", sa.BigInteger(), nullable=False, server_default="0"),
        sa.Column("seconds", sa.Double(), nullable=False, server_default="0"),
    )
    op.create_table(
        "request_counts",
        sa.Column("digest", sa.Text(), primary_key=True),
        sa.Column("window_start", sa.Double(), nullable=False),
        sa.Column("requests", sa.BigInteger(), nullable=False),
        prefixes=["UNLOGGED"] if op.get_bind().dialect.name == "postgresql" else [],
    )


def _create_webhooks() -> None:
    op.create_table(
        "webhooks",
        sa.Column("id", sa.Text(), primary_key=True),
        sa.Column("owner", sa.Text(), nullable=False),
        sa.Column("url", sa.Text(), nullable=False),
        sa.Column("events", sa.JSON(), nullable=False),
        sa.Column("secret", sa.Text(), nullable=False),
        sa.Column("created_at", sa.Double(), nullable=False),
    )
    op.create_index("webhooks_by_owner", "webhooks", ["owner", "created_at"])
    op.create_table(
        "webhook_deliveries",
        sa.Column("id", sa.Text(), primary_key=True),
        sa.Column("webhook_id", sa.Text(), nullable=False),
        sa.Column("payload", sa.Text(), nullable=False),
        sa.Column("created_at", sa.Double(), nullable=False),
        sa.Column("attempts", sa.Integer(), nullable=False),
        sa.Column("due_at", sa.Double(), nullable=False),
    )
    op.create_index("webhook_deliveries_by_due", "webhook_deliveries", ["webhook_id", "due_at"])
    op.create_table(
        "webhook_attempts",
        sa.Column("delivery_id", sa.Text(), primary_key=True),
        sa.Column("attempt", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("webhook_id", sa.Text(), nullable=False),
        sa.Column("type", sa.Text(), nullable=False),
        sa.Column("job_id", sa.Text(), nullable=False),
        sa.Column("attempted_at", sa.Double(), nullable=False),
        sa.Column("status_code", sa.Integer()),
        sa.Column("error", sa.Text()),
        sa.Column("next_attempt_at", sa.Double()),
    )
    op.create_index("webhook_attempts_by_time", "webhook_attempts", ["webhook_id", "attempted_at"])


def _count_existing_jobs() -> None:
    """A migration cannot reach the blobs, so an existing job's size covers only what is in the database."""
    op.execute(
        "UPDATE jobs SET bytes = length(request) + coalesce(length(result), 0)"
        " + (SELECT coalesce(sum(length(content)), 0) FROM outputs WHERE outputs.job_id = jobs.id)"
        " WHERE finished_at IS NOT NULL"
    )
    op.execute(
        "INSERT INTO owners (name, jobs, seconds)"
        " SELECT owner, count(*), sum(finished_at - coalesce(started_at, finished_at))"
        " FROM jobs WHERE finished_at IS NOT NULL GROUP BY owner"
    )
