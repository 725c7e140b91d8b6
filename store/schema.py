"""The database's tables. Times are seconds since 1970 by the database's clock; JSON is text, which keeps key order."""

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Double,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    false,
    text,
)

metadata = MetaData()

keys = Table(
    "keys",
    metadata,
    Column("digest", Text, primary_key=True),
    Column("name", Text, nullable=False),
    Column("created_at", Double, nullable=False),
    Column("revoked_at", Double),
    Column("role", Text, nullable=False, server_default="writer"),
    Column("expires_at", Double),
)

datasets = Table(
    "datasets",
    metadata,
    Column("id", Text, primary_key=True),
    Column("owner", Text, nullable=False),
    Column("created_at", Double, nullable=False),
    Column("description", Text, nullable=False),
    Column("arrow_schema", LargeBinary, nullable=False),
    # A copy of the name in `description`, for filtering lists.
    Column("name", Text),
    Column("labels", JSON(none_as_null=True)),
    # Digests of the Idempotency-Key and of the upload that came with it.
    Column("idempotency_key", Text),
    Column("fingerprint", Text),
    Index("datasets_by_owner", "owner", "created_at"),
    Index("datasets_by_idempotency_key", "owner", "idempotency_key", unique=True),
)

# The blobs that hold a dataset's rows, in order. A dataset made by appending shares the blobs of its parent.
segments = Table(
    "segments",
    metadata,
    Column("dataset_id", Text, primary_key=True),
    Column("position", Integer, primary_key=True, autoincrement=False),
    Column("blob", Text, nullable=False),
    Column("bytes", BigInteger, nullable=False),
    # How many times its rows have been merged into a larger segment.
    Column("level", Integer, nullable=False),
    Index("segments_by_blob", "blob"),
)

jobs = Table(
    "jobs",
    metadata,
    Column("id", Text, primary_key=True),
    Column("owner", Text, nullable=False),
    Column("method", Text, nullable=False),
    Column("status", Text, nullable=False),
    Column("created_at", Double, nullable=False),
    Column("started_at", Double),
    Column("finished_at", Double),
    # Digests of the Idempotency-Key and of the body that came with it.
    Column("idempotency_key", Text),
    Column("fingerprint", Text),
    # The job's place among its owner's waiting jobs, lowest first. Null while none of its tasks waits.
    Column("turn", Double),
    # Set once the job has been preempted by shorter ones.
    Column("is_long", Boolean, nullable=False, default=False),
    # How long some task of it has been running, counted up to `ran_until`.
    Column("ran_for", Double, nullable=False, default=0),
    Column("ran_until", Double, nullable=False, default=0),
    Column("done", BigInteger, nullable=False, default=0),
    Column("total", BigInteger),
    Column("stage", Text),
    # The share of `done` that lies in stored parts. Null unless the job has split.
    Column("stored", BigInteger),
    Column("error", Text),
    Column("request", Text, nullable=False),
    Column("result", Text),
    Column("labels", JSON(none_as_null=True)),
    # Equal for the jobs that `Prefer: reuse` treats as the same: one owner, release and request.
    Column("request_digest", Text),
    # Set once an alias or another job waits for this job's end.
    Column("is_awaited", Boolean, nullable=False, server_default=false()),
    # Set on a chained job, whose request can be checked only after the jobs that it names have ended.
    Column("needs_check", Boolean, nullable=False, server_default=false()),
    Column("queue", Text, nullable=False, server_default="default"),
    # The bytes of its request, result and outputs, once it has ended.
    Column("bytes", BigInteger),
    Index("jobs_by_owner", "owner", "created_at"),
    Index("jobs_by_end", "finished_at", "owner"),
    Index("jobs_waiting", "owner", "turn", "queue", sqlite_where=text("turn > 0"), postgresql_where=text("turn > 0")),
    Index("jobs_by_bytes", "owner", "bytes", sqlite_where=text("bytes > 0"), postgresql_where=text("bytes > 0")),
    Index("jobs_by_request", "request_digest", "created_at"),
    Index("jobs_by_idempotency_key", "owner", "idempotency_key", unique=True),
)

# The remaining work of unfinished jobs. A task waits while it has no holder, and is deleted when done.
tasks = Table(
    "tasks",
    metadata,
    Column("job_id", Text, primary_key=True),
    Column("number", Integer, primary_key=True, autoincrement=False),
    Column("attempt", Integer, nullable=False, default=0),
    Column("losses", Integer, nullable=False, default=0),
    Column("holder", Text),
    Column("claimed_at", Double),
    Column("lease_until", Double),
    Column("done", BigInteger, nullable=False, default=0),
    Index("tasks_by_lease", "lease_until"),
)

# The datasets and jobs that a job reads, directly or through the jobs that it builds on.
needs = Table(
    "needs",
    metadata,
    Column("job_id", Text, primary_key=True),
    Column("needed_id", Text, primary_key=True),
    Index("needs_by_needed", "needed_id"),
)

# The unfinished jobs that a chained job still waits for.
waits = Table(
    "waits",
    metadata,
    Column("job_id", Text, primary_key=True),
    Column("awaited_id", Text, primary_key=True),
    Index("waits_by_awaited", "awaited_id"),
)

aliases = Table(
    "aliases",
    metadata,
    Column("owner", Text, primary_key=True),
    Column("name", Text, primary_key=True),
    Column("target", Text, nullable=False),
    # The dataset that the target saved, if it is such a job. The alias keeps that from deletion too.
    Column("saved_dataset", Text),
    Column("updated_at", Double, nullable=False),
    # When the request that last moved the alias was submitted. An earlier submission no longer moves it.
    Column("submitted_at", Double, nullable=False),
    Column("history", Text, nullable=False),
    Index("aliases_by_target", "target"),
    Index("aliases_by_saved_dataset", "saved_dataset"),
)

# The aliases that move to an unfinished job if it succeeds.
alias_moves = Table(
    "alias_moves",
    metadata,
    Column("job_id", Text, primary_key=True),
    Column("name", Text, primary_key=True),
    Column("submitted_at", Double, primary_key=True),
)

# The databases, buckets and folders that `import` may read. Null `owners` means every owner.
sources = Table(
    "sources",
    metadata,
    Column("name", Text, primary_key=True),
    Column("url", Text, nullable=False),
    Column("password_env", Text),
    Column("owners", JSON(none_as_null=True)),
)

# A job's tables, plots, model, state and parts: small ones in `content`, large ones in a blob.
outputs = Table(
    "outputs",
    metadata,
    Column("job_id", Text, primary_key=True),
    Column("kind", Text, primary_key=True),
    Column("name", Text, primary_key=True),
    Column("blob", Text),
    Column("content", LargeBinary),
    # Null in rows that were written before this column existed.
    Column("bytes", BigInteger),
)

# Blobs that no row refers to, and when they may be deleted.
garbage = Table(
    "garbage",
    metadata,
    Column("blob", Text, primary_key=True),
    Column("due_at", Double, nullable=False),
)

# Counts of ended jobs, which outlive the jobs themselves.
tallies = Table(
    "tallies",
    metadata,
    Column("method", Text, primary_key=True),
    Column("outcome", Text, primary_key=True),
    Column("waited_within", Double, primary_key=True),
    Column("ran_within", Double, primary_key=True),
    Column("jobs", BigInteger, nullable=False),
    Column("waited", Double, nullable=False),
    Column("ran", Double, nullable=False),
)

# A row for each queue of each worker. `holder` is the worker's name in its leases, and the queue "*" means all.
workers = Table(
    "workers",
    metadata,
    Column("holder", Text, primary_key=True),
    Column("queue", Text, primary_key=True),
    Column("name", Text, nullable=False),
    Column("cores", Integer, nullable=False),
    Column("live_until", Double, nullable=False),
)

owners = Table(
    "owners",
    metadata,
    Column("name", Text, primary_key=True),
    # When a task of this owner was last claimed while other owners were waiting.
    Column("served_at", Double, nullable=False, server_default="0"),
    # How many of its jobs have ended and how long they ran, deleted ones included.
    Column("jobs", BigInteger, nullable=False, server_default="0"),
    Column("seconds", Double, nullable=False, server_default="0"),
)

# Each key's requests in its current minute, kept only under a rate limit. Unlogged on PostgreSQL.
request_counts = Table(
    "request_counts",
    metadata,
    Column("digest", Text, primary_key=True),
    Column("window_start", Double, nullable=False),
    Column("requests", BigInteger, nullable=False),
)

webhooks = Table(
    "webhooks",
    metadata,
    Column("id", Text, primary_key=True),
    Column("owner", Text, nullable=False),
    Column("url", Text, nullable=False),
    Column("events", JSON, nullable=False),
    Column("secret", Text, nullable=False),
    Column("created_at", Double, nullable=False),
    Index("webhooks_by_owner", "owner", "created_at"),
)

# Events that a webhook has not yet accepted. While one is being sent, `due_at` is the end of the sender's lease.
webhook_deliveries = Table(
    "webhook_deliveries",
    metadata,
    Column("id", Text, primary_key=True),
    Column("webhook_id", Text, nullable=False),
    Column("payload", Text, nullable=False),
    Column("created_at", Double, nullable=False),
    Column("attempts", Integer, nullable=False),
    Column("due_at", Double, nullable=False),
    Index("webhook_deliveries_by_due", "webhook_id", "due_at"),
)

# Each webhook's most recent attempts. `error` is null for one that succeeded.
webhook_attempts = Table(
    "webhook_attempts",
    metadata,
    Column("delivery_id", Text, primary_key=True),
    Column("attempt", Integer, primary_key=True, autoincrement=False),
    Column("webhook_id", Text, nullable=False),
    Column("type", Text, nullable=False),
    Column("job_id", Text, nullable=False),
    Column("attempted_at", Double, nullable=False),
    Column("status_code", Integer),
    Column("error", Text),
    Column("next_attempt_at", Double),
    Index("webhook_attempts_by_time", "webhook_id", "attempted_at"),
)
