"""Blobs, deletion and retention."""

import os

import numpy as np
import pyarrow as pa
import pytest
from sqlalchemy import update

from estimation.errors import Problem
from store import datasets, garbage, ingest, jobs, leases, outcomes, outputs, reserve, retention, schema
from store.blobs import Bucket
from store.failures import storage_full
from store.scratch import Scratch

TABLE = pa.table({"x": np.arange(50_000.0)})


def new_dataset(store, table=TABLE):
    return ingest.publish(store, "ann", datasets.stage(store, table, None, {}, [])).id


def new_job(store, dataset_ids=(), fits=(), *, finished=True):
    job_id = jobs.submit(store, "ann", {"method": "probe"}, dataset_ids, fits).id
    if finished:
        staged = [outputs.stage_table(store, job_id, "table", "large", TABLE)]
        outcomes.succeed(store, leases.claim(store, "holder").claim, {}, staged)
    return job_id


def blobs(store):
    return list((store.settings.data_dir / "blobs").iterdir())


def test_a_dataset_comes_back_in_one_piece_with_its_metadata(store):
    text = pa.chunked_array([pa.array(words).dictionary_encode() for words in (["a", "b"], ["c", "a"])])
    table = pa.table([text], schema=pa.schema([pa.field("word", text.type, metadata={b"note": b"kept"})]))
    dataset = new_dataset(store, table)
    stored = datasets.table(store, "ann", dataset)
    assert (stored["word"].num_chunks, stored["word"].to_pylist()) == (1, ["a", "b", "c", "a"])
    assert stored.schema.field(0).metadata == datasets.schema(store, "ann", dataset).field(0).metadata
    assert stored.schema.field(0).metadata == {b"note": b"kept"}


def test_what_an_unfinished_job_needs_through_other_jobs_cannot_be_deleted(store):
    dataset = new_dataset(store)
    fit = new_job(store, [dataset])
    second = new_job(store, fits=[fit])
    third = new_job(store, fits=[second], finished=False)
    for remove, identifier in ((datasets.remove, dataset), (jobs.remove, fit), (jobs.remove, second)):
        with pytest.raises(Problem, match=f"conflict.*{third}"):
            remove(store, "ann", identifier)
    assert len(blobs(store)) == 3

    jobs.cancel(store, "ann", third)
    datasets.remove(store, "ann", dataset)
    for job_id in (fit, second, third):
        jobs.remove(store, "ann", job_id)
    assert blobs(store) == []


def test_a_job_is_refused_if_its_dataset_went_since_it_was_checked(store):
    dataset = new_dataset(store)
    datasets.remove(store, "ann", dataset)
    with pytest.raises(Problem, match="not_found"):
        new_job(store, [dataset])
    assert jobs.page(store, "ann", 10, None) == ([], None)


def test_the_blob_of_a_process_that_died_is_collected_in_time(store):
    kept = new_dataset(store)
    datasets.stage(store, TABLE, None, {}, [])
    garbage.collect(store)
    assert len(blobs(store)) == 2
    with store.database.write() as connection:
        connection.execute(update(schema.garbage).values(due_at=0))
    garbage.collect(store)
    assert [blob.name for blob in blobs(store)] == [datasets.contents(store, "ann", kept).segments[0].blob]


def test_retention_spares_what_is_young_and_what_that_builds_on(store):
    unused, used = new_dataset(store), new_dataset(store)
    old, old_fit = new_job(store, [unused]), new_job(store, [used])
    with store.database.write() as connection:
        connection.execute(update(schema.datasets).values(created_at=1))
        connection.execute(update(schema.jobs).values(finished_at=1))
    young_dataset, young = new_dataset(store), new_job(store, fits=[old_fit])
    retention.clear_old(store, 3_600)
    assert {dataset.id for dataset in datasets.page(store, "ann", 10, None)[0]} == {used, young_dataset}
    assert set(jobs.states(store, [old, old_fit, young])) == {old_fit, young}
    assert len(blobs(store)) == 4


def test_a_deletion_on_a_full_disk_draws_on_the_reserve(store, monkeypatch):
    dataset, held_back, write = new_dataset(store), store.settings.data_dir / "reserve", store.database.write
    reserve.refill(store)

    def write_if_there_is_room():
        if held_back.exists():
            raise storage_full()
        return write()

    monkeypatch.setattr(store.database, "write", write_if_there_is_room)
    datasets.remove(store, "ann", dataset)
    assert blobs(store) == []
    for _ in range(2):
        reserve.refill(store)
    assert held_back.stat().st_size == reserve.RESERVE_BYTES


def test_a_request_cannot_name_anothers_dataset(store):
    with pytest.raises(Problem, match="not_found"):
        jobs.submit(store, "bob", {"method": "probe"}, [new_dataset(store)])


def test_a_scratch_folder_shows_whether_its_process_lives(settings):
    first, second = Scratch(settings), Scratch(settings)
    assert list(first.abandoned()) == []
    os.close(second._lock)
    assert list(first.abandoned()) == [second.name]
    assert not second.folder.exists()
    first.close()


def test_the_local_copies_of_a_bucket_stay_within_their_bound(s3, tmp_path, monkeypatch):
    for name, value in s3.environment.items():
        monkeypatch.setenv(name, value)
    bucket = Bucket("s3://bucket/bound", tmp_path, 2_500)
    for key in "abcd":
        bucket.put(key, lambda sink, key=key: sink.write(key.encode() * 1_000))
    assert len(list(tmp_path.iterdir())) == 2
    assert [bucket.get(key).to_pybytes() for key in "abcd"] == [key.encode() * 1_000 for key in "abcd"]
    for key in "abcd":
        bucket.delete(key)
    with pytest.raises(Problem, match="not_found"):
        bucket.get("a")
    assert list(tmp_path.iterdir()) == []
