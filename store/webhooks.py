"""Webhooks, and the outbox of events that they have not yet accepted.

A delivery is recorded in the transaction that ends its job, so none is lost and none is sent for an end that was
rolled back. A sender claims it under a lease, which makes it at least once.
"""

import base64
import re
import secrets
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import Literal, NamedTuple

import orjson
from sqlalchemy import Connection, Row, bindparam, delete, exists, func, insert, select, update

from estimation.errors import Problem
from store import paging, reserve
from store.backend import Store
from store.database import Now
from store.failures import not_found
from store.notifications import WebhooksQueued, notify
from store.schema import webhook_attempts as attempts
from store.schema import webhook_deliveries as deliveries
from store.schema import webhooks
from store.webhooks_allowlist import is_allowed

EventType = Literal["job.succeeded", "job.failed", "job.cancelled"]

SECRET_PREFIX = "whsec_"
MAX_PER_OWNER = 20
ATTEMPTS_KEPT = 100
TIMEOUT_SECONDS = 10
"""How long a receiver has to answer."""
LEASE_SECONDS = TIMEOUT_SECONDS + 5
RETRY_FOR_SECONDS = 86_400
MAX_BACKOFF_SECONDS = 3_600


class Webhook(NamedTuple):
    id: str
    url: str
    events: list[str]
    created_at: float


class Delivery(NamedTuple):
    """A claimed delivery. `attempt` counts from 1."""

    id: str
    webhook_id: str
    payload: str
    created_at: float
    attempt: int
    url: str
    secret: str


_SHOWN = select(*webhooks.c[Webhook._fields])
_SUBSCRIPTIONS = select(webhooks.c.id, webhooks.c.events).where(webhooks.c.owner == bindparam("owner"))
_IS_DUE = deliveries.c.due_at <= Now()
_WITH_DUE_DELIVERIES = select(*webhooks.c["id", "url", "secret"]).where(
    exists().where(deliveries.c.webhook_id == webhooks.c.id, _IS_DUE)
)


def create(store: Store, owner: str, url: str, events: Sequence[EventType]) -> tuple[Webhook, str]:
    """The new webhook and its secret."""
    if not store.settings.webhook_urls:
        detail = "Webhooks are off. The operator turns them on by listing URL prefixes in ESTIMAND_WEBHOOK_URLS."
        raise Problem("invalid_request", detail)
    if not is_allowed(url, store.settings.webhook_urls):
        raise Problem(
            "invalid_request",
            "This URL is not under any prefix in ESTIMAND_WEBHOOK_URLS. The scheme, host, port and leading path "
            'segments must match, and the URL may have no user name, fragment or "..".',
        )
    secret = SECRET_PREFIX + base64.b64encode(secrets.token_bytes(32)).decode()
    row = {"id": f"wh_{secrets.token_hex(16)}", "url": url, "events": list(dict.fromkeys(events))}
    with store.database.write() as connection:
        if connection.execute(select(func.count()).where(webhooks.c.owner == owner)).scalar_one() >= MAX_PER_OWNER:
            raise Problem("limit_exceeded", f"You have the limit of {MAX_PER_OWNER} webhooks. Delete one first.")
        new = insert(webhooks).values(owner=owner, secret=secret, created_at=Now(), **row)
        return Webhook(*connection.execute(new.returning(*_SHOWN.selected_columns)).one()), secret


def get(store: Store, owner: str, webhook_id: str) -> Webhook:
    with store.database.read() as connection:
        return _require_own(connection, owner, webhook_id)


def page(store: Store, owner: str, limit: int, cursor: str | None) -> tuple[list[Webhook], str | None]:
    with store.database.read() as connection:
        rows, next_cursor = paging.page(connection, _SHOWN.where(webhooks.c.owner == owner), limit, cursor)
    return [Webhook(*row) for row in rows], next_cursor


@reserve.retry_when_full
def remove(store: Store, owner: str, webhook_id: str) -> None:
    """Delete it, with its history and whatever it has not yet been sent."""
    with store.database.write() as connection:
        _require_own(connection, owner, webhook_id)
        connection.execute(delete(webhooks).where(webhooks.c.id == webhook_id))
        for table in (deliveries, attempts):
            connection.execute(delete(table).where(table.c.webhook_id == webhook_id))


def recent_attempts(store: Store, owner: str, webhook_id: str) -> Sequence[Row]:
    """Newest first."""
    with store.database.read() as connection:
        _require_own(connection, owner, webhook_id)
        own = select(attempts).where(attempts.c.webhook_id == webhook_id)
        return connection.execute(own.order_by(attempts.c.attempted_at.desc()).limit(ATTEMPTS_KEPT)).all()


def _require_own(connection: Connection, owner: str, webhook_id: str) -> Webhook:
    own = _SHOWN.where(webhooks.c.id == webhook_id, webhooks.c.owner == owner)
    if re.fullmatch("wh_[0-9a-f]{32}", webhook_id) and (row := connection.execute(own).first()):
        return Webhook(*row)
    raise not_found("webhook", webhook_id)


def record_job_end(connection: Connection, job: Row, status: str) -> None:
    """Add a delivery for each of the owner's webhooks that subscribes to this end of the locked job."""
    event = f"job.{status}"
    subscribers = [row.id for row in connection.execute(_SUBSCRIPTIONS, {"owner": job.owner}) if event in row.events]
    if not subscribers:
        return
    payload = {
        "type": event,
        "timestamp": f"{datetime.fromtimestamp(job.now, UTC):%Y-%m-%dT%H:%M:%S.%fZ}",
        "data": {"id": job.id, "status": status, "method": job.method, "labels": job.labels or {}},
    }
    new = insert(deliveries).values(payload=orjson.dumps(payload).decode(), created_at=job.now, due_at=job.now)
    rows = [{"id": f"msg_{secrets.token_hex(16)}", "webhook_id": each, "attempts": 0} for each in subscribers]
    connection.execute(new, rows)
    notify(connection, WebhooksQueued())


def claim_due(store: Store, in_flight: Mapping[str, int], per_webhook: int) -> list[Delivery]:
    """Lease the deliveries that are due, up to `per_webhook` for each webhook less those already `in_flight`."""
    with store.database.read() as connection:
        due = [row for row in connection.execute(_WITH_DUE_DELIVERIES) if in_flight.get(row.id, 0) < per_webhook]
    claimed = []
    for webhook in due:
        oldest = select(deliveries.c.id).where(deliveries.c.webhook_id == webhook.id, _IS_DUE)
        oldest = oldest.order_by(deliveries.c.due_at).limit(per_webhook - in_flight.get(webhook.id, 0))
        with store.database.write(durable=False) as connection:
            ids = connection.scalars(oldest.with_for_update(skip_locked=True)).all()
            lease = update(deliveries).where(deliveries.c.id.in_(ids))
            lease = lease.values(due_at=Now() + LEASE_SECONDS, attempts=deliveries.c.attempts + 1)
            columns = deliveries.c["id", "webhook_id", "payload", "created_at", "attempts"]
            rows = connection.execute(lease.returning(*columns))
            claimed += [Delivery._make((*row, webhook.url, webhook.secret)) for row in rows]
    return claimed


def record_attempt(store: Store, delivery: Delivery, status_code: int | None, error: str | None) -> float | None:
    """Log an attempt, which succeeded unless there is an `error`. Returns the seconds until the next one, if any."""
    event, this = orjson.loads(delivery.payload), deliveries.c.id == delivery.id
    with store.database.write(durable=False) as connection:
        now = connection.execute(select(Now())).scalar_one()
        retries = error is not None and now - delivery.created_at < RETRY_FOR_SECONDS
        backoff = min(2.0 ** (delivery.attempt - 1), MAX_BACKOFF_SECONDS) if retries else None
        due_at = backoff and now + backoff
        change = update(deliveries).values(due_at=due_at) if retries else delete(deliveries)
        if not connection.execute(change.where(this)).rowcount:  # Its webhook was deleted, or another sender won.
            return None
        row = {"delivery_id": delivery.id, "attempt": delivery.attempt, "webhook_id": delivery.webhook_id}
        row |= {"type": event["type"], "job_id": event["data"]["id"], "status_code": status_code, "error": error}
        connection.execute(insert(attempts).values(attempted_at=now, next_attempt_at=due_at, **row))
        own = attempts.c.webhook_id == delivery.webhook_id
        times = select(attempts.c.attempted_at).where(own).order_by(attempts.c.attempted_at.desc())
        if (cutoff := connection.scalar(times.offset(ATTEMPTS_KEPT).limit(1))) is not None:
            connection.execute(delete(attempts).where(own, attempts.c.attempted_at <= cutoff))
    return backoff
