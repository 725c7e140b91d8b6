"""The allowed URLs, and the outbox on both databases."""

import pytest
from sqlalchemy import update

from estimation.errors import Problem
from store import jobs, schema, webhooks
from store.webhooks_allowlist import is_allowed
from tests.store.test_job_states import submit

PREFIXES = ["https://hooks.example/teams/a", "http://[::1]:9000"]


@pytest.mark.parametrize(
    "url",
    [
        "https://hooks.example/teams/a",
        "HTTPS://Hooks.Example:443/teams/a/",
        "https://hooks.example/teams/a/b.c?token=x/../y",
        "http://[::1]:9000/anything",
    ],
)
def test_a_url_under_a_prefix_is_allowed(url):
    assert is_allowed(url, PREFIXES)


@pytest.mark.parametrize(
    "url",
    [
        "http://hooks.example/teams/a",
        "https://hooks.example:8443/teams/a",
        "https://hooks.example.other.example/teams/a",
        "https://hooks.example@other.example/teams/a",
        "https://user@hooks.example/teams/a",
        "https://hooks.example/teams/ab",
        "https://hooks.example/teams",
        "https://hooks.example?/teams/a",
        *(f"https://hooks.example/teams/a/{up}/b" for up in ("..", "%2e%2E", "%252e.", "..;x", "x%2f..%2f..", "..\\")),
        "https://hooks.example/teams/a#x",
        "https://hooks.example/teams/a\n",
        "http://[::1]:90000",
        "",
    ],
)
def test_any_other_url_is_not(url):
    assert not is_allowed(url, PREFIXES)


@pytest.fixture
def webhook(store):
    """One whose first delivery is due. Nothing here sends it."""
    store.settings = store.settings.model_copy(update={"webhook_urls": PREFIXES})
    made, _ = webhooks.create(store, "ann", PREFIXES[0], ["job.cancelled"])
    jobs.cancel(store, "ann", submit(store))
    return made


def fast_forward(store, seconds):
    columns = schema.webhook_deliveries.c
    earlier = {"due_at": columns.due_at - seconds, "created_at": columns.created_at - seconds}
    with store.database.write() as connection:
        connection.execute(update(schema.webhook_deliveries).values(earlier))


def test_a_delivery_whose_sender_died_is_claimed_again(store, webhook):
    (first,) = webhooks.claim_due(store, {}, 4)
    assert webhooks.claim_due(store, {}, 4) == []
    fast_forward(store, webhooks.LEASE_SECONDS)
    assert webhooks.claim_due(store, {webhook.id: 4}, 4) == []
    assert [(each.id, each.attempt) for each in webhooks.claim_due(store, {}, 4)] == [(first.id, 2)]


def test_a_failing_delivery_backs_off_for_a_day_and_the_history_is_bounded(store, webhook, monkeypatch):
    monkeypatch.setattr(webhooks, "ATTEMPTS_KEPT", 5)
    pauses = []
    while due := webhooks.claim_due(store, {}, 4):
        pauses.append(webhooks.record_attempt(store, due[0], 500, "error_status"))
        fast_forward(store, pauses[-1] or 10**6)
    assert (pauses[:3], pauses[-2:]) == ([1, 2, 4], [3_600, None])
    assert 86_400 <= sum(pauses[:-1]) < 90_000
    monkeypatch.undo()
    attempts = [row.attempt for row in webhooks.recent_attempts(store, "ann", webhook.id)]
    assert attempts == list(range(len(pauses), len(pauses) - 5, -1))


def test_deleting_a_webhook_drops_what_it_has_not_been_sent(store, webhook):
    (delivery,) = webhooks.claim_due(store, {}, 4)
    with pytest.raises(Problem, match="No webhook"):
        webhooks.remove(store, "bob", webhook.id)
    webhooks.remove(store, "ann", webhook.id)
    assert webhooks.record_attempt(store, delivery, None, "timeout") is None
    fast_forward(store, 10**6)
    assert webhooks.claim_due(store, {}, 4) == []
