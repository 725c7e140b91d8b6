"""The database's tables. Times are seconds since 1970 by the database's clock; JSON is text, which keeps key order."""

from sqlalchemy import (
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
)

metadata = MetaData()

keys = Table(
    "keys",
    metadata,
    Column("digest", Text, primary_key=True),
    Column("name", Text, nullable=False),
    Column("created_at", Double, nullable=False),
    Column("revoked_at", Double),
)

datasets = Table(
    "datasets",
    metadata,
    Column("id", Text, primary_key=True),
    Column("owner", Text, nullable=False),
    Column("created_at", Double, nullable=False),
    Column("description", Text, nullable=False),
    Column("arrow_schema", LargeBinary, nullable=False),
    Index("datasets_by_owner", "owner", "created_at"),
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
    # The job's place in the queue, lowest first. Null while none of its tasks waits.
    Column("turn", Double),
    # Set once the job has had to make way for shorter ones.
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
    Index("jobs_by_owner", "owner", "created_at"),
    Index("jobs_by_end", "finished_at", "owner"),
    Index("jobs_by_turn", "turn"),
    Index("jobs_by_idempotency_key", "owner", "idempotency_key", unique=True),
)

# What is left to do of unfinished jobs. A task waits while it has no holder, and is deleted when done.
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

# A job's tables, plots, state and parts: small ones in `content`, large ones in a blob.
outputs = Table(
    "outputs",
    metadata,
    Column("job_id", Text, primary_key=True),
    Column("kind", Text, primary_key=True),
    Column("name", Text, primary_key=True),
    Column("blob", Text),
    Column("content", LargeBinary),
)

# Blobs that no row refers to, and when they may go.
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
