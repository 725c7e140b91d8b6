"""Fair turns, routes and the register of workers, on both databases."""

import pyarrow as pa
import pytest
from sqlalchemy import select

from store import datasets, ingest, jobs, leases, lifecycle, queues, routing, schema, workers
from store.notifications import JobEnded, TasksQueued
from store.settings import QueueRoute
from tests.store.test_job_states import split, submit, succeed


def next_owner(store, finish=True):
    work = leases.claim(store, "holder")
    if finish:
        succeed(store, work.claim)
    return work.owner


def with_settings(store, **settings):
    store.settings = store.settings.model_copy(update=settings)


def test_owners_take_turns_however_long_one_has_been_waiting(store):
    for owner, count in (("ann", 20), ("bob", 3), ("cy", 2)):
        for _ in range(count):
            submit(store, owner)
    order = [next_owner(store) for _ in range(10)]
    assert set(order[:3]) == set(order[3:6]) == {"ann", "bob", "cy"}
    assert (set(order[6:8]), order[8:]) == ({"ann", "bob"}, ["ann", "ann"])


def test_an_owner_with_a_task_running_waits_for_one_with_none(store):
    for _ in range(5):
        submit(store, "ann")
    assert next_owner(store, finish=False) == "ann"
    for _ in range(3):
        submit(store, "bob")
    assert [next_owner(store) for _ in range(4)] == ["bob", "bob", "bob", "ann"]


def test_a_claim_skips_a_job_that_another_has_locked(store):
    if store.database.is_sqlite:
        pytest.skip("SQLite has one writer at a time.")
    first, second = submit(store), submit(store)
    with store.database.write() as connection:
        lifecycle.lock(connection, first)
        assert leases.claim(store, "holder").claim.job_id == second


def test_the_first_rule_that_a_job_meets_picks_its_queue(store):
    rules = [{"owner": "bob", "method": "ols,logit", "queue": "both"}, {"method": ["logit"], "queue": "slow"}]
    with_settings(store, routes=[QueueRoute(**rule) for rule in rules])
    cases = {"both": ("bob", "logit"), "slow": ("ann", "logit"), "default": ("ann", "ols")}
    made = {queue: submit(store, owner, method=method) for queue, (owner, method) in cases.items()}
    assert leases.claim(store, "holder", queues=["unused"]) is None
    for queue in sorted(made, reverse=True):
        assert leases.claim(store, "holder", queues=[queue, "unused"]).claim.job_id == made[queue]


@pytest.mark.parametrize(("formula", "columns"), [("y ~ log(x)", 2), ("y ~ `a b` + x", 3), ("y ~ .", 4), ("", 4)])
def test_memory_is_estimated_from_the_columns_that_a_request_names(store, formula, columns):
    table = pa.table({name: [1.0] * 10 for name in ("y", "x", "a b", "xx")})
    staged = datasets.stage(store, table, None, {}, [])
    dataset = ingest.publish(store, "ann", staged).id
    job_id = jobs.submit(store, "ann", {"method": "probe", "formula": formula}, [dataset]).id
    with store.database.read() as connection:
        assert routing.estimated_memory(connection, job_id) == routing.BYTES_PER_CELL * 10 * columns


def test_notifications_follow_the_commit_and_never_a_rollback(store):
    heard = []
    store.database.listener = heard.append
    job_id = split(store, 3)
    with pytest.raises(ZeroDivisionError), store.database.write() as connection:
        lifecycle.end(store, connection, lifecycle.lock(connection, job_id), "cancelled")
        raise ZeroDivisionError
    assert queues.waiting_tasks(store) == [TasksQueued(job_id, "probe", "default", 3)]
    jobs.cancel(store, "ann", job_id)
    queued = [TasksQueued(job_id, "probe", "default", count) for count in (1, 3)]
    assert heard == [*queued, JobEnded(job_id, "cancelled")]


def test_a_queued_job_says_when_its_queue_has_no_live_worker(store):
    def stage():
        queues.update_queued_stages(store)
        with store.database.read() as connection:
            return connection.scalar(select(schema.jobs.c.stage))

    submit(store)
    workers.register(store, "holder", "first", ["large"])
    assert stage() == 'no worker is running for the queue "default"'
    workers.register(store, "holder", "first", ["large", "default"])
    assert stage() is None
    assert [(worker.name, worker.queues) for worker in workers.live(store)] == [("first", ["default", "large"])]
    with store.database.write() as connection:
        connection.execute(schema.workers.update().values(live_until=1))
    assert (workers.live(store), "no worker" in stage()) == ([], True)
    leases.claim(store, "holder")
    assert stage() is None
