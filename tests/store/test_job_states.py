"""The job state machine, on both databases."""

from concurrent.futures import ThreadPoolExecutor

import orjson
import pyarrow as pa
import pytest
from sqlalchemy import update

from estimation.errors import Problem
from store import datasets, ingest, job_counts, jobs, leases, outcomes, outputs, queues, schema, submission
from store.leases import Progress
from store.lifecycle import COMBINE, START


def submit(store, owner="ann", **request):
    return jobs.submit(store, owner, {"method": "probe"} | request).id


def claim(store, short_besides=None):
    work = leases.claim(store, "holder", short_besides)
    return work and work.claim


def succeed(store, taken, **result):
    outcomes.succeed(store, taken, result, [outputs.stage_json(store, taken.job_id, "state", "", {})])


def finish_part(store, taken):
    part = outputs.stage_table(store, taken.job_id, "part", str(taken.number), pa.table({"n": [taken.number]}))
    return outcomes.store_part(store, taken, part, 10)


def split(store, parts):
    job_id = submit(store)
    outcomes.split(store, claim(store), "drawing", [10] * parts, outputs.stage_json(store, job_id, "plan", "", {}))
    return job_id


def backdate(store, seconds):
    tasks = schema.tasks.c
    with store.database.write() as connection:
        earlier = {"claimed_at": tasks.claimed_at - seconds, "lease_until": tasks.lease_until - seconds}
        connection.execute(update(schema.tasks).values(**earlier))


def test_a_request_keeps_the_order_of_its_keys(store):
    submit(store, columns={"z": "1", "bb": "z", "a": "bb"})
    assert list(leases.claim(store, "holder").request["columns"]) == ["z", "bb", "a"]


def test_a_claim_says_whether_more_waits(store):
    split(store, 2)
    submit(store)
    assert [leases.claim(store, "holder").more_waiting for _ in range(3)] == [True, True, False]


def test_each_task_is_claimed_once_under_contention(store):
    split(store, 30)
    for _ in range(30):
        submit(store)
    with ThreadPoolExecutor(4) as pool:
        batches = pool.map(lambda _: list(iter(lambda: claim(store), None)), range(4))
    taken = [each for batch in batches for each in batch]
    assert len(taken) == len(set(taken)) == 60


def test_a_worker_that_lost_its_lease_cannot_write(store):
    job_id, stale = submit(store), claim(store)
    assert leases.expired(store) == []
    backdate(store, 31)
    assert leases.expired(store) == [stale]
    leases.lose(store, stale, if_expired=True)
    assert jobs.get(store, "ann", job_id).status == "queued"
    assert not leases.heartbeat(store, stale, Progress())

    fresh = claim(store)
    succeed(store, stale, by="stale")
    outcomes.fail(store, stale, Problem("internal", "stale"))
    assert jobs.get(store, "ann", job_id).status == "running"
    succeed(store, fresh, by="fresh")
    succeed(store, fresh, by="again")
    assert jobs.succeeded(store, "ann", job_id)[1] == {"by": "fresh"}
    assert [(row.outcome, row.jobs) for row in job_counts.ended(store)] == [("succeeded", 1)]


def test_a_renewed_lease_is_safe_from_a_sweeper_that_saw_it_expired(store):
    submit(store)
    taken = claim(store)
    backdate(store, 31)
    assert leases.heartbeat(store, taken, Progress())
    leases.lose(store, taken, if_expired=True)
    assert claim(store) is None


def test_three_losses_end_a_job_but_handing_back_is_free(store):
    job_id = submit(store)
    for _ in range(5):
        leases.release(store, claim(store))
    for _ in range(3):
        assert jobs.get(store, "ann", job_id).status == "queued"
        leases.lose(store, claim(store))
    assert orjson.loads(jobs.get(store, "ann", job_id).error)["code"] == "worker_lost"
    assert claim(store) is None


def test_parts_show_progress_and_combine_in_order(store):
    job_id = split(store, 12)
    taken = [claim(store) for _ in range(12)]
    assert claim(store) is None
    assert not finish_part(store, taken.pop())
    leases.heartbeat(store, taken[0], Progress(3))
    leases.heartbeat(store, taken[1], Progress(4))
    assert jobs.states(store, [job_id]) == {job_id: ("running", 17, 120, "drawing")}
    assert [finish_part(store, each) for each in reversed(taken)] == [False] * 10 + [True]
    combining = claim(store)
    assert combining.number == COMBINE
    assert [part["n"][0].as_py() for part in outputs.load_parts(store, job_id)] == list(range(12))
    succeed(store, combining)
    assert outputs.load_parts(store, job_id) == []


def test_a_new_job_goes_ahead_of_a_split_jobs_next_part(store):
    long = split(store, 50)
    assert claim(store).job_id == long
    short = submit(store)
    assert (claim(store).job_id, claim(store).job_id) == (short, long)


def test_one_owners_flood_does_not_hold_up_another(store):
    flood = [submit(store) for _ in range(90)]
    other = submit(store, "bob")
    order = [claim(store).job_id for _ in range(91)]
    assert order.index(other) < 45
    assert [job_id for job_id in order if job_id != other] == flood


def test_the_spare_runner_takes_the_newest_job_not_known_to_be_long(store):
    oldest, running, newest = submit(store), submit(store), submit(store)
    taken = claim(store, [running])
    assert (taken.job_id, taken.number) == (newest, START)
    leases.release(store, taken, as_long=True)
    assert claim(store, [running]).job_id == oldest
    assert not queues.short_job_waits(store, [running])
    assert {claim(store).job_id, claim(store).job_id} == {running, newest}


def test_time_counts_once_however_many_parts_run(store):
    job_id = split(store, 3)
    first, second = claim(store), claim(store)
    with store.database.write() as connection:
        connection.execute(update(schema.jobs).values(ran_until=0))
    backdate(store, 2_000)
    assert leases.heartbeat(store, first, Progress())
    assert leases.heartbeat(store, second, Progress())
    with store.database.write() as connection:
        connection.execute(update(schema.jobs).values(ran_until=0))
    assert not leases.heartbeat(store, first, Progress())
    assert "ESTIMAND_MAX_JOB_SECONDS" in jobs.get(store, "ann", job_id).error


def test_requests_that_race_with_one_idempotency_key_make_one_job(store):
    dataset = ingest.publish(store, "ann", datasets.stage(store, pa.table({"x": [1.0]}), None, {}, [])).id
    same = submission.Submission({"method": "describe", "dataset": dataset})
    with ThreadPoolExecutor(4) as pool:
        made = pool.map(lambda _: submission.submit(store, "ann", same, "key").job.id, range(8))
    assert len(set(made)) == 1


def test_pages_survive_deletions(store):
    made = [submit(store) for _ in range(5)][::-1]
    first, cursor = jobs.page(store, "ann", 2, None, None)
    jobs.cancel(store, "ann", first[-1])
    jobs.remove(store, "ann", first[-1])
    rest, end = jobs.page(store, "ann", 3, cursor, None)
    assert (first + rest, end) == (made, None)
    with pytest.raises(Problem, match="not a cursor"):
        jobs.page(store, "ann", 2, "1; DROP TABLE jobs", None)
